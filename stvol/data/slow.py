"""Reading a slow column from `x`, and giving each day the values of the periods before its own."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol.data.columns import RowLabels, column_keys, matched_columns
from stvol.data.dates.recognise import dates_of, plain
from stvol.data.frames import converted, from_sequence, indexed_by_dates, numbers_of
from stvol.data.labels import is_default_index, row_label
from stvol.data.periods import SlowColumn, SlowLag, daily_names, period_numbers, slow_lags
from stvol.errors import DataError

# The periods that an error may suggest, the longest first.
_USUAL = ("Y", "Q", "M", "W", "W-THU", "W-WED", "W-TUE", "W-MON", "W-FRI", "W-SAT")
_LONGER = {"W": ("Y", "Q", "M"), "M": ("Y", "Q"), "Q": ("Y",), "Y": ()}
# So many changes, each at the turn of a longer period, are no coincidence.
_FEWEST_CHANGES = 8
_MOST_WEEKS_SHUT = 2


def lagged_columns(
    rows: RowLabels, observed: np.ndarray, names: Sequence[str], x: Any
) -> dict[str, np.ndarray]:
    """The lags among `names`, on the observed rows. They are NaN before the slow column begins.

    `x` may also hold the lags themselves, as the columns of an earlier fit do.
    """
    found: dict[str, np.ndarray] = {}
    for source, lags in slow_lags(names).items():
        if isinstance(x, Mapping) and all(lag in x for lag in lags):
            found |= {str(lag): np.asarray(x[lag], dtype=float) for lag in lags}
            continue
        periods = periods_of(source, rows.labels)
        values = by_period(source, required_column(source, names, x), rows, periods)
        found |= lags_on(periods[observed], values, lags)
    return found


def periods_of(source: SlowColumn, labels: pd.Index) -> np.ndarray:
    """The number of the period in which each row of the data lies."""
    labels = plain(labels)
    if isinstance(source.period, int):
        if labels.dtype.kind not in "iu" or not labels.is_monotonic_increasing:
            raise DataError(
                f"period={source.period} counts ascending row numbers, and the data have other "
                f"labels ({row_label(labels[0])}): give a period such as 'M', or pass plain values"
            )
        return labels.to_numpy(np.int64) // source.period
    if (dates := dates_of(labels)) is None:
        raise DataError(
            f"the data have no dates, so no row has a {source.unit}: give them their dates, or "
            "give the period as a number of rows, such as period=22"
        )
    return period_numbers(dates, source.period, "start")


def given_column(source: SlowColumn, names: Sequence[str], x: Any) -> pd.Series | None:
    """The slow column as the user gave it, with its own dates if it has any. None if absent."""
    table, daily = converted(x), daily_names(names)
    if table is None:
        return None
    if isinstance(table, pd.DataFrame):
        table = indexed_by_dates(table, keep=[source.name, *daily])
    elif not isinstance(table, Mapping):
        column = table if isinstance(table, pd.Series) else from_sequence(table)
        if column.name is None:
            return None if {*daily} - {source.variable} else column
        table = {column.name: column}
    if source.variable is None:
        keys = [key for key in table if str(key) not in daily]
    else:
        keys = [*column_keys(table, [source.variable]).values()]
    if len(keys) > 1:
        raise DataError(f"x has the columns {quoted(keys)}: name the slow one with variable=")
    if not keys:
        return None
    column = converted(table[keys[0]])
    if isinstance(column, pd.DataFrame):
        raise DataError(f"x has {column.shape[1]} columns under {keys[0]!r}: keep one")
    return column if isinstance(column, pd.Series) else from_sequence(column)


def required_column(source: SlowColumn, names: Sequence[str], x: Any) -> pd.Series:
    if (column := given_column(source, names, x)) is not None:
        return column
    table = converted(x)
    has = [*table] if isinstance(table, pd.DataFrame | Mapping) else [getattr(table, "name", None)]
    known = "its column has no name" if has == [None] else f"it has {quoted(has)}"
    raise DataError(f"x lacks {source.in_words}: {known}")


def tells_periods(source: SlowColumn, column: pd.Series) -> bool:
    """Whether the column's own labels say in which period each value lies."""
    labels = plain(column.index)
    if isinstance(source.period, int):
        return labels.dtype.kind in "iu" and not is_default_index(labels)
    return dates_of(labels) is not None


