"""A backtest's forecasts and estimates, as tables."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.data.labels import row_label
from stvol.data.series import attempt
from stvol.errors import StvolError
from stvol.estimation.panel import without_refusals
from stvol.estimation.result import require_ranges
from stvol.forecasting import risk
from stvol.forecasting.paired import side_by_side
from stvol.models.layout import layout_of
from stvol.runtime.parallel import spread
from stvol.workflow.backtest.judging import BASELINE, Contest
from stvol.workflow.backtest.tracks import Modelled, Track
from stvol.workflow.backtest.windows import Design

Key = tuple[Hashable, Hashable]


class Run(NamedTuple):
    """What a backtest was asked, and what came of it.

    Attributes:
        contests: the forecasts of each series that has any.
        refusals: why a model has none for a series.
        series, models: the names of all that were given.
        is_panel, has_rivals: whether those were given as several, even if there is only one.
    """

    contests: Mapping[Hashable, Contest]
    refusals: Mapping[Key, StvolError]
    design: Design
    series: list[Hashable]
    models: list[Hashable]
    is_panel: bool
    has_rivals: bool

    def tracks(self) -> Iterator[tuple[Key, Track]]:
        for series, contest in self.contests.items():
            yield from (((series, model), track) for model, track in contest.tracks.items())

    def modelled(self) -> Iterator[tuple[Key, Modelled]]:
        return ((key, track) for key, track in self.tracks() if isinstance(track, Modelled))

    def probability(self, level: float) -> float:
        """That of a breach, checked."""
        share = risk.tail_probability(level)
        risk.check_paths(self.design.request, share)
        return share

    def notes(self) -> list[Message]:
        found = [(key, Message("no forecasts: ", why)) for key, why in self.refusals.items()]
        found += [(key, note) for key, track in self.modelled() for note in _notes(track)]
        return [
            Message(f"{model} on {series}: " if self.is_panel else f"{model}: ", note)
            for (series, model), note in found
        ]


class Tables:
    """What a backtest forecast and estimated. `Backtest` adds the judging."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def mean(self) -> Any:
        """The expected return; for a range model, the expected range."""
        return self._by_day(lambda track: track.mean)

    @property
    def variance(self) -> Any:
        """The variance that was forecast for each day, as `Forecast.variance` defines it."""
        return self._by_day(lambda track: track.variance)

    @property
    def volatility(self) -> Any:
        return self.variance**0.5

    @property
    def expected_range(self) -> Any:
        for (_, model), track in self._run.modelled():
            require_ranges(track.is_range, model)
        return self.mean

    @property
    def actual(self) -> Any:
        """The data that followed: a Series, or for a panel a column for each series."""
        return self._by_day(lambda track: track.actual, baseline=True)

    @property
    def origin(self) -> Any:
        """For each day, the last observation that its forecast had seen. Shaped like `actual`."""
        return self._by_day(lambda track: track.origins, baseline=True)

    @property
    def baseline(self) -> Any:
        """The exponentially weighted average's forecasts of the variance. Shaped like `actual`."""
        return self._by_day(lambda track: track.variance, baseline=True)

    def value_at_risk(self, level: float = 0.01) -> Any:
        """The loss that was to be exceeded with probability `level`. A loss is positive."""
        return self._risk(level, 0)

    def expected_shortfall(self, level: float = 0.01) -> Any:
        """The expected loss beyond `value_at_risk`."""
        return self._risk(level, 1)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates in force after each window, by that window's last day.

        A window that failed shows the last good estimates, which it carried.
        """

        def estimates(track: Modelled) -> pd.DataFrame:
            windows = track.windows
            theta = np.where(windows.good[:, None], windows.theta, np.nan)
            return pd.DataFrame(theta, columns=list(layout_of(windows.model).names)).ffill()

        return self._by_window(estimates)

    @property
    def refits(self) -> pd.DataFrame:
        """Each window's first day, length, log-likelihood and status, by its last day."""

        def facts(track: Modelled) -> pd.DataFrame:
            windows = track.windows
            columns = {
                "start": track.series.index[windows.starts],
                "nobs": windows.ends - windows.starts - windows.model.mean.lags[0],
                "loglik": windows.loglik,
                "converged": windows.good,
                "status": [*map(str, windows.status)],
            }
            return pd.DataFrame(columns)

        return self._by_window(facts)

    @property
    def failures(self) -> dict[Key, str]:
        """Why a series has no forecasts at all from a model, by (series, model)."""
        return {key: str(why) for key, why in self._run.refusals.items()}

    @property
    def notes(self) -> list[str]:
        """Failed windows, missing forecasts and other caveats, in plain words."""
        return [*map(str, self._run.notes())]

    def table(self, level: float | None = None) -> pd.DataFrame:
        """A row for each forecast, the baseline's too. `level` adds the risk figures."""
        share = None if level is None else self._run.probability(level)

        def rows(item: tuple[Key, Track]) -> pd.DataFrame:
            (series, model), track = item
            columns = {"series": [series] * len(track.mean), "model": [model] * len(track.mean)}
            figures = {"actual": track.actual, "mean": track.mean, "variance": track.variance}
            if share is not None and not track.is_range:
                figures["value_at_risk"], figures["expected_shortfall"] = track.risk_figures(share)
            return pd.DataFrame(columns | {"origin": track.origins, "target": track.days} | figures)

        table = pd.concat(spread(rows, self._run.tracks()), ignore_index=True)
        return table if self._run.is_panel else table.drop(columns="series")

    def _risk(self, level: float, row: int) -> Any:
        share = self._run.probability(level)
        if all(track.is_range for _, track in self._run.modelled()):
            risk.require_returns(True, str(self._run.models[0]))
        wanted = {key: track for key, track in self._run.modelled() if not track.is_range}
        found = spread(lambda track: attempt(track.risk_figures, share), wanted.values())
        kept = without_refusals(dict(zip(wanted, found, strict=True)))
        known = {id(wanted[key]): losses[row] for key, losses in kept.items()}
        return self._by_day(lambda track: known.get(id(track), np.nan))

    def _by_day(self, figure: Callable[[Track], Any], baseline: bool = False) -> Any:
        models = [BASELINE] if baseline else self._run.models
        columns = {
            key: pd.Series(figure(track), track.days, name=key[0], copy=True)
            for key, track in self._run.tracks()
            if key[1] in models
        }
        rivals = self._run.has_rivals and not baseline
        if not (self._run.is_panel or rivals):
            return next(iter(columns.values()))
        table = side_by_side(list(columns.values()))
        place = {key: k for k, key in enumerate(columns)}
        keys = [(series, model) for series in self._run.series for model in models]
        table = table.reindex(columns=[place.get(key, -1) for key in keys])
        return table.set_axis(self._labels(keys, rivals), axis=1)

    def _labels(self, keys: list[Key], rivals: bool) -> pd.Index:
        """Series, models or both, whichever there are several of."""
        series, models = (pd.Index(part, tupleize_cols=False) for part in zip(*keys, strict=True))
        if self._run.is_panel and rivals:
            return pd.MultiIndex.from_arrays([series, models], names=["series", "model"])
        return models.rename("model") if rivals else series.rename("series")

    def _by_window(self, frame: Callable[[Modelled], pd.DataFrame]) -> pd.DataFrame:
        frames = {
            key: frame(track).set_axis(_window_ends(track)) for key, track in self._run.modelled()
        }
        if not (self._run.is_panel or self._run.has_rivals):
            return next(iter(frames.values()))
        labels = self._labels(list(frames), self._run.has_rivals)
        if labels.nlevels == 2:
            return pd.concat(frames.values(), keys=labels, names=labels.names)
        table = pd.concat(frames.values(), keys=range(len(frames)))
        return table.set_axis(outermost(labels, table.index))


def run_of(backtest: Tables) -> Run:
    return backtest._run


def outermost(labels: pd.Index, numbered: pd.MultiIndex) -> pd.MultiIndex:
    """`labels` in place of the first level's numbers. As keys, `concat` would take tuples apart."""
    levels, names = [labels, *numbered.levels[1:]], [labels.name, *numbered.names[1:]]
    return pd.MultiIndex(levels, numbered.codes, names=names)


def _window_ends(track: Modelled) -> pd.Index:
    return track.series.index[track.windows.ends - 1].to_flat_index().rename("end")


def _notes(track: Modelled) -> Iterator[Message]:
    windows = track.windows
    if len(failed := np.flatnonzero(~windows.good)):
        yield Message(
            f"{len(failed)} of {len(windows.ends)} window(s) failed and carry the last good "
            f"estimates, if there are any; the first ends on "
            f"{track.series.label(windows.ends[failed[0]] - 1)}: ",
            windows.status[failed[0]],
        )
    if (missing := np.isnan(track.variance)).any():
        yield Message(
            f"{missing.sum()} day(s) have no forecast, from {row_label(track.days[missing][0])}: "
            "no window had been fitted yet, or the variance turned negative or overflowed"
        )
    yield from map(Message, track.notes)
