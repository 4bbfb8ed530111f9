"""Files of prices, as users have them."""

from typing import Any

import pandas as pd

from stvol._warning import warn_caller
from stvol.data.labels import row_label
from stvol.errors import DataError, DataWarning
from stvol.io._reader.arranging import OHLC, PRICE, RANGE
from stvol.io._reader.overrides import Overrides
from stvol.io._reader.reading import Reading, read


def read_prices(source: Any, *more: Any, **options: Any) -> pd.DataFrame:
    """Read prices from CSV, TSV, Excel or Parquet, as a table of dates by assets.

    The format, encoding, separator, decimal mark, header, dates and layout are all detected, so
    most files need no option. A table may be wide (a column for each asset), long (a row for each
    asset and date), or of one asset, which is then named after its file. The price is the adjusted
    close if there is one, then the close, then a last price. A file of returns is read as it
    stands. Files may be compressed with gzip, bzip2, xz or zip.

    `.attrs["understood"]` of the result says in one line what was found, guessed and skipped.
    Read it once for each new source. Each option overrules one guess. In the options, lines and
    columns count from 1, and a column is given by its label or its number.

    Args:
        source: a path, a folder, a pattern such as `"prices/*.csv"`, an open file, a table of
            pandas, Polars, Arrow or xarray, a list of these, or a mapping from a name to one.
        *more: further sources. Pieces of one named series in several files are joined if they
            agree where they overlap.
        **options: any of the keywords below.

    Keyword Args:
        columns (str | list): the series to keep, such as `["KO", "PG"]`. By default all.
        field (str | int): the column that holds the price, such as `"Close"`.
        open (str | int): the column of opening prices, in a file of bars.
        high (str | int): the column of highest prices.
        low (str | int): the column of lowest prices.
        close (str | int): the column of closing prices. It is then the price, even beside an
            adjusted close.
        layout (str): `"wide"` (each column of numbers is a series), `"long"` (a row for each
            asset and date) or `"bars"` (the columns are an open, a high, a low and a close).
        asset_column (str | int): in a long table, the column that names the assets.
        date_column (str | int): the column of dates, or `"none"` if there is none.
        date_format (str): as for `strptime`, such as `"%y%m%d"`. With or without it, a year of
            two digits is the latest such year up to next year.
        dayfirst (bool): whether 01/02/2024 is in February. It is needed only if no date in the
            file settles that.
        decimal (str): the decimal mark, `"."` or `","`.
        separator (str): one character, `"tab"` or `"space"`.
        encoding (str): such as `"cp1250"`.
        sheet (str | int): a workbook's sheet, by name or number. By default the first that is at
            least half as long as the longest.
        header (int): the line that names the columns, or 0 if none does.
        skip_lines (str | list): lines to leave out, such as `[3, 7]` or `"3,10-12,500-"`.
        missing (str | float | list): further texts or numbers that mean no value. An empty cell,
            `NA`, `#N/A`, `null`, `.` and the like always do. So do -99.99, -999 and -9999 where no
            other value comes near them, unless this option is given.
        unreadable (str): what to do with a cell that is no number: `"error"`, the default, or
            `"missing"`, which makes it NaN with a warning.
        repeated (str): what to do with a date that has several different values: `"error"`, the
            default, or keep its `"first"` or `"last"` line.

    Returns:
        A DataFrame of floats with a column for each asset, and NaN where a price is missing. Its
        index is a DatetimeIndex in ascending order. With one row a day, times and zones are
        dropped, so that markets line up. With several, times are kept, and written offsets are
        converted to UTC. Rows without dates are numbered from 0, and taken as oldest first.

    Raises:
        DataError: a cell or a date cannot be read, the file is ambiguous, or it is beyond a limit
            (2 GB unpacked, 250 million cells, 10,000 series). The message names the file, the
            line, and the option that settles the matter.
        ModelError: an option is unknown, or has an impossible value.

    Warns:
        DataWarning: a guess had little evidence, or unreadable cells were taken as missing.

    Examples:
        >>> import stvol as sv
        >>> sv.example("simulated").to_csv("closes.csv")
        >>> prices = sv.read_prices("closes.csv", columns=["garch", "gjr"])
        >>> prices.tail(2).round(2)
                     garch     gjr
        date
        2023-09-28  187.86  126.70
        2023-09-29  190.06  125.14
        >>> print(prices.attrs["understood"])
        closes.csv: 2 series of prices (garch, gjr), 1,500 rows from 2018-01-01 to 2023-09-29;
        dates from date
    """
    reading = _read([source, *more], PRICE, options)
    prices = reading.tables["price"]
    prices.attrs["understood"] = reading.account
    return prices


def read_ohlc(source: Any, *more: Any, **options: Any) -> pd.DataFrame:
    """Read bars: the open, high, low and close of one asset or of several.

    Files are read as by `read_prices`, except that no price is the adjusted one. The four columns
    are found by their labels, in many languages, or else by their values: the high and the low
    enclose the others, and each open is near the previous close.

    Args:
        source: a path, a folder, a pattern such as `"bars/*.csv"`, an open file, a table of
            pandas, Polars, Arrow or xarray, a list of these, or a mapping from a name to one.
        *more: further sources.
        **options: those of `read_prices`. `open`, `high`, `low` and `close` name the columns of
            the bars, by label or by number from 1. `field` has no effect.

    Returns:
        A DataFrame by ascending date, with the columns `open`, `high`, `low` and `close`. With
        several assets the columns have two levels, so that `bars["high"]` has a column for each.
        Bars without an open have NaN for it, and a table of nothing but highs and lows gives only
        those two. `.attrs["understood"]` says in one line how the files were read.

    Raises:
        DataError: as for `read_prices`, or no high, low or close is found.
        ModelError: an option is unknown, or has an impossible value.

    Warns:
        DataWarning: as for `read_prices`, or a high is below its low.

    Examples:
        >>> import stvol as sv
        >>> from io import StringIO
        >>> text = '''Datum;Erster;Hoch;Tief;Schlusskurs
        ... 16.01.2024;101,5;103,0;100,5;102,0
        ... 15.01.2024;100,0;102,5;99,5;101,0'''
        >>> sv.read_ohlc(StringIO(text))
                     open   high    low  close
        date
        2024-01-15  100.0  102.5   99.5  101.0
        2024-01-16  101.5  103.0  100.5  102.0
    """
    reading = _read([source, *more], OHLC, options)
    below = reading.tables["high"] < reading.tables["low"]
    if below.any(axis=None):
        name = below.any().idxmax()
        warn_caller(
            f"the high of {name} is below its low on {row_label(below[name].idxmax())} "
            f"({below.sum().sum()} such rows in all): correct them before taking ranges",
            DataWarning,
        )
    ends_only = all(reading.tables[field].isna().all(axis=None) for field in ("open", "close"))
    bars = pd.concat({f: reading.tables[f] for f in (RANGE if ends_only else OHLC)}, axis=1)
    bars = bars.droplevel(1, axis=1) if below.shape[1] == 1 else bars
    bars.attrs["understood"] = reading.account
    return bars


def _read(sources: list[Any], wanted: tuple[str, ...], options: dict[str, Any]) -> Reading:
    """Unlike a command, this goes no further if one series has a fault."""
    reading = read(sources, wanted, Overrides.of(options))
    if reading.problems:
        first, *others = reading.problems.values()
        raise DataError(first + (f". {len(others)} more series have faults" if others else ""))
    for caveat in reading.caveats:
        warn_caller(caveat, DataWarning)
    return reading
