"""Opening what holds a table: files, archives, workbooks, Parquet and data frames."""

import bz2
import contextlib
import datetime
import gzip
import io
import lzma
import os
import threading
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from stvol._checks import quoted
from stvol.errors import DataError, StvolError
from stvol.io._archive import DOCUMENT
from stvol.io._messages import some
from stvol.io._reader.grid import CellGrid, grid_of
from stvol.io._reader.overrides import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, Overrides, option, within

# The first bytes of each format.
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
PARQUET, WORKBOOKS = b"PAR1", (_ZIP, _OLD_EXCEL)
_WORKBOOK = "xl/workbook.xml"
# The filters belong to the process, so two threads must not swap them at once.
_WARNING_FILTERS = threading.Lock()


@contextlib.contextmanager
def decoding(what: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a DataError."""
    try:
        yield
    except (StvolError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"it cannot be read as {what} ({some([error]) or type(error).__name__}): "
            "it may be damaged or cut short, so fetch or save it again"
        ) from None


def bytes_of(source: Any) -> bytes:
    """The content of a path or an open file, unpacked. Formats are told by content, not by name."""
    try:
        if hasattr(source, "read"):
            data = source.read()
            data = data.encode() if isinstance(data, str) else bytes(data)
        else:
            within(os.stat(source).st_size, MAX_BYTES, "bytes")
            with open(source, "rb") as file:
                data = _bounded(file)
    except FileNotFoundError:
        advice = "download it first" if "://" in str(source) else "check the name and the folder"
        raise DataError(f"there is no such file: {advice}") from None
    except StvolError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None
    for magic, library in _COMPRESSED.items():
        if data.startswith(magic):
            with decoding("a compressed file"), library.open(io.BytesIO(data)) as file:
                return _bounded(file)
    return _unzipped(data) if data.startswith(_ZIP) else data


def _bounded(file: Any) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 24):
        within(content.tell() + len(chunk), MAX_BYTES, "bytes")
        content.write(chunk)
    return content.getvalue()


def _unzipped(data: bytes) -> bytes:
    with decoding("a workbook or a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        within(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes")
        names = archive.namelist()
        if _WORKBOOK in names:
            return data
        if DOCUMENT in names:
            raise DataError(
                "it is a saved result, not a table of prices: open it with load, or stvol forecast"
            )
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise DataError("it is an office document of another kind: save it as .xlsx or CSV")
        files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
        if len(files) != 1:
            raise DataError(f"the archive holds {len(files)} files, not one: unpack it")
        return archive.read(files[0])


def read_parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with decoding("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(data))
        within(file.metadata.num_columns, MAX_COLUMNS, "columns")
        within(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False)


def read_workbook(data: bytes, overrides: Overrides) -> CellGrid:
    """One sheet: the one named, or else the first that is not much shorter than the longest."""
    with decoding("an Excel workbook"), _WARNING_FILTERS, warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = _old_sheets(data) if data.startswith(_OLD_EXCEL) else _new_sheets(data)
        names = list(sheets)
        if overrides.sheet is not None:
            numbered = {str(number): name for number, name in enumerate(names, start=1)}
            wanted = str(overrides.sheet)
            if wanted not in sheets and wanted not in numbered:
                raise DataError(f"it has no sheet {wanted!r}: its sheets are {quoted(names)}")
            names = [wanted if wanted in sheets else numbered[wanted]]
        grids = {name: grid_of(_as_text(sheets[name]), overrides) for name in names}
        longest = max(map(len, grids.values()))
    chosen = next(name for name, grid in grids.items() if 2 * len(grid) >= longest)
    if others := [name for name, grid in grids.items() if len(grid) and name != chosen]:
        grids[chosen].notes.append(f"sheet {chosen}, not {some(others)}: see {option('sheet')}")
    return grids[chosen]


def _new_sheets(data: bytes) -> dict[str, Iterator[Sequence[Any]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # many programs write wrong ones
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _old_sheets(data: bytes) -> dict[str, Iterator[Sequence[Any]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {s.name: ([value(cell) for cell in row] for row in s.get_rows()) for s in book.sheets()}


def _as_text(rows: Iterator[Sequence[Any]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(rows, start=1):
        yield line, [cell_text(cell) for cell in row]


def cell_text(cell: Any) -> str:
    """A typed cell as text that reads back as the same value, whatever the text cells hold."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # With an exponent, a point cannot be taken for a thousands separator.
        text = repr(float(cell))
        return text + "e0" if "." in text and "e" not in text else text
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell)
