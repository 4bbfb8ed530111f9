"""The one scan: a model's step, run over a sample, with the derivatives of what it gives."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.dual import Dual, chain, constant, lanewise, rows, select
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.volatility import Past
from stvol.runtime.sample import Array, Sample

_MEAN_ROLES = ("mean", "mean_effects", "premium")


class Addition(Protocol):
    """Parameters added to a model at the value zero, for an LM test. It must be hashable."""

    @property
    def lags(self) -> tuple[int, int]:
        """How many earlier shocks and levels it reads. Shocks before the sample are zero."""

    def __call__(
        self, model: Model, past: Past, level: Array
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        """Derivatives by the added parameters: of the level, which the recursion feeds back,
        and of the log scale, which it does not."""


@dataclasses.dataclass(frozen=True)
class Recursion:
    """All that a kernel is compiled for.

    `presample` is `"variance"`, `"average"`, or `"fixed"` at the sample's `v`. `marks_start` asks
    for the columns of `n_impulses`.
    """

    layout: Layout
    presample: str = "variance"
    addition: Addition | None = None
    marks_start: bool = True

    @functools.cached_property
    def template(self) -> Model:
        return self.layout.build([parameter.declared.start for parameter in self.layout.parameters])

    @functools.cached_property
    def n_mean(self) -> int:
        """The mean's parameters, which come first."""
        return sum(parameter.role in _MEAN_ROLES for parameter in self.layout.parameters)

    @property
    def n_conditioning(self) -> int:
        return self.template.mean.lags[0]

    @property
    def starts_itself(self) -> bool:
        """Whether the first level comes from the equation's parameters, and not from the data."""
        return self.presample != "fixed" and self.template.volatility._first_level() is not None

    @property
    def n_impulses(self) -> int:
        """Columns that follow an addition's own: a unit term on each of the first days.

        Added terms are zero before the sample and the model's are not, so a term that repeats
        one of the model's still differs from it by such impulses. They let a test see that.
        """
        if self.addition is None or not self.marks_start:
            return 0
        return 1 + max(1, *self.memory, min(max(self.addition.lags), 4))

    @property
    def memory(self) -> tuple[int, int]:
        """How many earlier shocks and levels the model itself reads."""
        shocks, levels = self.template.volatility.lags
        return max(shocks, self.template.mean.lags[1]), levels


class State(NamedTuple):
    """The lags, most recent first."""

    shocks: tuple[Dual, ...]
    levels: tuple[Dual, ...]


class Observation(NamedTuple):
    """One step's results. Derivatives have parameters along their first axis."""

    valid: Array  # false in lanes whose series has ended
    y: Array
    mean: Array
    level: Array
    scale: Array  # the standard deviation, or the expected range
    log_scale: Array
    d_mean: Array  # in units of the scale; None where no parameter moves the mean
    d_log_scale: Array


