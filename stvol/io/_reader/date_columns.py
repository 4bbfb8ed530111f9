"""Which columns hold the dates, and which rows of the body are observations."""

import dataclasses
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stvol.data.cells import is_text, joined, matches
from stvol.data.dates import text
from stvol.data.dates.digits import is_padded, number_readings
from stvol.data.dates.stamps import Stamps, typed_dates
from stvol.data.words import DATES, key, names_dates, tokens
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.numbers import holds_numbers, is_number, numbers
from stvol.io._reader.overrides import Overrides, option
from stvol.io._reader.table import Table, as_text, check_widths
from stvol.io._reader.words import CALENDAR, TIMES, TOTALS, field_of, is_missing

_COUNTERS = {"", "index", "obs", "observation", "row", "rownames", "n", "no", "nr", "t", "x", "id"}
# In a table of more columns than this, dates written as numbers stand at the left.
_NARROW = 20
# The words for each `Stamps.guess`.
GUESSES = {
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "spreadsheet": "from spreadsheet day numbers",
    "unix": "from Unix times",
}


def blocks(table: Table, overrides: Overrides) -> list[Table]:
    """Tables that stand side by side, each with dates of its own, as terminals export them."""
    if overrides.date_column is not None:
        return [table]
    dated = [k for k in range(len(table.columns)) if _holds_dates(table.columns[k])]
    starts = dated[:1]
    for k in dated[1:]:
        first_word = tokens(table.labels(k)[0])[:1] if table.labels(k) else ["date"]
        between = table.columns[starts[-1] + 1 : k], table.columns[k + 1 : k + 3]
        beside = set(first_word) & DATES and all(any(map(holds_numbers, side)) for side in between)
        if beside and not _labels_periods(table.columns[k], table.columns[starts[-1]]):
            starts.append(k)
    if len(starts) < 2:
        return [table]
    edges = [0, *starts[1:], len(table.columns)]
    names = [_lone_word(table, k - 1) for k in starts]
    if not all(names) or len(set(names)) < len(names):
        return [table.with_columns(first, stop) for first, stop in itertools.pairwise(edges)]
    # Each table's name stands to the left of its dates, and becomes its title.
    stops = [*(k - 1 for k in starts[1:]), len(table.columns)]
    parts = map(table.with_columns, starts, stops)
    return [dataclasses.replace(part, title=name) for part, name in zip(parts, names, strict=True)]


def _labels_periods(cells: pa.Array, days: pa.Array) -> bool:
    """Whether these dates only name the week or the month of each of the `days` beside them."""
    blank = pc.equal(cells, "") if is_text(cells) else pc.is_null(cells)
    return _repeats(cells) and not _repeats(days) and not pc.any(blank).as_py()


def _lone_word(table: Table, column: int) -> str:
    """The text of a column that holds one, once or on every row."""
    if column < 0 or not is_text(table.columns[column]):
        return ""
    texts = [cell for cell in pc.unique(table.columns[column])[:3].to_pylist() if cell]
    return texts[0] if len(texts) == 1 and not is_number(texts[0]) else ""


def with_dates(table: Table, overrides: Overrides) -> Table:
    """The table with its dates, and without the rows that are no observations."""
    stamps, used = _find_dates(table, overrides)
    if stamps is None:
        kept, skipped = _undated_rows(table)
    else:
        kept, skipped = _dated_rows(table, stamps.local.notna(), used[0])
        absolute = None if stamps.absolute is None else stamps.absolute[kept]
        stamps = Stamps(stamps.local[kept], absolute, stamps.guess)
    table = dataclasses.replace(table.with_rows(kept), skipped=[*table.skipped, *skipped])
    if not len(table.lines):
        raise DataError(f"it has no rows of numbers: if it does, give {option('header')}")
    check_widths(table)
    counters = [k for k in range(min(len(table.columns) - 1, 2)) if _counts_rows(table, k)]
    return dataclasses.replace(table, stamps=stamps, index_columns=[*used, *counters])


