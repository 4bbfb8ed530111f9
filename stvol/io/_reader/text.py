"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from stvol.data.dates import is_date
from stvol.data.words import DATES, key
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.grid import Grid, grid_of
from stvol.io._reader.numbers import is_number
from stvol.io._reader.overrides import MAX_LINES, Overrides, option, within
from stvol.io._reader.words import FIELDS, is_missing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1253",
    "mac_roman",
    "cp874",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
)
# For each code page of two bytes a character: its national standard, and the first bytes that
# this gives to the characters in everyday use. Korean is first, since its are Chinese ones too.
_EVERYDAY = {
    "cp949": ("euc_kr", range(0xB0, 0xC9)),
    "gb18030": ("gb2312", range(0xB0, 0xD8)),
    "cp932": ("shift_jis", range(0x81, 0x99)),
    "cp950": ("big5", range(0xA4, 0xC7)),
}
_DATE = r"(?:19|20)\d\d([-/.]?)[01]\d\1[0-3]\d|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2\d{2,4}"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES, _SAMPLE_WIDTH = 150, 400


def line_count(data: bytes) -> int:
    return max(data.count(b"\n"), data.count(b"\r"))


def read_text(data: bytes, overrides: Overrides, most: int | None = None) -> Grid:
    """The cells of a text file, or of its first `most` rows."""
    within(line_count(data), MAX_LINES, "lines")
    encoding, notes = _encoding(data, overrides.encoding)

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


def _encoding(data: bytes, given: str | None) -> tuple[str, list[str]]:
    if given:
        return given, []
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, []
    start = data[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) > 0 == start[1 - offset :: 2].count(0):
            return encoding, []
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError as error:
        near = data[max(error.start - 2000, 0) : error.start + 20_000]
        if _mostly_utf8(near):
            return "utf-8", []  # A code page would garble the rest, so the stray byte is reported.
        encoding = _code_page(b"\n".join(line for line in near.splitlines() if not line.isascii()))
        return encoding, [f"encoding taken as {encoding}"]
    return "utf-8", []


def _mostly_utf8(sample: bytes) -> bool:
    beyond_ascii = [c for c in sample.decode("utf-8", "replace") if not c.isascii()]
    return 4 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)


def _code_page(sample: bytes) -> str:
    """Headers are too short for statistics alone, so words that are known decide first."""
    from charset_normalizer import from_bytes

    def known_words(encoding: str) -> int:
        labels = re.split(r"[,;\t|\n]", sample.decode(encoding, "replace"))
        return sum(key(label) in FIELDS or key(label) in DATES for label in labels[:200])

    best = max(_CODE_PAGES, key=known_words)
    if best != "cp1252":
        return best
    western = sample.decode(best, "replace")
    if "\ufffd" not in western and not re.search(r"[^\x00-\x7f]{3}|[a-z][³¹¿][a-z]", western):
        return best
    found = from_bytes(sample).best()
    everyday = [encoding for encoding in _EVERYDAY if _is_everyday(sample, encoding)]
    if everyday and not (found and found.coherence > 0.2 and not found.multi_byte_usage):
        return everyday[0]
    return found.encoding if found else "latin-1"


def _is_everyday(sample: bytes, encoding: str) -> bool:
    standard, common = _EVERYDAY[encoding]
    try:
        letters = [c for c in sample.decode(encoding) if c.isalpha() and not c.isascii()]
    except UnicodeDecodeError:
        return False
    return sum(c.encode(standard, "replace")[0] in common for c in letters) > 0.9 * len(letters)


def _refuse_one_line(sample: list[str]) -> None:
    """A download can lose its line breaks, which leaves dates and numbers by turns on one line."""
    lines = [line for line in sample if line.strip()]
    if not 0 < len(lines) <= 3:
        return
    *above, last = lines
    dates = list(re.finditer(_DATE, last[:20_000]))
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
