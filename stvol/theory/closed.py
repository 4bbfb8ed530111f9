"""Exact moments of the level, where its conditional moments are polynomials in earlier levels.

Let the level be a sum of one term for each lag. If a term's conditional mean is linear in its own
day's level, the level is an autoregression driven by martingale differences. If their conditional
covariances are quadratic, a Lyapunov equation gives its variance. Each "if" is checked by
quadrature, over eight orders of magnitude.
"""

import math
from typing import Any

import numpy as np

from stvol.core.expectation import is_additive
from stvol.theory.frozen import FrozenModel

_LEVELS = np.geomspace(1e-4, 1e4, 17)
_TOLERANCE = 2e-6


def level_moment(frozen: FrozenModel, centre: float, degree: int) -> float | None:
    """E[level ** degree] for a degree of 1 or 2; infinite if it diverges, None if not exact."""
    usual = math.exp(centre)
    unit, n = float(frozen.level(usual)), frozen.order
    scales = np.exp(frozen.log_scale(unit * _LEVELS))
    if not _is_sum_over_lags(frozen, usual):
        return None
    z, weights = frozen.nodes(degree * frozen.power)
    # Each lag's term is found by varying that lag alone.
    own = np.eye(n, dtype=bool)[:, :, None, None]
    terms = _varied(frozen, own, scales[:, None], z, usual) / unit
    terms -= frozen.after(usual, np.ones(1)).item() / unit * (n - 1) / n
    means = terms @ weights
    line = _polynomial(means.T, 1)
    if line is None:
        return None
    companion = np.eye(n, k=1)
    companion[:, 0] = line[1]
    if not _is_stable(companion):
        return math.inf
    mean = line[0].sum() / (1 - line[1].sum())
    if degree == 1:
        return mean * unit

    news = terms - means[..., None]
    curve = _polynomial(np.einsum("ilz,jlz->lij", news, news * weights).reshape(-1, n * n), 2)
    if curve is None:
        return None
    feedback = np.kron(companion, companion)
    feedback[:, 0] += curve[2]
    if not _is_stable(feedback):
        return math.inf
    covariance = np.linalg.solve(np.eye(n * n) - feedback, mean ** np.arange(3) @ curve)
    return (covariance[0] + mean**2) * unit**2


def _varied(frozen: FrozenModel, lags: Any, scales: Any, z: Any, usual: float) -> np.ndarray:
    """The next level with these `lags` at `scales` and `z`, and the others at `usual` and z = 1."""
    return frozen.next_level(np.where(lags, scales, usual), np.where(lags, z, 1.0))


def _is_sum_over_lags(frozen: FrozenModel, scale: float) -> bool:
    rng, n = np.random.default_rng(0), frozen.order
    scales, z = scale * np.exp(2 * rng.standard_normal((n, 256))), rng.standard_normal((n, 256))
    z = z if -1 in frozen.observation.signs else np.abs(z)

    def levels(changed: np.ndarray) -> np.ndarray:
        return _varied(frozen, changed.T[:, :, None], scales[:, None], z[:, None], scale)

    return bool(is_additive(levels, n, 1e-9))


def _polynomial(values: np.ndarray, degree: int) -> np.ndarray | None:
    """Each column as a polynomial in `_LEVELS`, the constant first; None if one is not."""
    size = (1 + _LEVELS[:, None]) ** degree
    design = np.vander(_LEVELS, degree + 1, increasing=True) / size
    if not np.isfinite(values).all():
        return None
    coefficients = np.linalg.lstsq(design, values / size)[0]
    misfit = np.abs(design @ coefficients - values / size).max()
    return coefficients if misfit <= _TOLERANCE * np.abs(values / size).max() + 1e-24 else None


def _is_stable(matrix: np.ndarray) -> bool:
    return bool(np.abs(np.linalg.eigvals(matrix)).max() < 1 - 1e-10)
