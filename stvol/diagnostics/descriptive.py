"""Preliminary statistics of a series, or of a fit's standardised residuals."""

import dataclasses
import inspect
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stvol._checks import one_of, whole_number
from stvol.diagnostics.result import Finding, Subjects, TestResult
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.panel import Fits
from stvol.estimation.result import Fit

_MOMENTS = ("nobs", "mean", "sd", "min", "median", "max", "skewness", "excess_kurtosis")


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
        ar_order: how many ARMA coefficients were fitted to get these residuals. Fits know theirs.
        squared: test the squared deviations from the mean, as McLeod and Li (1983) do.
    """
    return _portmanteau("Ljung-Box", data, lags, ar_order, squared, corrected=True)


def jarque_bera(data: Any) -> TestResult:
    """Normality, by skewness and kurtosis. For fits, of the standardised residuals."""

    def finding(y: np.ndarray) -> Finding:
        skewness, excess = _shape(_varying(y, 8))
        statistic = len(y) / 6 * (skewness**2 + excess**2 / 4)
        details = {"skewness": skewness, "excess_kurtosis": excess}
        return Finding(statistic, special.chdtrc(2, statistic), 2, details=details)

    null = f"the {'innovations' if isinstance(data, Fit | Fits) else 'data'} are normal"
    result = _values(data).map(finding).collect("Jarque-Bera", null, keys=_MOMENTS[-2:])
    return dataclasses.replace(result, _scheme="density")


def adf(data: Any, lags: int | None = None, *, trend: str = "c") -> TestResult:
    """A unit root, by the augmented Dickey-Fuller test of statsmodels.

    The statistic is a t-ratio with its own distribution, so `df` is 0. The result's `lags` says
    how many differences were used.

    Args:
        data: a series or a panel; or fits, whose standardised residuals are tested.
        lags: how many lagged differences. By default the BIC chooses.
        trend: `"n"` for no constant, `"c"` for a constant, `"ct"` for a trend as well.
    """
    from statsmodels.tsa.stattools import adfuller

    one_of("trend", trend, ("n", "c", "ct"))
    least = 20 if lags is None else 2 * whole_number("lags", lags, 0) + 10
    options: dict[str, Any] = {"autolag": "BIC" if lags is None else None}
    if "result_object" in inspect.signature(adfuller).parameters:
        options["result_object"] = False

    def finding(y: np.ndarray) -> Finding:
        found = adfuller(_varying(y, least) / y.std(), lags, trend, **options)
        return Finding(found[0], found[1], 0, details={"lags": found[2]})

    result = _values(data).map(finding).collect("ADF", "the series has a unit root", keys=["lags"])
    return dataclasses.replace(result, _scheme="none")


def describe(data: Any) -> pd.Series | pd.DataFrame:
    """The count, mean, standard deviation, extremes, median, skewness and excess kurtosis.

    A panel gives a row for each series, with a `note` where one cannot be described.
    """

    def moments(y: np.ndarray) -> list[float]:
        shape = _shape(_varying(y, 2))
        return [len(y), y.mean(), y.std(ddof=1), y.min(), np.median(y), y.max(), *shape]

    found = _values(data).map(moments)
    if found.single:
        return pd.Series(found.usable[0], index=_MOMENTS, name=next(iter(found.members)))
    rows = [
        [0, *[np.nan] * (len(_MOMENTS) - 1), str(one)]
        if isinstance(one, StvolError)
        else [*one, ""]
        for one in found.members.values()
    ]
    return pd.DataFrame(rows, index=list(found.members), columns=[*_MOMENTS, "note"])


def _portmanteau(
    name: str, data: Any, lags: int, ar_order: int, squared: bool, corrected: bool
) -> TestResult:
    steps, fitted = np.arange(1, whole_number("lags", lags, 1) + 1), isinstance(data, Fit | Fits)
    ar_order = sum(data.model.mean.lags) if fitted else whole_number("ar_order", ar_order, 0)
    df = lags if squared else lags - ar_order
    if df < 1:
        raise ModelError(f"lags must exceed the {ar_order} fitted ARMA coefficient(s)")
    note = ""
    if fitted and (squared or data.model.is_range):
        note = "this ignores that the volatility was estimated, and rejects too seldom: use li_mak"

    def finding(y: np.ndarray) -> Finding:
        y = _varying((y - y.mean()) ** 2 if squared else y, lags + 2)
        y, n = y - y.mean(), len(y)
        rho = np.array([y[lag:] @ y[:-lag] for lag in steps]) / (y @ y)
        statistic = n * (rho**2 * ((n + 2) / (n - steps) if corrected else 1)).sum()
        return Finding(statistic, special.chdtrc(df, statistic), df, note)

    null = f"no autocorrelation{' of the squares' if squared else ''} up to lag {lags}"
    return _values(data).map(finding).collect(name, null)


def _values(data: Any) -> Subjects:
    if isinstance(data, Fit | Fits):
        return Subjects.of_fits(data).map(lambda fit: fit._z)
    return Subjects.of_data(data).map(lambda series: series.y)


def _varying(y: np.ndarray, least: int) -> np.ndarray:
    if len(y) < least:
        raise DataError(f"this needs a minimum of {least} observations, not {len(y)}")
    if not np.isfinite(y).all():
        raise DataError("the fit's residuals are not finite")
    if np.ptp(y) == 0:
        raise DataError(f"the series is constant (every value is {y[0]:g})")
    return y


def _shape(y: np.ndarray) -> tuple[float, float]:
    z = (y - y.mean()) / y.std()
    return float((z * z * z).mean()), float(((z * z) ** 2).mean() - 3)
