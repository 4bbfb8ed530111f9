"""Recognising one asset's open, high, low and close by their values.

The high and the low enclose the other two, but so do the longest and the shortest of four yields,
or an ask and a bid. Three more things are true only of bars. The range is about as wide as a day's
move. The close's place in the range is unrelated to its place the day before. And each open is
near the previous close.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stvol.data.kinds import is_persistent
from stvol.io._reader.high_low import (
    ALWAYS,
    ENOUGH_ROWS,
    MOST_ROWS,
    WIDEST,
    Columns,
    Span,
    correlation,
    finite,
)
from stvol.io._reader.overrides import BARS

_WEAK = "the values say little"

# The least standard deviation of a close's place in the range, which runs from 0 to 1.
_SCATTERED = 0.15
# Evidence for bars, in standard errors: worth a warning, enough to go by, and beyond doubt.
_HINT, _LIKELY, _AMPLE = 2.0, 3.0, 3.6
_FEWEST_ROWS, _SCREENED_ROWS, _MOST_COLUMNS = 5, 40, 1000
# Two columns that enclose more columns than this are the extremes of a panel, not a high and a low.
_MOST_INSIDE = 12


class Bars(NamedTuple):
    """The columns of one asset.

    Attributes:
        doubt: why the fields may be other than they seem. Empty if the evidence is ample.
        likely: these are more likely bars than several assets.
        evidence: in standard errors, where it was measured.
        order_known: the values show which column is the open and which the close.
    """

    fields: dict[str, int]
    doubt: str = ""
    likely: bool = True
    evidence: float = 0.0
    order_known: bool = True


def find_bars(columns: Columns, candidates: list[int]) -> list[Bars]:
    """Each set of these columns that may be one asset's bars, from left to right."""
    found: list[Bars] = []
    taken: set[int] = set()
    # Among many columns some look like bars by chance, so more evidence is asked for.
    penalty = 0.5 * np.log(max(len(candidates) / 6, 1))
    guesses = (
        bars
        for high, low, near in _enclosing_pairs(columns, candidates)
        if (bars := _bars_between(Span(columns, high, low), near, penalty))
    )
    # Price limits enclose the close too, so sets with more fields and more evidence go first.
    for bars in sorted(
        guesses, key=lambda bars: (not bars.likely, -len(bars.fields), -bars.evidence)
    ):
        if taken.isdisjoint(bars.fields.values()):
            found.append(bars)
            taken.update(bars.fields.values())
    return sorted(found, key=lambda bars: min(bars.fields.values()))


def completed(columns: Columns, named: Mapping[str, int], candidates: list[int]) -> Bars:
    """The fields that the header names, and any others that the values show."""
    close = next((named[field] for field in ("close", "last") if field in named), None)
    known = {field: named[field] for field in BARS if field in named}
    known |= {} if close is None else {"close": close}
    if len(known) == len(BARS) or not candidates:
        return Bars(dict(named))
    if "high" in known and "low" in known:
        span = Span(columns, known["high"], known["low"])
        inside = [k for k in candidates if len(span.rows) and span.encloses(k)]
        guess = _missing_end(span, inside, known.get("open"), close)
    else:
        guesses = find_bars(columns, sorted([*candidates, *known.values()]))
        agree = (b for b in guesses if b.likely and known.items() <= b.fields.items())
        guess = next(agree, None)
    if guess is None:
        return Bars(dict(named))
    fields = {field: k for field, k in guess.fields.items() if k not in named.values()}
    return Bars(fields | dict(named), guess.doubt if fields else "")


def in_usual_order(columns: Columns, candidates: list[int]) -> Bars | None:
    """The first four columns as open, high, low and close, if the middle two enclose the others.

    That is beyond doubt if the open and the close change places often, and unlikely if they keep
    their places in the range for long.
    """
    if len(candidates) < 4:
        return None
    first, high, low, last = candidates[:4]
    span = Span(columns, high, low)
    if len(span.rows) < 2 or not (span.ordered and span.encloses(first) and span.encloses(last)):
        return None
    if not np.median(span.width / span.unit) <= WIDEST * span.move(last):
        return None
    enough = len(span.rows) >= 20
    varied = _change_places(span, first, last) and min(map(span.scatter, (first, last))) > 0.07
    strict = span.encloses(first, ALWAYS) and span.encloses(last, ALWAYS)
    sure = enough and varied and strict and span.spans_moves(last) and span.moves_with(last)
    likely = not enough or span.place_autocorrelation(last) < 0.6
    return Bars(dict(zip(BARS, candidates, strict=False)), "" if sure else _WEAK, likely)


