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
        transient: what only marks the start of the sample. A tested direction that these and the
            estimated ones span is dropped.
    """

    estimated: np.ndarray
    tested: np.ndarray
    transient: np.ndarray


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
    transient = _orthonormal(
        _less(_unit(directions.transient, information), estimated, information),
        information,
        _SPANNED_TESTED,
        unit=False,
    )
    tested = _less(_unit(directions.tested, information), estimated, information)
    values, vectors = np.linalg.eigh(_gram(_less(tested, transient, information), information))
    kept = (vectors * (values > _SPANNED_TESTED)[:, None, :]).mT @ tested
    rows = basis(kept, information)
    return Projection(rows, rows.any(2).sum(1), estimated)


def basis(rows: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Orthonormal rows of the same span, with a row of zeros for each one that is repeated."""
    return _orthonormal(rows, metric, _SPANNED_ESTIMATED)


def whitened(sums: Blocks, projection: Projection, form: str) -> np.ndarray:
    """Rows whose products with the score have unit variance: in fact if robust, or by the model."""
    return basis(projection.rows, sums.opg) if form == "robust" else projection.rows


def inflation(sums: Blocks, projection: Projection) -> np.ndarray:
    """The tested scores' mean variance, over what the density expects. A likelihood ratio is too
    large by this factor."""
    return np.trace(_gram(projection.rows, sums.opg), axis1=1, axis2=2) / projection.df


def statistic(sums: Blocks, projection: Projection, n: np.ndarray, form: str) -> np.ndarray:
    """The statistic of each series. The blocks have series along their first axis."""
    score = sums.score[:, :, None]
    explained = ((whitened(sums, projection, form) @ score) ** 2).sum((1, 2))
    if form in ("robust", "score"):
        return explained
    # The auxiliary regression's sum of squares, before and after the tested terms enter.
    before = sums.dispersion - ((projection.estimated @ score) ** 2).sum((1, 2))
    if form == "tr2":
        return n * explained / before
    return explained / projection.df / ((before - explained) / residual_df(projection, n))


def robust_statistics(sums: Blocks, tested: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """The robust form for series that share their directions, none of which repeats another."""
    rows = _efficient(sums, tested, estimated)
    score = rows @ sums.score[:, :, None]
    return (score * _solved(_gram(rows, sums.opg), score)).sum((1, 2))


def shared_inflation(sums: Blocks, tested: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """`inflation` for series that share their directions."""
    rows = _efficient(sums, tested, estimated)
    ratio = _solved(_gram(rows, sums.information), _gram(rows, sums.opg))
    return np.trace(ratio, axis1=1, axis2=2) / len(tested)


def scoring_step(sums: Blocks, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step of Fisher's scoring within these directions, and the gain that it promises."""
    score = rows @ sums.score[:, :, None]
    weights = _solved(rows @ sums.information @ rows.T, score)
    return (weights.mT @ rows)[:, 0], (weights * score).sum((1, 2)) / 2


def _efficient(sums: Blocks, tested: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """For each series, shared tested directions less their regression on the estimated ones."""
    across = estimated @ sums.information
    return tested - _solved(across @ estimated.T, across @ tested.T).mT @ estimated


def _solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A slight ridge keeps one singular matrix from failing the whole batch."""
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


def _orthonormal(
    rows: np.ndarray, metric: np.ndarray, least: float, unit: bool = True
) -> np.ndarray:
    rows = _unit(rows, metric) if unit else rows
    values, vectors = np.linalg.eigh(_gram(rows, metric))
    return (vectors / np.sqrt(np.where(values > least, values, np.inf))[:, None, :]).mT @ rows
