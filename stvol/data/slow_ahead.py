"""The lags of a slow column on days that are no part of a sample: new, forecast or simulated."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.data import slow
from stvol.data.calendars.labels import next_in_calendar
from stvol.data.columns import RowLabels
from stvol.data.periods import SlowLag, daily_names, slow_lags
from stvol.data.series import PASS_COLUMNS, Series, rows_of, with_columns
from stvol.errors import DataError

Columns = Mapping[str, np.ndarray]

_NONE = pd.Series([], pd.Index([], int), float)


def lags_on_new_rows(
    series: Series, names: Sequence[str], x: Any, labels: pd.Index, given: Series
) -> Columns:
    """The lags on the rows `labels` that follow a series. They are the last rows of `given`.

    `x` need only hold the periods that the series does not. Where it revises one, the new rows take
    the new value.
    """
    found: dict[str, np.ndarray] = {}
    rows = RowLabels(given.rows, given.reordered, given.table_rows)
    for source, lags in slow_lags(names).items():
        periods = slow.periods_of(source, labels)
        observed = periods[given.observed[-len(labels) :]]
        column = _column_if_any(lags[0], names, x)
        new = _NONE if column is None else slow.by_period(source, column, rows, periods)
        values = _with_remembered(new, series, lags, observed[0])
        if column is None and (needed := observed[-1] - _latest(lags)) > values.index[-1]:
            fault = f"the new days need the values of {source.in_words} up to "
            raise DataError(Message(f"{fault}{source.label(needed)}: ", PASS_COLUMNS))
        found |= slow.lags_on(observed, values, lags)
    return found


def held_ahead(
    series: Series, names: Sequence[str], x: Any, labels: pd.Index | None
) -> tuple[Columns, tuple[str, ...]]:
    """The one row of lags that a forecast holds, and a remark that says so.

    It is that of the first step, which may open a new period. No later period of `x` is used.
    `labels` are those of the steps, where they are not the series' own next ones.
    """
    found: dict[str, np.ndarray] = {}
    remarks = []
    for source, lags in slow_lags(names).items():
        period = last = slow.periods_of(source, series.index)[-1]
        if labels is None and (ahead := next_in_calendar(series, 1)):
            labels = ahead.labels
        if labels is not None:
            period = slow.periods_of(source, series.index.append(labels[:1]))[-1]
        new, column = _NONE, _column_if_any(lags[0], names, x)
        if period > last and column is not None and slow.tells_periods(source, column):
            new = slow.by_own_periods(source, column)
        values, remark = _with_remembered(new, series, lags, period), ""
        if (newest := slow.earlier(period, _latest(lags), values).item()) not in values.index:
            period, remark = last, f"; x has no value for {source.label(newest)}, which is due"
        found |= slow.lags_on(np.array([period]), values, lags)
        remarks.append(
            f"the slow factor is held at its last known value, which rests on {source.in_words} "
            f"up to {source.label(period - _latest(lags))}{remark}"
        )
    return found, tuple(remarks)


def simulated_rows(names: Sequence[str], n_obs: int, x: Any, after: Series | None = None) -> Series:
    """Blank rows to simulate, with their columns. They may come `after` the series of a fit.

    The rows are those of `x`, unless that is a slow column with rows of its own.
    """
    lags, labels, daily = slow_lags(names), rows_of(x, n_obs), daily_names(names)
    if lags and not daily and len(labels) != n_obs:
        labels = pd.RangeIndex(n_obs) if after else _days_for(names, n_obs, x)
    if len(labels) != n_obs:
        raise DataError(f"x has {len(labels)} rows, and n_obs is {n_obs}")
    blank = Series(None, np.zeros(n_obs), labels)
    if not lags or after is None:
        return with_columns(blank, names, x)
    own = with_columns(blank, daily, x if daily else None).x
    ahead = next_in_calendar(after, n_obs)
    if all(_column_if_any(one[0], names, x) is None for one in lags.values()):
        held = held_ahead(after, names, None, None)[0]
        later: Columns = {name: column.repeat(n_obs) for name, column in held.items()}
    elif ahead is None:
        raise DataError("the fit's dates have no pattern to go on with: leave out the slow column")
    else:
        later = lags_on_new_rows(after, names, x, ahead.labels, blank)
    return dataclasses.replace(blank, x={**own, **later})


def _days_for(names: Sequence[str], n_obs: int, x: Any) -> pd.Index:
    """Weekdays from the first period that has all of its lags; or without dates, rows from 0."""
    starts = []
    for source, lags in slow_lags(names).items():
        column = slow.required_column(source, names, x)
        if isinstance(source.period, str) and slow.tells_periods(source, column):
            first = slow.by_own_periods(source, column).index[0] + max(lag.lag for lag in lags)
            starts.append(pd.Period(ordinal=first, freq=source.period).start_time)
    return pd.bdate_range(max(starts), periods=n_obs) if starts else pd.RangeIndex(n_obs)


def _column_if_any(lag: SlowLag, names: Sequence[str], x: Any) -> pd.Series | None:
    """The slow column may be left out, but an `x` that can be nothing else must hold it."""
    needless = x is None or daily_names(names) or len(slow_lags(names)) > 1
    return (slow.given_column if needless else slow.required_column)(lag.source, names, x)


def _with_remembered(
    new: pd.Series, series: Series, lags: list[SlowLag], following: int
) -> pd.Series:
    """`new`, and for other periods the values that the series' last day holds.

    That of its own period counts only if the next day lies in a later one, which is `following`.
    Otherwise it may have been of a part of the period.
    """
    last = slow.periods_of(lags[0].source, series.index)[-1]
    kept = [lag for lag in lags if lag.lag or following > last]
    periods = slow.earlier(last, np.array([lag.lag for lag in kept]), new)
    held = pd.Series([series.x[lag][-1] for lag in kept], periods).dropna()
    return new.combine_first(held).sort_index()


def _latest(lags: list[SlowLag]) -> int:
    return min(lag.lag for lag in lags if lag.read)
