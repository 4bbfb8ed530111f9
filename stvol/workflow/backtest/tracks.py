"""One forecaster on one series: its out-of-sample forecasts, day by day."""

import abc
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.data.series import Series
from stvol.errors import StvolError
from stvol.estimation.kernels import state_after
from stvol.forecasting import risk
from stvol.forecasting.losses import parkinson, smoothed
from stvol.forecasting.moments import median_variance, moments_ahead
from stvol.forecasting.origin import Origin
from stvol.models.densities import Normal
from stvol.models.observation import RANGES, observation_of
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Sample
from stvol.workflow.backtest.windows import Design, Windows

_USED_MEDIAN = (
    "the expected variance does not exist beyond one step, so the forecasts are median variances"
)


class Track(abc.ABC):
    """Arrays have an entry for each origin, and NaN where there is no forecast."""

    def __init__(self, series: Series, design: Design, is_range: bool) -> None:
        self.series, self.design, self.is_range = series, design, is_range
        self.mean, self.variance = np.full((2, len(design.origins(series))), np.nan)
        self.notes: list[str] = []
        self._tails: dict[float, np.ndarray] = {}

    @property
    def days(self) -> pd.Index:
        """The day that each forecast is for; of several days together, the last."""
        return self.series.index[-len(self.mean) :]

    @property
    def origins(self) -> pd.Index:
        return self.series.index[self.design.window - 1 : -self.design.request.horizon]

    @property
    def actual(self) -> np.ndarray:
        return self.on_target(self.series.y)

    def on_target(self, daily: np.ndarray) -> np.ndarray:
        """A value for each observation, taken or summed over the days that each forecast is for."""
        days = self.design.request.horizon if self.design.cumulative else 1
        return np.lib.stride_tricks.sliding_window_view(daily, days)[-len(self.mean) :].sum(1)

    def risk_figures(self, probability: float) -> np.ndarray:
        """The value-at-risk and the expected shortfall, as two rows."""
        if probability not in self._tails:
            self._tails[probability] = -self._lower_tail(probability)
        return self._tails[probability]

    @abc.abstractmethod
    def _lower_tail(self, probability: float) -> np.ndarray: ...


class Baseline(Track):
    """The exponentially weighted average, with a mean of zero and normal returns."""

    def __init__(self, series: Series, design: Design, is_range: bool) -> None:
        super().__init__(series, design, is_range)
        squares = parkinson(series.y) if is_range else pd.Series(series.y**2)
        horizon = design.request.horizon
        daily = smoothed(squares, design.decay).to_numpy()[design.window - 1 : -horizon]
        days = horizon if design.cumulative else 1
        self.variance = np.where(daily > 0, days * daily, np.nan)
        self.mean = days * RANGES.per_volatility * np.sqrt(daily) if is_range else 0 * self.variance

    def _lower_tail(self, probability: float) -> np.ndarray:
        return np.outer(risk.density_tail(Normal(), probability), np.sqrt(self.variance))


class _Stretch(NamedTuple):
    """The forecasts, numbered `origins`, made with the estimates of one window.

    `sample` is that window and the days that followed it, and `path` their filter.
    """

    window: int
    origins: slice
    sample: Sample
    path: Any

    @property
    def terms(self) -> slice:
        """The rows of `path` that are these forecasts' first steps."""
        return slice(int(self.sample.span), int(self.sample.n))


