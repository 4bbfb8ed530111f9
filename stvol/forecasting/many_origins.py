"""Simulated days after many origins of one pooled series, in one kernel and on the same draws.

A backtest wants a forecast from every day. Drawing afresh for each would take most of its time.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.core import likelihood, simulation
from stvol.core.dual import values_of
from stvol.core.recursion import Recursion
from stvol.core.simulation import Drivers, in_lanes
from stvol.core.step import State
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.paths import draws
from stvol.models.common import FACTOR
from stvol.models.means import ConstantMean, ZeroMean
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Array, Sample
from stvol.runtime.settings import own_settings

# Paths run in blocks that stay in the processor's cache, for so many origins in a call.
_LANES, _ORIGINS = 250, 16
_MOST_DRAWS = 5_000_000


def share_draws(origin: Origin, request: Request) -> bool:
    """Whether they can: the days ahead must depend on the origin through its state alone."""
    model = origin.template
    plain = type(model.mean) in (ConstantMean, ZeroMean) and not model.premium.columns
    return (
        origin.scenarios is not None
        and request.resamples
        and plain
        and not model.is_range
        and model.volatility.lags == (1, 1)
        and set(model.columns) == set(origin.scenarios.days.columns)
        and request.horizon * request.n_paths <= _MOST_DRAWS
    )


def simulated(
    origin: Origin, request: Request, sample: Sample, seen: range, law: Any = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each count of terms `seen`: each step's mean variance, and each path's sum of returns.

    They are what `forecast` gives at that origin. `origin` is any one of them.
    """
    assert origin.scenarios is not None
    recursion, horizon, count = origin.recursion, request.horizon, request.n_paths
    blank = {name: np.zeros(1) for name in origin.x}
    days = list(
        itertools.islice(draws(dataclasses.replace(origin, x=blank), request, law), horizon)
    )

    def in_blocks(*rows: np.ndarray) -> np.ndarray:
        padded = np.pad(rows, ((0, 0), (0, -count % _LANES)))
        return np.ascontiguousarray(padded.reshape(len(rows), -1, _LANES).swapaxes(0, 1))

    paths = jax.tree.map(in_blocks, *days), in_blocks(np.ones(count))
    lasting = origin.scenarios.decay ** np.arange(horizon)
    (states,) = map_lanes(_states_kernel(recursion), [sample], origin.theta[None])
    for first in range(0, len(seen), _ORIGINS):
        check_cancelled()
        terms = np.resize(seen[first : first + _ORIGINS], _ORIGINS)
        starts = jax.tree.map(lambda leaf, terms=terms: leaf[terms - 1], states)
        x = {name: column[terms] for name, column in sample.x.items()}
        times = (terms[:, None] + 1 + np.arange(horizon)) / origin.span
        with own_settings():
            found = _kernel(recursion)(origin.theta, (starts, x, times), paths, lasting)
        variances, totals = (np.asarray(one)[: len(seen) - first] for one in found)
        yield from zip(variances / count, totals.reshape(len(totals), -1)[:, :count], strict=True)


@functools.lru_cache(maxsize=256)
def _states_kernel(recursion: Recursion) -> Kernel:
    def after(day: Any) -> State:
        return State((day.y - day.mean.value,), (day.level,), (), values_of(day.state))

    return Kernel(
        lambda sample, theta: likelihood.stacked(recursion, list(theta), sample, after)[1],
        inline=True,
    )


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(theta: Array, origins: Any, paths: Any, lasting: Array) -> Any:
        def from_origin(origin: Any) -> tuple[Array, Array]:
            start, first, time = origin

            def of_block(block: Any) -> tuple[Array, Array]:
                ((z, *further), x), counted = block
                # The draws began from columns of zero. The origin's factor decays on top of them.
                own = {name: column.at[0].set(first[name]) for name, column in x.items()}
                own[FACTOR] = x[FACTOR] + lasting[:, None] * first[FACTOR]
                drivers = Drivers(z, time, own, further=(*further,))
                found = simulation.run(
                    recursion, theta[None], in_lanes(start, _LANES), drivers, len(z)
                )
                return jnp.where(counted > 0, found.scale**2, 0.0).sum(1), found.y.sum(0)

            variances, totals = lax.map(of_block, paths)
            return variances.sum(0), totals

        return lax.map(from_origin, origins)

    return Kernel(run, inline=True)
