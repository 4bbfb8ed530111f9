"""Moments by simulation, for models of higher order that have no exact recursion for them."""

import math
from collections.abc import Iterator

import numpy as np

from stvol.theory.step import BLOCK, HUGE, Step

_DAYS_A_DRAW = 50


def growth(step: Step, order: float) -> float:
    """The factor by which a huge scale's moment of this order grows in a day.

    Paths are resampled in proportion to their growth, since rare ones carry the moment.
    """
    rng = np.random.default_rng(0)
    scales, z = np.full((step.order, BLOCK), HUGE), np.ones((step.order, BLOCK))
    rates = []
    for draw in _draws(step, rng, 600):
        z = np.vstack([draw, z[:-1]])
        ratio = np.nan_to_num(np.exp(step.log_scale(step(scales, z))) / HUGE)
        weights = np.cumsum(ratio**order)
        if not weights[-1]:
            return 0.0
        rates.append(math.log(weights[-1] / BLOCK))
        kept = np.searchsorted(weights / weights[-1], (np.arange(BLOCK) + rng.random()) / BLOCK)
        scales = np.vstack([np.full(BLOCK, HUGE), scales[:-1, kept] / ratio[kept]])
        z = z[:, kept]
    return math.exp(np.mean(rates[100:]))


def moment(step: Step, centre: float, order: float, half_life: float) -> tuple[float, float]:
    """E[scale ** order] over independent paths, and its standard error."""
    burn = int(min(max(12 * half_life, 300), 20_000))
    scales, z = np.full((step.order, BLOCK), math.exp(centre)), np.ones((step.order, BLOCK))
    total = np.zeros(BLOCK)
    for day, draw in enumerate(_draws(step, np.random.default_rng(0), 3 * burn)):
        z = np.vstack([draw, z[:-1]])
        scale = np.exp(step.log_scale(step(scales, z)))
        step.require_positive(np.isnan(scale).sum() / (BLOCK * (day + 1)))
        scales = np.vstack([scale, scales[:-1]])
        if day >= burn:
            total += scale**order / (2 * burn)
    return float(total.mean()), float(total.std() / math.sqrt(BLOCK))


def _draws(step: Step, rng: np.random.Generator, days: int) -> Iterator[np.ndarray]:
    for first in range(0, days, _DAYS_A_DRAW):
        yield from step.model.dist.sample(rng, (min(_DAYS_A_DRAW, days - first), BLOCK))