class Filter:
    """A recursion at given parameters on a given sample. It lives for one trace.

    `theta` is a tuple with one entry for each parameter; each entry has the shape of the lanes.
    """

    def __init__(
        self, recursion: Recursion, theta: Sequence[Array], sample: Sample, derivatives: bool
    ) -> None:
        self.recursion, self.theta, self.sample = recursion, tuple(theta), sample
        self.build = recursion.layout.build
        self.zero = jnp.zeros(jnp.shape(sample.n))
        self.n_presample, self.n_levels = recursion.template.volatility.lags
        self.width = 0
        if derivatives:
            self.width = len(theta) + sum(self._count_added()) + recursion.n_impulses
        in_mean = bool(recursion.template.premium.columns)
        self.mean_width = self.width if in_mean else min(self.width, recursion.n_mean)
        # A kernel stops at its longest lane. Without derivatives of its own, the loop may be
        # differentiated in reverse from outside, and for that its length must be static.
        self.steps: Array = len(sample.y) - recursion.n_conditioning

    def stop_at_longest(self) -> "Filter":
        self.steps = jnp.max(self.sample.n).astype(int)
        return self

    def total(self, function: Callable[[Array, Observation], Any]) -> Any:
        """The sum of `function(t, observation)` over the sample."""
        initial = jax.tree.map(lambda like: jnp.zeros(like.shape), self._shapes(function))
        return self._fold(
            lambda total, t, seen: jax.tree.map(jnp.add, total, function(t, seen)), initial
        )

    def stacked(self, function: Callable[[Array, Observation], Any]) -> Any:
        """The values of `function(t, observation)`, with time along a new first axis."""
        length = len(self.sample.y) - self.recursion.n_conditioning
        initial = jax.tree.map(
            lambda like: jnp.zeros((length, *like.shape)), self._shapes(function)
        )

        def store(columns: Any, t: Array, seen: Observation) -> Any:
            def put(column: Array, row: Array) -> Array:
                return lax.dynamic_update_index_in_dim(column, row, t, 0)

            return jax.tree.map(put, columns, function(t, seen))

        return self._fold(store, initial)

    def _shapes(self, function: Callable[[Array, Observation], Any]) -> Any:
        def blank() -> Any:
            tangents = (constant(self.zero, w).tangent for w in (self.mean_width, self.width))
            return function(0, Observation(self.zero == 0, *[self.zero] * 5, *tangents))

        return jax.eval_shape(blank)

    def _fold(self, visit: Callable[[Any, Array, Observation], Any], initial: Any) -> Any:
        """Run the recursion, folding `visit(total, t, observation)` over the sample."""
        size = self._presample_scale()
        if self.recursion.starts_itself:
            level = self._chain(lambda m, *_: m.volatility._first_level(), [], self.zero)
        else:
            level = self._chain(lambda m, s, _: m.volatility.to_level(s[0][0]), [[size]], self.zero)
        carry = (self._initial_state(level), initial)

        def body(next_level: Callable[..., Dual], t: Array, carry: Any) -> Any:
            state, observation = self._advance(t, carry[0], next_level(t, carry[0]))
            return state, visit(carry[1], t, observation)

        if self.n_presample == 1:
            own = self.recursion.starts_itself
            first = level if own else self._opening_level(size, 0, carry[0])

            def next_level(t: Array, state: State) -> Dual:
                return select(t == 0, first, self._level(t, state))

            return lax.fori_loop(0, self.steps, functools.partial(body, next_level), carry)[1]
        if self.n_presample:
            opening = functools.partial(body, functools.partial(self._opening_level, size))
            carry = lax.fori_loop(0, self.n_presample, opening, carry)
        regular = functools.partial(body, self._level)
        return lax.fori_loop(self.n_presample, self.steps, regular, carry)[1]

    def _chain(
        self, function: Callable[..., Array], inputs: Any, known: Any, width: int | None = None
    ) -> Dual:
        def of_model(theta: Any, values: Any, known: Any) -> Array:
            return function(self.build(theta), values, known)

        return chain(of_model, self.theta, inputs, known, self.width if width is None else width)

    def _known(self, t: Array) -> tuple[Any, ...]:
        """The fields of `Past` that no parameter moves."""
        x = {name: self._row(column, t) for name, column in self.sample.x.items()}
        lags = range(1, 1 + self.recursion.n_conditioning)
        return (
            tuple(self._row(self.sample.y, t - lag) for lag in lags),
            (t + 1) / self.sample.span,
            x,
        )

    def _row(self, column: Array, t: Array) -> Array:
        at = t + self.recursion.n_conditioning
        return lax.dynamic_index_in_dim(column, at, keepdims=False, allow_negative_indices=False)

    def _initial_state(self, level: Dual) -> State:
        shocks, levels = self.recursion.memory
        more = self.recursion.addition.lags if self.recursion.addition else (0, 0)
        return State(
            shocks=(constant(self.zero, self.mean_width),) * shocks
            + (Dual(self.zero),) * (more[0] - shocks),
            levels=(level,) * levels + (Dual(level.value),) * (more[1] - levels),
        )

    def _level(self, t: Array, state: State) -> Dual:
        shocks = state.shocks[: self.n_presample]
        if not self.width and self.n_presample == 1:
            # The first step is discarded, but a log of zero there would spoil a caller's gradient.
            shocks = (Dual(jnp.where(t == 0, 1.0, shocks[0].value)),)
        inputs = [shocks, state.levels[: self.n_levels]]
        return self._chain(
            lambda m, lags, known: m.next_level(Past(*lags, *known)), inputs, self._known(t)
        )

    def _opening_level(self, size: Dual, t: Array, state: State) -> Dual:
        """The level while lags still reach before the sample, averaged over the shocks there."""
        averaged = self.recursion.presample == "average"
        signs = (1,) if averaged or self.recursion.template.is_range else (1, -1)

        def level(model: Model, lags: Any, known: Any) -> Array:
            shocks, levels, (early,) = lags
            filled = [
                tuple(jnp.where(lag < t, e, sign * early) for lag, e in enumerate(shocks))
                for sign in signs
            ]
            return sum(model.next_level(Past(e, levels, *known)) for e in filled) / len(signs)

        def at(early: Dual) -> Dual:
            inputs = [state.shocks[: self.n_presample], state.levels[: self.n_levels], [early]]
            return self._chain(level, inputs, self._known(t))

        return self._over_residuals(at, self.width) if averaged else at(size)

    def _presample_scale(self) -> Dual:
        ranges = self.recursion.template.is_range
        v = Dual(self.sample.v)
        if self.recursion.presample != "fixed":
            width = min(self.mean_width, self.recursion.n_mean)

            def size(e: Dual) -> Dual:
                power = 1 if ranges else 2
                return self._chain(lambda _, e, __: e[0][0] ** power, [[e]], self.zero, width)

            v = self._over_residuals(size, width)
        if ranges:
            return v
        width = 0 if v.tangent is None else len(v.tangent)
        return self._chain(lambda _, v, __: jnp.sqrt(v[0][0]), [[v]], self.zero, width)

    def _over_residuals(self, function: Callable[[Dual], Dual], width: int) -> Dual:
        """The sample mean of a function of the residuals. Risk in the mean is held constant."""
        mean_width = min(self.mean_width, self.recursion.n_mean)
        n_shocks = self.recursion.template.mean.lags[1]
        risk = jnp.sqrt(self.sample.v)

        def body(t: Array, carry: Any) -> Any:
            shocks, total = carry
            y = self._row(self.sample.y, t)
            mean = self._chain(
                lambda m, lags, known: m.next_mean(Past(lags[0], (), *known[1:]), known[0]),
                [shocks],
                (risk, *self._known(t)),
                mean_width,
            )
            shock = _residual(y, mean)
            term = select(t < self.sample.span, function(shock), constant(self.zero, width))
            return _push(shock, shocks), jax.tree.map(jnp.add, total, term)

        shocks = (constant(self.zero, mean_width),) * n_shocks
        total = lax.fori_loop(0, self.steps, body, (shocks, constant(self.zero, width)))[1]
        return jax.tree.map(lambda value: value / self.sample.span, total)

    def _advance(self, t: Array, state: State, level: Dual) -> tuple[State, Observation]:
        y, known = self._row(self.sample.y, t), self._known(t)
        inside, outside = self._added(t, state, level.value) if self.width else ((), ())
        # An impulse on each of the first days is fed back. One more, on the first day, is not.
        impulses = [self.zero + (t == day) for day in range(self.recursion.n_impulses - 1)]
        not_fed_back = impulses[:1]
        if inside or outside:
            fed_back = [*inside, *[self.zero] * len(outside), *impulses]
            fed_back += [self.zero] * len(not_fed_back)
            level = Dual(level.value, level.tangent + self._last_rows(fed_back))

        def scale_of(model: Model, lags: Any, _: Any = None) -> Array:
            return model.volatility.to_scale(lags[-1][0])

        scale = self._chain(scale_of, [[level]], y, 0).value
        log_scale = self._chain(lambda *args: jnp.log(scale_of(*args)), [[level]], y)
        d_log_scale = log_scale.tangent
        if inside or outside:
            d_log_scale += self._last_rows([*outside, *[self.zero] * len(impulses), *not_fed_back])
        risk = level if self.recursion.template.premium.columns else Dual(level.value)
        mean = self._chain(
            lambda m, lags, known: m.next_mean(Past(lags[0], (), *known), scale_of(m, lags)),
            [state.shocks[: self.recursion.template.mean.lags[1]], [risk]],
            known,
            self.mean_width,
        )
        d_mean = None if mean.tangent is None else mean.tangent * (1 / scale)
        shocks, levels = _push(_residual(y, mean), state.shocks), _push(level, state.levels)
        observation = Observation(
            t < self.sample.n,
            y,
            mean.value,
            level.value,
            scale,
            log_scale.value,
            d_mean,
            d_log_scale,
        )
        return State(shocks, levels), observation

    def _last_rows(self, scalars: Sequence[Array]) -> Array:
        return rows([*[self.zero] * (self.width - len(scalars)), *scalars])

    def _added(self, t: Array, state: State, level: Array) -> tuple[Sequence[Array], ...]:
        """The addition's terms, which are zero on the first day unless they read a column."""
        addition = self.recursion.addition
        if addition is None:
            return (), ()
        lags = [tuple(dual.value for dual in group) for group in (state.shocks, state.levels)]

        def terms(theta: Any, past: Past, level: Array) -> Any:
            groups = addition(self.build(theta), past, level)
            return tuple([counted(term * 1.0) for term in group] for group in groups)

        def counted(term: Array) -> Array:
            # A column has a value on the first day. Without it, omega would not span its mean.
            opens = jnp.isfinite(term) if getattr(addition, "columns", ()) else False
            return jnp.where((t > 0) | opens, term, 0.0)

        past = Past(lags[0], lags[1], *self._known(t))
        return lanewise(terms, self.zero)(self.theta, past, level)

    def _count_added(self) -> tuple[int, ...]:
        if self.recursion.addition is None:
            return (0,)
        one = self.zero + 1
        lags = map(max, self.recursion.memory, self.recursion.addition.lags)
        state = State(*((Dual(one),) * count for count in lags))
        return tuple(map(len, jax.eval_shape(lambda: self._added(1, state, one))))


def _residual(y: Array, mean: Dual) -> Dual:
    return Dual(y - mean.value, None if mean.tangent is None else -mean.tangent)


def _push(newest: Dual, lags: tuple[Dual, ...]) -> tuple[Dual, ...]:
    """The lags a step later. Those that carried no derivatives still carry none."""
    return tuple(
        Dual(new.value) if old.tangent is None else new
        for new, old in zip((newest, *lags), lags, strict=False)
    )
