"""What the screen says of an observation, or of a run of them."""

import math
from typing import NamedTuple

import numpy as np

SET_ASIDE, MENDED, KEPT = "set aside", "mended", "kept"


class Finding(NamedTuple):
    """One suspect observation or run.

    Attributes:
        at: the positions among the series' observations, ascending.
        kind: `"tick"`, `"split"`, `"unit"`, `"stale"`, `"gap"` or `"jump"`.
        action: what was done.
        reason: the evidence, in plain words.
        replacement: the value that a mended observation now has.
        closed: these are days on which the market is closed, and no observations at all.
    """

    at: np.ndarray
    kind: str
    action: str
    reason: str
    replacement: float = math.nan
    closed: bool = False


def finding(at: int, kind: str, action: str, reason: str, replacement: float = math.nan) -> Finding:
    """A finding about one observation."""
    return Finding(np.array([at]), kind, action, reason, replacement)


def applied(y: np.ndarray, findings: list[Finding]) -> np.ndarray:
    """A copy of `y` with its mended values, and NaN for those that are set aside."""
    y = y.copy()
    for one in findings:
        if one.action != KEPT:
            y[one.at] = one.replacement
    return y
