"""Samples on which a fitted model is true: its own innovations, resampled and fed to its step."""

import jax
import jax.numpy as jnp

from stvol.core import simulation
from stvol.core.recursion import Recursion
from stvol.core.simulation import Drivers, Lags
from stvol.runtime.sample import Array, Sample


def regenerated(recursion: Recursion, theta: Array, sample: Sample, warm: Array, z: Array) -> Array:
    """The data that the innovations `z` give, in place of `sample.y`, with a lane for each column.

    `sample` is one series. Its columns, and the rows that an autoregression is conditional on,
    stay as they are. The recursion first runs through the innovations `warm`, to forget its start.
    """
    model, first, lanes = recursion.layout.build(list(theta)), recursion.n_conditioning, z.shape[1]
    scale = sample.v if model.is_range else jnp.sqrt(sample.v)
    given = jnp.broadcast_to(sample.y[:first, None], (first, lanes))
    n_shocks, n_levels = recursion.memory
    start = Lags(
        jnp.full((n_shocks, lanes), scale),
        jnp.full((n_levels, lanes), model.volatility.to_level(scale)),
        given[::-1],
    )

    def run(start: Lags, z: Array, time: Array, rows: Array, steps: Array) -> simulation.Paths:
        x = jax.tree.map(lambda column: column[first + rows], sample.x)
        drivers = Drivers(z, time, x, jnp.zeros(len(z), int))
        return simulation.run(recursion, theta[None], start, drivers, steps)

    n, early, days = sample.n.astype(int), jnp.arange(len(warm)), jnp.arange(len(z) - first)
    start = run(start, warm, 0.0 * early, early % n, len(warm)).end._replace(data=given[::-1])
    y = run(start, z[: len(days)], (days + 1) / sample.span, days, n).y
    return jnp.concatenate([given, y])
