"""One day of a model. The likelihood, simulation, forecasts and theory all run `advance`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol.errors import ModelError
from stvol.models.model import Model, level_and_state, mean_and_state
from stvol.models.state import Past, Window
from stvol.runtime.sample import Array

# Persistence comes from a matrix with a row for each number of the state, windows apart.
_MOST_IN_STATE = 64


class State(NamedTuple):
    """All that a model carries from one day to the next. Lags have the latest first.

    Attributes:
        shocks, levels, data: as many of each as the parts' `lags` declare, or more.
        equation, mean: the state that each of those parts owns, or None.
    """

    shocks: tuple[Array, ...]
    levels: tuple[Array, ...]
    data: tuple[Array, ...]
    equation: Any = None
    mean: Any = None


class Today(NamedTuple):
    """What is known of a day beforehand: its place in the sample, t / T, and the user's columns."""

    time: Array
    x: Mapping[str, Array]


class Day(NamedTuple):
    """What came of a day."""

    y: Array
    mean: Array
    level: Array


class BoundStep(NamedTuple):
    """In place of an equation's state that a pass does not carry whole: its step from there."""

    step: Callable[[Model, Past], tuple[Array, Any]]


class Step:
    """The two equations of a model, on plain values of one series.

    Each gives its value for today and the next state of its part. A subclass may give them in
    another form: with derivatives, or as expectations.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    def level(self, state: State, today: Today) -> tuple[Array, Any]:
        past = equation_past(self.model, state, today)
        if isinstance(state.equation, BoundStep):
            return state.equation.step(self.model, past)
        return level_and_state(self.model, past, state.equation)

    def mean(self, state: State, today: Today, level: Array) -> tuple[Array, Any]:
        scale = self.model.volatility.to_scale(level)
        return mean_and_state(self.model, mean_past(self.model, state, today), state.mean, scale)


# From the day's mean, its level and the equation's state, to the observation and its shock.
Observe = Callable[[Array, Array, Any], tuple[Array, Array]]


def advance(step: Step, state: State, today: Today, observe: Observe) -> tuple[State, Day]:
    """The state a day later. `observe` reads the day's data, or draws them."""
    level, of_equation = step.level(state, today)
    mean, of_mean = step.mean(state, today, level)
    y, shock = observe(mean, level, of_equation)
    following = State(
        shocks=(shock, *state.shocks)[:-1],
        levels=(level, *state.levels)[:-1],
        data=(y, *state.data)[:-1],
        equation=of_equation,
        mean=of_mean,
    )
    return following, Day(y, mean, level)


def equation_past(model: Model, state: State, today: Today) -> Past:
    n_shocks, n_levels = model.volatility.lags
    return Past(state.shocks[:n_shocks], state.levels[:n_levels], state.data, *today)


def mean_past(model: Model, state: State, today: Today) -> Past:
    return Past(state.shocks[: model.mean.lags[1]], (), state.data, *today)


def lag_counts(model: Model) -> tuple[int, int, int]:
    """How many shocks, levels and observations a state holds."""
    (shocks, levels), (data, of_mean) = model.volatility.lags, model.mean.lags
    return max(shocks, of_mean), levels, data


def initial_state(model: Model, level: Array, shock: Array, value: Array = 0.0) -> State:
    """The state after a past of this one level, this one shock and this one observation."""
    lags = ((one,) * n for one, n in zip((shock, level, value), lag_counts(model), strict=True))
    return State(*lags, equation_state(model, level), mean_state(model))  # type: ignore[call-arg]


def equation_state(model: Model, level: Array) -> Any:
    return _checked(model.volatility, model.volatility.given(model.dist).initial_state(level))


def mean_state(model: Model) -> Any:
    return _checked(model.mean, model.mean.initial_state())


def is_window(node: Any) -> bool:
    return isinstance(node, Window)


def _checked(part: Any, state: Any) -> Any:
    try:
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"the state of {type(part).__name__} must hold only numbers, arrays and windows, in "
            "tuples or dicts"
        ) from error
    size = sum(leaf.size for leaf in jax.tree.leaves(state, is_window) if not is_window(leaf))
    if size > _MOST_IN_STATE:
        raise ModelError(
            f"the state of {type(part).__name__} has {size} numbers, and the limit is "
            f"{_MOST_IN_STATE}: keep long lags in a stvol.Window, which does not count"
        )
    return state
