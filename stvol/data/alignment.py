"""One timeline for the series of a panel, whose own rows may differ."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.dates.recognise import dates_of, plain
from stvol.data.labels import is_default_index, row_label, time_order
from stvol.data.series import Series
from stvol.errors import DataError


class Timeline(NamedTuple):
    """The panel's rows in order of time, and for each series the row of each observation."""

    rows: pd.Index
    places: list[np.ndarray]

    def table(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """(rows, series), from a value for each observation. The rest are NaN."""
        table = np.full((len(values), len(self.rows)), np.nan)
        for column, places, own in zip(table, self.places, values, strict=True):
            column[places] = own
        return table.T


def timeline_of(series: Sequence[Series]) -> Timeline:
    """For series that `strangers` has no fault with."""
    rows = max((one.rows for one in series), key=len)
    others = [k for k, one in enumerate(series) if not _begins(rows, one.rows)]
    if not others:
        return Timeline(rows, [np.flatnonzero(one.observed) for one in series])
    rows = plain(rows)
    for k in others:
        own = _like(rows, series[k].rows)
        if not (rows.is_unique and own.is_unique):
            raise DataError("the series have different rows, and some labels repeat: make them one")
        if (new := rows.get_indexer(own) < 0).any():
            rows = rows.append(own[new])
    if rows.dtype.kind in "iuf":
        rows = rows.sort_values()
    elif (order := time_order(rows)) is not None:
        rows = rows[order]
    places = [rows.get_indexer(_like(rows, one.index)) for one in series]
    for one, own in zip(series, places, strict=True):
        if (back := np.diff(own) <= 0).any():
            raise DataError(
                f"the series have different rows, and their labels do not tell where "
                f"{one.label(int(np.argmax(back)))} of {one.name!r} belongs: label them by date"
            )
    return Timeline(rows, places)


def on_one_timeline(series: Mapping[Hashable, Series]) -> dict[Hashable, Series]:
    """The same series, each with all of the panel's rows."""
    (rows, places), found = timeline_of(list(series.values())), {}
    for (name, one), own in zip(series.items(), places, strict=True):
        present = np.zeros(len(rows), bool)
        present[own] = True
        found[name] = Series(one.name, one.y, rows, present, one.reordered, one.x)
    return found


def between(
    series: Mapping[Hashable, Series], start: int, stop: int
) -> dict[Hashable, Series | DataError]:
    """These rows of series that are `on_one_timeline`, or an error for one that lacks them all."""
    rows = next(iter(series.values())).rows[start:stop]

    def cut(one: Series) -> Series | DataError:
        present = one.observed[start:stop]
        first = int(one.observed[:start].sum())
        own = slice(first, first + int(present.sum()))
        if not present.any():
            return DataError(f"it has no value from {row_label(rows[0])} to {row_label(rows[-1])}")
        x = {name: column[own] for name, column in one.x.items()}
        return Series(one.name, one.y[own], rows, None if present.all() else present, x=x)

    return {name: cut(one) for name, one in series.items()}


def strangers(series: Mapping[Hashable, Series]) -> dict[Hashable, DataError]:
    """The series whose labels are of another kind than most, and so cannot be put beside them."""
    distinct = {id(one.rows): one.rows for one in series.values()}
    of_rows = {key: _kind(rows) for key, rows in distinct.items()}
    kinds = {name: of_rows[id(one.rows)] for name, one in series.items()}
    usual = max(counts := Counter(kinds.values()), key=counts.__getitem__, default="")
    return {
        name: DataError(
            f"its rows are labelled by {kind} ({row_label(series[name].rows[0])}), and the others' "
            f"by {usual}: a pool needs one kind of label"
        )
        for name, kind in kinds.items()
        if kind != usual
    }


def lacks_timeline(series: Sequence[Series]) -> bool:
    """Whether they are plain values of unequal lengths, which may begin together or end so."""
    lengths = {len(one.rows) for one in series}
    return len(lengths) > 1 and all(is_default_index(one.rows) for one in series)


def _kind(rows: pd.Index) -> str:
    rows = plain(rows)
    if isinstance(rows, pd.DatetimeIndex):
        return "dates" if rows.tz is None else "dates with a time zone"
    if isinstance(rows, pd.PeriodIndex):
        return f"periods of {rows.freqstr}"
    if rows.dtype.kind in "iuf":
        return "numbers"
    return "names" if dates_of(rows) is None else f"dates as {type(rows[0]).__name__}"


def _begins(rows: pd.Index, own: pd.Index) -> bool:
    return own is rows or rows[: len(own)].equals(own)


def _like(rows: pd.Index, own: pd.Index) -> pd.Index:
    own = plain(own)
    return own.tz_convert(rows.tz) if getattr(own, "tz", None) else own
