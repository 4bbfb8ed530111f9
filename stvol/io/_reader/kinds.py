"""Telling prices from returns by their values."""

from collections.abc import Sequence

import numpy as np


def kinds_of(series: Sequence[np.ndarray]) -> list[str]:
    """For each series of one file: "prices", "returns", or "indicator" for zeros and ones."""
    known = [values[np.isfinite(values)] for values in series]
    kinds = [_kind(values) for values in known]
    if kinds.count("returns") < max(kinds.count("prices"), 1):
        return [kind or "prices" for kind in kinds]
    # Among returns, a small number that is never negative is an interest rate.
    return [
        kind if kind == "indicator" or (kind == "prices" and np.median(values) > 1) else "returns"
        for kind, values in zip(kinds, known, strict=True)
    ]


def _kind(values: np.ndarray) -> str | None:
    if not len(values):
        return None
    if values.min() == 0 and values.max() == 1 and not (values % 1).any():
        return "indicator"
    negative = int((values < 0).sum())
    # One negative price is a bad tick, and a spread that stays negative for months is a level.
    signed = negative > max(0.05 * np.count_nonzero(values), len(values) > 5)
    return "returns" if signed and memory(values) < 0.8 else "prices"


def memory(values: np.ndarray) -> float:
    """The first autocorrelation of the ranks, which one wild value cannot move."""
    ranks = np.argsort(np.argsort(values[:20_000], kind="stable")).astype(float)
    ranks -= ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks)) if len(values) > 1 else 1.0
