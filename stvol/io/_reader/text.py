"""Delimited text: its separator and its cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from stvol.data.dates.text import DATE_IN_LINE, is_date
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.encoding import encoding_of
from stvol.io._reader.grid import CellGrid, grid_of
from stvol.io._reader.numbers import is_number
from stvol.io._reader.overrides import MAX_LINES, Overrides, option, within
from stvol.io._reader.words import is_missing

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES, _SAMPLE_WIDTH = 150, 400


def line_count(data: bytes) -> int:
    return max(data.count(b"\n"), data.count(b"\r"))


def read_text(data: bytes, overrides: Overrides, most: int | None = None) -> CellGrid:
    """The cells of a text file, or of its first `most` rows."""
    within(line_count(data), MAX_LINES, "lines")
    encoding, guessed, doubtful = encoding_of(data, overrides.encoding)
    notes = [f"encoding taken as {encoding}"] * guessed

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline=None)

    try:
        sample = [line.lstrip("\ufeff") for line in itertools.islice(lines(), _SAMPLE_LINES)]
        _refuse_other_formats("".join(sample[:20])[:2000])
        _refuse_one_line(sample)
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', sample[0], re.I) if sample else None
        if declared:
            sample[0] = "\n"
        separator = overrides.separator or (declared and declared[1]) or _separator(sample)
        source = itertools.chain(sample, itertools.islice(lines(), len(sample), None))
        grid = grid_of(itertools.islice(_rows(source, separator), most), overrides)
    except UnicodeError:
        line = data.decode(encoding, "replace").partition("\ufffd")[0].count("\n") + 1
        raise DataError(
            f"line {line} is not {encoding} text: correct it, or give {option('encoding')}"
        ) from None
    if separator != "," and grid.widths.max(initial=0) > 1:
        notes.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    grid.separator, grid.notes = separator, notes
    if doubtful:
        grid.doubts.append(
            f"its encoding is not marked, and {encoding} is only a guess: if the names look wrong, "
            f"give {option('encoding')}"
        )
    return grid


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    line = 1
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        for row in reader:
            # A stray quote swallows the rows after it, which would vanish without a word.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except UnicodeError:
        raise
    except (csv.Error, ValueError):
        raise DataError(
            f"line {line} cannot be split into cells: look for a quote that is not closed, or "
            f"give {option('separator')}"
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later = (part.strip() for line in cell.split("\n")[1:] for part in line.split(separator))
    return any(is_number(part) or is_date(part) for part in later)


def _refuse_one_line(sample: list[str]) -> None:
    """Refuse a file that has lost its line breaks, so that dates and numbers alternate."""
    lines = [line for line in sample if line.strip()]
    if not 0 < len(lines) <= 3:
        return
    *above, last = lines
    dates = list(re.finditer(DATE_IN_LINE, last[:20_000]))
    between = (last[one.end() : other.start()] for one, other in itertools.pairwise(dates))
    rows = len({date[0] for date in dates}) > 3 and all(re.search(r"\d", b) for b in between)
    # Tables side by side have as many dates in a line, under a header as wide.
    if rows and all(4 * len(line) < len(last) for line in above):
        raise DataError(
            "its line breaks are missing, so that all rows stand on one line: download or export "
            "it again"
        )


def _refuse_other_formats(start: str) -> None:
    if "\0" in start:
        kind = "binary data"
    elif re.match(r"\s*<(!doctype|html|\?xml|table|head|body)", start, re.I):
        kind = "a web page or XML, as a failed download leaves"
    elif re.match(r'\s*(\{\s*"|\[\s*[{\[])', start):
        kind = "JSON"
    else:
        return
    raise DataError(f"it holds {kind}, not a table: give a CSV, TSV, Excel or Parquet file")


def _separator(sample: list[str]) -> str:
    """The separator that leaves the least text which is neither a number nor a date."""
    lines = [line[:_SAMPLE_WIDTH].strip("\n") for line in sample if line.strip()]
    later = lines[len(lines) // 2 :][-30:]

    def understood(separator: str) -> float:
        rows = csv.reader(later, delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for row in rows for cell in row]
        unknown = [c for c in cells if not (is_number(c) or is_missing(c) or is_date(c))]
        # Spaces also stand inside names and dates, so they must do better than a tie.
        return -sum(map(len, unknown)) * (3 if separator == " " else 1)

    present = [s for s in _SEPARATORS if sum(s in line for line in later) > len(later) / 4]
    best = max(present, key=understood, default=",")
    if later and best in ", " and all(is_number(line.strip()) for line in later):
        # One column of numbers such as 0,25 or 1 250, unless the header is divided as well.
        if not is_number(lines[0].strip()):
            return "," if "," in lines[0] and best == "," else ";"
        if best in present:
            raise DataError(
                f"{clipped(later[-1])!r} may be one number or two: say which with "
                f"{option('separator', ';')} for one, or {option('separator')} for two"
            )
    if best == " " and understood(" ") <= understood(","):
        return ","
    return best
