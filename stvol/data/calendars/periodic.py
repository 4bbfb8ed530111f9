"""The next days of a weekly, monthly or slower series. Days are counted from 1970."""

from collections.abc import Callable, Iterator

import numpy as np

from stvol.data.calendars.clock import commonest, weekday
from stvol.data.calendars.exchange import Sessions

_RECENT = 36
_WEEKS = ("1111100", "1111001")  # Monday to Friday, and Sunday to Thursday
# Which way a date rolls when it falls on a holiday.
_BACK, _NOWHERE, _FORWARD = -1, 0, 1

# From months, counted from 1970, to a day in each.
_Rule = Callable[[np.ndarray], np.ndarray]


def next_periodic(days: np.ndarray, count: int) -> tuple[np.ndarray, int] | None:
    """The days that are due, and which way one moves if it is a holiday. None without a rule."""
    days = days[-_RECENT:]
    steps, gaps = np.arange(1, count + 1), np.diff(days)
    if np.median(gaps) < 2:
        return None
    if gaps[0] % 7 and not np.ptp(gaps):
        return days[-1] + gaps[0] * steps, _NOWHERE
    return _monthly(days, steps) or _weekly(days, steps)


def on_sessions(due: np.ndarray, roll: int, days: np.ndarray, sessions: Sessions) -> np.ndarray:
    """`due` moved to trading days, unless the past `days` show that labels stay on holidays."""
    if not roll or not np.isin(days[days >= sessions.span[0]], sessions.days).all():
        return due
    due = due[due <= sessions.span[1]]
    side = np.searchsorted(sessions.days, due, side="left" if roll == _FORWARD else "right")
    return np.unique(sessions.days[side - (roll == _BACK)])


def _weekly(days: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, int] | None:
    anchor, share = commonest(weekday(days[-12:]))
    # A holiday brings a week's last day forward, and puts its first day off.
    roll = _BACK if anchor in (3, 4, 5) else _FORWARD if anchor in (6, 0) else _NOWHERE
    early = (anchor - weekday(days) + 3 + roll) % 7 - 3 - roll
    due = days + early
    step, evenly = commonest(np.diff(due))
    if share < 0.6 or evenly < 0.7 or not step:
        return None
    # A last, unfinished week can end nearer to the day that was due before it.
    last = due[-1] + step * (due[-1] == due[-2])
    return last + step * steps, -int(np.sign(np.sign(early[:-1]).sum())) or roll or _BACK


def _monthly(days: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, int] | None:
    months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
    step, evenly = commonest(np.diff(months))
    if not step or evenly < 0.7:
        return None
    scored = [((rule(months) == days).mean(), rule, roll) for rule, roll in _rules(days, months)]
    share, rule, roll = max(scored, key=lambda entry: entry[0])
    return (rule(months[-1] + step * steps), roll) if share >= 0.6 else None


def _rules(days: np.ndarray, months: np.ndarray) -> Iterator[tuple[_Rule, int]]:
    """The ways to name a day of each month, the plainest first."""
    into = days - _first(months)

    def numbered(day: int, roll: int, week: str) -> _Rule:
        def rule(months: np.ndarray) -> np.ndarray:
            due = np.minimum(_first(months) + day, _first(months + 1) - 1)
            return _rolled(due, roll, week) if roll else due

        return rule

    for roll, week in [(_NOWHERE, ""), *((roll, w) for w in _WEEKS for roll in (_BACK, _FORWARD))]:
        for day in dict.fromkeys((30, 0, commonest(into)[0], int(into.min()), int(into.max()))):
            yield numbered(day, roll, week), roll
    # Such as the last Friday, and the third.
    only = "".join("01"[day == commonest(weekday(days))[0]] for day in range(7))
    yield numbered(30, _BACK, only), _BACK
    yield numbered(7 * commonest(into // 7)[0], _FORWARD, only), _BACK


def _first(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _rolled(days: np.ndarray, roll: int, week: str) -> np.ndarray:
    if roll == _FORWARD:
        return np.busday_offset(days.astype("M8[D]"), 0, "forward", week).astype(np.int64)
    return np.busday_offset(days.astype("M8[D]"), 0, "backward", week).astype(np.int64)
