"""Stretches in which a price was not recorded: stale runs, filled weekends and long gaps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stvol.data.dates.recognise import dates_of
from stvol.data.frequency import days_between, long_gaps
from stvol.data.series import Series
from stvol.workflow.screening.findings import KEPT, SET_ASIDE, ScreenFinding, finding

_SHORTEST_RUN = 5
_LONG_RUN = 10
# A shorter run of zeros is stale if its probability, given the zeros nearby, is below this.
_RARE = 1e-6
# Where this share of the nearby moves is followed by a zero, zeros are how the asset trades.
_THIN = 0.4
# With fewer zeros than this, no day of the week can be a closed one.
_SOME_ZEROS = 0.1
_NEARBY_MOVES = 30
_MISSING_ROWS = 10
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def pauses(series: Series) -> list[ScreenFinding]:
    """The findings on closed days, stale runs and gaps. No observation is set aside twice."""
    if not series.y.any():
        return []
    found = list(_closed_days(series))
    open_days = np.setdiff1d(np.arange(len(series.y)), found[0].at if found else [])
    found += [one.within(open_days) for one in _stale_runs(series.y[open_days])]
    taken = {at for one in found if one.action == SET_ASIDE for at in one.at.tolist()}
    return found + [one for one in _gaps(series) if one.at[0] not in taken]


def pauses_as_known(series: Series, count: int) -> np.ndarray:
    """Which returns after the first `count` would be set aside on their own day, as a mask."""
    y, zero = series.y, series.y == 0
    aside = np.zeros(len(y), bool)
    if zero[:count].mean() > _SOME_ZEROS and (dates := dates_of(series.index)) is not None:
        weekday = np.asarray(dates.day_of_week)
        aside = zero & _closed_weekdays(zero[:count], weekday[:count])[weekday]
    open_days = np.flatnonzero(~aside)
    moves = np.flatnonzero(y[open_days])
    # How many zeros run up to each row. A row that ends such a run is judged with it.
    since = np.searchsorted(moves, np.arange(len(open_days)))
    zeros = np.arange(len(open_days)) - np.append(-1, moves)[since] - ~zero[open_days]
    for at in np.flatnonzero((zeros >= _SHORTEST_RUN) & (open_days >= count)):
        first = moves[since[at] - _NEARBY_MOVES - 1] if since[at] > _NEARBY_MOVES else 0
        found = _stale_runs(y[open_days[first : at + 1]])
        aside[open_days[at]] = any(f.action == SET_ASIDE and f.at[-1] == at - first for f in found)
    for gap in _gaps(series, count):
        aside[gap.at] = True
    return aside & (np.arange(len(y)) >= count)


def _closed_days(series: Series) -> Iterator[ScreenFinding]:
    """Days of the week on which the price never moves, as when weekends are filled forwards."""
    zero = series.y == 0
    dates = dates_of(series.index) if zero.mean() > _SOME_ZEROS else None
    if dates is None:
        return
    weekday = np.asarray(dates.day_of_week)
    if (closed := _closed_weekdays(zero, weekday)).any():
        days = " and ".join(_DAY_NAMES[day] for day in np.flatnonzero(closed))
        reason = f"the zeros of every {days}: the market is closed, and the last price repeated"
        at = np.flatnonzero(zero & closed[weekday])
        yield ScreenFinding(at, "stale", SET_ASIDE, reason, closed=True)


def _closed_weekdays(zero: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    rows, zeros = (np.bincount(weekday, weights, 7) for weights in (None, zero))
    closed = (rows >= 10) & (zeros >= 0.95 * rows)
    return closed & (zeros[~closed].sum() < 0.5 * rows[~closed].sum())


def _stale_runs(y: np.ndarray) -> Iterator[ScreenFinding]:
    edges = np.flatnonzero(np.diff(y == 0, prepend=False, append=False)).reshape(-1, 2)
    moves = np.flatnonzero(y)
    paused = np.diff(moves) > 1
    thin = []
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _SHORTEST_RUN]:
        place, length = int(np.searchsorted(moves, start)), end - start
        nearby = paused[max(place - _NEARBY_MOVES, 0) : place + _NEARBY_MOVES]
        share = nearby.mean() if len(nearby) else 1.0
        if share >= _THIN:
            thin.append(np.arange(start, end))
        elif length >= _LONG_RUN or share**length < _RARE:
            reason = f"the price stands still for {length:,} rows, which is unlike the rows nearby"
            yield ScreenFinding(np.arange(start, end), "stale", SET_ASIDE, reason)
            if start and end < len(y):
                yield finding(end, "gap", SET_ASIDE, f"it catches up {length:,} stale prices")
    if thin:
        reason = (
            f"{len(thin):,} run(s) of zeros, the longest of {max(map(len, thin)):,} rows, where "
            "the price seldom moves anyway: thin trading and stale prices cannot be told apart"
        )
        yield ScreenFinding(np.concatenate(thin), "stale", KEPT, reason)


def _gaps(series: Series, count: int | None = None) -> Iterator[ScreenFinding]:
    """With `count`, only so many first returns show the usual step."""
    usual = slice(None if count is None else count - 1)
    days = days_between(series.index)
    if days is not None:
        for at in np.flatnonzero(long_gaps(days, days[usual])).tolist():
            reason = f"it spans {days[at]:,.0f} days, from {series.label(at)}"
            yield finding(at + 1, "gap", SET_ASIDE, reason)
    elif series.present is not None:
        missing = pd.Series(np.diff(np.flatnonzero(series.present)) - 1)
        for at, rows in missing[missing >= max(_MISSING_ROWS, 5 * missing[usual].median())].items():
            yield finding(at + 1, "gap", SET_ASIDE, f"it spans {rows:,} missing rows")
