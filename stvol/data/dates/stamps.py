"""The result of reading dates, and the calendar arithmetic that all ways of reading share."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

YEARS = range(1678, 2262)  # those that every version of pandas can hold
# If the day is mistaken for the year, neighbouring rows come out more days apart than this.
YEARLY_STEP = 200


class Stamps(NamedTuple):
    """One reading of a column as dates, with NaT where a cell is no date.

    Attributes:
        local: the dates and times as written, without a time zone.
        absolute: the same with their time zone, if one is given.
        guess: what had to be assumed: an order (`"dmy"`, `"mdy"` or `"ymd"`), `"spreadsheet"` day
            numbers, `"unix"` times, or nothing.
    """

    local: pd.DatetimeIndex
    absolute: pd.DatetimeIndex | None = None
    guess: str = ""


def typed_dates(cells: pa.Array) -> Stamps:
    """A column of Arrow timestamps, as Parquet files and data frames give."""
    counts = cells.cast(pa.timestamp("us"), safe=False).to_numpy(zero_copy_only=False)
    possible = (counts >= np.datetime64(f"{YEARS[0]}")) & (counts < np.datetime64(f"{YEARS[-1]}"))
    dates = pd.DatetimeIndex(np.where(possible, counts, np.datetime64("NaT", "us")))
    if cells.type.tz is None:
        return Stamps(dates)
    dates = dates.tz_localize("UTC").tz_convert(cells[:0].to_pandas().dt.tz)
    return Stamps(dates.tz_localize(None), dates)


def wall_clock(dates: pd.DatetimeIndex | pd.PeriodIndex) -> pd.DatetimeIndex:
    """Local times without their zone. A period is given by its start."""
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)


def latest_year() -> int:
    """The latest year that two digits can stand for: next year."""
    return datetime.date.today().year + 1


def full_years(years: np.ndarray) -> np.ndarray:
    """The years with a century added to those of two digits."""
    latest = latest_year()
    return np.where(years > 99, years, latest - (latest - years) % 100)


def calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The dates, with NaT where the calendar has no such day."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (year >= YEARS[0]) & (year <= YEARS[-1]) & (month >= 1) & (month <= 12)
    return np.where(real & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


def usual_step(dates: np.ndarray) -> float:
    """The median number of days from one date to the next that differs."""
    steps = np.abs(np.diff(dates[~np.isnat(dates)]) / np.timedelta64(1, "D"))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0
