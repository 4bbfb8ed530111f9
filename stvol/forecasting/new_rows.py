"""Joining new rows to the series that a fit was made on."""

import contextlib
import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol._message import Advice, Message
from stvol.data.calendars.labels import alike, comparable, targets, tell_time
from stvol.data.columns import plain_columns
from stvol.data.dates.recognise import dates_of, plain
from stvol.data.frames import as_pandas
from stvol.data.labels import row_label, wrapped
from stvol.data.periods import daily_names
from stvol.data.series import Series, one_series, with_columns
from stvol.data.slow_ahead import lags_on_new_rows
from stvol.errors import DataError
from stvol.estimation.measures import doubt_about_new_measures
from stvol.estimation.preparation import suspicion
from stvol.models.model import Model

# Rows without labels are recognised by their values, even if those were rounded since.
_FEWEST_RECOGNISED, _ROUNDED = 3, 1e-3
# With fewer shared rows than this, "most of them differ" would say nothing.
_FEWEST_TO_JUDGE = 5
# New values this many times larger or smaller than the old are probably in other units.
_OTHER_UNITS = 25
# A wait for the new data of this many times the longest so far is no holiday.
_LONG_GAP = 3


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
    columns, fitted = {name: data[name] for name in data}, set(names)
    if unknown := [name for name in columns if name not in fitted]:
        fault = f"the new data have series that were never fitted ({quoted(unknown[:5])}): "
        advice = Advice("or fit them with fit_many", "or fit them with stvol fit")
        raise DataError(Message(fault, "drop them, ", advice))
    return columns


def extended(old: Series, data: Any, columns: tuple[str, ...], x: Any) -> Series:
    """`old` followed by those rows of `data` that it does not have."""
    scalar = isinstance(data, Real) or getattr(data, "shape", None) == ()
    data = as_pandas(np.ravel(data) if scalar else data)
    if pd.api.types.is_list_like(data) and np.asarray(pd.isna(data)).all():
        return old
    first, second = (dataclasses.replace(s, rows=plain(s.rows)) for s in (old, one_series(data)))
    joined = _joined(first, second, columns, plain_columns(x))
    if joined is first:
        return old
    return dataclasses.replace(joined, rows=wrapped(joined.rows, old.rows))


def doubt_about(model: Model, before: Series, series: Series) -> str:
    """Why the rows that `series` adds to `before` may not belong to it, or "" if they seem to."""
    old = before.y
    new = series.y[len(old) :]
    if not len(new):
        return ""
    ratio = np.abs(new).mean() / (np.abs(old).mean() or np.nan)
    if ratio > _OTHER_UNITS or (len(new) >= 10 and 0 < ratio < 1 / _OTHER_UNITS):
        return f"the new values are {ratio:.3g} times the size of the old: are the units the same?"
    if doubt := doubt_about_new_measures(model, before, series):
        return doubt
    times = dates_of(series.index[: len(old) + 1])
    if isinstance(times, pd.DatetimeIndex) and len(old) > 1:
        gaps, days = np.diff(times.asi8), times.tz_localize(None).normalize()
        ends = f"the fit ends on {row_label(times[-2])} and the new data begin on "
        if gaps[-1] > _LONG_GAP * gaps[:-1].max():
            return f"{ends}{row_label(times[-1])}: the filter has not seen the days between"
        if days[-1] == days[-2] and days[:-1].is_unique:
            return f"{ends}{row_label(times[-1])}: that day now counts twice"
    return suspicion(Series(None, new, series.index[len(old) :]), model) if len(new) >= 30 else ""


def _joined(old: Series, new: Series, columns: tuple[str, ...], x: Any) -> Series:
    unlabelled = isinstance(new.rows, pd.RangeIndex) and new.rows[0] == 0
    if unlabelled:
        known = _known_by_value(old, new)
        labels = targets(old, len(new.rows) - known)
    else:
        known = _known_by_label(old, new)
        labels = new.rows[known:]
        if getattr(labels, "tz", None) and getattr(old.rows, "tz", None):
            labels = labels.tz_convert(old.rows.tz)
    present = new.observed[known:]
    if not present.any():
        return old
    y = new.y[-present.sum() :]
    # Columns without labels have a row for each row of the data given, the known ones too.
    fresh = Series(old.name, y, new.rows, new.observed & (np.arange(len(new.rows)) >= known))
    x_labels = getattr(x, "index", None)
    if unlabelled and isinstance(x_labels, pd.Index) and labels.isin(x_labels).all():
        fresh = Series(old.name, y, labels, present)
    daily = daily_names(columns)
    added = with_columns(fresh, daily, x if daily or not columns else None).x
    added = {**added, **lags_on_new_rows(old, columns, x, labels, fresh)}
    kept = int(np.flatnonzero(old.observed)[-1]) + 1
    present = np.append(old.observed[:kept], present)
    rows = old.rows[:kept].append(labels)
    return Series(
        old.name,
        np.append(old.y, y),
        rows.set_names(old.rows.names) if rows.nlevels == old.rows.nlevels else rows,
        None if present.all() else present,
        old.reordered,
        {name: np.append(column, added[name]) for name, column in old.x.items()},
    )


