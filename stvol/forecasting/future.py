"""The days after a series ends: their labels, and the user's columns on them."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol._message import Message
from stvol.data.calendars.exchange import WeekdayMismatchError
from stvol.data.calendars.labels import alike, comparable, next_in_calendar, tell_time, unwritable
from stvol.data.columns import column_keys, plain_columns
from stvol.data.dates.recognise import dates_of, plain, readings_of
from stvol.data.frames import converted, indexed_by_dates, with_labels
from stvol.data.labels import row_label, time_order
from stvol.data.series import PASS_COLUMNS, Series, with_columns
from stvol.errors import DataError

# About as many one-minute bars as a long holiday removes.
_CLOSED_ROWS = 5000


def future_of(
    series: Series, names: tuple[str, ...], x: Any, horizon: int, exchange: str | None
) -> tuple[Mapping[str, np.ndarray], pd.Index | None, tuple[str, ...]]:
    """The `horizon` rows after the series.

    Returns:
        The columns `names` of `x` on those rows; the rows' labels, where `x` or an exchange's
        calendar gives them; and what the user must be warned of.
    """
    if names and x is None:
        need = (
            f"the model reads the column(s) {quoted(names)}, so a forecast needs their values for "
            f"the {horizon} row(s) after {series.label(-1)}: "
        )
        raise DataError(Message(need, PASS_COLUMNS))
    x = plain_columns(_as_pandas(series, x, names))
    index = _index_of(x, names) if names else None
    if index is not None and _counts_steps(series, index, horizon):
        index = None
    series, dates = _by_dates(series, index) if exchange or index is not None else (series, None)
    sessions, warnings = (None, ()) if exchange is None else _sessions(series, horizon, exchange)
    if index is None:
        labels, rows = sessions, pd.RangeIndex(1, horizon + 1)
        x = _unlabelled(x, names, horizon, series) if names else x
    else:
        labels = sessions
        if labels is None:
            labels, warnings_of_x = _labels_ahead(
                series, index if dates is None else dates, horizon
            )
            warnings += warnings_of_x
        if dates is not None and labels.isin(dates).all():
            labels = index[dates.get_indexer(labels)]
        elif dates is not None:
            raise DataError(f"x has no row for {row_label(labels[~labels.isin(dates)][0])}: add it")
        rows = labels
    columns = with_columns(Series(None, np.zeros(horizon), rows), names, x, future=True).x
    return columns, labels, warnings


def _by_dates(series: Series, index: pd.Index | None) -> tuple[Series, pd.Index | None]:
    """The series and the labels of `x` as timestamps, if their own form cannot be continued."""
    own = plain(series.rows)
    if not unwritable(plain(series.index)) or not (index is None or alike(own, index)):
        return series, None
    dates = dates_of(own if index is None else own.append(index))
    if dates is None or not dates[len(own) :].is_unique:
        return series, None
    dated = dataclasses.replace(series, rows=dates[: len(own)])
    return dated, None if index is None else dates[len(own) :]


def _sessions(
    series: Series, horizon: int, exchange: str
) -> tuple[pd.Index | None, tuple[str, ...]]:
    """The labels under an exchange's calendar, or a warning if that cannot be this series' own."""
    try:
        ahead = next_in_calendar(series, horizon, exchange)
    except WeekdayMismatchError:
        return None, (
            f"the series has observations on weekdays when {exchange} is closed, so its targets "
            "follow its own week and know no holidays",
        )
    if ahead is None:
        raise DataError(
            f"the dates up to {series.label(-1)} are too few or too irregular for the calendar "
            f"{exchange} to continue them: name no calendar"
        )
    return ahead.labels, ()


def _as_pandas(series: Series, x: Any, names: tuple[str, ...]) -> Any:
    """`x` as pandas data. Its column of dates labels the rows if the series has such labels too.

    Otherwise that column only sorts them.
    """
    x = converted(x)
    if isinstance(x, Mapping):
        keys = {key: name for name, key in column_keys(x, names).items()}
        return {keys.get(key, key): with_labels(column) for key, column in x.items()}
    if not isinstance(x, pd.DataFrame) or (dated := indexed_by_dates(x, keep=names)) is x:
        return x
    own = plain(series.rows[-_CLOSED_ROWS:])
    if dated.index.dtype == own.dtype and readings_of(own):
        return dated
    dates = dates_of(dated.index) if own.dtype.kind == "M" else None
    if isinstance(dates, pd.DatetimeIndex) and (dates.tz is None) == (own[-1].tz is None):
        return dated.set_axis(dates)
    order = time_order(dated.index)
    return x if order is None else x.iloc[order].reset_index(drop=True)


def _index_of(x: Any, names: tuple[str, ...]) -> pd.Index | None:
    column = x.get(names[0]) if isinstance(x, Mapping) else x
    return column.index if isinstance(column, pd.Series | pd.DataFrame) else None


def _counts_steps(series: Series, index: pd.Index, horizon: int) -> bool:
    """Whether the rows of `x` are simply the steps."""
    if index.dtype.kind not in "iu":
        return False
    last = plain(series.index[-1:])
    if last.dtype.kind not in "iu":
        return True
    counted = len(index) == horizon and index[0] in (0, 1) and (np.diff(index) == 1).all()
    return bool(counted and index[-1] <= last[0])


def _labels_ahead(
    series: Series, index: pd.Index, horizon: int
) -> tuple[pd.Index, tuple[str, ...]]:
    """The labels of `x` that are the steps, and a warning if it lacks one that was due."""
    ahead = next_in_calendar(series, horizon)
    if ahead is None:
        return _first(series, _after(series, index), horizon), ()
    due = ahead.labels
    if isinstance(due, pd.RangeIndex) and index.dtype.kind in "iu":
        return due, ()
    if alike(due, index) and due.isin(index).all():
        return due, ()  # This passes over weekends and nights that x has and the series does not.
    later, lacking = _after(series, index), row_label(due[~due.isin(index)][0])
    # Where x has rows that the series never fills, its next row need not be the next step.
    finer = _has_unobserved_rows(series, index)
    if not ahead.periodic:
        further = next_in_calendar(series, 3 * horizon + _CLOSED_ROWS) or ahead
        usual = further.labels[further.labels.isin(later)]
        later = usual if finer or len(usual) >= horizon else later
    elif finer or np.count_nonzero(later <= due[-1]) > horizon:
        raise DataError(
            f"x has no row for {lacking}, when the series is next due, and has rows between the "
            "steps: add that row, or keep one row of x for each step"
        )
    warning = (
        f"x has no row for {lacking}, which is taken as a holiday: the steps are the rows of x"
    )
    return _first(series, later, horizon), (warning,)


def _has_unobserved_rows(series: Series, index: pd.Index) -> bool:
    """Whether a tenth or more of the recent rows of `x` are no observations of the series."""
    recent = plain(series.index[-_CLOSED_ROWS:])
    if not tell_time(recent):
        return False
    past = index[(index >= recent[0]) & (index <= recent[-1])]
    return len(past) > 0 and past.isin(recent).mean() <= 0.9


def _first(series: Series, later: pd.Index, horizon: int) -> pd.Index:
    if len(later) < horizon:
        raise DataError(
            f"x has {len(later)} row(s) after {series.label(-1)}, the last observation, at times "
            f"when the series is observed, and the horizon is {horizon}: extend x, or shorten the "
            "horizon"
        )
    return later[:horizon]


def _after(series: Series, index: pd.Index) -> pd.Index:
    """The labels of `x` that follow the last observation, in order."""
    own = plain(series.index)
    last = own[-1]
    if alike(index, own) or index.empty:
        order = time_order(index)  # It refuses dates that are missing or repeated.
        index = index if order is None else index[order]
        if (dates := comparable(own, index)) is not None:
            return index[dates[1] > dates[0][-1]]
        if not tell_time(own):
            seen = np.flatnonzero(index.isin(own))
            if not len(seen):
                return index
            return index[seen[-1] + 1 :] if index[seen[-1]] == last else index[:0]
        with contextlib.suppress(TypeError):
            return index[index > last].sort_values()
    raise DataError(
        f"the labels of x cannot be compared with the data's last, {last!r}: give x the same "
        "kind of index, or pass plain arrays with a row for each step"
    )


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
