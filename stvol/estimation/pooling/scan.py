"""A panel laid out for the scan, and the pass that finds its common factor."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from stvol.core import likelihood
from stvol.core.dual import values_of
from stvol.core.filtering import Filtered
from stvol.core.panel import LANE_MULTIPLE, PanelSample
from stvol.core.recursion import Recursion
from stvol.data.alignment import Timeline
from stvol.models.common import FACTOR, InPanel
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import aligned_zeros
from stvol.runtime.sample import Array, Sample
from stvol.runtime.settings import own_settings

_FEWEST_ROWS = 2048
# A row is thin if under half as many series trade as on the median of so many rows before it.
_USUAL_ROWS = 20


class PanelPath(NamedTuple):
    """A pass over a panel. Lists have an entry for each series, with a value for each term.

    Attributes:
        factor: on each row of the timeline, and then on the next one.
        used: the factor that each term read.
        news: what the term's row added to the factor, beyond its decay.
        reported: what the equation asked to keep.
    """

    loglik: np.ndarray
    z: list[np.ndarray]
    factor: np.ndarray
    used: list[np.ndarray]
    news: list[np.ndarray]
    reported: list[Any]


def panel_sample(
    recursion: Recursion,
    samples: Sequence[Sample],
    timeline: Timeline,
    drives: Sequence[np.ndarray] | None = None,
) -> PanelSample:
    """`drives` says of each term whether it may move the factor. By default all do."""
    n_opening, lanes = recursion.template.volatility.lags[0], _padded(len(samples), LANE_MULTIPLE)
    n_rows = n_opening + len(timeline.rows)
    shape = (_padded(n_rows, _FEWEST_ROWS), lanes)
    y, term, moves = (aligned_zeros(shape, kind) for kind in (float, np.int32, bool))
    x = {name: aligned_zeros(shape) for name in recursion.template.columns if name != FACTOR}
    n, span, v = np.zeros(lanes), np.ones(lanes), np.ones(lanes)
    for lane, (sample, rows) in enumerate(
        zip(samples, _rows(recursion, samples, timeline), strict=True)
    ):
        n[lane], span[lane], v[lane] = sample.n, sample.span, sample.v
        y[: len(sample.y), lane] = sample.y
        for name, column in x.items():
            column[: len(sample.y), lane] = sample.x[name]
        term[rows, lane] = np.arange(1, len(rows) + 1)
        moves[rows[n_opening:], lane] = True if drives is None else drives[lane][n_opening:]
    stride = np.zeros(shape[0])
    stride[:n_rows] = _strides(moves[:n_rows].sum(1))
    return PanelSample(y, x, n, span, v, term, moves, stride, np.int64(n_rows))


def scanned(
    recursion: Recursion,
    theta: np.ndarray,
    samples: Sequence[Sample],
    timeline: Timeline,
    drives: Sequence[np.ndarray] | None = None,
) -> PanelPath:
    """Each sample at its row of `theta`. The factor's parameters must be the same in all rows."""
    panel, n_opening = (
        panel_sample(recursion, samples, timeline, drives),
        recursion.template.volatility.lags[0],
    )
    filled = theta[np.minimum(np.arange(len(panel.n)), len(theta) - 1)].T.copy()
    with own_settings():
        loglik, (z, following, reported) = jax.tree.map(
            np.asarray, _kernel(recursion)(filled, panel)
        )
    factor = np.append(0.0, following[: panel.n_rows])
    equation = recursion.layout.build(theta[0].tolist()).volatility
    decay = equation.factor.factor_phi if isinstance(equation, InPanel) else 0.0
    news, places = factor[1:] - decay * factor[:-1], _rows(recursion, samples, timeline)

    def by_series(table: np.ndarray) -> list[np.ndarray]:
        return [table[rows, lane] for lane, rows in enumerate(places)]

    return PanelPath(
        loglik[: len(samples)],
        by_series(z),
        factor[n_opening:],
        [factor[rows] for rows in places],
        [news[rows] for rows in places],
        list(zip(*map(by_series, reported or ()), strict=True)),
    )


def _rows(recursion: Recursion, samples: Sequence[Sample], timeline: Timeline) -> list[np.ndarray]:
    """For each sample, the row of the scan on which each of its terms falls."""
    n_opening, found = recursion.template.volatility.lags[0], []
    for sample, places in zip(samples, timeline.places, strict=True):
        rows = places[len(places) - len(sample.y) + recursion.n_conditioning :][: int(sample.n)]
        found.append(np.append(np.arange(n_opening), rows[n_opening:] + n_opening)[: len(rows)])
    return found


def _strides(counts: np.ndarray) -> np.ndarray:
    """A whole step on a usual row. On a holiday the few that trade cannot speak for the rest."""
    traded = pd.Series(counts[counts > 0])
    usual = traded.rolling(_USUAL_ROWS, min_periods=1).median().shift(fill_value=1.0)
    strides = np.zeros(len(counts))
    strides[counts > 0] = np.minimum(2 * traded / usual, 1.0)
    return strides


def _padded(count: int, least: int) -> int:
    """One of four sizes to each doubling, so that panels of similar shapes share their kernels."""
    step = max(least // 4, LANE_MULTIPLE, 1 << max(count.bit_length() - 3, 0))
    return max(least, -(-count // step) * step)


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def kept(day: Filtered) -> Any:
        equation = recursion.template.volatility
        reported = equation.reported(day.state) if isinstance(equation, InPanel) else None
        return (day.y - day.mean.value) / day.scale, day.factor, values_of(reported)

    def run(theta: Array, panel: Any) -> Any:
        loglik, days = likelihood.stacked(recursion, list(theta), panel, kept)
        return loglik.sum(0), days

    return Kernel(run, inline=True)
