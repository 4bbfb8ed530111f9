"""`backtest`: forecasts as they would have been made on each day, from what was known then."""

import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

from stvol._checks import fraction, one_of, whole_number
from stvol._message import Message
from stvol._warning import warn_caller
from stvol.data import frames
from stvol.data import series as reading
from stvol.data.series import Series, attempt
from stvol.errors import DataWarning, ModelError, StvolError, StvolWarning
from stvol.estimation.options import Options
from stvol.estimation.panel_model import Search
from stvol.estimation.preparation import suspicion
from stvol.estimation.verbs import Values, panel_with_columns
from stvol.forecasting.origin import Request
from stvol.models.model import Model, PanelModel
from stvol.models.parameters import named_values
from stvol.runtime.parallel import spread, worker_count
from stvol.workflow.auto.auto import Auto
from stvol.workflow.backtest.evaluation import BASELINE, Evaluator
from stvol.workflow.backtest.forecasts import (
    BaselineForecasts,
    Forecasts,
    LevelBaseline,
    ModelForecasts,
)
from stvol.workflow.backtest.inputs import (
    Panel,
    named_models,
    ranges_of,
    usable_panel,
    usable_series,
)
from stvol.workflow.backtest.pools import PoolRun
from stvol.workflow.backtest.record import BacktestRecord, Key
from stvol.workflow.backtest.result import Backtest
from stvol.workflow.backtest.windows import Scheme, Windows, estimate
from stvol.workflow.progress import Progress, Report, reporting

_MAX_FORECASTS = 20_000_000


def backtest(
    model: Any,
    data: Any,
    *,
    window: int,
    refit_every: int = 1,
    expanding: bool = False,
    horizon: int = 1,
    cumulative: bool = False,
    method: str = "auto",
    seed: int = 0,
    n_paths: int = 10_000,
    x: Any = None,
    x_known_ahead: bool = False,
    ranges: Any = None,
    decay: float = 0.94,
    warm_start: bool = True,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    workers: int | None = None,
    progress: Progress = None,
) -> Backtest:
    """Forecast each day out of sample, from models that are refitted on a moving window.

    Every day after the first window is forecast from the data up to its origin, `horizon` days
    earlier. Nothing later is used: change all later data, and the forecast keeps every digit.
    Between refits the estimates are held and the filter runs on, as in `update`. A window that
    cannot be fitted, or does not converge, is reported in `refits` and `notes`, and the last good
    fit runs on through it.

    Every backtest includes the baseline `"EWMA"`, which is `forecasting.ewma` of the returns, taken
    as normal with a mean of zero. With `HAR` on a realised variance or its logarithm, the baseline
    is that average of the data themselves, and every model's `mean` is judged against the data.

    With `warm_start`, a window gets the full search of `fit` every 20 days. If it has 750
    observations or more and that search finds one clear maximum, the windows until the next start
    from its estimates. Any that does not converge close by is searched in full.

    For `Pooled` and `Auto`, `window` and `refit_every` count the panel's rows, and each window is
    estimated afresh, so choose `refit_every` with the time in mind. A series gets forecasts from
    the first window in which it has 30 observations. The common factor is that of the panel's row
    before a forecast's first step, even if the series itself had no value there. The options of
    estimation do not apply to `Auto`.

    Args:
        model: a model, a list of models, or a mapping from your own labels to models. `Pooled` and
            `Auto` can be among them.
        data: one series, or a panel as for `fit_many`.
        window: how many observations each fit has; with `expanding`, the first fit. It can be from
            the fewest that the model needs up to the series' length less the horizon.
        refit_every: how many observations pass between fits.
        expanding: keep every earlier observation in the window.
        horizon: how many steps before its day each forecast is made.
        cumulative: forecast the sum of those steps, not the last one alone.
        method: `"auto"`, `"exact"`, `"simulation"`, `"bootstrap"` or `"gpd"`, as for `forecast`.
        seed: of the simulated paths, where any are needed.
        n_paths: how many paths to simulate from each origin.
        x: the columns that the models name. A row must be known before that row's return is.
            A realised measure stands on the row of its own day, as for `fit`.
        x_known_ahead: they are known `horizon` days ahead, as a calendar is. Otherwise they are
            held at their values for the first step.
        ranges: log ranges shaped like `data` and in the same units. With them, range models can
            run beside models of returns, and forecasts can be judged with `proxy="range"`.
        decay: the baseline's weight on its last variance, between 0 and 1.
        warm_start: with `False`, every window gets the full search.
        starts: how many starting points each full search has, as for `fit`.
        start: values by name for the first starting point, as for `fit`.
        fixed: values by name that are held in every window.
        constraints: `"stationary"`, `"positive"` or `"none"`, as for `fit`.
        presample: the variance before each window, as for `fit`.
        workers: how many threads to use. By default one for each core.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total), which count windows.

    Returns:
        A `Backtest`, with the forecasts by day and the tests of them. Start with its `summary()`.

    Raises:
        DataError: no series is long enough, or otherwise usable, for one of the models.
        ModelError: an option is impossible, no window can be fitted, or there would be more than
            20 million forecasts over all series and models.

    Warns:
        StvolWarning: some windows failed, or some series or days have no forecast.
        DataWarning: the data or the ranges do not look like what the models are for.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> result = sv.backtest([sv.GARCH(), sv.GJR()], y, window=1000, refit_every=250)
        >>> result.summary(0.05)[["days", "qlike", "breach_rate"]].round(3)
               days  qlike  breach_rate
        model
        GARCH   499  1.303        0.060
        GJR     499  1.256        0.056
        EWMA    499  1.419        0.052
    """
    one_of("expanding", expanding, (False, True))
    one_of("cumulative", cumulative, (False, True))
    one_of("x_known_ahead", x_known_ahead, (False, True))
    one_of("warm_start", warm_start, (False, True))
    scheme = Scheme(
        window=whole_number("window", window, 1),
        refit_every=whole_number("refit_every", refit_every, 1),
        expanding=expanding,
        request=Request(horizon, method, n_paths, seed),
        cumulative=cumulative,
        options=Options(starts, constraints, presample),
        start={} if start is None else named_values("start", start),
        fixed={} if fixed is None else named_values("fixed", fixed),
        warm_start=warm_start,
        x_known_ahead=x_known_ahead,
        decay=fraction("decay", decay),
    )
    worker_count(workers)  # It refuses an impossible number before any work is done.
    models, is_panel = named_models(model), frames.is_panel(data)
    series = reading.panel(data) if is_panel else {(one := reading.one_series(data)).name: one}
    of_ranges = ranges is None and all(one.is_range for one in models.values())
    all_ranges = series if of_ranges else ranges_of(ranges, series, is_panel)
    if not any(one.columns for one in models.values()):
        panel_with_columns(series, next(iter(models.values())), x)  # It refuses a needless x.
    inputs = {
        name: (usable_panel if isinstance(one, PanelModel) else usable_series)(
            one, series, all_ranges if one.is_range else series, scheme, x
        )
        for name, one in models.items()
    }
    with reporting(progress, "windows") as report:
        found = _all_forecasts(models, inputs, scheme, workers, report)
    evaluators = {}
    for name, own in series.items():
        forecasts: dict[Hashable, Forecasts] = {
            m: t for m in models if isinstance(t := found[name, m], ModelForecasts)
        }
        if forecasts and isinstance(own, Series):
            forecasts[BASELINE] = _baseline(own, forecasts.values(), scheme, of_ranges)
            evaluators[name] = Evaluator(forecasts, all_ranges[name] if all_ranges else None)
    refusals = {key: why for key, why in found.items() if isinstance(why, StvolError)}
    if not evaluators:
        raise next(iter(refusals.values()))
    several = isinstance(model, Mapping | list | tuple)
    record = BacktestRecord(evaluators, refusals, scheme, [*series], [*models], is_panel, several)
    _warn(record)
    return Backtest(record)


