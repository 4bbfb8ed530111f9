"""The stationary law of a first-order model, as that of a Markov chain on a grid of log scales."""

import math

import numpy as np

from stvol.core.steady import HUGE
from stvol.errors import ModelError
from stvol.theory.step import LevelMap

_POINTS = 1201
_REACH = 35.0
# Where two grids disagree by more than this share, neither can be trusted.
_RESOLVED = 0.1


def grid(step: LevelMap, centre: float, count: int, below: float = 25.0) -> np.ndarray:
    """Log scales, dense where the model lives, from `below` times its spread under the centre."""
    z, weights = step.nodes(stride=8)
    logs = centre + np.array([-0.05, 0.0, 0.05])
    following = step.log_scale(step.after(np.exp(logs), z))
    following = np.where(np.isnan(following), centre, following)
    means = following @ weights
    slope = min(abs(means[2] - means[0]) / 0.1, 1 - 1e-7)
    spread = math.sqrt((following[1] - means[1]) ** 2 @ weights / (1 - slope**2))
    spread = min(max(spread, 1e-4), 1.0)
    low, high = np.arcsinh(np.array([-min(below * spread, _REACH), _REACH]) / spread)
    return centre + spread * np.sinh(np.linspace(low, high, count))


def growth(step: LevelMap, order: float) -> float:
    """The factor by which a huge scale's moment of this order grows in a day.

    For an order of zero it is the geometric mean growth, which decides stationarity.
    """
    z, weights = step.nodes(order)
    change = step.log_scale(step.after(HUGE, z))[0] - math.log(HUGE)
    change = np.where(np.isnan(change), -np.inf, change)
    return float(np.exp(order * change) @ weights if order else np.exp(change @ weights))


def moment(step: LevelMap, centre: float, order: float) -> tuple[float, float]:
    """E[scale ** order], extrapolated from two grids, and the size of that correction."""
    logs = grid(step, centre, _POINTS)
    following, weights = _moves(step, logs, order)
    sizes = np.exp(order * logs)
    fine, coarse = (
        _stationary(step, logs[::by] - centre, following[::by] - centre, weights, order)
        @ sizes[::by]
        for by in (1, 2)
    )
    correction = (fine - coarse) / 3
    if not abs(correction) < _RESOLVED * fine:
        raise unresolved(step)
    return fine + correction, abs(correction)


def distribution(step: LevelMap, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """Log scales and their stationary probabilities."""
    logs = grid(step, centre, _POINTS)
    following, weights = _moves(step, logs, 0)
    fine, coarse = (
        np.maximum(_stationary(step, logs[::by] - centre, following[::by] - centre, weights, 0), 0)
        for by in (1, 2)
    )
    # Moves much shorter than the grid's spacing widen the law, and more so on the coarser grid.
    if _spread(logs[::2], coarse) > (1 + _RESOLVED) * _spread(logs, fine):
        raise unresolved(step)
    return logs, fine


def unresolved(step: LevelMap) -> ModelError:
    return ModelError(
        f"{step.name} is too near a unit root at these values for its long run to be computed"
    )


def _spread(logs: np.ndarray, masses: np.ndarray) -> float:
    return math.sqrt(masses @ (logs - masses @ logs) ** 2)


def _moves(step: LevelMap, logs: np.ndarray, order: float) -> tuple[np.ndarray, np.ndarray]:
    z, weights = step.nodes(order)
    return step.log_scale(step.after(np.exp(logs), z)), weights


def _stationary(
    step: LevelMap, logs: np.ndarray, following: np.ndarray, weights: np.ndarray, order: float
) -> np.ndarray:
    """Each move is shared between the two nearest points so that it keeps scale ** order.

    A move past the top keeps it too, so a power tail of any length is counted in full.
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
    step.require_positive(float(found @ negative @ weights))
    return found
