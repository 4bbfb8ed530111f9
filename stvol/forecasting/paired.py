"""Forecasts and outcomes side by side: lining them up, and running a test on each column."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.diagnostics.result import TestResult
from stvol.errors import DataError, StvolError, StvolWarning
from stvol.estimation.series import as_pandas, attempt, one_series


class Verdict(NamedTuple):
    """One test on one series. Without a statistic, `note` gives the reason."""

    statistic: float = np.nan
    pvalue: float = np.nan
    df: int = 0
    note: str = ""


def by_column(inputs: Mapping[str, Any]) -> dict[Hashable, dict[str, Any]] | None:
    """The inputs for each column, where any is a table. One that is not serves every column."""
    inputs = {name: as_pandas(values) for name, values in inputs.items()}
    tables = {
        name: pd.DataFrame(values)
        for name, values in inputs.items()
        if isinstance(values, Mapping) or np.ndim(values) == 2
    }
    if not tables:
        return None
    columns = next(iter(tables.values())).columns
    for name, table in tables.items():
        if not table.columns.is_unique or set(table.columns) != set(columns):
            raise DataError(f"{name} must have the same, distinct columns as the other tables")

    def part(name: str, column: Hashable) -> Any:
        values = tables[name][column]
        return values.to_numpy() if isinstance(inputs[name], np.ndarray) else values

    return {column: inputs | {name: part(name, column) for name in tables} for column in columns}


def lined_up(inputs: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each input, on the rows where all have a value.

    Series meet by label. An array has no labels, so all must then be of one length.
    """
    labelled = {name: v for name, v in inputs.items() if isinstance(v, pd.Series)}
    lengths = {name: len(values) for name, values in inputs.items() if np.ndim(values)}
    if len(labelled) < len(lengths) and len(set(lengths.values())) > 1:
        sizes = " and ".join(f"{name} has {length} rows" for name, length in lengths.items())
        raise DataError(f"{sizes}: make them equal, or give each an index")
    index = next(iter(labelled.values())).index if labelled else None
    columns = {}
    for name, values in inputs.items():
        if name in lengths:
            try:
                series = one_series(values if name in labelled else pd.Series(values, index))
            except DataError as error:
                raise DataError(f"{name}: {error}") from None
            columns[name] = pd.Series(series.y, series.index)
    if not columns:
        raise DataError(f"{' and '.join(inputs)} must be series, not single values")
    try:
        table = pd.concat(columns, axis=1, join="inner")
    except (TypeError, ValueError, pd.errors.InvalidIndexError):
        raise DataError(f"the labels of {' and '.join(columns)} cannot be matched") from None
    if table.empty:
        raise DataError(f"{' and '.join(columns)} have no row in common: check their labels")
    for name in inputs.keys() - lengths.keys():
        table[name] = one_series([inputs[name]]).y[0]
    return table[list(inputs)]


def each_column(function: Callable[[pd.DataFrame], pd.Series], **inputs: Any) -> Any:
    """A figure for each row, as a Series, or as a DataFrame where the inputs are tables."""
    columns = by_column(inputs)
    if columns is None:
        return function(lined_up(inputs))
    return pd.DataFrame({name: function(lined_up(own)) for name, own in columns.items()})


def run_test(name: str, null: str, test: Callable[..., Verdict], **inputs: Any) -> TestResult:
    """`test` of the inputs' arrays. On tables, a column that cannot be tested gets the reason."""

    def run(own: Mapping[str, Any]) -> Verdict:
        return test(*lined_up(own).to_numpy().T)

    columns = by_column(inputs)
    if columns is None:
        return as_result(name, null, run(inputs))
    found = [attempt(run, own) for own in columns.values()]
    return as_result(name, null, found, pd.Index(list(columns)))


def as_result(
    name: str, null: str, found: Verdict | list[Verdict | StvolError], index: Any = None
) -> TestResult:
    if isinstance(found, Verdict):
        if np.isnan(found.pvalue):
            warnings.warn(f"{name}: {found.note}", StvolWarning, stacklevel=4)
        figures = float(found.statistic), float(found.pvalue), int(found.df)
        return TestResult(name, null, *figures, note=found.note)
    rows = [v if isinstance(v, Verdict) else Verdict(note=f"not tested: {v}") for v in found]
    table = pd.DataFrame(rows, index=index)
    return TestResult(
        name, null, table["statistic"], table["pvalue"], table["df"], note=table["note"]
    )
