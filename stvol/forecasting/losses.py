"""Losses for forecasts of a variance, what to measure them against, and a baseline to beat."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import fraction
from stvol.data.labels import row_label
from stvol.errors import DataError
from stvol.forecasting.paired import each_column


def qlike(variance: Any, proxy: Any) -> Any:
    """Each day's ln(variance) + proxy / variance. Lower is better.

    `proxy` measures that day's variance: the squared return, `parkinson` of the range, or a
    realised variance. This form is finite where the proxy is zero, and its differences between
    forecasts do not depend on the units.
    """

    def loss(table: pd.DataFrame) -> pd.Series:
        _refuse(table["variance"], table["variance"] <= 0, "variance", "it must be positive")
        return np.log(table["variance"]) + _proxy(table) / table["variance"]

    return each_column(loss, variance=variance, proxy=proxy)


def squared_error(variance: Any, proxy: Any) -> Any:
    """Each day's (proxy - variance)². Lower is better. `proxy` is as for `qlike`."""

    def loss(table: pd.DataFrame) -> pd.Series:
        _refuse(table["variance"], table["variance"] < 0, "variance", "it cannot be negative")
        return (_proxy(table) - table["variance"]) ** 2

    return each_column(loss, variance=variance, proxy=proxy)


def parkinson(ranges: Any) -> Any:
    """Each day's variance as its log range measures it: range² / (4 ln 2).

    It misses the move overnight, so it runs below the variance of close-to-close returns.
    """

    def variance(table: pd.DataFrame) -> pd.Series:
        _refuse(table["ranges"], table["ranges"] < 0, "range", "take it from log_range")
        return table["ranges"].rename(None) ** 2 / (4 * math.log(2))

    return each_column(variance, ranges=ranges)


def ewma(returns: Any, decay: float = 0.94) -> Any:
    """The variance forecast for each day: an exponentially weighted mean of earlier squares.

    The weights on the days seen so far sum to one, so there is no starting value. The first day
    has no forecast.
    """
    fraction("decay", decay)
    return each_column(
        lambda table: smoothed(table["returns"].rename(None) ** 2, decay).shift(), returns=returns
    )


def smoothed(values: pd.Series, decay: float) -> pd.Series:
    """The weighted mean up to and including each row."""
    return values.ewm(alpha=1 - decay).mean()


def _proxy(table: pd.DataFrame) -> pd.Series:
    advice = "it is a variance, such as the squared return"
    _refuse(table["proxy"], table["proxy"] < 0, "proxy", advice)
    return table["proxy"]


def _refuse(values: pd.Series, wrong: pd.Series, name: str, advice: str) -> None:
    if wrong.any():
        at = int(np.argmax(wrong))
        raise DataError(
            f"the {name} of {row_label(values.index[at])} is {values.iloc[at]:g}: {advice}"
        )
