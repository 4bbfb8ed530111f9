"""Forecasts, and the means to judge them.

The names in `__all__` are public. The modules of this package are not.
"""

from stvol.forecasting.result import Forecast

__all__ = ["Forecast"]
