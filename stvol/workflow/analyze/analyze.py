"""`analyze`: which volatility model each series calls for."""

import contextlib
import functools
from collections.abc import Callable, Hashable
from concurrent.futures import ProcessPoolExecutor
from numbers import Real
from typing import Any

import numpy as np

from stvol._checks import fraction, one_of, whole_number
from stvol._message import Message
from stvol.data.frames import is_panel
from stvol.data.frequency import days_between
from stvol.data.series import Series
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.options import Options
from stvol.forecasting.blind_spots import time_of_day_factor
from stvol.runtime.executors.remote import map_chunks, split
from stvol.runtime.parallel import worker_count
from stvol.workflow.analyze.analysis import Analysis
from stvol.workflow.analyze.auto_forecast import AutoResult, in_background, run_auto
from stvol.workflow.analyze.cases import Case, Settings
from stvol.workflow.analyze.procedure import PROCEDURES, examine
from stvol.workflow.analyze.unscreened import unscreened
from stvol.workflow.progress import Progress, Report, reporting
from stvol.workflow.screening.findings import SET_ASIDE, count_returns
from stvol.workflow.screening.screen import (
    Panel,
    ScreenedPanel,
    Screening,
    named_series,
    screened_panel,
    screened_series,
)

# How many of a series' last steps show its usual spacing.
_USUAL_STEPS = 60


def analyze(
    data: Any,
    *,
    procedure: str = "default",
    screen: bool | None = None,
    periods_per_year: float | None = None,
    level: float = 0.05,
    lags: int = 8,
    max_ar: int = 5,
    all_models: bool = False,
    starts: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress = None,
) -> Analysis:
    """Forecast each series' risk in the next period, and find the model that describes it.

    The figures to act on come from `Auto`, which is estimated once on the whole panel. They are in
    the columns whose names begin with `auto_`. The chosen model tells how a series behaves, and its
    own forecast stands beside them. To choose it, the default procedure takes these steps:

    1. `screen` sets bad prices aside.
    2. The AR order of the mean rises from 0, until the Richardson-Smith test finds no
       autocorrelation in the least-squares residuals. If some is left at `max_ar`, a caveat says
       so.
    3. The density is the normal, Student's t or the skewed t, whichever has the lowest BIC under
       GJR.
    4. GARCH, GJR, TGARCH and ScoreDriven are fitted, each jointly with the mean. Under the normal
       density EGARCH replaces ScoreDriven; with heavy tails it would have no finite variance beyond
       one step. A constant variance joins them only if `no_arch(form="rank")` does not reject.
    5. The lowest BIC wins. Each fit is checked by `sign_bias`, skewness and kurtosis.
    6. Robust LM tests of the GARCH fit against GQARCH and LSTGARCH give the evidence on asymmetry.

    A fit ranks last if it did not converge or has a flaw: its volatility collapses on a run of
    zeros, its variance is over twice the data's, or its log volatility is a random walk. If the
    heavy-tailed GJR has a flaw, the series is fitted by Gaussian quasi-likelihood. Wherever a
    Gaussian fit leaves heavy tails in 250 residuals or more, the value-at-risk comes from those.

    `procedure="hagerud"` runs no `Auto`. It has Gaussian likelihoods throughout, and the same
    choice of mean. Then:

    1. The robust `no_arch` test, with its chi-square p-value, decides between a constant variance
       and GARCH(1,1). Engle's test is run beside it, and a caveat says where only that rejects.
    2. If GARCH is rejected against GQARCH or LSTGARCH, then EGARCH, GJR, TGARCH, APARCH, GQARCH,
       VSARCH and LSTGARCH are fitted too.
    3. The lowest BIC wins.

    A series needs `5 * lags + 10` observations, and one more for each AR term. In a panel, one that
    cannot be analysed has the model `"none"`, and the reason among its caveats. `Auto` needs only
    30, so such a series may still have its figures. Where `Auto` has none, the notes say why.

    Args:
        data: returns, as a panel or one series; or the result of `screen`.
        procedure: `"default"`, or `"hagerud"` for that of Hagerud (1997).
        screen: whether to apply `screen` first. By default yes, except under `"hagerud"`.
        periods_per_year: for the annual volatility. By default it comes from the dates, if they
            span a week. Undated series have none.
        level: of every test.
        lags: of the tests for autocorrelation and for ARCH, from 1 to 30.
        max_ar: the highest AR order to try. It is held below `lags`.
        all_models: fit every equation to every series, whatever the tests say: all nine under
            `"hagerud"`, and otherwise those and ScoreDriven. GQARCH, VSARCH, APARCH and LSTGARCH
            are slow to fit, and under heavy tails they seldom win.
        starts: how many starting points each fit has, as for `fit`.
        workers: how many threads, without an executor. By default one for each core. Unless it
            is 1, `Auto` runs beside them. The last digits of the results can depend on it.
        executor: a `concurrent.futures` executor or a Dask client to send the series to. See
            `monte_carlo`. `Auto` needs the whole panel, and runs in this process.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total), which any thread may call.

    Returns:
        An `Analysis`, whose `verdicts` have a row for each series.

    Raises:
        DataError: the data are one series, which gets neither a model nor a forecast.
        ModelError: an option is impossible.

    References:
        Hagerud (1997), Modeling Nordic stock returns with asymmetric GARCH models, Working Paper
        164, Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))["garch"]
        >>> verdicts = sv.analyze(returns).verdicts
        >>> verdicts[["auto_volatility", "auto_value_at_risk", "model", "next_volatility"]].round(1)
                auto_volatility  auto_value_at_risk  model  next_volatility
        series
        garch               0.9                 2.3  GARCH              0.9
    """
    one_of("procedure", procedure, PROCEDURES)
    one_of("screen", screen, (None, True, False))
    lags = whole_number("lags", lags, 1, 30)
    max_ar = min(whole_number("max_ar", max_ar, 0), lags - 1)
    level, options = fraction("level", level), Options(starts)
    periods = _checked_periods(periods_per_year)
    settings = Settings(level, lags, max_ar, bool(all_models), options, procedure, periods)
    if screen is False and isinstance(data, Screening):
        raise ModelError("the data are screened already: for screen=False, pass the returns")
    screen = not settings.is_hagerud if screen is None else screen
    screening: ScreenedPanel | None
    if isinstance(data, Screening):
        screening = screened_panel(data)
        given, single = unscreened(screening), screening.single
    else:
        given, single = named_series(data), not is_panel(data)
        screening = screened_series(given) if screen else None
    series = screening.series if screening else given
    with reporting(progress, "analysing") as report, contextlib.ExitStack() as stack:
        auto_result: Callable[[], AutoResult] = functools.partial(
            run_auto, given, screening, workers
        )
        if not settings.is_hagerud and _can_overlap(workers, executor):
            auto_result = stack.enter_context(in_background(auto_result))
        cases = _examined(series, settings, workers, executor, report)
        auto = AutoResult(None, {}) if settings.is_hagerud else auto_result()
    for name, case in cases.items():
        case.findings = screening.findings.get(name, []) if screening else None
        case.rows_missed = _rows_missed(series[name])
        if case.failure and (lost := count_returns(case.findings, SET_ASIDE)):
            case.failure = Message(f"after the screen set aside {lost:,} return(s), ", case.failure)
        if case.candidates and not settings.is_hagerud:
            case.time_of_day = time_of_day_factor(case.best.fit)
        found = auto.forecasts.get(name, "")
        case.auto, case.auto_failure = (None, found) if isinstance(found, str) else (found, "")
    first = next(iter(cases.values()))
    if single and first.failure and not first.auto:
        raise DataError(first.failure)
    return Analysis(cases, auto.fits)


