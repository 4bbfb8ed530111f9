"""Very large returns: ticks that reverse, unadjusted splits, changes of unit, and real crashes.

Sizes are in local standard deviations, which come from medians so that the faults do not set them.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from stvol.workflow.screening.findings import KEPT, MENDED, SET_ASIDE, ScreenFinding, finding

_WINDOW = 61
_FEWEST_MOVES = 10
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
# The least sizes at which a reversal is listed, is a tick if a panel shows that the market was
# calm, and is a tick without a panel.
REVERSAL, _TICK_IN_PANEL, _TICK = 6.0, 8.0, 10.0
# The most rows after which a tick is undone, and the fewest between its legs that can show calm.
LONGEST_TICK, _FEWEST_BETWEEN = 10, 3
# The least sizes at which a jump that is not undone is listed, and is taken for a split.
_JUMP, _SPLIT = 8.0, 15.0
# No market as a whole has moved further. If a panel does, the fault is in the whole row.
_LARGEST_MARKET_MOVE = 30.0
# A real crash leaves the next returns this many times their usual size; a split does not.
_AFTERSHOCKS = 2.5
# How many returns after a jump show whether it was followed by turbulence.
_FOLLOWING = 5
_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])


def local_scale(y: np.ndarray) -> np.ndarray:
    """Each row's standard deviation, from the median size of the moves around it."""
    moved = np.flatnonzero(np.nan_to_num(y))
    if len(moved) < _FEWEST_MOVES:
        return np.full(len(y), np.nan)
    medians = pd.Series(np.abs(y[moved])).rolling(_WINDOW, center=True, min_periods=1).median()
    return np.interp(np.arange(len(y)), moved, medians) / _MEDIAN_SIZE


def trailing_scale(y: np.ndarray, first: int) -> np.ndarray:
    """The same from the moves before each row alone. It is NaN before position `first`."""
    moved, scale = np.flatnonzero(y), np.full(len(y), np.nan)
    moved = moved[max(np.searchsorted(moved, first) - _WINDOW, 0) :]
    medians = pd.Series(np.abs(y[moved])).rolling(_WINDOW, min_periods=_FEWEST_MOVES).median()
    scale[first:] = np.append(np.nan, medians)[np.searchsorted(moved, np.arange(first, len(y)))]
    return scale / _MEDIAN_SIZE


@dataclasses.dataclass(frozen=True)
class Moves:
    """One series' returns, with what they are judged against.

    Attributes:
        y: the returns, without missing ones.
        scale: their local standard deviations.
        market: the panel's median move in each row, in such units; NaN where there is no panel.
        unit: the log price change that a return of 1 stands for; NaN if these are not returns.
    """

    y: np.ndarray
    scale: np.ndarray
    market: np.ndarray
    unit: float

    def size(self, at: int) -> float:
        return abs(self.y[at]) / self.scale[at]

    def shared(self, at: int) -> bool:
        """Whether the rest of the panel made the same move, or enough of it."""
        along = self.market[at] * np.sign(self.y[at])
        return max(2.0, self.size(at) / 6) <= along <= _LARGEST_MARKET_MOVE

    def panel_clause(self, at: int) -> str:
        if np.isnan(self.market[at]):
            return "no other series can confirm it"
        if abs(self.market[at]) > _LARGEST_MARKET_MOVE:
            return "most of the panel has the same fault"
        return f"the rest of the panel {'moved with it' if self.shared(at) else 'did not follow'}"


