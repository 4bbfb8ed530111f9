"""The out-of-sample forecasts of one series, by one model or by the baseline."""

import abc
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.data.periods import daily_names
from stvol.data.series import Series
from stvol.errors import StvolError
from stvol.estimation.kernels import state_after
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.preparation import holds_levels
from stvol.estimation.quantile_residuals import quantile_residuals
from stvol.forecasting import many_origins, risk
from stvol.forecasting.lagged_columns import with_known_columns
from stvol.forecasting.losses import parkinson, smoothed
from stvol.forecasting.mixture import Tabulated
from stvol.forecasting.moments import median_variance, moments_ahead
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.pareto import ParetoTails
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
    """Arrays have an entry for each origin, and NaN where there is no forecast.

    The first origin has seen `first` observations.
    """

    # Whether the data are a level, such as a realised variance, whose forecast is `mean`.
    is_level = False

    def __init__(self, series: Series, scheme: Scheme, is_range: bool, first: int) -> None:
        self.series, self.scheme, self.is_range, self.first = series, scheme, is_range, first
        count = len(series.y) - scheme.request.horizon + 1 - first
        self.mean, self.variance = np.full((2, count), np.nan)
        self.notes: list[str] = []
        self._tails: dict[float, np.ndarray] = {}

    @property
    def n_failed_windows(self) -> int:
        return 0

    @property
    def days(self) -> pd.Index:
        """The day that each forecast is for. For a sum over several days, it is the last."""
        return self.series.index[-len(self.mean) :]

    @property
    def origins(self) -> pd.Index:
        return self.series.index[self.first - 1 : -self.scheme.request.horizon]

    @property
    def actual(self) -> np.ndarray:
        return self.on_target(self.series.y)

    def on_target(self, daily: np.ndarray) -> np.ndarray:
        """A value for each observation, taken or summed over the days that each forecast is for."""
        days = self.scheme.request.horizon if self.scheme.cumulative else 1
        return np.lib.stride_tricks.sliding_window_view(daily, days)[-len(self.mean) :].sum(1)

    def risk_figures(self, probability: float) -> np.ndarray:
        """The value-at-risk and the expected shortfall, as two rows."""
        risk.refuse_levels(self.is_level)
        if probability not in self._tails:
            self._tails[probability] = -self._lower_tail(probability)
        return self._tails[probability]

    @abc.abstractmethod
    def _lower_tail(self, probability: float) -> np.ndarray:
        """The quantile of the return and the mean below it, as two rows."""


class BaselineForecasts(Forecasts):
    """The exponentially weighted average, with a mean of zero and normal returns."""

    def __init__(self, series: Series, scheme: Scheme, is_range: bool, first: int) -> None:
        super().__init__(series, scheme, is_range, first)
        squares = parkinson(series.y) if is_range else pd.Series(series.y**2)
        horizon = scheme.request.horizon
        daily = smoothed(squares, scheme.decay).to_numpy()[first - 1 : -horizon]
        days = horizon if scheme.cumulative else 1
        self.variance = np.where(daily > 0, days * daily, np.nan)
        self.mean = days * RANGES.per_volatility * np.sqrt(daily) if is_range else 0 * self.variance

    def _lower_tail(self, probability: float) -> np.ndarray:
        return np.outer(risk.density_tail(Normal(), probability), np.sqrt(self.variance))


class LevelBaseline(BaselineForecasts):
    """The exponentially weighted average of a level itself. It forecasts no variance."""

    is_level = True

    def __init__(self, series: Series, scheme: Scheme, first: int) -> None:
        super().__init__(series, scheme, False, first)
        horizon = scheme.request.horizon
        daily = smoothed(pd.Series(series.y), scheme.decay).to_numpy()[first - 1 : -horizon]
        self.mean = daily * (horizon if scheme.cumulative else 1)
        self.variance = np.full(len(daily), np.nan)


