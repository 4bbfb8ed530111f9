"""What numbers look like: returns, persistent levels, or simulated paths laid along the rows."""

import numpy as np

# Levels have a first autocorrelation above this, and returns one far below.
PERSISTENT = 0.8
_BLOCK = 500


def rank_autocorrelation(values: np.ndarray) -> float:
    """The first autocorrelation of the ranks, which one wild value cannot move."""
    ranks = np.argsort(np.argsort(values[:20_000], kind="stable")).astype(float)
    ranks -= ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks)) if len(values) > 1 else 1.0


def is_persistent(values: np.ndarray, least: float = PERSISTENT) -> bool:
    """Whether each value stays near the last, as levels do and returns do not.

    The sample autocorrelation of a random walk falls short of 1 by a multiple of 1 / n.
    """
    if len(values) < 10:
        return False
    # Ranks break ties in order of time, so a run of zero returns has memory too.
    centred = values - values.mean()
    close = np.square(np.diff(values)).sum() < centred @ centred
    return bool(close and rank_autocorrelation(values) > max(least - 5 / len(values), 0.55))


def crosses_zero(values: np.ndarray) -> bool:
    """Whether these are levels that drift to zero or below, and not prices with a bad tick."""
    positive = values[values > 0]
    if len(positive) == len(values) or not is_persistent(values):
        return False
    if (values < 0).mean() > 0.05 or len(positive) < 2:
        return True
    # A price moves less the lower it falls, so only its steps at the bottom count.
    lowest = positive[1:] <= np.quantile(positive[1:], 0.2)
    return bool(positive.min() < 5 * np.abs(np.diff(positive))[lowest].mean())


def kinds_of(series: list[np.ndarray]) -> list[str]:
    """For each series of one file: "prices", "returns", "levels" or "indicator".

    Levels are persistent as prices are, but reach zero. An indicator holds zeros and ones.
    """
    known = [values[np.isfinite(values)] for values in series]
    kinds = [_kind(values) for values in known]
    if kinds.count("returns") < max(kinds.count("prices") + kinds.count("levels"), 1):
        return [kind or "prices" for kind in kinds]
    # Among returns, a small number that is never negative is an interest rate.
    return [
        kind
        if kind == "indicator" or (kind in ("prices", "levels") and np.median(values) > 1)
        else "returns"
        for kind, values in zip(kinds, known, strict=True)
    ]


def runs_along_rows(matrix: np.ndarray) -> bool:
    """Whether time seems to run along the rows of a matrix, and not down its columns.

    Volatility clusters in time. Where it clusters in neither direction, the shape decides.
    """
    if min(matrix.shape) < 2:
        return matrix.shape[1] > 30
    block = matrix[-_BLOCK:, -_BLOCK:].astype(float)
    if not np.isfinite(block).any():
        return False
    large, high = _above_median(np.abs(block)), _above_median(block)
    root = np.sqrt(np.isfinite(block).sum())
    for axis in (0, 1):
        large = large - large.mean(axis, keepdims=True)
    down = _lag_correlation(large) + 1 / (len(large) - 1)  # Centring takes this much away.
    # Neighbouring assets that move together are also large together, which is no clustering.
    along = _lag_correlation(large.T) - 2 * _lag_correlation(high.T) ** 2
    return bool(root * down < 3 and (root * along > 5 or matrix.shape[1] > max(len(matrix), 30)))


def _kind(values: np.ndarray) -> str | None:
    if not len(values):
        return None
    if values.min() == 0 and values.max() == 1 and not (values % 1).any():
        return "indicator"
    if crosses_zero(values):
        return "levels"
    negative = int((values < 0).sum())
    # One negative price is a bad tick.
    signed = negative > max(0.05 * np.count_nonzero(values), len(values) > 5)
    return "returns" if signed and rank_autocorrelation(values) < PERSISTENT else "prices"


def _above_median(values: np.ndarray) -> np.ndarray:
    """1 or -1, and 0 for a missing value, so that outliers do not matter."""
    return np.nan_to_num(np.sign(values - np.median(values[np.isfinite(values)])))


def _lag_correlation(deviations: np.ndarray) -> float:
    """The correlation between neighbouring rows."""
    return float(np.sum(deviations[1:] * deviations[:-1]) / (np.sum(deviations**2) or 1.0))