def _known_by_value(old: Series, new: Series) -> int:
    """How many first rows of `new`, which has no labels, are not after the last of `old`.

    The two may begin together, or `new` may hold the last values of `old` anywhere.
    """
    for end in (len(old.y), _likeliest_end(old.y, new.y)):
        shared = slice(max(end - len(old.y), 0), min(end, len(new.y)))
        given = new.y[shared]
        held = old.y[max(len(old.y) - end, 0) :][: len(given)]
        close = held[_agree(held, given, _ROUNDED) & (held != 0)]
        enough = len(np.unique(close)) >= min(_FEWEST_RECOGNISED, len(old.y))
        if enough and len(close) > np.count_nonzero(held) / 2:
            rows = new.index[shared]
            _require_same(old, rows, given, held)
            return int(new.rows.get_loc(rows[-1])) + 1
    return 0


def _likeliest_end(old: np.ndarray, new: np.ndarray) -> int:
    """The position in `new` just after the stretch that best matches the end of `old`."""
    votes = np.zeros(len(new) + 1, int)
    for back in np.flatnonzero(old[::-1][: len(new)])[:10]:
        votes[back + 1 :] += _agree(old[-1 - back], new[: len(new) - back], _ROUNDED)
    return int(np.argmax(votes))


def _known_by_label(old: Series, new: Series) -> int:
    """How many first rows of `new` are not after the last of `old`."""
    first, known = _shared_span(old.index, new.rows)
    if first == len(new.rows):
        raise DataError(
            f"the new data end on {new.label(-1)}, before the fit begins on {old.label(0)}: pass "
            f"the rows after {old.label(-1)}"
        )
    if first >= known:
        return known
    if not old.index.is_unique:
        raise DataError("the fit's rows have repeated labels: pass the new rows as plain values")
    rows = new.rows[first:known]
    held = pd.Series(old.y, old.index).reindex(rows).to_numpy()
    _require_same(old, rows, new.with_gaps()[first:known], held)
    return known


def _shared_span(old: pd.Index, new: pd.Index) -> tuple[int, int]:
    """The positions in `new` at which the period of `old` begins, and after which it ends."""
    if alike(old, new):
        old, new = comparable(old, new) or (old, new)
        if not tell_time(old):
            seen = np.flatnonzero(new.isin(old))
            return (int(seen[0]), int(seen[-1]) + 1) if len(seen) else (0, 0)
        with contextlib.suppress(TypeError):
            span = int(np.count_nonzero(new < old[0])), int(np.count_nonzero(new <= old[-1]))
            if len(late := np.flatnonzero(new[1:] <= new[:-1])):
                raise DataError(
                    f"{row_label(new[late[0] + 1])} comes after {row_label(new[late[0]])} in the "
                    "new data: sort them, and keep one row for each label"
                )
            return span
    raise DataError(
        f"the new rows begin at {new[0]!r}, which cannot be compared with the fit's last, "
        f"{old[-1]!r}: use the same kind of index and time zone, or pass plain values"
    )


def _require_same(old: Series, rows: pd.Index, given: np.ndarray, held: np.ndarray) -> None:
    differs = ~(_agree(held, given) | np.isnan(given))
    if not differs.any():
        return
    at = int(np.argmax(differs))
    advice = "pass only later rows, or fit again on the revised data"
    if np.isnan(held[at]):
        advice = f"it was missing then, or the screen set it aside; {advice}"
    elif len(differs) >= _FEWEST_TO_JUDGE and differs.sum() > np.count_nonzero(held) / 2:
        # Later rows alone would be taken without complaint, and be as wrong.
        advice = (
            "most of them do, so give the series as the fit had it: in the same units, and as "
            "differences if it was a level"
        )
    raise DataError(
        f"{row_label(rows[at])} is not after the fit's last observation, {old.label(-1)}, and "
        f"its value differs ({given[at]:.7g}, not {held[at]:.7g}): {advice}"
    )


def _agree(first: np.ndarray, second: np.ndarray, within: float = 1e-6) -> np.ndarray:
    return np.isclose(first, second, rtol=within, atol=0.0)
