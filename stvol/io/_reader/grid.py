"""A file's cells as text, before anything is known of their meaning."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stvol.io._reader.overrides import MAX_CELLS, MAX_COLUMNS, Overrides, within

_BATCH = 500_000


@dataclasses.dataclass
class CellGrid:
    """Rows of unequal length, end to end in one array. Empty rows are left out.

    Attributes:
        starts: where each row begins in `cells`, and where the last one ends.
        lines: each row's number in the file, from 1.
        separator: what divided the cells; None in a workbook.
        notes: what was guessed on the way here.
        doubts: warnings, where a guess had little to go by.
    """

    cells: pa.Array
    starts: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.starts)

    def row(self, at: int) -> list[str]:
        return self.cells[self.starts[at] : self.starts[at + 1]].to_pylist()

    def columns(self, first: int, count: int) -> list[pa.Array]:
        """The first `count` columns from one row down, with short rows padded."""
        starts, widths = self.starts[first:-1], self.widths[first:]
        within(len(starts) * count, MAX_CELLS, "cells")
        return [
            self.cells.take(pa.array(starts + k, mask=widths <= k)).fill_null("")
            for k in range(count)
        ]


def grid_of(rows: Iterable[tuple[int, Sequence[str]]], overrides: Overrides) -> CellGrid:
    """The grid of (line number, cells) pairs. Batches go into Arrow at once, to save memory."""
    cells: list[str] = []
    widths: list[int] = []
    lines: list[int] = []
    chunks: list[pa.Array] = []
    packed: list[np.ndarray] = []

    def pack() -> None:
        shape = np.array([widths, lines], dtype=np.int64)
        kept = ~overrides.skips(shape[1])
        chunk = pa.array(cells, pa.large_string()).filter(np.repeat(kept, shape[0]))
        chunks.append(pc.utf8_trim_whitespace(chunk))
        packed.append(shape[:, kept])
        within(max(widths, default=0), MAX_COLUMNS, "columns")
        within(sum(map(len, chunks)), MAX_CELLS, "cells")
        for filled in (cells, widths, lines):
            filled.clear()

    for line, row in rows:
        if "".join(row).strip():
            cells.extend(row)
            widths.append(len(row))
            lines.append(line)
            if len(cells) > _BATCH:
                pack()
    pack()
    shape = np.concatenate(packed, axis=1)
    return CellGrid(pa.concat_arrays(chunks), np.append(0, np.cumsum(shape[0])), shape[1])
