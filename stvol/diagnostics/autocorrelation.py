"""Tests of no autocorrelation in the level of a series."""

from typing import Any

import numpy as np
from scipy import special

from stvol._checks import whole_number
from stvol.diagnostics.result import Subjects, TestResult
from stvol.errors import DataError, ModelError
from stvol.estimation.panel import Fits
from stvol.estimation.result import Fit


def richardson_smith(data: Any, lags: int = 8, *, ar_order: int = 0) -> TestResult:
    """No autocorrelation up to `lags`, by a Box-Pierce statistic that is robust to ARCH.

    Args:
        data: a series or a panel; or fits, whose residuals are tested.
        lags: how many autocorrelations.
        ar_order: how many ARMA coefficients were fitted to get these residuals. Fits know theirs.
    """
    whole_number("lags", lags, 1)
    if isinstance(data, Fit | Fits):
        ar_order = sum(data.model.mean.lags)
        subjects = Subjects.of_fits(data).map(lambda fit: fit.resid.to_numpy())
    else:
        subjects = Subjects.of_data(data).map(lambda series: series.y)
    df = lags - whole_number("ar_order", ar_order, 0)
    if df < 1:
        raise ModelError(f"lags must exceed the {ar_order} fitted ARMA coefficient(s)")
    subjects = subjects.map(lambda y: robust_box_pierce(y, lags))
    statistic = np.array(subjects.usable)
    null = f"no autocorrelation up to lag {lags}"
    return subjects.result("Richardson-Smith", null, statistic, special.chdtrc(df, statistic), df)


def robust_box_pierce(y: np.ndarray, lags: int) -> float:
    """T times the sum of rho² / (1 + c), where c is the autocovariance of the squares."""
    if len(y) < 2 * lags + 2:
        raise DataError(f"{lags} lags need a minimum of {2 * lags + 2} observations, not {len(y)}")
    if np.ptp(y) == 0:
        raise DataError("the series is constant")
    z = (y - y.mean()) / y.std()
    excess = z**2 - 1
    rho = np.array([z[lag:] @ z[:-lag] for lag in range(1, lags + 1)]) / len(z)
    spread = 1 + np.array([excess[lag:] @ excess[:-lag] for lag in range(1, lags + 1)]) / len(z)
    if not (spread > 0).all():
        raise DataError("the autocorrelations have no positive variance: too few values differ")
    return float(len(z) * (rho**2 / spread).sum())
