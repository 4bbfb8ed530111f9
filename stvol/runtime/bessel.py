"""The modified Bessel function K1, which JAX lacks, as arithmetic that it can differentiate."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from stvol.runtime.sample import Array

# The power series serves up to this argument, and a polynomial in its inverse beyond.
_SWITCH = 2.0
_SERIES_TERMS = 11
_DEGREE = 20


@jax.jit
def log_k1(x: Array) -> Array:
    """ln K1(x) for x > 0, within 1e-14 times the larger of 1 and its own size."""
    small = x < _SWITCH
    # Each branch gets an argument that suits it, or the other's overflow would spoil a gradient.
    near, far = jnp.where(small, x, _SWITCH), jnp.where(small, _SWITCH, x)
    of_log, of_rest = _series()
    square = near * near / 4
    tail = jnp.log(near / 2) * _polynomial(of_log, square) - _polynomial(of_rest, square)
    scaled = _polynomial(_interpolant(), 2 * _SWITCH / far - 1) / jnp.sqrt(far)
    value = jnp.where(small, 1 / near + near / 2 * tail, scaled)
    return jnp.log(value) - jnp.where(small, 0.0, x)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, with the constant first. `jnp.polyval` would put a loop in the kernel."""
    return functools.reduce(lambda total, c: total * x + c, reversed(coefficients))


@functools.cache
def _series() -> tuple[list[float], list[float]]:
    """The two power series in x² / 4 of Abramowitz and Stegun (1964), formula 9.6.11."""
    weights = [1 / (math.factorial(k) * math.factorial(k + 1)) for k in range(_SERIES_TERMS)]
    digamma = np.cumsum([-np.euler_gamma, *(1 / np.arange(1, _SERIES_TERMS + 1))])
    return weights, (weights * (digamma[:-1] + digamma[1:]) / 2).tolist()


@functools.cache
def _interpolant() -> list[float]:
    """sqrt(x) exp(x) K1(x) beyond the switch, as a polynomial in 2 switch / x - 1.

    It is the integral of s² exp(-s²) sqrt(2 + s² / x) over the line, which the trapezoidal rule
    gives to rounding. It is interpolated at Chebyshev's points.
    """
    s, width = np.linspace(-7, 7, 71, retstep=True)

    def integral(t: Array) -> Array:
        inverse = (t[:, None] + 1) / (2 * _SWITCH)
        return width * (s**2 * np.exp(-(s**2)) * np.sqrt(2 + s**2 * inverse)).sum(1)

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(integral, _DEGREE)).tolist()
