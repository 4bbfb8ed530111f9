"""From one table, wide, long or of one asset, to a series for each asset."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.words import key
from stvol.errors import DataError
from stvol.estimation.series import MAX_OBSERVATIONS, MAX_SERIES, row_label
from stvol.io._messages import clipped, some
from stvol.io._reader.overrides import Overrides, option, within
from stvol.io._reader.owners import asset_column, lookalikes, owners
from stvol.io._reader.roles import Fields, Roles, roles_of
from stvol.io._reader.table import Table
from stvol.io._reader.timeline import Timeline
from stvol.io._reader.values import Values
from stvol.io._reader.words import PRICES, field_of

PRICE, RANGE, OHLC = ("price",), ("high", "low"), ("open", "high", "low", "close")
# Prices have one row more than their returns.
MAX_ROWS = MAX_OBSERVATIONS + 1


@dataclasses.dataclass
class Asset:
    """One asset's values by ascending date.

    Attributes:
        name: empty where the table gives none.
        values: a row for each field that was asked for.
        problem: why the values cannot be trusted, if they cannot.
        caveat: a doubt about its name, or unreadable cells that the user counts as missing.
    """

    name: str
    index: pd.Index
    values: np.ndarray
    problem: str = ""
    caveat: str = ""


class Arranged(NamedTuple):
    assets: list[Asset]
    notes: list[str]
    skipped: list[int]


class _Rows(NamedTuple):
    """Rows in order of date, and pairs of (row kept, row dropped) that have the same date."""

    kept: np.ndarray
    index: pd.Index
    repeats: np.ndarray


def arrange(line: Timeline, wanted: Sequence[str], overrides: Overrides) -> Arranged:
    table = line.table
    owner = asset_column(line, overrides)
    free = [k for k in range(len(table.columns)) if k not in line.used and k != owner]
    values = Values(table, free, overrides)
    roles = roles_of(table, values.numeric, values.peek, overrides)
    names, codes = ([""], np.zeros(len(table.lines), int)) if owner is None else owners(line, owner)
    if len(names) == 1 < len(roles.assets) and overrides.layout != "long":
        owner, names = None, [""]
    picks = _picks(roles, wanted, values, overrides, long=owner is not None)
    within(len(picks) * len(names), MAX_SERIES, "series")
    dates = _dates(line, codes)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    groups = {name: _in_order(rows, dates) for name, rows in zip(names, members, strict=True)}
    read = {k: values.take(k) for _, columns in picks for k in columns if k is not None}
    assets = [
        _asset(group or name, columns, rows, read, values)
        for name, columns in picks
        for group, rows in groups.items()
    ]
    doubts = lookalikes(table, names, codes)
    for asset in assets:
        asset.caveat = "; ".join(filter(None, [asset.caveat, doubts.get(asset.name)]))
    unused = [k for k in free if k not in read and (roles.labels[k] or k not in values.numeric)]
    label = {k: roles.labels[k] or f"column {k + 1}" for k in range(len(table.columns))}
    notes = [*_time_notes(line, label, dates, members[0], list(groups.values()))]
    if owner is not None and len(names) > 1:
        notes.append(f"a row for each {label[owner]} and date")
    if any(name != label[k] for name, columns in picks for k in columns if k is not None):
        notes.append(f"values from {some(dict.fromkeys(label[k] for k in read))}")
    if unused and not overrides.columns:
        notes.append(f"not used: {some(dict.fromkeys(label[k] for k in unused))}")
    if table.widths is not None and (short := table.lines[table.widths <= max(read)]).size:
        notes.append(f"{len(short):,} short line(s) padded as missing, the first being {short[0]}")
    titles = [n for at, n in enumerate(table.header_lines) if at not in roles.rows]
    return Arranged(assets, [*notes, *roles.notes, *values.notes], [*titles, *table.skipped])


def _picks(
    roles: Roles, wanted: Sequence[str], values: Values, overrides: Overrides, long: bool
) -> list[tuple[str, list[int | None]]]:
    """Each asset's name, and its column for each wanted field."""
    table, assets = values.table, roles.assets
    everything = some(map(table.label, range(len(table.columns))), 12)
    if overrides.field is not None and wanted == PRICE:
        assets = _with_field(roles, overrides.field, table)
    elif overrides.columns and wanted == PRICE and not long:
        # A user who asks for Open or Volume means that column, though it is no asset.
        unique = {key(label): k for k, label in enumerate(roles.labels) if k in values.numeric}
        taken = {name.casefold() for name, _ in assets}
        for name in overrides.columns:
            k = unique.get(key(name))
            if k is not None and name.casefold() not in taken and roles.labels.count(name) < 2:
                assets = [*assets, (name, {"last": k})]

    def column(fields: Fields, field: str) -> int | None:
        choices = {"price": PRICES, "close": ("close", "last", "value", "adjusted")}
        found = [fields[choice] for choice in choices.get(field, [field]) if choice in fields]
        filled = (k for k in found if len(found) == 1 or np.isfinite(values.peek(k)).any())
        return next(filled, found[0] if found else None)

    needed = PRICE if wanted == PRICE else RANGE
    picks = [
        (name, [column(fields, field) for field in wanted])
        for name, fields in assets
        if all(column(fields, field) is not None for field in needed)
    ]
    if not picks and wanted != PRICE:
        raise DataError(f"it has no high and low prices, which ranges need: it has {everything}")
    if not picks or (long and len(picks) > 1):
        raise DataError(
            f"no one column of prices was found among {everything}: name it with {option('field')}"
        )
    seen: Counter[str] = Counter()
    for at, (name, columns) in enumerate(picks):
        seen[name] += 1
        if seen[name] > 1:
            picks[at] = (f"{name} ({seen[name]})", columns)
            roles.notes.append(f"another column called {clipped(name)} is {clipped(picks[at][0])}")
    return picks


