"""Levels and means that a model's step keeps, as places for a simulation to begin."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.moments import expected_level, steady_past
from stvol.models.distribution import Distribution
from stvol.models.model import Model
from stvol.models.volatility import Past
from stvol.runtime.sample import Array

_LOG_SCALES = (-30.0, 30.0, 241)
_NEWTON_STEPS = 8
# A daily change of a log scale, or a distance from a unit root, that is rounding.
_NOTHING = 1e-12


def resting_level(model: Model, x: Mapping[str, Array]) -> Array:
    """The lowest level that the step is expected to keep, or else the one after a calm past."""
    logs = jnp.linspace(*_LOG_SCALES)

    def rises(log_scale: Array) -> Array:
        level = model.volatility.to_level(jnp.exp(log_scale))
        return expected_level(model, level, x) > level

    rising = jax.vmap(rises)(logs)
    turns = rising[:-1] & ~rising[1:]
    low = logs[jnp.argmax(turns)]
    for_width = 0.25 * 0.5 ** jnp.arange(1, 45)
    low = lax.scan(lambda at, by: (jnp.where(rises(at + by), at + by, at), None), low, for_width)[0]
    return jnp.where(turns.any(), model.volatility.to_level(jnp.exp(low)), _calm_level(model, x))


def typical_level(model: Model, dist: Distribution, x: Mapping[str, Array]) -> Array:
    """A level at which the logarithm of the scale has no drift, under innovations from `dist`.

    Near a unit root the mean level is far out in the tail, or infinite, while this one stays in
    the bulk. Without one it is the level after a calm past, and if even that is nothing, as where
    there is no intercept, the level of unit scale.
    """
    logs, volatility = jnp.linspace(*_LOG_SCALES), model.volatility

    def drift(log_scale: Array) -> Array:
        level = volatility.to_level(jnp.exp(log_scale))

        def change(z: Array) -> Array:
            scale = volatility.to_scale(model.next_level(steady_past(model, level, z, x, 0.0)))
            return jnp.nan_to_num(jnp.log(scale) - log_scale, nan=0.0, posinf=1e3, neginf=-1e3)

        return dist.expect(change)

    drifts = jax.vmap(drift)(logs)
    falls = (drifts < -_NOTHING) & (jnp.cumsum(drifts > _NOTHING) > 0)
    at = jnp.argmax(falls)
    root = logs[at] - (logs[1] - logs[0]) * drifts[at] / (drifts[at] - drifts[at - 1])
    calm = _calm_level(model, x)
    calm = jnp.where(volatility.to_scale(calm) > 1e-11, calm, volatility.to_level(jnp.ones(())))
    return jnp.where(falls.any(), volatility.to_level(jnp.exp(root)), calm)


def resting_mean(model: Model, scale: Array, x: Mapping[str, Array]) -> Array:
    """The value that the mean returns to without shocks, or zero if it returns to none."""
    n_data, n_shocks = model.mean.lags

    def excess(value: Array) -> Array:
        return (
            model.next_mean(Past((0.0,) * n_shocks, (), (value,) * n_data, 0.0, x), scale) - value
        )

    def newton(_: Array, value: Array) -> Array:
        height, slope = jax.value_and_grad(excess)(value)
        return value - height / slope

    value = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros(()))
    height, slope = jax.value_and_grad(excess)(value)
    return jnp.where((slope < -_NOTHING) & (jnp.abs(height) < 1e-6 * scale), value, 0.0)


def _calm_level(model: Model, x: Mapping[str, Array]) -> Array:
    return expected_level(model, model.volatility.to_level(jnp.exp(_LOG_SCALES[0])), x)