def _all_forecasts(
    models: Mapping[Hashable, Model | PanelModel],
    inputs: Mapping[Hashable, Panel],
    scheme: Scheme,
    workers: int | None,
    report: Report,
) -> dict[Key, ModelForecasts | StvolError]:
    usable = {
        label: {name: one for name, one in series.items() if isinstance(one, Series)}
        for label, series in inputs.items()
    }
    origins = [scheme.origins(one) for series in usable.values() for one in series.values()]
    if (count := sum(map(len, origins))) > _MAX_FORECASTS:
        raise ModelError(
            f"that is {count:,} forecasts, and the memory's limit is {_MAX_FORECASTS:,}: backtest "
            "fewer series, models or days at a time"
        )
    search = Search(scheme.options, scheme.start, scheme.fixed)
    runs = {
        label: PoolRun(
            model, usable[label], scheme, Search() if isinstance(model, Auto) else search, workers
        )
        for label, model in models.items()
        if isinstance(model, PanelModel)
    }
    alone = [one for label in models if label not in runs for one in usable[label].values()]
    total = sum(len(scheme.origins(one)[:: scheme.refit_every]) for one in alone)
    advance = _counter(total + sum(len(run.ends) for run in runs.values()), report)
    found: dict[Key, Any] = {}
    for label, model in models.items():
        if isinstance(model, PanelModel):
            made: Any = runs[label].run(advance)
        else:
            windows = estimate(model, list(usable[label].values()), scheme, workers, advance)
            forecasts = spread(lambda one: attempt(_forecasts, one), windows, workers)
            made = dict(zip(usable[label], forecasts, strict=True))
        found |= {(name, label): one for name, one in {**inputs[label], **made}.items()}
    return found


def _forecasts(windows: Windows) -> ModelForecasts:
    if not windows.converged.any():
        raise ModelError(Message("no window could be fitted; the first was ", windows.status[0]))
    forecasts = ModelForecasts(windows, windows.scheme.window)
    for segment in forecasts.segments():
        forecasts.forecast(segment)
    return forecasts


def _baseline(
    series: Series, forecasts: Collection[Forecasts], scheme: Scheme, of_ranges: bool
) -> BaselineForecasts:
    """It begins with the earliest model. A pool can begin before a series fills a window."""
    first = min(one.first for one in forecasts)
    if any(one.is_level for one in forecasts):
        return LevelBaseline(series, scheme, first)
    return BaselineForecasts(series, scheme, of_ranges, first)


def _counter(total: int, report: Report) -> Callable[[int], None]:
    """A function for any thread to call with the number of windows that it has just finished."""
    lock, done = threading.Lock(), 0

    def advance(count: int) -> None:
        nonlocal done
        with lock:
            done += count
            if count:
                report(done, total)

    return advance


def _warn(record: BacktestRecord) -> None:
    """One warning about the data and one about the forecasts. Each gives the first case."""
    found = [(key[0], suspicion(f.series, f.windows.model)) for key, f in record.of_models.items()]
    found += [(name, one.warning_about_ranges()) for name, one in record.evaluators.items()]
    doubts: dict[Hashable, str] = {}
    for name, doubt in found:
        if doubt:
            doubts.setdefault(name, f"{name!r}: {doubt}" if record.is_panel else doubt)
    for messages, category in (([*doubts.values()], DataWarning), (record.notes(), StvolWarning)):
        if messages:
            more = f" (and {len(messages) - 1} more like it)" if len(messages) > 1 else ""
            warn_caller(Message(messages[0], more), category)
