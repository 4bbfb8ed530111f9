"""Exact moments of the level, where the step's conditional moments are polynomials in it.

Let the level be a sum of one term for each lag. If a term's conditional mean is linear in its own
day's level, the level is an autoregression driven by martingale differences. If their conditional
covariances are quadratic, a Lyapunov equation gives its variance. Each "if" is checked by
quadrature, over eight orders of magnitude.
"""

import math

import numpy as np

from stvol.core.expectation import is_additive
from stvol.theory.step import LevelMap

_LEVELS = np.geomspace(1e-4, 1e4, 17)
_TOLERANCE = 2e-6


def level_moment(step: LevelMap, centre: float, degree: int) -> float | None:
    """E[level ** degree] for a degree of 1 or 2; infinite if it diverges, None if not exact."""
    unit, n = float(step.level(math.exp(centre))), step.order
    scales = np.exp(step.log_scale(unit * _LEVELS))
    if not _is_sum_over_lags(step, math.exp(centre)):
        return None
    z, weights = step.nodes(degree * step.power)
    own = np.eye(n, dtype=bool)[:, :, None, None]
    terms = step(np.where(own, scales[:, None], math.exp(centre)), np.where(own, z, 1.0)) / unit
    terms -= step.after(math.exp(centre), np.ones(1)).item() / unit * (n - 1) / n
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


def _is_sum_over_lags(step: LevelMap, scale: float) -> bool:
    rng, n = np.random.default_rng(0), step.order
    scales, z = scale * np.exp(2 * rng.standard_normal((n, 256))), rng.standard_normal((n, 256))
    z = z if -1 in step.observation.signs else np.abs(z)

    def levels(changed: np.ndarray) -> np.ndarray:
        own = changed.T[:, :, None]
        return step(np.where(own, scales[:, None], scale), np.where(own, z[:, None], 1.0))

    return bool(is_additive(levels, n, 1e-9))


def _polynomial(values: np.ndarray, degree: int) -> np.ndarray | None:
    """Coefficients, the constant first, of the polynomials in `_LEVELS` that the columns are."""
    size = (1 + _LEVELS[:, None]) ** degree
    design = np.vander(_LEVELS, degree + 1, increasing=True) / size
    if not np.isfinite(values).all():
        return None
    coefficients = np.linalg.lstsq(design, values / size)[0]
    misfit = np.abs(design @ coefficients - values / size).max()
    return coefficients if misfit <= _TOLERANCE * np.abs(values / size).max() + 1e-24 else None


def _is_stable(matrix: np.ndarray) -> bool:
    return bool(np.abs(np.linalg.eigvals(matrix)).max() < 1 - 1e-10)
