"""The long run of a model with hidden regimes."""

import functools
import math
from typing import Any

import jax
import numpy as np

from stvol.core.mixture_moments import LinearSystem, long_run_system
from stvol.core.recursion import state_sizes
from stvol.core.step import Today, initial_state
from stvol.errors import ModelError
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.regimes import regimes_of
from stvol.models.slow_factor import SlowFactor
from stvol.runtime.kernel import Kernel
from stvol.runtime.settings import own_settings
from stvol.solver.long_run import long_runs
from stvol.theory.frozen import FrozenModel

# The linear system has a row for each number of the state, in each regime.
_LARGEST_STATE = 100


def require_one_regime(model: Model, what: str) -> None:
    if regimes_of(model.volatility):
        raise ModelError(
            f"{what} of {model.volatility.name} depends on which regime is likely: ask it of one "
            "regime's equation, such as fit.model.volatility.regime[0], or use forecast"
        )


def each_regime(frozen: FrozenModel) -> list[FrozenModel]:
    return [
        FrozenModel(frozen.model.replace(volatility=one), frozen.x, frozen.time)
        for one in regimes_of(frozen.model.volatility)
    ]


def is_exponential(regime: FrozenModel, centre: float) -> bool:
    """Whether its next scale rises faster than any power of a shock.

    A shock over another regime's scale has a tail as heavy as a lognormal's, so no moment exists.
    """
    z = np.outer(regime.observation.signs, [1e11, 1e12])
    following = regime.log_scale_after(math.exp(centre), z.ravel()).reshape(z.shape)
    return bool((np.diff(following) > np.diff(np.log(np.abs(z)) ** 2)).any())


def usual_log_scale(frozen: FrozenModel) -> float:
    """A place to begin: a fit's own scale, or else that of the regimes that have a long run."""
    if frozen.data:
        return math.log(frozen.data.scale)
    held = {name: np.array(value) for name, value in frozen.x.items()}
    logs = np.log(long_runs(frozen.layout, frozen.theta, held).scale)
    return float(np.median(logs[np.isfinite(logs)])) if np.isfinite(logs).any() else 0.0


def exact_size(frozen: FrozenModel) -> float | None:
    """The unconditional variance, or the mean range, if the regimes' equations are linear."""
    has_factor = isinstance(regimes_of(frozen.model.volatility)[0], SlowFactor)
    if has_factor or state_sizes(frozen.layout)[0] > _LARGEST_STATE:
        return None
    scale = math.exp(usual_log_scale(frozen))
    with own_settings():
        found = _kernel(frozen.layout)(frozen.theta, Today(frozen.time, frozen.x), scale)
    slopes, intercept, weights, holds = jax.tree.map(np.asarray, found)
    if not holds:
        return None
    if np.abs(np.linalg.eigvals(slopes)).max() >= 1 - 1e-12:
        return math.inf
    size = float(weights @ np.linalg.solve(np.eye(len(slopes)) - slopes, intercept))
    frozen.require_positive(float(size <= 0))
    return size


@functools.lru_cache(maxsize=256)
def _kernel(layout: Layout) -> Kernel:
    def run(theta: Any, today: Today, scale: Any) -> LinearSystem:
        model = layout.build(list(theta))
        near = initial_state(model, model.volatility.to_level(scale), scale)
        return long_run_system(model, near, today)

    return Kernel(run, optimise=False)
