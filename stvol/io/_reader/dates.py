"""A column's dates under the user's options, or an error that names the line and the cure."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol.data.dates import ORDER_NAMES, YEARS, Stamps, WrittenDates, distinct, latest_year
from stvol.data.digits import number_readings
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader.grid import is_text, matches
from stvol.io._reader.numbers import numbers
from stvol.io._reader.overrides import Overrides, option

Where = Callable[[int], str]


def text_dates(cells: pa.Array, overrides: Overrides, where: Where) -> Stamps:
    if overrides.date_format:
        return _formatted(cells, overrides.date_format)
    if matches(cells, r"^(1[7-9]|2[01])\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?$").all():
        try:
            return Stamps(pd.DatetimeIndex(cells.cast(pa.timestamp("us")).to_numpy()))
        except pa.ArrowInvalid:
            pass  # the long way names the line
    written = WrittenDates(cells, overrides.dayfirst)
    order, *rivals = written.best_orders()

    def shown(among: np.ndarray) -> str:
        row = int(np.argmax(among[written.which]))
        return f"{where(row)} holds {clipped(written.texts[written.which[row]])!r}"

    if (impossible := written.impossible(order)).any():
        how = f" when read {ORDER_NAMES[order]}, like the others" if written.is_open else ""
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
    """Dates written as numbers, if that is what these are. The flags are `number_readings`'s."""
    # A spreadsheet with decimal commas groups 20240131 as 20.240.131.
    grouped = is_text(cells) and bool(matches(cells, r"^\d{1,3}(\.\d{3}){2,}$").any())
    values = numbers(cells, "," if grouped else ".")[0]
    padded = is_text(cells) and bool(matches(cells, r"^0\d{5}$").any())
    readings = number_readings(values, named=named, timed=timed, padded=padded)
    if overrides.dayfirst is not None:
        said = ORDER_NAMES["dmy" if overrides.dayfirst else "mdy"]
        readings = [one for one in readings if one.note == said] or readings
    if len(readings) > 1:
        one, other = readings[0].local, readings[1].local
        row = int(np.argmax((one != other) & one.notna() & other.notna()))
        raise DataError(
            f"{where(row)} holds {cells[row].as_py()!r}, which may be {one[row].date()} or "
            f"{other[row].date()}: say which with {option('date_format')}, such as %y%m%d"
        )
    return readings[0] if readings else None


def typed_dates(cells: pa.Array) -> Stamps:
    counts = cells.cast(pa.timestamp("us"), safe=False).to_numpy(zero_copy_only=False)
    possible = (counts >= np.datetime64(f"{YEARS[0]}")) & (counts < np.datetime64(f"{YEARS[-1]}"))
    dates = pd.DatetimeIndex(np.where(possible, counts, np.datetime64("NaT", "us")))
    if cells.type.tz is None:
        return Stamps(dates)
    dates = dates.tz_localize("UTC").tz_convert(cells[:0].to_pandas().dt.tz)
    return Stamps(dates.tz_localize(None), dates)


def _formatted(cells: pa.Array, pattern: str) -> Stamps:
    def parsed(texts: list[str], which: np.ndarray) -> pd.DatetimeIndex:
        found = pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
        if "%y" in pattern:  # strptime takes 68 for 2068
            found = found.where(found.year <= latest_year(), found - pd.DateOffset(years=100))
        return found.as_unit("us")[which]

    try:
        dates = parsed(*distinct(cells))
    except (ValueError, re.error) as error:
        raise DataError(f"the date format {pattern!r} cannot be used: {error}") from None
    return Stamps(dates.tz_localize(None), dates if dates.tz else None)
