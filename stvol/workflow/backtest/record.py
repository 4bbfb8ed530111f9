"""All that a backtest produced, and how it is laid out in tables by series and by model."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol._warning import warn_caller, warn_of_series
from stvol.data.frames import as_pandas
from stvol.data.labels import row_label
from stvol.data.series import Series, attempt
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import DataError, DataWarning, StvolError
from stvol.estimation.panel import without_refusals
from stvol.forecasting import risk
from stvol.forecasting.paired import as_result, side_by_side
from stvol.runtime.parallel import spread
from stvol.workflow.backtest.evaluation import BASELINE, Evaluator
from stvol.workflow.backtest.forecasts import Forecasts, ModelForecasts
from stvol.workflow.backtest.proxies import doubt_about_proxy, scale_of_proxy
from stvol.workflow.backtest.windows import Scheme, Windows

# The name of a series and that of a model.
Key = tuple[Hashable, Hashable]


@dataclasses.dataclass(frozen=True)
class BacktestRecord:
    """What a backtest was asked, and what came of it. `Backtest` is its public view.

    Attributes:
        evaluators: the forecasts of each series that has any.
        refusals: why a model has none for a series.
        series, models: the names of all that were given.
        is_panel, several_models: whether those were given as a collection, even of only one.
    """

    evaluators: Mapping[Hashable, Evaluator]
    refusals: Mapping[Key, StvolError]
    scheme: Scheme
    series: list[Hashable]
    models: list[Hashable]
    is_panel: bool
    several_models: bool

    @functools.cached_property
    def forecasts(self) -> dict[Key, Forecasts]:
        return {
            (series, model): one
            for series, evaluator in self.evaluators.items()
            for model, one in evaluator.forecasts.items()
        }

    @functools.cached_property
    def of_models(self) -> dict[Key, ModelForecasts]:
        """The forecasts without the baseline's."""
        return {key: one for key, one in self.forecasts.items() if isinstance(one, ModelForecasts)}

    def probability(self, level: float) -> float:
        """The probability of a breach at this level, if there are enough paths for it."""
        share = risk.tail_probability(level)
        risk.check_paths(self.scheme.request, share)
        return share

    def notes(self) -> list[Message]:
        found = [(key, Message("no forecasts: ", why)) for key, why in self.refusals.items()]
        found += [(key, note) for key, one in self.of_models.items() for note in _notes(one)]
        return [
            Message(f"{model} on {series}: " if self.is_panel else f"{model}: ", note)
            for (series, model), note in found
        ]

    def by_day(self, figure: Callable[[Forecasts], Any], baseline: bool = False) -> Any:
        """A figure for each day: a Series, or a column for each series, model or pair of them."""
        models = [BASELINE] if baseline else self.models
        columns = {
            key: pd.Series(figure(one), one.days, name=key[0], copy=True)
            for key, one in self.forecasts.items()
            if key[1] in models
        }
        by_model = self.several_models and not baseline
        if not (self.is_panel or by_model):
            return next(iter(columns.values()))
        table = side_by_side(list(columns.values()))
        place = {key: k for k, key in enumerate(columns)}
        keys = [(series, model) for series in self.series for model in models]
        table = table.reindex(columns=[place.get(key, -1) for key in keys])
        return table.set_axis(self._labels(keys, by_model), axis=1)

    def by_window(self, table: Callable[[Windows], pd.DataFrame]) -> pd.DataFrame:
        """The tables of all series and models, one beneath the other, by each window's last day."""
        tables = []
        for one in self.of_models.values():
            ends = one.windows.days[1].to_flat_index().rename("end")
            tables.append(table(one.windows).set_axis(ends))
        if not (self.is_panel or self.several_models):
            return tables[0]
        labels = self._labels(list(self.of_models), self.several_models)
        if labels.nlevels == 2:
            return pd.concat(tables, keys=labels, names=labels.names)
        joined = pd.concat(tables, keys=range(len(tables)))
        return joined.set_axis(_with_first_level(labels, joined.index))

    def by_series(
        self, table: Callable[[Evaluator, Any], pd.DataFrame], proxy: Any, across: bool = False
    ) -> pd.DataFrame:
        """Each series' table, given its own proxy: one beneath the other, or `across` the page."""

        def own(series: Hashable) -> pd.DataFrame:
            return table(self.evaluators[series], self.proxy_of(series, proxy))

        self.warn_of_proxy(proxy)
        if not self.is_panel:
            return own(self.series[0])
        tables = spread(functools.partial(attempt, own), self.evaluators)
        kept = without_refusals(dict(zip(self.evaluators, tables, strict=True)))
        names = pd.Index(list(kept), name="series", tupleize_cols=False)
        if across:
            joined = side_by_side(list(kept.values()))
            return joined.set_axis(_with_first_level(names, joined.columns), axis=1)
        joined = pd.concat(kept.values(), keys=range(len(kept)))
        return joined.set_axis(_with_first_level(names, joined.index))

    def tested(
        self, title: tuple[str, str], test: Callable[..., Finding], models: list[Hashable]
    ) -> TestResult:
        """`test(series, model)` for each series and each of these models, as one result."""

        def finding(key: Key) -> Finding | StvolError:
            if key[0] in self.evaluators and key not in self.refusals:
                return attempt(test, *key)
            return self.refusals.get(key, DataError("the series has no forecasts"))

        keys = [(series, model) for series in self.series for model in models]
        by_model = self.several_models and len(models) > 1
        found: list[Any] = spread(finding, keys)
        if all(isinstance(one, StvolError) for one in found):
            raise found[0]
        if not (self.is_panel or by_model):
            return as_result(*title, found[0])
        return as_result(*title, found, self._labels(keys, by_model))

    def proxy_of(self, series: Hashable, proxy: Any) -> Any:
        """One series' share of the argument `proxy`."""
        proxy = as_pandas(proxy)
        if not self.is_panel or proxy is None or isinstance(proxy, str):
            return proxy
        if isinstance(proxy, pd.DataFrame | Mapping) and series in proxy:
            return proxy[series]
        if len(self.series) == 1 and not isinstance(proxy, Mapping):
            return proxy
        raise DataError(f"a panel's proxy needs a column for each series, and none is {series!r}")

    def warn_of_proxy(self, proxy: Any) -> None:
        """That the proxy may misrank the models, if it is not of the returns' own variance."""
        doubts = self._of_proxies(doubt_about_proxy, proxy) if proxy is not None else {}
        if self.is_panel:
            warn_of_series("have a doubtful proxy", doubts, DataWarning)
        elif doubt := doubts.get(self.series[0]):
            warn_caller(doubt, DataWarning)

    def scaled_proxies(self, proxy: Any) -> dict[Hashable, tuple[float, pd.Series]]:
        """Each series' proxy at the level of its squared returns, after the factor for that."""

        def scaled(returns: Series, daily: pd.Series, _: Any) -> tuple[float, pd.Series]:
            factor = scale_of_proxy(returns, daily)[0]
            return factor, factor * daily

        return self._of_proxies(scaled, proxy)

    def _of_proxies(self, function: Callable[..., Any], proxy: Any) -> dict[Hashable, Any]:
        """`function(returns, daily proxy, argument)` of each series with returns and a proxy."""
        found = {}
        for name, evaluator in self.evaluators.items():
            # A proxy that cannot be used is reported where its losses are asked for.
            with contextlib.suppress(StvolError):
                data, own = evaluator.forecasts[BASELINE], self.proxy_of(name, proxy)
                daily = evaluator.daily_proxy(own)
                if not data.is_range and daily.index.is_unique and daily.min() >= 0:
                    found[name] = function(data.series, daily, own)
        return found

    def _labels(self, keys: list[Key], by_model: bool) -> pd.Index:
        """Series, models or both, whichever there are several of."""
        series, models = (pd.Index(part, tupleize_cols=False) for part in zip(*keys, strict=True))
        if self.is_panel and by_model:
            return pd.MultiIndex.from_arrays([series, models], names=["series", "model"])
        return models.rename("model") if by_model else series.rename("series")


def _with_first_level(labels: pd.Index, numbered: pd.MultiIndex) -> pd.MultiIndex:
    """The index with `labels` in place of the numbers of its first level.

    They cannot be given to `concat` as its keys, since it would take a tuple for several levels.
    """
    levels, names = [labels, *numbered.levels[1:]], [labels.name, *numbered.names[1:]]
    return pd.MultiIndex(levels, numbered.codes, names=names)


def _notes(one: ModelForecasts) -> Iterator[Message]:
    windows = one.windows
    if len(failed := np.flatnonzero(~windows.converged)):
        yield Message(
            f"{len(failed)} of {len(windows.ends)} window(s) failed and carry the last good "
            f"estimates, if there are any; the first ends on "
            f"{row_label(windows.days[1][failed[0]])}: ",
            windows.status[failed[0]],
        )
    if (missing := np.isnan(one.variance)).any():
        yield Message(
            f"{missing.sum()} day(s) have no forecast, from {row_label(one.days[missing][0])}: "
            "no window had been fitted yet, or the variance turned negative or overflowed"
        )
    yield from map(Message, dict.fromkeys(one.notes))
