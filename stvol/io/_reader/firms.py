"""A database numbers each security for good, while its ticker changes and passes to others."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.cells import distinct
from stvol.data.words import key
from stvol.io._messages import clipped, some
from stvol.io._reader.overrides import option
from stvol.io._reader.timeline import Timeline

# In the order in which they are preferred.
PERMANENT = ("permno", "lpermno", "secid", "permid", "figi", "gvkey")
# These change with a reverse split or a new domicile too, so a change proves nothing.
_CHANGEABLE = ("permco", "cusip", "ncusip", "isin", "sedol", "comnam", "conm")


class Firm(NamedTuple):
    """A security's number, and each of its tickers with the last time at which it had it."""

    number: str
    tickers: dict[str, int]


def number_column(line: Timeline, tickers: int) -> int | None:
    """The column of permanent numbers, if it tells the rows apart as well as the tickers do."""
    table = line.table
    labels = {key(table.label(k)): k for k in range(len(table.columns)) if k not in line.used}
    if key(table.label(tickers)) in PERMANENT:
        return None
    for k in (labels[word] for word in PERMANENT if word in labels):
        if "" not in distinct(table.texts(k))[0] and clashes(line, k) <= clashes(line, tickers):
            return k
    return None


def clashes(line: Timeline, column: int) -> int:
    """How many rows would repeat a date, if this column named the assets."""
    if line.stamps is None:
        return 0
    pairs = {"asset": distinct(line.table.texts(column))[1], "date": line.stamps.local}
    return int(pd.DataFrame(pairs).duplicated().sum())


def firms_of(line: Timeline, numbers: list[str], codes: np.ndarray, tickers: int) -> list[Firm]:
    texts, which = distinct(line.table.texts(tickers))
    times = np.arange(len(codes)) if line.stamps is None else line.stamps.local.as_unit("us").asi8
    firms = [Firm(number, {}) for number in numbers]
    for (code, ticker), last in pd.Series(times).groupby([codes, which]).max().items():
        if texts[ticker]:
            firms[code].tickers[texts[ticker]] = last
    return firms


def firm_names(firms: Sequence[Firm]) -> tuple[dict[str, str], list[str]]:
    """Each number's name, and notes. It is the latest ticker, unless the firm shared one."""
    tickers: dict[str, dict[str, int]] = defaultdict(dict)
    holders: dict[str, set[str]] = defaultdict(set)
    for number, own in firms:
        for ticker, last in own.items():
            tickers[number][ticker] = max(last, tickers[number].get(ticker, last))
            holders[ticker].add(number)
    shared = [ticker for ticker, numbers in holders.items() if len(numbers) > 1]
    names, renamed = {firm.number: firm.number for firm in firms}, []
    for number, own in tickers.items():
        if all(len(holders[ticker]) == 1 for ticker in own):
            *earlier, names[number] = sorted(own, key=own.__getitem__)
            renamed += [f"{names[number]} was {' and '.join(earlier)}"] * bool(earlier)
    notes = [f"firms that shared a ticker ({some(shared)}) go by their numbers"] * bool(shared)
    return names, notes + [some(renamed)] * bool(renamed)


def splice_doubts(line: Timeline, column: int, names: list[str], codes: np.ndarray) -> list[str]:
    """A warning if one name runs through several firms, by another column's account of them."""
    table = line.table
    if key(table.label(column)) in (*PERMANENT, *_CHANGEABLE):
        return []
    labels = {key(table.label(k)): k for k in range(len(table.columns)) if k not in line.used}
    for k in [labels[word] for word in (*PERMANENT, *_CHANGEABLE) if word in labels][:1]:
        texts, which = distinct(table.texts(k))
        given = np.array([bool(text) for text in texts])[which]
        counts = pd.Series(which[given]).groupby(codes[given]).nunique()
        if spliced := [names[code] for code in counts.index[counts > 1]]:
            label = clipped(table.label(k))
            return [
                f"{some(spliced)}: one name stands with more than one {label}, and is read as one "
                f"series; if these are different firms, give {option('asset_column', label)}"
            ]
    return []
