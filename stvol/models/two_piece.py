"""A symmetric density of unit variance, skewed by stretching one half and shrinking the other.

The left half is multiplied by 1 - skew and the right by 1 + skew. `mean` is the mean of the
result, which is 2 skew E|z| under the symmetric density. Each function then standardises it.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from stvol.models.parameters import Scalar


def deviation(skew: Scalar, mean: Scalar) -> Scalar:
    """The standard deviation before standardising."""
    return jnp.sqrt(1 + 3 * skew**2 - mean**2)


def log_density(
    symmetric: Callable[[Scalar], Scalar], z: Scalar, skew: Scalar, mean: Scalar
) -> Scalar:
    """`symmetric` is the log density that is skewed."""
    spread = deviation(skew, mean)
    centred = spread * z + mean
    side = jnp.where(centred < 0, 1 - skew, 1 + skew)
    # Beyond a skew of 1 the formula still gives numbers, but they are no density.
    return jnp.log(jnp.where(skew**2 < 1, spread, jnp.nan)) + symmetric(centred / side)


def quantile(
    symmetric: Callable[[np.ndarray], np.ndarray], probability: np.ndarray, skew: float, mean: float
) -> np.ndarray:
    """`symmetric` is the quantile function of the density that is skewed."""
    left = probability < (1 - skew) / 2
    side = np.where(left, 1 - skew, 1 + skew)
    tail = np.where(left, probability, 1 - probability) / side
    return _standardised(np.where(left, side, -side) * symmetric(tail), skew, mean)


def sample(symmetric: np.ndarray, rng: np.random.Generator, skew: float, mean: float) -> np.ndarray:
    """`symmetric` holds draws from the density that is skewed."""
    left = rng.random(np.shape(symmetric)) < (1 - skew) / 2
    return _standardised(np.abs(symmetric) * np.where(left, skew - 1, skew + 1), skew, mean)


def _standardised(centred: np.ndarray, skew: float, mean: float) -> np.ndarray:
    if abs(skew) >= 1:
        return np.full(np.shape(centred), np.nan)
    return (centred - mean) / math.sqrt(1 + 3 * skew**2 - mean**2)