def _with_field(roles: Roles, field: str, table: Table) -> list[tuple[str, Fields]]:
    """The assets, priced by the column that the user names."""
    known = field_of(field)
    labelled = key(field) in map(key, roles.labels)
    if known and not labelled and any(known in fields for _, fields in roles.assets):
        return [(name, {"last": fields[known]}) for name, fields in roles.assets if known in fields]
    return [(roles.names.get(k, ""), {"last": k}) for k in table.find(field)]


def _dates(line: Timeline, codes: np.ndarray) -> pd.DatetimeIndex | None:
    """Days, unless an asset has several times in one. Days let files of any market be joined."""
    if line.stamps is None:
        return None
    local, absolute, _ = line.stamps
    days = local.normalize()
    if not days.equals(local):
        rows = pd.DataFrame({"asset": codes, "day": days, "time": local}).drop_duplicates()
        if rows.duplicated(["asset", "day"]).any():
            days = local if absolute is None else absolute
    return days.as_unit("us").rename("date")


def _in_order(rows: np.ndarray, dates: pd.DatetimeIndex | None) -> _Rows:
    if dates is None:
        kept, repeats = rows, np.zeros((2, 0), int)
    else:
        rows = rows[np.argsort(dates.asi8[rows], kind="stable")]
        first = np.append(True, np.diff(dates.asi8[rows]) > 0)
        kept = rows[first]
        repeats = np.array([kept[np.cumsum(first) - 1][~first], rows[~first]])
    within(len(kept), MAX_ROWS, "rows in a series")
    return _Rows(kept, pd.RangeIndex(len(kept)) if dates is None else dates[kept], repeats)


def _asset(
    name: str,
    columns: list[int | None],
    rows: _Rows,
    read: dict[int, tuple[np.ndarray, np.ndarray]],
    values: Values,
) -> Asset:
    asset = Asset(name, rows.index, np.full((len(columns), len(rows.kept)), np.nan))
    every = np.append(rows.kept, rows.repeats[1])
    for field, k in enumerate(columns):
        if k is None:
            continue
        numbers, unreadable = read[k]
        asset.values[field] = numbers[rows.kept]
        if (bad := np.sort(every[unreadable[every]])).size:
            if values.overrides.unreadable == "missing":
                asset.caveat = f"{values.complaint(k, bad)}; taken as missing"
            else:
                asset.problem = (
                    f"{values.complaint(k, bad)}: correct it, or give {option('missing')} or "
                    f"{option('unreadable', 'missing')}"
                )
        one, other = numbers[rows.repeats]
        differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
        if differ.any():
            kept, dropped = rows.repeats[:, np.argmax(differ)]
            date = row_label(rows.index[np.argmax(rows.kept == kept)])
            asset.problem = (
                f"the date {date} stands on {values.table.where(kept)} and again on "
                f"{values.table.where(dropped)} with another value: remove one, or give "
                f"{option('skip_lines')}, or {option('asset_column')} if they are of two assets"
            )
    return asset


def _time_notes(
    line: Timeline,
    label: dict[int, str],
    dates: pd.DatetimeIndex | None,
    first: np.ndarray,
    groups: list[_Rows],
) -> Iterator[str]:
    if dates is None or line.stamps is None:
        yield "no dates, so the rows are taken as oldest first"
        return
    steps = np.diff(dates.asi8[first])
    order = "" if (steps >= 0).all() else "newest first" if (steps <= 0).all() else "out of order"
    how = ", ".join(filter(None, [line.stamps.note, order]))
    yield f"dates from {clipped(label[line.used[0]])}" + (f" ({how})" if how else "")
    if repeated := sum(rows.repeats.shape[1] for rows in groups):
        yield f"{repeated:,} row(s) repeat a date"
