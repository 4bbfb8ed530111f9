"""The equation behind `Auto`: a weighted mean of three variances, which can pass over bad data.

Saved results hold it, so its step must not change.
"""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from stvol.models.common import FACTOR, CommonFactor, InPanel
from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GJR
from stvol.models.equations.score_driven import ScoreDriven
from stvol.models.parameters import Scalar, param
from stvol.models.state import Past
from stvol.models.volatility import Volatility

# The column that says what to do with the last shock.
ACTION = "screen"
# GJR and the moving average take no shock for more than this many of their standard deviations.
_LARGEST_SHOCK = 6.0


class Action(enum.IntEnum):
    USE = 0
    ZERO = 1  # The price did not move. A score would take that for calm, so only the others see it.
    SKIP = 2
    SUSPECT = 3  # Use it, but keep the state from before it.
    UNDO = 4  # It reverses the last suspect, so both were a bad tick: go back to that state.


class _Members(NamedTuple):
    """The pooled equation's log variance without the factor, its state, and two more variances."""

    pooled: Scalar
    component: Scalar
    own: Scalar
    average: Scalar


class _State(NamedTuple):
    members: _Members
    before_suspect: _Members
    factor: Scalar
    log_scale: Scalar  # of the pooled equation, with the factor


class Combined(InPanel):
    """The pooled score-driven equation, the series' own GJR and a moving average of squares.

    The first is multiplied by `calibration` before it is weighted.
    """

    pooled: ScoreDriven = eqx.field(default_factory=lambda: ScoreDriven(2))
    factor: CommonFactor = eqx.field(default_factory=CommonFactor)
    own: GJR = eqx.field(default_factory=GJR)
    decay: Scalar = param(0.94)
    calibration: Scalar = param(1.0)
    pooled_weight: Scalar = param(1.0)
    own_weight: Scalar = param(0.0)
    average_weight: Scalar = param(0.0)

    def initial_state(self, level: Scalar) -> _State:
        first = 2 * self.pooled.omega
        members = _Members(first, self.pooled.initial_state(first), level, level)
        return _State(members, members, 0.0, self.pooled.omega)

    def next_state(self, past: Past, state: _State) -> tuple[Scalar, _State]:
        (shock,), action, last = past.shock, past.x[ACTION], state.members
        without_factor = past._replace(shock=(shock * jnp.exp(-state.factor),), level=last[:1])
        pooled = self.pooled.next_state(without_factor, last.component)
        own = self.own.at_lag(0).step(last.own, _capped(shock, last.own))
        average = self.decay * last.average + (1 - self.decay) * _capped(shock, last.average) ** 2
        log_variance, component = _either(action == Action.ZERO, last[:2], pooled)
        members = _Members(log_variance, component, own, average)
        members = _either(action == Action.SKIP, last, members)
        members = _either(action == Action.UNDO, state.before_suspect, members)
        kept = _either(action == Action.SUSPECT, last, state.before_suspect)
        state = _State(members, kept, past.x[FACTOR], members.pooled / 2 + past.x[FACTOR])
        variance = (
            self.pooled_weight * self.calibration * jnp.exp(2 * state.log_scale)
            + self.own_weight * members.own
            + self.average_weight * members.average
        )
        return variance, state

    def driving_log_scale(self, log_scale: Any, state: _State) -> Any:
        return state.log_scale

    def reported(self, state: _State) -> Any:
        return state.log_scale, state.members.own

    def given(self, dist: Distribution) -> Self:
        return self.replace(pooled=self.pooled.given(dist))

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(pooled=self.pooled.rescale(scale), own=self.own.rescale(scale))

    def limits(self) -> Mapping[str, Volatility]:
        return {}  # No one number is the persistence of three equations.

    @property
    def columns(self) -> tuple[str, ...]:
        return FACTOR, ACTION

    @property
    def name(self) -> str:
        return "Auto"


def _capped(shock: Scalar, variance: Scalar) -> Scalar:
    limit = _LARGEST_SHOCK * jnp.sqrt(variance)
    return jnp.clip(shock, -limit, limit)


def _either(condition: Scalar, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
