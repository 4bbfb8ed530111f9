"""The out-of-sample forecasts of one series, by one model or by the baseline."""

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
from stvol.workflow.backtest.windows import Scheme, Windows

_USED_MEDIAN = (
    "the expected variance does not exist beyond one step, so the forecasts are median variances"
)


class Forecasts(abc.ABC):
    """Arrays have an entry for each origin, and NaN where there is no forecast."""

    def __init__(self, series: Series, scheme: Scheme, is_range: bool) -> None:
        self.series, self.scheme, self.is_range = series, scheme, is_range
        self.mean, self.variance = np.full((2, len(scheme.origins(series))), np.nan)
        self.notes: list[str] = []
        self.n_failed_windows = 0
        self._tails: dict[float, np.ndarray] = {}

    @property
    def days(self) -> pd.Index:
        """The day that each forecast is for. For a sum over several days, it is the last."""
        return self.series.index[-len(self.mean) :]

    @property
    def origins(self) -> pd.Index:
        return self.series.index[self.scheme.window - 1 : -self.scheme.request.horizon]

    @property
    def actual(self) -> np.ndarray:
        return self.on_target(self.series.y)

    def on_target(self, daily: np.ndarray) -> np.ndarray:
        """A value for each observation, taken or summed over the days that each forecast is for."""
        days = self.scheme.request.horizon if self.scheme.cumulative else 1
        return np.lib.stride_tricks.sliding_window_view(daily, days)[-len(self.mean) :].sum(1)

    def risk_figures(self, probability: float) -> np.ndarray:
        """The value-at-risk and the expected shortfall, as two rows."""
        if probability not in self._tails:
            self._tails[probability] = -self._lower_tail(probability)
        return self._tails[probability]

    @abc.abstractmethod
    def _lower_tail(self, probability: float) -> np.ndarray:
        """The quantile of the return and the mean below it, as two rows."""


class BaselineForecasts(Forecasts):
    """The exponentially weighted average, with a mean of zero and normal returns."""

    def __init__(self, series: Series, scheme: Scheme, is_range: bool) -> None:
        super().__init__(series, scheme, is_range)
        squares = parkinson(series.y) if is_range else pd.Series(series.y**2)
        horizon = scheme.request.horizon
        daily = smoothed(squares, scheme.decay).to_numpy()[scheme.window - 1 : -horizon]
        days = horizon if scheme.cumulative else 1
        self.variance = np.where(daily > 0, days * daily, np.nan)
        self.mean = days * RANGES.per_volatility * np.sqrt(daily) if is_range else 0 * self.variance

    def _lower_tail(self, probability: float) -> np.ndarray:
        return np.outer(risk.density_tail(Normal(), probability), np.sqrt(self.variance))


class _Segment(NamedTuple):
    """The days from one converged window to the next, which share that window's estimates.

    Attributes:
        theta: the estimates.
        origins: the positions of these days' forecasts among all of the series.
        sample: the window and the days that followed it.
        path: the filtered mean, level and scale on that sample.
    """

    theta: np.ndarray
    origins: slice
    sample: Sample
    path: Any

    @property
    def terms(self) -> slice:
        """The rows of `path` that are these forecasts' first steps."""
        return slice(int(self.sample.span), int(self.sample.n))


