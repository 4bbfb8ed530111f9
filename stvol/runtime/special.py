"""Library functions as plain arithmetic, which vectorises and can be part of a compiled loop."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from stvol.runtime.sample import Array

# B(2k) / (2k (2k - 1)), with B the Bernoulli numbers. From 12 on they leave less than rounding.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_SHIFT = 12


def log(x: Array) -> Array:
    """ln x within three units in the last place, as k ln 2 + 2 atanh((m - 1) / (m + 1))."""
    root_half, one, mantissa = 0x3FE6A09E667F3BCD, 0x3FF0000000000000, 2**52 - 1
    bits = lax.bitcast_convert_type(x, jnp.int64) + (one - root_half)
    # AVX2 cannot convert integers to floats, so the exponent is placed in the mantissa of 2^52.
    exponent = lax.shift_right_logical(bits, jnp.int64(52)) | 0x4330000000000000
    k = lax.bitcast_convert_type(exponent, jnp.float64) - (2.0**52 + 1023)
    m = lax.bitcast_convert_type((bits & mantissa) + root_half, jnp.float64)
    s = (m - 1) / (m + 1)
    square = s * s
    series: Array = 2 / 19
    for odd in range(17, 0, -2):
        series = series * square + 2 / odd
    unusual = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), k * math.log(2) + s * series, unusual)


@jax.jit
def log_gamma(x: Array) -> Array:
    """ln |gamma(x)|: Stirling's series, after a shift upwards or a reflection."""
    reflected = x <= 0
    y = jnp.where(reflected, 1 - x, x)
    low = y < _SHIFT
    z, base = jnp.where(low, y + _SHIFT, y), jnp.where(low, y, 1.0)
    # The factors of the rising product pair off: (y + k)(y + 11 - k) = y (y + 11) + k (11 - k).
    pair = base * (base + _SHIFT - 1)
    product = math.prod(pair + k * (_SHIFT - 1 - k) for k in range(_SHIFT // 2))
    inverse = 1 / z
    series: Array = 0.0
    for coefficient in reversed(_STIRLING):
        series = series * inverse**2 + coefficient
    stirling = (z - 0.5) * (jnp.log(z) - 1) + 0.5 * math.log(2 * math.pi / math.e)
    sine = jnp.abs(jnp.sin(math.pi * jnp.where(reflected, x - jnp.round(x), 0.5))) / math.pi
    divisor = jnp.where(low, product, 1.0) / jnp.where(reflected, sine, 1.0)
    value = stirling + series * inverse - jnp.log(divisor)
    return jnp.where(jnp.isinf(x), jnp.inf, jnp.where(reflected, -value, value))


@jax.jit
def digamma(x: Array) -> Array:
    slope = jax.jvp(log_gamma, (x,), (jnp.ones_like(x),))[1]
    return jnp.where(x == jnp.inf, x, jnp.where((x <= 0) & (x == jnp.round(x)), jnp.nan, slope))


def once(value: Array) -> Array:
    """The same value, ending in a division. XLA would repeat cheaper steps for every reader."""
    return value / jnp.where(jnp.isnan(value), 2.0, 1.0)
