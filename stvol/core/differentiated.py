"""The two equations of a model in every lane, with their derivatives by the parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.dual import Dual, chain, chain_forwards, lanewise, over_duals, values_of
from stvol.core.recursion import Effect, Recursion
from stvol.core.step import State, Step, Today, initial_state, mean_past
from stvol.models.means import lagged_columns_of
from stvol.models.model import Model, level_and_state, mean_and_state
from stvol.models.state import Past
from stvol.runtime.sample import Array, Sample

# From the day's number, the state and what is known, to the level and the equation's next state.
LevelRule = Callable[[Array, State, Today], tuple[Dual, Any]]

# A state of up to so many numbers is differentiated in reverse, one number at a time.
_FEW = 6


class Equation:
    """The equation as a pass runs it. A subclass may do some of its work before the scan."""

    def carried(self, own: Any) -> Any:
        """What the scan carries of the equation's first state."""
        return own

    def columns(self, t: Array) -> Mapping[str, Dual]:
        """What was found beforehand for day `t`, which `step` reads from `past.x`."""
        return {}

    def step(self, model: Model, past: Past, own: Any) -> tuple[Array, Any]:
        return level_and_state(model, past, own)

    def for_added_terms(self, theta: Sequence[Array], own: Any) -> Any:
        """The state from which those take a step, at parameters that they move from `theta`."""
        return own


class Pass:
    """A recursion at given parameters on a given sample. It lives for one trace.

    `theta` has one entry for each parameter, and each entry has the shape of the lanes. The
    derivatives are by those parameters, then by any that a test added, then by its impulses.
    """

    def __init__(
        self, recursion: Recursion, theta: Sequence[Array], sample: Sample, derivatives: bool
    ) -> None:
        self.recursion, self.theta, self.sample = recursion, tuple(theta), sample
        self.template, self.equation = recursion.template, Equation()
        self.zero = jnp.zeros(jnp.shape(sample.n))
        self.addition = recursion.addition if derivatives else None
        self.width = len(theta) + self._count_added() + recursion.n_impulses if derivatives else 0
        # Unless risk or an added term moves the mean, only its own parameters do.
        self.own_mean_width = min(self.width, recursion.n_mean)
        wide = self.template.premium.columns or (self.addition and "mean" in self.addition.roles)
        self.mean_width = self.width if wide else self.own_mean_width
        # A kernel stops at its longest lane. Without derivatives of its own, the loop may be
        # differentiated in reverse from outside, and for that its length must be static.
        self.steps: Array = len(sample.y) - recursion.n_conditioning

    def chain(self, function: Callable[..., Array], *inputs: Any, width: int | None = None) -> Dual:
        """The number `function(model, *values of inputs)`, with its derivatives."""
        return self.differentiated(chain, function, inputs, width)

    def step_of_part(
        self, function: Callable[..., Any], past: Any, own: Any, *more: Any, width: int
    ) -> tuple[Dual, Any]:
        """The same for a function that gives a number and the next of a part's `own` state."""
        if own is None:
            return self.chain(lambda *args: function(*args)[0], past, own, *more, width=width), None
        leaves = jax.tree.leaves(values_of(own))
        few = len(leaves) <= _FEW and all(jnp.shape(leaf) == self.zero.shape for leaf in leaves)
        mode = chain if few else chain_forwards
        value, following = self.differentiated(mode, function, (past, own, *more), width)
        return value.resized(width), following

    def differentiated(self, mode: Any, function: Any, inputs: Any, width: int | None) -> Any:
        def of_model(theta: Any, values: Any) -> Any:
            return function(self.recursion.layout.build(theta), *values)

        return mode(of_model, self.theta, inputs, self.width if width is None else width, self.zero)

    def today(self, t: Array) -> Today:
        lagged = lagged_columns_of(self.template.mean)
        x = {
            name: self._row(column, t - 1 if name in lagged else t)
            for name, column in self.sample.x.items()
        }
        return Today((t + 1) / self.sample.span, {**x, **self.equation.columns(t)})

    def reader(self, t: Array) -> Callable[..., tuple[Array, Dual]]:
        def observe(mean: Dual, *_: Any) -> tuple[Array, Dual]:
            y = self._row(self.sample.y, t)
            return y, Dual(y - mean.value, -mean.tangent if mean.width else None)

        return observe

    def _row(self, column: Array, t: Array) -> Array:
        at = t + self.recursion.n_conditioning
        return lax.dynamic_index_in_dim(column, at, keepdims=False, allow_negative_indices=False)

    def widened(self, state: State, day_later: Callable[[State], State]) -> State:
        """The first state, with room for every derivative that its parts' states come to have."""

        def wider(own: Dual, later: Dual) -> Dual:
            return own.resized(max(own.width, later.width))

        while self.width and self.recursion.owns_state:
            later = jax.eval_shape(day_later, state)
            before, own = (state.equation, state.mean), (later.equation, later.mean)
            equation, mean = over_duals(wider, before, own)
            if _widths((equation, mean)) == _widths(before):
                break
            state = state._replace(equation=equation, mean=mean)
        return state

    def effects(self, t: Array, state: State, today: Today, level: Array) -> list[Effect]:
        """Those of the added parameters, and then of the impulses."""
        if (addition := self.addition) is None:
            return []

        def counted(term: Array) -> Array:
            # A term has no past on the first day. A column has a value there, and without that
            # the intercept would not span its mean.
            opens = jnp.isfinite(term) if addition.columns else False
            return jnp.where((t > 0) | opens, term * 1.0, 0.0)

        def terms(theta: Any, state: State, *inputs: Any) -> list[Effect]:
            state = state._replace(equation=self.equation.for_added_terms(theta, state.equation))
            return [
                jax.tree.map(counted, one)._replace(mean=one.mean, mean_state=one.mean_state)
                for one in addition(self.recursion.layout.build(theta), state, *inputs)
            ]

        own = lanewise(terms, self.zero)(self.theta, values_of(state), today, level)
        # An impulse on each of the first days is fed back. One more, on the first day, is not.
        impulses = [self.zero + (t == day) for day in range(self.recursion.n_impulses - 1)]
        own += [Effect(level=impulse) for impulse in impulses]
        return own + [Effect(log_scale=impulse) for impulse in impulses[:1]]

    def _count_added(self) -> int:
        if (addition := self.addition) is None:
            return 0

        def terms(one: Array) -> Sequence[Effect]:
            model = self.recursion.layout.build([one] * len(self.theta))
            shocks, levels = ((one,) * n for n in map(max, self.recursion.memory, addition.lags))
            state = initial_state(model, one, one, one)._replace(shocks=shocks, levels=levels)
            return addition(model, state, Today(one, dict.fromkeys(self.sample.x, one)), one)

        return len(jax.eval_shape(terms, 1.0))


