"""Expectations several steps ahead, and numerical checks of when they are exact and finite.

Feeding expected values back into the step gives the true expectation if the step is a sum of one
term for each lag, and each term's mean over the innovation is linear in that lag's variance. The
equation's own state counts as one more lag. Both are tried on the step itself at scattered pasts,
so no model has to declare them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from stvol.core.recursion import Recursion
from stvol.core.step import State, Step, Today, advance
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.state import is_known
from stvol.models.structure import transitions_of
from stvol.runtime.sample import Array

_PROBES = 12
_ROUNDING = 1e-10
# Innovations far into a tail, where the growth of an integrand decides whether it converges.
_LADDER = 10.0 ** np.concatenate([np.arange(1, 6, 0.5), np.arange(6, 31, 4)])


class Tails(NamedTuple):
    """After ever larger innovations z, as (signs, sizes).

    Attributes:
        log_weight: ln(|z| density).
        log_size: ln of the next variance, or of the next expected range.
        log_mean: ln of the size of the next mean.
    """

    log_weight: Array
    log_size: Array
    log_mean: Array


class Expectations(NamedTuple):
    """The step fed with its own expected values. The first three have time along their axis.

    Attributes:
        mean: exact on the first day, and on all if `linear_mean`.
        scale: the root of the expected variance, or the expected range. It is exact on the first
            day, and on all if `linear_scale`.
        response: how the data respond to a unit shock on the first day, if `linear_mean`.
        linear_mean: the mean is linear in earlier data and shocks, and ignores the variance.
        linear_scale: the expected variance, or range, is linear in earlier ones.
    """

    mean: Array
    scale: Array
    response: Array
    linear_mean: Array
    linear_scale: Array
    tails: Any


class _ExpectedStep(Step):
    """The level's mean over the latest `unseen` shocks. In a sum over lags one z serves all."""

    def __init__(self, model: Model, unseen: Array) -> None:
        super().__init__(model)
        self.unseen = unseen

    def level(self, state: State, today: Today) -> tuple[Array, Any]:
        def after(z: Array) -> tuple[Array, Any]:
            shocks = tuple(
                jnp.where(lag < self.unseen, self.model.volatility.to_scale(level) * z, shock)
                for lag, (shock, level) in enumerate(zip(state.shocks, state.levels, strict=True))
            )
            return Step.level(self, state._replace(shocks=shocks), today)

        return self.model.dist.expect(after)


class _GivenLevel(Step):
    def __init__(self, model: Model, level: Array) -> None:
        super().__init__(model)
        self.given = level

    def level(self, state: State, today: Today) -> tuple[Array, Any]:
        return self.given, None


