"""The next dates of a series: intraday bars, trading days, or weeks and months."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.offsets import Day, Tick

from stvol.data.calendars.clock import DAY, HOUR, Clock, clock_of, commonest, weekday
from stvol.data.calendars.exchange import Sessions, sessions_of
from stvol.data.calendars.periodic import next_periodic, on_sessions
from stvol.data.calendars.schedule import Hours, usual_hours, usual_time, usual_week

# Enough to include both the start and the end of summer time.
DAYS_OF_HISTORY = 400
# The fewest dates that are continued: alone, and with an exchange or a longer table to go by.
_FEWEST, _FEWEST_WITH_HELP = 10, 3
# An exchange can be closed for weeks on end.
_SPARE_DAYS = 45


class NextLabels(NamedTuple):
    """The labels of the next observations.

    A `periodic` series is weekly or slower. A holiday moves its observation to another day, where
    it would remove that of a daily or intraday series.
    """

    labels: pd.Index
    periodic: bool = False


def next_dates(
    dates: pd.DatetimeIndex, count: int, rows: pd.DatetimeIndex, exchange: str | None = None
) -> NextLabels | None:
    """The `count` dates after these, or None if they follow no rule.

    Args:
        dates: when the series was observed, in ascending order.
        rows: the last dates of its table, which may have rows that the series never fills.
        exchange: the name of a calendar of holidays and half days.
    """
    frequency = dates.freq or (rows.freq if len(dates) < _FEWEST_WITH_HELP else None)
    if frequency is not None:
        slow = dates[-1] + 2 * frequency - (dates[-1] + frequency) > pd.Timedelta(days=6)
        slow &= not isinstance(frequency, pd.offsets.BusinessDay)
        if slow or exchange is None:
            return NextLabels(_stepped(dates[-1], frequency, count), slow)
    helped = exchange is not None or rows.freq is not None or len(rows) >= _FEWEST
    if len(dates) < (_FEWEST_WITH_HELP if helped else _FEWEST):
        return None
    times = Clock(dates.tz).read(dates)
    first = np.searchsorted(times, times[-1] - DAYS_OF_HISTORY * DAY)
    dates = dates[min(first, max(len(dates) - 60, 0)) :]
    step = dates[-1] - dates[-2]
    if exchange is None and step % pd.Timedelta(days=1) and not np.ptp(np.diff(dates.asi8)):
        return NextLabels(_stepped(dates[-1], step, count))
    if step < pd.Timedelta(microseconds=1):
        return None
    clock = clock_of(dates)
    if np.mean(np.diff(clock.read(dates[-200:]) // DAY) == 0) > 1 / 3:
        found, periodic = _next_bars(dates, clock, count, exchange), False
    else:
        found, periodic = _next_days(dates, clock, count, rows, exchange)
    return None if found is None else NextLabels(found.as_unit(dates.unit), periodic)


def _stepped(last: pd.Timestamp, step: Any, count: int) -> pd.DatetimeIndex:
    """`count` even steps after `last`. Steps of a day or more keep the local time of day."""
    if last.tz is None or (isinstance(step, pd.Timedelta | Tick) and not isinstance(step, Day)):
        ahead = pd.date_range(last, periods=count + 1, freq=step)
    else:
        wall = pd.date_range(last.tz_localize(None), periods=count + 2, freq=step)
        ahead = Clock(last.tz).dates(Clock(None).read(wall), last.tz).as_unit(last.unit)
    return ahead[ahead > last][:count]


def _next_days(
    dates: pd.DatetimeIndex, clock: Clock, count: int, rows: pd.DatetimeIndex, exchange: str | None
) -> tuple[pd.DatetimeIndex | None, bool]:
    """The next dates of a daily or slower series, and whether it is periodic."""
    days = np.unique(clock.read(dates) // DAY)
    gap = float(np.median(np.diff(days)))
    reach = int(2 * gap * count) + _SPARE_DAYS
    sessions = None if exchange is None else sessions_of(exchange, days[-1], reach)
    if sessions is not None and dates.tz is not None:
        # Midnight in one zone is the day before in another: take the zone that fits the sessions.
        choices = (clock, Clock(sessions.clock.zone))
        clock = max(choices, key=lambda one: np.isin(one.read(dates) // DAY, sessions.days).sum())
        days = np.unique(clock.read(dates) // DAY)
    if periodic := next_periodic(days, count + count // 10 + 2):
        ahead = periodic[0] if sessions is None else on_sessions(*periodic, days, sessions)
    elif gap == 1 or _fills_its_week(days) or _is_daily(rows):
        ahead = _trading_days(days, sessions, 7 * count + _SPARE_DAYS)
        holidays = np.array(getattr(rows.freq, "holidays", ()), "M8[D]").astype(np.int64)
        ahead = ahead[~np.isin(ahead, holidays)]
    else:
        return None, False
    ahead = ahead[ahead > days[-1]][:count]
    if sessions is not None and len(ahead) < count:
        raise sessions.out_of_range()
    return clock.dates(ahead * DAY + usual_time(clock.read(dates)), dates.tz), bool(periodic)


def _fills_its_week(days: np.ndarray) -> bool:
    """Whether the series has lately been observed on most of its usual weekdays."""
    span = np.arange(days[-60:][0], days[-1] + 1)
    return bool(np.isin(span[usual_week(days)[weekday(span)]], days).mean() >= 0.8)


def _is_daily(rows: pd.DatetimeIndex) -> bool:
    return commonest(np.diff(Clock(rows.tz).read(rows) // DAY))[0] == 1


def _trading_days(days: np.ndarray, sessions: Sessions | None, reach: int) -> np.ndarray:
    """From the last of `days` on, those on which the series would be observed."""
    ahead = np.arange(days[-1], days[-1] + reach + 1)
    if sessions is None:
        return ahead[usual_week(days)[weekday(ahead)]]
    return ahead[sessions.observed_weekdays(days)[weekday(ahead)] & np.isin(ahead, sessions.days)]


def _next_bars(
    dates: pd.DatetimeIndex, clock: Clock, count: int, exchange: str | None
) -> pd.DatetimeIndex | None:
    if exchange is None:
        sessions, hours = None, usual_hours(times := clock.read(dates))
    else:
        sessions = sessions_of(exchange, clock.read(dates[-1:])[0] // DAY, _SPARE_DAYS)
        clock = _exchange_clock(dates, clock, sessions)
        times = clock.read(dates)
        one_day = times[0] // DAY == times[-1] // DAY
        hours = _whole_session(times, sessions) if one_day else usual_hours(times)
    if hours is None:
        return None
    days = np.unique(times // DAY)
    per_week = sum(len(hours.by_weekday[day]) for day in np.flatnonzero(usual_week(days)))
    reach = 14 * count // max(per_week, 1) + _SPARE_DAYS
    if sessions is not None:
        sessions = sessions_of(sessions.name, days[-1], reach)
    bars, ahead = [times[-1:]], 0
    for day in _trading_days(days, sessions, reach):
        slots = hours.by_weekday[weekday(day)]
        if sessions is not None:
            slots = _while_open(slots, hours, sessions, day, days[-1])
        bars.append(day * DAY + slots)
        ahead += int(np.count_nonzero(bars[-1] > times[-1]))
        if ahead > count + HOUR // hours.step:  # A change of clocks may take an hour's bars.
            break
    found = clock.dates(np.concatenate(bars), dates.tz, every_hour=hours.step <= HOUR)
    found = found[found > dates[-1]].unique()[:count]
    if sessions is not None and len(found) < count:
        raise sessions.out_of_range()
    return found if len(found) == count else None


def _exchange_clock(dates: pd.DatetimeIndex, own: Clock, sessions: Sessions) -> Clock:
    """The exchange's clock. Dates without a zone are taken as local, unless UTC fits better."""
    if dates.tz is not None:
        return sessions.clock
    local, recent = own._replace(lead=sessions.clock.lead), dates[-5000:]
    opens, *_, closes = sessions.usual_hours(own.read(dates[-1:])[0] // DAY)

    def within(clock: Clock) -> float:
        slots = clock.read(recent) % DAY
        return np.mean((slots > opens - HOUR) & (slots <= closes))

    return sessions.clock if within(sessions.clock) > max(within(local), 0.99) else local


def _whole_session(times: np.ndarray, sessions: Sessions) -> Hours:
    """The bars of a whole day, from less than a day of data and the exchange's hours."""
    step, seen = commonest(np.diff(times))[0], times % DAY
    opens, pauses, resumes, closes = sessions.usual_hours(times[-1] // DAY)
    grid = np.arange(seen[-1] % step, DAY, step)
    # A bar is labelled by its end, unless there is one at the open.
    start = grid - step * (opens not in seen)
    inside = (start >= opens) & (start < closes) & ((start < pauses) | (start >= resumes))
    return Hours([np.union1d(grid[inside], seen)] * 7, step)


def _while_open(
    slots: np.ndarray, hours: Hours, sessions: Sessions, day: int, last: int
) -> np.ndarray:
    """The bars that remain on a day when the exchange opens late or closes early."""
    opens, *_, closes = sessions.hours[np.searchsorted(sessions.days, day)]
    usually_opens, *_, usually_closes = sessions.usual_hours(last)
    if opens <= usually_opens and closes >= usually_closes:
        return slots
    every = np.unique(np.concatenate(hours.by_weekday))
    # Bars that fill the session keep their distance from its ends, however they are labelled.
    fills = np.ptp(every) >= usually_closes - usually_opens - 2 * hours.step
    before, after = (every[0] - usually_opens, every[-1] - usually_closes) if fills else (0, 0)
    if opens > usually_opens:
        slots = slots[slots >= opens + before]
    if closes < usually_closes:
        final = [closes] if every[-1] == usually_closes else []
        slots = np.union1d(slots[slots <= closes + after], np.array(final, np.int64))
    return slots
