"""The numbers that a test of data works on."""

from typing import Any

import numpy as np

from stvol.diagnostics.result import Subjects
from stvol.errors import DataError
from stvol.estimation.result import Fit, Fits

# Values that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-10


def values_of(data: Any) -> Subjects:
    """Each series' observations, or each fit's standardised residuals."""
    if isinstance(data, Fit | Fits):
        return Subjects.of_paths(data, lambda fit: fit.z)
    return Subjects.of_data(data).map(lambda series: series.y)


def require_varying(y: np.ndarray, least: int = 1, what: str = "the series") -> None:
    if len(y) < least:
        raise DataError(f"this needs a minimum of {least} observations, not {len(y)}")
    if not np.isfinite(y).all():
        raise DataError("the fit's residuals are not finite")
    if np.ptp(y) <= _ROUNDING * np.abs(y).max():
        raise DataError(f"{what} is constant (every value is {y[0]:g})")


def standardised(y: np.ndarray, least: int = 1, what: str = "the series") -> np.ndarray:
    """With mean 0 and variance 1, whatever its size. It must have `least` values, which vary."""
    require_varying(y, least, what)
    y = y / np.abs(y).max()
    return (y - y.mean()) / y.std()
