"""Where simulated paths begin, so that they are near the model's stationary law.

A few pilot paths, the same for every seed, show how long the model takes to forget its start.
If the usual burn-in is enough, paths begin at the long-run level. If not, each first runs through
as many days of its own as are needed. Nothing here knows any model.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import simulation
from stvol.core.recursion import Recursion
from stvol.core.simulation import Drivers, Paths, in_lanes
from stvol.core.steady import LOG_SCALES, Crossing, Steady
from stvol.core.step import State
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import CPU_LANES
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.settings import own_settings

USUAL_BURN = 500
_LONGEST = USUAL_BURN * 2**7
# A start is forgotten when this share of a shock's effect is left, and paths from different starts
# are this close: in log scale, and in standard deviations of the data.
_FORGOTTEN = 0.05
# The long-run level is kept as the start if the burn-in brings paths this close; and zero as the
# earlier observations if it brings them this close to paths from the long-run mean.
_NEAR, _SAME = 0.1, 0.01
_SHOCK = 3.0
_OVERFLOW = 1e100

Draw = Callable[[np.random.Generator, int], np.ndarray]


class Start(NamedTuple):
    """How paths begin.

    Attributes:
        state: that of one series.
        days: how many days each path runs from there before its burn-in.
        wanders: the mean has no stationary law, so those days move the volatility alone.
        note: what to tell the user, if anything.
    """

    state: State
    days: int = 0
    wanders: bool = False
    note: str = ""


class WarmUp(NamedTuple):
    """A model on the days before its first row: time stands at 0, and each column at its mean.

    `rows` is a length that the kernel is compiled for.
    """

    recursion: Recursion
    theta: np.ndarray
    x_means: Mapping[str, float]
    draw: Draw
    rows: int

    def plan(self, burn: int) -> Start:
        """The start that suits a burn-in of this length."""
        with own_settings():
            found = _equilibrium_kernel(self.recursion)(self.theta[0], self.x_means)
        centred, inside, scale, mean = jax.tree.map(np.asarray, found)
        plain = centred._replace(data=tuple(map(np.zeros_like, centred.data)))
        rng = np.random.default_rng(0)
        with np.errstate(all="ignore"):
            memory = self._memory(in_lanes(inside, CPU_LANES), rng)
            if memory is None:
                return Start(centred)
            settled, of_scale, of_mean = memory
            if not of_scale:
                observation = self.recursion.observation
                return Start(inside, note=_no_law(observation.quantity, scale**observation.power))
            days = min(max(burn, USUAL_BURN), _LONGEST)
            z = self._noise([rng] * CPU_LANES, days + 1)
            ordinary, stationary = (
                self._walk(in_lanes(centred, CPU_LANES), z),
                self._walk(settled, z),
            )
            scale_gap, mean_gap = (gap[-1] for gap in _distances(ordinary, stationary))
            if not of_mean:
                start = Start(centred) if scale_gap < _NEAR else Start(inside, of_scale)
                return start._replace(wanders=True, note=_no_law("mean", mean))
            if not max(scale_gap, mean_gap) < _NEAR:
                return Start(inside, max(of_scale, of_mean))
            if not len(plain.data):
                return Start(plain)
            from_zero = self._walk(in_lanes(plain, CPU_LANES), z)
            offset = np.abs(from_zero.mean - ordinary.mean)[min(burn, days)]
            return Start(plain if _average(offset) < _SAME * _spread(stationary) else centred)

    def states(self, start: Start, streams: Iterable[np.random.Generator]) -> State:
        """The state of a path for each stream, when its burn-in begins. Other lanes are spare."""
        first = in_lanes(start.state, CPU_LANES)
        if not start.days:
            return first
        end = self._walk(first, self._noise(streams, start.days)).end
        return end._replace(data=first.data, mean=first.mean) if start.wanders else end

    def _memory(self, start: State, rng: np.random.Generator) -> tuple[State, int, int] | None:
        """Paths that have run for long, and the days in which the scale and the mean forget.

        Zero days means never. There is no answer if the variance turns negative on most paths.
        """
        days, of_scale, of_mean = USUAL_BURN, 0, 0
        state = self._walk(start, self._noise([rng] * CPU_LANES, days)).end
        while days <= _LONGEST and not (of_scale and of_mean):
            z = self._noise([rng] * CPU_LANES, days)
            paths, fresh = self._walk(state, z), self._walk(start, z)
            if _is_extreme(paths.scale) or _is_extreme(fresh.scale):
                return state, 0, 0
            if np.isnan(paths.scale[-1]).mean() > 0.5:
                return None
            z[0] += _SHOCK
            effects = _distances(self._walk(state, z), paths)
            forgot = [
                gap[-1] < _FORGOTTEN
                and effect[-days // 20 :].max() < _FORGOTTEN * effect.max() + 1e-9
                for gap, effect in zip(_distances(fresh, paths), effects, strict=True)
            ]
            of_scale, of_mean = of_scale or days * forgot[0], of_mean or days * forgot[1]
            state, days = paths.end, 2 * days
        return state, int(of_scale), int(of_mean)

    def _noise(self, streams: Iterable[np.random.Generator], days: int) -> np.ndarray:
        z = np.ones((CPU_LANES, days))
        for lane, rng in enumerate(streams):
            z[lane] = self.draw(rng, days)
        return z.T

    def _walk(self, state: State, z: np.ndarray) -> Paths:
        x = {name: np.full(self.rows, value) for name, value in self.x_means.items()}
        parts = []
        for first in range(0, len(z), self.rows):
            check_cancelled()
            block = z[first : first + self.rows]
            padded = np.pad(block, ((0, self.rows - len(block)), (0, 0)))
            drivers = Drivers(padded, np.zeros(self.rows), x, np.zeros(self.rows, int))
            *columns, state = run(self.recursion, self.theta, state, drivers, len(block))
            parts.append([column[: len(block)] for column in columns])
        y, mean, scale = map(np.concatenate, zip(*parts, strict=True))
        return Paths(y, mean, scale, state)


def run(
    recursion: Recursion, theta: np.ndarray, state: State, drivers: Drivers, steps: int
) -> Paths:
    """`simulation.run`, compiled. `theta` has a row for each regime."""
    with own_settings():
        return jax.tree.map(np.asarray, _paths_kernel(recursion)(theta, state, drivers, steps))


def _distances(paths: Paths, others: Paths) -> tuple[np.ndarray, np.ndarray]:
    """For each day, how far apart paths with the same innovations are, in scale and in mean."""
    of_mean = np.abs(paths.mean - others.mean) / _spread(others)
    return _average(np.abs(np.log(paths.scale / others.scale))), _average(of_mean)


def _average(gaps: np.ndarray) -> np.ndarray:
    """Over the paths that have not failed. NaN if all have."""
    return np.nansum(gaps, -1) / (~np.isnan(gaps)).sum(-1)


def _spread(paths: Paths) -> float:
    """The data's standard deviation if they are normal, but finite under heavier tails too."""
    last = paths.y[-1][np.isfinite(paths.y[-1])]
    return float(1.25 * np.abs(last - last.mean()).mean()) if len(last) else np.nan


