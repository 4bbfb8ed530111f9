"""Two columns taken as a high and a low, and how other columns behave between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

# A few bad ticks may break the order of high, close and low.
_MOSTLY, ALWAYS = 0.95, 0.99
# The usual range is between these multiples of the usual move from one row to the next.
_NARROWEST, WIDEST = 0.5, 6.0
# Places that are uniform over the range have a standard deviation of 0.29. A series that chance
# keeps between two others has less than this.
_EDGE_TO_EDGE = 0.22
# Fewer rows than the first prove nothing, and more than the second are not looked at.
ENOUGH_ROWS, MOST_ROWS = 12, 2000


class Columns(NamedTuple):
    """A table's numbers in order of asset and time.

    Attributes:
        values: those of one column.
        owners: whose each row is.
        dated: that order is known, and not just the order of the lines.
    """

    values: Callable[[int], np.ndarray]
    owners: np.ndarray
    dated: bool = True


class Span:
    """Two columns as a high and a low, on the latest rows where they differ."""

    def __init__(self, columns: Columns, high: int, low: int) -> None:
        self.columns, self.high, self.low = columns, high, low
        top, bottom = columns.values(high), columns.values(low)
        self.rows = np.flatnonzero(top > bottom)[-MOST_ROWS:]
        self.ordered = (top < bottom).sum() <= (1 - _MOSTLY) * (top >= bottom).sum()
        self.top, self.bottom = top[self.rows], bottom[self.rows]
        self.middle, self.width = (self.top + self.bottom) / 2, self.top - self.bottom
        owners = columns.owners[self.rows]
        self.follows = owners[1:] == owners[:-1]
        self.count = int(self.follows.sum())
        # In proportion to the price where that can be, so that dear years weigh no more.
        self.unit = self.middle if (self.bottom > 0).all() else np.ones(len(self.rows))

    def of(self, column: int) -> np.ndarray:
        return self.columns.values(column)[self.rows]

    def place(self, column: int) -> np.ndarray:
        """0 at the low and 1 at the high."""
        return (self.of(column) - self.bottom) / self.width

    def encloses(self, column: int, share: float = _MOSTLY) -> bool:
        place = finite(self.place(column))
        return 2 * len(place) > len(self.rows) and ((place >= 0) & (place <= 1)).mean() >= share

    def night(self, first: int, last: int) -> float:
        """The usual move from a close to the next open, were they these. A split does not count."""
        earlier, later = self.of(last), self.of(first)
        gaps = np.sort(finite(np.abs((later[1:] - earlier[:-1]) / self.unit[1:])[self.follows]))
        return float(gaps[: len(gaps) - len(gaps) // 10].mean()) if len(gaps) else np.nan

    def move(self, column: int) -> float:
        return self.night(column, column)

    def spans_moves(self, column: int) -> bool:
        move = self.move(column)
        # Measures of variance enclose one another too, but differ by as much as they are large.
        slim = np.median(self.width) < 0.5 * np.median(self.middle) or (self.bottom < 0).any()
        usual = np.median(self.width / self.unit)
        return bool(slim and _NARROWEST * move <= usual <= WIDEST * move)

    def scatter(self, column: int) -> float:
        """The spread of a price's place in the range, or 0 if it lingers from row to row."""
        place = self.place(column).clip(0, 1)
        lingers = self.lingering(column) > 0.35 + len(place) ** -0.5
        return 0.0 if lingers else float(finite(place).std())

    def lingering(self, column: int) -> float:
        place = self.place(column).round(6)
        return correlation(place[:-1][self.follows], place[1:][self.follows])

    def is_walled_in(self, column: int) -> bool:
        """Whether a price comes close to both ends and never passes them, as chance would."""
        enough = len(self.rows) >= ENOUGH_ROWS
        return enough and self.encloses(column, ALWAYS) and self.scatter(column) > _EDGE_TO_EDGE

    def steps(self, values: np.ndarray) -> np.ndarray:
        return (np.diff(values) / self.unit[1:])[self.follows]

    def moves_with(self, column: int) -> bool:
        """Whether the range moves with this price, as two unrelated assets would not."""
        return correlation(self.steps(self.of(column)), self.steps(self.middle)) > 0.15

    def evidence(self, last: int, first: int | None = None) -> float:
        """That these are a close and an open, in standard errors of what a panel would show."""
        # In a long panel a slight effect is significant too, so rows beyond these add nothing.
        root, lateness = np.sqrt(min(self.count, 64)), self.lateness(last)
        moves = np.abs(self.steps(self.of(last)))
        widening = correlation(moves, (self.width / self.unit)[1:][self.follows])
        # A bid-ask spread widens on wild days too, so that counts only beside the arrow of time.
        shape = root * (lateness + min(widening, 2 * lateness)) / 1.7
        if first is None:
            return float(shape)
        # From a close to the next open is a night's move, and from an open to the next close more.
        night, longer = self.night(first, last), self.night(last, first)
        if not night < min(longer, 1.1 * self.move(last)):
            return 0.0
        return float(shape + root * np.log(longer / max(night, longer / 20)) / 1.2) / 1.6

    def lateness(self, column: int) -> float:
        """About 1 for a close and -1 for an open. For any panel it is 0, since time has no arrow.

        It is how well a price's place foretells the next range, less how well it recalls the last.
        """
        offset = (self.of(column) - self.middle) / self.unit
        step = self.steps(self.middle)
        ahead, behind = offset[:-1][self.follows], offset[1:][self.follows]
        return correlation(ahead, step) - correlation(behind, -step)


def finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Of the ranks, so that a split or a bad tick does not decide it."""
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < 3 or not (np.ptp(one[both]) and np.ptp(other[both])):
        return 0.0
    return float(np.corrcoef([pd.Series(v[both]).rank() for v in (one, other)])[0, 1])
