"""Matching the user's regressors, `x`, with the rows of a series."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from stvol._checks import quoted
from stvol.data.dates.recognise import dates_of, plain, readings_of
from stvol.data.frames import converted, from_matrix, from_sequence, indexed_by_dates, is_panel
from stvol.data.labels import is_default_index, row_label, time_order
from stvol.data.periods import given_names
from stvol.errors import DataError


class RowLabels(NamedTuple):
    """The rows of a series, in order of time.

    Attributes:
        reordered: they came in another order, so a position no longer says which is meant.
        in_table: if the dates came from a column, the table's own label for each row.
    """

    labels: pd.Index
    reordered: bool
    in_table: pd.Index | None


def matched_columns(rows: RowLabels, names: Sequence[str], x: Any) -> dict[str, pd.Series]:
    """The named columns of `x` on these rows, with NaN where it has no such row."""
    table = converted(x)
    if isinstance(table, pd.Series):
        x = {names[0] if table.name is None else table.name: x}
    elif not isinstance(table, pd.DataFrame | Mapping):
        matrix = from_matrix(table)
        if matrix.shape[1] != len(names):
            raise DataError(f"x has {matrix.shape[1]} column(s); the model reads {quoted(names)}")
        x = {name: matrix[k].to_numpy() for k, name in enumerate(names)}
    non_pandas = isinstance(table, pd.DataFrame) and table is not x
    table = table if non_pandas else x
    keys = column_keys(table, names)
    if absent := [name for name in names if name not in keys]:
        raise DataError(f"x has no column {quoted(absent)}: it has {quoted(table.keys())}")
    if isinstance(table, pd.DataFrame):
        table = _labelled_like(rows, table, names)
    return {name: _aligned(rows, name, table[keys[name]], non_pandas) for name in names}


def column_keys(table: Any, names: Sequence[str]) -> dict[str, Hashable]:
    """The table's label for each name that it has. The name "0" also finds a column numbered 0."""
    if all(name in table for name in names):
        return {name: name for name in names}
    labels = {str(label): label for label in table}
    return {name: name if name in table else labels[name] for name in names if name in labels}


def is_by_series(x: Any, names: Sequence[str]) -> bool:
    """Whether a panel's `x` maps each series to its own table, and not each name to a column."""
    if not isinstance(x, Mapping) or all(name in x for name in names):
        return False
    keys = column_keys(x, names := given_names(names))
    return len(keys) < len(names) or any(is_panel(x[key]) for key in keys.values())


def plain_columns(x: Any) -> Any:
    """The user's columns with `plain` labels, where they have any."""
    if isinstance(x, Mapping):
        return {name: plain_columns(column) for name, column in x.items()}
    return x.set_axis(plain(x.index)) if isinstance(x, pd.Series | pd.DataFrame) else x


def _labelled_like(rows: RowLabels, table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A column of dates in `x` labels its rows, if the data have dates to match them with."""
    dated = indexed_by_dates(table, keep=names)
    if dated is table or table.index.equals(rows.in_table) or readings_of(rows.labels):
        return dated
    if table.index.equals(rows.labels) and time_order(dated.index) is not None:
        raise DataError(
            "the dates in x do not ascend, and the data have none: give the data their dates too, "
            "or sort both"
        )
    return table


def _aligned(rows: RowLabels, name: str, given: Any, non_pandas: bool) -> pd.Series:
    """One column on these rows. A `non_pandas` table may have no row labels of its own."""
    column = converted(given)
    if isinstance(column, pd.DataFrame):
        raise DataError(f"x has {column.shape[1]} columns under {name!r}: keep one")
    if (non_pandas or column is not given) and _matches_by_position(rows, column.index):
        column = column.to_numpy()
    if not isinstance(column, pd.Series):
        column = _by_position(rows, name, from_sequence(column))
    elif not column.index.equals(rows.labels):
        column = _by_label(rows, name, column)
    return column


def _matches_by_position(rows: RowLabels, labels: pd.Index) -> bool:
    """Whether one side has no labels of its own, and the numbers of its rows are of no help."""
    equal = len(labels) == len(rows.labels)
    if not is_default_index(labels):
        return equal and is_default_index(rows.labels) and time_order(labels) is None
    if rows.in_table is not None and rows.reordered:
        return False
    # Returns made from unlabelled prices are numbered from 1, and match the regressors by number.
    return equal or rows.labels.dtype.kind not in "iu"


def _by_position(rows: RowLabels, name: str, column: pd.Series) -> pd.Series:
    if len(column) != len(rows.labels):
        raise DataError(
            f"column {name!r} of x has {len(column)} rows and the data {len(rows.labels)}: "
            "make them equal, or give both an index"
        )
    if rows.reordered:
        raise DataError(
            f"the dates are not ascending, so column {name!r} of x needs an index, or dates of "
            "its own"
        )
    return column.set_axis(rows.labels)


def _by_label(rows: RowLabels, name: str, column: pd.Series) -> pd.Series:
    """The column matched by label, or by date if the two sides write their dates differently."""
    labels = column.index
    if not labels.is_unique:
        repeated = row_label(labels[labels.duplicated()][0])
        raise DataError(f"column {name!r} of x has {repeated} more than once")
    matched = column.reindex(rows.labels)
    if matched.isna().any():
        ours, theirs = dates_of(rows.labels), dates_of(labels)
        if ours is not None and theirs is not None and theirs.is_unique:
            return column.set_axis(theirs).reindex(ours).set_axis(rows.labels)
        if rows.in_table is not None and not readings_of(labels):
            return column.reindex(rows.in_table).set_axis(rows.labels)
    return matched
