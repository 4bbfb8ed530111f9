"""The backtest of a model that is estimated on a whole panel, in windows of the panel's rows."""

import threading
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.data.alignment import between
from stvol.data.labels import row_label
from stvol.data.series import Series, attempt
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.panel_model import Search, pooled
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.rows import Row
from stvol.estimation.solving import Progress
from stvol.models.model import PanelModel
from stvol.runtime.parallel import spread, worker_count
from stvol.workflow.backtest.forecasts import ModelForecasts, Segment
from stvol.workflow.backtest.windows import Scheme, Windows

# The windows' fits are kept while they hold no more observations than this, or else made again.
_MOST_KEPT = 20_000_000
# Where they are not kept, the risk at these levels is worked out at once.
_USUAL_LEVELS = (0.01, 0.025, 0.05)


class _Stretch(NamedTuple):
    """One window's fit or error, and the last good fit carried up to the next window's end."""

    fit: Pool | StvolError
    carried: Pool | None


class PoolRun:
    """One panel model on every window. The series must be on one timeline."""

    def __init__(
        self,
        model: PanelModel,
        series: Mapping[Hashable, Series],
        scheme: Scheme,
        search: Search,
        workers: int | None,
    ) -> None:
        self.model, self.series, self.scheme, self.search = model, series, scheme, search
        self.rows, self.workers = next(iter(series.values())).rows, workers
        self.ends = np.array(scheme.pool_origins(self.rows)[:: scheme.refit_every])
        self.starts = 0 * self.ends if scheme.expanding else self.ends - scheme.window
        self.stops = np.append(self.ends[1:], len(self.rows))
        self.forecasts: dict[Hashable, PoolForecasts] = {}
        size = (self.stops - self.starts).sum() * len(series)
        self._kept: list[_Stretch] | None = [] if size <= _MOST_KEPT else None
        self._risk: dict[float, dict[Hashable, Any]] = {}
        self._lock = threading.Lock()

    def run(self, progress: Progress) -> dict[Hashable, "PoolForecasts | StvolError"]:
        """Each series' forecasts, or why it has none."""
        at_once = self._kept is None and self.scheme.request.horizon == 1
        levels = _USUAL_LEVELS if at_once and not self.model.is_range else ()
        self._risk = {level: {} for level in levels}
        reasons: dict[Hashable, StvolError] = {}
        for k, stretch in enumerate(self._stretches()):
            if self._kept is not None:
                self._kept.append(stretch)
            segments = self._segments(k, stretch.carried)
            spread(
                lambda item: self.forecasts[item[0]].forecast(item[1]),
                segments.items(),
                self.workers,
            )
            for level in levels:
                self._add_risk(self._risk[level], level, segments)
            reasons |= self._record(k, stretch.fit)
            progress(1)
        last = row_label(self.rows[self.ends[-1] - 1])

        def reason(name: Hashable) -> StvolError:
            if name not in reasons:
                return DataError("it has no value after any window that it was fitted on")
            opening = (
                f"it was fitted on no window before a day to forecast; on the last, to {last}: "
            )
            return type(reasons[name])(Message(opening, reasons[name]))

        return {name: self.forecasts.get(name) or reason(name) for name in self.series}

    def lower_tail(self, name: Hashable, probability: float) -> np.ndarray:
        """It is found for all series together, since the windows may have to be fitted again."""
        with self._lock:
            if probability not in self._risk:
                found: dict[Hashable, Any] = {}
                for k, stretch in enumerate(self._kept or self._stretches()):
                    self._add_risk(found, probability, self._segments(k, stretch.carried))
                self._risk[probability] = found
        if isinstance(own := self._risk[probability][name], StvolError):
            raise own
        return own

    def _stretches(self) -> Iterator[_Stretch]:
        def fitted(k: int) -> _Stretch:
            window = between(self.series, self.starts[k], self.ends[k])
            fit = attempt(
                pooled, self.model, window, self.search, self.workers if len(self.ends) == 1 else 1
            )
            good = isinstance(fit, Pool) and fit.estimate.shared.converged
            return _Stretch(fit, self._carried(fit, k, k) if good else None)

        count, last = worker_count(self.workers), None
        for first in range(0, len(self.ends), count):
            batch = range(first, min(first + count, len(self.ends)))
            for k, stretch in zip(batch, spread(fitted, batch, self.workers), strict=True):
                if stretch.carried is not None:
                    last = stretch.fit, k
                elif last is not None:
                    stretch = stretch._replace(carried=self._carried(*last, k))
                yield stretch

    def _carried(self, fit: Any, own: int, k: int) -> Pool:
        """The fit of the window `own`, over the rows until the window after `k` ends."""
        longer: Any = between(self.series, self.starts[own], self.stops[k])
        return fit.continued({name: longer[name] for name in fit.positions})

    def _segments(self, k: int, pool: Pool | None) -> dict[Hashable, Segment]:
        found = {}
        for name, fit in pool.members().rows.items() if pool else ():
            series = self.series[name]
            first, stop = (
                int(series.observed[:row].sum()) for row in (self.ends[k], self.stops[k])
            )
            count = min(stop, len(series.y) - self.scheme.request.horizon + 1) - first
            if count <= 0:
                continue
            if name not in self.forecasts:
                self.forecasts[name] = PoolForecasts(self, series, fit, first, k)
            at, seen = first - self.forecasts[name].first, fit.nobs - (stop - first)
            found[name] = Segment(
                fit.theta, slice(at, at + count), fit.data.sample, fit.path, seen, fit.record.pool
            )
        return found

    def _add_risk(
        self, found: dict, probability: float, segments: Mapping[Hashable, Segment]
    ) -> None:
        def add(name: Hashable) -> None:
            forecasts = self.forecasts[name]
            own = found.setdefault(name, np.full((2, len(forecasts.mean)), np.nan))
            if not isinstance(own, StvolError):
                found[name] = attempt(forecasts.add_tail, own, segments[name], probability) or own

        spread(add, segments, self.workers)

    def _record(self, k: int, fit: Pool | StvolError) -> dict[Hashable, StvolError]:
        """Note how the window went for each series that has forecasts, and give any failures."""
        members = dict(fit.members()) if isinstance(fit, Pool) else dict.fromkeys(self.series, fit)
        for name, forecasts in self.forecasts.items():
            forecasts.windows.keep(k - forecasts.windows.n_earlier, members[name])
        return {
            name: one if isinstance(one, StvolError) else ModelError(str(one.status))
            for name, one in members.items()
            if isinstance(one, StvolError) or not one.converged
        }


