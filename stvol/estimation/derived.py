"""What follows from a record: its models, filtered paths, curvature and covariances.

Each function takes a record and any number of its rows, and gives a value for each. A value is
computed when it is first asked for, and kept. The kernels run on one row after another.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from stvol.estimation import kernels
from stvol.estimation.cancelling import Cancelling, cancelling_roots
from stvol.estimation.covariance import Covariances, Derivatives, beside, off_cusp, without_spike
from stvol.estimation.kernels import Curvature, FilteredPath
from stvol.estimation.leverage import sparse_terms
from stvol.estimation.record import Record
from stvol.estimation.regimes import FittedRegimes, fitted_regimes
from stvol.models import structure
from stvol.models.model import Model

Value = TypeVar("Value")
Derivation = Callable[[Record, Sequence[int]], list[Value]]


def once_per_row(compute: Derivation[Value]) -> Derivation[Value]:
    """Keep the values in the record's memo. They must not refer to the record.

    It would otherwise outlive its last use, with all its data, until garbage is next collected.
    """

    @functools.wraps(compute)
    def recall(record: Record, rows: Sequence[int]) -> list[Value]:
        return record.memo.recall(recall, rows, lambda missing: compute(record, missing))

    return recall


@once_per_row
def models(record: Record, rows: Sequence[int]) -> list[Model]:
    """The model, holding each row's values."""
    return [record.layout.build(record.theta[row].tolist()) for row in rows]


@once_per_row
def paths(record: Record, rows: Sequence[int]) -> list[FilteredPath]:
    if record.wider is not None:
        return paths(record.wider, rows)
    data = [record.data[row] for row in rows]
    return kernels.filtered(record.problem.recursion, data, record.theta[list(rows)])


@once_per_row
def regimes(record: Record, rows: Sequence[int]) -> list[FittedRegimes | None]:
    """The hidden regimes, for a model that has some and a fit that has a likelihood."""
    if not record.problem.recursion.observation.has_regimes:
        return [None] * len(rows)
    return [
        fitted_regimes(record.layout, record.theta[row], record.data[row], path)
        for row, path in zip(rows, paths(record, rows), strict=True)
    ]


@once_per_row
def derivatives(record: Record, rows: Sequence[int]) -> list[Derivatives]:
    recursion, found = record.problem.recursion, []
    in_mean = np.arange(len(record.layout)) < recursion.n_mean
    for row, model, own in zip(
        rows, models(record, rows), _curvatures(record, rows, record.theta[list(rows)]), strict=True
    ):
        data, of_mean = record.data[row], in_mean & ~record.fixed[row]
        point, at = record.theta[row], 0
        if of_mean.any() and (record.on_kink[row] or model.volatility.rough):
            points = beside(model, data, point, of_mean)
            nearby = _curvatures(record, [row] * len(points), points)
            if at := off_cusp([own, *nearby], of_mean):
                point, own = points[at - 1], nearby[at - 1]
        smooth = model.dist._smooth and isinstance(model.volatility.power, int)
        kinked = of_mean | (structure.moves_cusp(record.layout) & ~record.fixed[row])
        sums = own if smooth else without_spike(own, kinked)
        slopes = functools.partial(kernels.slopes, recursion, data.estimated_on, point)
        found.append(Derivatives(sums, at > 0, sparse_terms(model, data.estimated_on), slopes))
    return found


def _curvatures(record: Record, rows: Sequence[int], theta: np.ndarray) -> list[Curvature]:
    """On the series of each row, at a row of `theta`."""
    if record.wider is None:
        data = [record.data[row] for row in rows]
        scale = np.array([one.scale for one in data])
        return kernels.curvatures(record.problem, [one.estimated_on for one in data], theta, scale)
    kept, padded = record.wider.layout.positions(record.layout.names), record.wider.theta[[*rows]]
    padded[:, kept] = theta
    block = np.ix_(kept, kept)
    return [
        Curvature(information[block], opg[block], hessian[block], restrictions[:, kept], None)
        for information, opg, hessian, restrictions, _ in _curvatures(record.wider, rows, padded)
    ]


@once_per_row
def common_roots(record: Record, rows: Sequence[int]) -> list[Cancelling | None]:
    """The roots of the mean that nearly cancel, if any do."""
    if structure.polynomials_of(record.layout) is None:
        return [None] * len(rows)
    return [
        cancelling_roots(model, record.fixed[row], int(record.data[row].sample.span))
        for row, model in zip(rows, models(record, rows), strict=True)
    ]


@once_per_row
def thresholds(record: Record, rows: Sequence[int]) -> list[np.ndarray]:
    """The estimated locations of a transition that is as steep as allowed.

    The curvature there comes from the few observations inside the step.
    """
    return [
        structure.thresholds(record.layout, side > 0) & ~fixed & (side == 0)
        for side, fixed in zip(record.side[[*rows]], record.fixed[[*rows]], strict=True)
    ]


@once_per_row
def covariances(record: Record, rows: Sequence[int]) -> list[Covariances]:
    if record.pool is not None:
        return record.pool.covariances([record.data[row].series.name for row in rows])
    needs = (
        function(record, rows) for function in (derivatives, common_roots, thresholds, regimes)
    )
    return [
        Covariances(
            own,
            held=record.fixed[row] | (record.side[row] != 0),
            active=record.active[row],
            on_kink=bool(record.on_kink[row]),
            withheld=steep
            | (roots.parameters if roots else False)
            | (hidden.meaningless if hidden else False),
        )
        for row, own, roots, steep, hidden in zip(rows, *needs, strict=True)
    ]
