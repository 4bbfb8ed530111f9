"""The rule by which densities are integrated."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def half_line(per_unit: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Positive points and their widths, by the double-exponential rule of Takahasi and Mori (1974).

    The points are exp(pi / 2 sinh t), with `per_unit` values of t to a unit from `low` to `high`.
    The rule copes with a kink or a pole at zero, and with tails as heavy as Student's.
    """
    t = np.arange(round(low * per_unit), round(high * per_unit) + 1) / per_unit
    points = np.exp(np.pi / 2 * np.sinh(t))
    return points, points * np.pi / 2 * np.cosh(t) / per_unit


def unit_interval(per_unit: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The same rule between 0 and 1, which copes with a kink at either end."""
    odds, widths = half_line(per_unit, -reach, reach)
    return odds**2 / (1 + odds**2), 2 * odds * widths / (1 + odds**2) ** 2


def weighted_sum(function: Callable[[Any], Any], points: Any, weights: Any) -> Any:
    """The sum of `function` over the points, times their weights. It may give a tree of arrays."""
    values = jax.vmap(function, out_axes=-1)(points)
    return jax.tree.map(lambda value: (weights * value).sum(-1), values)
