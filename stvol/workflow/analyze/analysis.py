"""`analyze`: which volatility model each series calls for."""

import functools
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import fraction, one_of, whole_number
from stvol._files import write_csv
from stvol._message import Message
from stvol.data.frames import is_panel
from stvol.data.frequency import days_between
from stvol.data.series import Series
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.derived import covariances
from stvol.estimation.display import as_text
from stvol.estimation.notes import Note
from stvol.estimation.options import Options
from stvol.estimation.result import Fit
from stvol.estimation.rows import derive
from stvol.estimation.summary import estimates_table
from stvol.forecasting.blind_spots import time_of_day_factor
from stvol.runtime.executors.remote import map_chunks, split
from stvol.runtime.parallel import spread
from stvol.workflow.analyze.cases import (
    ARCH_TEST,
    ASYMMETRY_TESTS,
    RANK_TEST,
    Case,
    Settings,
    were_screened,
)
from stvol.workflow.analyze.mixed_orders import with_all_lags
from stvol.workflow.analyze.procedure import PROCEDURES, examine
from stvol.workflow.analyze.risk_summary import alerts, figures
from stvol.workflow.analyze.verdicts import caveats, evidence
from stvol.workflow.progress import Progress, Report, reporting
from stvol.workflow.screening.findings import SET_ASIDE, count_returns, findings_table
from stvol.workflow.screening.screen import Screening, named_series, screened_panel

TABLES = ("verdicts", "tests", "models", "estimates", "forecasts", "notes", "findings")
_HORIZON = 10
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
) -> "Analysis":
    """Find the volatility model that each series calls for, and its risk in the next period.

    The data are screened for bad prices. Each series then gets an AR order, a density (normal,
    Student's t or skewed t) and the equation with the lowest BIC. A constant variance competes
    only where the rank test finds no ARCH.

    Args:
        data: returns, as a panel or one series; or the result of `screen`.
        procedure: `"hagerud"` is that of Hagerud (1997), with Gaussian likelihoods throughout:
            GARCH where a robust test finds ARCH, and seven more models where it is asymmetric.
        screen: whether to apply `screen` first. By default yes, except under `"hagerud"`.
        periods_per_year: for the annual volatility. By default the dates give it, and undated
            series have none.
        level: of every test.
        lags: of the tests for autocorrelation and for ARCH.
        max_ar: the highest AR order to try. It is always less than `lags`.
        all_models: fit every equation that the procedure knows, whatever the tests say.
        starts: as for `fit`.
        workers: how many threads, without an executor. By default one for each core.
        executor: a `concurrent.futures` executor or a Dask client to send the series to.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total), which any thread may call.

    Returns:
        An `Analysis`, whose `verdicts` have a row for each series.
    """
    one_of("procedure", procedure, PROCEDURES)
    one_of("screen", screen, (None, True, False))
    lags = whole_number("lags", lags, 1, 30)
    max_ar = min(whole_number("max_ar", max_ar, 0), lags - 1)
    settings = Settings(
        fraction("level", level),
        lags,
        max_ar,
        bool(all_models),
        Options(starts),
        procedure,
        _checked_periods(periods_per_year),
    )
    if screen is False and isinstance(data, Screening):
        raise ModelError("the data are screened already: for screen=False, pass the returns")
    screen = not settings.is_hagerud if screen is None else screen
    screening = screened_panel(data) if screen or isinstance(data, Screening) else None
    series = screening.series if screening else named_series(data)
    with reporting(progress, "analysing") as report:
        if executor is None:
            cases = examine(series, settings, workers, report)
        else:
            cases = _examine_elsewhere(series, settings, executor, report)
    for name, case in cases.items():
        case.findings = screening.findings.get(name, []) if screening else None
        case.rows_missed = _rows_missed(series[name])
        if case.failure and (lost := count_returns(case.findings, SET_ASIDE)):
            case.failure = Message(f"after the screen set aside {lost:,} return(s), ", case.failure)
        if case.candidates and not settings.is_hagerud:
            case.time_of_day = time_of_day_factor(case.best.fit)
    single = screening.single if screening else not is_panel(data)
    if single and (failure := next(iter(cases.values())).failure):
        raise DataError(failure)
    return Analysis(cases, settings)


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


