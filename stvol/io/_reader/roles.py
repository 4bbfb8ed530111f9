"""What each column holds: which asset, and which of its prices."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from stvol.data.words import DATES, key
from stvol.io._reader.overrides import Overrides
from stvol.io._reader.table import Table, is_blank
from stvol.io._reader.words import ASSETS, NO_PRICES, PRICES, field_of, split_label

# The columns of one asset, by field.
Fields = dict[str, int]
Peek = Callable[[int], np.ndarray]

_BARS = ("open", "high", "low", "close")


@dataclasses.dataclass
class Roles:
    """The assets of a table.

    Attributes:
        assets: each one's name and columns. The name is empty where the table gives none.
        labels: the header row that names the columns.
        rows: which header rows were used.
        names: the asset of each column, where a header row of its own gives it.
    """

    assets: list[tuple[str, Fields]]
    labels: list[str]
    rows: tuple[int, ...] = ()
    notes: list[str] = dataclasses.field(default_factory=list)
    names: dict[int, str] = dataclasses.field(default_factory=dict)


def roles_of(table: Table, numeric: list[int], values: Peek, overrides: Overrides) -> Roles:
    """`numeric` are the columns that may hold prices."""
    named = _name_row(table, numeric)
    labels = _cleaned(table.header[named]) if named is not None else [""] * len(table.columns)
    rows = () if named is None else (named,)
    if overrides.layout == "wide":
        assets = [(labels[k] or f"column {k + 1}", {"last": k}) for k in numeric]
        return Roles(assets, labels, rows)
    for at in reversed(range(len(table.header))):
        if found := _under_fields(table, at, numeric, overrides.layout is not None):
            return found
    if bars := _unnamed_bars(numeric, values, sure=overrides.layout == "bars" or named is None):
        return Roles([("", bars)], labels, rows, ["open, high, low and close told by their values"])
    return Roles(_by_label(labels, numeric, values), labels, rows)


def _cleaned(row: Sequence[str]) -> list[str]:
    return ["" if is_blank(label) else label for label in row]


def _carried(row: Sequence[str]) -> list[str]:
    """A row in which each label also stands over the empty cells to its right, as if merged."""
    filled = _cleaned(row)
    for k in range(1, len(filled)):
        filled[k] = filled[k] or filled[k - 1]
    return filled


def _name_rank(row: Sequence[str]) -> int:
    """Lower for a header row that calls itself a row of names."""
    return ASSETS.index(key(row[0])) if key(row[0]) in ASSETS else len(ASSETS)


def _name_row(table: Table, numeric: list[int]) -> int | None:
    def merit(at: int) -> tuple[int, bool, int, int]:
        row = _cleaned(table.header[at])
        different = len({row[k] for k in numeric} - {""})
        return different, any(key(label) in DATES for label in row), -_name_rank(row), at

    best = max(range(len(table.header)), key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _is_asset(fields: Sequence[str | None] | Fields) -> bool:
    return any(price in fields for price in PRICES) or ("high" in fields and "low" in fields)


def _under_fields(table: Table, at: int, numeric: list[int], sure: bool) -> Roles | None:
    """The assets, if this header row names fields such as Open and Close."""
    below = any(not is_blank(row[k]) for row in table.header[at + 1 :] for k in numeric)
    labels = _carried(table.header[at]) if below else _cleaned(table.header[at])
    fields = {k: field for k in numeric if (field := field_of(labels[k]))}
    kinds = list(fields.values())
    # LOW, OPEN and NAV are tickers too, so a few such words among many others prove nothing.
    closes = "close" in kinds or "adjusted" in kinds
    many = 2 * len(fields) + closes > len(numeric) or (closes and len(set(kinds)) > 1)
    if not (_is_asset(kinds) and (many or sure)):
        return None
    others = sorted(
        (row for row in range(len(table.header)) if row != at),
        key=lambda row: (_name_rank(table.header[row]), abs(row - at)),
    )
    main = [k for k, field in fields.items() if field not in ("quote", *NO_PRICES)]
    repeats = len({key(labels[k]) for k in main}) < len(main)
    for row in others:
        names = _carried(table.header[row])
        apart = len({(names[k], key(labels[k])) for k in main}) == len(main)
        if apart and all(names[k] for k in main):
            single = len({names[k] for k in main}) == 1
            announced = _name_rank(table.header[row]) < len(ASSETS)
            over_all = row < at and _written_over_all(table.header[row], main)
            if repeats or (single and (announced or over_all)):
                assets = _grouped([(names[k], fields[k], k) for k in main])
                return Roles(assets, labels, (at, row), names=dict(enumerate(names)))
    if repeats:
        return None
    return Roles(_grouped([("", fields[k], k) for k in main]), labels, (at,))


def _written_over_all(row: Sequence[str], columns: list[int]) -> bool:
    """One name repeated over several fields, where a title would stand once."""
    return len(columns) > 1 and all(not is_blank(row[k]) for k in columns) and not row[0]


def _grouped(columns: list[tuple[str, str, int]]) -> list[tuple[str, Fields]]:
    assets: dict[str, Fields] = {}
    for name, field, k in columns:
        assets.setdefault(name, {}).setdefault(field, k)
    return list(assets.items())


def _by_label(labels: list[str], numeric: list[int], values: Peek) -> list[tuple[str, Fields]]:
    """A series for each column, except where labels such as KO.Open and KO.Close go together."""
    splits = {k: split for k in numeric if (split := split_label(labels[k]))}
    groups = {
        name: fields
        for name, fields in _grouped([(*split, k) for k, split in splits.items()])
        if len(fields) > 1 and _is_asset(fields)
    }
    assets: list[tuple[str, Fields]] = []
    for k in numeric:
        name, field = splits.get(k, ("", None))
        if name in groups:
            if k == min(groups[name].values()):
                assets.append((name, groups[name]))
        elif not labels[k]:
            if np.isfinite(values(k)).any() and not _like_volume(values(k), least=3):
                assets.append((f"column {k + 1}", {"last": k}))
        elif not (_is_no_price(labels[k], field) or _like_volume(values(k), least=20)):
            assets.append((labels[k], {"last": k}))
    if len(assets) == 1 and not labels[min(assets[0][1].values())]:
        return [("", assets[0][1])]
    return assets


def _is_no_price(label: str, part: str | None) -> bool:
    if label.isupper() and label.isalpha() and len(label) <= 4:
        return False  # a ticker
    # "Low Vol" is an index, but "KO Volume" is a volume.
    return field_of(label) in NO_PRICES or (part == "volume" and "volum" in label.lower())


def _like_volume(values: np.ndarray, least: int) -> bool:
    """Large whole numbers that jump and fall back as no price does, on at least so many rows."""
    known = values[values > 0]
    if len(known) < least or (known % 1).any() or np.median(known) < 100:
        return False
    steps = np.diff(np.log(known))
    return bool(np.median(np.abs(steps)) > 0.1 and steps[1:] @ steps[:-1] < -0.2 * (steps @ steps))


def _unnamed_bars(numeric: list[int], values: Peek, sure: bool) -> Fields | None:
    """Four columns in the usual order, of which the second and third enclose the others closely."""
    if not 4 <= len(numeric) <= 8:
        return None
    bars = np.array([values(k) for k in numeric[:4]])
    first, high, low, last = bars[:, np.isfinite(bars).all(axis=0)]
    if len(first) < (2 if sure else 20):
        return None
    enclosed = (high >= np.maximum(first, last)) & (low <= np.minimum(first, last))
    close = np.median(high - low) <= 6 * np.abs(np.diff(last)).mean()
    crossing = min((first > last).mean(), (first < last).mean()) > 0.2
    if enclosed.mean() > 0.95 and close and (high > low).any() and (sure or crossing):
        return dict(zip(_BARS, numeric, strict=False))
    return None
