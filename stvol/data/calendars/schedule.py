"""The weekdays and the times of day on which a series is usually observed.

A holiday, a half day, a lost bar or one special Saturday must not change the answer. A market that
has changed its week or its hours must.
"""

from typing import NamedTuple

import numpy as np

from stvol.data.calendars.clock import DAY, MINUTE, commonest, weekday

_WEEKS, _DAYS = 26, 60
# No holiday falls on one weekday this many weeks running, so such an absence is a change.
_RUN = 4
# A change of trading hours covers at least this much of the day. Less is taken as missing bars.
_SHORTEST_CHANGE = 15 * MINUTE


class Presence(NamedTuple):
    """A row for each week or day with data, and a column for each weekday or time of day.

    A cell is not `known` if it lies before the first observation or after the last.
    """

    seen: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, cycles: np.ndarray, places: np.ndarray, width: int) -> "Presence":
        rows = np.unique(cycles, return_inverse=True)[1]
        seen = np.zeros((rows[-1] + 1, width), bool)
        seen[rows, places] = True
        known = np.ones_like(seen)
        known[0, : places[0]] = known[-1, places[-1] + 1 :] = False
        return cls(seen, known)

    @property
    def share(self) -> np.ndarray:
        return self.seen.sum(0) / np.maximum(self.known.sum(0), 1)

    def latest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Among each column's last `count` known cells, how many were seen, and how many exist."""
        recent = self.known & (np.cumsum(self.known[::-1], 0)[::-1] <= count)
        return (self.seen & recent).sum(0), recent.sum(0)

    def usual(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that are usual in the long run, and those that have changed of late."""
        share = self.share
        usual = share > share.max() / 3
        seen, known = self.latest(_RUN)
        # A series that misses many days will miss several running by chance.
        regular = np.median(share[usual]) >= 0.85
        return usual, np.where(usual, regular & (seen == 0) & (known == _RUN), seen >= _RUN - 1)


def usual_week(days: np.ndarray) -> np.ndarray:
    """Seven flags from Monday on. Where the data are too short, Monday to Friday is assumed."""
    days = days[-7 * _WEEKS :]
    table = Presence.of((days + 3) // 7, weekday(days), 7)
    table = Presence(table.seen[-_WEEKS:], table.known[-_WEEKS:])
    usual, changed = table.usual()
    return np.where(table.known.any(0), usual ^ changed, np.arange(7) < 5)


def usual_time(times: np.ndarray) -> int:
    """The time of day of a series with one observation a day at most."""
    recent = times[-20:] % DAY
    time, share = commonest(recent)
    return time if share > 0.5 and len(set(recent[-_RUN:])) > 1 else int(recent[-1])


class Hours(NamedTuple):
    """The times of day of a series' bars, on each weekday from Monday, and the bars' length."""

    by_weekday: list[np.ndarray]
    step: int


def usual_hours(times: np.ndarray) -> Hours | None:
    """The usual times of the bars, or None if they come at no fixed times, as trades do."""
    times = times[times // DAY >= np.unique(times // DAY)[-_DAYS:][0]]
    slots, places = np.unique(times % DAY, return_inverse=True)
    days, (step, evenly) = np.unique(times // DAY), commonest(np.diff(times))
    if len(slots) * len(days) > 10 * len(times):
        return None
    table = Presence.of(times // DAY, places, len(slots))
    usual, changed = table.usual()
    if np.median(table.share[usual]) < (1 / 3 if evenly > 0.3 else 0.75):
        return None
    least = -(-_SHORTEST_CHANGE // step)
    changed = _runs_of(changed, least)
    usual, overnight = usual ^ changed, slots[0] + DAY - slots[-1] <= step

    def on(day: int) -> np.ndarray:
        rows = weekday(days) == day
        seen, known = Presence(table.seen[rows], table.known[rows]).latest(3)
        differs = _runs_of(np.where(usual, (seen == 0) & (known >= 2), seen >= 2), least)
        if overnight:  # The week of such a market begins and ends in the middle of a day.
            outside = (np.cumsum(seen) == 0) | (np.cumsum(seen[::-1])[::-1] == 0)
            differs |= usual & outside & (known > 0)
        return slots[usual ^ (differs & ~changed)]

    return Hours([on(day) for day in range(7)], step)


def _runs_of(flags: np.ndarray, least: int) -> np.ndarray:
    """The flags that stand in a run of at least this length."""
    runs = np.cumsum(np.diff(flags, prepend=flags[0]))
    return flags & (np.bincount(runs)[runs] >= least)
