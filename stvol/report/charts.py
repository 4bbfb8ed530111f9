"""The geometry of the report's small charts. The template turns it into SVG.

A Matplotlib figure for each series would take minutes and tens of megabytes on a large panel.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.labels import row_label

HEIGHT = 150
HISTORY_WIDTH, CURVE_WIDTH = 600, 220
SPARK_WIDTH, SPARK_HEIGHT = 140, 22
# Each bar is two pixels wide, however long the series is.
COLUMNS = HISTORY_WIDTH // 2


class Chart(NamedTuple):
    """Coordinates are whole pixels from the top left of the plotting area.

    Attributes:
        paths: SVG path data, by the class that styles it.
        x_ticks: positions and labels, as are `y_ticks`.
    """

    width: int
    paths: dict[str, str]
    x_ticks: list[tuple[int, str]]
    y_ticks: list[tuple[int, str]]
    height: int = HEIGHT


class Scale(NamedTuple):
    """From the data's `low` and `high` to the pixels `start` and `end`."""

    low: float
    high: float
    start: int
    end: int

    def __call__(self, values: np.ndarray) -> np.ndarray:
        share = (values - self.low) / ((self.high - self.low) or 1.0)
        return self.start + share * (self.end - self.start)

    def ticks(self) -> list[tuple[int, str]]:
        least = ((self.high - self.low) or 1.0) / 5
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * size for size in (1, 2, 5, 10) if decade * size >= least)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(round(at), f"{v:g}") for at, v in zip(self(values), values, strict=True)]


def history(index: pd.Index, y: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Chart:
    """Returns as bars from zero, in a band. Each bar keeps the extremes of the days it covers."""
    starts = np.unique(np.arange(COLUMNS) * len(y) // COLUMNS)
    x = np.rint(starts * HISTORY_WIDTH / len(y)).astype(int)
    lows = [np.minimum.reduceat(values, starts) for values in (np.minimum(y, 0), lower)]
    highs = [np.maximum.reduceat(values, starts) for values in (np.maximum(y, 0), upper)]
    scale = Scale(float(np.min(lows)), float(np.max(highs)), HEIGHT, 0)
    bottom, floor, top, ceiling = np.rint(scale(np.array([*lows, *highs]))).astype(int)
    moves = np.diff(x, prepend=0), top - np.append(0, bottom[:-1]), bottom - top
    paths = {
        "bars": "".join(map("m{} {}v{}".format, *(column.tolist() for column in moves))),
        "band": _line(x, ceiling) + _line(x, floor),
    }
    return Chart(HISTORY_WIDTH, paths, _row_ticks(index), scale.ticks())


def sparkline(values: np.ndarray) -> str:
    """The path of a positive series in a small box whose floor is zero. Peaks are kept."""
    starts = np.unique(np.arange(SPARK_WIDTH // 2) * len(values) // (SPARK_WIDTH // 2))
    points = np.append(np.maximum.reduceat(values, starts), values[-1])
    x = np.append(starts * SPARK_WIDTH // len(values), SPARK_WIDTH)
    return _line(x, np.rint(SPARK_HEIGHT * (1 - points / points.max())).astype(int))


def curves(x: np.ndarray, lines: dict[str, np.ndarray]) -> Chart:
    """Smooth curves over the same points, above an axis that starts at zero."""
    across = Scale(float(x[0]), float(x[-1]), 0, CURVE_WIDTH)
    up = Scale(0.0, max(float(values.max()) for values in lines.values()), HEIGHT, 0)
    paths = {
        style: "M" + " ".join(map("{:.4g} {:.1f}".format, across(x), up(values)))
        for style, values in lines.items()
    }
    return Chart(CURVE_WIDTH, paths, across.ticks(), up.ticks())


def _line(x: np.ndarray, y: np.ndarray) -> str:
    steps = np.column_stack([np.diff(x), np.diff(y)]).ravel().tolist()
    return f"M{x[0]} {y[0]}l" + " ".join(map(str, steps)).replace(" -", "-")


def _row_ticks(index: pd.Index) -> list[tuple[int, str]]:
    """The first day of each year, or of every few; in a short or undated series, three rows."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    years = np.asarray(index.year if dated else [0])
    rows: Sequence[int] = (np.flatnonzero(np.diff(years)) + 1).tolist()
    if len(rows) >= 3:
        rows = rows[:: 1 + len(rows) // 9]
        labels = [str(years[row]) for row in rows]
    else:
        rows = [len(index) * sixths // 6 for sixths in (1, 3, 5)]
        labels = [row_label(index[row]) for row in rows]
    places = (round(row * HISTORY_WIDTH / len(index)) for row in rows)
    return list(zip(places, labels, strict=True))
