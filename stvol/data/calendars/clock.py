"""Dates as whole microseconds on a wall clock, where days and times of day are arithmetic."""

import contextlib
import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MINUTE = 60_000_000
HOUR, DAY = 60 * MINUTE, 1440 * MINUTE

# One zone for each rule of summer time that the large markets follow, and one without any.
_MARKET_ZONES = ("UTC", "America/New_York", "Europe/London", "Australia/Sydney")
_MOST_COMPARED = 200_000


class Clock(NamedTuple):
    """The wall clock of `zone`, set forward by `lead`.

    Dates without a zone are read as they stand if `zone` is None, and otherwise taken as UTC.
    """

    zone: Any
    lead: int = 0

    def read(self, dates: pd.DatetimeIndex) -> np.ndarray:
        if self.zone is not None:
            aware = dates.tz_localize("UTC") if dates.tz is None else dates
            dates = aware.tz_convert(self.zone).tz_localize(None)
        return dates.to_numpy().astype("M8[us]").view(np.int64) + self.lead

    def dates(self, times: np.ndarray, zone: Any, every_hour: bool = False) -> pd.DatetimeIndex:
        """The inverse of `read`, as dates in `zone`.

        A change of clocks skips or repeats an hour. With `every_hour` its bars are then skipped or
        repeated too; otherwise each time is kept once.
        """
        wall = pd.DatetimeIndex((times - self.lead).view("M8[us]"))
        if self.zone is None:
            return wall
        summer, skipped = np.ones(len(wall), bool), "NaT" if every_hour else "shift_forward"
        found = wall.tz_localize(self.zone, ambiguous=summer, nonexistent=skipped)
        if every_hour:
            found = found.append(wall.tz_localize(self.zone, ambiguous=~summer, nonexistent="NaT"))
        return found.dropna().unique().sort_values().tz_convert(zone)


def clock_of(dates: pd.DatetimeIndex) -> Clock:
    """The clock on which these dates repeat best from week to week.

    New York's bars stored in UTC move by an hour twice a year, but not on New York's clock.
    """
    own, dates = Clock(dates.tz), dates[-_MOST_COMPARED:]
    times = own.read(dates)
    dates = dates[times // DAY > times[0] // DAY]  # The first day may be a part of one.
    if not np.ptp(times % DAY) or dates.empty:
        return own

    def repeats(clock: Clock) -> np.ndarray:
        """How often each time of the day occurs, and each time of the week."""
        times = clock.read(dates)
        return np.hstack([np.unique(times % n, return_counts=True)[1] for n in (DAY, 7 * DAY)])

    found = [(own, usual := repeats(own))]
    for other in map(Clock, _MARKET_ZONES):
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):
            if len(counts := repeats(other)) < len(usual):
                found.append((other, counts))
    return max(found, key=lambda entry: entry[1] @ entry[1])[0]


def weekday(days: Any) -> Any:
    """The weekday of days counted from 1970, with Monday as 0."""
    return (days + 3) % 7


def commonest(values: np.ndarray) -> tuple[int, float]:
    """The mode of whole numbers, and its share of them."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), counts.max() / len(values)
