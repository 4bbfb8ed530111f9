"""Standard errors of a pool, and the blocks for testing it.

A row's scores are summed over the series before they are squared, so any dependence among the
series on one row is allowed for. The levels are profiled out.
"""

import copy
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood
from stvol.core.dual import outer
from stvol.core.likelihood import Blocks
from stvol.core.recursion import Recursion
from stvol.data.alignment import Timeline
from stvol.errors import ModelError
from stvol.estimation import kernels
from stvol.estimation.covariance import Covariances, Derivatives
from stvol.estimation.kernels import Curvature
from stvol.estimation.pooling.estimate import Estimate
from stvol.estimation.preparation import Prepared
from stvol.estimation.rows import Row
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings
from stvol.solver.levels import blocks_by_series, in_lanes, levelled


class PoolCovariances(Covariances):
    """Those of the shared values, or with `own`, those of one series' values by kind."""

    own: dict[str, np.ndarray] | None = None

    def matrix(self, kind: str) -> np.ndarray:
        if kind not in ("robust", "information"):
            raise ModelError(
                f"a pool has no {kind!r} errors: 'robust' ones allow for dependence among its "
                "series, and those from the 'information' take the series as independent"
            )
        if self.own is None:
            return super().matrix(kind)
        return np.where(np.outer(self.known, self.known), self.own[kind], np.nan)


def without_errors(size: int) -> PoolCovariances:
    nothing = np.zeros((size, size))
    curvature = Curvature(nothing, nothing, nothing, nothing, None)
    return _covariances(curvature, np.ones(size, bool), np.zeros(0, bool), False)


class Inference(NamedTuple):
    """For N series and K shared parameters, in the units of the typical series.

    Attributes:
        blocks: for each series, 2K + 2 columns: the panel's K profile scores, the mean step of its
            levels, and the series' own K scores and that of its level.
        response: (N, K) how each level moves with the shared values, to stay at its maximum.
        weights: (N,) each series' share in the mean step.
    """

    estimate: Estimate
    shared: PoolCovariances
    blocks: Blocks
    response: np.ndarray
    weights: np.ndarray

    def of_series(self, members: Sequence[int]) -> list[PoolCovariances]:
        """Those of these series' own values, by the delta method."""
        size, slopes, found = len(self.response.T), _slopes(self.estimate), []
        inverse = np.nan_to_num(self.shared.matrix("information"))
        for i in members:
            # The errors of the shared values and of the level, as sums of the blocks' columns.
            errors = np.zeros((size + 1, 2 * size + 2))
            errors[:size, :size] = inverse
            if not self.estimate.shared.template.targeting:
                errors[-1, :size] = self.response[i] @ inverse
                errors[-1, size] = -self.weights[i]
                errors[-1, -1] = 1 / (self.blocks.information[i, -1, -1] + 1)
            errors, one = slopes[i] @ errors, copy.copy(self.shared)
            sums = {"robust": self.blocks.opg[i], "information": self.blocks.information[i]}
            one.own = {kind: errors @ matrix @ errors.T for kind, matrix in sums.items()}
            found.append(one)
        return found

    def levels_in_parameters(self) -> np.ndarray:
        """(K,): how a series' parameters move with its log level."""
        return _slopes(self.estimate._replace(sizes=np.ones(1), log_levels=np.zeros(1)))[0, :, -1]


def inference(estimate: Estimate, data: Sequence[Prepared], timeline: Timeline) -> Inference:
    shared, panel, count = estimate.shared, estimate.panel(data, timeline), len(data)
    recursion, size, lengths = shared.problem.recursion, len(shared.theta), panel.n[:count]
    with own_settings():
        sums = blocks_by_series(recursion, shared.theta, estimate.log_levels, panel)
    score, own = sums.score.T, np.moveaxis(sums.information, -1, 0)
    of_level = own[:, -1, -1] + 1
    weights = lengths / of_level
    norm = weights @ lengths
    response = -own[:, -1, :-1] / of_level[:, None]
    response -= np.outer(weights, lengths @ response / norm)
    response *= not shared.template.targeting
    # For each series, the map from its own scores to its part in the panel's K + 1 columns.
    parts = np.tile(np.eye(size + 1), (count, 1, 1))
    parts[:, :-1, -1], parts[:, -1, -1] = response, weights / norm

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values.T, [(0, 0)] * (values.ndim - 1) + [(0, len(panel.n) - count)])

    with own_settings():
        arguments = padded(estimate.log_levels), padded(parts[:, :, -1]), panel
        whole, across, alone = map(
            np.asarray, _products_kernel(recursion)(shared.theta, *arguments)
        )
    opg = _joined(whole, *(np.moveaxis(one[..., :count], -1, 0) for one in (across, alone)))
    information = _joined((parts @ own @ parts.mT).sum(0), parts @ own, own)
    total = np.tile((parts @ score[:, :, None]).sum(0)[:, 0], (count, 1))
    blocks = Blocks(sums.loglik, np.hstack([total, score]), information, opg)
    of_shared = _of_shared(shared, information[0, :size, :size], whole[:size, :size])
    return Inference(estimate, of_shared, blocks, response, weights)


def _joined(whole: np.ndarray, across: np.ndarray, alone: np.ndarray) -> np.ndarray:
    return np.block([[np.broadcast_to(whole, alone.shape), across], [across.mT, alone]])


def _of_shared(shared: Row, information: np.ndarray, opg: np.ndarray) -> PoolCovariances:
    curvature = Curvature(information, opg, -information, np.zeros((0, len(opg))), None)
    if shared.active.any() or shared.problem.targeted is not None:
        data = shared.data
        (own,) = kernels.curvatures(
            shared.problem, [data.sample], shared.theta[None], np.array([data.scale])
        )
        curvature = curvature._replace(restrictions=own.restrictions, targeting=own.targeting)
    return _covariances(
        curvature, shared.fixed | (shared.side != 0), shared.active, shared.thresholds
    )


def _covariances(
    curvature: Curvature, held: np.ndarray, active: np.ndarray, withheld: Any
) -> PoolCovariances:
    derivatives = Derivatives(curvature, False, np.zeros(len(held), bool), None)  # type: ignore[arg-type]
    return PoolCovariances(derivatives, held, active, on_kink=False, withheld=withheld)


def _slopes(estimate: Estimate) -> np.ndarray:
    """(N, K, K + 1): each series' own values by the shared ones, and by its log level."""
    points = np.column_stack(
        [np.tile(estimate.shared.theta, (len(estimate.sizes), 1)), estimate.log_levels]
    )
    with own_settings():
        return np.asarray(
            _slopes_function(estimate.shared.problem.recursion)(points, estimate.sizes)
        )


@functools.lru_cache(maxsize=256)
def _slopes_function(recursion: Recursion) -> Any:
    def own_values(point: Array, size: Array) -> Array:
        model = levelled(recursion).layout.build(list(point)).rescale(size)
        return jnp.stack(recursion.layout.values(model))

    return jax.jit(jax.vmap(jax.jacfwd(own_values)))


@functools.lru_cache(maxsize=256)
def _products_kernel(recursion: Recursion) -> Kernel:
    def run(theta: Array, log_levels: Array, of_level: Array, panel: Any) -> Any:
        def products(scores: Array) -> tuple[Array, Array, Array]:
            whole = (scores.at[-1].set(0.0) + of_level * scores[-1]).sum(-1)
            return outer(whole, whole), whole[:, None, None] * scores, outer(scores, scores)

        in_all = in_lanes(theta, log_levels)
        return likelihood.total_of_scores(levelled(recursion), in_all, panel, products)

    return Kernel(run, inline=True)