def expectations(
    recursion: Recursion, theta: Array, start: State, ahead: Today, steps: Array
) -> Expectations:
    """The first `steps` days ahead of one series. `ahead` has a row for each."""
    model, start = recursion.layout.build(list(theta)), _with_equal_lags(start)

    def known(t: Array) -> Today:
        return jax.tree.map(lambda column: column[t], ahead)

    def body(t: Array, carry: Any) -> Any:
        state, shocked, columns = carry
        state, day = advance(_ExpectedStep(model, t), state, known(t), lambda mean, *_: (mean, 0.0))
        scale = model.volatility.to_scale(day.level)
        # A second run of the mean has one shock, on the first day.
        impulse = jnp.where(t == 0, scale, 0.0)
        shocked, other = advance(
            _GivenLevel(model, day.level), shocked, known(t), lambda m, *_: (m + impulse, impulse)
        )
        rows = (day.mean, scale, impulse + (other.mean - day.mean))
        return state, shocked, jax.tree.map(lambda c, row: c.at[t].set(row), columns, rows)

    first = start, start._replace(equation=None), (0 * ahead.time,) * 3
    mean, scale, response = lax.fori_loop(0, steps, body, first)[2]

    def settings(column: Array) -> Array:
        average = jnp.where(jnp.arange(len(column)) < steps, column, 0.0).sum() / steps
        return jnp.tile(jnp.stack([column[0], column[steps - 1], average]), _PROBES // 3)

    checks = _linearity(model, start, scale[0], jax.tree.map(settings, ahead), known(0))
    tails = _tails(model, start, scale[0], known(jnp.minimum(1, steps - 1)))
    return Expectations(mean, scale, response / scale[0], *checks, tails)


def has_linear_scale(model: Model, near: State, scale: Array, today: Today) -> Array:
    """Whether the expected variance, or range, is linear in earlier ones and in the state."""
    days = jax.tree.map(lambda value: jnp.full(_PROBES, value), today)
    return _linearity(model, _with_equal_lags(near), scale, days, today)[1]


def is_additive(function: Callable[[np.ndarray], Array], count: int, tolerance: float) -> Array:
    """Whether changing `count` inputs one at a time adds up to changing them all.

    `function` takes rows that mark which inputs are changed. All are in the first.
    """
    values = function(np.vstack([np.ones(count), np.zeros(count), np.eye(count)]) > 0)
    return cancel(values[0], (count - 1) * values[1], *-values[2:], tolerance=tolerance)


def converges(log_weight: np.ndarray, log_value: np.ndarray) -> bool:
    """Whether an integrand from `Tails` still falls at the last sizes that can be computed."""
    with np.errstate(invalid="ignore"):
        sides = log_weight + log_value
    for side in sides:
        sizes = side[side < np.inf]
        if len(sizes) > 1 and sizes[-1] > -np.inf and sizes[-1] > sizes[-2] - 1e-6:
            return False
    return True


def outgrows_powers(log_value: np.ndarray) -> bool:
    """Whether a value from `Tails` rises faster than any power of the innovation."""
    return not converges(-(np.log(_LADDER) ** 2), log_value)


def _with_equal_lags(state: State) -> State:
    """A shock that is yet to come has the scale of its own day, so each needs that level."""
    depth, zero = max(1, len(state.shocks), len(state.levels)), (jnp.zeros(()),)
    shocks, levels = (lags + zero * (depth - len(lags)) for lags in (state.shocks, state.levels))
    return state._replace(shocks=shocks, levels=levels)


def _linearity(
    model: Model, near: State, scale: Array, days: Today, usual: Today
) -> tuple[Array, Array]:
    """Whether the mean and the expected variance are linear, at pairs of pasts near and far."""
    observation, rng = observation_of(model), np.random.default_rng(0)
    reach = np.geomspace(0.3, 5.0, _PROBES)[:, None, None]
    sizes = np.exp(reach * rng.uniform(-1, 1, (_PROBES, 2, len(near.shocks))))
    z = 1.5 * rng.standard_normal(sizes.shape)
    shocks = sizes * (z if -1 in observation.signs else np.abs(z))

    def scattered(leaf: Any) -> Any:
        if is_known(leaf):
            return jax.tree.map(functools.partial(jnp.full, (_PROBES, 2)), leaf)
        spread = sizes[:, :, 0].reshape(_PROBES, 2, *[1] * jnp.ndim(leaf))
        factors = spread * rng.standard_normal((_PROBES, 2, *jnp.shape(leaf)))
        return jnp.where(leaf == 0, scale, leaf) * factors

    pairs = State(
        tuple(scale * np.moveaxis(shocks, -1, 0)),
        tuple((scale * np.moveaxis(sizes, -1, 0)) ** observation.power),
        *jax.tree.map(
            scattered, ((scale,) * len(near.data), near.equation, near.mean), is_leaf=is_known
        ),
    )

    def at_pair(pair: State, today: Today) -> tuple[Array, Array]:
        one, other = (jax.tree.map(lambda leaf, k=k: leaf[k], pair) for k in range(2))
        if observation.has_regimes:  # Their scale has a recursion of its own: `mixture_moments`.
            return _affine_mean(model, one, other, today, usual), False
        as_spoken = model.volatility.to_scale(one.levels[0]), -observation.scale_of(one.levels[0])
        linear = cancel(*as_spoken) & _separable(model, one, other, today)
        linear &= _affine_level(model, one, other._replace(data=one.data), today)
        return _affine_mean(model, one, other, today, usual), linear

    of_mean, of_scale = jax.vmap(at_pair)(pairs, days)
    # A transition may lie where no probe falls, as in a series far from zero.
    return of_mean.all() & (not transitions_of(model.mean)), of_scale.all()


def _separable(model: Model, one: State, other: State, today: Today) -> Array:
    """The lags and the equation's state enter apart from each other, and the data do not enter."""

    def changed(which: Array, data_too: Array) -> Array:
        def pick(first: Any, second: Any, changed: Array) -> Any:
            return jax.tree.map(functools.partial(jnp.where, changed), second, first)

        state = State(
            tuple(map(pick, one.shocks, other.shocks, which)),
            tuple(map(pick, one.levels, other.levels, which)),
            pick(one.data, other.data, data_too),
            pick(one.equation, other.equation, which[-1]),
        )
        return ravel_pytree(Step(model).level(state, today))[0]

    def values(which: np.ndarray) -> Array:
        return jax.vmap(changed)(which, np.arange(len(which)) == 0)

    return is_additive(values, len(one.shocks) + (one.equation is not None), _ROUNDING)


def _affine_level(model: Model, one: State, other: State, today: Today) -> Array:
    def expected(share: Array) -> Array:
        state = jax.tree.map(lambda a, b: (1 - share) * a + share * b, one, other)
        return ravel_pytree(_ExpectedStep(model, len(one.shocks)).level(state, today))[0]

    first, second, between = jax.vmap(expected)(np.array([0.0, 1.0, 0.7]))
    return cancel(0.3 * first, 0.7 * second, -between)


def _affine_mean(model: Model, one: State, other: State, today: Today, usual: Today) -> Array:
    def mean(state: State, today: Today, like: State) -> Array:
        level = model.volatility.to_level(observation_of(model).scale_of(like.levels[0]))
        return ravel_pytree(Step(model).mean(state, today, level))[0]

    return cancel(
        mean(other, today, other),
        -mean(one, today, one),
        -mean(jax.tree.map(jnp.subtract, other, one), usual, one),
        mean(jax.tree.map(jnp.zeros_like, one), usual, one),
    )


def _tails(model: Model, near: State, scale: Array, today: Today) -> Tails:
    volatility, observation, step = model.volatility, observation_of(model), Step(model)

    def after(z: Array) -> Tails:
        state = near._replace(
            shocks=(scale * z,) * len(near.shocks),
            levels=(volatility.to_level(scale),) * len(near.levels),
            data=(scale * z,) * len(near.data),
        )
        level = step.level(state, today)[0]
        log_size = observation.power * jnp.log(volatility.to_scale(level))
        return Tails(
            model.dist.log_density(z) + jnp.log(jnp.abs(z)),
            level if volatility.logarithmic else log_size,
            jnp.log(jnp.abs(step.mean(state, today, level)[0])),
        )

    return jax.vmap(jax.vmap(after))(np.outer(observation.signs, _LADDER))


def cancel(*terms: Array, tolerance: float = _ROUNDING) -> Array:
    """Whether the terms add up to nothing but rounding."""
    total: Array = sum(terms)
    return (abs(total) <= tolerance * sum(map(abs, terms))).all()