class Modelled(Track):
    """A model's forecasts. Between refits, and past a failed one, the last filter runs on."""

    def __init__(self, windows: Windows) -> None:
        super().__init__(windows.series, windows.design, windows.model.is_range)
        self.windows = windows
        for stretch in self._stretches():
            if self.design.request.horizon == 1:
                self._one_step(stretch)
            else:
                self._several_steps(stretch)
        self.notes = list(dict.fromkeys(self.notes))

    def _one_step(self, stretch: _Stretch) -> None:
        scale = stretch.path.scale[stretch.terms]
        mean = scale if self.is_range else stretch.path.mean[stretch.terms]
        usable = (scale > 0) & (scale < 1e150) & np.isfinite(mean)
        scale = np.where(usable, scale, np.nan) / observation_of(self.windows.model).per_volatility
        self.mean[stretch.origins] = np.where(usable, mean, np.nan)
        self.variance[stretch.origins] = scale**2

    def _several_steps(self, stretch: _Stretch) -> None:
        request, summed = self.design.request, self.design.cumulative
        for day, origin in self._origins(stretch):
            try:
                moments = moments_ahead(origin, request)
            except StvolError:
                if request.method == "exact":
                    raise
                continue
            mean = moments.cumulative_mean if summed else moments.mean
            variance = moments.cumulative_variance if summed else moments.variance
            if np.isinf(variance[-1]):
                medians = median_variance(origin, request)
                variance = medians.cumsum() if summed else medians
                self.notes.append(_USED_MEDIAN)
            elif moments.warnings:
                self.notes.append("some forecasts leave out paths on which the variance failed")
            self.mean[day], self.variance[day] = mean[-1], variance[-1]

    def _lower_tail(self, probability: float) -> np.ndarray:
        request, found = self.design.request, np.full((2, len(self.mean)), np.nan)
        kind, last = risk.CUMULATIVE if self.design.cumulative else risk.DAILY, request.horizon - 1
        for stretch in self._stretches():
            mean, scale = stretch.path.mean[stretch.terms], stretch.path.scale[stretch.terms]
            if request.horizon == 1 and not request.resamples:
                theta = self.windows.theta[stretch.window].tolist()
                z = risk.density_tail(self._recursion.layout.build(theta).dist, probability)
                found[:, stretch.origins] = mean + np.outer(z, scale)
                continue
            for (day, origin), *first in zip(self._origins(stretch), mean, scale, strict=True):
                tail = risk.tails(origin, request, tuple(first), [probability], [kind], last)
                found[:, day] = [part[0, kind, last] for part in tail[:2]]
        return np.where(np.isnan(self.variance), np.nan, found)

    @property
    def _recursion(self) -> Recursion:
        return self.design.options.recursion(self.windows.model)

    def _stretches(self) -> Iterator[_Stretch]:
        """Paths are filtered again whenever they are wanted, since keeping them would not fit."""
        windows, series, recursion = self.windows, self.series, self._recursion
        good = np.flatnonzero(windows.good).tolist()
        stops = [*windows.ends[good].tolist(), self.design.origins(series).stop]
        lanes, offset = self.design.lanes([series]), self.design.window

        def sample(k: int, stop: int) -> Sample:
            rows = slice(windows.starts[k], stop)
            x = {name: column[rows] for name, column in series.x.items()}
            first = rows.start + recursion.n_conditioning
            return Sample(series.y[rows], x, stop - first, windows.ends[k] - first, windows.v[k])

        for first in range(0, len(good), lanes):
            members = good[first : first + lanes]
            samples = [sample(k, stops[i]) for i, k in enumerate(members, start=first + 1)]
            paths = map_lanes(_kernel(recursion), samples, windows.theta[members], lanes=lanes)
            for i, (k, own, path) in enumerate(zip(members, samples, paths, strict=True), first):
                yield _Stretch(k, slice(stops[i] - offset, stops[i + 1] - offset), own, path)

    def _origins(self, stretch: _Stretch) -> Iterator[tuple[int, Origin]]:
        sample, path, recursion = stretch.sample, stretch.path, self._recursion
        rows = self.design.request.horizon if self.design.x_known_ahead else 1
        n = int(sample.n)
        with np.errstate(all="ignore"):
            z = (sample.y[-n:] - path.mean[:n]) / path.scale[:n]
        for day, seen in enumerate(range(int(sample.span), n), start=stretch.origins.start):
            check_cancelled()
            at = self.design.window + day
            origin = Origin(
                template=self.windows.model,
                theta=self.windows.theta[stretch.window],
                state=state_after(
                    recursion, sample, self.windows.theta[stretch.window], path, seen
                ),
                seen=seen,
                span=float(sample.span),
                x={name: column[at : at + rows] for name, column in self.series.x.items()},
                tomorrow=(path.mean[seen], path.scale[seen]),
                residuals=z[:seen],
                stream=day,
            )
            yield day, origin


class _Path(NamedTuple):
    mean: Any
    level: Any
    scale: Any


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Any) -> _Path:
        path = likelihood.path(recursion, list(theta), sample)
        return _Path(path.mean, path.level, path.scale)

    return Kernel(run)
