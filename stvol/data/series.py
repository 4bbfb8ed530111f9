"""From whatever the user passes to clean series of float64."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol._message import Advice, Message
from stvol._warning import warn_caller
from stvol.data.columns import RowLabels, matched_columns
from stvol.data.dates.recognise import readings_of
from stvol.data.frames import (
    as_pandas,
    converted,
    from_matrix,
    from_sequence,
    indexed_by_dates,
    numbers_of,
)
from stvol.data.kinds import runs_along_rows
from stvol.data.labels import is_default_index, row_label, time_order
from stvol.data.measures import MeasureName, measure_among, with_measure_named
from stvol.data.periods import daily_names, given_names
from stvol.data.slow import days_without_history, lagged_columns
from stvol.errors import DataError, DataWarning, StvolError

MAX_OBSERVATIONS = 10_000_000
MAX_SERIES = 10_000

PASS_COLUMNS = Advice("pass them as x=", "give them in a file, with --x")
_NEEDLESS_X = Advice(
    "x was given, but the model reads no column: name them in the model, as in "
    "Model(GARCH(), variance_regressors=['vix'])",
    "--x was given, but the model reads no column: name one with --mean-regressor or "
    "--variance-regressor",
)
_TRANSPOSE = "a simulation has a row for each path, so pass its .data.T"


@dataclasses.dataclass(frozen=True)
class Series:
    """One series in time order, without its missing days.

    Attributes:
        name: the user's name for it, or None.
        y: the observations.
        rows: the labels of all rows, the missing ones too.
        present: which rows were observed; None if all were.
        reordered: the rows were not in ascending order of date when they came.
        x: the columns that the model reads, for the observed rows. The lags of a slow column are
            NaN before it begins.
        table_rows: if the dates came from a column, the table's own label for each of `rows`.
    """

    name: Hashable
    y: np.ndarray
    rows: pd.Index
    present: np.ndarray | None = None
    reordered: bool = False
    x: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    table_rows: pd.Index | None = None

    @functools.cached_property
    def index(self) -> pd.Index:
        return self.rows if self.present is None else self.rows[self.present]

    @property
    def observed(self) -> np.ndarray:
        """`present` as an array, even if all rows were observed."""
        return np.ones(len(self.rows), bool) if self.present is None else self.present

    def with_gaps(self) -> np.ndarray:
        """A value for each of `rows`, with NaN for the missing ones."""
        values = np.full(len(self.rows), np.nan)
        values[self.observed] = self.y
        return values

    def label(self, position: int) -> str:
        return row_label(self.index[position])


def one_series(data: Any, name: Hashable = None) -> Series:
    """From a Series, an array, a list or a table of one column.

    An error, which the reader of files gives in place of a faulty series, is raised.
    """
    if isinstance(data, StvolError):
        raise data
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype.kind == "f":
        rows = pd.RangeIndex.from_range(range(len(data)))
        return _without_missing(Series(name, data.astype(float), rows))
    data, table_rows, reordered = _in_time_order(converted(data))
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series):
        data = from_sequence(data)
    name, values = data.name if name is None else name, numbers_of(data)
    series = Series(name, values, data.index, reordered=reordered, table_rows=table_rows)
    return _without_missing(series)


def panel(data: Any) -> dict[Hashable, Series | StvolError]:
    """Each series of a table or a mapping, or the error that says why it cannot be used."""
    data = converted(data)
    if isinstance(data, pd.Series | np.ndarray) or hasattr(data, "__dlpack__"):
        data = data.to_frame() if isinstance(data, pd.Series) else from_matrix(data)
    if not isinstance(data, pd.DataFrame | Mapping):
        raise DataError(
            "a panel is a DataFrame, a 2-D array or a mapping of name to series, "
            f"not {type(data).__name__}" + (f": {_TRANSPOSE}" if hasattr(data, "valid") else "")
        )
    data, table_rows, reordered = _in_time_order(data)
    names = list(data.keys())
    if not 0 < len(names) <= MAX_SERIES:
        raise DataError(
            f"a panel holds from 1 to {MAX_SERIES:,} series, not {len(names):,}"
            + (f": {_TRANSPOSE}" if _is_transposed(data) else "")
        )
    if isinstance(data, Mapping):
        return {name: attempt(one_series, values, name) for name, values in data.items()}
    if not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise DataError(f"more than one column is called {quoted(repeated)}: rename them")
    if _is_transposed(data):
        warn_caller(
            f"the table is taken as {len(names):,} series of {len(data):,} observations, but "
            f"time seems to run along its rows: if so, transpose it ({_TRANSPOSE})",
            DataWarning,
        )
    columns = np.array(data.to_numpy().T, dtype=float, order="C") if _is_numeric(data) else None

    def column(k: int) -> Series:
        values = numbers_of(data.iloc[:, k]) if columns is None else columns[k]
        series = Series(names[k], values, data.index, reordered=reordered, table_rows=table_rows)
        return _without_missing(series)

    return {name: attempt(column, k) for k, name in enumerate(names)}


def _in_time_order(data: Any) -> tuple[Any, pd.Index | None, bool]:
    """Pandas data by ascending date, with `Series.table_rows` and `Series.reordered`."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data, None, False
    dated = indexed_by_dates(data, years=True) if isinstance(data, pd.DataFrame) else data
    table_rows = None if dated is data else data.index
    order = time_order(dated.index)
    if order is None:
        return dated, table_rows, False
    return dated.iloc[order], None if table_rows is None else table_rows[order], True


