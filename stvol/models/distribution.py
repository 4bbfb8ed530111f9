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
from stvol.models.quadrature import half_line, unit_interval, weighted_sum
from stvol.runtime.settings import own_settings

_NODES, _WEIGHTS = half_line(12, -3.5, 3.5)
_SHARES, _SHARE_WIDTHS = unit_interval(8, 2.75)


class Distribution(Part):
    """The base class of innovation densities. Subclass it to write your own.

    Declare any parameters with `param`, and write `log_density` with `jax.numpy`. For returns the
    innovation has mean 0 and variance 1. For ranges it is positive, with mean 1. Quantiles, draws
    and expectations are then found numerically, unless you override them. `check_model` checks the
    mass, the moments and what the class declares.

    Attributes:
        is_range: set it to True for a density of ranges. Default False.
        symmetric: set it to True if the density is even at all values of its parameters, which
            saves work in a fit. Default False.
        excludes_zero: set it to True if the log density is not finite at zero. A series with a
            range of zero is then refused. Default False.

    Examples:
        >>> import jax.numpy as jnp
        >>> import stvol as sv
        >>> class Secant(sv.Distribution):
        ...     symmetric = True
        ...
        ...     def log_density(self, z):
        ...         return -jnp.logaddexp(jnp.pi * z / 2, -jnp.pi * z / 2)
        >>> round(float(Secant().quantile(0.01)), 2)
        -2.64
    """

    is_range: ClassVar[bool] = False
    symmetric: ClassVar[bool] = False
    excludes_zero: ClassVar[bool] = False
    # Whether the log density's second derivative is known to be bounded. If it is not, standard
    # errors check that no single residual dominates the Hessian.
    _smooth: ClassVar[bool] = False
    # The fields that move a cusp of the density past the residuals, as a mean's parameters do.
    _move_cusp: ClassVar[tuple[str, ...]] = ()

    def log_density(self, z: Scalar) -> Scalar:
        """The logarithm of the standardised density, with its constant.

        Args:
            z: one innovation.
        """
        raise ModelError(f"{type(self).__name__} must define log_density(z)")

    @property
    def moment_limit(self) -> Scalar:
        """Absolute moments exist below this order. By default it is infinite.

        Declare it for a tail that falls as a power. For `StudentT` it is `nu`.
        """
        return math.inf

    def _peak(self) -> Scalar | None:
        """Where a density of returns has a cusp or turns most sharply, if that is not at zero."""
        return None

    def _points_and_widths(self) -> tuple[Scalar, Scalar]:
        """A rule for the whole support, in pieces that end at the peak and at zero.

        What is averaged often has a kink at zero, as |z| does.
        """
        if self.is_range:
            return _NODES, _WEIGHTS
        if (peak := self._peak()) is None:
            return np.concatenate([-_NODES, _NODES]), np.concatenate([_WEIGHTS, _WEIGHTS])
        low, high = jnp.where(peak < 0, peak, 0.0), jnp.where(peak < 0, 0.0, peak)
        points = [low - _NODES, low + (high - low) * _SHARES, high + _NODES]
        widths = (high - low) * _SHARE_WIDTHS
        return jnp.concatenate(points), jnp.concatenate([_WEIGHTS, widths, _WEIGHTS])

    def _raw_nodes(self) -> tuple[jax.Array, jax.Array]:
        """Quadrature points, and weights that include the density, before any normalisation."""
        z, width = self._points_and_widths()
        log_density = jax.vmap(self.log_density)
        # Where the density underflows, its derivatives may overflow and turn a gradient into NaN.
        # Such points get a weight of zero, and are evaluated at 1 instead.
        usable = jax.lax.stop_gradient(log_density(jnp.asarray(z))) > -500
        points = jnp.where(usable, z, 1.0)
        return points, jnp.where(usable, width * jnp.exp(log_density(points)), 0.0)

    def nodes(self) -> tuple[Scalar, Scalar]:
        """The points and the weights of the quadrature that `expect` uses, as two arrays.

        The general rule gives exactly a mass of 1, and a second moment of 1 (for ranges, a mean of
        1). Override it where the density has a better rule of its own.
        """
        z, weights = self._raw_nodes()
        weights = weights / weights.sum()
        size = (weights * z).sum() if self.is_range else jnp.sqrt((weights * z**2).sum())
        return z / size, weights

    def expect(self, function: Callable[[Scalar], Scalar]) -> Scalar:
        """The expectation of a function of the innovation. To change its rule, override `nodes`.

        Args:
            function: any function of one innovation that JAX can trace, such as `jnp.abs`.
        """
        return weighted_sum(function, *self.nodes())

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function, in the shape of its argument.

        It is found numerically unless you override it, in NumPy.

        Args:
            probability: a number or a NumPy array, between 0 and 1.
        """
        half, _ = half_line(10_000 / 3.3, -3.3, 3.3)
        z = half if self.is_range else np.concatenate([-half[::-1], half])
        with own_settings():
            density = np.exp(np.asarray(jax.vmap(self.log_density)(jnp.asarray(z))))
        mass = np.cumsum(np.diff(z) * (density[1:] + density[:-1]) / 2)
        return np.interp(probability, np.concatenate([[0.0], mass / mass[-1]]), z)

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        """An array of independent innovations.

        They are the quantiles of uniform draws unless you override it, in NumPy.

        Args:
            rng: the NumPy generator to draw from.
            size: the shape of the result.
        """
        return self.quantile(rng.random(size))

    def checked_sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        """The draws of `sample`, checked. Call it, and do not override it.

        Args:
            rng: the NumPy generator to draw from.
            size: the shape of the result.

        Raises:
            ModelError: the parameters' values make it no density, so that drawing fails, or gives
                values that are not finite or are all zero.
        """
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


def fields_that_move_cusp(dist: Distribution) -> tuple[str, ...]:
    return dist._move_cusp
