"""Whether the labels or a column of pandas data are dates, and which."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol.data.dates.digits import LAST_DAY_NUMBER, is_padded, number_readings
from stvol.data.dates.stamps import latest_year
from stvol.data.dates.text import WrittenDates, is_date, iso_dates
from stvol.data.words import names_dates


def dates_of(index: pd.Index) -> Any:
    """The labels as a DatetimeIndex or a PeriodIndex, in whatever form they are.

    None if they are not all dates, or if they can be read in two ways, as 01/02/2024 can.
    """
    index = plain(index)
    readings = readings_of(index)
    return readings[0] if len(readings) == 1 and not unread(index, readings[0]).any() else None


def readings_of(index: pd.Index) -> list[Any]:
    """Each way in which the labels can be read as dates, with NaT for the few that are none."""
    index = plain(index)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return [index]
    kind = index.inferred_type
    if kind == "datetime64":  # NumPy's dates, held as objects
        return [pd.DatetimeIndex(index)]
    if kind in ("date", "datetime", "string", "mixed", "mixed-integer") and index.nlevels == 1:
        return _text_readings(index)
    if kind in ("integer", "floating", "integer-na", "mixed-integer-float"):
        return _number_readings(index.to_numpy(float, na_value=np.nan), names_dates(index.name))
    return []


def is_date_column(column: pd.Series, name: Hashable, years: bool) -> bool:
    """Whether a column holds dates. Numbers such as 2024 count only if `years` is true."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    first = column.iloc[0]
    if column.dtype.kind in "iuf":
        # The first cell is enough to rule out returns and most prices.
        if pd.isna(first) or not 100 < first < 1e19 or first % 1 or (first < 10_000 and not years):
            return False
    elif isinstance(first, str) and not (is_date(first.strip()) or first.isdigit()):
        return False
    readings = readings_of(pd.Index(column, name=name))
    if not readings or column.dtype.kind not in "iuf":
        return bool(readings)
    # Numbers of eight digits are hardly all dates by chance. Shorter ones must also be sorted.
    if first > 1e7 and (names_dates(name) or readings[0].notna().all()):
        return True
    return any(dates.is_monotonic_increasing or dates.is_monotonic_decreasing for dates in readings)


def may_be_dates(index: pd.Index) -> bool:
    """Whether numbers may be years, or are not consecutive and would be dates if named so."""
    values = index.to_numpy(float)
    consecutive = abs(np.median(np.diff(values))) == 1
    return _are_years(values) or (not consecutive and bool(_number_readings(values, named=True)))


def unread(index: pd.Index, dates: pd.Index) -> np.ndarray:
    """Which labels are present, and yet have no date in this reading of them."""
    return dates.isna() & index.notna()


def plain(labels: pd.Index) -> pd.Index:
    """The labels in an ordinary index, where they compare equal to the same labels elsewhere.

    Those of a MultiIndex of one level are tuples, and pandas 2 does not find Arrow's timestamps
    among its own.
    """
    if isinstance(labels, pd.MultiIndex) and labels.nlevels == 1:
        labels = labels.get_level_values(0)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels), name=labels.name)
    return pd.DatetimeIndex(labels) if are_arrow_timestamps(labels) else labels


def are_arrow_timestamps(labels: pd.Index) -> bool:
    return isinstance(labels.dtype, pd.ArrowDtype) and labels.inferred_type == "datetime64"


def _text_readings(index: pd.Index) -> list[pd.DatetimeIndex]:
    present = index.dropna()
    sample = [str(label).strip() for label in present[:: 1 + len(present) // 5]]
    if sample and all(text.isascii() and text.isdigit() for text in sample):
        values = pd.to_numeric(index.astype(object), errors="coerce").to_numpy(float)
        # Row numbers are not written as text, so "2024" is a year.
        years = all(len(text) == 4 for text in sample) and _are_years(values)
        padded = is_padded(pa.array(sample, pa.large_string()))
        return _number_readings(values, years or names_dates(index.name), padded)
    uniform = present.inferred_type in ("date", "datetime", "string")
    if uniform and (dates := iso_dates(index)) is not None:
        return [dates]
    if not any(map(is_date, sample)):
        return []
    written = WrittenDates(pa.array([str(label).strip() for label in index], pa.large_string()))
    stamps = [written.stamps(o) for o in written.best_orders() if not written.lack_years(o)]
    return _mostly_read([one.local if one.absolute is None else one.absolute for one in stamps])


def _number_readings(values: np.ndarray, named: bool, padded: bool = False) -> list[Any]:
    if not len(values) or not np.fmin.reduce(values) > 100:
        return []
    readings = [one.local for one in number_readings(values, named=named, padded=padded)]
    if not (named or padded) and np.fmax.reduce(values) < LAST_DAY_NUMBER:
        # Such small numbers may be row numbers, which would not leave out the weekends.
        readings = [dates for dates in readings if (dates.day_of_week < 5).all()]
    return _mostly_read(readings)


def _mostly_read(readings: list[pd.DatetimeIndex]) -> list[pd.DatetimeIndex]:
    return [dates for dates in readings if dates.notna().mean() > 0.75]


def _are_years(values: np.ndarray) -> bool:
    return bool(((values >= 1800) & (values <= latest_year())).all())
