"""Figures, by Matplotlib. Each function draws on `ax=`, or on a new figure, and returns its axes.

The names in `__all__` are public. No setting of Matplotlib's is changed, so your own style applies.
"""

from stvol.plot.curves import news_impact, stationary_density, transition
from stvol.plot.fitted import residuals, volatility
from stvol.plot.panels import heatmap
from stvol.plot.risk import breaches, forecast
from stvol.plot.studies import power
from stvol.plot.switching import regimes

__all__ = [
    "breaches",
    "forecast",
    "heatmap",
    "news_impact",
    "power",
    "regimes",
    "residuals",
    "stationary_density",
    "transition",
    "volatility",
]
