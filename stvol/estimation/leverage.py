"""The sandwich where an estimate rests on a few days, as that of an event's dummy does.

The fit makes the scores of those days sum to zero, so their squares understate the estimate's
variance; for a single day they give zero. What is left of them, and of the Hessian, is also very
noisy. So along such directions three things change. The expected information replaces the Hessian.
The outer product gets back the share that fitting removed. And it may not fall below what the
residuals of all days imply.
"""

from typing import NamedTuple

import numpy as np

from stvol.data.measures import regressors_among
from stvol.estimation.kernels import Slopes
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.structure import transitions_of
from stvol.runtime.sample import Sample

# The correction is whole up to this many effective days, and fades to none at twice as many.
_FEW_DAYS = 50
# An observation with this share of the sum of squares can decide an autoregression by itself.
_DOMINANT = 0.2


def sparse_terms(model: Model, sample: Sample) -> np.ndarray:
    """The parameters that multiply something which may be all but zero on most days."""
    roles: list[str] = []
    if regressors_among(model.columns):
        roles += ["mean", "mean_effects", "variance_effects"]
    if model.volatility.columns:
        roles.append("volatility")
    if transitions_of(model.mean):
        roles.append("mean")
    elif model.mean.lags[0]:
        lagged = sample.y[: int(sample.n) + model.mean.lags[0] - 1]
        squares = np.square(lagged - lagged.mean())
        roles += ["mean"] * bool(squares.max() > _DOMINANT * squares.sum())
    return np.array([parameter.role in roles for parameter in layout_of(model).parameters], bool)


class Leverage(NamedTuple):
    """The directions that rest on few days, in a basis in which the information is the identity.

    Attributes:
        directions: orthonormal columns.
        shares: for each, the share of the outer product that the fit takes: 1 / k for k equal days.
        pooled: their outer product, had every day the residuals of the whole sample.
        days: for each parameter, the effective number of days behind it; infinite if not sparse.
    """

    directions: np.ndarray
    shares: np.ndarray
    pooled: np.ndarray
    days: np.ndarray

    def corrected(self, hessian: np.ndarray, opg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sandwich's two matrices. The first is the negative Hessian, or the information."""
        directions, identity = self.directions, np.eye(len(opg))
        weights = np.clip(2 - 1 / (_FEW_DAYS * self.shares), 0, 1)
        keep = identity - directions * (1 - np.sqrt(1 - weights)) @ directions.T
        taken = self.pooled * np.sqrt(np.outer(self.shares, self.shares))
        values, vectors = np.linalg.eigh(self.pooled - taken - directions.T @ opg @ directions)
        added = taken + vectors * np.maximum(values, 0) @ vectors.T
        faded = directions * np.sqrt(weights)
        return keep @ (hessian - identity) @ keep + identity, opg + faded @ added @ faded.T


def leverage(slopes: Slopes, basis: np.ndarray, sparse: np.ndarray) -> Leverage:
    """`basis` has a row for each parameter, and whitens the information."""
    norms = np.linalg.norm(basis, axis=1)
    sparse = sparse & (norms > 0)
    rows = basis[sparse] / norms[sparse, None]
    _, singular, turn = np.linalg.svd(rows, full_matrices=False)
    span = turn[singular > 1e-9].T
    moves = slopes.by_day @ (basis @ span)
    weighted = slopes.expected @ moves
    # Day t's information is moves[t].T @ weighted[t]. The sum over the days of its square is the
    # bias of the outer product.
    squares = moves.swapaxes(1, 2) @ (weighted @ moves.swapaxes(1, 2))
    shares, vectors = np.linalg.eigh(np.einsum("tka,tal->kl", squares, weighted))
    few = shares > 0.5 / _FEW_DAYS
    along = moves @ vectors[:, few]
    pooled = np.einsum("tak,tal->kl", along, slopes.observed @ along)
    days, own = np.full(len(basis), np.inf), (rows @ span).T
    days[sparse] = 1 / np.square(((moves @ own) * (weighted @ own)).sum(1)).sum(0)
    return Leverage(span @ vectors[:, few], shares[few], pooled, days)