def by_period(
    source: SlowColumn, column: pd.Series, rows: RowLabels, periods: np.ndarray
) -> pd.Series:
    """One value for each period that has any, by its number. NaN marks a week without trading.

    A column without labels of its own is matched with the data's `rows`, the last of which lie in
    these `periods`.
    """
    numbered = isinstance(source.period, int) and is_default_index(column.index)
    if tells_periods(source, column) or (numbered and len(column) != len(rows.labels)):
        return by_own_periods(source, column)
    if is_default_index(column.index) and len(column) != len(rows.labels):
        raise DataError(
            f"{source.in_words} has {len(column)} rows and no dates, and the data have "
            f"{len(rows.labels)}: give it its dates, or repeat its values on each day"
        )
    given = column.to_numpy() if is_default_index(column.index) and not rows.reordered else column
    matched = matched_columns(rows, [source.name], {source.name: given})[source.name]
    last = matched.set_axis(rows.labels).iloc[-len(periods) :]
    return _one_each(source, last, periods)


def by_own_periods(source: SlowColumn, column: pd.Series) -> pd.Series:
    labels = plain(column.index)
    if isinstance(source.period, int):
        return _one_each(source, column, labels.to_numpy(np.int64) // source.period)
    if (dates := dates_of(labels)).hasnans:
        raise DataError(f"a date of {source.in_words} is missing")
    return _one_each(source, column, period_numbers(dates, source.period, "end"))


def earlier(periods: Any, lags: Any, values: pd.Series) -> np.ndarray:
    """The periods that lie so many before these, not counting weeks in which a market was shut."""
    shut = np.setdiff1d(values.index[values.isna()], periods)
    counted = np.setdiff1d(
        np.arange(np.min(periods) - np.max(lags) - len(shut), np.max(periods) + 1), shut
    )
    return counted[np.searchsorted(counted, periods) - lags]


def lags_on(periods: np.ndarray, values: pd.Series, lags: list[SlowLag]) -> dict[str, np.ndarray]:
    """Each lag on days that lie in these periods, which ascend."""
    distinct, places = np.unique(periods, return_inverse=True)
    sources = earlier(distinct, np.array([[lag.lag] for lag in lags]), values)
    if len(needed := sources[[lag.read for lag in lags]]):
        _require_periods(lags[0].source, needed, values.dropna().index)
    table = values.reindex(sources.ravel()).to_numpy().reshape(sources.shape)
    return dict(zip(map(str, lags), table.take(places, 1), strict=True))


def _require_periods(source: SlowColumn, needed: np.ndarray, known: pd.Index) -> None:
    """`needed` has a column for each period of the data. The first few may go without."""
    if (latest := needed[:, -1].max()) > known[-1]:
        raise DataError(
            f"{source.in_words} ends too early, with {source.label(known[-1])}, and the last day "
            f"needs it for {source.label(latest)}: extend it, end the data sooner, or raise delay "
            "if it is published late"
        )
    if (oldest := needed[:, -1].min()) < known[0]:
        raise DataError(
            f"{source.in_words} is too short: it begins with {source.label(known[0])}, and even "
            f"the last day needs it from {source.label(oldest)}: give earlier values, or lower "
            "n_lags"
        )
    if len(gaps := np.setdiff1d(needed[needed >= known[0]], known)):
        raise DataError(
            f"{source.in_words} has a gap: no value for {source.label(gaps[0])}"
            + (f", nor for {len(gaps) - 1:,} more {source.unit}(s)" if len(gaps) > 1 else "")
            + ". Fill in what is missing, as with the value before it"
        )


def days_without_history(names: Sequence[str], x: Mapping[str, np.ndarray]) -> int:
    """How many first observations lack an earlier period that the model reads."""
    read = ([lag for lag in lags if lag.read] for lags in slow_lags(names).values())
    oldest = (max(lags, key=lambda name: name.lag) for lags in read if lags)
    return max((int(np.isnan(x[name]).sum()) for name in oldest), default=0)


def at_mean_where_unknown(
    names: Sequence[str], x: Mapping[str, np.ndarray]
) -> Mapping[str, np.ndarray]:
    """The columns, with the mean of a slow column's lags for the periods before it begins."""
    found = dict(x)
    for lags in slow_lags(names).values():
        if read := [str(lag) for lag in lags if lag.read]:
            mean = np.nanmean([x[name] for name in read])
            found |= {name: np.nan_to_num(x[name], nan=mean) for name in read}
    return found


def require_variation(names: Sequence[str], x: Mapping[str, np.ndarray]) -> None:
    for source, lags in slow_lags(names).items():
        if not any(np.ptp(x[lag]) for lag in lags if lag.read):
            raise DataError(
                f"{source.in_words} is constant over the sample, so its effect cannot be told from "
                "the intercept"
            )


def _one_each(source: SlowColumn, column: pd.Series, periods: np.ndarray) -> pd.Series:
    """From a column whose rows lie in these periods. Missing values are passed over."""
    try:
        values = numbers_of(column.astype(float) if column.dtype.kind == "b" else column)
    except DataError as error:
        raise DataError(f"{source.in_words}: {error}") from None
    if np.isinf(values).any():
        where = row_label(column.index[int(np.argmax(np.isinf(values)))])
        raise DataError(f"{source.in_words} is infinite at {where}")
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise DataError(f"{source.in_words} has no value, or none whose label matches the data's")
    shut = _weeks_shut(periods) if source.unit == "week" else []
    known = known[np.argsort(periods[known], kind="stable")]
    labels, values, periods = column.index[known], values[known], periods[known]
    changes = ~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0)
    if (within := changes & (np.diff(periods) == 0)).any():
        at, other = int(np.argmax(within)), _period_that_fits(source, labels, changes, _USUAL)
        advice = "Take one value for each period, such as its mean"
        if isinstance(source.period, int):
            advice += ", and repeat it on each row or label it by one of them"
        raise DataError(
            f"{source.in_words} varies within a {source.unit}: it is {values[at]:g} at "
            f"{row_label(labels[at])} and {values[at + 1]:g} at {row_label(labels[at + 1])}. "
            + (f"Its values fit period={other!r}" if other else advice)
        )
    longer = _LONGER[source.period[0]] if isinstance(source.period, str) else ()
    enough = changes.sum() >= _FEWEST_CHANGES
    if enough and (other := _period_that_fits(source, labels, changes, longer)):
        # Taken as they stand, a quarter's first month would give away the other two.
        raise DataError(
            f"{source.in_words} has one value for each {source._replace(period=other).unit}, and "
            f"not for each {source.unit}: give period={other!r}"
        )
    numbers, firsts = np.unique(periods, return_index=True)
    return pd.Series(values[firsts], numbers).reindex(sorted([*numbers, *shut]))


def _weeks_shut(weeks: np.ndarray) -> list[int]:
    """The weeks in which a table of trading days has no row, as over a long holiday."""
    distinct = np.unique(weeks)
    if len(weeks) < 2 * len(distinct):  # It has a row for each week, so one that it lacks is a gap.
        return []
    pauses = (range(one + 1, later) for one, later in itertools.pairwise(distinct.tolist()))
    return [week for pause in pauses if len(pause) <= _MOST_WEEKS_SHUT for week in pause]


def _period_that_fits(
    source: SlowColumn, labels: pd.Index, changes: np.ndarray, candidates: Sequence[str]
) -> str | None:
    """The first within which the column never changes. `changes` is from each row to the next."""
    dates = dates_of(labels) if isinstance(source.period, str) else None
    for period in candidates if dates is not None else ():
        if np.diff(period_numbers(dates, period, "end"))[changes].all():
            return period
    return None
