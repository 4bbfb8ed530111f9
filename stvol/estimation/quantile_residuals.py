"""The residuals of a mixture, as draws from the model's density: Dunn and Smyth (1996).

A shock over the mixture's volatility has a law that changes from day to day. Its probability
transform is uniform, and the density's quantile there is distributed as an innovation is.
"""

import numpy as np
from scipy import special

from stvol.models.distribution import Distribution
from stvol.models.observation import Regimes

# The log odds at which the distribution function is tabulated. Beyond them it goes on in a line.
_LOG_ODDS = np.linspace(-22.0, 22.0, 2201)
_END = 50


def quantile_residuals(dist: Distribution, shocks: np.ndarray, regimes: Regimes) -> np.ndarray:
    """`regimes` has a row for each shock, and may have more."""
    chances, own = regimes.chances[: len(shocks)], shocks[:, None] / regimes.scales[: len(shocks)]
    with np.errstate(all="ignore"):
        points = np.arcsinh(dist.quantile(special.expit(_LOG_ODDS)))
        odds = _extended(np.arcsinh(own), points, _LOG_ODDS)
        below, above = (
            special.logsumexp(special.log_expit(side * odds), 1, chances) for side in (1, -1)
        )
        # Each lies between the shock's values in the narrowest regime and in the widest.
        return np.sinh(_extended(below - above, _LOG_ODDS, points)).clip(own.min(1), own.max(1))


def _extended(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Linear interpolation, which continues beyond each end."""
    low, high = ((y[a] - y[b]) / (x[a] - x[b] + 1e-300) for a, b in ((_END, 0), (-1, -_END - 1)))
    return np.interp(at, x, y) + low * np.minimum(at - x[0], 0) + high * np.maximum(at - x[-1], 0)
