"""What `backtest` returns: its tables, and the tests of them."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import pandas as pd

from stvol._checks import one_of, quoted, whole_number
from stvol.data.frames import as_pandas
from stvol.data.series import attempt
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.panel import without_refusals
from stvol.forecasting import accuracy, coverage
from stvol.forecasting.paired import as_result, side_by_side
from stvol.runtime.parallel import spread
from stvol.workflow.backtest.judging import (
    BASELINE,
    LOSSES,
    Contest,
    RiskTest,
    of_breaches,
    of_shortfall,
)
from stvol.workflow.backtest.result import Tables, outermost


class Backtest(Tables):
    """Out-of-sample forecasts, indexed by the day they are for, and tests of them.

    Forecasts are a Series for one model on one series. Otherwise they are a DataFrame with a column
    for each model, each series, or each (series, model). Judging includes the baseline, `"EWMA"`.

    A `proxy` measures each day's variance: `"squared"` returns (the default), the `"range"` (the
    default where the data are ranges), or your own realised variances, shaped like the data.
    """

    def __repr__(self) -> str:
        run, design = self._run, self._run.design
        kind = "an expanding window from" if design.expanding else "a rolling window of"
        return (
            f"<Backtest: {len(run.models)} model(s) on {len(run.series)} series, {kind} "
            f"{design.window:,}, refitted every {design.refit_every}, "
            f"{design.request.horizon} step(s) ahead>"
        )

    def summary(self, level: float = 0.01, *, proxy: Any = None) -> pd.DataFrame:
        """A row for each model and the baseline: mean losses and the p-values of every test.

        `dm_` compares QLIKE with the baseline's, and a negative statistic favours the model.
        `mcs_pvalue` is that of the model confidence set under QLIKE. `level` is that of the
        value-at-risk.
        """
        share = self._run.probability(level)
        return self._stacked(lambda contest, own: contest.summary(share, own), proxy)

    def losses(self, loss: str = "qlike", *, proxy: Any = None) -> pd.DataFrame:
        """Each day's `"qlike"` or `"squared_error"`, on the days that every model has."""
        one_of("loss", loss, LOSSES)
        return self._stacked(lambda contest, own: contest.losses(loss, own), proxy, across=True)

    def diebold_mariano(
        self,
        first: Hashable = None,
        second: Hashable = BASELINE,
        *,
        loss: str = "qlike",
        proxy: Any = None,
    ) -> TestResult:
        """Whether two models are equally accurate. A negative statistic favours `first`.

        By default each model is compared with the baseline.
        """
        one_of("loss", loss, LOSSES)
        known = [*self._run.models, BASELINE]
        if unknown := [name for name in (first, second) if name not in (None, *known)]:
            raise ModelError(f"unknown model {quoted(unknown)}: this backtest has {quoted(known)}")
        second = BASELINE if second is None else second
        models = [name for name in self._run.models if name != second] if first is None else [first]

        @functools.cache
        def losses(series: Hashable) -> pd.DataFrame:
            return self._run.contests[series].losses(loss, self._proxy_of(series, proxy))

        return self._tested(
            accuracy.DIEBOLD_MARIANO,
            lambda series, model: self._run.contests[series].compare(losses(series), model, second),
            models or [BASELINE],
        )

    def model_confidence_set(
        self, level: float = 0.1, *, loss: str = "qlike", proxy: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The models that cannot be told from the best: see `forecasting.model_confidence_set`."""
        one_of("loss", loss, LOSSES)
        return self._stacked(
            lambda contest, own: contest.confidence_set(contest.losses(loss, own), level, seed),
            proxy,
        )

    def kupiec(self, level: float = 0.01) -> TestResult:
        """Whether the value-at-risk is breached as often as `level` says."""
        return self._risk_test(coverage.KUPIEC, level, of_breaches(coverage.frequency))

    def christoffersen(self, level: float = 0.01, *, kind: str = "conditional") -> TestResult:
        """Whether breaches cluster (`"independence"`), or that and their share together."""
        one_of("kind", kind, coverage.CHRISTOFFERSEN)
        test = of_breaches(coverage.clustering, kind=kind)
        return self._risk_test(coverage.CHRISTOFFERSEN[kind], level, test)

    def dynamic_quantile(self, level: float = 0.01, *, lags: int = 4) -> TestResult:
        """Whether earlier breaches, or the value-at-risk itself, predict a breach."""
        test = of_breaches(coverage.predictability, lags=whole_number("lags", lags, 0, 100))
        return self._risk_test(coverage.DYNAMIC_QUANTILE, level, test)

    def shortfall_test(self, level: float = 0.01, *, seed: int = 0) -> TestResult:
        """Whether losses beyond the value-at-risk were larger than the expected shortfall."""
        test = of_shortfall(whole_number("seed", seed, 0))
        return self._risk_test(coverage.SHORTFALL, level, test)

    def _risk_test(self, title: tuple[str, str], level: float, test: RiskTest) -> TestResult:
        share = self._run.probability(level)
        return self._tested(
            title,
            lambda series, model: self._run.contests[series].risk_test(model, share, test),
            self._run.models,
        )

    def _tested(
        self, title: tuple[str, str], test: Callable[..., Finding], models: list[Hashable]
    ) -> TestResult:
        keys = [(series, model) for series in self._run.series for model in models]
        rivals = self._run.has_rivals and len(models) > 1
        found: list[Any] = spread(
            lambda key: self._run.refusals.get(key) or attempt(self._verdict, test, key), keys
        )
        if all(isinstance(one, StvolError) for one in found):
            raise found[0]
        if not (self._run.is_panel or rivals):
            return as_result(*title, found[0])
        return as_result(*title, found, self._labels(keys, rivals))

    def _verdict(self, test: Callable[..., Finding], key: tuple[Hashable, Hashable]) -> Finding:
        if key[0] not in self._run.contests:
            raise DataError("the series has no forecasts")
        return test(*key)

    def _proxy_of(self, series: Hashable, proxy: Any) -> Any:
        proxy = as_pandas(proxy)
        if not self._run.is_panel or proxy is None or isinstance(proxy, str):
            return proxy
        if isinstance(proxy, pd.DataFrame | Mapping) and series in proxy:
            return proxy[series]
        if len(self._run.series) == 1 and not isinstance(proxy, Mapping):
            return proxy
        raise DataError(f"a panel's proxy needs a column for each series, and none is {series!r}")

    def _stacked(
        self, table: Callable[[Contest, Any], pd.DataFrame], proxy: Any, across: bool = False
    ) -> pd.DataFrame:
        def own(series: Hashable) -> pd.DataFrame:
            return table(self._run.contests[series], self._proxy_of(series, proxy))

        if not self._run.is_panel:
            return own(self._run.series[0])
        tables = spread(functools.partial(attempt, own), self._run.contests)
        kept = without_refusals(dict(zip(self._run.contests, tables, strict=True)))
        names = pd.Index(list(kept), name="series", tupleize_cols=False)
        if across:
            joined = side_by_side(list(kept.values()))
            return joined.set_axis(outermost(names, joined.columns), axis=1)
        joined = pd.concat(kept.values(), keys=range(len(kept)))
        return joined.set_axis(outermost(names, joined.index))
