"""The scan over a panel, row by row, so that its series can share a factor."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.differentiated import LevelRule
from stvol.core.dual import Dual, as_wide_as, select
from stvol.core.filtering import Filter, Filtered
from stvol.core.recursion import Recursion
from stvol.core.step import State, Today
from stvol.models.common import FACTOR, InPanel
from stvol.models.model import Model
from stvol.runtime.sample import Array
from stvol.runtime.special import once

# The number of lanes is a multiple of this.
LANE_MULTIPLE = 8


class PanelSample(NamedTuple):
    """A `Sample` with a lane for each series, and the panel's row on which each term falls.

    The first rows stand for no date. They hold every series' opening terms, those whose lags reach
    before its sample, and the factor is zero on them.

    Attributes:
        term: (rows, lanes), which of the lane's terms is on that row, from 1; zero if none is.
        drives: (rows, lanes), whether that term has a share in the factor's next step.
        stride: (rows,), the part of a whole step that the factor takes on that row.
        n_rows: how many rows are in use.
    """

    y: Array
    x: Mapping[str, Array]
    n: Array
    span: Array
    v: Array
    term: Array
    drives: Array
    stride: Array
    n_rows: Array


class PanelFilter(Filter):
    """A lane stands still on a row where it has no term.

    Derivatives are by parameters that all lanes share, except the last. That one is each lane's own
    level, and its derivative takes the factor as given.
    """

    def __init__(
        self, recursion: Recursion, theta: Sequence[Array], sample: Any, derivatives: bool
    ) -> None:
        super().__init__(recursion, theta, sample, derivatives)
        self.panel: PanelSample = sample
        self.has_factor = isinstance(self.template.volatility, InPanel)

    @property
    def length(self) -> int:
        return len(self.panel.term)

    def _row(self, column: Array, t: Array) -> Array:
        if not jnp.ndim(t):
            return super()._row(column, t)
        at = (t + self.recursion.n_conditioning)[None]
        return jnp.take_along_axis(column, at, axis=0, mode="promise_in_bounds")[0]

    def _fold(self, visit: Any, blank: Any, function: Any) -> tuple[State, Any]:
        state, opening = self._beginning()
        factor = Dual(jnp.zeros(()), jnp.zeros(self.width) if self.width else None)
        first = self._with_factor(self.today(0), factor)
        state = self.widened(state, lambda one: self._day(self._regular_level, 0, one, first)[0])
        like = jax.eval_shape(lambda: function(0, self._blank_day(state)._replace(factor=0.0)))

        def body(rule: LevelRule, row: Array, carry: Any) -> Any:
            state, (factor, total) = carry
            term = lax.dynamic_index_in_dim(self.panel.term, row, keepdims=False)
            t = jnp.maximum(term - 1, 0)
            today = self._with_factor(self.today(t), factor)

            def level(_: Array, *known: Any) -> tuple[Dual, Any]:
                found, own = rule(row, *known)
                return jax.tree.map(once, found), own

            following, day = self._day(level, t, state, today)
            day = day._replace(valid=term > 0)
            if self.has_factor:
                factor = self._next_factor(row, today.x[FACTOR], day)
            state = select(day.valid, as_wide_as(state, following), state)
            return state, (factor, visit(total, row, day._replace(factor=factor.value)))

        carry = state, (factor, jax.tree.map(blank, like))
        state, (_, total) = self._loop(body, carry, opening, first, self.panel.n_rows)
        return state, total

    def _with_factor(self, today: Today, factor: Dual) -> Today:
        if not self.has_factor:
            return today
        in_lanes = jax.tree.map(lambda a: jnp.asarray(a)[..., None] + self.zero, factor)
        return today._replace(x={**today.x, FACTOR: in_lanes})

    def _next_factor(self, row: Array, factor: Dual, day: Filtered) -> Dual:
        def proposed(model: Model, factor: Array, y: Array, mean: Array, log_scale: Array) -> Array:
            z = (y - mean) * jnp.exp(-log_scale)
            return model.volatility.factor.step(model.dist, factor, z)  # type: ignore[attr-defined]

        equation: Any = self.template.volatility
        log_scale = equation.driving_log_scale(day.log_scale, day.state)
        own = self.chain(proposed, factor, day.y, day.mean, log_scale)
        # A series whose variance has overflowed must not take the others with it.
        counted = self.panel.drives[row] & jnp.isfinite(own.value)
        share = self.panel.stride[row] / jnp.maximum(counted.sum(), 1)

        def moved(last: Array, proposals: Array) -> Array:
            return last[..., 0] + share * _across(jnp.where(counted, proposals - last, 0.0))

        value, tangent = jax.tree.map(moved, factor, own)
        return Dual(value, tangent.at[-1].set(0.0) if self.width else None)


def _across(values: Array) -> Array:
    """The sum over the lanes. XLA adds one number at a time, so whole blocks are added first."""
    return once(sum(jnp.split(once(values), LANE_MULTIPLE, axis=-1))).sum(-1)
