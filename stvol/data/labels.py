"""The labels of a series' rows: how messages name them, and the order that puts them in time."""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd

from stvol._warning import warn_caller
from stvol.data.dates.recognise import (
    are_arrow_timestamps,
    may_be_dates,
    plain,
    readings_of,
    unread,
)
from stvol.errors import DataError, DataWarning

_CONVERT = "convert the labels with pandas.to_datetime, giving their format"


def row_label(label: Any) -> str:
    """A row as a person would name it."""
    if isinstance(label, datetime.datetime):
        midnight = label is not pd.NaT and label.time() == datetime.time()
        return str(label.date() if midnight else label)
    return str(label) if isinstance(label, datetime.date | pd.Period) else f"row {label}"


def is_default_index(labels: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2, ..., as for data that have none of their own."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def time_order(index: pd.Index) -> np.ndarray | None:
    """The order that sorts an index of dates, or None if it needs none. Other labels stay put."""
    if index.nlevels > 1:
        _refuse_stacked(index)
        _doubt_numbers(index.get_level_values(0).unique())
        return None
    comparable = index.dtype.kind in "iuf" or isinstance(index, pd.DatetimeIndex)
    if comparable and index.is_monotonic_increasing and index.is_unique:
        return None
    index = plain(index)
    readings = [index] if isinstance(index, pd.TimedeltaIndex) else readings_of(index)
    if not readings:
        _doubt_numbers(index)
        return None
    if any(ascend(dates[~unread(index, dates)]) for dates in readings):
        return None
    # If the labels descend when read day first or month first, that reading settles the order.
    dates, *rivals = [one for one in readings if ascend(one[::-1])][:1] or readings
    if (others := unread(index, dates)).any():
        raise DataError(
            f"the dates do not ascend, and cannot be sorted since {str(index[others][0])!r} is no "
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
    if not all(ascend(rival[order]) for rival in rivals):
        raise DataError(
            f"the dates are out of order, and none tells the day from the month in {index[0]!r}: "
            + _CONVERT
        )
    return order


def wrapped(labels: pd.Index, like: pd.Index) -> pd.Index:
    """`plain` labels as `like` holds its own."""
    if isinstance(like, pd.MultiIndex) and like.nlevels == 1:
        return pd.MultiIndex.from_arrays([labels], names=like.names)
    if are_arrow_timestamps(like) and isinstance(labels, pd.DatetimeIndex):
        with contextlib.suppress(ValueError):  # The new labels may be finer than the old unit.
            return labels.astype(like.dtype)
    return labels


def ascend(dates: pd.Index) -> bool:
    """Whether each label is greater than the one before."""
    return bool(dates.is_monotonic_increasing and dates.is_unique)


def _doubt_numbers(index: pd.Index) -> None:
    """Warn of labels such as 2024, 2023, ...: they may be years, or reversed row numbers."""
    numbers = index.dtype.kind in "iuf" and len(index) > 1
    if numbers and ascend(index[::-1]) and may_be_dates(index):
        warn_caller(
            f"the labels run down from {index[0]} to {index[-1]}, and the rows are taken in that "
            f"order: if they are dates, newest first, sort them or {_CONVERT}",
            DataWarning,
        )


def _refuse_stacked(index: pd.Index) -> None:
    """Refuse rows labelled by (asset, date), in which one asset would run into the next."""
    for level in range(index.nlevels):
        labels = index.get_level_values(level)
        # Years and months repeat in one series too, and tickers such as 7203 are no dates.
        short = all(str(label).isdigit() and len(str(label)) < 8 for label in labels[:1])
        readings = [] if short and level < index.nlevels - 1 else readings_of(labels)
        if readings and not any(map(ascend, readings)):
            raise DataError(
                "the index has several levels, and its dates repeat or do not ascend: index the "
                "rows by time alone, with a column for each asset, as unstack or read_prices does"
            )
