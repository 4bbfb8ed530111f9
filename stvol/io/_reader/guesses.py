"""Assets that the header does not show, with a warning wherever the evidence for them is weak."""

from collections.abc import Mapping
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from stvol.io._messages import clipped, some
from stvol.io._reader import bars
from stvol.io._reader.bars import Bars
from stvol.io._reader.high_low import Columns
from stvol.io._reader.overrides import BARS, option

# The columns of one asset, by field.
Fields = dict[str, int]

# With more columns than this left over for each asset, doubtful bars are a coincidence in a panel.
_MOST_SPARE = 8


class Guess(NamedTuple):
    """Assets recognised by their values. If there are none, each column is taken as a series."""

    assets: list[tuple[str, Fields]]
    notes: list[str]
    doubts: list[str]


class Header(NamedTuple):
    """What stands above the columns.

    Attributes:
        labels: each column's own; empty where it has none.
        rows: every row, with each label carried over the empty cells to its right.
    """

    labels: list[str]
    rows: list[list[str]]

    def label(self, column: int) -> str:
        return clipped(self.labels[column] or f"column {column + 1}")

    def describe(self, fields: Mapping[str, int]) -> str:
        return ", ".join(
            f"{self.label(fields[field])} as the {field}{' close' * (field == 'adjusted')}"
            for field in (*BARS, "adjusted")
            if field in fields
        )


def unnamed_bars(
    columns: Columns, candidates: list[int], header: Header, *, asked: bool, told: bool
) -> Guess:
    """Bars under words that the reader does not know, or under none.

    Args:
        asked: the user wants bars, so weak evidence is enough to read them.
        told: the user says that these are bars.
    """
    found = bars.find_bars(columns, candidates)
    bare = not any(header.labels[k] for k in candidates)
    volume = _ends_in_volume(columns, candidates)
    if len(found) < 2 and not (found and not found[0].doubt):
        # Where the values alone leave a doubt, the order in which nearly all vendors write helps.
        usual = bars.in_usual_order(columns, candidates)
        if usual and not (found and _contradicts(found[0], usual.fields)):
            expected = usual.likely and (bare or (volume and (asked or bool(found))))
            settled = told or (bare and volume)
            if told or expected or not usual.doubt:
                found = [Bars(usual.fields, "" if settled else usual.doubt)]
    used = {k for one in found for k in one.fields.values()}
    spare = [k for k in candidates if k not in used]
    if not found and (pair := bars.half_bars(columns, candidates)):
        doubt = (
            f"{some(map(header.label, sorted(pair)))} are read as two series, but may be two "
            f"prices of one asset: name its price with {option('field')}, or give "
            f"{option('layout', 'wide')}"
        )
        return Guess([], [], [doubt])
    crowded = len(spare) > _MOST_SPARE * len(found) and all(one.doubt for one in found)
    if not found or (crowded and not told):
        return Guess([], [], [])
    if not (asked or any(one.likely for one in found)):
        doubt = (
            f"{some(map(header.label, sorted(found[0].fields.values())))} are read as separate "
            f"series, but may be the bars of one: say which with {option('layout', 'bars')} or "
            f"{option('layout', 'wide')}"
        )
        return Guess([], [], [doubt])
    return _as_assets(columns, found, spare, header)


def _as_assets(columns: Columns, found: list[Bars], spare: list[int], header: Header) -> Guess:
    for one in found:
        if (adjusted := bars.adjusted_close(columns, one.fields["close"], spare)) is not None:
            one.fields["adjusted"] = adjusted
            spare.remove(adjusted)
    others = spare
    for one in found:
        others = bars.other_prices(columns, one.fields["close"], others)
    doubts = [_doubt(one, header) for one in found if one.doubt]
    if not columns.dated and any(_reversed(one.fields) for one in found):
        doubts.append(
            "the rows have no dates and may be newest first, since the bars seem to run from the "
            "close to the open: if so, turn them round"
        )
    if others:
        doubts.append(
            f"{some(map(header.label, others))} may be other assets' prices, and are not used "
            f"beside the bars: to read every column as a series give {option('layout', 'wide')}"
        )
    notes = [f"told by their values: {header.describe(one.fields)}" for one in found[:1]]
    names = _names([one.fields for one in found], header)
    return Guess(list(zip(names, (one.fields for one in found), strict=True)), notes, doubts)


def completed(
    columns: Columns, named: Fields, candidates: list[int], header: Header, *, adjust: bool
) -> Guess:
    """One asset, of whose fields the header names only some.

    With `adjust`, an adjusted close is sought among the other columns too.
    """
    found = bars.completed(columns, named, candidates)
    fields, spare = found.fields, [k for k in candidates if k not in found.fields.values()]
    # If the header has words that the reader does not know, one of them may mean adjusted close.
    foreign = fields != named or not all(header.labels[k].isascii() for k in spare)
    if adjust and foreign and {"high", "low", "close"} <= set(fields) and "adjusted" not in fields:
        adjusted = bars.adjusted_close(columns, fields["close"], spare)
        fields |= {} if adjusted is None else {"adjusted": adjusted}
    told = {field: k for field, k in fields.items() if field not in named}
    notes = [f"told by their values: {header.describe(told)}"] if told else []
    doubts = [_doubt(found._replace(fields=told), header)] if found.doubt else []
    return Guess([("", fields)], notes, doubts)


def _ends_in_volume(columns: Columns, candidates: list[int]) -> bool:
    """Whether four columns are followed by whole numbers of another size."""
    if len(candidates) < 5:
        return False
    price, count = (np.nan_to_num(columns.values(k)) for k in candidates[3:5])
    return not (count % 1).any() and not price.mean() / 2 < count.mean() < 2 * price.mean()


def _reversed(fields: Fields) -> bool:
    return fields["close"] < fields["high"] < fields["low"] < fields.get("open", -1)


def _contradicts(found: Bars, usual: Fields) -> bool:
    sound = found.likely and found.order_known
    return sound and not found.fields.items() <= usual.items()


def _doubt(found: Bars, header: Header) -> str:
    return (
        f"one asset's bars are read with {header.describe(found.fields)}, but {found.doubt}: "
        "name them with open=, high=, low= and close= (--open, --high, --low, --close), or give "
        f"{option('layout', 'wide')} if each column is an asset"
    )


def _names(assets: list[Fields], header: Header) -> list[str]:
    """Each asset's name: the label over all its columns, or the part that their labels share."""
    if len(assets) < 2:
        return [""] * len(assets)
    for row in header.rows:
        over = [{row[k] for k in fields.values()} for fields in assets]
        names = [min(labels) for labels in over]
        if all(len(labels) == 1 for labels in over) and len(set(names) - {""}) == len(names):
            return names
    shared = [_shared([header.labels[k] for k in fields.values()]) for fields in assets]
    if len(set(shared) - {""}) == len(shared):
        return shared
    return [header.labels[f["close"]] or f"column {f['close'] + 1}" for f in assets]


def _shared(labels: list[str]) -> str:
    """The longer of the labels' common beginning and their common ending."""
    ends = commonprefix(labels), commonprefix([label[::-1] for label in labels])[::-1]  # noqa: RUF071
    return max((part.strip(" ._:,|/()-") for part in ends), key=len)