def _examine_elsewhere(
    series: Mapping[Hashable, Series | StvolError],
    settings: Settings,
    executor: Any,
    report: Report,
) -> dict[Hashable, Case]:
    chunks = [dict(enumerate(part)) for part in split([*series.values()], executor)]
    found = map_chunks(functools.partial(examine, settings=settings), chunks, executor, report)
    return dict(zip(series, (case for chunk in found for case in chunk.values()), strict=True))


def _table_property(build: Callable[["Analysis"], pd.DataFrame]) -> Any:
    """Built once and handed out as a copy: the report relies on the rows and their order."""

    @functools.wraps(build)
    def copy(self: "Analysis") -> pd.DataFrame:
        if build.__name__ not in self._built:
            self._built[build.__name__] = build(self)
        return self._built[build.__name__].copy()

    return property(copy)


class Analysis:
    """What `analyze` found. The tables are DataFrames, and are built when first asked for."""

    def __init__(self, cases: dict[Hashable, Case], settings: Settings) -> None:
        self._cases, self._settings = cases, settings
        self._built: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        return repr(leading(self.verdicts))

    def _repr_html_(self) -> str:
        return as_text(leading(self.verdicts).to_html(na_rep="", float_format="{:.4g}".format))

    @property
    def level(self) -> float:
        """The level of every test."""
        return self._settings.level

    @functools.cached_property
    def fits(self) -> dict[Hashable, dict[str, Fit]]:
        """For each series, its fits by model name, the best first."""
        return {name: dict(fits) for name, fits in self._fits.items()}

    @functools.cached_property
    def best(self) -> dict[Hashable, Fit]:
        """The chosen fit of each series that has one."""
        return {name: next(iter(fits.values())) for name, fits in self._fits.items() if fits}

    @_table_property
    def verdicts(self) -> pd.DataFrame:
        """A row for each series: its model, the evidence, and the next period's risk."""
        rows = [self._verdict(case) for case in self._cases.values()]
        index = pd.Index(self._cases, name="series", tupleize_cols=False)
        table = pd.DataFrame(rows, index=index)
        labels = [row["last_row"] for row in rows if row["nobs"]]
        if 0 < len(labels) < len(rows) and all(isinstance(label, Integral) for label in labels):
            table["last_row"] = table["last_row"].astype("Int64")
        return table

    def summary(self) -> pd.DataFrame:
        """The verdicts."""
        return self.verdicts

    @_table_property
    def tests(self) -> pd.DataFrame:
        """A row for each test that the procedure ran on each series."""
        rows = [
            (name, test, found.statistic, found.df, found.pvalue, found.note)
            for name, case in self._cases.items()
            for test, found in case.tests.items()
        ]
        return _table(rows, "test", ("statistic", "df", "pvalue", "note"))

    @_table_property
    def models(self) -> pd.DataFrame:
        """A row for each fitted model of each series, with its ranks and its checks."""
        rows = []
        for name, case in self._cases.items():
            order = case.ranking
            by_loglik = sorted(order, key=lambda model: -case.candidates[model].fit.loglik)
            for rank, model in enumerate(order, start=1):
                fit, persistence, volatility, *checks, _, flaw = case.candidates[model]
                ranks = (rank, by_loglik.index(model) + 1)
                scores = (fit.loglik, fit.bic, persistence, volatility)
                remarks = (str(fit.status), case.density.name, flaw)
                rows.append((name, model, *ranks, *scores, *checks, *remarks))
        columns = "rank_bic rank_loglik loglik bic persistence next_volatility"
        checked = "sign_bias_pvalue skewness excess_kurtosis status density flaw"
        return _table(rows, "model", f"{columns} {checked}".split())

    @_table_property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter of each fitted model, with robust standard errors."""
        fits = [
            (name, model, case.candidates[model].fit)
            for name, case in self._cases.items()
            for model in case.ranking
        ]
        derive(covariances, [fit for *_, fit in fits], workers=None)
        tables = spread(lambda item: estimates_table(item[2], "robust"), fits)
        rows = [
            (name, model, *row)
            for (name, model, _), table in zip(fits, tables, strict=True)
            for row in table.itertuples()
        ]
        columns = ("parameter", "estimate", "std_error", "t_ratio", "pvalue", "remark")
        return _table(rows, "model", columns).set_index("parameter", append=True)

    @_table_property
    def forecasts(self) -> pd.DataFrame:
        """The chosen model's forecasts for each of the next ten days."""
        from stvol.forecasting.forecast import panel_members
        from stvol.forecasting.origin import Request
        from stvol.forecasting.result import Forecast

        # With all its lags, each fit gives the same forecasts from kernels that all orders share.
        fits = {
            n: with_all_lags(case.best.fit) for n, case in self._cases.items() if case.candidates
        }
        if not fits:
            return _table([], "step", ())
        request = Request(_HORIZON)
        found = Forecast(panel_members(fits, request), request, single=False)
        return found.table().set_index(["series", "step"])

    @_table_property
    def notes(self) -> pd.DataFrame:
        """Every caveat in full, a row for each."""
        rows = [
            (name, str(note.text))
            for name, case in self._cases.items()
            for note in self._notes(case)
        ]
        return pd.DataFrame(rows, columns=["series", "note"]).set_index("series")

    @_table_property
    def findings(self) -> pd.DataFrame:
        """What the screen set aside, mended or doubted, and why: see `Screening.findings`."""
        rows = {name: case.findings or [] for name, case in self._cases.items()}
        return findings_table(rows).set_index("series")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name. `findings` is among them where the data were screened."""
        names = TABLES if were_screened(self._cases) else TABLES[:-1]
        return {name: getattr(self, name) for name in names}

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write each table to `folder`, as verdicts.csv and so on."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, table in self.tables().items():
            write_csv(table, Path(folder) / f"{name}.csv")

    @functools.cached_property
    def _fits(self) -> dict[Hashable, dict[str, Fit]]:
        """One view of each candidate, for `fits` and `best` to share."""
        return {
            name: {model: Fit(case.candidates[model].fit) for model in case.ranking}
            for name, case in self._cases.items()
        }

    def _notes(self, case: Case) -> list[Note]:
        notes = caveats(case, self._settings)
        return notes if self._settings.is_hagerud else list(dict.fromkeys(alerts(case) + notes))

    def _verdict(self, case: Case) -> dict[str, Any]:
        order = case.ranking
        best = case.candidates[order[0]] if order else None
        pvalues = {test: verdict.pvalue for test, verdict in case.tests.items()}
        gqarch, lstgarch = (pvalues.get(test, np.nan) for test in ASYMMETRY_TESTS)
        return {
            "model": order[0] if order else "none",
            "mean": (f"AR({case.ar_order})" if case.ar_order else "constant") if order else "",
            "nobs": best.fit.nobs if best else 0,
            "evidence": evidence(case, self._settings) if order else "not analysed",
            "arch_pvalue": pvalues.get(ARCH_TEST, np.nan),
            "gqarch_pvalue": gqarch,
            "lstgarch_pvalue": lstgarch,
            "runner_up": order[1] if len(order) > 1 else "",
            "bic_lead": case.candidates[order[1]].fit.bic - best.fit.bic
            if best and len(order) > 1
            else np.nan,
            "persistence": best.persistence if best else np.nan,
            "next_volatility": best.next_volatility * case.time_of_day if best else np.nan,
            "last_row": best.fit.index[-1] if best else None,
            "caveats": _briefly(caveats(case, self._settings)),
            "density": case.density.name if order else "",
            **figures(case, self._settings)._asdict(),
            "rank_pvalue": pvalues.get(RANK_TEST, np.nan),
            "alerts": _briefly(alerts(case)),
        }


def cases_of(analysis: Analysis) -> tuple[Mapping[Hashable, Case], Settings]:
    """All that an analysis found out about each series, and what it was asked."""
    return analysis._cases, analysis._settings


def leading(verdicts: pd.DataFrame) -> pd.DataFrame:
    """The columns of the verdicts that a user acts on."""
    risk = ["next_volatility", "annual_volatility", "value_at_risk"]
    return verdicts[["model", "density", *risk, "alerts"]]


def _briefly(notes: list[Note]) -> str:
    return "; ".join(dict.fromkeys(note.brief for note in notes if note.brief))


def _table(rows: list[tuple[Any, ...]], key: str, columns: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["series", key, *columns]).set_index(["series", key])