def half_bars(columns: Columns, candidates: list[int]) -> tuple[int, int] | None:
    """Among four columns at most, two that may be an open and a close, or a high and a low."""
    follows = np.diff(columns.asset_codes) == 0
    for one, other in itertools.permutations(candidates if len(candidates) <= 4 else (), 2):
        a, b = columns.values(one), columns.values(other)
        night, move, day = (
            finite(np.abs(gaps[follows])) for gaps in (a[1:] - b[:-1], np.diff(b), (a - b)[1:])
        )
        if len(night) < ENOUGH_ROWS or not is_persistent(finite(b)):
            continue
        if night.mean() < 0.6 * min(move.mean(), day.mean() if len(day) else 0):
            return one, other
        span = Span(columns, one, other)
        if span.count >= ENOUGH_ROWS and not (a < b).any() and span.spans_moves(other):
            width = span.width / span.unit
            varied = width.std() > 0.25 * width.mean() and correlation(width[1:], width[:-1]) < 0.6
            # Two classes of one share, or two quotes, move more alike than a high and a low do.
            alike = correlation(span.steps(span.top), span.steps(span.bottom))
            if varied and np.median(width) > 1.3 * span.move(other) and 0.15 < alike < 0.7:
                return one, other
    return None


def adjusted_close(columns: Columns, close: int, candidates: list[int]) -> int | None:
    """A column that is the close times a factor, which changes seldom and is 1 at one end."""
    prices = columns.values(close)
    for k in candidates:
        rows = np.flatnonzero((prices > 0) & (columns.values(k) > 0))
        if len(rows) < _FEWEST_ROWS or 2 * len(rows) < np.count_nonzero(prices > 0):
            continue
        factor = np.log(columns.values(k)[rows] / prices[rows])
        follows = np.diff(columns.asset_codes[rows]) == 0
        noise, move = (np.abs(np.diff(v))[follows] for v in (factor, np.log(prices[rows])))
        if not follows.any() or np.median(noise) > 0.2 * move.mean():
            continue
        ends = np.abs(factor[np.append(~follows, True)]), np.abs(factor[np.append(True, ~follows)])
        steps = np.abs(factor).max() > max(0.002, 15 * np.median(noise))
        lasting = np.sort(np.abs(factor))[-2] > np.abs(factor).max() / 2
        if steps and lasting and min(map(np.median, ends)) < 0.001 + 3 * np.median(noise):
            return k
    return None


def other_prices(columns: Columns, close: int, candidates: list[int]) -> list[int]:
    """The columns that move as prices do, and are not derived from this close."""

    def is_one(k: int) -> bool:
        rows = (columns.values(k) > 0) & (columns.values(close) > 0)
        own, base = np.log(columns.values(k)[rows]), np.log(columns.values(close)[rows])
        if not is_persistent(own):
            return False
        steps, apart = np.diff(own), np.abs(own - base)
        both_ways = min((steps > 0).mean(), (steps < 0).mean()) > 0.1
        # Yesterday's close, a moving average and a market value are all derived from it.
        derived = np.median(apart) < 10 * np.abs(np.diff(base)).mean() or any(
            correlation(steps[lag:], np.diff(base)[: len(steps) - lag]) > 0.95 for lag in (0, 1)
        )
        return bool(both_ways and np.median(np.abs(steps)) < 0.1 and not derived)

    return [k for k in candidates if is_one(k)]


