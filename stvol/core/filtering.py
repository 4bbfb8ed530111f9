"""The scan over a sample: `advance` on each day's data, with the derivatives of what it gives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core import measure
from stvol.core.differentiated import DualStep, LevelRule, Pass
from stvol.core.dual import Dual, as_wide_as, at_least_as_wide_as, select, values_of
from stvol.core.measure import Measurement
from stvol.core.presample import beginning
from stvol.core.step import State, Today, advance, equation_past
from stvol.models.model import Model
from stvol.runtime.sample import Array


class Filtered(NamedTuple):
    """One day of the filter. Derivatives have parameters along their first axis."""

    valid: Array  # false in lanes whose series has ended
    y: Array
    mean: Dual
    level: Array
    scale: Array  # the standard deviation, or the expected range
    log_scale: Dual
    state: Any  # the equation's own
    factor: Array = None  # in a panel, the common factor of the next row
    measurement: Measurement | None = None  # that of a realised measure


class Filter(Pass):
    """A pass that folds a function of each day over the sample."""

    @property
    def length(self) -> int:
        """How many days there is room for."""
        return len(self.sample.y) - self.recursion.n_conditioning

    def stop_at_longest(self) -> "Filter":
        self.steps = jnp.max(self.sample.n).astype(int)
        return self

    def total(self, function: Callable[[Array, Filtered], Any]) -> Any:
        """The sum of `function(t, day)` over the sample."""

        def add(total: Any, t: Array, day: Filtered) -> Any:
            return jax.tree.map(jnp.add, total, function(t, day))

        return self._fold(add, lambda like: jnp.zeros(like.shape), function)[1]

    def stacked(self, function: Callable[[Array, Filtered], Any]) -> Any:
        """The values of `function(t, day)`, with time along a new first axis."""

        def store(columns: Any, t: Array, day: Filtered) -> Any:
            def put(column: Array, row: Array) -> Array:
                return lax.dynamic_update_index_in_dim(column, row, t, 0)

            return jax.tree.map(put, columns, function(t, day))

        return self._fold(store, lambda like: jnp.zeros((self.length, *like.shape)), function)[1]

    def last_state(self) -> State:
        """The state after the longest lane's last day."""
        return values_of(self._fold(lambda *_: None, jnp.zeros, lambda *_: None)[0])

    def _fold(self, visit: Any, blank: Any, function: Any) -> tuple[State, Any]:
        """Fold `visit(total, t, day)` over the sample, from a `blank` like `function`'s result."""
        first_state, opening = self._beginning()
        regular = functools.partial(self._day, self._regular_level, 0)
        first_state = self.widened(first_state, lambda state: regular(state, self.today(0))[0])
        like = jax.eval_shape(lambda: function(0, self._blank_day(first_state)))

        def body(rule: LevelRule, t: Array, carry: Any) -> Any:
            state, day = self._day(rule, t, carry[0], self.today(t))
            return as_wide_as(carry[0], state), visit(carry[1], t, day)

        carry = first_state, jax.tree.map(blank, like)
        return self._loop(body, carry, opening, self.today(0), self.steps)

    def _beginning(self) -> tuple[State, LevelRule]:
        state, opening = beginning(self)
        return measure.before_sample(self, state), opening

    def _loop(self, body: Any, carry: Any, opening: LevelRule, first_day: Today, end: Array) -> Any:
        """Run `body(rule, t, carry)` over the days. `carry` is the state, and anything else."""
        n_opening = self.template.volatility.lags[0]
        if n_opening == 1:
            # One loop with a choice on its first day compiles faster than two loops.
            first = opening(0, carry[0], first_day)

            def either(t: Array, state: State, today: Today) -> tuple[Dual, Any]:
                later = self._regular_level(t, state, today)
                return select(t == 0, as_wide_as(later, first), later)

            return lax.fori_loop(0, end, functools.partial(body, either), carry)
        if n_opening:
            carry = lax.fori_loop(0, n_opening, functools.partial(body, opening), carry)
        rest = functools.partial(body, self._regular_level)
        return lax.fori_loop(n_opening, end, rest, carry)

    def _regular_level(self, t: Array, state: State, today: Today) -> tuple[Dual, Any]:
        past = equation_past(self.template, state, today)
        if not self.width and len(past.shock) == 1:
            # The first step is discarded, but a log of zero there would spoil a caller's gradient.
            past = past._replace(shock=(Dual(jnp.where(t == 0, 1.0, past.shock[0].value)),))
        level, own = self.step_of_part(self.equation.step, past, state.equation, width=self.width)
        return level, at_least_as_wide_as(state.equation, own)

    def _day(self, rule: LevelRule, t: Array, state: State, today: Today) -> tuple[State, Filtered]:
        step = DualStep(self, rule, t, self.mean_width)
        following, day = advance(step, state, today, self.reader(t))
        following, measurement = measure.read(self, following, today, day)

        def scale_of(model: Model, level: Array) -> Array:
            return model.volatility.to_scale(level)

        scale = self.chain(scale_of, day.level, width=0).value
        log_scale = self.chain(lambda *args: jnp.log(scale_of(*args)), day.level)
        log_scale = step.with_effects(log_scale, "log_scale")
        valid = t < self.sample.n
        found = Filtered(
            valid, day.y, day.mean, day.level.value, scale, log_scale, following.equation
        )
        return following, found._replace(measurement=measurement)

    def _blank_day(self, state: State) -> Filtered:
        zero = self.zero
        mean, log_scale = Dual(zero).resized(self.mean_width), Dual(zero).resized(self.width)
        day = Filtered(zero == 0, zero, mean, zero, zero, log_scale, state.equation)
        return day._replace(measurement=Measurement(day.valid, log_scale))
