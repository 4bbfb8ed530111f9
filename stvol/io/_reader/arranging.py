"""From one table, wide, long or of one asset, to a series for each asset."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.dates.stamps import Stamps
from stvol.data.labels import row_label
from stvol.data.series import MAX_OBSERVATIONS, MAX_SERIES
from stvol.data.words import key
from stvol.errors import DataError
from stvol.io._messages import clipped, some
from stvol.io._reader import long_tables
from stvol.io._reader.date_columns import GUESSES
from stvol.io._reader.guesses import Fields
from stvol.io._reader.high_low import Columns
from stvol.io._reader.overrides import BARS, Overrides, option, within
from stvol.io._reader.roles import Roles, roles_of
from stvol.io._reader.table import Table
from stvol.io._reader.values import Values
from stvol.io._reader.words import PERMANENT, PRICES, field_of

# The fields that are wanted by `read_prices`, by a command with a range model, and by `read_ohlc`.
PRICE, RANGE, OHLC = ("price",), ("high", "low"), BARS
# Prices have one row more than their returns.
MAX_ROWS = MAX_OBSERVATIONS + 1
_ABOUT_MIDNIGHT = pd.to_timedelta([0, 1, 23], unit="h")


@dataclasses.dataclass
class Asset:
    """One asset's values by ascending date.

    Attributes:
        name: empty where the table gives none.
        values: a row for each field that was asked for.
        problem: why the values cannot be trusted, if they cannot.
        caveat: a doubt about its name, or unreadable cells that the user counts as missing.
        firm: its permanent number and its tickers, where the table gives both.
        column: where its price stands in a wide table, counted from 1.
        kind: what its values look like, by `kinds_of`.
        source: what messages call its file.
        stem: that file's name without its endings.
    """

    name: str
    index: pd.Index
    values: np.ndarray
    problem: str = ""
    caveat: str = ""
    firm: long_tables.Firm | None = None
    column: int | None = None
    kind: str = "prices"
    source: str = ""
    stem: str = ""


class Arranged(NamedTuple):
    """A table's assets, with notes on how it was read, the lines left out, and warnings."""

    assets: list[Asset]
    notes: list[str]
    skipped: list[int]
    doubts: list[str]


class _SortedRows(NamedTuple):
    """Rows in order of date, and pairs of (row kept, row dropped) that have the same date."""

    kept: np.ndarray
    index: pd.Index
    repeats: np.ndarray


