"""How long a high variance lasts."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from stvol.core import steady
from stvol.core.step import State, Step, equation_state
from stvol.errors import ModelError
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.runtime.kernel import Kernel
from stvol.runtime.settings import own_settings
from stvol.theory.arguments import ModelOrFit, model_of, over_panels
from stvol.theory.regimes import require_one_regime


@over_panels
def persistence(model: ModelOrFit) -> float:
    r"""The share of a high variance that is expected to last into the next day.

    With $v_t$ the value of the recursion, it is the slope of the expected next value at a high
    level, summed over lags:

    $$
    \rho = \lim_{v \to \infty} \frac{d}{dv} E[v_t \mid v_{t-1} = v_{t-2} = \dots = v]
    $$

    For GARCH that is $\alpha + \beta$. Where time or a column moves the equation, it is that of
    the most persistent regime. Where the equation has a state of its own, it is the largest root
    of the recursion and that state together. For a fit it equals `fit.persistence`.

    Args:
        model: a model, a fit, or a panel's fits.

    Returns:
        A float, or for a panel a Series by name. That is NaN for a series without a fit and, with
        a `StvolWarning`, for one whose values have no answer.

    Raises:
        ModelError: the equation has a state of its own, and is not linear in it.

    Examples:
        >>> import stvol as sv
        >>> round(sv.theory.persistence(sv.GJR(alpha=0.03, gamma=0.1, beta=0.87)), 3)
        0.95
    """
    return _memory(_with_persistence(model))[0]


@over_panels
def half_life(model: ModelOrFit) -> float:
    r"""The days in which the expected excess of a high variance halves.

    $$
    \text{half-life} = \frac{\ln (1/2)}{\ln r}
    $$

    For a first-order model $r$ is the `persistence`. At higher orders it is the largest root of
    the expected recursion, which governs the decay after the first days.

    Args:
        model: a model, a fit, or a panel's fits.

    Returns:
        A float, which is infinite if $r \ge 1$. For a panel, a Series as from `persistence`.

    Raises:
        ModelError: as for `persistence`.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> round(sv.theory.half_life(model), 1)
        13.5
    """
    require_one_regime(model_of(model), "the half-life")
    return linearised_half_life(_with_persistence(model))


def _with_persistence(given: ModelOrFit) -> Model:
    model = model_of(given)
    if not steady.has_persistence(layout_of(model)):
        raise ModelError(
            f"{model.volatility.name} is not linear in its state, so no one number says how long "
            "a high level lasts: use forecast or simulate instead"
        )
    return model


def linearised_half_life(model: Model) -> float:
    """The half-life from the equation's slopes. Only a guide where it has no persistence."""
    root = max(map(_largest_root, _memory(model)[1]))
    if root >= 1 - 1e-12:
        return math.inf
    return math.log(0.5) / math.log(root) if root else 0.0


def _largest_root(jacobian: np.ndarray) -> float:
    """Of the companion matrix of a `_jacobian`."""
    size = jacobian.shape[1]
    n_lags = size - len(jacobian) + 1
    companion = np.vstack([jacobian[:1], np.eye(n_lags - 1, size), jacobian[1:]])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _memory(model: Model) -> tuple[float, np.ndarray]:
    """The persistence, and the `_jacobian` of each regime."""
    layout = layout_of(model)
    with own_settings():
        total, jacobians = _kernel(layout)(layout.vector(model))
    return float(total), np.asarray(jacobians)


@functools.lru_cache(maxsize=256)
def _kernel(layout: Layout) -> Kernel:
    def run(theta: Any) -> Any:
        model = layout.build(list(theta))
        regimes = [model.replace(volatility=one) for one in model.volatility.limits().values()]
        return steady.persistence(model), jnp.stack([*map(_jacobian, regimes)])

    return Kernel(run)


def _jacobian(model: Model) -> Any:
    """The slopes of the expected level and state (rows) in earlier levels and the state (columns).

    They are taken at so high a level that intercepts do not count.
    """
    past = steady.Steady(model)
    low, high = (model.volatility.to_level(factor * steady.HUGE) for factor in (1, 2))
    vector, unravel = ravel_pytree(equation_state(model, low))

    def following(state: State) -> Any:
        return ravel_pytree(Step(model).level(state, past.today))[0]

    def by_lag(lag: int) -> Any:
        def rise(z: Any) -> Any:
            base, raised = (past.state(level, unravel(vector), z) for level in (low, high))
            shocks, levels = (
                (*old[:lag], *new[lag : lag + 1], *old[lag + 1 :])
                for old, new in ((base.shocks, raised.shocks), (base.levels, raised.levels))
            )
            return following(base._replace(shocks=shocks, levels=levels)) - following(base)

        return past.expect(rise) / (high - low)

    def expected(vector: Any) -> Any:
        return past.expect(lambda z: following(past.state(low, unravel(vector), z)))

    columns = jnp.stack([by_lag(lag) for lag in range(max(1, *model.volatility.lags))])
    if len(vector):
        # One direction at a time, since a long window's would not fit the memory together.
        by_state = jax.lax.map(jax.linearize(expected, vector)[1], jnp.eye(len(vector)))
        columns = jnp.concatenate([columns, by_state])
    return columns.T
