"""Expectations of a model's step, by quadrature over its innovations."""

from collections.abc import Mapping

import jax.numpy as jnp

from stvol.models.model import Model
from stvol.models.volatility import Past
from stvol.runtime.sample import Array

# A scale so large that intercepts vanish beside it, and transitions have reached their limits.
_HUGE = 1e20


def steady_past(
    model: Model, level: Array, z: Array, x: Mapping[str, Array] | None = None, time: Array = 1.0
) -> Past:
    """A past in which every level was `level` and every innovation `z`. Columns default to 0."""
    shocks, levels = model.volatility.lags
    shock = model.volatility.to_scale(level) * z
    columns = dict.fromkeys(model.columns, 0.0) | dict(x or {})
    return Past((shock,) * shocks, (level,) * levels, (0.0,) * model.mean.lags[0], time, columns)


def expected_level(model: Model, level: Array, x: Mapping[str, Array] | None = None) -> Array:
    """The mean of the next level, after a steady past at `level`."""
    return model.dist.expect(lambda z: model.next_level(steady_past(model, level, z, x)))


def persistences(model: Model) -> dict[str, Array]:
    """How much of a high level is expected to carry over, for each of the model's limits."""
    found = {}
    for label, volatility in model.volatility.limits().items():
        limit = model.replace(volatility=volatility)
        low, high = volatility.to_level(_HUGE), volatility.to_level(2 * _HUGE)
        found[label] = (expected_level(limit, high) - expected_level(limit, low)) / (high - low)
    return found


def persistence(model: Model) -> Array:
    return jnp.max(jnp.stack(list(persistences(model).values())))
