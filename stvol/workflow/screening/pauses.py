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


def _closed_days(series: Series) -> Iterator[ScreenFinding]:
    """Days of the week on which the price never moves, as when weekends are filled forwards."""
    zero = series.y == 0
    dates = dates_of(series.index) if zero.mean() > 0.1 else None
    if dates is None:
        return
    weekday = np.asarray(dates.day_of_week)
    rows, zeros = (np.bincount(weekday, weights, 7) for weights in (None, zero))
    closed = (rows >= 10) & (zeros >= 0.95 * rows)
    if closed.any() and zeros[~closed].sum() < 0.5 * rows[~closed].sum():
        days = " and ".join(_DAY_NAMES[day] for day in np.flatnonzero(closed))
        reason = f"the zeros of every {days}: the market is closed, and the last price repeated"
        at = np.flatnonzero(zero & closed[weekday])
        yield ScreenFinding(at, "stale", SET_ASIDE, reason, closed=True)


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


def _gaps(series: Series) -> Iterator[ScreenFinding]:
    days = days_between(series.index)
    if days is not None:
        for at in np.flatnonzero(long_gaps(days)).tolist():
            reason = f"it spans {days[at]:,.0f} days, from {series.label(at)}"
            yield finding(at + 1, "gap", SET_ASIDE, reason)
    elif series.present is not None:
        missing = pd.Series(np.diff(np.flatnonzero(series.present)) - 1)
        for at, rows in missing[missing >= max(_MISSING_ROWS, 5 * missing.median())].items():
            yield finding(at + 1, "gap", SET_ASIDE, f"it spans {rows:,} missing rows")