class DualStep(Step):
    """The two equations on day `t`, in every lane, with their derivatives."""

    def __init__(
        self, scan: Pass, rule: LevelRule, t: Array, mean_width: int, adds: bool = True
    ) -> None:
        super().__init__(scan.template)
        self.scan, self.rule, self.t, self.mean_width, self.adds = scan, rule, t, mean_width, adds
        self.effects: list[Effect] = []

    def level(self, state: State, today: Today) -> tuple[Dual, Any]:
        level, own = self.rule(self.t, state, today)
        if self.adds:
            self.effects = self.scan.effects(self.t, state, today, level.value)
        return self.with_effects(level, "level"), self.with_effects(own, "equation_state")

    def mean(self, state: State, today: Today, level: Dual) -> tuple[Dual, Any]:
        def of_model(model: Model, past: Any, own: Any, level: Array) -> Any:
            return mean_and_state(model, past, own, model.volatility.to_scale(level))

        risk = level if self.model.premium.columns else level.value
        past = mean_past(self.model, state, today)
        mean, own = self.scan.step_of_part(of_model, past, state.mean, risk, width=self.mean_width)
        return self.with_effects(mean, "mean"), self.with_effects(own, "mean_state")

    def with_effects(self, tree: Any, field: str) -> Any:
        """The tree of `Dual`, with that field of each effect in its own row of the tangents."""
        given = [getattr(effect, field) for effect in self.effects]
        if all(one is None for one in given):
            return tree
        zeros, width = jax.tree.map(jnp.zeros_like, values_of(tree)), self.scan.width
        rows = [zeros if one is None else one for one in [None] * (width - len(given)) + given]

        def added(dual: Dual, *rows: Array) -> Dual:
            return Dual(dual.value, dual.resized(width).tangent + jnp.stack(rows))

        return over_duals(added, tree, *rows)


def _widths(tree: Any) -> list[int]:
    return jax.tree.leaves(over_duals(lambda dual: dual.width, tree))