def _enclosing_pairs(
    columns: Columns, candidates: list[int]
) -> Iterator[tuple[int, int, list[int]]]:
    """A quick screen on a few rows: a high, a low, and the columns that lie between them."""
    if not 3 <= len(candidates) <= _MOST_COLUMNS:
        return
    table = np.array([columns.values(k)[-MOST_ROWS:] for k in candidates])
    rows = table[:, :: 1 + table.shape[1] // _SCREENED_ROWS]
    above, below = np.zeros((2, len(candidates), len(candidates)), np.int16)
    for row in rows.T:
        above += row[:, None] >= row
        below += row[:, None] < row
    over = (above > 0) & (below <= 1 + 0.15 * above)
    np.fill_diagonal(over, False)
    moves = np.array([np.mean(np.append(finite(np.abs(np.diff(v))), 0)) for v in table])
    typical = np.array([np.mean(np.append(finite(v), 0)) for v in table])
    near = np.abs(typical[:, None] - typical) <= 2 * WIDEST * moves[:, None]
    for high, low in zip(*np.nonzero(over & near), strict=True):
        between = np.flatnonzero(over[high] & over[:, low])
        if 0 < len(between) <= _MOST_INSIDE:
            yield candidates[high], candidates[low], [candidates[k] for k in between]


def _bars_between(span: Span, candidates: list[int], penalty: float = 0.0) -> Bars | None:
    """The bars with this high and low, if any. `penalty` is taken off the evidence for them."""
    if not (span.count and span.ordered):
        return None
    inside = [k for k in candidates if span.encloses(k) and span.spans_moves(k)]
    found = _by_evidence(span, inside, penalty) if len(span.rows) >= _FEWEST_ROWS else None
    if found or len(span.rows) >= ENOUGH_ROWS or penalty > 0.5:
        return found
    # The rows are too few to rule bars out, so they are offered as unlikely.
    ends = {"high": span.high, "low": span.low}
    if len(inside) > 1:
        pairs = itertools.permutations(inside, 2)
        first, last = min(pairs, key=lambda pair: span.overnight_move(*pair))
        return Bars({"open": first, **ends, "close": last}, _WEAK, likely=False)
    if inside and len(span.rows) >= _FEWEST_ROWS:
        return Bars({**ends, "close": inside[0]}, _WEAK, likely=False)
    return None


def _by_evidence(span: Span, inside: list[int], penalty: float) -> Bars | None:
    closes = [k for k in inside if span.scatter(k) > _SCATTERED and span.moves_with(k)]
    if not closes:
        return None
    ends = {"high": span.high, "low": span.low}

    def judged(fields: dict[str, int], evidence: float) -> Bars:
        ample = evidence - penalty > _AMPLE and len(span.rows) >= ENOUGH_ROWS
        return Bars(fields, "" if ample else _WEAK, evidence - penalty > _LIKELY, evidence)

    pairs = [
        (first, last) for last in closes for first in inside if _change_places(span, first, last)
    ]
    four = None
    if pairs:
        first, last = min(pairs, key=lambda pair: span.overnight_move(*pair))
        if (evidence := span.evidence(last, first)) - penalty > _HINT:
            four = judged({"open": first, **ends, "close": last}, evidence)
            if four.likely:
                return four._replace(doubt=four.doubt or _rival(span, inside, first, last))
    close = max(closes, key=span.evidence)
    three = judged({**ends, "close": close}, span.evidence(close))
    filling = [k for k in inside if span.fills_range(k)]
    if len(filling) == 2 and _change_places(span, *filling) and penalty < 0.5:
        if four:
            return four._replace(likely=True)
        # Failing all else, the close is the one with less noise, or the one written later.
        moves = [span.move(k) for k in filling]
        swap = close == filling[0] if three.likely else moves[0] < 0.9 * moves[1]
        first, last = filling[::-1] if swap else filling
        doubt = "little tells the open from the close"
        return Bars({"open": first, **ends, "close": last}, doubt, order_known=False)
    if three.likely:
        return three
    hinted = span.evidence(close) - penalty > _HINT or close in filling
    return four or (three if hinted else None)


def _missing_end(span: Span, inside: list[int], first: int | None, last: int | None) -> Bars | None:
    """The open, the close or both, where the header names the high and the low."""
    if not inside:
        return None
    count = span.count
    if last is not None:
        if count < ENOUGH_ROWS:
            return None
        night, first = min((span.overnight_move(k, last), k) for k in inside)
        return Bars({"open": first}) if night < 0.75 * span.move(last) else None
    if first is None:
        found = _bars_between(span, inside)
        if found is None and len(inside) == 1 and count < ENOUGH_ROWS:
            return Bars({"close": inside[0]}, _WEAK)
        return found
    last = min(inside, key=lambda k: span.overnight_move(first, k))
    if count < ENOUGH_ROWS:
        return Bars({"close": last}, _WEAK)
    # An average price is enclosed too, but keeps to the middle.
    if span.scatter(last) < _SCATTERED / 2:
        return None
    ample = span.scatter(last) > _SCATTERED and span.evidence(last, first) > _LIKELY
    return Bars({"close": last}, _rival(span, inside, first, last) if ample else _WEAK)


def _rival(span: Span, inside: list[int], first: int, last: int) -> str:
    """A doubt if another column, such as a closing bid, is as near to the next open as `last`."""
    best = span.overnight_move(first, last)
    for k in set(inside) - {first, last}:
        differs = (span.of(k) != span.of(last)).mean() > 0.5
        if differs and span.overnight_move(first, k) < 1.15 * best:
            return f"column {k + 1} would do as well for the close"
    return ""


def _change_places(span: Span, one: int, other: int) -> bool:
    """Whether each is often above the other, as an open and a close are."""
    difference = span.of(one) - span.of(other)
    return bool(min((difference > 0).mean(), (difference < 0).mean()) > 0.1)
