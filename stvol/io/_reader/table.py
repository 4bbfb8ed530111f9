"""Finding the table in a grid: where its header ends and its body begins."""

import dataclasses
import decimal
import functools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol.data.cells import is_text, matches
from stvol.data.dates.stamps import Stamps
from stvol.data.dates.text import is_date
from stvol.data.words import key, names_dates
from stvol.errors import DataError
from stvol.io._messages import some
from stvol.io._reader.containers import cell_text
from stvol.io._reader.grid import CellGrid
from stvol.io._reader.numbers import is_number
from stvol.io._reader.overrides import MAX_COLUMNS, Overrides, option, within
from stvol.io._reader.words import is_missing

_HEAD_ROWS, _HEAD_COLUMNS, _HEADER_ROWS = 200, 40, 12
_EMPTY, _NUMBER, _DATE, _WORD = range(4)


@dataclasses.dataclass(frozen=True)
class Table:
    """Columns under their header rows.

    Attributes:
        header: the rows above the body, any of which may hold names, each as wide as the body.
        columns: text from a text file or a workbook; typed from Parquet or a data frame.
        lines: each body row's number in the file.
        widths: how many cells each body row had; None where that says nothing.
        header_lines: each header row's number in the file.
        skipped: the numbers of other rows that hold something and are not used.
        title: the name that stands beside it, among tables side by side.
        stamps: each row's date, once `with_dates` has found them; None if the table has none.
        index_columns: the columns that label the rows, the main column of dates first.
    """

    header: list[list[str]]
    columns: list[pa.Array]
    lines: np.ndarray
    separator: str | None = None
    widths: np.ndarray | None = None
    header_lines: Sequence[int] = ()
    skipped: Sequence[int] = ()
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    title: str = ""
    stamps: Stamps | None = None
    index_columns: Sequence[int] = ()

    def where(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def labels(self, column: int) -> list[str]:
        """What stands above a column, nearest first."""
        return [row[column] for row in reversed(self.header) if not is_blank(row[column])]

    def label(self, column: int) -> str:
        return next(iter(self.labels(column)), f"column {column + 1}")

    def find(self, name: str) -> list[int]:
        """The columns that the user means by a label, or by a number from 1."""
        every = range(len(self.columns))
        found = (
            [k for k in every if name in self.labels(k)]
            or [k for k in every if key(name) and key(name) in map(key, self.labels(k))]
            or [k for k in every if name in (str(k + 1), f"column {k + 1}")]
        )
        if not found:
            raise DataError(f"it has no column {name!r}: it has {some(map(self.label, every), 12)}")
        return found

    def texts(self, column: int) -> pa.Array:
        return as_text(self.columns[column])

    def with_rows(self, kept: np.ndarray) -> "Table":
        if kept.all():
            return self
        return dataclasses.replace(
            self,
            columns=[cells.filter(kept) for cells in self.columns],
            lines=self.lines[kept],
            widths=None if self.widths is None else self.widths[kept],
        )

    def with_columns(self, first: int, stop: int) -> "Table":
        header, columns = [row[first:stop] for row in self.header], self.columns[first:stop]
        return dataclasses.replace(self, header=header, columns=columns, widths=None)


def as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp(cells.type.unit)).cast(pa.large_string()).fill_null("")
    return cells if is_text(cells) else _texts(cells.to_pylist())


def is_blank(label: str) -> bool:
    """Whether a header cell is empty. NA is not, since it is a ticker too."""
    return not label.strip("-–—:. ") or bool(re.fullmatch(r"Unnamed: \d+(_level_\d+)?", label))


def table_of_grid(grid: CellGrid, overrides: Overrides) -> Table:
    if not len(grid):
        raise DataError("it is empty")
    if overrides.header is None:
        start = _body_start(grid, overrides)
        first = max(start - _HEADER_ROWS, 0)
    else:
        start = int(np.searchsorted(grid.lines, overrides.header, side="right"))
        first = max(start - 1, 0)
        if overrides.header and overrides.header not in grid.lines:
            raise DataError(f"line {overrides.header} is empty, so it cannot be the header")
    if start >= len(grid):
        raise DataError("it has no rows of numbers below its header")
    header = [grid.row(at) for at in range(first, start)]
    widths = grid.widths[start:]
    width = max([int(widths.max()), *map(len, header[-1:])])
    columns = grid.columns(start, width)
    if header and (widths == len(header[-1]) + 1).all() and _labels_rows(columns[0], header[-1]):
        header[-1] = ["", *header[-1]]
    return Table(
        header=[(row + [""] * width)[:width] for row in header],
        columns=columns,
        lines=grid.lines[start:],
        separator=grid.separator,
        widths=widths if grid.separator else None,
        header_lines=grid.lines[first:start].tolist(),
        skipped=grid.lines[:first].tolist(),
        notes=grid.notes,
        doubts=grid.doubts,
    )


def _labels_rows(cells: pa.Array, names: list[str]) -> bool:
    """Whether the first column holds row names, above which R writes no header cell."""
    first = cells[:3].to_pylist()
    return not any(map(names_dates, names)) and (is_date(first[0]) or first == ["1", "2", "3"])