class PoolWindows(Windows):
    """Those of one series, from the first that gave it a forecast to the last before it ends."""

    def __init__(self, run: PoolRun, series: Series, fit: Row, n_earlier: int) -> None:
        last_row = np.flatnonzero(series.observed)[-1]
        own = slice(n_earlier, int(np.searchsorted(run.ends, last_row, side="right")))
        self.n_earlier, self._rows = n_earlier, (run.starts[own], run.ends[own])
        counts = np.append(0, series.observed.cumsum())
        super().__init__(fit.template, series, run.scheme, counts[np.array(self._rows)])

    def keep(self, k: int, found: Row | StvolError) -> None:
        if k < len(self.ends):
            super().keep(k, found)

    @property
    def days(self) -> tuple[pd.Index, pd.Index]:
        return self.series.rows[self._rows[0]], self.series.rows[self._rows[1] - 1]


class PoolForecasts(ModelForecasts):
    """One series' forecasts, which the run fills in window by window."""

    windows: PoolWindows

    def __init__(self, run: PoolRun, series: Series, fit: Row, first: int, window: int) -> None:
        super().__init__(PoolWindows(run, series, fit, window), first)
        self._run = run

    def _lower_tail(self, probability: float) -> np.ndarray:
        found = self._run.lower_tail(self.series.name, probability)
        return np.where(np.isnan(self.variance), np.nan, found)
