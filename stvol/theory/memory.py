"""How long a high variance lasts."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from stvol.core import moments
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.runtime.kernel import Kernel
from stvol.runtime.settings import own_settings
from stvol.theory.panels import over_panels
from stvol.theory.step import HUGE, Subject, model_of


@over_panels
def persistence(model: Subject) -> float:
    """The share of a high level of the recursion that is expected to last into the next day.

    It is summed over lags. Where time or a column moves the equation, it is that of the more
    persistent regime. For a fit it equals `fit.persistence`.
    """
    return _memory(model_of(model))[0]


@over_panels
def half_life(model: Subject) -> float:
    """The days in which the expected excess of a high level halves; infinite if it never does.

    It is ln ½ / ln r, where r is the persistence of a first-order model, and otherwise the
    largest root of the expected recursion, which rules its decay after the first days.
    """
    root = max(np.abs(np.roots([1.0, *-row])).max() for row in _memory(model_of(model))[1])
    if root >= 1 - 1e-12:
        return math.inf
    return math.log(0.5) / math.log(root) if root else 0.0


def _memory(model: Model) -> tuple[float, np.ndarray]:
    layout = layout_of(model)
    with own_settings():
        total, by_lag = _kernel(layout)(layout.vector(model))
    return float(total), np.asarray(by_lag)


@functools.lru_cache(maxsize=256)
def _kernel(layout: Layout) -> Kernel:
    def carried(model: Model, lag: int) -> Any:
        low, high = model.volatility.to_level(HUGE), model.volatility.to_level(2 * HUGE)

        def rise(z: Any) -> Any:
            base, raised = (moments.steady_past(model, level, z) for level in (low, high))
            shock, level = (
                (*old[:lag], *new[lag : lag + 1], *old[lag + 1 :])
                for old, new in zip(base[:2], raised[:2], strict=True)
            )
            moved = base._replace(shock=shock, level=level)
            return model.next_level(moved) - model.next_level(base)

        return model.dist.expect(rise) / (high - low)

    def run(theta: Any) -> Any:
        model = layout.build(list(theta))
        lags = range(max(1, *model.volatility.lags))
        regimes = [model.replace(volatility=one) for one in model.volatility.limits().values()]
        by_lag = jnp.array([[carried(regime, lag) for lag in lags] for regime in regimes])
        return moments.persistence(model), by_lag

    return Kernel(run)
