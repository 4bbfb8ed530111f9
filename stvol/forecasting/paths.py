"""Simulated days after an origin, a few at a time, so that no horizon fills the memory."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stvol.core import simulation
from stvol.core.recursion import Recursion
from stvol.core.simulation import Drivers, in_lanes
from stvol.core.step import State
from stvol.forecasting.origin import Origin, Request
from stvol.runtime.kernel import Kernel
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.settings import own_settings

# Each call of the kernel simulates so many days of so many paths.
_ROWS, _LANES = 10, 2000
_OVERFLOW = 1e60  # fourth powers of anything smaller can still be summed


class SimulatedDay(NamedTuple):
    """One day on every path whose variance has stayed positive and finite.

    `total` is the sum of `y` since the origin.
    """

    y: np.ndarray
    total: np.ndarray
    mean: np.ndarray
    scale: np.ndarray


def simulated_days(origin: Origin, request: Request, law: Any = None) -> Iterator[SimulatedDay]:
    """The same paths on every call, and the same first days at any horizon.

    The innovations are drawn from `law` if there is one, and else as the request says.
    """
    if law is None and not request.resamples:
        law = origin.model.dist
    rng = np.random.default_rng([request.seed, origin.stream])
    count, kernel = request.n_paths, _kernel(origin.recursion)
    batches = -(-count // _LANES)
    states = [in_lanes(origin.state, _LANES)] * batches
    total, alive = np.zeros(count), np.ones(count, bool)
    for first in range(0, request.horizon, _ROWS):
        check_cancelled()
        steps = min(_ROWS, request.horizon - first)
        z = np.ones((_ROWS, batches * _LANES))
        for row in z[:steps]:
            row[:count] = (
                rng.choice(origin.residuals, count) if law is None else law.sample(rng, count)
            )
        time, x = origin.ahead(first, _ROWS)
        with own_settings():
            found = [
                kernel(origin.theta, start, part, time, x, steps)
                for start, part in zip(states, np.split(z, batches, axis=1), strict=True)
            ]
        states = [paths.end for paths in found]
        parts = zip(*((paths.y, paths.mean, paths.scale) for paths in found), strict=True)
        columns = [np.hstack(part)[:steps, :count] for part in parts]
        for y, mean, scale in zip(*columns, strict=True):
            alive &= np.abs(y) + scale < _OVERFLOW
            total = total + np.where(alive, y, 0.0)
            day = SimulatedDay(y, total, mean, scale)
            yield day if alive.all() else SimulatedDay(*(values[alive] for values in day))


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(theta: Any, start: State, z: Any, time: Any, x: Any, steps: Any) -> Any:
        return simulation.run(recursion, theta[None], start, Drivers(z, time, x), steps)

    return Kernel(run)
