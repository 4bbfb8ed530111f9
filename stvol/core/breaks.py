"""The LM statistic of a break, at every date at once, from each observation's derivatives.

The added parameters are the old ones up to the date, so their blocks are partial sums.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood, lm
from stvol.core.measure import pair_counts
from stvol.core.recursion import Recursion
from stvol.runtime.sample import Array, Sample

_RIDGE = 1e-9


class Segments(NamedTuple):
    """Sums over each stretch of a sample, along the first axis.

    Attributes:
        score: the scores of the K parameters.
        information: (K, K), their products as the density expects them.
        variance: (K, K), their products as the form of the test estimates them.
    """

    score: Array
    information: Array
    variance: Array


def segments(
    recursion: Recursion, theta: Sequence[Array], sample: Sample, form: str, length: int
) -> Segments:
    """The sums over every `length` observations. Past the end of a series they are zero."""
    local, slopes, expected = likelihood.chain_of_scores(recursion, theta, sample)
    scores = (local[:, :, None] * slopes).sum(1)

    def summed(values: Array) -> Array:
        padded = jnp.pad(values, [(0, -len(values) % length)] + [(0, 0)] * (values.ndim - 1))
        return padded.reshape(-1, length, *values.shape[1:]).sum(1)

    def products(left: Array, right: Array) -> Array:
        return summed(left[:, :, None] * right[:, None])

    pairs = {
        (i, j): products(slopes[:, i], slopes[:, j])
        for i in range(len(expected))
        for j in range(i + 1)
    }

    def weighted(metric: Array) -> Array:
        half = sum(metric[i, j] / (1 + (i == j)) * sums for (i, j), sums in pairs.items())
        return half + jnp.swapaxes(half, 1, 2)

    information = weighted(expected)
    variance = information
    if form != "score":
        counts = pair_counts(recursion, sample, len(expected))
        variance = weighted((local[:, :, None] * local[:, None]).sum(0) / counts)
    if form == "robust":
        # Scores are skewed, and a short regime has few of them. Divided by their expected products
        # they are then skewed one way, and by their own products the other. With these weights the
        # two cancel to first order.
        variance = (2 * variance + products(scores, scores)) / 3
    return Segments(summed(scores), information, variance)


def statistics(
    found: Segments, estimated: np.ndarray, tested: np.ndarray, before: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic for each count of segments `before` a break, and its degrees of freedom.

    The arrays of `found`, and the results, have a first axis of series. `tested` marks some of the
    `estimated` parameters.
    """
    at = np.append(before - 1, -1)
    score = np.cumsum(found.score[:, :, estimated], axis=1)[:, at, :, None]
    information, variance = (
        np.cumsum(sums, axis=1)[:, at][:, :, estimated][..., estimated] for sums in found[1:]
    )
    whole = information[:, -1]
    identity = np.broadcast_to(np.eye(estimated.sum()), whole.shape)
    basis, chosen = (lm.basis(rows, whole) for rows in (identity, identity[:, tested[estimated]]))
    df = chosen.any(2).sum(1)
    inverse, chosen = (basis.mT @ basis)[:, None], chosen[:, None]
    # The tested scores up to each date, less their regression on all the scores.
    slopes = chosen @ information[:, :-1] @ inverse
    rest, early = chosen - slopes, variance[:, :-1]
    spread = rest @ early @ rest.mT + slopes @ (variance[:, -1:] - early) @ slopes.mT
    efficient = chosen @ score[:, :-1] - slopes @ score[:, -1:]
    solved = np.linalg.solve(spread + _RIDGE * np.eye(spread.shape[-1]), efficient)
    return (efficient * solved).sum((2, 3)), df
