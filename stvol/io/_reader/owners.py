"""Long tables: the column that says whose row each is."""

import unicodedata

import numpy as np

from stvol.data.cells import distinct, is_text
from stvol.data.words import key
from stvol.errors import DataError
from stvol.io._messages import clipped, some
from stvol.io._reader.firms import clashes
from stvol.io._reader.overrides import Overrides, option
from stvol.io._reader.table import Table
from stvol.io._reader.timeline import Timeline
from stvol.io._reader.values import Values
from stvol.io._reader.words import ASSETS, field_of

# Other names of an asset column, such as ID and CODE, may be tickers over prices.
_NUMBERED = ("permno", "cusip", "secid")
_UNNAMED = len(ASSETS)


def asset_column(line: Timeline, overrides: Overrides) -> int | None:
    """The column that says whose row each is, if the table is long."""
    table = line.table
    if overrides.asset_column is not None:
        return table.find(overrides.asset_column)[0]
    if overrides.layout in ("wide", "bars"):
        return None
    repeated = line.stamps is not None and not line.stamps.local.is_unique
    long = repeated or overrides.layout == "long"
    ranks = {}
    for k in set(range(len(table.columns))) - set(line.used):
        words = [key(label) for label in table.labels(k)]
        rank = min((ASSETS.index(word) for word in words if word in ASSETS), default=_UNNAMED)
        if rank < _UNNAMED or long:
            worded = is_text(table.columns[k]) and not Values(table, [k], overrides).numeric
            numbered = rank < _UNNAMED and long and not field_of(table.label(k))
            if worded or numbered or key(table.label(k)) in _NUMBERED:
                ranks[k] = rank

    if not ranks and overrides.layout == "long":
        raise DataError(f"no column names the assets: say which does with {option('asset_column')}")
    best = min(ranks, key=lambda k: (clashes(line, k), ranks[k], k), default=None)
    if best is not None and ranks[best] == _UNNAMED and line.stamps is not None:
        # A column of remarks must not split an asset in two because one date is repeated.
        doubled = line.stamps.local.duplicated().sum()
        return (
            best
            if overrides.layout or doubled - clashes(line, best) > len(table.lines) / 10
            else None
        )
    return best


def owners(line: Timeline, column: int) -> tuple[list[str], np.ndarray]:
    """The assets, and whose each row is. Unicode's several forms of one text are one name."""
    texts, which = distinct(line.table.texts(column))
    forms: dict[str, int] = {}
    same = np.array([forms.setdefault(unicodedata.normalize("NFKC", t), len(forms)) for t in texts])
    names, codes = [texts[k] for k in np.unique(same, return_index=True)[1]], same[which]
    if "" in names and len(names) > 1:
        row = int(np.argmax(codes == names.index("")))
        raise DataError(
            f"{line.table.where(row)} names no asset under {clipped(line.table.label(column))}: "
            f"fill it in, or give {option('asset_column')} or {option('layout', 'wide')}"
        )
    if len(names) > 1 and all(map(field_of, names)) and "volume" in map(field_of, names):
        raise DataError(
            f"its rows are fields ({some(names)}), not assets: give each field its own column"
        )
    return names, codes


def lookalikes(table: Table, names: list[str], codes: np.ndarray) -> dict[str, str]:
    """A caveat for each name that may be a slip for another, though BRKa and BRKA can be two."""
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
