"""The labels of a series' rows: how they compare with others, and which would come next."""

import contextlib
import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from stvol.data.calendars.clock import commonest
from stvol.data.calendars.next_dates import DAYS_OF_HISTORY, NextLabels, next_dates
from stvol.data.dates.recognise import dates_of, plain
from stvol.data.dates.text import iso_dates
from stvol.data.labels import ascend, row_label
from stvol.data.series import Series
from stvol.errors import DataError, StvolError

_RECENT_ROWS, _MOST_ROWS = 600, 1_000_000
_NUMBERED_ROWS = 60
# The ways in which dates written as text or as whole numbers are continued.
_FORMATS = (
    *(f"%Y-%m-%d{time}" for time in ("", " %H:%M:%S", "T%H:%M:%S", " %H:%M", "T%H:%M")),
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m", "%Y%m%d"),
)


def tell_time(labels: pd.Index) -> bool:
    """Whether a later row has a greater label. Text such as 01/02/2020 is only a name."""
    return _kind(labels) not in ("text", "mixed") and ascend(labels)


def alike(first: pd.Index, second: pd.Index) -> bool:
    """Whether the labels are of one kind. pandas itself would compare any text with dates."""
    return first.nlevels == second.nlevels and _kind(first) == _kind(second)


def comparable(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index] | None:
    """Both as dates, if they are written in a form that does not sort, such as 12/31/2020."""
    if _kind(first) != "text" and first.dtype.kind not in "iu":
        return None
    dates = dates_of(first.append(second))
    return None if dates is None else (dates[: len(first)], dates[len(first) :])


def interleaved(first: pd.Index, second: pd.Index) -> pd.Index:
    """The labels of both, in an order that keeps each one's own. Those with no overlap go last."""
    places = first.get_indexer(second)
    fresh = places < 0
    if not fresh.any():
        return first
    start = len(first) if fresh.all() else places[~fresh][0] - 1
    after = np.maximum.accumulate(np.where(fresh, start, places))[fresh]
    order = np.argsort(np.append(np.arange(len(first)), after), kind="stable")
    return first.append(second[fresh])[order]


def targets(series: Series, horizon: int) -> pd.Index:
    """The labels that the next rows would have. Without a calendar they count from the last."""
    if (ahead := next_in_calendar(series, horizon)) is not None:
        return ahead.labels
    last = plain(series.index[-1:])[0]
    name, done = re.fullmatch(r"(?s)(.*?)(?: \+ (\d+))?", str(last)).groups("0")  # type: ignore
    name = row_label(last) if isinstance(last, datetime.date) else name
    return pd.Index([f"{name} + {int(done) + step}" for step in range(1, horizon + 1)])


def next_in_calendar(
    series: Series, horizon: int, exchange: str | None = None
) -> NextLabels | None:
    """The next dates or row numbers, by the pattern of the series' own. None if there is none.

    Only the calendar of an `exchange` knows holidays.
    """
    labels, rows = plain(series.index[-_MOST_ROWS:]), plain(series.rows[-_NUMBERED_ROWS:])
    if isinstance(labels, pd.PeriodIndex) and not _are_days_or_less(labels, exchange):
        step = commonest(np.diff(labels.asi8[-_NUMBERED_ROWS:]))[0] if len(labels) > 2 else 1
        ordinals = labels.asi8[-1] + step * np.arange(1, horizon + 1)
        return NextLabels(pd.PeriodIndex.from_ordinals(ordinals, freq=labels.freq), periodic=True)
    dates, table = _recent_dates(labels), _timestamps(rows)
    if dates is not None and (write := _writer(labels[-_NUMBERED_ROWS:], dates[-1])):
        try:
            ahead = next_dates(dates, horizon, dates if table is None else table, exchange)
            return ahead and ahead._replace(labels=write(ahead.labels))
        except StvolError:
            raise
        except (ValueError, OverflowError, NotImplementedError):  # Dates too late for pandas.
            return None
    if exchange is not None:
        raise DataError(
            f"the calendar {exchange} needs rows labelled by dates, and the last label is "
            f"{labels[-1]!r}: give the data a DatetimeIndex"
        )
    if rows.dtype.kind in "iu" and not rows.hasnans and (np.diff(rows) == 1).all():
        return NextLabels(pd.RangeIndex(labels[-1] + 1, labels[-1] + 1 + horizon))
    return None


def unwritable(labels: pd.Index) -> bool:
    """Whether they are dates in a form that is read but never written, such as 31.12.2018."""
    dates = _recent_dates(labels)
    return dates is not None and _writer(labels[-_NUMBERED_ROWS:], dates[-1]) is None


def ends_early(series: Series, ahead: pd.Index | None) -> bool:
    """Whether its table goes on to a row at which the series was due. A weekend is no such row."""
    if series.present is None or series.present[-1]:
        return False
    if ahead is None and (found := next_in_calendar(series, 1)):
        ahead = found.labels
    with contextlib.suppress(TypeError):
        return ahead is None or bool(ahead[0] <= plain(series.rows[-1:])[0])
    return True


def _kind(labels: pd.Index) -> str:
    """How the labels sort. ISO dates are the only text that sorts in order of time."""
    kind = labels.inferred_type
    if kind == "string":
        dates = iso_dates(labels)
        return "text" if dates is None or dates.hasnans else "ISO dates"
    return "mixed" if kind.startswith("mixed") else "values"


def _are_days_or_less(periods: pd.PeriodIndex, exchange: str | None) -> bool:
    """Whether the periods are short enough for some to be skipped when a market is closed."""
    if isinstance(periods.freq, pd.offsets.BusinessDay):
        return exchange is not None
    return isinstance(periods.freq, pd.offsets.Day | pd.offsets.Tick)


def _recent_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Enough of the last labels as dates. Reading text is slow, so all only if intraday."""
    dates = _timestamps(labels[-_RECENT_ROWS:])
    if dates is None or len(dates) == len(labels) or (dates[-1] - dates[0]).days > DAYS_OF_HISTORY:
        return dates
    longer = _timestamps(labels)
    return dates if longer is None else longer


def _timestamps(labels: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(dates := dates_of(labels), pd.PeriodIndex):
        dates = pd.DatetimeIndex(dates.to_timestamp(), freq=None)
    usable = dates is not None and not dates.hasnans and (np.diff(dates.asi8) > 0).all()
    return dates if usable else None


def _writer(labels: pd.Index, last: pd.Timestamp) -> Callable[[pd.DatetimeIndex], pd.Index] | None:
    """A function that turns further dates into labels like these, if their form is known."""
    kind = labels.inferred_type
    if isinstance(labels, pd.PeriodIndex):
        return lambda ahead: ahead.to_period(labels.freq)
    if kind == "date":
        return lambda ahead: pd.Index(ahead.date)
    if kind not in ("string", "integer"):
        return lambda ahead: ahead
    for style in _FORMATS:
        if last.strftime(style) == str(labels[-1]):
            return lambda ahead: ahead.strftime(style).astype(labels.dtype)
    return None
