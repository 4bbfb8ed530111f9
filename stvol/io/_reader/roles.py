"""What each column holds: which asset, and which of its prices."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from stvol.data.dates.text import is_date
from stvol.data.words import key, names_dates, tokens
from stvol.errors import DataError
from stvol.io._messages import clipped
from stvol.io._reader import guesses
from stvol.io._reader.guesses import Fields, Header
from stvol.io._reader.high_low import Columns, Getter
from stvol.io._reader.overrides import Overrides
from stvol.io._reader.table import Table, is_blank
from stvol.io._reader.words import (
    ASSETS,
    FLAGS,
    METADATA,
    NO_PRICES,
    PERMANENT,
    PRICES,
    asset_rank,
    field_of,
    split_label,
)


@dataclasses.dataclass
class Roles:
    """The assets of a table.

    Attributes:
        assets: each one's name and columns. The name is empty where the table gives none.
        labels: the header row that names the columns.
        rows: which header rows were used.
        names: the asset of each column, where a header row of its own gives it.
        doubts: warnings of what was guessed on weak evidence.
    """

    assets: list[tuple[str, Fields]]
    labels: list[str]
    rows: tuple[int, ...] = ()
    notes: list[str] = dataclasses.field(default_factory=list)
    names: dict[int, str] = dataclasses.field(default_factory=dict)
    doubts: list[str] = dataclasses.field(default_factory=list)


def roles_of(
    table: Table, numeric: list[int], columns: Columns, overrides: Overrides, *, ranges: bool
) -> Roles:
    """The assets and their columns, from the header, the user's options or else the values.

    `numeric` are the columns that may hold prices. With `ranges`, the user expects bars.
    """
    named = _name_row(table, numeric)
    labels = _cleaned(table.header[named]) if named is not None else [""] * len(table.columns)
    rows = () if named is None else (named,)
    if overrides.layout == "wide" and not overrides.bars:
        assets = [(labels[k] or f"column {k + 1}", {"last": k}) for k in numeric]
        return Roles(assets, labels, rows)
    # In a long table no header is a ticker, so one word such as Price is enough.
    long = bool(columns.asset_codes.any()) or any(key(label) in PERMANENT for label in labels)
    sure = overrides.layout is not None or bool(overrides.bars) or long
    under = (_under_fields(table, at, numeric, sure) for at in reversed(range(len(table.header))))
    found = next(filter(None, under), None)
    roles = found or Roles(_by_label(labels, numeric, columns.values), labels, rows)
    header = Header(roles.labels, [_carried(row) for row in table.header])
    unknown = [k for k in numeric if not field_of(roles.labels[k])]
    if overrides.bars:
        roles.assets = _as_told(table, roles.assets if found else [], numeric, overrides)
    if found or overrides.bars:
        if len(roles.assets) > 1:
            return roles
        name, fields = roles.assets[0]
        spare = [k for k in unknown if k not in fields.values()]
        guess = guesses.completed(columns, fields, spare, header, adjust=overrides.close is None)
        roles.assets = [(name, guess.assets[0][1])]
    elif any(len(fields) > 1 for _, fields in roles.assets):
        return roles
    else:
        candidates = [k for k in numeric if field_of(labels[k]) not in ("quote", *NO_PRICES)]
        told = overrides.layout == "bars"
        guess = guesses.unnamed_bars(columns, candidates, header, asked=ranges or told, told=told)
        roles.assets = guess.assets or roles.assets
    return dataclasses.replace(roles, notes=guess.notes, doubts=guess.doubts)


def _as_told(
    table: Table, known: list[tuple[str, Fields]], numeric: list[int], overrides: Overrides
) -> list[tuple[str, Fields]]:
    """The assets, with the columns that the user names in place of those that the header does."""
    told = {field: table.find(label) for field, label in overrides.bars.items()}
    for field, found in told.items():
        if not set(found) <= set(numeric):
            raise DataError(
                f"{clipped(table.label(found[0]))} holds no prices, so it is no {field}"
            )
    count = max(map(len, told.values()))
    if any(len(found) != count for found in told.values()):
        raise DataError(
            "open, high, low and close must each name one column for every asset: give the "
            "labels that the assets share, or the numbers of one asset's columns"
        )
    if len(known) != count:
        first = next(iter(told.values()))
        over = (_carried(row) for row in table.header if count > 1)
        names = next((row for row in over if len({row[k] for k in first}) == count), None)
        known = [(names[k] if names else "", {}) for k in first]
    assets = []
    for at, (name, fields) in enumerate(known):
        own = {field: found[at] for field, found in told.items()}
        # A close that the user names is the price, though the file has an adjusted one.
        dropped = PRICES if "close" in own else ()
        kept = {f: k for f, k in fields.items() if f not in dropped and k not in own.values()}
        assets.append((name, kept | own))
    return assets


def _cleaned(row: Sequence[str]) -> list[str]:
    return ["" if is_blank(label) else label for label in row]


def _carried(row: Sequence[str]) -> list[str]:
    """A row in which each label also stands over the empty cells to its right, as if merged."""
    filled = _cleaned(row)
    for k in range(1, len(filled)):
        filled[k] = filled[k] or filled[k - 1]
    return filled


def _name_row(table: Table, numeric: list[int]) -> int | None:
    """The header row that is most likely to name the columns."""
    described = any(_describes(row, numeric) for row in table.header)

    def merit(at: int) -> tuple[int, ...]:
        row = _cleaned(table.header[at])
        different = len({row[k] for k in numeric} - {""})
        dated = any(map(names_dates, row))
        # Among lines such as "Unit;EUR", the row of names is the first whose first cell is empty.
        unkeyed = (not row[0], -at) if described and not dated else (False, 0)
        useful = bool(different) and not _describes(row, numeric)
        return different > 0, useful, different, dated, -asset_rank(row[0]), *unkeyed, at

    best = max(range(len(table.header)), key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _describes(row: Sequence[str], numeric: list[int]) -> bool:
    """Whether a header row gives a unit, a source or a time of download, and so no names."""
    stamps = [re.sub(r" Uhr$", "", row[k]) for k in numeric if row[k]]
    keyed = 0 not in numeric and key(row[0]) in METADATA
    return keyed or (bool(stamps) and all(map(is_date, stamps)) and not names_dates(row[0]))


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
    spelt = {field for k, field in fields.items() if not _is_ticker(labels[k])}
    many |= {"high", "low", "last"} <= spelt
    if not (_is_asset(kinds) and (many or sure)):
        return None
    tickers = [k for k in numeric if _is_ticker(labels[k])]
    priced = [k for k, field in fields.items() if field not in NO_PRICES]
    if (
        not sure
        and len(tickers) > 1
        and [k for k in tickers if k in fields] == priced[:1] == priced
    ):
        return None
    others = sorted(
        (row for row in range(len(table.header)) if row != at),
        key=lambda row: (asset_rank(table.header[row][0]), abs(row - at)),
    )
    main = [k for k, field in fields.items() if field not in ("quote", *NO_PRICES)]
    repeats = len({key(labels[k]) for k in main}) < len(main)
    for row in others:
        names = _carried(table.header[row])
        apart = len({(names[k], key(labels[k])) for k in main}) == len(main)
        if apart and all(names[k] for k in main):
            single = len({names[k] for k in main}) == 1
            announced = asset_rank(table.header[row][0]) < len(ASSETS)
            over_all = row < at and _written_over_all(table.header[row], main)
            if repeats or (single and (announced or over_all)):
                assets = _grouped([(names[k], fields[k], k) for k in main])
                return Roles(assets, labels, (at, row), names=dict(enumerate(names)))
    if repeats:
        return None
    return Roles(_grouped([("", fields[k], k) for k in main]), labels, (at,))


def _written_over_all(row: Sequence[str], columns: list[int]) -> bool:
    """Whether a name is repeated above each of these columns. A title is written only once."""
    return len(columns) > 1 and all(not is_blank(row[k]) for k in columns) and not row[0]


def _grouped(columns: list[tuple[str, str, int]]) -> list[tuple[str, Fields]]:
    assets: dict[str, Fields] = {}
    for name, field, k in columns:
        assets.setdefault(name, {}).setdefault(field, k)
    return list(assets.items())


def _by_label(labels: list[str], numeric: list[int], values: Getter) -> list[tuple[str, Fields]]:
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
        elif set(tokens(labels[k])[1:][-1:]) & FLAGS and not np.isfinite(values(k)).any():
            continue  # the remarks on another column, of which there happen to be none
        elif not (_is_no_price(labels[k], field) or _like_volume(values(k), least=20)):
            assets.append((labels[k], {"last": k}))
    if len(assets) == 1 and not labels[min(assets[0][1].values())]:
        return [("", assets[0][1])]
    return assets


def _is_ticker(label: str) -> bool:
    return label.isupper() and label.isalpha() and len(label) <= 4


def _is_no_price(label: str, part: str | None) -> bool:
    if _is_ticker(label):
        return False
    # "Low Vol" is an index, but "KO Volume" is a volume.
    return field_of(label) in NO_PRICES or (part == "volume" and "volum" in label.lower())


def _like_volume(values: np.ndarray, least: int) -> bool:
    """Large whole numbers that jump and fall back as no price does, on at least so many rows."""
    known = values[values > 0]
    if len(known) < least or (known % 1).any() or np.median(known) < 100:
        return False
    steps = np.diff(np.log(known))
    return bool(np.median(np.abs(steps)) > 0.1 and steps[1:] @ steps[:-1] < -0.2 * (steps @ steps))
