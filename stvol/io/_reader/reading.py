"""Reading one source or several into one panel, with an account of what was understood."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol.data.kinds import kinds_of
from stvol.data.labels import row_label
from stvol.data.series import MAX_SERIES
from stvol.errors import DataError
from stvol.io._messages import clipped, some
from stvol.io._reader.arranging import PRICE, Asset, arrange
from stvol.io._reader.date_columns import blocks, with_dates
from stvol.io._reader.long_tables import firm_names
from stvol.io._reader.overrides import MAX_CELLS, Overrides, within
from stvol.io._reader.sources import Item, items_of, table_in
from stvol.io._reader.table import is_blank


@dataclasses.dataclass(frozen=True)
class Reading:
    """What some files hold.

    Attributes:
        tables: dates by assets, for each field that was asked for.
        kinds: what each series looks like: "prices", "returns" or "indicator".
        problems: why some series cannot be trusted. Their values are all NaN.
        caveats: warnings for the user.
        account: one line on what was understood.
    """

    tables: dict[str, pd.DataFrame]
    kinds: dict[str, str]
    problems: dict[str, str]
    caveats: list[str]
    account: str


def read(
    source: Any, wanted: Sequence[str], overrides: Overrides, holds: str | None = None
) -> Reading:
    """The `wanted` fields of every asset in the source, side by side.

    `holds` is what the user says the series are, which the account gives in place of a guess.
    """
    items = list(items_of(source))
    if not items:
        raise DataError("no file was given")
    if len(items) > MAX_SERIES:
        raise DataError(f"{len(items):,} files were given; the limit is {MAX_SERIES:,}")
    found, notes, doubts = [], [], []
    for item in items:
        try:
            assets, own_notes, own_doubts = _read_one(item, wanted, overrides)
        except DataError as error:
            raise DataError(f"{item.label}: {error}") from None
        found += assets
        notes.append(own_notes)
        doubts += [f"{item.label}: {doubt}" for doubt in own_doubts]
    renamed = _name_firms(found)
    named, joined = _named(found)
    numbered = {str(asset.column): name for name, asset in named.items() if len(items) == 1}
    asked = [n if n in named else numbered.get(n, n) for n in overrides.columns or ()]
    named = {name: named[name] for name in chosen_names(list(named), asked)}
    label = items[0].label if len(items) == 1 else f"{len(items):,} files"
    try:
        tables = _side_by_side(named, wanted)
    except DataError as error:
        raise DataError(f"{label}: {error}") from None
    kinds = {name: asset.kind for name, asset in named.items()}
    declared = {name: k if k == "indicator" else holds or k for name, k in kinds.items()}
    parts = [_contents(tables, declared), *_merged(notes, items), *renamed, *joined]
    problems = {name: f"{one.source}: {one.problem}" for name, one in named.items() if one.problem}
    doubts += [f"{one.source}: {one.caveat}" for one in named.values() if one.caveat]
    return Reading(tables, kinds, problems, doubts, f"{label}: " + "; ".join(parts))


def _read_one(
    item: Item, wanted: Sequence[str], overrides: Overrides
) -> tuple[list[Asset], list[str], list[str]]:
    """The assets of one source, the notes for the account, and the warnings."""
    table = table_in(item.source, overrides)
    parts = blocks(table, overrides)
    assets, notes, doubts, skipped = [], [*table.notes], [*table.doubts], set()
    for number, part in enumerate(parts, start=1):
        arranged = arrange(with_dates(part, overrides), wanted, overrides)
        if part.title and len(arranged.assets) == 1:
            arranged.assets[0].name = part.title
        elif len(parts) > 1 and not arranged.assets[0].name:
            titles = [label for row in part.header[:-1] for label in row if not is_blank(label)]
            arranged.assets[0].name = titles[0] if titles else f"{item.stem} {number}"
        assets += arranged.assets
        notes += arranged.notes
        doubts += arranged.doubts
        skipped |= set(arranged.skipped)
    if item.named_by_user and len(assets) == 1:
        assets[0].name, assets[0].firm = item.stem, None
    if wanted == PRICE:
        for asset, kind in zip(assets, kinds_of([one.values[0] for one in assets]), strict=True):
            asset.kind = kind
    for asset in assets:
        asset.source, asset.stem = item.label, item.stem
    if len(parts) > 1:
        notes.append(f"{len(parts)} tables side by side")
    if skipped:
        notes.append(f"skipped {'line' if table.separator else 'row'}(s) {_runs(sorted(skipped))}")
    return assets, list(dict.fromkeys(notes)), doubts


def _name_firms(found: list[Asset]) -> list[str]:
    """Name the firms of all files at once, since a ticker may change hands between two files."""
    names, notes = firm_names([one.firm for one in found if one.firm])
    for one in found:
        if one.firm:
            one.name = names[one.firm.number]
    return notes


def _runs(lines: list[int]) -> str:
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
    return some(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)


def _named(found: list[Asset]) -> tuple[dict[str, Asset], list[str]]:
    """The assets by name, and a note. Those of one name are joined if they agree, else renamed."""
    namesakes: dict[str, list[Asset]] = {}
    for one in found:
        namesakes.setdefault(one.name or one.stem, []).append(one)
    named, joined = {}, []
    for name, group in namesakes.items():
        whole = group[0] if len(group) == 1 else _joined(group)
        if whole is not None:
            named[name] = whole
            joined += [name] * (len(group) > 1)
            continue
        for one in group:
            base = f"{name} ({one.stem})" if one.name else one.source
            options = itertools.chain([base], (f"{base} ({n})" for n in itertools.count(2)))
            named[next(o for o in options if o not in named and o not in namesakes)] = one
    return named, [f"joined from several pieces: {some(joined)}"] if joined else []


def _joined(pieces: list[Asset]) -> Asset | None:
    dated = {str(piece.index.dtype) for piece in pieces}
    if len(dated) > 1 or "int64" in dated or any(p.problem or not p.name for p in pieces):
        return None
    rows = pd.concat([pd.DataFrame(piece.values.T, piece.index) for piece in pieces])
    by_date = rows.groupby(level=0)
    if (by_date.max() > by_date.min()).any(axis=None):
        return None
    whole = by_date.first()
    caveat = "; ".join(piece.caveat for piece in pieces if piece.caveat)
    return dataclasses.replace(
        pieces[0], index=whole.index, values=whole.to_numpy().T, caveat=caveat, column=None
    )


def chosen_names(names: list[str], columns: Sequence[str] | None) -> list[str]:
    """The names that the user asks for, in any case, and with commas between them or not."""
    if not columns:
        return names
    known = {name.casefold(): name for name in names} | {name: name for name in names}
    chosen = []
    for given in columns:
        for one in [given] if given in known or given.casefold() in known else given.split(","):
            name = known.get(one) or known.get(one.strip().casefold())
            if name is None:
                raise DataError(f"there is no series {one!r}: there are {some(names, 20)}")
            chosen.append(name)
    return list(dict.fromkeys(chosen))


def _side_by_side(assets: dict[str, Asset], wanted: Sequence[str]) -> dict[str, pd.DataFrame]:
    within(len(assets), MAX_SERIES, "series")
    indexes = list({id(asset.index): asset.index for asset in assets.values()}.values())
    zones = {getattr(index, "tz", "undated") is None for index in indexes}
    if len(zones) > 1 or len({isinstance(index, pd.DatetimeIndex) for index in indexes}) > 1:
        raise DataError(
            "some have dates or time zones and some have none, so their rows cannot be matched: "
            "read them one at a time"
        )
    index = functools.reduce(lambda a, b: a if a.equals(b) else a.union(b), indexes)
    within(len(index) * len(assets) * len(wanted), MAX_CELLS, "cells")
    values = np.full((len(wanted), len(assets), len(index)), np.nan)
    for k, asset in enumerate(assets.values()):
        if not asset.problem:
            rows = slice(None) if asset.index is index else index.get_indexer(asset.index)
            values[:, k, rows] = asset.values
    return {f: pd.DataFrame(v.T, index, list(assets)) for f, v in zip(wanted, values, strict=True)}


def _contents(tables: dict[str, pd.DataFrame], kinds: dict[str, str]) -> str:
    table = next(iter(tables.values()))
    counts = Counter(kinds.values())
    words = {"indicator": "zeros and ones"} | ({} if "price" in tables else {"prices": "bars"})
    held = " and ".join(
        f"{count:,} series of {words.get(kind, kind)} "
        f"({some((name for name in kinds if kinds[name] == kind), 3)})"
        for kind, count in counts.most_common()
    )
    dated = isinstance(table.index, pd.DatetimeIndex)
    span = f" from {row_label(table.index[0])} to {row_label(table.index[-1])}" if dated else ""
    return f"{held}, {len(table):,} rows{span}"


def _merged(notes: list[list[str]], items: list[Item]) -> list[str]:
    """Each note once, with the files that it is true of unless that is all of them."""
    files: dict[str, list[str]] = {}
    for said, item in zip(notes, items, strict=True):
        for note in said:
            files.setdefault(note, []).append(clipped(item.stem))
    return [n if len(of) == len(items) else f"{n} [{some(of, 3)}]" for n, of in files.items()]
