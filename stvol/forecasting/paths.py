"""Simulated days after an origin, a few at a time, so that no horizon fills the memory."""

import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from stvol.core import simulation
from stvol.core.recursion import Recursion
from stvol.core.simulation import Draws, Drivers, in_lanes
from stvol.core.step import State
from stvol.forecasting.origin import Origin, Request
from stvol.models.observation import Regimes, further_draws
from stvol.runtime.kernel import Kernel
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.settings import own_settings

# Each call of the kernel simulates so many days of so many paths.
_ROWS, _LANES = 10, 2000
_OVERFLOW = 1e60  # fourth powers of anything smaller can still be summed


class SimulatedDay(NamedTuple):
    """One day on every path whose variance has stayed positive and finite.

    `total` is the sum of `y` since the origin. `regimes`, if the model has some, holds arrays of
    (regimes, paths).
    """

    y: np.ndarray
    total: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    regimes: Regimes | None = None


def simulated_days(origin: Origin, request: Request, law: Any = None) -> Iterator[SimulatedDay]:
    """The same paths on every call, and the same first days at any horizon.

    The innovations are drawn from `law` if there is one, and else as the request says.
    """
    count, kernel, days = request.n_paths, _kernel(origin.recursion), draws(origin, request, law)
    batches = -(-count // _LANES)
    states = [in_lanes(origin.state, _LANES)] * batches
    total, alive = np.zeros(count), np.ones(count, bool)

    def padded(*rows: np.ndarray) -> np.ndarray:
        table = np.ones((_ROWS, batches * _LANES))
        table[: len(rows), :count] = rows
        return table

    for first in range(0, request.horizon, _ROWS):
        check_cancelled()
        steps = min(_ROWS, request.horizon - first)
        drawn, by_path = jax.tree.map(padded, *itertools.islice(days, steps))
        time, x = origin.ahead(first, _ROWS)
        found = []
        for start, first_lane in zip(states, range(0, count, _LANES), strict=True):
            lanes = np.s_[:, first_lane : first_lane + _LANES]
            own = {**x, **{name: column[lanes] for name, column in by_path.items()}}
            z, *further = (table[lanes] for table in drawn)
            drivers = Drivers(z, time, own, further=(*further,))
            with own_settings():
                found.append(kernel(origin.theta, start, drivers, steps))
        states = [paths.end for paths, _ in found]
        parts = [(paths.y, paths.mean, paths.scale, regimes) for paths, regimes in found]
        tables = jax.tree.map(lambda *part: np.concatenate(part, -1)[..., :count], *parts)
        for row in range(steps):
            y, mean, scale, regimes = jax.tree.map(operator.itemgetter(row), tables)
            alive &= np.abs(y) + scale < _OVERFLOW
            total = total + np.where(alive, y, 0.0)
            day = SimulatedDay(y, total, mean, scale, regimes)
            yield day if alive.all() else jax.tree.map(operator.itemgetter((..., alive)), day)


def draws(
    origin: Origin, request: Request, law: Any = None
) -> Iterator[tuple[Draws, dict[str, np.ndarray]]]:
    """Day after day, each path's draws, and its own value of each column that a pool fills."""
    if law is None and not request.resamples:
        law = origin.model.dist
    rng, count = np.random.default_rng([request.seed, origin.stream]), request.n_paths
    if request.resamples and origin.measure_errors is not None:
        yield from _in_pairs(origin.residuals, origin.measure_errors, law, rng, count)
    if (scenarios := origin.scenarios) is None:
        while True:
            z = rng.choice(origin.residuals, count) if law is None else law.sample(rng, count)
            yield (z, *further_draws(origin.model, rng, count)), {}
    x = {name: np.full(count, origin.x[name][0]) for name in scenarios.days.columns}
    while True:
        at = rng.integers(len(scenarios.days.z), size=count)
        z = scenarios.days.z[at] if law is None else law.sample(rng, count)
        if law is not None:  # Each innovation goes with a past day of the same rank.
            at[np.argsort(z)] = np.sort(at)
        yield (z, *further_draws(origin.model, rng, count)), x
        x = scenarios.following(x, at)


def _in_pairs(
    residuals: np.ndarray, errors: np.ndarray, law: Any, rng: np.random.Generator, count: int
) -> Iterator[tuple[Draws, dict[str, np.ndarray]]]:
    """Without end, each innovation with the measure's error on a past day of the same rank."""
    order = np.argsort(residuals)
    while True:
        ranks = rng.integers(len(order), size=count)
        z = residuals[order[ranks]] if law is None else law.sample(rng, count)
        ranks[np.argsort(z)] = np.sort(ranks)
        yield (z, errors[order[ranks]]), {}


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(theta: Any, start: State, drivers: Drivers, steps: Any) -> Any:
        return simulation.run_with_regimes(recursion, theta[None], start, drivers, steps)

    return Kernel(run)
