"""Where simulated paths begin, so that they are near the model's stationary law.

A few pilot paths, the same for every seed, show how long the model takes to forget its start.
If the usual burn-in is enough, paths begin at the long-run level. If not, each first runs through
as many days of its own as are needed. Nothing here knows any model.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import simulation
from stvol.core.recursion import Recursion
from stvol.core.simulation import Draws, Drivers, Paths, in_lanes
from stvol.core.steady import LOG_SCALES, Crossing, Steady
from stvol.core.step import State
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import CPU_LANES
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.settings import own_settings

USUAL_BURN = 500
_LONGEST = USUAL_BURN * 2**7
# A start counts as forgotten once two things are below this: the share of a shock's effect that is
# left, and the distance between paths from different starts. Distances are in the logarithm of the
# scale, and for the mean in standard deviations of the data.
_FORGOTTEN = 0.05
# Paths begin at the long-run level if the burn-in brings them this close to stationary ones.
_NEAR = 0.1
# Lagged observations begin at zero if the burn-in brings such paths this close to those that
# begin at the long-run mean.
_SAME = 0.01
# The size of the shock whose effect is followed, in standard deviations.
_SHOCK = 3.0
_OVERFLOW = 1e100


class Start(NamedTuple):
    """How paths begin.

    Attributes:
        state: that of one series.
        days: how many days each path runs from there before its burn-in.
        mean_is_unstable: the mean has no stationary law, so those days move the volatility alone.
        note: what to tell the user, if anything.
    """

    state: State
    days: int = 0
    mean_is_unstable: bool = False
    note: str = ""


class WarmUp(NamedTuple):
    """A model on the days before its first row: time stands at 0, and each column at its mean.

    `draw` gives the draws of so many days. `rows` is a length that the kernel is compiled for.
    """

    recursion: Recursion
    theta: np.ndarray
    x_means: Mapping[str, float]
    draw: Callable[[np.random.Generator, int], Draws]
    rows: int

    def plan(self, burn: int) -> Start:
        """The start that suits a burn-in of this length."""
        with own_settings():
            found = _equilibrium_kernel(self.recursion)(self.theta[0], self.x_means)
        resting, typical, scale, mean = jax.tree.map(np.asarray, found)
        zero_lags = resting._replace(data=tuple(map(np.zeros_like, resting.data)))
        rng = np.random.default_rng(0)
        with np.errstate(all="ignore"):
            memory = self._memory(in_lanes(typical, CPU_LANES), rng)
            if memory is None:
                return Start(resting)
            settled, of_scale, of_mean = memory
            if not of_scale:
                observation = self.recursion.observation
                return Start(
                    typical, note=_not_stationary(observation.quantity, scale**observation.power)
                )
            days = min(max(burn, USUAL_BURN), _LONGEST)
            draws = self._draws([rng] * CPU_LANES, days + 1)
            ordinary, stationary = (
                self._simulate(in_lanes(resting, CPU_LANES), draws),
                self._simulate(settled, draws),
            )
            scale_gap, mean_gap = (gap[-1] for gap in _distances(ordinary, stationary))
            if not of_mean:
                start = Start(resting) if scale_gap < _NEAR else Start(typical, of_scale)
                return start._replace(mean_is_unstable=True, note=_not_stationary("mean", mean))
            if not max(scale_gap, mean_gap) < _NEAR:
                return Start(typical, max(of_scale, of_mean))
            if not len(zero_lags.data):
                return Start(zero_lags)
            from_zero = self._simulate(in_lanes(zero_lags, CPU_LANES), draws)
            offset = np.abs(from_zero.mean - ordinary.mean)[min(burn, days)]
            return Start(
                zero_lags if _average(offset) < _SAME * _robust_std(stationary) else resting
            )

    def states(self, start: Start, streams: Iterable[np.random.Generator]) -> State:
        """The state of a path for each stream, when its burn-in begins. Other lanes are spare."""
        first = in_lanes(start.state, CPU_LANES)
        if not start.days:
            return first
        end = self._simulate(first, self._draws(streams, start.days)).end
        return end._replace(data=first.data, mean=first.mean) if start.mean_is_unstable else end

    def _memory(self, start: State, rng: np.random.Generator) -> tuple[State, int, int] | None:
        """The state after a long run, and the days that the scale and the mean need to forget.

        Zero days means that one never does. The result is None if most paths fail.
        """
        days, of_scale, of_mean = USUAL_BURN, 0, 0
        state = self._simulate(start, self._draws([rng] * CPU_LANES, days)).end
        while days <= _LONGEST and not (of_scale and of_mean):
            draws = self._draws([rng] * CPU_LANES, days)
            paths, fresh = self._simulate(state, draws), self._simulate(start, draws)
            if _is_extreme(paths.scale) or _is_extreme(fresh.scale):
                return state, 0, 0
            if np.isnan(paths.scale[-1]).mean() > 0.5:
                return None
            draws[0][0] += _SHOCK  # to the first innovation
            effects = _distances(self._simulate(state, draws), paths)
            forgot = [
                gap[-1] < _FORGOTTEN
                and effect[-days // 20 :].max() < _FORGOTTEN * effect.max() + 1e-9
                for gap, effect in zip(_distances(fresh, paths), effects, strict=True)
            ]
            of_scale, of_mean = of_scale or days * forgot[0], of_mean or days * forgot[1]
            state, days = paths.end, 2 * days
        return state, int(of_scale), int(of_mean)

    def _draws(self, streams: Iterable[np.random.Generator], days: int) -> Draws:
        return side_by_side([self.draw(rng, days) for rng in streams], days, CPU_LANES)

    def _simulate(self, state: State, draws: Draws) -> Paths:
        x = {name: np.full(self.rows, value) for name, value in self.x_means.items()}
        parts = []
        for first in range(0, len(draws[0]), self.rows):
            check_cancelled()
            days = min(self.rows, len(draws[0]) - first)
            spare = ((0, self.rows - days), (0, 0))
            z, *further = (np.pad(one[first : first + days], spare) for one in draws)
            drivers = Drivers(z, np.zeros(self.rows), x, np.zeros(self.rows, int), (*further,))
            *columns, state = run(self.recursion, self.theta, state, drivers, days)[:4]
            parts.append([column[:days] for column in columns])
        y, mean, scale = map(np.concatenate, zip(*parts, strict=True))
        return Paths(y, mean, scale, state)


def side_by_side(paths: Sequence[Draws], rows: int, lanes: int) -> Draws:
    """The draws of each path in a lane of (rows, lanes) arrays. Spare places hold ones."""
    tables = np.ones((len(paths[0]), lanes, rows))
    for lane, draws in enumerate(paths):
        tables[:, lane, : len(draws[0])] = draws
    return tuple(table.T for table in tables)


def run(
    recursion: Recursion, theta: np.ndarray, state: State, drivers: Drivers, steps: int
) -> Paths:
    """`simulation.run`, compiled. `theta` has a row for each regime."""
    with own_settings():
        return jax.tree.map(np.asarray, _paths_kernel(recursion)(theta, state, drivers, steps))


def _distances(paths: Paths, others: Paths) -> tuple[np.ndarray, np.ndarray]:
    """For each day, how far apart paths with the same innovations are, in scale and in mean."""
    of_mean = np.abs(paths.mean - others.mean) / _robust_std(others)
    return _average(np.abs(np.log(paths.scale / others.scale))), _average(of_mean)


def _average(gaps: np.ndarray) -> np.ndarray:
    """Over the paths that have not failed. NaN if all have."""
    return np.nansum(gaps, -1) / (~np.isnan(gaps)).sum(-1)


def _robust_std(paths: Paths) -> float:
    """The data's standard deviation if they are normal, but finite under heavier tails too."""
    last = paths.y[-1][np.isfinite(paths.y[-1])]
    return float(1.25 * np.abs(last - last.mean()).mean()) if len(last) else np.nan


