"""One day's distribution: that of the innovations, averaged over simulated means and scales.

A day's return is mean + scale z, and z is independent of both. So only those two need simulating,
and the noise of drawing a rare z stays out of the tails. So does that of drawing a hidden
regime, since each path's regimes are weighted by their chances.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stvol.forecasting.pareto import ParetoTails
from stvol.models.distribution import Distribution
from stvol.models.observation import Regimes

# The log odds at which a density is tabulated. Interpolation between them is good to about 1e-4.
_LOG_ODDS = np.linspace(-22.0, 22.0, 2201)
# A fine table has so many points in place of each, and is good to about 1e-7.
_FINER = 20
_HALVINGS = 45


class Tabulated(NamedTuple):
    """The innovations' distribution at ascending points z: P(Z <= z), and E max(z - Z, 0)."""

    z: np.ndarray
    below: np.ndarray
    shortfall: np.ndarray

    @classmethod
    def of_density(cls, dist: Distribution | ParetoTails, fine: bool = False) -> "Tabulated":
        below = 1 / (1 + np.exp(-_LOG_ODDS))
        z = np.asarray(dist.quantile(below), dtype=float)
        if fine:
            from scipy.interpolate import PchipInterpolator  # Slow to import, and seldom needed.

            odds = np.linspace(_LOG_ODDS[0], _LOG_ODDS[-1], _FINER * (len(_LOG_ODDS) - 1) + 1)
            z, below = PchipInterpolator(_LOG_ODDS, z)(odds), 1 / (1 + np.exp(-odds))
        # The shortfall is the integral of the distribution function.
        areas = np.diff(z) * (below[1:] + below[:-1]) / 2
        return cls(z, below, np.cumsum(np.append(0.0, areas)))

    @classmethod
    def of_sample(cls, residuals: np.ndarray) -> "Tabulated":
        """Its quantiles are interpolated between the residuals, as those of the first step are."""
        z, n = np.sort(residuals), len(residuals)
        areas = np.diff(z) * np.arange(1, n) / n
        return cls(z, np.linspace(0.0, 1.0, n), np.cumsum(np.append(0.0, areas)))

    def shortfall_at(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, self.z, self.shortfall) + (z - self.z[-1]).clip(0)


def regime_tails(law: Tabulated, regimes: Regimes, probability: float) -> np.ndarray:
    """Two rows: the quantile of each day's shock, and its mean below that.

    `regimes` holds arrays of (days, regimes).
    """
    chances, scales = regimes.chances, regimes.scales
    # The mixture's quantile lies among those of its regimes.
    own = scales * np.interp(probability, law.below, law.z)
    low, high = own.min(1, keepdims=True), own.max(1, keepdims=True)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = (chances * np.interp(middle / scales, law.z, law.below)).sum(1, keepdims=True)
        low, high = np.where(below < probability, (middle, high), (low, middle))
    shortfall = (chances * scales * law.shortfall_at(high / scales)).sum(1)
    return np.array([high[:, 0], high[:, 0] - shortfall / probability])


class Mixture:
    """An equal mixture of one distribution, at each path's mean and scale.

    With `regimes`, of (regimes, paths), each path is itself a mixture at their scales.
    """

    def __init__(
        self, law: Tabulated, mean: np.ndarray, scale: np.ndarray, regimes: Regimes | None = None
    ) -> None:
        order = np.argsort(scale)  # Interpolation is several times faster at ordered points.
        self._law, self._mean, self._scale = law, mean[order], scale[order]
        self.median_scale = self._scale[len(scale) // 2]
        self._chances = None if regimes is None else regimes.chances[:, order]
        if regimes is not None:
            self._scale = regimes.scales[:, order]

    def tails(self, probabilities: Sequence[float]) -> np.ndarray:
        """Four rows: the quantiles, the means below them, and the standard errors of both."""
        return np.transpose([self._tail(probability) for probability in probabilities])

    def _tail(self, probability: float) -> tuple[float, float, float, float]:
        law, root_n = self._law, math.sqrt(len(self._mean))
        quantile = self._quantile(probability)
        z, below = (quantile - self._mean) / self._scale, self._below(quantile)
        shortfall = self._by_path(self._scale * law.shortfall_at(z))
        step = 0.02 * self.median_scale
        density = (self._below(quantile + step) - below).mean() / step
        return (
            quantile,
            quantile - shortfall.mean() / probability,
            _std(below) / root_n / density if density > 0 else 0.0,
            _std(shortfall) / root_n / probability,
        )

    def _below(self, value: float) -> np.ndarray:
        z = (value - self._mean) / self._scale
        return self._by_path(np.interp(z, self._law.z, self._law.below))

    def _by_path(self, values: np.ndarray) -> np.ndarray:
        return values if self._chances is None else (self._chances * values).sum(0)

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
