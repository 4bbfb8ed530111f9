"""Tests of no autocorrelation."""

from typing import Any

import numpy as np
from scipy import special

from stvol._checks import bad_argument, whole_number
from stvol.diagnostics.lagrange import estimated_in
from stvol.diagnostics.result import Finding, Subjects, TestResult
from stvol.diagnostics.values import standardised, values_of
from stvol.errors import DataError
from stvol.estimation.result import Fit, Fits


def richardson_smith(data: Any, lags: int = 8, *, ar_order: int = 0) -> TestResult:
    """No autocorrelation up to `lags`, by a Box-Pierce statistic that is robust to ARCH.

    Args:
        data: a series or a panel; or fits, whose residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were fitted to get these residuals. For fits it is
            at least the number that they estimated.
    """
    df = _degrees_of_freedom(data, lags, ar_order)
    if isinstance(data, Fit | Fits):
        subjects = Subjects.of_paths(data, lambda fit: fit.residuals)
    else:
        subjects = values_of(data)
    subjects = subjects.map(lambda y: robust_box_pierce(y, lags))
    statistic = np.array(subjects.usable)
    null = f"no autocorrelation up to lag {lags}"
    return subjects.result("Richardson-Smith", null, statistic, special.chdtrc(df, statistic), df)


def box_pierce(
    data: Any, lags: int = 10, *, ar_order: int = 0, squared: bool = False
) -> TestResult:
    """No autocorrelation, by T times the sum of rho². The arguments are those of `ljung_box`."""
    return _portmanteau("Box-Pierce", data, lags, ar_order, squared, corrected=False)


def ljung_box(data: Any, lags: int = 10, *, ar_order: int = 0, squared: bool = False) -> TestResult:
    """No autocorrelation. Under ARCH it rejects too often, and `richardson_smith` does not.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were fitted to get these residuals. For fits it is
            at least the number that they estimated.
        squared: test the squared deviations from the mean, as McLeod and Li (1983) do.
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
    """How many weights on the past the mean estimated. They are its parameters without a unit."""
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
