"""The labels of a series' rows: whether they are dates, and the order that puts them in time."""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol._warning import warn_caller
from stvol.data.dates import WrittenDates, is_date, latest_year
from stvol.data.digits import number_readings
from stvol.data.words import DATES, key
from stvol.errors import DataError, DataWarning

_CONVERT = "convert the labels with pandas.to_datetime, giving their format"
# Spreadsheet day numbers lie below this, where they could also be the numbers of rows.
_ROW_NUMBERS = 80_000


def row_label(label: Any) -> str:
    """A row as a person would name it."""
    if isinstance(label, datetime.datetime):
        midnight = label is not pd.NaT and label.time() == datetime.time()
        return str(label.date() if midnight else label)
    return str(label) if isinstance(label, datetime.date | pd.Period) else f"row {label}"


def dates_of(index: pd.Index) -> Any:
    """The labels as a DatetimeIndex or a PeriodIndex, whatever holds them.

    None if they are not all dates, or if they can be read in two ways, as 01/02/2024 can.
    """
    index = _plain(index)
    readings = readings_of(index)
    return readings[0] if len(readings) == 1 and not _unread(index, readings[0]).any() else None


def readings_of(index: pd.Index) -> list[Any]:
    """Each way in which the labels are dates, with NaT for the few that may be none."""
    index = _plain(index)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return [index]
    kind = index.inferred_type
    if kind == "datetime64":  # Arrow's timestamps.
        return [pd.DatetimeIndex(index)]
    if kind in ("date", "datetime", "string", "mixed", "mixed-integer") and index.nlevels == 1:
        return _text_readings(index)
    if kind in ("integer", "floating", "integer-na", "mixed-integer-float"):
        return _number_readings(index.to_numpy(float, na_value=np.nan), names_dates(index.name))
    return []


def is_counted(labels: pd.Index) -> bool:
    """Whether these are the labels that data get when they have none."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def names_dates(name: object) -> bool:
    return isinstance(name, str) and key(name) in DATES


def time_order(index: pd.Index) -> np.ndarray | None:
    """The order that sorts an index of dates, or None if it needs none. Other labels stay put."""
    if index.nlevels > 1:
        _refuse_stacked(index)
        _doubt_numbers(index.get_level_values(0).unique())
        return None
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing and index.is_unique:
        return None
    index = _plain(index)
    readings = [index] if isinstance(index, pd.TimedeltaIndex) else readings_of(index)
    if not readings:
        _doubt_numbers(index)
        return None
    if any(_ascend(dates[~_unread(index, dates)]) for dates in readings):
        return None
    # Day first or month first, the reading that runs steadily backwards settles the order.
    dates, *rivals = [one for one in readings if _ascend(one[::-1])][:1] or readings
    if (unread := _unread(index, dates)).any():
        raise DataError(
            f"the dates do not ascend, and cannot be sorted since {str(index[unread][0])!r} is no "
            "date: correct that label, or drop its row"
        )
    if dates.hasnans:
        raise DataError(f"the date of row {int(np.argmax(dates.isna()))} is missing")
    if not dates.is_unique:
        repeated = dates[dates.duplicated()].unique()
        more = f", as do {len(repeated) - 1:,} more" if len(repeated) > 1 else ""
        raise DataError(
            f"the date {row_label(repeated[0])} appears more than once{more}: keep one row for "
            "each date"
        )
    order = np.argsort(dates.asi8)
    if not all(_ascend(rival[order]) for rival in rivals):
        raise DataError(
            f"the dates are out of order, and none tells the day from the month in {index[0]!r}: "
            + _CONVERT
        )
    return order


def _plain(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex) and index.nlevels == 1:
        index = index.get_level_values(0)
    if isinstance(index, pd.CategoricalIndex):
        return pd.Index(list(index), name=index.name)
    return index


def _ascend(dates: pd.Index) -> bool:
    return bool(dates.is_monotonic_increasing and dates.is_unique)


def _unread(index: pd.Index, dates: pd.Index) -> np.ndarray:
    return dates.isna() & index.notna()


def _text_readings(index: pd.Index) -> list[pd.DatetimeIndex]:
    present = index.dropna()
    sample = [str(label).strip() for label in present[:: 1 + len(present) // 5]]
    if sample and all(text.isascii() and text.isdigit() for text in sample):
        values = pd.to_numeric(index.astype(object), errors="coerce").to_numpy(float)
        # Text is no count of rows, so 2024 is a year.
        years = all(len(text) == 4 for text in sample) and _are_years(values)
        padded = any(len(text) == 6 and text[0] == "0" for text in sample)
        return _number_readings(values, years or names_dates(index.name), padded)
    if present.inferred_type in ("date", "datetime", "string"):
        with contextlib.suppress(ValueError, TypeError):
            # Through UTC, since the offsets of one zone differ between summer and winter.
            dates = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=True))
            known = index[dates.notna()]
            return [dates.tz_convert(pd.Timestamp(known[0]).tz if len(known) else None)]
    if not any(map(is_date, sample)):
        return []
    written = WrittenDates(pa.array([str(label).strip() for label in index], pa.large_string()))
    stamps = [written.stamps(o) for o in written.best_orders() if not written.lack_years(o)]
    return _mostly_read([one.local if one.absolute is None else one.absolute for one in stamps])


def _number_readings(values: np.ndarray, named: bool, padded: bool = False) -> list[Any]:
    if not len(values) or not np.fmin.reduce(values) > 100:
        return []
    readings = [one.local for one in number_readings(values, named=named, padded=padded)]
    if not (named or padded) and np.fmax.reduce(values) < _ROW_NUMBERS:
        readings = [dates for dates in readings if (dates.day_of_week < 5).all()]
    return _mostly_read(readings)


def _mostly_read(readings: list[pd.DatetimeIndex]) -> list[pd.DatetimeIndex]:
    return [dates for dates in readings if dates.notna().mean() > 0.75]


def _are_years(values: np.ndarray) -> bool:
    return bool(((values >= 1800) & (values <= latest_year())).all())


def _doubt_numbers(index: pd.Index) -> None:
    """2024, 2023, ... may be years, or the row numbers of a table that was turned round."""
    if index.dtype.kind not in "iuf" or len(index) < 2 or not _ascend(index[::-1]):
        return
    values = index.to_numpy(float)
    counted = np.median(np.diff(values)) == -1
    if _are_years(values) or (not counted and _number_readings(values, named=True)):
        warn_caller(
            f"the labels run down from {index[0]} to {index[-1]}, and the rows are taken in that "
            f"order: if they are dates, newest first, sort them or {_CONVERT}",
            DataWarning,
        )


def _refuse_stacked(index: pd.Index) -> None:
    """Down rows of (asset, date), a series would run from one asset into another."""
    for level in range(index.nlevels):
        labels = index.get_level_values(level)
        # Years and months repeat in one series too, and tickers such as 7203 are no dates.
        short = all(str(label).isdigit() and len(str(label)) < 8 for label in labels[:1])
        readings = [] if short and level < index.nlevels - 1 else readings_of(labels)
        if readings and not any(map(_ascend, readings)):
            raise DataError(
                "the index has several levels, and its dates repeat or do not ascend: index the "
                "rows by time alone, with a column for each asset, as unstack or read_prices does"
            )
