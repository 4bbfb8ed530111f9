"""What a model implies: its memory, moments, response to news and continuous-time limit.

Each function takes a model or a fit, and works from its equation by quadrature, so it serves a
user's own model too.
"""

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
