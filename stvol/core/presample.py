"""What stands for the days before the sample, with its derivatives."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.differentiated import DualStep, LevelRule, Pass
from stvol.core.dual import Dual, as_wide_as, chain_forwards, select
from stvol.core.recursion import state_sizes
from stvol.core.step import (
    State,
    Today,
    advance,
    equation_past,
    equation_state,
    mean_state,
)
from stvol.models import mixture
from stvol.models.model import Model
from stvol.models.slow_factor import SlowFactor, scale_factor_of, with_factor
from stvol.models.volatility import first_level_of
from stvol.runtime.sample import Array


def beginning(scan: Pass) -> tuple[State, LevelRule]:
    """The state before the sample, and the rule while lags still reach back there."""
    size = _presample_scale(scan)

    own_start = starts_itself(scan)

    def level_of(model: Model, size: Array) -> Array:
        return first_level_of(model.volatility) if own_start else model.volatility.to_level(size)

    def state_of(model: Model, size: Array) -> Any:
        if own_start and scan.recursion.observation.has_regimes:
            return mixture.first_state(model.volatility.given(model.dist))
        return equation_state(model, level_of(model, size))

    level, equation = scan.chain(level_of, size), None
    if state_sizes(scan.recursion.layout)[0]:
        equation = scan.equation.carried(
            scan.differentiated(chain_forwards, state_of, (size,), None)
        )
    n_shocks, n_levels = scan.recursion.memory
    more_shocks, more_levels = scan.addition.lags if scan.addition else (0, 0)
    state = _state_of_mean(scan, n_shocks, scan.mean_width)
    state = state._replace(
        shocks=state.shocks + (Dual(scan.zero),) * (more_shocks - n_shocks),
        levels=(level,) * n_levels + (Dual(level.value),) * (more_levels - n_levels),
        equation=equation,
    )
    if not own_start:
        return state, functools.partial(_opening_level, scan, size)
    if _has_factor(scan):
        return state, functools.partial(_level_times_factor, scan, level)
    return state, lambda *_: (level, equation)


def starts_itself(scan: Pass) -> bool:
    """Whether the parameters give the first level, so that the first day takes no step."""
    given = scan.recursion.presample == "fixed"
    return not given and first_level_of(scan.template.volatility) is not None


def _has_factor(scan: Pass) -> bool:
    return isinstance(scan.template.volatility, SlowFactor)


def _level_times_factor(
    scan: Pass, level: Dual, t: Array, state: State, today: Today
) -> tuple[Dual, Any]:
    def multiplied(model: Model, today: Today, own: Any, level: Array) -> Any:
        return with_factor(model.volatility, level, own, *today)

    return scan.step_of_part(multiplied, today, state.equation, level, width=scan.width)


def _without_factor(scan: Pass, size: Dual, t: Array) -> Dual:
    """A shock or a scale of day `t`, as an equation that a slow factor multiplies sees it."""
    if not _has_factor(scan):
        return size

    def divided(model: Model, size: Array, today: Today) -> Array:
        return size / scale_factor_of(model.volatility, *today)

    return scan.chain(divided, size, scan.today(t))


def _state_of_mean(scan: Pass, n_shocks: int, width: int) -> State:
    """What the mean begins with: the first observations, and shocks of zero."""
    data = tuple(scan.sample.y[lag] for lag in reversed(range(scan.recursion.n_conditioning)))
    own = None
    if state_sizes(scan.recursion.layout)[1]:
        own = scan.differentiated(chain_forwards, mean_state, (), width)
    return State((Dual(scan.zero).resized(width),) * n_shocks, (), data, None, own)


def _opening_level(
    scan: Pass, size: Dual, t: Array, state: State, today: Today
) -> tuple[Dual, Any]:
    """The step, averaged over the shocks that stand for those before the sample."""
    averaged = scan.recursion.presample == "average"
    signs = (1,) if averaged else scan.recursion.observation.signs

    def over_signs(model: Model, past: Any, own: Any, early: Array) -> Any:
        def after(early: Array) -> Any:
            shocks = tuple(jnp.where(lag < t, e, early) for lag, e in enumerate(past.shock))
            return scan.equation.step(model, past._replace(shock=shocks), own)

        steps = [after(sign * early) for sign in signs]
        return jax.tree.map(lambda *values: sum(values) / len(signs), *steps)

    def at(early: Dual) -> tuple[Dual, Any]:
        past = equation_past(scan.template, state, today)
        return scan.step_of_part(over_signs, past, state.equation, early, width=scan.width)

    if averaged:
        like = Dual(scan.zero).resized(scan.width), state.equation
        level, own = _over_residuals(scan, at, like)
    else:
        level, own = at(size)
    if scan.recursion.observation.has_regimes:
        # The mixture of the regimes' average levels is not the average of the mixtures.
        level = scan.chain(lambda model, own: mixture.level_of(model.volatility, own), own)
    return level, own


def _presample_scale(scan: Pass) -> Dual:
    observation, v, width = scan.recursion.observation, Dual(scan.sample.v), 0
    fixed = scan.recursion.presample == "fixed"
    if not fixed:
        width = scan.width if _has_factor(scan) else scan.own_mean_width
        v = _over_residuals(
            scan,
            lambda e: scan.chain(lambda _, e: e**observation.power, e, width=width),
            Dual(scan.zero).resized(width),
        )
    size = scan.chain(lambda _, v: observation.scale_of(v), v, width=width)
    return _without_factor(scan, size, 0) if fixed else size


def _over_residuals(scan: Pass, function: Callable[[Dual], Any], like: Any) -> Any:
    """The sample mean of a function of the residuals. Risk in the mean is held constant."""
    width, zeros = scan.own_mean_width, jax.tree.map(jnp.zeros_like, like)
    scale = scan.recursion.observation.scale_of(scan.sample.v)
    level = Dual(scan.zero)
    if scan.template.premium.columns:
        level = scan.chain(lambda m, scale: m.volatility.to_level(scale), scale, width=0)

    def day_later(t: Array, state: State) -> State:
        step = DualStep(scan, lambda *_: (level, None), t, width, adds=False)
        return advance(step, state, scan.today(t), scan.reader(t))[0]

    def body(t: Array, carry: Any) -> Any:
        state = as_wide_as(carry[0], day_later(t, carry[0]))
        found = function(_without_factor(scan, state.shocks[0], t))
        term = select(t < scan.sample.span, as_wide_as(like, found), zeros)
        return state, jax.tree.map(jnp.add, carry[1], term)

    state = _state_of_mean(scan, max(scan.template.mean.lags[1], 1), width)
    state = scan.widened(state, functools.partial(day_later, 0))
    total = lax.fori_loop(0, scan.steps, body, (state, zeros))[1]
    return jax.tree.map(lambda value: value / scan.sample.span, total)
