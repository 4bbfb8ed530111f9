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
    close if there is one, then the close, then a last price, and never the volume. A file of
    returns is read as it stands.

    `.attrs["understood"]` of the result says in one line what was found, guessed and skipped.
    Read it once for each new source. Each option overrules one guess. In the options, lines and
    columns count from 1, and a column is given by its label or its number.

    **What is recognised.**

    - Formats: delimited text, `.xlsx`, `.xls` and Parquet, also in gzip, bzip2, xz, or a zip of one
      file. The content decides, not the ending. Formulas are read by their stored results.
    - Encodings: UTF-8, 16 and 32. A legacy code page is guessed and named, with a warning if little
      supports it.
    - Separators: comma, semicolon, tab, bar or spaces, and a first line `sep=;`.
    - Further layouts: fields and assets in two header rows, or in labels such as `KO.Close`; tables
      side by side with dates of their own; no header. `read_ohlc` says how bars are told from
      separate series.
    - Skipped: titles, rows of units, footers, totals, empty rows, a repeated header, and the row
      numbers that pandas and R write. A column that is mostly words is listed as not used.
    - Headers: any case, in English, the main European languages, Japanese, Chinese, Korean and a
      few more; the names of CRSP and Compustat.
    - Numbers: a decimal point or comma, thousands marks, currency signs and codes, `(1.5)` and
      exponents. `1.5%` is 1.5.
    - Dates: year, day or month first; month names; `20240131`, `240131`, `202401`, `2024Q1`,
      `2024-W05` and `20240131 093000`; spreadsheet day numbers; Unix times; separate columns for
      the time, or for year, month and day. Rows may come in any order, and a repeated row counts
      once. Among days that start at midnight, 23:00 starts the next.

    **Names and firms.** In a long table, Unicode's forms of one text are one name. Names that
    differ only in case or a final point are two assets, with a warning. Where the table has a
    permanent number (`PERMNO`, `GVKEY`, `SECID`), each number is one series, named by its latest
    ticker; firms that ever shared a ticker are named by their numbers. One ticker with several
    ISINs, CUSIPs or company names is one series, with a warning. CRSP's negative `PRC`, a bid-ask
    midpoint, is taken by its size. `PRC` is not adjusted for splits.

    **What stops the reader.**

    - A cell that is no number (`#REF!`, `inf`, `about 12`) in a column that is used.
    - A row with numbers and no readable date, or with more cells than the header.
    - One date with two different values. The error counts all such dates.
    - A file that has lost its line breaks, or a stray byte in one that is otherwise UTF-8.
    - Dates such as 01/02/2024 when no day in the file exceeds 12, six digits that run like a
      calendar in two ways, and days without a year.
    - Numbers such as `1,234` when no other number in the file shows the decimal mark.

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
            `NA`, `#N/A`, `null`, `.`, `-`, `k.A.` and the like always do. So do -99.99, -999 and
            -9999 where no other value comes near them, unless this option is given.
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
    are found by their labels, in many languages.

    Bars under other headers, or none, are told by their arithmetic, in any order of columns: the
    high and the low enclose the others, the range is about as wide as a day's move, and each bar
    starts where the last one ended. Yields of several maturities, share classes and quotes fail the
    last test, and stay separate series. A column that is the close times a factor that ends at 1 is
    the adjusted close. The evidence is as a rule ample from 20 rows with an open, or 50 without,
    and `.attrs["understood"]` then names each column's role. On thin evidence the likelier reading
    is taken, with a warning. `layout`, or `open`, `high`, `low` and `close`, settle it.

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