def _can_overlap(workers: int | None, executor: Any) -> bool:
    """A pool of processes may fork, and its workers would inherit the locks that a thread holds."""
    return worker_count(workers) > 1 and not isinstance(executor, ProcessPoolExecutor)


def _examined(
    series: Panel, settings: Settings, workers: int | None, executor: Any, report: Report
) -> dict[Hashable, Case]:
    if executor is None:
        return examine(series, settings, workers, report)
    chunks = [dict(enumerate(part)) for part in split([*series.values()], executor)]
    parts = map_chunks(functools.partial(examine, settings=settings), chunks, executor, report)
    return dict(zip(series, (one for part in parts for one in part.values()), strict=True))


def _checked_periods(periods: Any) -> float | None:
    if periods is None:
        return None
    if isinstance(periods, bool) or not (isinstance(periods, Real) and 0 < float(periods) < np.inf):
        raise ModelError(
            f"periods_per_year must be a positive number, such as 252, not {periods!r}"
        )
    return float(periods)


def _rows_missed(one: Series | StvolError) -> int:
    """How many of the table's last rows a dated series lacks.

    None count until its next observation is due: a monthly series may stand beside daily ones.
    """
    if not isinstance(one, Series) or one.present is None or one.present[-1] or len(one.y) < 2:
        return 0
    days = days_between(one.index.append(one.rows[-1:]))
    if days is None or days[-1] <= np.quantile(days[-_USUAL_STEPS - 1 : -1], 0.9):
        return 0
    return int(np.argmax(one.present[::-1]))
