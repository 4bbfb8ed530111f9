"""The numbers in a table's columns, read when they are asked for."""

import functools
import re

import numpy as np

from stvol.data.cells import is_text
from stvol.data.dates.text import DOTTED_DATE
from stvol.data.words import key
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.numbers import decimal_mark, first_ambiguous, holds_numbers, numbers, sentinel
from stvol.io._reader.overrides import Overrides, option
from stvol.io._reader.table import Table

_CRSP_PRICES = ("prc", "altprc", "bidlo", "askhi", "openprc")
_CRSP_KEYS = ("permno", "permco", "cusip", "ncusip", "ticker", "comnam", "shrout", "ret", "retx")


class Values:
    """A table's numbers. Only the columns that are used are checked for faults."""

    def __init__(self, table: Table, columns: list[int], overrides: Overrides) -> None:
        self.table, self.overrides = table, overrides
        self.numeric = [k for k in columns if holds_numbers(table.columns[k])]
        self.mark = overrides.decimal or decimal_mark(table.columns[k] for k in self.numeric)
        self.notes = ["decimal commas"] if self.mark == "," else []
        self._coded: dict[int, str] = {}
        self._read = functools.cache(self._numbers)

    def peek(self, column: int) -> np.ndarray:
        """The values, unchecked, with NaN for unreadable cells."""
        return self._read(column)[0]

    def take(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The values of a column that is used, and which cells are unreadable."""
        values, unreadable = self._read(column)
        if column in self._coded:
            self.notes.append(self._coded[column])
        if self.mark is None:
            at = first_ambiguous(self.table.columns[column], self._point_is_usual)
            if at is not None:
                raise DataError(
                    f"{self._cell(column, at)}, and no number in the file tells whether that mark "
                    f"divides thousands or decimals: give {option('decimal', '.')} or "
                    f"{option('decimal', ',')}"
                )
        if self.overrides.missing is None and (code := sentinel(values)) is not None:
            self.notes.append(f"{code:g} taken as missing")
            values = np.where(values == code, np.nan, values)
        return values, unreadable

    def complaint(self, column: int, rows: np.ndarray) -> str:
        more = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
        return f"{self._cell(column, int(rows[0]))}, which is not a number{more}"

    @functools.cached_property
    def _point_is_usual(self) -> bool:
        """False if semicolons, or dates with points, suggest a country with decimal commas."""
        first = (cells[0].as_py() for cells in self.table.columns if is_text(cells))
        dotted = any(re.match(DOTTED_DATE, cell) for cell in first)
        return self.table.separator == "," or not (dotted or self.table.separator == ";")

    def _cell(self, column: int, row: int) -> str:
        text = clipped(self.table.columns[column][row].as_py())
        return f"{self.table.where(row)} has {text!r} under {clipped(self.table.label(column))}"

    def _numbers(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        cells, label = self.table.columns[column], self.table.label(column)
        values, unreadable = numbers(cells, self.mark or ".", self.overrides.missing or ())
        if self._is_midpoint_coded(column) and (values <= 0).any():
            self._coded[column] = (
                f"a negative {clipped(label)} is a bid-ask midpoint and taken by its size, and 0 "
                "as missing"
            )
            values = np.where(values == 0, np.nan, np.abs(values))
        return values, unreadable

    def _is_midpoint_coded(self, column: int) -> bool:
        """CRSP marks a day without a trade by the sign of the price."""
        if key(self.table.label(column)) not in _CRSP_PRICES:
            return False
        labels = {key(self.table.label(k)) for k in range(len(self.table.columns))}
        return not labels.isdisjoint(_CRSP_KEYS) or (
            len(self.numeric) == 1 and self.overrides.layout != "wide"
        )
