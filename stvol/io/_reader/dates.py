"""A column's dates under the user's options, or an error that names the line and the cure."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from stvol.data.cells import is_text, matches
from stvol.data.dates.digits import is_padded, number_readings
from stvol.data.dates.stamps import Stamps
from stvol.data.dates.text import WrittenDates, formatted_dates, plain_iso_dates
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.numbers import numbers
from stvol.io._reader.overrides import Overrides, option

# From a row of the table to its place in the file, such as "line 12".
Where = Callable[[int], str]

# The words for each `Stamps.guess`.
GUESSES = {
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "spreadsheet": "from spreadsheet day numbers",
    "unix": "from Unix times",
}


def text_dates(cells: pa.Array, overrides: Overrides, where: Where) -> Stamps:
    """The dates of a column of text, which must have one reading."""
    if pattern := overrides.date_format:
        try:
            return formatted_dates(cells, pattern)
        except (ValueError, re.error) as error:
            raise DataError(f"the date format {pattern!r} cannot be used: {error}") from None
    if stamps := plain_iso_dates(cells):
        return stamps
    written = WrittenDates(cells, overrides.dayfirst)
    order, *rivals = written.best_orders()

    def shown(among: np.ndarray) -> str:
        row = int(np.argmax(among[written.which]))
        return f"{where(row)} holds {clipped(written.texts[written.which[row]])!r}"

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


def number_dates(
    cells: pa.Array, named: bool, timed: bool, overrides: Overrides, where: Where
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
            f"{where(row)} holds {cells[row].as_py()!r}, which may be {one[row].date()} or "
            f"{other[row].date()}: say which with {option('date_format')}, such as %y%m%d"
        )
    return readings[0] if readings else None