class ModelForecasts(Forecasts):
    """A model's forecasts. Between refits, and past a failed one, the last filter runs on."""

    def __init__(self, windows: Windows) -> None:
        super().__init__(windows.series, windows.scheme, windows.model.is_range)
        self.windows, self.n_failed_windows = windows, int((~windows.converged).sum())
        for segment in self._segments():
            if self.scheme.request.horizon == 1:
                self._one_step(segment)
            else:
                self._several_steps(segment)
        self.notes = list(dict.fromkeys(self.notes))

    def _one_step(self, segment: _Segment) -> None:
        scale = segment.path.scale[segment.terms]
        mean = scale if self.is_range else segment.path.mean[segment.terms]
        usable = (scale > 0) & (scale < 1e150) & np.isfinite(mean)
        scale = np.where(usable, scale, np.nan) / observation_of(self.windows.model).per_volatility
        self.mean[segment.origins] = np.where(usable, mean, np.nan)
        self.variance[segment.origins] = scale**2

    def _several_steps(self, segment: _Segment) -> None:
        request, summed = self.scheme.request, self.scheme.cumulative
        for day, origin in self._origins(segment):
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
        request, found = self.scheme.request, np.full((2, len(self.mean)), np.nan)
        kind, last = risk.CUMULATIVE if self.scheme.cumulative else risk.DAILY, request.horizon - 1
        for segment in self._segments():
            mean, scale = segment.path.mean[segment.terms], segment.path.scale[segment.terms]
            if request.horizon == 1 and not request.resamples:
                dist = self._recursion.layout.build(segment.theta.tolist()).dist
                z = risk.density_tail(dist, probability)
                found[:, segment.origins] = mean + np.outer(z, scale)
                continue
            for (day, origin), *first in zip(self._origins(segment), mean, scale, strict=True):
                tail = risk.tails(origin, request, tuple(first), [probability], [kind], last)
                found[:, day] = [part[0, kind, last] for part in tail[:2]]
        return np.where(np.isnan(self.variance), np.nan, found)

    @property
    def _recursion(self) -> Recursion:
        return self.scheme.options.recursion(self.windows.model)

    def _segments(self) -> Iterator[_Segment]:
        """Filtered again on each call, since every window's path would not fit in memory."""
        windows, series, recursion = self.windows, self.series, self._recursion
        converged = np.flatnonzero(windows.converged).tolist()
        stops = [*windows.ends[converged].tolist(), self.scheme.origins(series).stop]
        lanes, offset = self.scheme.lanes([series]), self.scheme.window

        def sample(k: int, stop: int) -> Sample:
            rows = slice(windows.starts[k], stop)
            x = {name: column[rows] for name, column in series.x.items()}
            first = rows.start + recursion.n_conditioning
            return Sample(series.y[rows], x, stop - first, windows.ends[k] - first, windows.v[k])

        for first in range(0, len(converged), lanes):
            members = converged[first : first + lanes]
            samples = [sample(k, stops[i]) for i, k in enumerate(members, start=first + 1)]
            paths = map_lanes(_kernel(recursion), samples, windows.theta[members], lanes=lanes)
            for i, (k, own, path) in enumerate(zip(members, samples, paths, strict=True), first):
                origins = slice(stops[i] - offset, stops[i + 1] - offset)
                yield _Segment(windows.theta[k], origins, own, path)

    def _origins(self, segment: _Segment) -> Iterator[tuple[int, Origin]]:
        """The position of each of the segment's forecasts, and what was known when it was made."""
        sample, path, recursion = segment.sample, segment.path, self._recursion
        rows = self.scheme.request.horizon if self.scheme.x_known_ahead else 1
        n = int(sample.n)
        with np.errstate(all="ignore"):
            z = (sample.y[-n:] - path.mean[:n]) / path.scale[:n]
        for day, seen in enumerate(range(int(sample.span), n), start=segment.origins.start):
            check_cancelled()
            at = self.scheme.window + day
            origin = Origin(
                template=self.windows.model,
                theta=segment.theta,
                state=state_after(recursion, sample, segment.theta, path, seen),
                seen=seen,
                span=float(sample.span),
                x={name: column[at : at + rows] for name, column in self.series.x.items()},
                tomorrow=(path.mean[seen], path.scale[seen]),
                residuals=z[:seen],
                stream=day,
            )
            yield day, origin


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Any) -> Any:
        # The log density is left out of the result, so that the compiler drops its computation.
        return likelihood.path(recursion, list(theta), sample)._replace(loglik=None)

    return Kernel(run)
