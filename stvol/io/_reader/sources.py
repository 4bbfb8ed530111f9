"""What can be read: paths, folders, patterns, open files and data frames."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.data.frames import converted, library_of
from stvol.errors import DataError
from stvol.io._reader import containers, text
from stvol.io._reader.arranging import MAX_ROWS
from stvol.io._reader.date_columns import with_dates
from stvol.io._reader.long_tables import asset_column
from stvol.io._reader.overrides import Overrides, within
from stvol.io._reader.table import Table, table_of_frame, table_of_grid

_SUFFIXES = r"(\.(csv|tsv|tab|txt|dat|prn|xlsx|xlsm|xls|parquet|pq|gz|bz2|xz|zip))+$"
_FIRST_ROWS = 20_000


class Item(NamedTuple):
    """A source, what messages call it, and the name for an asset that has none."""

    source: Any
    label: str
    stem: str
    named_by_user: bool = False  # if so, the stem also replaces a single asset's own name


def items_of(source: Any) -> Iterator[Item]:
    if library_of(source) == "polars":
        # Through Arrow, since NumPy would turn times to UTC and so move a date by a day.
        source = (source.collect() if hasattr(source, "collect") else source).to_pandas()
    source = converted(source)
    if isinstance(source, pd.DataFrame | pd.Series):
        yield Item(pd.DataFrame(source), "the table", "price")
    elif isinstance(source, str | os.PathLike):
        for path in _paths(os.fsdecode(source)):
            yield Item(path, path, _stem(path))
    elif hasattr(source, "read"):
        name = getattr(source, "name", None)
        label, stem = (name, _stem(name)) if isinstance(name, str) else ("the file", "price")
        yield Item(source, label, stem)
    elif isinstance(source, Mapping):
        for name, one in source.items():
            for item in items_of(one):
                label = str(name) if isinstance(item.source, pd.DataFrame) else item.label
                yield Item(item.source, label, str(name), named_by_user=True)
    elif isinstance(source, Iterable) and not isinstance(source, bytes | np.ndarray):
        for one in source:
            yield from items_of(one)
    else:
        raise DataError(
            "expected a path, an open file, a data frame or a list of them, not "
            + type(source).__name__
        )


def _paths(path: str) -> list[str]:
    """The tables in a folder, the matches of a pattern (not every shell expands one), or a file."""
    path = os.path.expanduser(path) if "\0" not in path else path
    if os.path.isdir(path):
        inside = glob.glob(os.path.join(glob.escape(path), "*"))
        # Excel keeps a lock file beside an open workbook.
        found = [p for p in inside if re.search(_SUFFIXES, p, re.I) and Path(p).name[:2] != "~$"]
        if not found:
            raise DataError(f"{path}: the folder holds no CSV, TSV, Excel or Parquet file")
        return sorted(found)
    pattern = re.search(r"[*?]", path) and "\0" not in path and not os.path.exists(path)
    return (sorted(glob.glob(path)) if pattern else []) or [path]


def _stem(path: str) -> str:
    name = re.sub(_SUFFIXES, "", Path(path).name, flags=re.I) or "price"
    return name.encode(errors="replace").decode()


def table_in(source: Any, overrides: Overrides) -> Table:
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, overrides)
    data = containers.bytes_of(source)
    if data.startswith(containers.PARQUET):
        return table_of_frame(containers.read_parquet(data), overrides)
    if data.startswith(containers.WORKBOOKS):
        return table_of_grid(containers.read_workbook(data, overrides), overrides)
    if (count := text.line_count(data) - _FIRST_ROWS) > MAX_ROWS:
        # Only a long table may have so many lines, and its top shows whether it is one.
        top = table_of_grid(text.read_text(data, overrides, _FIRST_ROWS), overrides)
        if asset_column(with_dates(top, overrides), overrides) is None:
            within(count, MAX_ROWS, "rows in a series")
    return table_of_grid(text.read_text(data, overrides), overrides)
