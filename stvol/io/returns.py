"""From prices to what the models read: log returns and log ranges, in percent."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol._message import Advice, Message, message_of
from stvol._warning import warn_caller
from stvol.data.calendars.labels import interleaved
from stvol.data.dates.recognise import dates_of
from stvol.data.frames import as_pandas, converted, indexed_by_dates, numbers_of
from stvol.data.kinds import crosses_zero
from stvol.data.labels import row_label, time_order
from stvol.errors import DataError, DataWarning

Problems = dict[Hashable, str]
TAKE_DIFFERENCES = Advice("with .diff() (--holds levels)", "with --holds levels")


def log_returns(prices: Any) -> Any:
    r"""Turn prices into log returns in percent.

    Each series spans its own gaps: a missing day stays NaN, and the next return is measured from
    the last price there was. Dates, in the index or in a column, are put in ascending order first,
    be they timestamps, text such as 01/31/2024 or numbers such as 20240131. With $P_t$ the
    `prices`, the return is

    $$
    r_t = 100 (\ln P_t - \ln P_{t-1})
    $$

    Yields and spreads that reach zero have no logarithm. Model their differences instead.

    Args:
        prices: a Series, a DataFrame with a column for each asset, a mapping of name to series,
            an array or a list, or the like of Polars, Arrow or xarray.

    Returns:
        The returns, with one row fewer than the prices: a Series for a Series, a DataFrame for a
        table or a mapping, and an array for an array or a list.

    Raises:
        DataError: a date is repeated or missing, or no series is usable. A series is unusable if
            a price is not positive, not finite or not a number. The message names the row.

    Warns:
        DataWarning: one series of a panel is unusable. It is left empty, and the others go on.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))
        >>> returns[["garch", "gjr"]].head(2).round(2)
                    garch   gjr
        date
        2018-01-02   1.06 -2.16
        2018-01-03  -0.97 -3.15
        >>> sv.log_returns([100, 110, None, 99]).round(2)
        array([  9.53,    nan, -10.54])
    """
    table = table_of(prices, "prices")
    return _shaped_like(prices, *returns_of(table))


def log_range(high: Any, low: Any) -> Any:
    r"""Turn highs and lows into log ranges in percent, the data of range models such as `CARR`.

    A day on which either price is missing is NaN. Dates are put in ascending order first. With
    $H_t$ the `high` and $L_t$ the `low`, the range is

    $$
    R_t = 100 (\ln H_t - \ln L_t)
    $$

    Args:
        high: the highest prices of one asset or of a panel, in any form that `log_returns` takes.
        low: the lowest prices. If both have labels, rows and columns are matched by label.
            Otherwise they are matched by position, and the shapes must be equal.

    Returns:
        The ranges, with a row for each day, in the form of `high`: a Series for a Series, a
        DataFrame for a table or a mapping, and an array for an array or a list.

    Raises:
        DataError: `high` and `low` do not match, or no series is usable. A series is unusable if a
            high is below its low, or a price is not positive. The message names the row.

    Warns:
        DataWarning: one series of a panel is unusable. It is left empty, and the others go on.

    References:
        Parkinson, M. (1980). The extreme value method for estimating the variance of the rate of
        return. Journal of Business.

    Examples:
        >>> import stvol as sv
        >>> weeks = sv.example("simulated")["garch"].resample("W")
        >>> sv.log_range(weeks.max(), weeks.min()).head(3).round(2)
        date
        2018-01-07    1.34
        2018-01-14    2.61
        2018-01-21    4.25
        Freq: W-SUN, Name: garch, dtype: float64
    """
    highs, lows = table_of(high, "high"), table_of(low, "low")
    if not (_labelled(high) and _labelled(low)) and highs.shape != lows.shape:
        raise DataError(f"high has shape {highs.shape} and low {lows.shape}: they must be equal")
    if not _labelled(low) or not _labelled(high):
        lows = lows.set_axis(highs.index).set_axis(highs.columns, axis=1)
    elif highs.shape[1] == lows.shape[1] == 1:
        same = highs.columns.equals(lows.columns)
        name = highs.columns if same else pd.Index(["range"])
        highs, lows = highs.set_axis(name, axis=1), lows.set_axis(name, axis=1)
    return _shaped_like(high, *ranges_of(highs, lows))


def returns_of(prices: pd.DataFrame) -> tuple[pd.DataFrame, Problems]:
    """The returns of each column, and why some columns have none."""
    logs, problems = logs_of(prices)
    return 100 * differences(logs), problems


def differences(levels: pd.DataFrame) -> pd.DataFrame:
    """Each value less the last that its column had, without the first row."""
    return (levels - levels.ffill().shift()).iloc[1:]


def ranges_of(high: pd.DataFrame, low: pd.DataFrame) -> tuple[pd.DataFrame, Problems]:
    """The ranges of each column, and why some columns have none."""
    if repeated := [name for t in (high, low) for name in t.columns[t.columns.duplicated()]]:
        raise DataError(f"more than one column is called {repeated[0]!r}: rename them")
    unmatched = high.columns.symmetric_difference(low.columns, sort=False)
    if len(unmatched):
        raise DataError(
            f"high and low must have the same columns; only one has {quoted(unmatched)}"
        )
    (top, problems), (bottom, more) = logs_of(high), logs_of(low.reindex(columns=high.columns))
    problems |= more
    if not top.index.equals(bottom.index):
        unique = top.index.is_unique and bottom.index.is_unique
        if not (unique and top.index.isin(bottom.index).any()):
            raise DataError("the rows of high and low do not match: give both the same dates")
        rows = _all_rows(top.align(bottom, axis=0)[0].index, [top.index, bottom.index])
        top, bottom = top.reindex(rows), bottom.reindex(rows)
    ranges = 100 * (top - bottom)
    for position in np.flatnonzero((ranges < 0).any()):
        below = ranges.index[ranges.iloc[:, position] < 0]
        swapped = not (ranges.iloc[:, position] > 0).any()
        problems[ranges.columns[position]] = (
            f"the high is below the low on {row_label(below[0])} ({len(below)} such rows): "
            + ("high and low look swapped" if swapped else "correct those rows, or make them empty")
        )
        ranges.iloc[:, position] = np.nan
    return ranges, problems


def _all_rows(union: pd.Index, parts: list[pd.Index]) -> pd.Index:
    """The union of the parts' labels, in an order that keeps each part's own, or that of dates."""

    def keeps_order(rows: pd.Index) -> bool:
        return all(p.equals(rows) or (np.diff(rows.get_indexer(p)) > 0).all() for p in parts)

    if dates_of(union) is not None or keeps_order(union):
        return union
    rows = functools.reduce(interleaved, parts, max(parts, key=len))
    if not keeps_order(rows):
        raise DataError(
            "the series' labels are not dates, and their order differs from one series to another: "
            "index the series by dates"
        )
    return rows


def logs_of(prices: pd.DataFrame) -> tuple[pd.DataFrame, Problems]:
    """The logarithms of each column in order of time, and why some columns have none."""
    order = time_order(prices.index)
    prices = prices if order is None else prices.iloc[order]
    logs = np.full(prices.shape, np.nan, order="F")
    problems: Problems = {}
    for position, (name, column) in enumerate(prices.items()):
        try:
            logs[:, position] = np.log(_positive(column))
        except DataError as error:
            problems[name] = message_of(error)
    return pd.DataFrame(logs, prices.index, prices.columns), problems


def _positive(column: pd.Series) -> np.ndarray:
    values = numbers_of(column)
    bad = (values <= 0) | np.isinf(values)
    if bad.any():
        at = int(np.argmax(bad))
        fault = (
            f"the price on {row_label(column.index[at])} is {values[at]:g} ({bad.sum()} such rows),"
            " which has no logarithm: "
        )
        raise DataError(Message(fault, _advice(values[np.isfinite(values)])))
    return values


def _advice(values: np.ndarray) -> str:
    if crosses_zero(values):
        levels = "these look like levels, such as yields or a spread: model their differences, "
        return Message(levels, TAKE_DIFFERENCES)
    if (values < 0).sum() > 0.1 * len(values) > 1:
        return "these look like returns already"
    return "correct it, or make it empty"


def _labelled(data: Any) -> bool:
    return isinstance(converted(data), pd.Series | pd.DataFrame | Mapping)


def table_of(data: Any, what: str) -> pd.DataFrame:
    """Prices in any form, as a column for each asset. Errors call them `what`."""
    data = converted(data)
    if isinstance(data, pd.Series):
        column = pd.Index([data.name], dtype=object, tupleize_cols=False)
        return data.to_frame().set_axis(column, axis=1)
    tabular = isinstance(data, list | tuple | Mapping) or hasattr(data, "__array__")
    if isinstance(data, str) or not tabular:
        advice = "; to read a file use read_prices" if isinstance(data, str) else ""
        raise DataError(
            f"{what} must be a Series, a table, an array or a list, not "
            f"{type(data).__name__}{advice}"
        )
    try:
        if isinstance(data, Mapping):
            data = {name: pd.Series(as_pandas(values)) for name, values in data.items()}
        elif not isinstance(data, pd.DataFrame | list | tuple | np.ndarray):
            data = np.asarray(data)
        table = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise DataError(f"{what} cannot be made into a table: {error}") from None
    if isinstance(data, Mapping):
        table = table.reindex(_all_rows(table.index, [one.index for one in data.values()]))
    if not isinstance(data, pd.DataFrame | Mapping) and table.dtypes.isin([float, int]).all():
        return table  # An array of numbers has no labels.
    dated = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
    return table.set_index(dated[0]) if len(dated) == 1 else indexed_by_dates(table, years=True)


def report_problems(problems: Problems, n_series: int) -> None:
    """An error if no series is usable, and otherwise a warning for each one that is not."""
    if problems and len(problems) >= n_series:
        name, problem = next(iter(problems.items()))
        raise DataError(problem if n_series == 1 else Message(f"{name}: ", problem))
    for name, problem in problems.items():
        warn_caller(Message(f"{name} is left empty: ", problem), DataWarning)


def _shaped_like(given: Any, result: pd.DataFrame, problems: Problems) -> Any:
    report_problems(problems, result.shape[1])
    if isinstance(converted(given), pd.Series):
        return result.iloc[:, 0]
    if _labelled(given):
        return result
    return result.to_numpy(copy=True).ravel() if np.ndim(given) == 1 else result.to_numpy(copy=True)
