"""Telling prices from returns by their values."""

from collections.abc import Sequence

import numpy as np

from stvol.data.kinds import PERSISTENT, crosses_zero, memory


def kinds_of(series: Sequence[np.ndarray]) -> list[str]:
    """For each series of one file: "prices", "returns", "levels" or "indicator".

    Levels wander as prices do, but reach zero. An indicator holds zeros and ones.
    """
    known = [values[np.isfinite(values)] for values in series]
    kinds = [_kind(values) for values in known]
    if kinds.count("returns") < max(kinds.count("prices") + kinds.count("levels"), 1):
        return [kind or "prices" for kind in kinds]
    # Among returns, a small number that is never negative is an interest rate.
    return [
        kind
        if kind == "indicator" or (kind in ("prices", "levels") and np.median(values) > 1)
        else "returns"
        for kind, values in zip(kinds, known, strict=True)
    ]


def _kind(values: np.ndarray) -> str | None:
    if not len(values):
        return None
    if values.min() == 0 and values.max() == 1 and not (values % 1).any():
        return "indicator"
    if crosses_zero(values):
        return "levels"
    negative = int((values < 0).sum())
    # One negative price is a bad tick.
    signed = negative > max(0.05 * np.count_nonzero(values), len(values) > 5)
    return "returns" if signed and memory(values) < PERSISTENT else "prices"
