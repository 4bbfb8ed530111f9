"""Forecasts, and the means to judge them.

The names in `__all__` are public. The modules of this package are not.
"""

from stvol.forecasting.accuracy import diebold_mariano, model_confidence_set
from stvol.forecasting.coverage import christoffersen, dynamic_quantile, kupiec, shortfall_test
from stvol.forecasting.losses import (
    ewma,
    fissler_ziegel,
    parkinson,
    qlike,
    squared_error,
    tick_loss,
)
from stvol.forecasting.result import Forecast

__all__ = [
    "Forecast",
    "christoffersen",
    "diebold_mariano",
    "dynamic_quantile",
    "ewma",
    "fissler_ziegel",
    "kupiec",
    "model_confidence_set",
    "parkinson",
    "qlike",
    "shortfall_test",
    "squared_error",
    "tick_loss",
]