def _is_extreme(scale: np.ndarray) -> bool:
    return bool(((scale > _OVERFLOW) | (scale < 1 / _OVERFLOW)).any())


def _not_stationary(what: str, value: float) -> str:
    return (
        f"the {what} has no stationary law at these values, or none that {_LONGEST:,} days reach, "
        f"so the paths depend on the burn-in, which begins at {value:.3g}"
    )


@functools.lru_cache(maxsize=256)
def _equilibrium_kernel(recursion: Recursion) -> Kernel:
    """Two states to begin at, then the scale of the second and the long-run mean that both have.

    `resting` is at the level that the step is expected to keep. `typical` is at a level in the bulk
    of the stationary law.
    """

    def find(theta: Any, x_means: Any) -> tuple[State, State, Any, Any]:
        model = recursion.layout.build(list(theta))
        volatility, steady = model.volatility, Steady(model, x_means)
        # The quasi-density is used, so that models which differ only in density begin alike.
        early = Steady(model, x_means, 0.0, recursion.observation.quasi_density().expect)

        def level_at(crossing: Crossing, otherwise: Any) -> Any:
            level = volatility.to_level(jnp.exp(crossing.log_scale))
            return jnp.where(crossing.found, level, otherwise)

        # A model without a long-run level begins at the level that follows a calm past. If it has
        # no intercept that level is zero, and it begins at unit scale.
        calm = steady.expected_level(volatility.to_level(jnp.exp(LOG_SCALES[0])))
        positive = jnp.where(volatility.to_scale(calm) > 1e-11, calm, volatility.to_level(1.0))
        resting = level_at(steady.kept_in_mean(), calm)
        typical = level_at(early.kept_in_logs(exact=False), positive)
        mean = early.resting_mean(typical)

        def state(level: Any) -> State:
            found = steady.state(level, steady.rest(level))
            return found._replace(data=(mean,) * len(found.data))

        return state(resting), state(typical), volatility.to_scale(typical), mean

    return Kernel(find)


@functools.lru_cache(maxsize=256)
def _paths_kernel(recursion: Recursion) -> Kernel:
    def paths(theta: Any, state: State, drivers: Drivers, steps: Any) -> Paths:
        wide = jnp.broadcast_to(theta[..., None], (*theta.shape, drivers.z.shape[1]))
        return simulation.run(recursion, wide, state, drivers, steps)

    return Kernel(paths)
