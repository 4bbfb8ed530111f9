"""Tests of no autocorrelation."""

from typing import Any

import numpy as np
from scipy import special

from stvol._checks import bad_argument, whole_number
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import estimated_in, standardised, values_of
from stvol.errors import DataError
from stvol.estimation.result import Fit, Fits


def richardson_smith(data: Any, lags: int = 8, *, ar_order: int = 0) -> TestResult:
    r"""Test for autocorrelation, by a Box-Pierce statistic that is robust to ARCH.

    The null is that the first $m$ = `lags` autocorrelations $\rho_k$ are zero. With $c_k$ the
    autocovariance of the squares of the standardised series,

    $$
    Q = T \sum_{k=1}^m \frac{\hat\rho_k^2}{1 + c_k}
    $$

    Its limit is a chi-square with `lags - ar_order` degrees of freedom. On returns, prefer it to
    `ljung_box`.

    Args:
        data: a series or a panel; or fits, whose residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were estimated in all to get these residuals. For fits
            it is at least the number that they estimated.

    Returns:
        A `TestResult`.

    References:
        Richardson and Smith (1994), A unified approach to testing for serial correlation in stock
        returns, Journal of Business.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["ar_garch"])
        >>> result = sv.diagnostics.richardson_smith(returns)
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (73.1, 8, True)
    """
    df = _degrees_of_freedom(data, lags, ar_order)

    def finding(y: np.ndarray) -> Finding:
        statistic = robust_box_pierce(y, lags)
        return Finding(statistic, special.chdtrc(df, statistic), df)

    found = values_of(data, lambda fit: fit.residuals).map(finding)
    return found.collect("Richardson-Smith", f"no autocorrelation up to lag {lags}")


def box_pierce(
    data: Any, lags: int = 10, *, ar_order: int = 0, squared: bool = False
) -> TestResult:
    r"""Test for autocorrelation, by the Box-Pierce statistic.

    The null is that the first $m$ = `lags` autocorrelations $\rho_k$ are zero, and

    $$
    Q = T \sum_{k=1}^m \hat\rho_k^2
    $$

    It has the limit, the degrees of freedom and the caveats of `ljung_box`, which is more accurate
    in short series.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were estimated in all to get these residuals. For fits
            it is at least the number that they estimated.
        squared: test the squared deviations from the mean.

    Returns:
        A `TestResult`.

    References:
        Box and Pierce (1970), Distribution of residual autocorrelations in
        autoregressive-integrated moving average time series models, Journal of the American
        Statistical Association.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["ar_garch"])
        >>> result = sv.diagnostics.box_pierce(returns)
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (115.7, 10, True)
    """
    return _portmanteau("Box-Pierce", data, lags, ar_order, squared, corrected=False)


def ljung_box(data: Any, lags: int = 10, *, ar_order: int = 0, squared: bool = False) -> TestResult:
    r"""Test for autocorrelation, by the Ljung-Box statistic.

    The null is that the first $m$ = `lags` autocorrelations $\rho_k$ are zero, and

    $$
    Q = T (T + 2) \sum_{k=1}^m \frac{\hat\rho_k^2}{T - k}
    $$

    Its limit is a chi-square with `lags - ar_order` degrees of freedom, or `lags` for squares.
    Under ARCH it rejects too often, and `richardson_smith` does not. On a fit's squared residuals
    it rejects too seldom, and `li_mak` does not.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were estimated in all to get these residuals. For fits
            it is at least the number that they estimated.
        squared: test the squared deviations from the mean, as McLeod and Li do.

    Returns:
        A `TestResult`.

    References:
        Ljung and Box (1978), On a measure of lack of fit in time series models, Biometrika.

        McLeod and Li (1983), Diagnostic checking ARMA time series models using squared-residual
        autocorrelations, Journal of Time Series Analysis.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> round(sv.diagnostics.ljung_box(returns).pvalue, 2)
        0.16
        >>> round(sv.diagnostics.ljung_box(returns, squared=True).pvalue, 2)
        0.0
    """
    return _portmanteau("Ljung-Box", data, lags, ar_order, squared, corrected=True)


def robust_box_pierce(y: np.ndarray, lags: int) -> float:
    """T times the sum of rho² / (1 + c), where c is the autocovariance of the squares."""
    z = standardised(y, 2 * lags + 2)
    spread = 1 + _autocovariances(z**2 - 1, lags)
    if not (spread > 0).all():
        raise DataError("the autocorrelations have no positive variance: too few values differ")
    return float(len(z) * (_autocovariances(z, lags) ** 2 / spread).sum())


def portmanteau(z: np.ndarray, lags: int, corrected: bool) -> float:
    """Of standardised values: the statistic of Box and Pierce, or with Ljung and Box's weights."""
    n = len(z)
    weights = (n + 2) / (n - np.arange(1, lags + 1)) if corrected else 1
    return float(n * (weights * _autocovariances(z, lags) ** 2).sum())


def fitted_coefficients(fit: Fit | Fits) -> int:
    """How many ARMA coefficients were estimated: the parameters of the mean that have no unit."""
    return sum(p.role == "mean" and p.declared.unit == 0 for p in estimated_in(fit))


def _portmanteau(
    name: str, data: Any, lags: int, ar_order: int, squared: bool, corrected: bool
) -> TestResult:
    df = whole_number("lags", lags, 1) if squared else _degrees_of_freedom(data, lags, ar_order)
    note = ""
    if isinstance(data, Fit | Fits) and (squared or data.model.is_range):
        note = "this ignores that the volatility was estimated, and rejects too seldom: use li_mak"

    def finding(y: np.ndarray) -> Finding:
        z = standardised(y, lags + 2)
        if squared:
            z = standardised(z**2, what="the standardised series, once squared,")
        statistic = portmanteau(z, lags, corrected)
        return Finding(statistic, special.chdtrc(df, statistic), df, note)

    null = f"no autocorrelation{' of the squares' if squared else ''} up to lag {lags}"
    return values_of(data).map(finding).collect(name, null)


def _degrees_of_freedom(data: Any, lags: int, ar_order: int) -> int:
    ar_order = whole_number("ar_order", ar_order, 0)
    if isinstance(data, Fit | Fits):
        ar_order = max(ar_order, fitted_coefficients(data))
    df = whole_number("lags", lags, 1) - ar_order
    if df < 1:
        raise bad_argument("lags", f"must exceed the {ar_order} fitted ARMA coefficient(s)")
    return df


def _autocovariances(centred: np.ndarray, lags: int) -> np.ndarray:
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / len(centred)
