"""An exchange's trading days and hours, from the library `exchange_calendars`."""

import dataclasses
import difflib
import functools
import threading
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol.data.calendars.clock import DAY, Clock, weekday
from stvol.errors import DataError, ModelError

# The library keeps state while it builds a calendar, and a panel's threads all want the same one.
_building = threading.Lock()
_RECENT_DAYS = 120


class WeekdayMismatchError(Exception):
    """The series is observed on weekdays when the exchange is never open."""


@dataclasses.dataclass(frozen=True)
class Sessions:
    """An entry for each trading day. Times of day are on `clock`, where no session spans midnight.

    Attributes:
        hours: (session, 4): the open, the start and the end of the break, and the close. A day
            without a break has an empty one.
        span: the first and the last day of which anything is known.
    """

    name: str
    clock: Clock
    days: np.ndarray
    hours: np.ndarray
    span: tuple[int, int]

    def observed_weekdays(self, days: np.ndarray) -> np.ndarray:
        """Seven flags from Monday on: false where the exchange opens but these `days` mostly skip.

        Raises:
            OtherWeekError: the series is often observed on a weekday that has no sessions.
        """
        days = days[days > max(days[-1] - _RECENT_DAYS, self.span[0])]
        held = self.days[(self.days >= days[0]) & (self.days <= days[-1])]
        sessions, observed = (np.bincount(weekday(some), minlength=7) for some in (held, days))
        # The exchange's whole week is wanted, though the series may be younger than one.
        around = self.days[np.abs(self.days - days[-1]) <= _RECENT_DAYS]
        seldom_open = np.bincount(weekday(around), minlength=7) < 4
        if (seldom_open & (observed > np.maximum(2 * sessions, observed.max() / 3))).any():
            raise WeekdayMismatchError
        share = observed / np.maximum(sessions, 1)
        return (sessions < 3) | (share > np.median(share[observed > 0]) / 3)

    def usual_hours(self, last: int) -> np.ndarray:
        """The median of `hours` over the seven sessions up to day `last`."""
        end = max(int(np.searchsorted(self.days, last, side="right")), 1)
        return np.sort(self.hours[max(end - 7, 0) : end], axis=0)[min(end, 7) // 2]

    def out_of_range(self) -> DataError:
        first, last = np.array(self.span).astype("M8[D]")
        return DataError(
            f"the trading days of {self.name} are known here from {first} to {last}, which does "
            "not cover this forecast: shorten the horizon, upgrade exchange-calendars, or name no "
            "calendar"
        )


def checked_name(name: object) -> str:
    """The library's name for a calendar, whatever its case, or an error that offers some."""
    if not isinstance(name, str):
        raise ModelError(f"a calendar is the code of an exchange, such as 'XNYS', not {name!r}")
    known = _library().get_calendar_names()
    for spelling in (name, name.strip().upper()):
        if spelling in known:
            return spelling
    close = difflib.get_close_matches(name.upper(), known) or ["XNYS", "XLON", "XTKS"]
    raise ModelError(
        f"there is no calendar {name!r}: give an exchange's code, such as {quoted(close)}. "
        "exchange_calendars.get_calendar_names() lists them"
    )


def sessions_of(name: str, last: int, days_ahead: int) -> Sessions:
    """The sessions from a year before day `last`, as far ahead as asked if they are known."""
    # Whole years, so that the series of a panel share one calendar.
    years = np.array([last - 366, last + days_ahead]).astype("M8[D]").astype("M8[Y]")
    with _building:
        sessions = _sessions(name, f"{years[0]}-01-01", f"{years[1]}-12-31")
    if not sessions.span[0] <= last < sessions.span[1]:
        raise sessions.out_of_range()
    return sessions


@functools.lru_cache(maxsize=32)
def _sessions(name: str, start: str, end: str) -> Sessions:
    calendar = _calendar(name, pd.Timestamp(start), pd.Timestamp(end))
    table = calendar.schedule
    days = Clock(None).read(table.index) // DAY
    moments = [table[column] for column in ("open", "break_start", "break_end", "close")]
    local = [Clock(calendar.tz).read(pd.DatetimeIndex(at.fillna(table["close"]))) for at in moments]
    hours = np.column_stack(local) - DAY * days[:, None]
    lead = max(-int(hours[:, 0].min()), 0)  # Futures open on the evening before.
    span = (int(days[0]), int(days[-1]))
    return Sessions(name, Clock(calendar.tz, lead), days, hours + lead, span)


def _calendar(name: str, start: pd.Timestamp, end: pd.Timestamp) -> Any:
    """As much of this period as the library knows. Many holidays are announced year by year."""
    library = _library()
    try:
        return library.get_calendar(name, start=start, end=end)
    except ValueError:
        whole = library.get_calendar(name)
    start = max(start, whole.bound_min() or start)
    try:
        return library.get_calendar(name, start=start, end=min(end, whole.bound_max() or end))
    except ValueError:
        return whole


def _library() -> Any:
    try:
        import exchange_calendars
    except ImportError:
        raise ModelError(
            "a named calendar needs the package exchange-calendars: "
            "pip install 'stvol[calendars]', or pip install exchange-calendars"
        ) from None
    return exchange_calendars
