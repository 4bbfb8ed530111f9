"""Equations that have a unit root, or a fractional one, by construction."""

from stvol.models.layout import Layout
from stvol.models.volatility import Volatility


class Integrated(Volatility):
    """Its form keeps its persistence at or just below 1, so `fit` imposes no limit on that."""


class MovingAverage(Integrated):
    """It has no intercept, and so no level of its own. By RiskMetrics' custom its mean is zero."""


def is_integrated(layout: Layout) -> bool:
    """Whether the model's equation is, or holds, an integrated one."""
    return any(isinstance(part, Integrated) for part in layout.parts.values())


def is_moving_average(layout: Layout) -> bool:
    """Whether nothing in the model, not even a regressor, sets the level of its variance."""
    holds_one = any(isinstance(part, MovingAverage) for part in layout.parts.values())
    return holds_one and not layout.template.variance_effects.columns
