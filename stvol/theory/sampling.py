"""Moments by simulation, for models that have no exact recursion for them and no grid."""

import functools
import math
from typing import Any

import jax
import numpy as np

from stvol.core import simulation
from stvol.core.recursion import Recursion, state_sizes
from stvol.core.simulation import Drivers, Paths, in_lanes
from stvol.core.step import State
from stvol.models.layout import Layout
from stvol.models.observation import Regimes, further_draws
from stvol.runtime.kernel import Kernel
from stvol.runtime.settings import own_settings
from stvol.theory.frozen import BLOCK, FrozenModel

_DAYS_A_DRAW = 50
# Growth is measured from the log scale _FAR, while the paths stay within _REACH of it. There an
# intercept is negligible, and no power of the scale overflows.
_FAR, _REACH = 80.0, 55.0


def growth(frozen: FrozenModel, order: float) -> float:
    """The factor by which a huge scale's moment of this order grows in a day.

    Paths are resampled in proportion to their growth, since rare ones carry the moment.
    """
    rng, lanes = np.random.default_rng(0), _lanes(frozen)
    state, before = in_lanes(frozen.steady_at(_FAR).initial, lanes), math.exp(_FAR)
    rates: list[float] = []
    while len(rates) < 600 and abs(math.log(np.median(before)) - _FAR) < _REACH:
        paths = _run(frozen, state, rng, (1, lanes))[0]
        weights = np.cumsum(np.nan_to_num(paths.scale[0] / before) ** order)
        if not weights[-1]:
            return 0.0
        rates.append(math.log(weights[-1] / lanes))
        kept = np.searchsorted(weights / weights[-1], (np.arange(lanes) + rng.random()) / lanes)
        state, before = jax.tree.map(lambda a, k=kept: a[..., k], (paths.end, paths.scale[0]))
    return math.exp(np.mean(rates[len(rates) // 6 :]))


def moment(frozen: FrozenModel, centre: float, order: float, days: float) -> tuple[float, float]:
    """E[scale ** order] over independent paths, and its standard error. `days` is the half-life."""
    rng, lanes = np.random.default_rng(0), _lanes(frozen)
    burn = int(min(max(12 * days, 300), 20_000))
    state, total = in_lanes(frozen.steady_at(centre).at_rest, lanes), np.zeros(lanes)
    for first in range(0, 3 * burn + 1, _DAYS_A_DRAW):
        paths, regimes = _run(frozen, state, rng, (_DAYS_A_DRAW, lanes))
        state, rows = paths.end, first + np.arange(_DAYS_A_DRAW)
        frozen.require_positive(np.isnan(paths.scale[-1]).mean() / (rows[-1] + 1))
        sizes = (regimes.chances * regimes.scales**order).sum(1) if regimes else paths.scale**order
        total += sizes[(rows > burn) & (rows <= 3 * burn)].sum(0) / (2 * burn)
    return float(total.mean()), float(total.std() / math.sqrt(lanes))


def _lanes(frozen: FrozenModel) -> int:
    """Fewer paths, where each carries a long window."""
    return max(BLOCK // (1 + state_sizes(frozen.layout)[0] // 64), 256)


def _run(
    frozen: FrozenModel, state: State, rng: np.random.Generator, size: tuple[int, int]
) -> tuple[Paths, Regimes | None]:
    z, further = frozen.model.dist.sample(rng, size), further_draws(frozen.model, rng, size)
    time, x = jax.tree.map(lambda value: np.full(len(z), value), (frozen.time, frozen.x))
    with own_settings():
        paths = _kernel(frozen.layout)(frozen.theta, state, Drivers(z, time, x, further=further))
    return jax.tree.map(np.asarray, paths)


@functools.lru_cache(maxsize=256)
def _kernel(layout: Layout) -> Kernel:
    def run(theta: Any, state: State, drivers: Drivers) -> Any:
        days = len(drivers.z)
        return simulation.run_with_regimes(Recursion(layout), theta[None], state, drivers, days)

    return Kernel(run)
