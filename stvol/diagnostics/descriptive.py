"""Preliminary statistics of a series, or of a fit's standardised residuals."""

import dataclasses
import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from stvol._checks import one_of, whole_number
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.values import require_varying, standardised, values_of
from stvol.errors import DataError, StvolError
from stvol.estimation.result import Fit, Fits

_MOMENTS = ("nobs", "mean", "sd", "min", "median", "max", "skewness", "excess_kurtosis")
# In the order of their number of terms.
_TRENDS = ("n", "c", "ct")


def jarque_bera(data: Any) -> TestResult:
    """Normality, by skewness and kurtosis. For fits, of the standardised residuals."""

    def finding(y: np.ndarray) -> Finding:
        skewness, excess = _shape(y, 8)
        statistic = len(y) / 6 * (skewness**2 + excess**2 / 4)
        details = {"skewness": skewness, "excess_kurtosis": excess}
        return Finding(statistic, special.chdtrc(2, statistic), 2, details=details)

    null = f"the {'innovations' if isinstance(data, Fit | Fits) else 'data'} are normal"
    result = values_of(data).map(finding).collect("Jarque-Bera", null, keys=_MOMENTS[-2:])
    return dataclasses.replace(result, _scheme="normal")


def adf(data: Any, lags: int | None = None, *, trend: str = "c") -> TestResult:
    """A unit root, by the augmented Dickey-Fuller test of statsmodels.

    The statistic is a t-ratio with its own distribution, so `df` is 0. The result's `lags` says
    how many differences were used.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many lagged differences. By default the BIC chooses, up to 12 (T / 100)^¼.
        trend: `"n"` for no constant, `"c"` for a constant, `"ct"` for a trend as well.
    """
    from statsmodels.tsa.stattools import adfuller

    one_of("trend", trend, _TRENDS)
    least = 20 if lags is None else 2 * whole_number("lags", lags, 0) + 10
    options: dict[str, Any] = {"autolag": "BIC" if lags is None else None}
    if "result_object" in inspect.signature(adfuller).parameters:
        options["result_object"] = False

    def finding(y: np.ndarray) -> Finding:
        require_varying(y, least)
        y = y / np.abs(y).max() if trend == "n" else standardised(y)
        usual = min(math.ceil(12 * (len(y) / 100) ** 0.25), (len(y) - 10) // 2)
        most = usual if lags is None else lags
        _require_regression(y, most, trend)
        found = adfuller(y, most, trend, **options)
        return Finding(found[0], found[1], 0, details={"lags": found[2]})

    result = (
        values_of(data).map(finding).collect("ADF", "the series has a unit root", keys=["lags"])
    )
    return dataclasses.replace(result, _scheme="none")


def describe(data: Any) -> pd.Series | pd.DataFrame:
    """The count, mean, standard deviation, extremes, median, skewness and excess kurtosis.

    A panel gives a row for each series, with a `note` where one cannot be described.
    """

    def moments(y: np.ndarray) -> list[float]:
        shape, size = _shape(y, 2), np.abs(y).max()
        return [
            len(y),
            y.mean(),
            size * (y / size).std(ddof=1),
            y.min(),
            np.median(y),
            y.max(),
            *shape,
        ]

    found = values_of(data).map(moments)
    if found.single:
        return pd.Series(found.usable[0], index=_MOMENTS, name=next(iter(found.members)))
    rows = [
        [0, *[np.nan] * (len(_MOMENTS) - 1), str(one)]
        if isinstance(one, StvolError)
        else [*one, ""]
        for one in found.members.values()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(found.members)), columns=[*_MOMENTS, "note"])


def _require_regression(y: np.ndarray, lags: int, trend: str) -> None:
    """statsmodels gives a t-ratio of rounding errors where the regression is singular or exact."""
    differences = sliding_window_view(np.diff(y), lags + 1)
    time = np.vander(np.linspace(-1, 1, len(differences)), _TRENDS.index(trend))
    columns = np.column_stack([differences, y[lags:-1], time])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    if np.linalg.matrix_rank(columns, 1e-9) < columns.shape[1]:
        raise DataError(
            f"the regression on {lags} lagged differences is singular or fits exactly: the series "
            "is deterministic, or changes too seldom"
        )


def _shape(y: np.ndarray, least: int) -> tuple[float, float]:
    z = standardised(y, least)
    return float((z * z * z).mean()), float(((z * z) ** 2).mean() - 3)
