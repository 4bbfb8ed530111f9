"""Arrays, and tables of Polars, Arrow and xarray, as pandas data indexed by their dates."""

import decimal
import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol._message import Advice, Message
from stvol.data.dates.recognise import is_date_column, readings_of
from stvol.data.labels import is_default_index, row_label
from stvol.data.words import names_dates
from stvol.errors import DataError

# Unless its name says so, a column of numbers is taken for dates only if it is among the first two.
_LEADING = 2
# It stands apart, for callers whose argument is no data to fit.
OR_FIT_MANY = Advice(python=", or use fit_many", shell=", or use fit_many")


def as_pandas(data: Any) -> Any:
    """Labelled data as pandas, indexed by their dates. Anything else is unchanged."""
    data = converted(data)
    return indexed_by_dates(data) if isinstance(data, pd.DataFrame) else data


def is_panel(data: Any) -> bool:
    return isinstance(data, Mapping) or np.ndim(as_pandas(data)) == 2


def with_labels(data: Any) -> Any:
    """A column of another library as a Series, if it has labels of its own; else unchanged."""
    column = converted(data)
    return column if isinstance(column, pd.Series) and not is_default_index(column.index) else data


def library_of(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def converted(data: Any) -> Any:
    """A table or a column of Polars, Arrow or xarray as pandas. Anything else is unchanged."""
    if isinstance(data, pa.Table | pa.RecordBatch):
        return data.to_pandas(date_as_object=False)
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return data.to_pandas()
    if library_of(data) == "xarray" and hasattr(data, "coords"):
        return _from_xarray(data)
    if library_of(data) != "polars":
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "columns"):
        return pd.DataFrame({name: data[name].to_numpy() for name in data.columns})
    return pd.Series(data.to_numpy(), name=data.name or None) if hasattr(data, "to_numpy") else data


def indexed_by_dates(
    frame: pd.DataFrame, *, years: bool = False, keep: Collection[str] = ()
) -> pd.DataFrame:
    """The frame with its first column of dates as the index, unless that holds dates already.

    Args:
        years: a column of years counts too. Among regressors it would be a trend.
        keep: columns that hold values, whatever they look like.
    """
    if frame.shape[1] < 2 or frame.empty:
        return frame
    for k, (name, kind) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        possible = kind.kind in "MOU" or k < _LEADING or names_dates(name)
        if possible and str(name) not in keep and is_date_column(frame.iloc[:, k], name, years):
            if readings_of(frame.index):
                return frame
            dated = frame.iloc[:, np.arange(frame.shape[1]) != k]
            return dated.set_axis(pd.Index(frame.iloc[:, k], name=name))
    return frame


def from_sequence(data: Any) -> pd.Series:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    listed = isinstance(data, list | tuple)
    if not (listed or hasattr(data, "__array__")):
        kind = "text; to read a file use read_prices" if isinstance(data, str) else None
        raise DataError(
            f"the data must be a Series, an array or a list, not {kind or type(data).__name__}"
            + ("; for several series use fit_many" if isinstance(data, Mapping) else "")
        )
    values = np.array(data, dtype=object) if listed else np.asarray(data)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        one_row = values.ndim == 2 and len(values) == 1
        fault = f"expected one series, not a table of shape {values.shape}: "
        cure = ["take its one row with [0]"] if one_row else ["pick a column", OR_FIT_MANY]
        raise DataError(Message(fault, *cure))
    return pd.Series(values).infer_objects()


def numbers_of(data: pd.Series) -> np.ndarray:
    """A copy of the values as float64, with NaN for missing ones. Anything else is an error."""
    if data.dtype.kind in "fiu":
        return data.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values = np.full(len(data), np.nan)
    for position, (cell, missing) in enumerate(zip(data, data.isna(), strict=True)):
        if missing:
            continue
        if isinstance(cell, bool) or not isinstance(cell, numbers.Real | decimal.Decimal):
            # A column with one word in it often arrives as text throughout: name that word.
            wordy = pd.to_numeric(data.astype(str), errors="coerce").isna() & data.notna()
            at = int(np.argmax(wordy)) if wordy.any() else position
            kind = "text" if isinstance(data.iloc[at], str) else type(data.iloc[at]).__name__
            raise DataError(
                f"{row_label(data.index[at])} holds {kind} ({data.iloc[at]!r}), not a number"
            )
        values[position] = float(cell)
    return values


def from_matrix(data: Any) -> pd.DataFrame:
    values = data if isinstance(data, np.ndarray) else np.asarray(data)
    if values.ndim not in (1, 2):
        raise DataError(f"expected rows by columns, not an array of shape {values.shape}")
    return pd.DataFrame(values)


def _from_xarray(data: Any) -> Any:
    """An xarray object as pandas, with time down the rows whichever dimension it was."""
    if hasattr(data, "data_vars"):
        variables = {name: one for name, one in data.data_vars.items() if one.ndim}
        if len(variables) == 1 and (only := next(iter(variables.values()))).ndim > 1:
            return _from_xarray(only)
        if len({one.dims for one in variables.values()}) != 1 or any(
            one.ndim > 1 for one in variables.values()
        ):
            raise DataError(
                "the variables of a Dataset must all lie along one dimension, time: select one "
                f"of {', '.join(map(repr, variables)) or 'them'}"
            )
        return pd.DataFrame({name: _from_xarray(one) for name, one in variables.items()})
    if data.ndim > 2:
        raise DataError(
            f"the array has the dimensions {data.dims}: select from it until only time and the "
            "series are left"
        )
    if not data.ndim:
        return data.item()
    for name, coordinate in data.coords.items():
        if coordinate.dtype.kind == "M" and coordinate.ndim == 1 and name not in data.dims:
            along = coordinate.dims[0]
            if data[along].dtype.kind != "M":
                data = data.swap_dims({along: name})
    time = max(data.dims, key=lambda dim: _time_rank(data, dim))
    return data.transpose(time, ...).to_pandas()


def _time_rank(data: Any, dimension: Hashable) -> tuple[bool, bool]:
    dated = dimension in data.indexes and bool(readings_of(data.indexes[dimension]))
    return dated, names_dates(dimension)