def arrange(table: Table, wanted: Sequence[str], overrides: Overrides) -> Arranged:
    """The `wanted` fields of each asset, from a table that has been through `with_dates`."""
    asset_column = long_tables.asset_column(table, overrides)
    tickers, names, codes = None, [""], np.zeros(len(table.lines), int)
    if asset_column is not None and not overrides.asset_column:
        number = long_tables.number_column(table, asset_column)
        tickers, asset_column = (None, asset_column) if number is None else (asset_column, number)
    free = [
        k
        for k in range(len(table.columns))
        if k not in (*table.index_columns, asset_column, tickers)
    ]
    free = [k for k in free if asset_column is None or key(table.label(k)) not in PERMANENT]
    values = Values(table, free, overrides)
    if asset_column is not None:
        names, codes = long_tables.assets_of_rows(table, asset_column)
    dates = _dates(table, codes)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    groups = [_in_order(rows, dates, overrides.repeated) for rows in members]
    by_date = np.concatenate([rows.kept for rows in groups])
    ordered = functools.cache(lambda k: values.peek(k)[by_date])
    columns = Columns(ordered, codes[by_date], dates is not None)
    roles = roles_of(table, values.numeric, columns, overrides, ranges=wanted != PRICE)
    if len(names) == 1 < len(roles.assets) and overrides.layout != "long":
        asset_column, tickers, names = None, None, [""]
    picks = _picks(roles, wanted, values, overrides, long=asset_column is not None)
    within(len(picks) * len(names), MAX_SERIES, "series")
    read = {k: values.take(k) for _, columns in picks for k in columns if k is not None}
    assets = [
        _asset(group or name, columns, rows, read, values)
        for name, columns in picks
        for group, rows in zip(names, groups, strict=True)
    ]
    near_names = long_tables.lookalikes(table, names, codes)
    doubts = [] if overrides.field is not None and wanted == PRICE else roles.doubts
    for asset in assets:
        asset.caveat = "; ".join(filter(None, [asset.caveat, near_names.get(asset.name)]))
    if tickers is not None:
        firms = long_tables.firms_of(table, names, codes, tickers)
        for asset, firm in zip(assets, firms, strict=True):
            asset.firm = firm
    elif asset_column is not None:
        doubts = [*doubts, *long_tables.splice_doubts(table, asset_column, names, codes)]
    else:
        for asset, (_, (first, *_)) in zip(assets, picks, strict=True):
            asset.column = None if first is None else first + 1
    unused = [k for k in free if k not in read and (roles.labels[k] or k not in values.numeric)]
    label = {k: roles.labels[k] or f"column {k + 1}" for k in range(len(table.columns))}
    if dates is None or table.stamps is None:
        notes = ["no dates, so the rows are taken as oldest first"]
    else:
        notes = [_date_note(table.stamps, label[table.index_columns[0]], dates[members[0]])]
    if repeated := sum(rows.repeats.shape[1] for rows in groups):
        rule = f", of which the {overrides.repeated} is kept" * (overrides.repeated != "error")
        notes.append(f"{repeated:,} row(s) repeat a date{rule}")
    if asset_column is not None and len(names) > 1:
        notes.append(f"a row for each {label[asset_column]} and date")
    if any(name != label[k] for name, columns in picks for k in columns if k is not None):
        notes.append(f"values from {some(dict.fromkeys(label[k] for k in read))}")
    if unused and not overrides.columns:
        notes.append(f"not used: {some(dict.fromkeys(label[k] for k in unused))}")
    if table.widths is not None and (short := table.lines[table.widths <= max(read)]).size:
        notes.append(f"{len(short):,} short line(s) padded as missing, the first being {short[0]}")
    titles = [n for at, n in enumerate(table.header_lines) if at not in roles.rows]
    notes += [*roles.notes, *values.notes]
    return Arranged(assets, notes, [*titles, *table.skipped], doubts)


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
        filled = (k for k in found if len(found) == 1 or not _is_empty(values, k))
        return next(filled, found[0] if found else None)

    needed = PRICE if wanted == PRICE else RANGE
    picks = [
        (name, [column(fields, field) for field in wanted])
        for name, fields in assets
        if all(column(fields, field) is not None for field in needed)
    ]
    if not picks and wanted != PRICE:
        advice = ". Give bars, as --example sp500 does, or --holds ranges if these are ranges"
        raise DataError(
            f"it has no high and low prices, which ranges need: it has {everything}. If two of "
            f"those are, name them with {option('high')} and {option('low')}"
            + (advice if wanted == RANGE else "")
        )
    if not picks or (long and len(picks) > 1):
        raise DataError(
            f"no one column of prices was found among {everything}: name it with {option('field')}"
        )
    # A missing close is an error, unless the table has only highs and lows.
    if wanted == OHLC and len(values.numeric) > 2 * len(picks):
        for name, (_, high, _, close) in picks:
            if close is None or (_is_empty(values, close) and not _is_empty(values, high)):
                raise DataError(
                    f"no close{f' of {clipped(name)}' * bool(name)} was found among {everything}: "
                    f"name it with {option('close')}, or read the highs and the lows with "
                    "read_prices and field="
                )
    seen: Counter[str] = Counter()
    for at, (name, columns) in enumerate(picks):
        seen[name] += 1
        if seen[name] > 1:
            picks[at] = (f"{name} ({seen[name]})", columns)
            roles.notes.append(f"another column called {clipped(name)} is {clipped(picks[at][0])}")
    return picks


