"""What the screen says of an observation or of a run of them, and how that is counted."""

import dataclasses
import math
import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from stvol.data.series import Series

SET_ASIDE, MENDED, KEPT = "set aside", "mended", "kept"
_COLUMNS = ("row", "kind", "value", "action", "replacement", "last_row", "count", "reason")


@dataclasses.dataclass(frozen=True)
class ScreenFinding:
    """One suspect observation or run. `labelled` fills in the fields from `row` on.

    Attributes:
        at: the positions among the series' observations, ascending.
        kind: `"tick"`, `"split"`, `"unit"`, `"stale"`, `"gap"` or `"jump"`.
        action: `SET_ASIDE`, `MENDED` or `KEPT`.
        reason: the evidence, in plain words.
        replacement: the value that a mended observation now has.
        closed: these are days on which the market is closed, which should not have had a row.
        row: the label of the first observation.
        last_row: the label of the last.
        value: the first observation, as it was given.
        rows_after: how many observations follow the last.
        is_last: the price does not move after the last.
    """

    at: np.ndarray
    kind: str
    action: str
    reason: str
    replacement: float = math.nan
    closed: bool = False
    row: Hashable = None
    last_row: Hashable = None
    value: float = math.nan
    rows_after: int = 0
    is_last: bool = False

    @property
    def count(self) -> int:
        return len(self.at)

    def within(self, positions: np.ndarray) -> "ScreenFinding":
        """The finding in a whole series, if it was made on the observations at `positions`."""
        return dataclasses.replace(self, at=positions[self.at])


def finding(
    at: int, kind: str, action: str, reason: str, replacement: float = math.nan
) -> ScreenFinding:
    """A finding about one observation."""
    return ScreenFinding(np.array([at]), kind, action, reason, replacement)


def labelled(findings: Sequence[ScreenFinding], series: Series) -> Iterator[ScreenFinding]:
    """The findings in order of time, with their labels and values in this series."""
    last_move = np.flatnonzero(series.y).max(initial=0)
    for one in sorted(findings, key=lambda one: one.at[0]):
        first, last = one.at[0], one.at[-1]
        yield dataclasses.replace(
            one,
            row=series.index[first],
            last_row=series.index[last],
            value=series.y[first],
            rows_after=len(series.y) - 1 - last,
            is_last=last >= last_move,
        )


def applied(y: np.ndarray, findings: Sequence[ScreenFinding]) -> np.ndarray:
    """A copy of `y` with its mended values, and NaN for those that are set aside."""
    y = y.copy()
    for one in findings:
        if one.action != KEPT:
            y[one.at] = one.replacement
    return y


def count_returns(findings: Sequence[ScreenFinding] | None, *actions: str) -> int:
    """How many returns had one of these things done to them."""
    return sum(one.count for one in findings or () if one.action in actions)


def tally(findings: Sequence[ScreenFinding]) -> str:
    """The number of returns under each action, as a clause."""
    if not findings:
        return "the screen found none suspect"
    aside, mended, kept = (count_returns(findings, action) for action in (SET_ASIDE, MENDED, KEPT))
    return f"the screen set aside {aside:,}, mended {mended:,}, and kept {kept:,} that it doubts"


def findings_table(findings: Mapping[Hashable, Sequence[ScreenFinding]]) -> pd.DataFrame:
    """A row for each finding of each series."""
    cells = operator.attrgetter(*_COLUMNS)
    rows = [(name, *cells(one)) for name, own in findings.items() for one in own]
    table = pd.DataFrame(rows, columns=["series", *_COLUMNS])
    return table.astype({"value": float, "replacement": float, "count": int})
