"""Files of prices, as users have them."""

import warnings
from typing import Any

import pandas as pd

from stvol.data.labels import row_label
from stvol.errors import DataError, DataWarning
from stvol.io._reader.arranging import OHLC, PRICE, RANGE
from stvol.io._reader.overrides import Overrides
from stvol.io._reader.reading import Reading, read


def read_prices(source: Any, *more: Any, **options: Any) -> pd.DataFrame:
    """Prices by ascending date, a column for each asset, from CSV, TSV, Excel or Parquet.

    A table may be wide, long, or of one asset, which is then named after its file. The adjusted
    close is preferred. A file of returns is read as it stands. `.attrs["understood"]` of the
    result says in one line what was found, guessed and skipped.

    Args:
        source: a path, a folder, a pattern such as `"prices/*.csv"`, an open file, a table of
            pandas, Polars, Arrow or xarray, a list of these, or a mapping from a name to one.
        more: further sources.
        options: each overrules one guess. A column is given by its label or its number.
            Lines and columns count from 1.
            `columns`: the series to keep.
            `field`: the column that holds the price, such as `"Close"`.
            `open`, `high`, `low`, `close`: the columns of the bars.
            `layout`: `"wide"` (each column of numbers is a series), `"long"` or `"bars"`.
            `asset_column`: in a long table, the column that names the assets.
            `date_column`: the column of dates, or `"none"`.
            `date_format`: as for `strptime`, such as `"%y%m%d"`.
            `dayfirst`: whether 01/02/2024 is in February.
            `decimal`: `"."` or `","`.
            `separator`: one character, `"tab"` or `"space"`.
            `encoding`: such as `"cp1250"`.
            `sheet`: a workbook's sheet, by name or number.
            `header`: the line that names the columns, or 0 if none does.
            `skip_lines`: lines to leave out, such as `[3, 7]` or `"3,10-12,500-"`.
            `missing`: further texts or numbers that mean no value.
            `unreadable`: `"missing"` makes an unreadable cell NaN, with a warning.
            `repeated`: `"first"` or `"last"` keeps that line of a date with several values.

    Raises:
        DataError: a cell cannot be read, or the file is ambiguous. The message names the line,
            and the option that settles the matter.
    """
    reading = _checked(read([source, *more], PRICE, Overrides.of(options)))
    prices = reading.tables["price"]
    prices.attrs["understood"] = reading.account
    return prices


def read_ohlc(source: Any, *more: Any, **options: Any) -> pd.DataFrame:
    """Bars by ascending date, with the columns open, high, low and close, none of them adjusted.

    The arguments are those of `read_prices`. With several assets the columns have two levels, so
    that `bars["high"]` has a column for each. A high below its low gives a `DataWarning`.

    Bars without an open have NaN for it. A table of nothing but highs and lows gives those two.

    Raises:
        DataError: as for `read_prices`, or no high, low or close is found. The options `open`,
            `high`, `low` and `close` name them.
    """
    reading = _checked(read([source, *more], OHLC, Overrides.of(options)))
    below = reading.tables["high"] < reading.tables["low"]
    if below.any(axis=None):
        name = below.any().idxmax()
        warnings.warn(
            f"the high of {name} is below its low on {row_label(below[name].idxmax())} "
            f"({below.sum().sum()} such rows in all): correct them before taking ranges",
            DataWarning,
            stacklevel=2,
        )
    ends_only = all(reading.tables[field].isna().all(axis=None) for field in ("open", "close"))
    bars = pd.concat({f: reading.tables[f] for f in (RANGE if ends_only else OHLC)}, axis=1)
    bars = bars.droplevel(1, axis=1) if below.shape[1] == 1 else bars
    bars.attrs["understood"] = reading.account
    return bars


def _checked(reading: Reading) -> Reading:
    if reading.problems:
        first, *others = reading.problems.values()
        raise DataError(first + (f". {len(others)} more series have faults" if others else ""))
    for caveat in reading.caveats:
        warnings.warn(caveat, DataWarning, stacklevel=3)
    return reading