class Segment(NamedTuple):
    """The days from one converged window to the next, which share that window's estimates.

    Attributes:
        theta: the estimates.
        origins: the positions of these days' forecasts among all of the series.
        sample: the window and the days that followed it.
        path: the filtered mean, level and scale on that sample.
        seen: how many terms of the sample come before the first of these days.
        pool: that of a panel model.
    """

    theta: np.ndarray
    origins: slice
    sample: Sample
    path: Any
    seen: int
    pool: Pool | None = None

    @property
    def terms(self) -> slice:
        """The rows of `path` that are these forecasts' first steps."""
        return slice(self.seen, self.seen + self.origins.stop - self.origins.start)


class ModelForecasts(Forecasts):
    """A model's forecasts. Between refits, and past a failed one, the last filter runs on."""

    def __init__(self, windows: Windows, first: int) -> None:
        super().__init__(windows.series, windows.scheme, windows.model.is_range, first)
        self.windows, self.is_level = windows, holds_levels(windows.model, windows.series.y)

    @property
    def n_failed_windows(self) -> int:
        return int((~self.windows.converged).sum())

    def forecast(self, segment: Segment) -> None:
        """Fill in the means and the variances of these days."""
        if self.scheme.request.horizon == 1:
            self._one_step(segment)
        elif (paths := self._on_shared_draws(segment, None)) is not None:
            steps = slice(None if self.scheme.cumulative else -1, None)
            variances = np.array([variance[steps] for variance, _ in paths])
            self.mean[segment.origins] = segment.path.mean[segment.terms] * variances.shape[1]
            self.variance[segment.origins] = variances.sum(1)
        else:
            self._several_steps(segment)

    def add_tail(self, found: np.ndarray, segment: Segment, probability: float) -> None:
        """Fill in these days' quantiles, and the means below them."""
        request, origins = self._request(segment), self._origins(segment)
        mean, scale = segment.path.mean[segment.terms], segment.path.scale[segment.terms]
        kind, last = risk.CUMULATIVE if self.scheme.cumulative else risk.DAILY, request.horizon - 1
        origin = next(origins)[1] if segment.pool and segment.pool.has_factor else None
        if request.horizon == 1 and not request.resamples:
            dist = self._recursion.layout.build(segment.theta.tolist()).dist
            tail = risk.density_tail(dist, probability)
            if regimes := risk.regimes_on(segment.path.regimes, segment.terms):
                shocks = risk.mixture_tail(
                    Tabulated.of_density(dist, True), tail, regimes, probability
                )
            else:
                shocks = np.outer(tail, scale)
            found[:, segment.origins] = mean + shocks
            return
        if origin and request.horizon == 1:  # All of these days have one set of residuals.
            z = np.ravel(risk.tails(origin, request, (0.0, 1.0), [probability], [kind]))[[0, 2]]
            found[:, segment.origins] = mean + np.outer(z, scale)
            return
        if origin and self.scheme.cumulative:
            law = ParetoTails(origin.residuals) if request.method == "gpd" else None
            if (paths := self._on_shared_draws(segment, law)) is not None:
                tails = [risk.ordered_tail(np.sort(total), probability)[:2] for _, total in paths]
                found[:, segment.origins] = np.transpose(tails)
                return
        for (day, own), *first in zip(self._origins(segment), mean, scale, strict=True):
            ahead = risk.tails(own, request, tuple(first), [probability], [kind], last)
            found[:, day] = [part[0, kind, last] for part in ahead[:2]]

    def segments(self) -> Iterator[Segment]:
        """Filtered again on each call, since every window's path would not fit in memory."""
        windows, series, recursion = self.windows, self.series, self._recursion
        converged = np.flatnonzero(windows.converged).tolist()
        stops = [*windows.ends[converged].tolist(), self.scheme.origins(series).stop]
        lanes, offset = self.scheme.lanes([series]), self.first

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
                yield Segment(windows.theta[k], origins, own, path, int(own.span))

    def _one_step(self, segment: Segment) -> None:
        scale = segment.path.scale[segment.terms]
        mean = scale if self.is_range else segment.path.mean[segment.terms]
        usable = (scale > 0) & (scale < 1e150) & np.isfinite(mean)
        scale = np.where(usable, scale, np.nan) / observation_of(self.windows.model).per_volatility
        self.mean[segment.origins] = np.where(usable, mean, np.nan)
        self.variance[segment.origins] = scale**2

    def _several_steps(self, segment: Segment) -> None:
        request, summed = self._request(segment), self.scheme.cumulative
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

    def _on_shared_draws(self, segment: Segment, law: Any) -> Iterator[Any] | None:
        """The paths of all these days' forecasts, if they can be simulated together."""
        if segment.pool is None or not segment.pool.resamples:
            return None
        request, (_, origin) = self._request(segment), next(self._origins(segment))
        if not many_origins.share_draws(origin, request):
            return None
        seen = range(segment.terms.start, segment.terms.stop)
        return many_origins.simulated(origin, request, segment.sample, seen, law)

    def _lower_tail(self, probability: float) -> np.ndarray:
        found = np.full((2, len(self.mean)), np.nan)
        for segment in self.segments():
            self.add_tail(found, segment, probability)
        return np.where(np.isnan(self.variance), np.nan, found)

    @property
    def _recursion(self) -> Recursion:
        return self.scheme.options.recursion(self.windows.model)

    def _request(self, segment: Segment) -> Request:
        request, pool = self.scheme.request, segment.pool
        return request.resampling(pool.model.name) if pool and pool.resamples else request

    def _origins(self, segment: Segment) -> Iterator[tuple[int, Origin]]:
        """The position of each of the segment's forecasts, and what was known when it was made."""
        sample, path, pool = segment.sample, segment.path, segment.pool
        recursion = pool.record.problem.recursion if pool else self._recursion
        scenarios = pool.scenarios(self.series.name) if pool else None
        # A slow column's later periods are never known ahead.
        known = daily_names(self.windows.model.columns) if self.scheme.x_known_ahead else ()
        rows = {name: self.scheme.request.horizon if name in known else 1 for name in self.series.x}
        n, days = int(sample.n), range(segment.origins.start, segment.origins.stop)
        with np.errstate(all="ignore"):
            z = (sample.y[-n:] - path.mean[:n]) / path.scale[:n]
        if path.regimes and self._request(segment).resamples:
            dist = recursion.layout.build(segment.theta.tolist()).dist
            z = quantile_residuals(dist, sample.y[-n:] - path.mean[:n], path.regimes)
        for seen, day in enumerate(days, start=segment.seen):
            check_cancelled()
            at = self.first + day
            of_pool = {name: column[seen - n :][:1] for name, column in sample.x.items()}
            origin = Origin(
                template=self.windows.model,
                theta=segment.theta,
                state=state_after(recursion, sample, segment.theta, path, seen),
                seen=seen,
                span=float(sample.span),
                x=of_pool
                | {name: column[at : at + rows[name]] for name, column in self.series.x.items()},
                tomorrow=(path.mean[seen], path.scale[seen]),
                residuals=z[:seen] if scenarios is None else scenarios.days.z,
                stream=day if scenarios is None else 0,
                scenarios=scenarios,
                measure_errors=path.measure and path.measure.errors_to_resample(seen),
                regimes=risk.regimes_on(path.regimes, seen),
            )
            end = len(sample.y) - n + seen
            past = {name: column[:end] for name, column in sample.x.items()}
            yield day, with_known_columns(origin, sample.y[:end], past)


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Any) -> Any:
        # The log density is left out of the result, so that the compiler drops its computation.
        return likelihood.path(recursion, list(theta), sample)._replace(loglik=None)

    return Kernel(run)
