"""What a model implies, found from its step by quadrature. Each function takes a model or a fit."""

from stvol.theory.limit import diffusion, drift, innovation_density, variance_density
from stvol.theory.memory import half_life, persistence
from stvol.theory.moments import Moment, kurtosis, unconditional_range, unconditional_variance
from stvol.theory.news import news_impact, reversal_probability

__all__ = [
    "Moment",
    "diffusion",
    "drift",
    "half_life",
    "innovation_density",
    "kurtosis",
    "news_impact",
    "persistence",
    "reversal_probability",
    "unconditional_range",
    "unconditional_variance",
    "variance_density",
]