def _body_start(grid: CellGrid, overrides: Overrides) -> int:
    """The first row of data: by the column of dates if there is one, else by the numbers."""

    @functools.cache
    def kind(cell: str) -> int:
        if cell in (overrides.missing or ()) or is_missing(cell):
            return _EMPTY
        return _NUMBER if is_number(cell) else _DATE if is_date(cell) else _WORD

    rows = [_ends(grid.row(at)) for at in range(min(len(grid), _HEAD_ROWS))]
    kinds = np.zeros((len(rows), max(map(len, rows))), int)
    for at, row in enumerate(rows):
        kinds[at, : len(row)] = [kind(cell) for cell in row]
    dates, numbers, words = (kinds == _DATE), (kinds == _NUMBER), (kinds == _WORD)
    numeric = numbers.sum(axis=0) >= np.maximum(words.sum(axis=0) - _HEADER_ROWS // 2, 1)
    column = int(np.argmax(dates.sum(axis=0)))
    dated = dates[:, column]
    if dates.sum(axis=1).max() > max(2, dated.sum()):
        raise DataError("its dates run along a row: turn the table so that each row is a date")
    if dated.any() and dated.sum() >= numbers.any(axis=1).sum() / 2:
        start = int(np.argmax(dated & numbers.any(axis=1) if numbers[dated].any() else dated))
        above = dated.copy()
        # A first row whose date is garbled belongs to the body, where it is reported.
        for at in range(1, start):
            cell = rows[at][column] if column < len(rows[at]) else ""
            garbled = not cell or bool(re.search(r"\d", cell))
            titled = len(rows[at - 1]) > column and names_dates(rows[at - 1][column])
            above[at] |= titled and garbled and numbers[at].any()
    else:
        usual = Counter(len(row) for row, n in zip(rows, numbers, strict=True) if n.any())
        if not usual:
            raise DataError(
                f"no row of numbers was found in its first {len(rows)} line(s): if it has any, "
                f"give {option('separator')} or {option('header')}"
            )
        wide = np.array([len(row) >= usual.most_common(1)[0][0] - 1 for row in rows])
        named = np.array([any(map(names_dates, row[:2])) for row in rows])
        enough = numbers.sum(axis=1) >= np.maximum(words[:, numeric].sum(axis=1), 1)
        enough[0] &= not _names_are_numbers(rows[0])
        # Rows such as "Count,250" stand above a header, never below one.
        widths = np.array([len(row) for row in rows])
        widest = np.append(False, widths[1:] > np.maximum.accumulate(widths)[:-1])
        headers = np.flatnonzero(((named & wide) | (widest & ~numbers.any(axis=1)))[:_HEADER_ROWS])
        enough[: headers[0] + 1 if len(headers) else 0] = False
        start = int(np.argmax(enough & wide & ~named)) if (enough & ~named).any() else len(grid)
        above = (kinds == _EMPTY).all(axis=1) & (np.arange(len(rows)) > 0)
    while 0 < start < len(rows) and above[start - 1]:
        start -= 1
    return start


def _names_are_numbers(row: list[str]) -> bool:
    """Whether a row of numbers is the header 0, 1, 2, ... that pandas gives unnamed columns."""
    return row == [str(k) for k in range(len(row))] or (not row[0] and "".join(row).isdigit())


def _ends(row: list[str]) -> list[str]:
    """Enough of a row to tell what it is. Dates stand at one end or the other."""
    return row if len(row) <= 2 * _HEAD_COLUMNS else row[:_HEAD_COLUMNS] + row[-_HEAD_COLUMNS:]


def table_of_frame(frame: pd.DataFrame, overrides: Overrides) -> Table:
    """The levels of the columns become header rows, and any index but the default a column."""
    within(frame.shape[1], MAX_COLUMNS, "columns")
    if frame.empty:
        raise DataError("it is empty")
    levels, index = frame.columns.nlevels, frame.index
    labelled = not isinstance(index, pd.RangeIndex) or index.name is not None
    names = [cell_text(name) for name in index.names] if labelled else []
    header = [
        [*(names if level == levels - 1 else [""] * len(names))]
        + [cell_text(label) for label in frame.columns.get_level_values(level)]
        for level in range(levels)
    ]
    columns = [pd.Series(index.get_level_values(k)) for k in range(len(names))]
    columns += [column for _, column in frame.items()]
    lines = np.arange(1, len(frame) + 1)
    table = Table(header, [_typed(column) for column in columns], lines)
    return table.with_rows(~overrides.skips(lines))


def _typed(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "fb":
        return pa.array(column.to_numpy(dtype=float, na_value=np.nan))
    if column.dtype.kind in "iuM" or isinstance(column.dtype, pd.StringDtype):
        cells = pa.array(column)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        if pa.types.is_date(cells.type):
            return cells.cast(pa.timestamp("us"))
        return cells if column.dtype.kind in "iuM" else cells.cast(pa.large_string()).fill_null("")
    return _texts([float(c) if isinstance(c, decimal.Decimal) else c for c in column])


def _texts(cells: list[object]) -> pa.Array:
    return pa.array([cell_text(cell).strip() for cell in cells], pa.large_string())


def check_widths(table: Table) -> None:
    """Refuse rows with too many or too few cells, whose numbers would land in the wrong column."""
    if table.widths is None:
        return
    named = [k + 1 for row in table.header for k, label in enumerate(row) if not is_blank(label)]
    usual = int(np.bincount(table.widths).argmax())
    # A header of one cell over several columns is a title.
    width = max(named) if named and max(named) > 1 else usual
    for cells in table.columns[width:]:
        extra = matches(cells, r"^[-+]?[0-9.,]*[0-9]$")
        if extra.any():
            at = int(np.argmax(extra))
            raise DataError(
                f"{table.where(at)} has {table.widths[at]} cells where {width} are expected: a "
                f"number may hold an unquoted separator. Correct it, or give {option('header')} "
                f"or {option('separator')}"
            )
    if table.separator == " " and (table.widths < width).any():
        raise DataError(
            f"{table.where(int(np.argmax(table.widths < width)))} has fewer than {width} cells, "
            "and spaces do not show which is absent: write NA in its place"
        )
