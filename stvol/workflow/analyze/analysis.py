"""`Analysis`: what `analyze` found, as tables."""

import functools
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stvol._files import write_csv
from stvol.estimation.derived import covariances
from stvol.estimation.display import as_text
from stvol.estimation.pooling.result import PooledFits
from stvol.estimation.result import Fit
from stvol.estimation.rows import derive
from stvol.estimation.summary import estimates_table
from stvol.forecasting.forecast import panel_members
from stvol.forecasting.origin import Request
from stvol.forecasting.result import Forecast
from stvol.runtime.parallel import spread
from stvol.workflow.analyze.auto_forecast import HORIZON
from stvol.workflow.analyze.cases import Case, were_screened
from stvol.workflow.analyze.mixed_orders import with_all_lags
from stvol.workflow.analyze.risk_summary import leading_alerts
from stvol.workflow.analyze.verdicts import all_caveats, briefly, verdict
from stvol.workflow.screening.findings import findings_table

TABLES = ("verdicts", "tests", "models", "estimates", "forecasts", "notes", "findings")
_TWO_VOLATILITIES = (
    "Act on Auto's figures. The model describes the series, and next_volatility is its forecast."
)


def _table_property(build: Callable[["Analysis"], pd.DataFrame]) -> Any:
    """Built once and handed out as a copy: the report relies on the rows and their order."""

    @functools.wraps(build)
    def copy(self: "Analysis") -> pd.DataFrame:
        if build.__name__ not in self._built:
            self._built[build.__name__] = build(self)
        return self._built[build.__name__].copy()

    return property(copy)