def _is_numeric(frame: pd.DataFrame) -> bool:
    return all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in frame.dtypes)


def _is_transposed(data: Any) -> bool:
    """Whether time seems to run along the rows of an unlabelled table, or dates label columns."""
    if not isinstance(data, pd.DataFrame) or data.empty or not _is_numeric(data):
        return False
    if is_default_index(data.columns):
        return is_default_index(data.index) and runs_along_rows(data.to_numpy())
    return data.shape[1] > 30 and bool(readings_of(data.columns)) and not readings_of(data.index)


def attempt(function: Any, *args: Any) -> Any:
    """The function's result, or the error of ours that it raised."""
    try:
        return function(*args)
    except StvolError as error:
        return error


def with_columns(series: Series, names: Sequence[str], x: Any, *, future: bool = False) -> Series:
    """The series with the columns that a model reads, aligned by label where there are labels.

    With `future` the rows are the steps of a forecast, so an error does not suggest dropping them.
    """
    if not names:
        if x is not None:
            raise DataError(Message(_NEEDLESS_X))
        return series
    if x is None and len(names) == 1 and measure_among(names):
        raise DataError(Message("the model needs each day's realised measure: ", PASS_COLUMNS))
    if x is None:
        fault = f"the model reads the column(s) {quoted(given_names(names))}: "
        raise DataError(Message(fault, PASS_COLUMNS))
    x = with_measure_named(x, names, series.name)
    rows, daily = RowLabels(series.rows, series.reordered, series.table_rows), daily_names(names)
    columns = lagged_columns(rows, series.observed, names, x)
    matched = matched_columns(rows, daily, x) if daily else {}
    columns |= {name: _usable(series, name, column, future) for name, column in matched.items()}
    return dataclasses.replace(series, x=columns)


def with_full_history(series: Series, names: Sequence[str]) -> Series:
    """The series without the first days, on which a slow column lacks some of its lags."""
    if not (count := days_without_history(names, series.x)):
        return series
    present = series.observed & (series.observed.cumsum() > count)
    x = {name: column[count:] for name, column in series.x.items()}
    return dataclasses.replace(series, y=series.y[count:], present=present, x=x)


def rows_of(x: Any, count: int) -> pd.Index:
    """The labels of `x` in order of time, where there are no data to match it with."""
    table = as_pandas(x)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return pd.RangeIndex(count)
    order = time_order(table.index)
    if order is not None:
        return table.index[order]
    return x.index if isinstance(x, pd.Series | pd.DataFrame) else table.index


def _usable(series: Series, name: str, column: pd.Series, future: bool) -> np.ndarray:
    try:
        values = numbers_of(column.astype(float) if column.dtype.kind == "b" else column)
    except DataError as error:
        raise DataError(f"column {name!r} of x: {error}") from None
    values = values if series.present is None else values[series.present]
    if isinstance(name, MeasureName):
        return _usable_measure(series, values)
    unusable = ~np.isfinite(values)
    if unusable.any():
        raise DataError(
            f"column {name!r} of x has no finite value for {series.label(int(np.argmax(unusable)))}"
            f" ({unusable.sum()} such rows): fill them"
            + ("" if future else ", or drop those rows from the data")
        )
    return values


def _usable_measure(series: Series, values: np.ndarray) -> np.ndarray:
    """Zero stands for a day without a measure."""
    if (bad := (values < 0) | np.isinf(values)).any():
        at, looks = int(np.argmax(bad)), "correct it, or make it empty"
        if bad.mean() > 0.2:
            looks = "these look like returns or logarithms, and must be variances"
        raise DataError(
            f"the realised measure of {series.label(at)} is {values[at]:g} ({bad.sum()} such rows "
            f"are negative or infinite): {looks}"
        )
    return np.nan_to_num(values)


def _without_missing(series: Series) -> Series:
    """From a series that has a value for every row, to one that has only the observed values."""
    values, rows = series.y, series.rows
    if len(values) > MAX_OBSERVATIONS:
        raise DataError(f"the series has {len(values):,} rows; the limit is {MAX_OBSERVATIONS:,}")
    present = np.isfinite(values)
    if len(values) and present.all():
        return series
    if np.isinf(values).any():
        where = row_label(rows[int(np.argmax(np.isinf(values)))])
        raise DataError(f"{where} holds an infinite value; a price of zero gives such a return")
    if not present.any():
        raise DataError("the series is empty" + (": every value is missing" if len(rows) else ""))
    return dataclasses.replace(series, y=values[present], present=present)