def _is_extreme(scale: np.ndarray) -> bool:
    return bool(((scale > _OVERFLOW) | (scale < 1 / _OVERFLOW)).any())


def _no_law(what: str, value: float) -> str:
    return (
        f"the {what} has no stationary law at these values, or none that {_LONGEST:,} days reach, "
        f"so the paths depend on the burn-in, which begins at {value:.3g}"
    )


class _Equilibria(NamedTuple):
    """States to begin at.

    Attributes:
        resting: at the level that the step is expected to keep, and at the long-run mean.
        typical: at a level in the bulk of the stationary law, and at that mean.
        scale: the scale at that level.
    """

    resting: State
    typical: State
    scale: Any
    mean: Any


@functools.lru_cache(maxsize=256)
def _equilibrium_kernel(recursion: Recursion) -> Kernel:
    def find(theta: Any, x_means: Any) -> _Equilibria:
        model = recursion.layout.build(list(theta))
        volatility, steady = model.volatility, Steady(model, x_means)
        # One density serves for all, so that models which differ in no more begin alike.
        early = Steady(model, x_means, 0.0, recursion.observation.quasi_density().expect)

        def level_at(crossing: Crossing, otherwise: Any) -> Any:
            level = volatility.to_level(jnp.exp(crossing.log_scale))
            return jnp.where(crossing.found, level, otherwise)

        # Without a long-run level, that after a calm past serves. Without an intercept even that
        # is nothing, and paths begin at unit scale.
        calm = steady.expected_level(volatility.to_level(jnp.exp(LOG_SCALES[0])))
        positive = jnp.where(volatility.to_scale(calm) > 1e-11, calm, volatility.to_level(1.0))
        resting = level_at(steady.kept_in_mean(), calm)
        typical = level_at(early.kept_in_logs(exact=False), positive)
        mean = early.resting_mean(typical)

        def state(level: Any) -> State:
            found = steady.state(level, steady.rest(level))
            return found._replace(data=(mean,) * len(found.data))

        return _Equilibria(state(resting), state(typical), volatility.to_scale(typical), mean)

    return Kernel(find)


@functools.lru_cache(maxsize=256)
def _paths_kernel(recursion: Recursion) -> Kernel:
    def paths(theta: Any, state: State, drivers: Drivers, steps: Any) -> Paths:
        wide = jnp.broadcast_to(theta[..., None], (*theta.shape, drivers.z.shape[1]))
        return simulation.run(recursion, wide, state, drivers, steps)

    return Kernel(paths)
