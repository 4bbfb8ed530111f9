"""The limiting distribution of a statistic that is maximised over the date of a break.

In the time u = ln(s / (1 - s)), where s is the share of the sample before the break, the root of
the statistic is the length of a stationary Ornstein-Uhlenbeck vector. The chance
that it stays below a level comes from the eigenvalues of its generator, on a grid.
"""

import functools

import numpy as np
from scipy import linalg, special

_CELLS = 200
# How far a random walk overshoots a barrier, in standard deviations of a step.
_OVERSHOOT = 0.5826


def sup_tail(statistic: float, df: int, trim: float, n: int) -> float:
    """The p-value of the largest statistic over the middle 1 - 2 trim of `n` dates."""
    span = 2 * np.log((1 - trim) / trim)
    # A daily path misses crossings that a continuous one makes, so the barrier is raised by the
    # overshoot. A day's step in u has a standard deviation of step / sqrt(n) on average.
    step = 4 * (1 - 2 * trim) / np.sqrt(trim * (1 - trim)) / span
    level = (np.sqrt(statistic) + _OVERSHOOT * step / np.sqrt(n)) ** 2
    levels, ratios = _ratios(df, span)
    # Far out, the ratio to the chi-square tail grows in a straight line.
    ratio = np.interp(level, levels, ratios) + max(level - levels[-1], 0) * span / 2
    return min(float(ratio * special.chdtrc(df, level)), 1.0)


@functools.lru_cache(maxsize=64)
def _ratios(df: int, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Some levels, and the chance of crossing each over its chi-square tail."""
    levels = np.linspace(0.05, np.sqrt(special.chdtri(df, 1e-9)), 100) ** 2
    tails = np.array([_crossing(np.sqrt(level), df, span) for level in levels])
    return levels, tails / special.chdtrc(df, levels)


def _crossing(radius: float, df: int, span: float) -> float:
    """The chance of reaching `radius` within `span`, by finite volumes."""
    width = radius / _CELLS
    edges = width * np.arange(1, _CELLS + 1)

    def log_density(r: np.ndarray) -> np.ndarray:
        return (df - 1) * np.log(r) - r**2 / 2

    at_edges, at_centres = log_density(edges), log_density(edges - width / 2)
    outwards, inwards = np.exp(at_edges - at_centres), np.exp(at_edges[:-1] - at_centres[1:])
    diagonal = outwards + np.append(0.0, inwards)
    diagonal[-1] += outwards[-1]  # the barrier is half a cell away
    rates, modes = linalg.eigh_tridiagonal(diagonal, -np.sqrt(outwards[:-1] * inwards))
    mass = np.exp(at_centres - at_centres.max())
    shares = (np.sqrt(mass / mass.sum()) @ modes) ** 2
    reached = shares @ -np.expm1(-rates * span / (2 * width**2))
    return special.chdtrc(df, radius**2) + special.chdtr(df, radius**2) * reached
