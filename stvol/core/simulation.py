"""The same step, driven by innovations in place of data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.core.dual import lanewise
from stvol.core.recursion import Recursion
from stvol.errors import DataError
from stvol.models.volatility import Past
from stvol.runtime.sample import Array, Sample


class Lags(NamedTuple):
    """Where paths begin: arrays of (lags, lanes), the most recent first."""

    shocks: Array
    levels: Array
    data: Array


class Drivers(NamedTuple):
    """What moves the paths. Each has time along its first axis.

    Attributes:
        z: the innovations, with lanes along the last axis.
        time: t / T.
        x: the user's columns.
        regime: which row of parameters is in force.
    """

    z: Array
    time: Array
    x: Mapping[str, Array]
    regime: Array


class Paths(NamedTuple):
    """(time, lanes) arrays, and the lags from which they would go on."""

    y: Array
    mean: Array
    scale: Array
    end: Lags


def run(recursion: Recursion, theta: Array, start: Lags, drivers: Drivers, steps: Array) -> Paths:
    """The first `steps` rows of paths. Later rows are zero.

    `theta` is (regimes, K, lanes), or (regimes, K) where the lanes share their parameters. A scale
    that is not positive becomes NaN.
    """

    def one(theta: Any, lags: Any, z: Array, time: Array, x: Mapping[str, Array]) -> Any:
        shocks, levels, data = lags
        model, past = recursion.layout.build(theta), Past(shocks, levels, data, time, x)
        level = model.next_level(past)
        scale = model.volatility.to_scale(level)
        scale = jnp.where(scale > 0, scale, jnp.nan)
        mean = model.next_mean(past, scale)
        return mean + scale * z, mean, scale, scale * z, level

    def body(t: Array, carry: Any) -> Any:
        lags, columns = carry
        z, time, x, regime = jax.tree.map(lambda column: column[t], drivers)
        values = tuple(theta[0] if len(theta) == 1 else theta[regime])
        time, x = jax.tree.map(lambda value: jnp.broadcast_to(value, z.shape), (time, x))
        if theta.ndim == 2:
            step = lanewise(functools.partial(one, values), z)
        else:
            step = functools.partial(lanewise(one, z), values)
        y, mean, scale, shock, level = step(lags, z, time, x)
        pushed = [(new, *old)[:-1] for new, old in zip((shock, level, y), lags, strict=True)]
        stored = [
            lax.dynamic_update_index_in_dim(column, row, t, 0)
            for column, row in zip(columns, (y, mean, scale), strict=True)
        ]
        return pushed, stored

    blank = [jnp.zeros(drivers.z.shape)] * 3
    lags, columns = lax.fori_loop(0, steps, body, ([tuple(group) for group in start], blank))
    end = [jnp.stack(new) if new else old for new, old in zip(lags, start, strict=True)]
    y, mean, scale = columns
    return Paths(y, mean, scale, Lags(*end))


def lags_after(recursion: Recursion, sample: Sample, path: Any, seen: int) -> Lags:
    """The state after the first `seen` terms of a filtered path."""
    (n_shocks, n_levels), n_data = recursion.memory, recursion.n_conditioning
    if seen < max(n_shocks, n_levels):
        raise DataError(
            f"a forecast from this model needs {max(n_shocks, n_levels) + n_data} observations, "
            f"and there are {seen + n_data}"
        )
    back = seen - 1 - np.arange(max(n_shocks, n_levels, n_data))
    shocks = sample.y[n_data + back[:n_shocks]] - path.mean[back[:n_shocks]]
    return Lags(shocks, path.level[back[:n_levels]], sample.y[n_data + back[:n_data]])
