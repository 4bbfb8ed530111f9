"""The interface of an innovation density."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from stvol.errors import ModelError
from stvol.models.parameters import Scalar
from stvol.models.part import Part
from stvol.models.quadrature import half_line, weighted_sum
from stvol.runtime.settings import own_settings

_NODES, _WEIGHTS = half_line(12, -3.5, 3.5)


class Distribution(Part):
    """The density of the innovations z. Declare parameters and write `log_density`.

    For returns, z has mean 0 and variance 1. With `is_range = True`, z is positive with mean 1.
    """

    is_range: ClassVar[bool] = False
    symmetric: ClassVar[bool] = False
    # The log density has no finite value at zero, so a range of zero cannot be fitted.
    excludes_zero: ClassVar[bool] = False
    # The log density's second derivative is known to be bounded.
    _smooth: ClassVar[bool] = False

    def log_density(self, z: Scalar) -> Scalar:
        raise ModelError(f"{type(self).__name__} must define log_density(z)")

    @property
    def moment_limit(self) -> Scalar:
        """Absolute moments exist below this order. Override it for a tail that is a power."""
        return math.inf

    def _raw_nodes(self) -> tuple[jax.Array, jax.Array]:
        """Points and weights that integrate against the density as it is written."""
        z, width = _NODES, _WEIGHTS
        if not self.is_range:
            z, width = np.concatenate([-z, z]), np.concatenate([width, width])
        log_density = jax.vmap(self.log_density)
        # Where the density underflows its derivatives may overflow, so those points are moved.
        alive = jax.lax.stop_gradient(log_density(jnp.asarray(z))) > -500
        points = jnp.where(alive, z, 1.0)
        return points, jnp.where(alive, width * jnp.exp(log_density(points)), 0.0)

    def nodes(self) -> tuple[Scalar, Scalar]:
        """Points and weights for expectations, exact for the mass and the standardising moment."""
        z, weights = self._raw_nodes()
        weights = weights / weights.sum()
        size = (weights * z).sum() if self.is_range else jnp.sqrt((weights * z**2).sum())
        return z / size, weights

    def expect(self, function: Callable[[Scalar], Scalar]) -> Scalar:
        """E[function(z)], by quadrature."""
        return weighted_sum(function, *self.nodes())

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function. Found numerically unless overridden."""
        half, _ = half_line(10_000 / 3.3, -3.3, 3.3)
        z = half if self.is_range else np.concatenate([-half[::-1], half])
        with own_settings():
            density = np.exp(np.asarray(jax.vmap(self.log_density)(jnp.asarray(z))))
        mass = np.cumsum(np.diff(z) * (density[1:] + density[:-1]) / 2)
        return np.interp(probability, np.concatenate([[0.0], mass / mass[-1]]), z)

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.quantile(rng.random(size))

    def checked_sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        """`sample`, or an error where the values are none that the density can have."""
        try:
            with np.errstate(all="ignore"):
                z = np.array(self.sample(rng, size), dtype=float)
            if np.isfinite(z).all() and z.any():
                return z
        except (ValueError, ZeroDivisionError) as error:
            if isinstance(error, ModelError):
                raise
        values = [
            f"{name} = {getattr(self, name)} (its bounds are {d.lower:g} and {d.upper:g})"
            for name, d in self.declarations()
        ]
        raise ModelError(f"{self.name} is no density at {', '.join(values) or 'any value'}")
