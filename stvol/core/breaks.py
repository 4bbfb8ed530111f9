"""The LM statistic of a break, at every date at once, from each observation's derivatives.

The added parameters are the old ones up to the date, so their blocks are partial sums.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood, lm
from stvol.core.recursion import Recursion
from stvol.core.sample import Array, Sample

_RIDGE = 1e-9


class Factors(NamedTuple):
    """Each observation's score is `local @ loadings`.

    Attributes:
        local: (T, m) derivatives of the log density by location, log scale and its own shape.
        loadings: (T, m, K) derivatives of those by the parameters. They are known a day ahead.
        expected: (m, m) the products of `local` that the density expects.
    """

    local: Array
    loadings: Array
    expected: Array


def factors(recursion: Recursion, theta: Sequence[Array], sample: Sample) -> Factors:
    """For one series. Rows past its end are of no use."""
    path = likelihood.path(recursion, theta, sample, derivatives=True)
    shape_at = [k for k, p in enumerate(recursion.layout.parameters) if p.role == "dist"]

    def log_density(moves: Array, z: Array) -> Array:
        shifts = dict(zip(shape_at, moves[2:], strict=True))
        dist = recursion.layout.build([v + shifts.get(k, 0.0) for k, v in enumerate(theta)]).dist
        return dist.log_density((z - moves[0]) * jnp.exp(-moves[1])) - moves[1]

    z = (sample.y[recursion.n_conditioning :] - path.mean) / path.scale
    local = jax.vmap(jax.grad(log_density), (None, 0))(jnp.zeros(2 + len(shape_at)), z)
    shapes = [jnp.broadcast_to(row, path.d_mean.shape) for row in np.eye(len(theta))[shape_at]]
    loadings = jnp.stack([path.d_mean, path.d_log_scale, *shapes], axis=1)
    return Factors(local, loadings, likelihood.density_information(recursion, theta, sample))


def statistics(
    found: Factors, estimated: np.ndarray, tested: np.ndarray, before: np.ndarray, form: str
) -> tuple[np.ndarray, int]:
    """The statistic for each count of observations `before` a break, and its degrees of freedom.

    `tested` marks some of the `estimated` parameters.
    """
    local, loadings = found.local, found.loadings[:, :, estimated]
    flat = loadings.reshape(-1, loadings.shape[2])
    information = (flat.T @ (found.expected @ loadings).reshape(flat.shape))[None]
    identity = np.eye(len(information[0]))[None]
    basis, chosen = (
        lm.basis(rows, information)[0] for rows in (identity, identity[:, tested[estimated]])
    )
    chosen = chosen[chosen.any(1)] @ information[0] @ basis.T
    # From here on the information of the whole sample is the identity.
    loadings = (flat @ basis.T).reshape(loadings.shape)
    scores = np.einsum("tm,tmk->tk", local, loadings)

    def products(metric: np.ndarray) -> np.ndarray:
        return loadings.mT @ (metric @ loadings)

    spread = products(found.expected)
    slopes = chosen @ np.cumsum(spread, axis=0)[before - 1]
    if form != "score":
        spread = products(local.T @ local / len(local))
    if form == "robust":
        # Scores are skewed, and a short regime has few of them. Their expected products then give
        # too long a tail on one side and their own products on the other; these weights cancel
        # the two to first order.
        spread = (2 * spread + scores[:, :, None] * scores[:, None]) / 3
    spread, sums = np.cumsum(spread, axis=0), np.cumsum(scores, axis=0)
    early, rest = spread[before - 1], chosen - slopes
    variance = rest @ early @ rest.mT + slopes @ (spread[-1] - early) @ slopes.mT
    efficient = sums[before - 1] @ chosen.T - slopes @ sums[-1]
    solved = np.linalg.solve(variance + _RIDGE * np.eye(len(chosen)), efficient[:, :, None])
    return (efficient * solved[:, :, 0]).sum(1), len(chosen)
