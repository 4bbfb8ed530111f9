"""Preliminary statistics of a series, or of a fit's standardised residuals."""

import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from stvol._checks import one_of, whole_number
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import require_varying, standardised, values_of
from stvol.errors import DataError, StvolError
from stvol.estimation.result import Fit, Fits

_MOMENTS = ("nobs", "mean", "sd", "min", "median", "max", "skewness", "excess_kurtosis")
# In the order of their number of terms.
_TRENDS = ("n", "c", "ct")


def jarque_bera(data: Any) -> TestResult:
    r"""Test for normality, by the skewness $S$ and the kurtosis $K$.

    The null is that the data, or a fit's innovations, are normal. The statistic

    $$
    \text{JB} = \frac{T}{6} \left( S^2 + \frac{(K - 3)^2}{4} \right)
    $$

    has a chi-square limit with 2 degrees of freedom.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.

    Returns:
        A `TestResult`, with the `skewness` and the `excess_kurtosis` too.

    References:
        Jarque and Bera (1987), A test for normality of observations and regression residuals,
        International Statistical Review.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch_t"])
        >>> result = sv.diagnostics.jarque_bera(sv.fit(sv.GARCH(), returns))
        >>> round(result.excess_kurtosis, 1), result.pvalue < 0.01
        (1.8, True)
    """

    def finding(y: np.ndarray) -> Finding:
        skewness, excess = _shape(y, 8)
        statistic = len(y) / 6 * (skewness**2 + excess**2 / 4)
        details = {"skewness": skewness, "excess_kurtosis": excess}
        return Finding(statistic, special.chdtrc(2, statistic), 2, details=details)

    null = f"the {'innovations' if isinstance(data, Fit | Fits) else 'data'} are normal"
    found = values_of(data).map(finding)
    return found.collect("Jarque-Bera", null, keys=_MOMENTS[-2:], scheme="normal")


def adf(data: Any, lags: int | None = None, *, trend: str = "c") -> TestResult:
    r"""Test for a unit root, by the augmented Dickey-Fuller test of statsmodels.

    The null is a unit root: $\phi = 0$ in the regression, with $m$ = `lags`,

    $$
    \Delta y_t = a + b t + \phi y_{t-1} + \sum_{k=1}^m d_k \Delta y_{t-k} + u_t
    $$

    The statistic is the t-ratio of $\phi$, and very negative values reject. It has a distribution
    of its own, so `df` is 0.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many lagged differences. By default the BIC chooses, up to $12 (T / 100)^{1/4}$.
        trend: `"n"` for no constant, `"c"` for a constant, `"ct"` for a trend as well.

    Returns:
        A `TestResult`, with the number of `lags` that were used.

    References:
        Dickey and Fuller (1979), Distribution of the estimators for autoregressive time series
        with a unit root, Journal of the American Statistical Association.

    Examples:
        >>> import stvol as sv
        >>> prices = sv.example("simulated")["garch"]
        >>> round(sv.diagnostics.adf(prices).pvalue, 2)
        0.96
        >>> round(sv.diagnostics.adf(sv.log_returns(prices)).pvalue, 2)
        0.0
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

    found = values_of(data).map(finding)
    return found.collect("ADF", "the series has a unit root", keys=["lags"], scheme="none")


def describe(data: Any) -> pd.Series | pd.DataFrame:
    """Summary statistics of a series, or of a fit's standardised residuals.

    The standard deviation has the divisor T - 1. The skewness and the excess kurtosis are ratios
    of sample moments, without a correction for bias.

    Args:
        data: a series or a panel, or fits.

    Returns:
        A Series of `nobs`, `mean`, `sd`, `min`, `median`, `max`, `skewness` and `excess_kurtosis`.
        For a panel, a DataFrame with a row for each series, and a `note` where one cannot be
        described.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["constant", "garch_t"]]
        >>> sv.diagnostics.describe(returns)[["nobs", "sd", "excess_kurtosis"]].round(2)
                  nobs    sd  excess_kurtosis
        constant  1499  0.99            -0.13
        garch_t   1499  1.27             5.58
    """

    def moments(y: np.ndarray) -> list[float]:
        shape, size = _shape(y, 2), np.abs(y).max()
        sd = size * (y / size).std(ddof=1)  # The squares of y itself may overflow.
        return [len(y), y.mean(), sd, y.min(), np.median(y), y.max(), *shape]

    found = values_of(data).map(moments)
    if found.single:
        return pd.Series(found.usable[0], index=_MOMENTS, name=next(iter(found.members)))
    blank, members = [0, *[np.nan] * (len(_MOMENTS) - 1)], found.members.values()
    rows = [[*blank, str(one)] if isinstance(one, StvolError) else [*one, ""] for one in members]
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
    """The skewness and the excess kurtosis, of at least `least` values."""
    z = standardised(y, least)
    return float((z * z * z).mean()), float(((z * z) ** 2).mean() - 3)
