"""Joining new rows to the series that a fit was made on."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol.errors import DataError
from stvol.estimation.series import (
    Series,
    as_pandas,
    one_series,
    row_label,
    time_order,
    with_columns,
)
from stvol.forecasting.future import targets


def new_series_of(data: Any, names: Sequence[Hashable]) -> dict[Hashable, Any]:
    """The new rows of a panel, by the name of their series."""
    data = as_pandas(data)
    if isinstance(data, pd.Series) and data.name not in names and data.index.isin(names).all():
        # One row of a table, whose name is its date.
        data = data.to_dict() if data.name is None else data.to_frame().T.infer_objects()
    elif isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, np.ndarray):
        if data.ndim not in (1, 2) or data.shape[-1] != len(names):
            raise DataError(f"the new data need {len(names)} columns, not the shape {data.shape}")
        data = dict(zip(names, np.atleast_2d(data).T, strict=True))
    if not isinstance(data, pd.DataFrame | Mapping):
        raise DataError(f"a panel's new data are a table or a mapping, not {type(data).__name__}")
    if unknown := [name for name in data.keys() if name not in set(names)]:  # noqa: SIM118
        raise DataError(
            f"the new data have series that were never fitted ({quoted(unknown[:5])}): "
            "drop them, or fit them with fit_many"
        )
    return {name: data[name] for name in data.keys()}  # noqa: SIM118


def extended(old: Series, data: Any, columns: tuple[str, ...], x: Any) -> Series:
    """`old` followed by those rows of `data` that it does not have."""
    data = as_pandas(np.ravel(data) if isinstance(data, Real) or _is_scalar_array(data) else data)
    if np.ndim(data) and np.asarray(pd.isna(data)).all():
        return old
    new = one_series(data)
    counted = isinstance(new.rows, pd.RangeIndex) and new.rows[0] == 0
    if counted and not _repeats(old, new):
        known, labels = 0, targets(old, len(new.rows))
    elif counted:
        known = _known_rows(old, new, by_position=True)
        labels = targets(old, len(new.rows) - known)
    else:
        known = _known_rows(old, new, by_position=False)
        labels = new.rows[known:]
    present = _present(new)[known:]
    if not present.any():
        return old
    y = new.y[-present.sum() :]
    # Columns without labels have a row for each row of the data given, the known ones too.
    fresh = Series(old.name, y, new.rows, _present(new) & (np.arange(len(new.rows)) >= known))
    if counted and isinstance(getattr(x, "index", None), pd.Index) and labels.isin(x.index).all():
        fresh = Series(old.name, y, labels, present)
    added = with_columns(fresh, columns, x).x
    kept = int(np.flatnonzero(_present(old))[-1]) + 1
    present = np.append(_present(old)[:kept], present)
    return Series(
        old.name,
        np.append(old.y, y),
        old.rows[:kept].append(labels).rename(old.rows.name),
        None if present.all() else present,
        old.reordered,
        {name: np.append(column, added[name]) for name, column in old.x.items()},
    )


def _repeats(old: Series, new: Series) -> bool:
    """Whether rows that are merely counted from zero begin with the old series."""
    shared = min(len(old.y), len(new.y))
    if shared < min(len(old.y), 10):
        return False
    same = _agree(old.y[:shared], new.y[:shared])[old.y[:shared] != 0]
    return bool(same.sum() > len(same) / 2)


def _known_rows(old: Series, new: Series, by_position: bool) -> int:
    """How many first rows of `new` are not after the last of `old`. They must agree with it."""
    rows, index, last = new.rows, old.index, old.index[-1]
    if by_position:
        index = pd.Index(np.flatnonzero(_present(old)))
        last = index[-1]
    if index.inferred_type == "string" and not _are_dates(index):
        known = int(np.max(np.flatnonzero(rows.isin(index)), initial=-1)) + 1
        earlier = np.zeros(known, bool)
    else:
        try:
            known = int(np.max(np.flatnonzero(rows <= last), initial=-1)) + 1
            earlier = np.asarray(rows[:known] < index[0])
        except TypeError:
            raise DataError(
                f"the new rows begin at {rows[0]!r}, which cannot be compared with the fit's last, "
                f"{last!r}: use the same kind of index and time zone, or pass plain values"
            ) from None
    if known and not index.is_unique:
        raise DataError("the fit's rows have repeated labels: pass the new rows as plain values")
    given = np.full(len(rows), np.nan)
    given[_present(new)] = new.y
    held = pd.Series(old.y, index).reindex(rows[:known]).to_numpy() if known else given[:0]
    differs = ~(_agree(held, given[:known]) | np.isnan(given[:known]) | earlier)
    if differs.any():
        at = int(np.argmax(differs))
        raise DataError(
            f"{row_label(rows[at])} is not after the fit's last observation, {old.label(-1)}, and "
            f"its value differs ({given[at]:g}, not {held[at]:g}): pass only later rows, or fit "
            "again on the revised data"
        )
    return known


def _are_dates(index: pd.Index) -> bool:
    """Text that is in the order of its dates also compares as they do."""
    return len(index) > 1 and time_order(index[::-1]) is not None


def _is_scalar_array(data: Any) -> bool:
    return getattr(data, "shape", None) == ()


def _agree(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.isclose(first, second, rtol=1e-6, atol=0.0)


def _present(series: Series) -> np.ndarray:
    return np.ones(len(series.rows), bool) if series.present is None else series.present
