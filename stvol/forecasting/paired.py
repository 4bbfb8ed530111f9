"""Series side by side: lining them up, and working out a figure or a test for each column."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message, message_of
from stvol.data.calendars.labels import interleaved, tell_time
from stvol.data.frames import OR_FIT_MANY, as_pandas, with_labels
from stvol.data.series import Series, attempt, one_series
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects
from stvol.errors import DataError, StvolError
from stvol.estimation.panel import without_refusals


def table_columns(name: str, table: Any) -> dict[Hashable, Any] | None:
    """The columns of a DataFrame, a mapping or a matrix. None for anything else."""
    table = as_pandas(table)
    if isinstance(table, pd.DataFrame) and not table.columns.is_unique:
        raise DataError(f"the columns of {name} must have distinct names")
    if isinstance(table, pd.DataFrame | Mapping):
        return dict(table.items())
    # A list of series is no table: it would be read with a column for each day.
    return dict(enumerate(np.asanyarray(table).T)) if getattr(table, "ndim", 0) == 2 else None


def _by_column(inputs: Mapping[str, Any]) -> dict[Hashable, dict[str, Any]] | None:
    """The inputs for each column, where any is a table. One that is not serves every column."""
    found = {name: table_columns(name, values) for name, values in inputs.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        return None
    columns = next(iter(tables.values())).keys()
    for name, table in tables.items():
        if not table:
            raise DataError(f"{name} has no columns")
        if table.keys() != columns:
            raise DataError(f"{name} must have the same columns as the other tables")
    return {c: {**inputs, **{name: table[c] for name, table in tables.items()}} for c in columns}


def lined_up(inputs: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each input, on the rows where all have a value.

    Series meet by label. An array has no labels, so all must then be of one length.
    """
    inputs = {name: with_labels(values) for name, values in inputs.items()}
    labelled = {name: v for name, v in inputs.items() if isinstance(v, pd.Series)}
    plain = {
        name: _named(name, values)
        for name, values in inputs.items()
        if name not in labelled and pd.api.types.is_list_like(values)
    }
    lengths = {name: len(v) for name, v in inputs.items() if name in labelled or name in plain}
    if plain and len(set(lengths.values())) > 1:
        sizes = " and ".join(f"{name} has {length} rows" for name, length in lengths.items())
        raise DataError(f"{sizes}: make them equal, or give each an index")
    index = next(iter(labelled.values())).index if labelled else None
    columns = {}
    for name in lengths:
        values = inputs[name]
        if name in plain:
            own = plain[name]
            values = pd.Series(own.y, own.index if index is None else index[own.index])
        series = _named(name, values)
        columns[name] = pd.Series(series.y, series.index)
    if not columns:
        raise DataError(f"{' and '.join(inputs)} must be series, not single values")
    try:
        table = pd.concat(columns, axis=1, join="inner", sort=False)
    except (TypeError, ValueError, pd.errors.InvalidIndexError):
        raise DataError(f"the labels of {' and '.join(columns)} cannot be matched") from None
    if table.empty:
        raise DataError(f"{' and '.join(columns)} have no row in common: check their labels")
    for name in inputs.keys() - lengths.keys():
        table[name] = _named(name, [inputs[name]]).y[0]
    return table[list(inputs)]


def _named(name: str, values: Any) -> Series:
    try:
        return one_series(values)
    except DataError as error:
        raise DataError(Message(f"{name}: ", message_of(error).without(OR_FIT_MANY))) from None


def side_by_side(parts: Sequence[Any]) -> pd.DataFrame:
    """Series or tables on all their rows, in order of time, under the keys 0, 1, 2 and so on."""
    longest = max((part.index for part in parts), key=len)
    timed = tell_time(longest)
    try:
        table = pd.concat(parts, axis=1, keys=range(len(parts)), sort=timed)
    except (TypeError, ValueError, pd.errors.InvalidIndexError) as error:
        raise DataError(f"the series' labels do not go in one table: {error}") from None
    if timed or table.index.equals(longest):
        return table
    return table.reindex(functools.reduce(interleaved, (part.index for part in parts), longest))


def each_column(function: Callable[[pd.DataFrame], pd.Series], **inputs: Any) -> Any:
    """A figure for each row, as a Series, or as a DataFrame where the inputs are tables."""
    columns = _by_column(inputs)
    if columns is None:
        return function(lined_up(inputs))
    found = [attempt(lambda own: function(lined_up(own)), own) for own in columns.values()]
    kept = without_refusals(dict(zip(columns, found, strict=True)))
    blank = next(iter(kept.values())) * np.nan
    table = side_by_side([kept.get(name, blank) for name in columns])
    return table.set_axis(pd.Index(list(columns)), axis=1)


def run_test(name: str, null: str, test: Callable[..., Finding], **inputs: Any) -> TestResult:
    """`test` of the inputs' arrays. On tables, a column that cannot be tested gets the reason."""

    def run(own: Mapping[str, Any]) -> Finding:
        return test(*lined_up(own).to_numpy().T)

    columns = _by_column(inputs)
    if columns is None:
        return as_result(name, null, run(inputs))
    found = [attempt(run, own) for own in columns.values()]
    return as_result(name, null, found, pd.Index(list(columns)))


def as_result(
    name: str, null: str, found: Finding | list[Finding | StvolError], index: Any = None
) -> TestResult:
    """The result of one finding, or of a finding or an error for each label of `index`."""
    if isinstance(found, Finding):
        return Subjects({None: found}, single=True).collect(name, null)
    return Subjects(dict(enumerate(found)), single=False, index=index).collect(name, null)