class Analysis:
    """The result of `analyze`: each series' risk and model, and the evidence behind them.

    Printing it shows the main columns of `verdicts`. They have two volatilities. `auto_volatility`
    is the forecast to act on, and `auto` has the fits behind it. `next_volatility` is that of the
    model that best describes the series alone, and `best` has those fits, to read or to test.
    `write_report` makes a page of it all. Each table is a DataFrame, and each access gives a new
    copy.

    | table | has a row for each |
    |---|---|
    | `verdicts` | series |
    | `tests` | series and test |
    | `models` | series and model |
    | `estimates` | parameter of each model |
    | `forecasts` | series and step ahead |
    | `notes` | alert or caveat |
    | `findings` | suspect observation or run |

    Examples:
        >>> import stvol as sv
        >>> analysis = sv.analyze(sv.log_returns(sv.example("simulated"))["garch"])
        >>> analysis.verdicts.loc["garch", ["model", "evidence"]].tolist()
        ['GARCH', 'symmetric ARCH']
        >>> analysis.best["garch"].params.round(2).to_dict()
        {'mu': 0.05, 'omega': 0.1, 'alpha[1]': 0.14, 'beta[1]': 0.75}
    """

    def __init__(self, cases: dict[Hashable, Case], auto: PooledFits | None = None) -> None:
        self._cases, self._auto = cases, auto
        self._built: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        if self._auto is None:
            return repr(leading(self))
        # In a narrow terminal pandas would leave out the middle columns.
        with pd.option_context("display.max_columns", None):
            return f"{leading(self)!r}\n{_TWO_VOLATILITIES}"

    def _repr_html_(self) -> str:
        table = leading(self).to_html(na_rep="", float_format="{:.4g}".format)
        return as_text(table if self._auto is None else f"{table}<p>{_TWO_VOLATILITIES}</p>")

    @property
    def auto(self) -> PooledFits | None:
        """`Auto`'s fits of the whole panel, to pass to `forecast`, `update` or `save`.

        One series is a panel of one. It is None under `procedure="hagerud"`, and if `Auto` failed
        or could use no series.
        """
        return self._auto

    @property
    def level(self) -> float:
        """The level of every test."""
        return next(iter(self._cases.values())).settings.level

    @functools.cached_property
    def fits(self) -> dict[Hashable, dict[str, Fit]]:
        """For each series, its fits by model name, the best first. A dict of dicts."""
        return {name: dict(fits) for name, fits in self._fits.items()}

    @functools.cached_property
    def best(self) -> dict[Hashable, Fit]:
        """The chosen `Fit` of each series that has one, by the series' name."""
        return {name: next(iter(fits.values())) for name, fits in self._fits.items() if fits}

    @_table_property
    def verdicts(self) -> pd.DataFrame:
        """A row for each series: its model, the evidence, and the next period's risk.

        - `auto_volatility`, `auto_annual_volatility`, `auto_value_at_risk`,
          `auto_expected_shortfall`: the figures to act on. They are `Auto`'s, and are defined as
          the chosen model's below. They come last, and `procedure="hagerud"` has none.
        - `model`, `density`, `mean`: the chosen equation, the innovations' density and the AR
          order. The model is `"none"` for a series that could not be analysed.
        - `next_volatility`: the standard deviation of the return after `last_row` by that model,
          in the data's units.
        - `annual_volatility`: that times the root of `periods_per_year`. For intraday bars it
          includes the nights.
        - `value_at_risk`, `expected_shortfall`: the loss that the next return exceeds with a chance
          of 1%, and the mean of such losses.
        - `recent_volatility`: the standard deviation of the last 60 returns, for comparison.
        - `alerts`: what to know of the data and the chosen model; usually nothing. The printed
          table and the report show those that bear on `Auto`'s figures, and `notes` has all.
        - `evidence`: what the tests found, in words.
        - `rank_pvalue`, `arch_pvalue`: the rank test and the robust test of no ARCH.
        - `gqarch_pvalue`, `lstgarch_pvalue`: the tests of GARCH against those asymmetric models. A
          test that was not run is NaN.
        - `runner_up`, `bic_lead`: the second model, and the chosen one's lead over it in BIC.
        - `persistence`, `nobs`: those of the chosen fit.
        - `caveats`: the caveats in brief. `notes` has them and the alerts in full.
        """
        rows = [verdict(case) for case in self._cases.values()]
        index = pd.Index(self._cases, name="series", tupleize_cols=False)
        table = pd.DataFrame(rows, index=index)
        labels = [row["last_row"] for row in rows if row["nobs"]]
        if 0 < len(labels) < len(rows) and all(isinstance(label, Integral) for label in labels):
            table["last_row"] = table["last_row"].astype("Int64")
        return table

    def summary(self) -> pd.DataFrame:
        """The main table, under the name that other results give theirs.

        Returns:
            The same DataFrame as `verdicts`.
        """
        return self.verdicts

    @_table_property
    def tests(self) -> pd.DataFrame:
        """A row for each (series, test) that was run: `statistic`, `df`, `pvalue` and `note`."""
        rows = [
            (name, test, found.statistic, found.df, found.pvalue, found.note)
            for name, case in self._cases.items()
            for test, found in case.tests.items()
        ]
        return _table(rows, "test", ("statistic", "df", "pvalue", "note"))

    @_table_property
    def models(self) -> pd.DataFrame:
        """A row for each (series, model) that was fitted, with each series' best first.

        - `rank_bic`, `rank_loglik`: its ranks, from 1. The first is that of the verdict, in which a
          flawed or unconverged fit comes last.
        - `loglik`, `bic`, `persistence`, `next_volatility`, `status`, `density`: those of the fit.
        - `sign_bias_pvalue`, `skewness`, `excess_kurtosis`: checks of its standardised residuals.
        - `flaw`: why it must not be chosen, whatever its BIC; usually empty.
        """
        rows = []
        for name, case in self._cases.items():
            order = case.ranking
            by_loglik = sorted(order, key=lambda model: -case.candidates[model].fit.loglik)
            for rank, model in enumerate(order, start=1):
                one, ranks = case.candidates[model], (rank, by_loglik.index(model) + 1)
                scores = (one.fit.loglik, one.fit.bic, one.persistence, one.next_volatility)
                checks = (one.sign_bias, one.skewness, one.excess_kurtosis)
                remarks = (str(one.fit.status), case.density.name, one.flaw)
                rows.append((name, model, *ranks, *scores, *checks, *remarks))
        columns = "rank_bic rank_loglik loglik bic persistence next_volatility"
        checked = "sign_bias_pvalue skewness excess_kurtosis status density flaw"
        return _table(rows, "model", f"{columns} {checked}".split())

    @_table_property
    def estimates(self) -> pd.DataFrame:
        """A row for each (series, model, parameter), as in `Fit.table`.

        The columns are `estimate`, the robust `std_error`, `t_ratio`, `pvalue` and `remark`.
        """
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
        """The chosen models' next ten days, by (series, step), as in `Forecast.table`.

        The default procedure adds a last column, `auto_volatility`. Neither volatility is corrected
        for the time of day. For more of `Auto`'s figures, use `forecast(analysis.auto, 10)`.
        """
        # With all its lags, each fit gives the same forecasts from kernels that all orders share.
        fits = {
            n: with_all_lags(case.best.fit) for n, case in self._cases.items() if case.candidates
        }
        if not fits:
            return _table([], "step", ())
        request = Request(HORIZON)
        found = Forecast(panel_members(fits, request), request, single=False)
        table = found.table().set_index(["series", "step"])
        if next(iter(self._cases.values())).settings.is_hagerud:
            return table
        failures = found.failures
        cases = [self._cases[name] for name in fits if name not in failures]
        return table.assign(auto_volatility=np.concatenate(spread(_auto_volatilities, cases)))

    @_table_property
    def notes(self) -> pd.DataFrame:
        """The full text of every alert and caveat, in the column `note`, indexed by series."""
        cases = self._cases.items()
        rows = [(name, str(note.text)) for name, case in cases for note in all_caveats(case)]
        return pd.DataFrame(rows, columns=["series", "note"]).set_index("series")

    @_table_property
    def findings(self) -> pd.DataFrame:
        """What the screen set aside, mended or doubted, and why: see `Screening.findings`."""
        rows = {name: case.findings or [] for name, case in self._cases.items()}
        return findings_table(rows).set_index("series")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table at once.

        Returns:
            A dict of DataFrames by name. `findings` is among them if the data were screened.
        """
        names = TABLES if were_screened(self._cases) else TABLES[:-1]
        return {name: getattr(self, name) for name in names}

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write each table to a file of its own: `verdicts.csv` and so on.

        Text that begins with `=`, `+`, `-` or `@` gets a leading apostrophe, so that a spreadsheet
        does not run it as a formula.

        Args:
            folder: where to write them. It is made if it is missing.
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, table in self.tables().items():
            write_csv(table, Path(folder) / f"{name}.csv")

    @functools.cached_property
    def _fits(self) -> dict[Hashable, dict[str, Fit]]:
        """One `Fit` of each candidate, for `fits` and `best` to share."""
        return {
            name: {model: Fit(case.candidates[model].fit) for model in case.ranking}
            for name, case in self._cases.items()
        }


def cases_of(analysis: Analysis) -> Mapping[Hashable, Case]:
    """All that an analysis found out about each series."""
    return analysis._cases


def leading(analysis: Analysis) -> pd.DataFrame:
    """The columns of the verdicts that a user acts on, with the alerts that bear on them."""
    columns = ["model", "density", "next_volatility", "annual_volatility", "value_at_risk"]
    if analysis.auto is not None:
        columns = ["auto_volatility", "auto_annual_volatility", "auto_value_at_risk", *columns[:3]]
    alerts = [briefly(leading_alerts(case)) for case in cases_of(analysis).values()]
    return analysis.verdicts[columns].assign(alerts=alerts)


def _auto_volatilities(case: Case) -> np.ndarray:
    return case.auto.ahead["volatility"].to_numpy() if case.auto else np.full(HORIZON, np.nan)


def _table(rows: list[tuple[Any, ...]], key: str, columns: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["series", key, *columns]).set_index(["series", key])
