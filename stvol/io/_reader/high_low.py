"""Two columns taken as a high and a low, and how other columns behave between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

# Shares of the rows that must keep the order of high, close and low. Bad ticks break it.
_MOSTLY, ALWAYS = 0.95, 0.99
# The usual range is between these multiples of the usual move from one row to the next.
_NARROWEST, WIDEST = 0.5, 6.0
# Places that are uniform over the range have a standard deviation of 0.29. A series that chance
# keeps between two others has less than this.
_EDGE_TO_EDGE = 0.22
# The fewest rows that count as evidence, and the most that are looked at.
ENOUGH_ROWS, MOST_ROWS = 12, 2000


# From the position of a column to its numbers.
Getter = Callable[[int], np.ndarray]


class Columns(NamedTuple):
    """A table's numbers in order of asset and time.

    Attributes:
        values: gives the numbers of one column.
        asset_codes: the number of each row's asset.
        dated: the order comes from dates, and not just from the order of the lines.
    """

    values: Getter
    asset_codes: np.ndarray
    dated: bool = True


class Span:
    """Two columns as a high and a low, on the latest rows where they differ.

    Attributes:
        ordered: the high is seldom below the low.
        follows: for each row but the first, whether the row before is of the same asset.
        count: how many such pairs of rows there are.
        unit: what price changes are divided by.
    """

    def __init__(self, columns: Columns, high: int, low: int) -> None:
        self.columns, self.high, self.low = columns, high, low
        top, bottom = columns.values(high), columns.values(low)
        self.rows = np.flatnonzero(top > bottom)[-MOST_ROWS:]
        self.ordered = (top < bottom).sum() <= (1 - _MOSTLY) * (top >= bottom).sum()
        self.top, self.bottom = top[self.rows], bottom[self.rows]
        self.middle, self.width = (self.top + self.bottom) / 2, self.top - self.bottom
        asset_codes = columns.asset_codes[self.rows]
        self.follows = asset_codes[1:] == asset_codes[:-1]
        self.count = int(self.follows.sum())
        # Changes are relative if prices are positive, so that years of high prices weigh no more.
        self.unit = self.middle if (self.bottom > 0).all() else np.ones(len(self.rows))

    def of(self, column: int) -> np.ndarray:
        return self.columns.values(column)[self.rows]

    def place(self, column: int) -> np.ndarray:
        """Where a price lies in the range: 0 at the low and 1 at the high."""
        return (self.of(column) - self.bottom) / self.width

    def encloses(self, column: int, share: float = _MOSTLY) -> bool:
        place = finite(self.place(column))
        return 2 * len(place) > len(self.rows) and ((place >= 0) & (place <= 1)).mean() >= share

    def overnight_move(self, first: int, last: int) -> float:
        """The mean move from `last` to the next row's `first`, trimmed so as to ignore splits."""
        earlier, later = self.of(last), self.of(first)
        gaps = np.sort(finite(np.abs((later[1:] - earlier[:-1]) / self.unit[1:])[self.follows]))
        return float(gaps[: len(gaps) - len(gaps) // 10].mean()) if len(gaps) else np.nan

    def move(self, column: int) -> float:
        """The usual move of a column from one row to the next."""
        return self.overnight_move(column, column)

    def spans_moves(self, column: int) -> bool:
        """Whether the range is about as wide as this column's usual move."""
        move = self.move(column)
        # Measures of variance enclose one another too, but differ by as much as they are large.
        slim = np.median(self.width) < 0.5 * np.median(self.middle) or (self.bottom < 0).any()
        usual = np.median(self.width / self.unit)
        return bool(slim and _NARROWEST * move <= usual <= WIDEST * move)

    def scatter(self, column: int) -> float:
        """The standard deviation of a price's place in the range, or 0 if that is persistent."""
        place = self.place(column).clip(0, 1)
        persistent = self.place_autocorrelation(column) > 0.35 + len(place) ** -0.5
        return 0.0 if persistent else float(finite(place).std())

    def place_autocorrelation(self, column: int) -> float:
        place = self.place(column).round(6)
        return correlation(place[:-1][self.follows], place[1:][self.follows])

    def fills_range(self, column: int) -> bool:
        """Whether a price ranges from the low to the high, and all but never passes them."""
        enough = len(self.rows) >= ENOUGH_ROWS
        return enough and self.encloses(column, ALWAYS) and self.scatter(column) > _EDGE_TO_EDGE

    def steps(self, values: np.ndarray) -> np.ndarray:
        return (np.diff(values) / self.unit[1:])[self.follows]

    def moves_with(self, column: int) -> bool:
        """Whether the range moves with this price, as two unrelated assets would not."""
        return correlation(self.steps(self.of(column)), self.steps(self.middle)) > 0.15

    def evidence(self, last: int, first: int | None = None) -> float:
        """The evidence that `last` is the close and `first` the open, in standard errors."""
        # The sample size is capped, or a slight effect in a long panel would be significant.
        root, lead = np.sqrt(min(self.count, 64)), self.lead(last)
        moves = np.abs(self.steps(self.of(last)))
        widening = correlation(moves, (self.width / self.unit)[1:][self.follows])
        # A bid-ask spread also widens on volatile days, so widening counts only along with a lead.
        shape = root * (lead + min(widening, 2 * lead)) / 1.7
        if first is None:
            return float(shape)
        # The move from a close to the next open is smaller than from an open to the next close.
        night, longer = self.overnight_move(first, last), self.overnight_move(last, first)
        if not night < min(longer, 1.1 * self.move(last)):
            return 0.0
        return float(shape + root * np.log(longer / max(night, longer / 20)) / 1.2) / 1.6

    def lead(self, column: int) -> float:
        """About 1 for a close, -1 for an open, and 0 for another asset's price.

        A close lies towards the next row's range, and an open towards the previous row's. This is
        the correlation that measures the first, less the one that measures the second.
        """
        offset = (self.of(column) - self.middle) / self.unit
        step = self.steps(self.middle)
        ahead, behind = offset[:-1][self.follows], offset[1:][self.follows]
        return correlation(ahead, step) - correlation(behind, -step)


def finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Spearman's correlation, which a split or a bad tick cannot decide. 0 if it is undefined."""
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < 3 or not (np.ptp(one[both]) and np.ptp(other[both])):
        return 0.0
    return float(np.corrcoef([pd.Series(v[both]).rank() for v in (one, other)])[0, 1])
