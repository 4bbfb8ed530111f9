"""Long tables, with a row for each asset and date: which asset each row belongs to.

A database gives each security a permanent number, while its ticker may change and pass to another
firm. Where a table has both, the number identifies the series and the ticker names it.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.cells import distinct, is_text
from stvol.data.words import key
from stvol.errors import DataError
from stvol.io._messages import clipped, some
from stvol.io._reader.overrides import Overrides, option
from stvol.io._reader.table import Table
from stvol.io._reader.values import Values
from stvol.io._reader.words import ASSETS, PERMANENT, asset_rank, field_of

# These name a column of assets even if it holds numbers. ID or CODE may be a ticker above prices.
_NUMBERED = ("permno", "cusip", "secid")
_UNNAMED = len(ASSETS)
# These also change with a reverse split or a new domicile, so a change does not prove a new firm.
_CHANGEABLE = ("permco", "cusip", "ncusip", "isin", "sedol", "comnam", "conm")


class Firm(NamedTuple):
    """A security's number, and each of its tickers with the last time at which it had it."""

    number: str
    tickers: dict[str, int]


def asset_column(table: Table, overrides: Overrides) -> int | None:
    """The column that names each row's asset, if the table is long."""
    if overrides.asset_column is not None:
        return table.find(overrides.asset_column)[0]
    if overrides.layout in ("wide", "bars"):
        return None
    repeated = table.stamps is not None and not table.stamps.local.is_unique
    long = repeated or overrides.layout == "long"
    ranks = {}
    for k in set(range(len(table.columns))) - set(table.index_columns):
        rank = min(map(asset_rank, table.labels(k)), default=_UNNAMED)
        if rank < _UNNAMED or long:
            worded = is_text(table.columns[k]) and not Values(table, [k], overrides).numeric
            numbered = rank < _UNNAMED and long and not field_of(table.label(k))
            if worded or numbered or key(table.label(k)) in _NUMBERED:
                ranks[k] = rank

    if not ranks and overrides.layout == "long":
        raise DataError(f"no column names the assets: say which does with {option('asset_column')}")
    best = min(ranks, key=lambda k: (clashes(table, k), ranks[k], k), default=None)
    if best is not None and ranks[best] == _UNNAMED and table.stamps is not None:
        # A column of remarks must not split an asset in two because one date is repeated.
        doubled = table.stamps.local.duplicated().sum()
        if not overrides.layout and doubled - clashes(table, best) <= len(table.lines) / 10:
            return None
    return best


def assets_of_rows(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The assets' names, and each row's asset. Unicode's forms of one text are one name."""
    texts, which = distinct(table.texts(column))
    forms: dict[str, int] = {}
    same = np.array([forms.setdefault(unicodedata.normalize("NFKC", t), len(forms)) for t in texts])
    names, codes = [texts[k] for k in np.unique(same, return_index=True)[1]], same[which]
    if "" in names and len(names) > 1:
        row = int(np.argmax(codes == names.index("")))
        raise DataError(
            f"{table.where(row)} names no asset under {clipped(table.label(column))}: "
            f"fill it in, or give {option('asset_column')} or {option('layout', 'wide')}"
        )
    if len(names) > 1 and all(map(field_of, names)) and "volume" in map(field_of, names):
        raise DataError(
            f"its rows are fields ({some(names)}), not assets: give each field its own column"
        )
    return names, codes


def lookalikes(table: Table, names: list[str], codes: np.ndarray) -> dict[str, str]:
    """A caveat for each name that may be another misspelt, though BRKa and BRKA can be two."""
    firsts: dict[str, int] = {}
    caveats = {}
    for code, name in enumerate(names):
        first = firsts.setdefault(name.casefold().rstrip("."), code)
        if first != code:
            one, other = (
                f"{clipped(names[k])!r} on {table.where(int(np.argmax(codes == k)))}"
                for k in (first, code)
            )
            caveats[name] = f"{one} and {other} are read as two assets: if one, spell them alike"
    return caveats


def number_column(table: Table, tickers: int) -> int | None:
    """The column of permanent numbers, if it tells the rows apart as well as the tickers do."""
    if key(table.label(tickers)) in PERMANENT:
        return None
    for k in _columns_named(table, PERMANENT):
        if "" not in distinct(table.texts(k))[0] and clashes(table, k) <= clashes(table, tickers):
            return k
    return None


def clashes(table: Table, column: int) -> int:
    """How many rows would repeat a date, if this column named the assets."""
    if table.stamps is None:
        return 0
    pairs = {"asset": distinct(table.texts(column))[1], "date": table.stamps.local}
    return int(pd.DataFrame(pairs).duplicated().sum())


def firms_of(table: Table, numbers: list[str], codes: np.ndarray, tickers: int) -> list[Firm]:
    texts, which = distinct(table.texts(tickers))
    times = np.arange(len(codes)) if table.stamps is None else table.stamps.local.as_unit("us").asi8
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


def splice_doubts(table: Table, column: int, names: list[str], codes: np.ndarray) -> list[str]:
    """A warning if one name covers several firms, going by a column such as the ISIN."""
    if key(table.label(column)) in (*PERMANENT, *_CHANGEABLE):
        return []
    for k in _columns_named(table, (*PERMANENT, *_CHANGEABLE))[:1]:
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


def _columns_named(table: Table, words: Sequence[str]) -> list[int]:
    others = (k for k in range(len(table.columns)) if k not in table.index_columns)
    labels = {key(table.label(k)): k for k in others}
    return [labels[word] for word in words if word in labels]