def _is_empty(values: Values, column: int | None) -> bool:
    return column is None or not np.isfinite(values.peek(column)).any()


def _with_field(roles: Roles, field: str, table: Table) -> list[tuple[str, Fields]]:
    """The assets, with the column that the user names as their price."""
    known = field_of(field)
    labelled = key(field) in map(key, roles.labels)
    if known and not labelled and any(known in fields for _, fields in roles.assets):
        return [(name, {"last": fields[known]}) for name, fields in roles.assets if known in fields]
    return [(roles.names.get(k, ""), {"last": k}) for k in table.find(field)]


def _dates(table: Table, codes: np.ndarray) -> pd.DatetimeIndex | None:
    """Each row's date, without its time unless an asset has several rows in a day.

    Dropping the times lets the daily files of different markets line up.
    """
    if table.stamps is None:
        return None
    local, absolute, _ = table.stamps
    days = local.normalize()
    if not days.equals(local):
        times = local - days
        if times.isin(_ABOUT_MIDNIGHT).all() and times.isin(_ABOUT_MIDNIGHT[:1]).any():
            # With summer time, a day that starts at midnight is stamped 23:00 for half the year.
            days = local.round("D")
        rows = pd.DataFrame({"asset": codes, "day": days, "time": local}).drop_duplicates()
        if rows.duplicated(["asset", "day"]).any():
            days = local if absolute is None else absolute
    return days.as_unit("us").rename("date")


def _in_order(rows: np.ndarray, dates: pd.DatetimeIndex | None, repeated: str) -> _SortedRows:
    if dates is None:
        kept, repeats = rows, np.zeros((2, 0), int)
    else:
        rows = rows[::-1] if repeated == "last" else rows
        rows = rows[np.argsort(dates.asi8[rows], kind="stable")]
        first = np.append(True, np.diff(dates.asi8[rows]) > 0)
        kept = rows[first]
        repeats = np.array([kept[np.cumsum(first) - 1][~first], rows[~first]])
    within(len(kept), MAX_ROWS, "rows in a series")
    return _SortedRows(kept, pd.RangeIndex(len(kept)) if dates is None else dates[kept], repeats)


def _asset(
    name: str,
    columns: list[int | None],
    rows: _SortedRows,
    read: dict[int, tuple[np.ndarray, np.ndarray]],
    values: Values,
) -> Asset:
    asset = Asset(name, rows.index, np.full((len(columns), len(rows.kept)), np.nan))
    settled = values.overrides.repeated != "error"
    every = rows.kept if settled else np.append(rows.kept, rows.repeats[1])
    differ = np.zeros(rows.repeats.shape[1], bool)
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
        differ |= (one != other) & ~(np.isnan(one) & np.isnan(other))
    if differ.any() and not settled:
        asset.problem = _conflict(rows, differ, values.table)
    return asset


def _conflict(rows: _SortedRows, differ: np.ndarray, table: Table) -> str:
    kept, dropped = rows.repeats[:, np.argmax(differ)]
    dates = rows.index[np.isin(rows.kept, rows.repeats[0, differ])]
    count = f" ({len(dates):,} dates in all: {some(map(row_label, dates))})" * (len(dates) > 1)
    return (
        f"the date {row_label(dates[0])} stands on {table.where(kept)} and again on "
        f"{table.where(dropped)} with another value{count}: keep one row of each with "
        f"{option('repeated', 'first')} or {option('repeated', 'last')}, or give "
        f"{option('skip_lines')}, or {option('asset_column')} if they are of two assets"
    )


def _date_note(stamps: Stamps, label: str, dates: pd.DatetimeIndex) -> str:
    """How the dates were read. `dates` are those of one asset, in the order of the file."""
    steps = np.diff(dates.asi8)
    order = "" if (steps >= 0).all() else "newest first" if (steps <= 0).all() else "out of order"
    how = ", ".join(filter(None, [GUESSES.get(stamps.guess), order]))
    return f"dates from {clipped(label)}" + (f" ({how})" if how else "")
