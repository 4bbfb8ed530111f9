"""Files of prices."""

import os

import pandas as pd

from stvol.errors import DataError


def read_prices(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A wide CSV file as a table of ascending dates by assets."""
    try:
        table = pd.read_csv(path)
        if table.dtypes.iloc[0].kind == "O":
            first = table.columns[0]
            table = table.set_index(pd.to_datetime(table.pop(first), format="ISO8601")).sort_index()
        return table.astype(float)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {path}: {error}") from None


def read_ohlc(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Daily bars, with columns open, high, low and close."""
    return read_prices(path).rename(columns=str.lower)[["open", "high", "low", "close"]]
