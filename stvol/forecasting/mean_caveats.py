"""What a user must know of a forecast whose mean is explosive, or is that of a level."""

import collections
from collections.abc import Iterator

import numpy as np

from stvol.estimation.explosion import explosions
from stvol.estimation.preparation import holds_levels
from stvol.estimation.rows import Row
from stvol.forecasting.moments import Moments
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.paths import simulated_days

# The 99% quantile of the normal.
_WIDTH = 2.33


def warnings_of_mean(fit: Row, origin: Origin, request: Request, moments: Moments) -> Iterator[str]:
    if request.horizon > 1 and (explosion := explosions(fit.record, [fit.at])[0]):
        (last,) = collections.deque(simulated_days(origin, request), maxlen=1)
        low, high = min(explosion.below, explosion.seen[0]), max(explosion.above, explosion.seen[1])
        if away := request.n_paths - int(((low <= last.y) & (last.y <= high)).sum()):
            yield (
                f"{explosion}. By the last step {away:,} of {request.n_paths:,} paths have run "
                "off, so means and variances mislead: use quantiles, or a shorter horizon"
            )
    if _is_never_negative(fit) and (negative := moments.mean < 0).any():
        yield (
            f"the forecast for step {np.argmax(negative) + 1} is negative, and the data never are: "
            "fit their logarithm"
        )


def remarks_of_mean(fit: Row, moments: Moments) -> Iterator[str]:
    if _is_never_negative(fit) and (moments.mean < _WIDTH * moments.volatility).any():
        yield "low quantiles may be negative, unlike the data: for intervals, fit their logarithm"


def _is_never_negative(fit: Row) -> bool:
    return holds_levels(fit.template, fit.y) and fit.y.min() >= 0
