"""The algebra of an LM test, on score and information blocks, for a batch of series.

With B the regression of the tested scores on those of the estimated parameters, under the
expected information, every form uses the sum of s_tested - B s_estimated. That sum needs no
estimate to be an interior maximum, only to be consistent. The matrices are small and their rank
differs between series, so this is NumPy.
"""

from typing import NamedTuple

import numpy as np

from stvol.core.likelihood import Blocks

FORMS = ("robust", "score", "tr2", "f")
# Shares of a direction's own information. Below these it counts as spanned by the others.
_SPANNED_ESTIMATED, _SPANNED_TESTED = 1e-12, 1e-9


class Directions(NamedTuple):
    """Rows of weights on the columns of the blocks, each (series, rows, columns).

    Attributes:
        estimated: what the null fit estimated. Rows of zeros are ignored.
        tested: what the alternative frees.
        impulses: a unit term on each of the first days. A tested direction that these and the
            estimated ones span differs from the model's own only before the sample, and is dropped.
    """

    estimated: np.ndarray
    tested: np.ndarray
    impulses: np.ndarray


class Projection(NamedTuple):
    """The tested directions, made orthogonal to the estimated ones and to each other.

    Attributes:
        rows: (series, rows, columns), with unit information. Dropped directions are zero.
        df: how many are left.
        estimated: the estimated directions, with unit information.
    """

    rows: np.ndarray
    df: np.ndarray
    estimated: np.ndarray


def project(information: np.ndarray, directions: Directions) -> Projection:
    estimated = basis(directions.estimated, information)
    impulses, tested = (
        _less(_unit(rows, information), estimated, information)
        for rows in (directions.impulses, directions.tested)
    )
    impulses = _orthonormal(impulses, information, _SPANNED_TESTED)
    values, vectors = np.linalg.eigh(_gram(_less(tested, impulses, information), information))
    kept = (vectors * (values > _SPANNED_TESTED)[:, None, :]).mT @ tested
    rows = basis(kept, information)
    return Projection(rows, rows.any(2).sum(1), estimated)


def basis(rows: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Orthonormal rows of the same span, with a row of zeros for each one that is repeated."""
    return _orthonormal(_unit(rows, metric), metric, _SPANNED_ESTIMATED)


def efficient(sums: Blocks, tested: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """For each series, the tested directions less their regression on the estimated ones.

    It is a fast `project` for series that share their directions, none of which repeats another.
    """
    across = estimated @ sums.information
    return tested - _solved(across @ estimated.T, across @ tested.T).mT @ estimated


def whitened(sums: Blocks, projection: Projection, form: str) -> np.ndarray:
    """Directions in which the score has unit variance, as this form estimates that variance."""
    return basis(projection.rows, sums.opg) if form == "robust" else projection.rows


def statistic(sums: Blocks, projection: Projection, n: np.ndarray, form: str) -> np.ndarray:
    """The statistic of each series. The blocks have series along their first axis."""
    score = sums.score[:, :, None]
    explained = ((whitened(sums, projection, form) @ score) ** 2).sum((1, 2))
    if form in ("robust", "score"):
        return explained
    # The auxiliary regression's sum of squares, before the tested terms enter.
    before = sums.dispersion - ((projection.estimated @ score) ** 2).sum((1, 2))
    if form == "tr2":
        return n * explained / before
    return explained / projection.df / ((before - explained) / residual_df(projection, n))


def simulated_statistic(sums: Blocks, tested: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """The robust `statistic` for simulated series, which share their directions.

    A linear solve is faster than the eigenvalues that `statistic` takes, and lets a draw be NaN.
    Its ridge costs digits where terms are nearly collinear, which a simulated p-value can spare.
    """
    rows = efficient(sums, tested, estimated)
    score = rows @ sums.score[:, :, None]
    return (score * _solved(_gram(rows, sums.opg), score)).sum((1, 2))


def inflation(sums: Blocks, rows: np.ndarray) -> np.ndarray:
    """The variance of the score in these projected directions, over what the density expects.

    It is the mean over the directions. A likelihood ratio is too large by this factor.
    """
    ratio = _solved(_gram(rows, sums.information), _gram(rows, sums.opg))
    return np.trace(ratio, axis1=1, axis2=2) / rows.any(2).sum(1)


def scoring_step(sums: Blocks, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step of Fisher's scoring within these directions, and the gain that it promises."""
    score = rows @ sums.score[:, :, None]
    weights = _solved(rows @ sums.information @ rows.T, score)
    return (weights.mT @ rows)[:, 0], (weights * score).sum((1, 2)) / 2


def _solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A slight ridge allows rows of zeros, and keeps one singular matrix from failing the batch."""
    diagonal = np.eye(matrices.shape[-1]) * (matrices * _SPANNED_ESTIMATED + 1e-300)
    return np.linalg.solve(matrices + diagonal, right)


def residual_df(projection: Projection, n: np.ndarray) -> np.ndarray:
    return n - projection.estimated.any(2).sum(1) - projection.df


def _gram(rows: np.ndarray, metric: np.ndarray) -> np.ndarray:
    return rows @ metric @ rows.mT


def _unit(rows: np.ndarray, metric: np.ndarray) -> np.ndarray:
    squares = ((rows @ metric) * rows).sum(2, keepdims=True)
    return rows / np.sqrt(np.where(squares > 0, squares, np.inf))


def _less(rows: np.ndarray, basis: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """`rows` without their part in an orthonormal basis. The second pass removes rounding."""
    for _ in range(2):
        rows = rows - rows @ metric @ basis.mT @ basis
    return rows


def _orthonormal(rows: np.ndarray, metric: np.ndarray, least: float) -> np.ndarray:
    """A basis of the rows' span, without directions whose squared length is below `least`."""
    values, vectors = np.linalg.eigh(_gram(rows, metric))
    return (vectors / np.sqrt(np.where(values > least, values, np.inf))[:, None, :]).mT @ rows
