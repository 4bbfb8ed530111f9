"""The long run of each hidden regime, were it to hold for good. Regimes are numbered by it."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from stvol.core import steady
from stvol.models.layout import Layout
from stvol.models.regimes import places_in, smaller_layout
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings


class LongRuns(NamedTuple):
    """Each has an entry for each regime.

    Attributes:
        scale: where its equation is expected to keep its level; infinite if it keeps none.
        persistence: that of its equation.
    """

    scale: np.ndarray
    persistence: np.ndarray


def long_runs(layout: Layout, theta: np.ndarray, x: Mapping[str, np.ndarray]) -> LongRuns:
    """At these values, with each column of `x` held at its mean."""
    places, single = places_in(layout), smaller_layout(layout, 1)
    rows = places_in(single).joined(theta[places.shared], theta[places.regimes][:, None])
    means = {name: float(column.mean()) for name, column in x.items()}
    with own_settings():
        return LongRuns(*np.transpose([_kernel(single)(row, means) for row in rows]))


@functools.lru_cache(maxsize=256)
def _kernel(layout: Layout) -> Kernel:
    def run(theta: Array, means: Any) -> Array:
        model = layout.build(list(theta))
        crossing = steady.Steady(model, means).kept_in_mean()
        scale = jnp.where(crossing.found, jnp.exp(crossing.log_scale), jnp.inf)
        return jnp.stack([scale, steady.persistence(model)])

    return Kernel(run, optimise=False)