def jumps(moves: Moves) -> list[ScreenFinding]:
    """The findings on large returns. Ticks go first, since half of one can look like a split."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(moves.y) / moves.scale
    found: list[ScreenFinding] = []
    paired = np.zeros(len(sizes), bool)

    def pair(first: int, second: int, *findings: ScreenFinding) -> None:
        paired[[first, second]] = True
        found.extend(findings)

    for first in _repeats(moves.y, sizes):
        if not paired[first : first + 2].any():
            reason = "it is undone in the next row, like other jumps of exactly the same size"
            pair(first, first + 1, *_mended(moves, first, first + 1, reason))
    large = np.flatnonzero(sizes >= REVERSAL).tolist()
    for wait in range(1, LONGEST_TICK + 1):
        for first in large:
            second = first + wait
            free = second < len(sizes) and not (paired[first] or paired[second])
            if free and (ticks := list(_tick(moves, first, second))):
                pair(first, second, *ticks)
    return found + [one for at in large if not paired[at] for one in _lone_jump(moves, at)]


def _tick(moves: Moves, first: int, second: int) -> Iterator[ScreenFinding]:
    """A jump at `first` that is undone at `second`, in calm surroundings."""
    y, wait = moves.y, second - first
    smaller, left = min(abs(y[first]), abs(y[second])), abs(y[first] + y[second])
    if y[first] * y[second] >= 0 or left > smaller / 3:
        return
    around = np.abs(np.append(y[max(first - 5, 0) : first], y[second + 1 : second + 6]))
    scale = max(moves.scale[first], np.median(around) / _MEDIAN_SIZE if len(around) else 0.0)
    if wait > _FEWEST_BETWEEN:
        # Between the legs of a tick the price is calm. After real news, it is turbulent.
        scale = max(scale, np.median(np.abs(y[first + 1 : second])) / _MEDIAN_SIZE / _AFTERSHOCKS)
    undone = left <= max(6 * scale, smaller / 10)
    if not undone or smaller < scale * (REVERSAL if wait == 1 else _TICK):
        return
    when = "in the next row" if wait == 1 else f"{wait} rows later"
    seen = f"a move of {moves.size(first):.0f} standard deviations is undone {when}"
    if moves.shared(first) or moves.shared(second):
        yield finding(first, "jump", KEPT, f"{seen}, but the rest of the panel moved with it")
    elif smaller < scale * (_TICK if np.isnan(moves.market[first]) else _TICK_IN_PANEL):
        doubt = "at that size a bad tick and a real move cannot be told apart"
        yield finding(first, "jump", KEPT, f"{seen}: {doubt}")
    else:
        yield from _mended(moves, first, second, f"{seen}, and {moves.panel_clause(first)}")


def _mended(moves: Moves, first: int, second: int, reason: str) -> Iterator[ScreenFinding]:
    """The wrong price is dropped, so the return that undid it starts from the last good one."""
    yield finding(first, "tick", SET_ASIDE, reason)
    total = moves.y[first] + moves.y[second]
    yield finding(second, "tick", MENDED, "it undoes the tick, so the two are added", total)


def _repeats(y: np.ndarray, sizes: np.ndarray) -> list[int]:
    """Reversals of a size that recurs, as when a vendor's holiday prices are unadjusted."""
    undone = np.flatnonzero((np.abs(y[:-1] + y[1:]) < np.abs(y[:-1]) / 2) & (sizes[:-1] > 2))
    large = y[undone[sizes[undone] >= REVERSAL]]
    if len(large) < 3:
        return []
    return [int(at) for at in undone if (np.abs(large / y[at] - 1) < 0.002).sum() >= 3]


def _lone_jump(moves: Moves, at: int) -> Iterator[ScreenFinding]:
    """A jump that is not undone: a change of unit, a split, or a move that may be real."""
    size, change = moves.size(at), moves.y[at] * moves.unit
    noise, recent = moves.scale[at] * moves.unit, at >= len(moves.y) - _FOLLOWING
    if size < _JUMP:
        return
    seen = f"a move of {size:.0f} standard deviations"
    if np.isfinite(change):
        seen = f"the price is multiplied by {_factor(change)} ({size:.0f} standard deviations)"
    decades = round(change / math.log(10)) if np.isfinite(change) else 0
    if abs(decades) >= 2 and abs(change - decades * math.log(10)) < max(4 * noise, 0.05):
        yield finding(at, "unit", SET_ASIDE, f"{seen}, as when its unit or currency changes")
        return
    split, miss = _nearest_split(change)
    # A split may come with a dividend or a spin-off, so the largest changes need match no ratio.
    vast = change <= min(3 * noise, 0.1) - math.log(2) or change >= math.log(4)
    if not (vast or miss <= 2.5 * noise):
        notable = size >= _SPLIT if np.isnan(change) else size >= _TICK and abs(change) >= 0.2
        if not moves.shared(at) and (recent or notable):
            doubt = "it is too recent to have been undone" if recent else "it is not undone"
            yield finding(at, "jump", KEPT, f"{seen}; {doubt}, and {moves.panel_clause(at)}")
        return
    like = f"as in a split of {split}" if miss <= 3 * noise else "as in a split or a spin-off"
    exact = miss <= 2 * noise and noise <= 0.025
    if moves.shared(at):
        doubt = "the rest of the panel moved with it"
    elif _aftershocks(moves, at) and not exact:
        doubt = "turbulence follows, as it does after real news"
    elif size < _SPLIT:
        doubt = "in so volatile a series a split and a real move cannot be told apart"
    else:
        calm = "" if recent or _aftershocks(moves, at) else "calm follows, and "
        reason = f"{seen}, {like}; {calm}{moves.panel_clause(at)}"
        if abs(change) < math.log(2.5):
            reason += ". A real move of just this size is rarer, but cannot be ruled out"
        yield finding(at, "split", SET_ASIDE, reason)
        return
    yield finding(at, "jump", KEPT, f"{seen}, {like}; but {doubt}")


def _nearest_split(change: float) -> tuple[str, float]:
    """The usual split that is nearest to a log price change, and how far from it that lies."""
    # Reverse splits have whole ratios, and a rise by half is more likely a takeover bid.
    ratios = _RATIOS if change < 0 else _RATIOS[_RATIOS % 1 == 0]
    misses = np.abs(np.log(ratios) - abs(change))
    ratio = ratios[np.argmin(misses)]
    new, old = (2 * ratio, 2) if ratio % 1 else (ratio, 1)
    return f"{new:g} for {old}" if change < 0 else f"{old} for {new:g}", float(misses.min())


def _aftershocks(moves: Moves, at: int) -> bool:
    after = np.abs(moves.y[at + 1 : at + 1 + _FOLLOWING])
    usual = math.sqrt(2 / math.pi) * moves.scale[at]
    return bool(len(after)) and after.mean() > _AFTERSHOCKS * usual


def _factor(change: float) -> str:
    return f"{math.exp(change):.3g}" if abs(change) < 700 else f"exp({change:.3g})"
