"""The stationary distribution of a first-order model, from a Markov chain on its log scale."""

import math

import numpy as np

from stvol.core.steady import HUGE
from stvol.errors import ModelError
from stvol.theory.frozen import FrozenModel

_POINTS = 1201
# The grid ends this far from its centre.
_REACH = 35.0
# Where two grids disagree by more than this share, neither can be trusted.
_RESOLVED = 0.1


def grid(frozen: FrozenModel, centre: float, count: int, below: float = 25.0) -> np.ndarray:
    """Log scales, densest near `centre`. They begin `below` standard deviations under it."""
    z, weights = frozen.nodes(stride=8)
    logs = centre + np.array([-0.05, 0.0, 0.05])
    following = frozen.log_scale_after(np.exp(logs), z)
    following = np.where(np.isnan(following), centre, following)
    means = following @ weights
    # Near the centre the log scale is about an AR(1), which gives its standard deviation.
    slope = min(abs(means[2] - means[0]) / 0.1, 1 - 1e-7)
    spread = math.sqrt((following[1] - means[1]) ** 2 @ weights / (1 - slope**2))
    spread = min(max(spread, 1e-4), 1.0)
    low, high = np.arcsinh(np.array([-min(below * spread, _REACH), _REACH]) / spread)
    return centre + spread * np.sinh(np.linspace(low, high, count))


def growth(frozen: FrozenModel, order: float) -> float:
    """The factor by which a huge scale's moment of this order grows in a day.

    For an order of zero it is the geometric mean growth, which decides stationarity.
    """
    z, weights = frozen.nodes(order)
    change = frozen.log_scale_after(HUGE, z)[0] - math.log(HUGE)
    change = np.where(np.isnan(change), -np.inf, change)
    return float(np.exp(order * change) @ weights if order else np.exp(change @ weights))


def moment(frozen: FrozenModel, centre: float, order: float) -> tuple[float, float]:
    """E[scale ** order], by Richardson extrapolation from two grids, and the correction's size."""
    logs, fine, coarse = _on_two_grids(frozen, centre, order)
    sizes = np.exp(order * logs)
    value = fine @ sizes
    correction = (value - coarse @ sizes[::2]) / 3
    if not abs(correction) < _RESOLVED * value:
        raise unresolved(frozen)
    return value + correction, abs(correction)


def distribution(frozen: FrozenModel, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """Log scales and their stationary probabilities."""
    logs, fine, coarse = _on_two_grids(frozen, centre, 0)
    fine, coarse = np.maximum(fine, 0), np.maximum(coarse, 0)
    # Moves much shorter than the spacing widen the distribution, and more so on the coarser grid.
    if _spread(logs[::2], coarse) > (1 + _RESOLVED) * _spread(logs, fine):
        raise unresolved(frozen)
    return logs, fine


def unresolved(frozen: FrozenModel) -> ModelError:
    return ModelError(
        f"{frozen.name} is too near a unit root at these values for its long run to be computed"
    )


def _spread(logs: np.ndarray, masses: np.ndarray) -> float:
    return math.sqrt(masses @ (logs - masses @ logs) ** 2)


def _on_two_grids(frozen: FrozenModel, centre: float, order: float) -> tuple[np.ndarray, ...]:
    """Log scales, and the stationary probabilities on all of them and on every other one."""
    logs, (z, weights) = grid(frozen, centre, _POINTS), frozen.nodes(order)
    here, following = logs - centre, frozen.log_scale_after(np.exp(logs), z) - centre
    return logs, *(_stationary(frozen, here[::k], following[::k], weights, order) for k in (1, 2))


def _stationary(
    frozen: FrozenModel, logs: np.ndarray, following: np.ndarray, weights: np.ndarray, order: float
) -> np.ndarray:
    """The stationary probabilities of `logs`, from each of which the chain moves to `following`.

    A move is split between the two nearest points, in shares that preserve E[scale ** order]. One
    past the top of the grid is weighted to preserve it too, so a power tail is counted in full.
    """
    n, negative = len(logs), np.isnan(following)
    following = np.maximum(np.where(negative, logs[0], following), logs[0])
    lower = np.minimum(np.searchsorted(logs, following, side="right") - 1, n - 2)
    past, gap = following - logs[lower], np.diff(logs)[lower]
    share = np.expm1(order * past) / np.expm1(order * gap) if order else past / gap
    beyond = np.exp(order * np.maximum(past - gap, 0))
    up, down = np.where(share > 1, beyond, share), np.maximum(1 - share, 0)
    cells = (lower + n * np.arange(n)[:, None]).ravel()
    moves = np.bincount(cells, (down * weights).ravel(), n * n)
    moves += np.bincount(cells + 1, (up * weights).ravel(), n * n)
    # Solving for probability times size keeps the tail's digits, where the moment lies.
    size = 1 + np.exp(order * logs)
    system = (moves.reshape(n, n) * size / size[:, None]).T - np.eye(n)
    middle = np.searchsorted(logs, 0.0)
    system[middle] = 1 / size
    found = np.linalg.solve(system, 1.0 * (np.arange(n) == middle)) / size
    frozen.require_positive(float(found @ negative @ weights))
    return found
