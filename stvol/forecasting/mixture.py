"""One day's distribution: that of the innovations, averaged over simulated means and scales.

A day's return is mean + scale z, and z is independent of both. So only those two need simulating,
and the noise of drawing a rare z stays out of the tails.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stvol.forecasting.pareto import ParetoTails
from stvol.models.distribution import Distribution

# The log odds at which a density is tabulated. Interpolation between them is good to about 1e-4.
_LOG_ODDS = np.linspace(-22.0, 22.0, 2201)


class Tabulated(NamedTuple):
    """The innovations' distribution at ascending points z: P(Z <= z), and E max(z - Z, 0)."""

    z: np.ndarray
    below: np.ndarray
    shortfall: np.ndarray

    @classmethod
    def of_density(cls, dist: Distribution | ParetoTails) -> "Tabulated":
        below = 1 / (1 + np.exp(-_LOG_ODDS))
        z = np.asarray(dist.quantile(below), dtype=float)
        # The shortfall is the integral of the distribution function.
        areas = np.diff(z) * (below[1:] + below[:-1]) / 2
        return cls(z, below, np.cumsum(np.append(0.0, areas)))

    @classmethod
    def of_sample(cls, residuals: np.ndarray) -> "Tabulated":
        """Its quantiles are interpolated between the residuals, as those of the first step are."""
        z, n = np.sort(residuals), len(residuals)
        areas = np.diff(z) * np.arange(1, n) / n
        return cls(z, np.linspace(0.0, 1.0, n), np.cumsum(np.append(0.0, areas)))


class Mixture:
    """An equal mixture of one distribution, at each path's mean and scale."""

    def __init__(self, law: Tabulated, mean: np.ndarray, scale: np.ndarray) -> None:
        order = np.argsort(scale)  # Interpolation is several times faster at ordered points.
        self._law, self._mean, self._scale = law, mean[order], scale[order]
        self.median_scale = self._scale[len(scale) // 2]

    def tails(self, probabilities: Sequence[float]) -> np.ndarray:
        """Four rows: the quantiles, the means below them, and the standard errors of both."""
        return np.transpose([self._tail(probability) for probability in probabilities])

    def _tail(self, probability: float) -> tuple[float, float, float, float]:
        law, root_n = self._law, math.sqrt(len(self._scale))
        quantile = self._quantile(probability)
        z, below = (quantile - self._mean) / self._scale, self._below(quantile)
        shortfall = self._scale * (np.interp(z, law.z, law.shortfall) + (z - law.z[-1]).clip(0))
        step = 0.02 * self.median_scale
        density = (self._below(quantile + step) - below).mean() / step
        return (
            quantile,
            quantile - shortfall.mean() / probability,
            _std(below) / root_n / density if density > 0 else 0.0,
            _std(shortfall) / root_n / probability,
        )

    def _below(self, value: float) -> np.ndarray:
        return np.interp((value - self._mean) / self._scale, self._law.z, self._law.below)

    def _quantile(self, probability: float) -> float:
        from scipy.optimize import brentq  # Slow to import, and one step ahead needs none.

        def excess(value: float) -> float:
            return self._below(value).mean() - probability

        # The mixture's quantile lies among those of its members, most often near their median.
        own = self._mean + self._scale * np.interp(probability, self._law.below, self._law.z)
        least, most, middle = own.min(), own.max(), float(np.median(own))
        upwards = excess(middle) < 0
        near, width = middle, 0.25 * self.median_scale
        while True:
            far = min(near + width, most) if upwards else max(near - width, least)
            if (excess(far) < 0) != upwards:
                return brentq(excess, near, far, xtol=1e-8 * width)
            if far in (least, most):
                return far
            near, width = far, 4 * width


def _std(values: np.ndarray) -> float:
    """The standard deviation, which is exactly zero where the paths are all alike."""
    return float((values - values[0]).std(ddof=1))
