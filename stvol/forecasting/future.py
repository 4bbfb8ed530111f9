"""The days after a series ends: their labels, and the user's columns on them."""

import contextlib
import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol.errors import DataError
from stvol.estimation.series import Series, as_pandas, row_label, time_order, with_columns

_CALENDAR_ROWS = 60


def future_columns(
    series: Series, names: tuple[str, ...], x: Any, horizon: int
) -> tuple[Mapping[str, np.ndarray], pd.Index | None]:
    """The columns on the days ahead, and the labels of those days where `x` gives them."""
    if names and x is None:
        raise DataError(
            f"the model reads the column(s) {quoted(names)}, so a forecast needs their values for "
            f"the {horizon} row(s) after {series.label(-1)}: pass them as x="
        )
    x = as_pandas(x)
    labels = _labels_ahead(series, _index_of(x, names), horizon) if names else None
    if labels is None and names:
        x = _unlabelled(x, names, horizon, series)
    rows = pd.RangeIndex(1, horizon + 1) if labels is None else labels
    try:
        return with_columns(Series(None, np.zeros(horizon), rows), names, x).x, labels
    except DataError as error:
        raise DataError(str(error).partition(", or drop")[0]) from None


def skipped_day(series: Series, labels: pd.Index | None) -> str:
    """A note, if the rows of `x` leave out a day that the data's calendar would have."""
    if not isinstance(labels, pd.DatetimeIndex):
        return ""
    expected = targets(series, len(labels))
    if not isinstance(expected, pd.DatetimeIndex) or expected.isin(labels).all():
        return ""
    day = row_label(expected[~expected.isin(labels)][0])
    return f"x has no row for {day}, which is taken as a holiday: the steps are the rows of x"


def targets(series: Series, horizon: int) -> pd.Index:
    """The labels that the next rows would have. Dates go on as they went, without holidays."""
    rows, last = series.rows, series.index[-1]
    if isinstance(rows, pd.PeriodIndex):
        return pd.PeriodIndex([last + step for step in range(1, horizon + 1)])
    if rows.dtype.kind in "iu" and (np.diff(rows[-_CALENDAR_ROWS:]) == 1).all():
        return pd.RangeIndex(last + 1, last + 1 + horizon)
    with contextlib.suppress(ValueError, OverflowError):  # They are no dates, or too late ones.
        if (dates := _next_dates(rows[-_CALENDAR_ROWS:], last, horizon)) is not None:
            return dates
    name, done = re.fullmatch(r"(?s)(.*?)(?: \+ (\d+))?", str(last)).groups("0")  # type: ignore
    name = row_label(last) if isinstance(last, datetime.date) else name
    return pd.Index([f"{name} + {int(done) + step}" for step in range(1, horizon + 1)])


def _next_dates(rows: pd.Index, last: Any, horizon: int) -> pd.Index | None:
    """Timestamps, `date` objects or ISO text, whichever the rows are."""
    kind = rows.inferred_type
    if kind not in ("datetime64", "date", "string"):
        return None
    dates = rows if kind == "datetime64" else pd.to_datetime(rows, format="%Y-%m-%d")
    if (step := _calendar(dates)) is None:
        return None
    ahead = pd.date_range(last, periods=horizon + 1, freq=step)
    ahead = ahead[ahead > pd.Timestamp(last)][:horizon]
    if kind == "datetime64":
        return ahead
    return pd.Index(ahead.date) if kind == "date" else ahead.strftime("%Y-%m-%d")


def _calendar(dates: pd.DatetimeIndex) -> Any:
    """The frequency of these dates, or None if they have none."""
    if dates.freq is not None or len(dates) < 10:
        return dates.freq
    gaps = np.diff(dates.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    if np.median(gaps) == 1:
        mask = "".join("01"[day in dates.day_of_week] for day in range(7))
        usual = {"1111111": pd.DateOffset(days=1), "1111100": pd.offsets.BDay()}
        return usual.get(mask) or pd.offsets.CustomBusinessDay(weekmask=mask)
    if (gaps == gaps[0]).all():
        return pd.DateOffset(days=int(gaps[0])) if gaps[0].is_integer() else dates[1] - dates[0]
    months = (pd.offsets.MonthEnd(), pd.offsets.MonthBegin(), pd.offsets.BMonthEnd())
    return next((step for step in months if dates[-10] + 9 * step == dates[-1]), None)


def _index_of(x: Any, names: tuple[str, ...]) -> pd.Index | None:
    column = x.get(names[0]) if isinstance(x, Mapping) else x
    return column.index if isinstance(column, pd.Series | pd.DataFrame) else None


def _labels_ahead(series: Series, index: pd.Index | None, horizon: int) -> pd.Index | None:
    """The first labels of `x` after the series. None if its rows are simply the steps."""
    last = series.index[-1]
    numbered = series.rows.dtype.kind in "iu"
    if index is None:
        return None
    expected = targets(series, horizon)
    if index.dtype.kind in "iu":
        counts_steps = len(index) and index[0] in (0, 1) and (np.diff(index) == 1).all()
        if not numbered or (counts_steps and len(index) == horizon and index[-1] <= last):
            return None
        if isinstance(expected, pd.RangeIndex):
            return expected
    if expected.dtype.kind == index.dtype.kind and expected.isin(index).all():
        return expected  # This passes over weekends that x has and the data do not.
    order = time_order(index)
    ordered = index if order is None else index[order]
    try:
        later = ordered[ordered > last]
    except TypeError:
        raise DataError(
            f"the labels of x cannot be compared with the data's last, {last!r}: give x the same "
            "kind of index, or pass plain arrays with a row for each step"
        ) from None
    if len(later) < horizon:
        raise DataError(
            f"x has {len(later)} row(s) after {row_label(last)}, the last observation, and the "
            f"horizon is {horizon}: extend x, or shorten the horizon"
        )
    return later[:horizon]


def _unlabelled(x: Any, names: tuple[str, ...], horizon: int, series: Series) -> Any:
    if isinstance(x, pd.Series):
        x = {names[0] if x.name is None else x.name: x}
    if isinstance(x, pd.DataFrame | Mapping):
        x = {name: np.atleast_1d(x[name]) for name in x}
        lengths = [len(x[name]) for name in names if name in x]
    else:
        x = np.atleast_1d(x)
        lengths = [len(x)]
    for length in lengths:
        if length != horizon:
            raise DataError(
                f"x has {length} row(s) and the horizon is {horizon}: give one for each step after "
                f"{series.label(-1)}, or label the rows as the data's are"
            )
    return x
