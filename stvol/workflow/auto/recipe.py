"""The constants of `Auto`. docs/validation.md says on which data they were chosen."""

import math

import numpy as np
import pandas as pd

from stvol.estimation.pooling.estimate import Belief

# Of the t whose score drives the pooled equation. Fewer would pass over too much real news.
DEGREES = 12.0
DECAY, AVERAGE_WEIGHT = 0.94, 0.08
FEWEST_FOR_OWN = 100
# No squared innovation counts for more than this in a calibration.
_LARGEST_SQUARE = 50.0
_MOST_MEMORY = 0.9995

# The pooled equation's usual values: for a series alone, in a large panel, and their spread.
_USUAL = {
    "phi[1]": (0.9975, 0.9975, 0.002),
    "kappa[1]": (0.015, 0.008, 0.004),
    "phi[2]": (0.9, 0.5, 0.1),
    "kappa[2]": (0.033, 0.028, 0.01),
    "gamma": (0.025, -0.005, 0.01),
    "factor_phi": (0.96, 0.96, 0.015),
    "factor_kappa": (0.0, 0.085, 0.015),
    "factor_gamma": (0.0, 0.115, 0.02),
}
_MEMORIES = ("phi[1]", "phi[2]", "factor_phi")
_OF_FACTOR = ("factor_kappa", "factor_gamma")


def beliefs(common_share: float, periods_per_year: float) -> dict[str, Belief]:
    """The prior of the pooled equation. The more the series have in common, the more the factor.

    A week's return forgets faster than a day's, though far from five times as fast.
    """
    days = max(252 / periods_per_year, 1.0) if periods_per_year > 0 else 1.0
    found = {}
    for name, (alone, in_panel, spread) in _USUAL.items():
        mean = alone + common_share * (in_panel - alone)
        if name in _MEMORIES:
            faster = days**0.4
            found[name] = Belief(mean**faster, min(spread * faster, 0.1), _MOST_MEMORY)
        else:
            found[name] = Belief(mean, spread * (common_share or 1.0) ** (name in _OF_FACTOR))
    return found


def common_share(shocks: np.ndarray) -> float:
    """How much of the variance of a row's mean score the series have in common, or else zero.

    `shocks` is (rows, series), with NaN for gaps. The share is near 1 in a large panel of stocks.
    """
    squares = pd.DataFrame(shocks**2)
    ratios = squares / squares.ewm(alpha=1 - DECAY, ignore_na=True, min_periods=5).mean().shift()
    scores = (ratios / (ratios + DEGREES - 2)).to_numpy()
    known = np.isfinite(scores)
    means = np.where(known, scores, 0.0).sum(0) / np.maximum(known.sum(0), 1)
    scores = np.where(known, scores - means, 0.0)
    if not (together := (scores.sum(1) ** 2).sum()):
        return 0.0
    share, chance = 1 - (scores**2).sum() / together, 2 * math.sqrt(2 / known.any(1).sum())
    return float(share) if share > max(0.1, chance) else 0.0


def mean_of(y: np.ndarray) -> float:
    """Zero, unless the sample's mean is over three standard errors from it, as few returns' are."""
    mean, error = float(y.mean()), float(y.std()) / math.sqrt(len(y))
    return mean - 9 * error**2 / mean if abs(mean) > 3 * error else 0.0


def mean_square(z: np.ndarray) -> float:
    return float(np.minimum(z**2, _LARGEST_SQUARE).mean())


def calibrations(mean_squares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """What makes the pooled variance unbiased: a short series borrows it from the panel."""
    own = lengths / (lengths + 500)
    return own * mean_squares + (1 - own) * np.average(mean_squares, weights=lengths)


def own_weights(mean_squares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Of each series' own GJR. It has none where its variance is off by a factor of two."""
    return np.where(
        (mean_squares > 0.5) & (mean_squares < 2), 0.25 * lengths / (lengths + 200), 0.0
    )
