"""Standardised residuals with generalised Pareto tails: McNeil and Frey (2000)."""

import math
from typing import NamedTuple

import numpy as np

from stvol.errors import ModelError

_FEWEST_RESIDUALS = 250
# Below this shape the estimate is irregular, and below -1 the likelihood has no maximum.
_LEAST_SHAPE = -0.5
# The values of ln(1 + largest excess * shape / scale) from which the search begins. None is zero.
_TRIED = np.arange(-9.9, 15, 0.2)


class Excesses(NamedTuple):
    """The generalised Pareto law of the values beyond a threshold."""

    threshold: float
    shape: float
    scale: float

    def beyond(self, share: np.ndarray) -> np.ndarray:
        """The value that this share of them exceed."""
        return self.threshold + self.scale * np.expm1(-self.shape * np.log(share)) / self.shape

    def mean_beyond(self, value: float) -> float:
        if self.shape >= 1:
            return math.inf
        return (value + self.scale - self.shape * self.threshold) / (1 - self.shape)


class ParetoTails:
    """The residuals' own law, with the most extreme at each end replaced by a fitted tail.

    Each tail has 100 residuals, but at most a tenth of them all and at least a twentieth.
    """

    def __init__(self, residuals: np.ndarray) -> None:
        ordered, n = np.sort(residuals), len(residuals)
        if n < _FEWEST_RESIDUALS:
            raise ModelError(
                f"a generalised Pareto tail needs at least {_FEWEST_RESIDUALS} residuals, and "
                f"there are {n:,}: use the fitted density"
            )
        count = min(n // 10, max(100, n // 20))
        self.share, self.middle = count / n, ordered[count:-count]
        self.losses, self.gains = _fitted(-ordered[count::-1]), _fitted(ordered[-count - 1 :])
        self._probabilities = np.linspace(self.share, 1 - self.share, len(self.middle))
        self._least = 0.0 if ordered[0] >= 0 else -np.inf  # A range is never negative.

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        below, above = probability / self.share, (1 - probability) / self.share
        found = np.interp(probability, self._probabilities, self.middle)
        found = np.where(below < 1, np.maximum(-self.losses.beyond(below), self._least), found)
        return np.where(above < 1, self.gains.beyond(above), found)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.quantile(np.maximum(rng.random(size), 2.0**-53))

    def tail(self, probability: float) -> tuple[float, float]:
        """The quantile, and the mean below it."""
        quantile = float(self.quantile(np.array(probability)))
        if probability <= self.share:
            return quantile, -self.losses.mean_beyond(-quantile)
        points = np.append(self._probabilities[self._probabilities < probability], probability)
        area = np.trapezoid(self.quantile(points), points)
        extreme = -self.share * self.losses.mean_beyond(self.losses.threshold)
        return quantile, float(extreme + area) / probability


def _fitted(ascending: np.ndarray) -> Excesses:
    """By maximum likelihood, over the first value. The shape is profiled out: Grimshaw (1993)."""
    from scipy.optimize import minimize_scalar  # Slow to import, and no other method needs it.

    threshold, excesses = float(ascending[0]), ascending[1:] - ascending[0]
    if np.mean(excesses == 0) > 0.5:
        raise ModelError(
            "most residuals in a tail are equal, as when prices are stale, so no generalised "
            "Pareto law fits them: use the fitted density"
        )

    def law(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratio = np.expm1(point) / excesses[-1]
        shape = np.log1p(np.multiply.outer(ratio, excesses)).mean(-1)
        return shape, shape / ratio

    def loss(point: np.ndarray) -> np.ndarray:
        shape, scale = law(point)
        return np.log(scale) + shape

    allowed = _TRIED[law(_TRIED)[0] >= _LEAST_SHAPE]
    best = allowed[np.argmin(loss(allowed))]
    bounds = max(best - 0.2, allowed[0]), best + 0.2
    shape, scale = law(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).x)
    return Excesses(threshold, float(shape), float(scale))