def _sample(cells: pa.Array) -> list[str]:
    """A few cells from the upper part, where there is no footer."""
    top = cells[:2000]
    filled = top.filter(pc.not_equal(top, ""))
    return filled[: max(len(filled) * 3 // 4, 1) : 1 + len(filled) // 8].to_pylist()


def _holds_dates(cells: pa.Array) -> bool:
    if not is_text(cells):
        return bool(pa.types.is_timestamp(cells.type))
    sample = _sample(cells)
    dates = sum(not is_number(cell) and text.is_date(cell) for cell in sample)
    return 2 * dates >= max(len(sample), 1)


def _named(table: Table, column: int) -> bool:
    return any(map(names_dates, table.labels(column)))


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows."""
    label = key(table.labels(column)[0]) if table.labels(column) else ""
    if (label not in _COUNTERS and label not in DATES) or not holds_numbers(table.columns[column]):
        return False
    values = numbers(table.columns[column][:1000], ".")[0]
    values = values[np.isfinite(values)]
    if column == 0 and table.labels(0) in ([], ["index"]) and table.labels(1):
        # The row numbers that pandas and R write are in any order after a sort or a filter.
        return not (values % 1).any()
    steps = np.diff(values)
    rising = len(values) > 2 and (steps > 0).all() and np.median(steps) == 1
    return bool(rising and not (values % 1).any() and (values[0] < 1000 or label not in DATES))


def _find_dates(table: Table, overrides: Overrides) -> tuple[Stamps | None, list[int]]:
    every = range(len(table.columns))
    if overrides.date_column is not None:
        if overrides.date_column.lower() == "none":
            return None, []
        candidates = named = table.find(overrides.date_column)[:1]
    else:
        named = [k for k in every if _named(table, k)]
        written = [k for k in every if _holds_dates(table.columns[k])]
        parts = {CALENDAR.get(key(table.label(k))): k for k in every}
        if not written and "year" in parts and "month" in parts:
            used = [parts[part] for part in ("year", "month", "day") if part in parts]
            return _text_dates(table, joined("-", *map(table.texts, used)), overrides), used
        candidates = sorted(written, key=lambda k: k not in named) + named
        candidates += [k for k in every[:-1][:2] if field_of(table.label(k)) is None]
        if not written and len(every) <= _NARROW:
            candidates += [k for k in every[2:] if _may_be_digit_dates(table, k)]
    for k in candidates:
        if found := _dates_in(table, k, k in named, overrides):
            return found
    for k in named:
        # TIME and DAY are tickers too, and a count of days is no date.
        ticker = k > 0 and holds_numbers(table.columns[k]) and overrides.date_column is None
        if not (ticker or _counts_rows(table, k)):
            raise _not_a_date(table, 0, k)
    if len(every) > 1 and not holds_numbers(table.columns[0]) and not _counts_rows(table, 0):
        sample = _sample(table.texts(0))
        if sample and all(len(re.findall(r"\d", cell)) >= 4 for cell in sample):
            raise _not_a_date(table, 0, 0)
    return None, []


def _may_be_digit_dates(table: Table, column: int) -> bool:
    """Whether a column varies, has six digits or more, and is not labelled as a price or volume."""
    sample = set(_sample(as_text(table.columns[column][:2000])))
    digits = all(re.fullmatch(r"[0-9]{6,}", cell) for cell in sample)
    return len(sample) > 1 and digits and field_of(table.label(column)) is None


def _dates_in(
    table: Table, column: int, named: bool, overrides: Overrides
) -> tuple[Stamps, list[int]] | None:
    cells, pattern = table.columns[column], overrides.date_format
    clock = _clock_column(table, column)
    found: Stamps | None
    if pa.types.is_timestamp(cells.type):
        found = typed_dates(cells)
        if clock is None or found.absolute is not None or found.local.is_unique:
            return found, [column]
    elif not (pattern or _holds_dates(cells)):
        found = _number_dates(table, cells, named, clock is not None, overrides)
        if found is None:
            return None
    elif clock is None or (pattern and not re.search("%[HI]", pattern)):
        found = _text_dates(table, table.texts(column), overrides)
    else:
        texts = text.with_times(table.texts(column), table.texts(clock))
        return _text_dates(table, texts, overrides), [column, clock]
    if found.local.isna().all():
        return None
    if clock is None:
        return found, [column]
    days = pa.array(found.local.strftime("%Y-%m-%d"), pa.large_string()).fill_null("")
    timed = _text_dates(table, text.with_times(days, table.texts(clock)), Overrides())
    return timed._replace(guess=found.guess), [column, clock]


def _text_dates(table: Table, cells: pa.Array, overrides: Overrides) -> Stamps:
    """The dates of a column of text, which must have one reading."""
    if pattern := overrides.date_format:
        try:
            return text.formatted_dates(cells, pattern)
        except (ValueError, re.error) as error:
            raise DataError(f"the date format {pattern!r} cannot be used: {error}") from None
    if stamps := text.plain_iso_dates(cells):
        return stamps
    written = text.WrittenDates(cells, overrides.dayfirst)
    order, *rivals = written.best_orders()

    def shown(among: np.ndarray) -> str:
        row = int(np.argmax(among[written.which]))
        return f"{table.where(row)} holds {clipped(written.texts[written.which[row]])!r}"

    if (impossible := written.impossible(order)).any():
        how = f" when read {GUESSES[order]}, like the others" if written.is_ambiguous else ""
        raise DataError(
            f"{shown(impossible)}, which is not a date{how}: correct it, or give "
            f"{option('date_format')}"
        )
    if rivals:
        differs = written.is_day & (written.days[order] != written.days[rivals[0]])
        raise DataError(
            f"{shown(differs)}, and no date in the file tells the day from the month: give "
            "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
            + (f", or {option('date_format')} if the year is first" if "ymd" in rivals else "")
        )
    if written.lack_years(order):
        raise DataError(
            f"{shown(written.is_day)}, a day without its year: add the years, or give "
            f"{option('date_column', 'none')}"
        )
    return written.stamps(order)


def _number_dates(
    table: Table, cells: pa.Array, named: bool, timed: bool, overrides: Overrides
) -> Stamps | None:
    """Dates written as numbers, if that is what these are. See `number_readings` for the flags."""
    # A spreadsheet with decimal commas groups 20240131 as 20.240.131.
    grouped = is_text(cells) and bool(matches(cells, r"^\d{1,3}(\.\d{3}){2,}$").any())
    values = numbers(cells, "," if grouped else ".")[0]
    readings = number_readings(values, named=named, timed=timed, padded=is_padded(cells))
    if overrides.dayfirst is not None:
        order = "dmy" if overrides.dayfirst else "mdy"
        readings = [one for one in readings if one.guess == order] or readings
    if len(readings) > 1:
        one, other = readings[0].local, readings[1].local
        row = int(np.argmax((one != other) & one.notna() & other.notna()))
        raise DataError(
            f"{table.where(row)} holds {cells[row].as_py()!r}, which may be {one[row].date()} or "
            f"{other[row].date()}: say which with {option('date_format')}, such as %y%m%d"
        )
    return readings[0] if readings else None


def _clock_column(table: Table, dates: int) -> int | None:
    """The column of times of day beside the column of dates, if there is one."""
    for k in (dates + 1, dates - 1):
        if not 0 <= k < len(table.columns):
            continue
        pattern = text.CLOCK
        if key(table.label(k)) in TIMES:
            # TIME is a ticker too, and a price of 1030 is no time unless the dates repeat.
            pattern += r"|\d{1,6}" if _repeats(table.columns[dates]) else r"|\d{6}|0"
        elif not table.labels(k) and _repeats(table.columns[dates]):
            pattern += r"|([01]?\d|2[0-3])[0-5]\d00|0"
        sample = _sample(as_text(table.columns[k][:2000]))
        if sample and all(re.fullmatch(pattern, cell) for cell in sample):
            return k
    return None


def _repeats(cells: pa.Array) -> bool:
    return len(pc.unique(cells[:2000])) < 0.6 * len(cells[:2000])


def _rows(table: Table, rows: np.ndarray) -> list[tuple[str, ...]]:
    columns = [as_text(cells.take(rows)).to_pylist() for cells in table.columns]
    return list(zip(*columns, strict=True))


def _dated_rows(table: Table, dated: np.ndarray, column: int) -> tuple[np.ndarray, list[int]]:
    """The rows to keep, and the lines skipped. An undated row that may hold data is an error."""
    others = np.flatnonzero(~dated)
    last = int(np.flatnonzero(dated).max(initial=-1))
    skipped: list[int] = []
    for at, row in zip(others, _rows(table, others) if len(others) else (), strict=True):
        if all(map(is_missing, row)):
            continue
        label, below = row[column], bool(at > last)
        if list(row) in table.header and below:
            # A second table, such as annual figures below monthly ones.
            return dated, skipped + table.lines[at:].tolist()
        harmless = list(row) in table.header or row[0].startswith("#")
        if any(map(is_number, row)):
            label = label or next((c for c in row if not (is_number(c) or is_missing(c))), "")
            harmless |= below and not (is_missing(label) or re.search(r"\d", label))
        elif below:
            harmless |= not re.match(text.DATE_START, label)
        else:
            harmless |= not re.search(r"\d", "".join(row))
        if not harmless:
            raise _not_a_date(table, int(at), column)
        skipped.append(int(table.lines[at]))
    return dated, skipped


def _not_a_date(table: Table, row: int, column: int) -> DataError:
    cell = _rows(table, np.array([row]))[0][column]
    found = f"has {clipped(cell)!r} for a date, which cannot be read" if cell else "has no date"
    return DataError(
        f"{table.where(row)} {found}: correct it, or give {option('date_format')}, "
        f"{option('date_column')} or {option('skip_lines', int(table.lines[row]))}"
    )


def _undated_rows(table: Table) -> tuple[np.ndarray, list[int]]:
    """The rows to keep in a table without dates, and the lines skipped: only a footer is."""
    count = len(table.lines)
    tail = np.arange(max(count - 30, 0), count)
    for row in reversed(_rows(table, tail)):
        wordy = not any(map(is_number, row)) and not all(map(is_missing, row))
        if not (wordy or any(key(cell) in TOTALS for cell in row)):
            break
        count -= 1
    return np.arange(len(table.lines)) < count, table.lines[count:].tolist()
