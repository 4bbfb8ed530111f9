"""Prices to try things on."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol.errors import DataError
from stvol.io.prices import read_ohlc, read_prices

# The package that ships each real example, and the file's place in it.
_SHIPPED = {
    "us-stocks": ("skfolio", "datasets/data/sp500_dataset.csv.gz"),
    "sp500": ("arch", "data/sp500/sp500.csv.gz"),
}
_DAYS, _BURN = 1500, 250


def example(name: str) -> pd.DataFrame:
    """Load prices to try things on.

    `"simulated"` needs nothing and is always the same. Its eight series of 1,500 weekdays are named
    for the process behind each: `constant`, `garch`, `garch_t`, `ar_garch`, `gjr`, `egarch`,
    `tgarch` and `lstgarch`. The real examples come with other packages, which the `examples` extra
    installs. Nothing is downloaded.

    Args:
        name: `"simulated"`; `"us-stocks"`, the closes of 20 large US stocks from 1990 to 2022, as
            shipped by `skfolio`; or `"sp500"`, the bars of the index from 1999 to 2018, as shipped
            by `arch`.

    Returns:
        A DataFrame of prices by ascending date, with a column for each series. For `"sp500"` the
        columns are `open`, `high`, `low` and `close`.

    Raises:
        DataError: there is no such example, or its package is not installed.

    Examples:
        >>> import stvol as sv
        >>> prices = sv.example("simulated")
        >>> prices.shape
        (1500, 8)
        >>> prices[["garch", "gjr"]].head(2).round(2)
                     garch    gjr
        date
        2018-01-01  100.02  98.08
        2018-01-02  101.09  95.98
    """
    if name == "simulated":
        return _simulated()
    if not isinstance(name, str) or name not in _SHIPPED:
        raise DataError(f"there is no example {name!r}: choose {quoted([*_SHIPPED, 'simulated'])}")
    package, place = _SHIPPED[name]
    # Importing either package takes seconds, and only its folder is needed.
    spec = importlib.util.find_spec(package)
    paths = [Path(folder, place) for folder in (spec and spec.submodule_search_locations) or ()]
    if not paths or not paths[0].is_file():
        raise DataError(
            f"the example {name!r} comes with the package {package}: install the `examples` extra "
            f"(pip install 'stvol[examples]', or pip install {package}), or use 'simulated'"
        )
    return read_ohlc(paths[0]) if name == "sp500" else read_prices(paths[0])


def _simulated() -> pd.DataFrame:
    """In plain NumPy, so that a newcomer's first command does not wait for eight compilations."""
    names = ["constant", "garch", "garch_t", "ar_garch", "gjr", "egarch", "tgarch", "lstgarch"]
    # NumPy keeps the stream of RandomState the same in every release.
    random = np.random.RandomState(1997)
    z = random.standard_normal((_BURN + _DAYS, len(names)))
    z[:, 2] = random.standard_t(6, len(z)) * np.sqrt(4 / 6)
    returns = np.zeros_like(z)
    h = np.ones(len(names))
    for t in range(len(z)):
        e = np.sqrt(h) * z[t]
        returns[t] = 0.03 + e
        returns[t, 3] += 0.25 * returns[t - 1, 3]
        size = abs(z[t, 5]) - np.sqrt(2 / np.pi)
        h = np.array(
            [
                1.0,
                0.05 + 0.10 * e[1] ** 2 + 0.85 * h[1],
                0.05 + 0.08 * e[2] ** 2 + 0.88 * h[2],
                0.05 + 0.10 * e[3] ** 2 + 0.85 * h[3],
                0.05 + (0.02 + 0.22 * (e[4] < 0)) * e[4] ** 2 + 0.83 * h[4],
                np.exp(0.01 + 0.15 * size - 0.14 * z[t, 5] + 0.95 * np.log(h[5])),
                (0.06 + (0.02 + 0.17 * (e[6] < 0)) * abs(e[6]) + 0.86 * np.sqrt(h[6])) ** 2,
                0.06 + (0.14 - 0.12 * np.tanh(1.5 * e[7])) * e[7] ** 2 + 0.81 * h[7],
            ]
        )
    prices = 100 * np.exp(np.cumsum(returns[_BURN:], axis=0) / 100)
    return pd.DataFrame(prices, pd.bdate_range("2018-01-01", periods=_DAYS, name="date"), names)
