"""What all equations with a transition function share."""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol._message import Advice, Message
from stvol.errors import ModelError
from stvol.models.grid import Grid
from stvol.models.layout import layout_of
from stvol.models.parameters import MAX_ORDER, Scalar, log_of
from stvol.models.state import Past
from stvol.models.transitions import Monomial, Transition, guarded, has_weights, slope_note
from stvol.models.volatility import Lagged, Volatility

# Replaces a range of zero under the logarithm, so that the transition takes its limit there.
_NEARLY_ZERO = 1e-100
# Only the product of a network's output and its coefficient matters. Without a bound on the
# coefficient, the search could grow the one and shrink the other without end.
_MAX_NETWORK_GAMMA = 0.25


class Transitional(Lagged):
    """An equation whose coefficients move with a transition function of some variable.

    The variable is `"shock"` (for a range model, the log range), `"time"` or a column's name.
    """

    transition: eqx.AbstractVar[Transition]  # type: ignore[misc]
    variable: eqx.AbstractVar[str]  # type: ignore[misc]
    delay: eqx.AbstractVar[int | None]  # type: ignore[misc]
    # What the shock is divided by, if the transition's own parameters cannot absorb a change of
    # units, as a network's cannot. It is a tuple of one value then, and otherwise empty.
    input_scale: eqx.AbstractVar[tuple[Scalar, ...]]  # type: ignore[misc]

    rugged: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.transition, Transition):
            raise ModelError(
                f"transition must be an instance such as Logistic(), not {self.transition!r}"
            )
        if not isinstance(self.variable, str):
            cause = 'variable must be "shock", "time" or the name of a column; '
            advice = Advice(
                "pass the column itself to fit() as x=",
                "give the column itself in a file, with --x",
            )
            raise ModelError(Message(cause, advice))
        if self.delay is not None:
            whole_number("delay", self.delay, 1, MAX_ORDER)
            if self.variable != "shock":
                raise ModelError("delay applies to a lagged shock: lag a column yourself")

    @property
    def _n_input_scales(self) -> int:
        if self.variable != "shock":
            return 0
        # A change of units adds a constant to a log range, which only a location can absorb.
        parameters = layout_of(self.transition).parameters
        located = any(parameter.declared.unit == 1 for parameter in parameters)
        return int(has_weights(self.transition) or (self.is_range and not located))

    @property
    def lags(self) -> tuple[int, int]:
        return max(self.p, self.delay or 0), self.q

    @property
    def rough(self) -> Scalar:
        return self.transition.steps and self.variable == "shock"

    @property
    def columns(self) -> tuple[str, ...]:
        return () if self.variable in ("shock", "time") else (self.variable,)

    def _transition_variable(self, past: Past, lag: int) -> Scalar:
        """The variable that moves the coefficients of one lag, counted from zero."""
        if self.variable != "shock":
            return past.time if self.variable == "time" else past.x[self.variable]
        shock = past.shock[self.delay - 1 if self.delay else lag]
        shock = shock / self.input_scale[0] if self.input_scale else shock
        return jnp.log(jnp.maximum(shock, _NEARLY_ZERO)) if self.is_range else shock

    def regime(self, past: Past, lag: int = 0) -> Scalar:
        """The value of the transition function on the coming day.

        Args:
            past: what is known before that day.
            lag: the lag whose coefficient the transition moves, counted from 0.
        """
        return self.transition(self._transition_variable(past, lag))

    def _variable_sample(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> np.ndarray:
        """The values of the transition variable over a sample, taking the mean as constant."""
        if self.variable != "shock":
            return np.linspace(0, 1, len(y)) if self.variable == "time" else x[self.variable]
        return np.log(y[y > 0]) if self.is_range else y - y.mean()

    def held(self) -> tuple[str, ...]:
        return ("input_scale",)

    def rescale(self, scale: Scalar) -> Self:
        scaled = super().rescale(scale)
        if self.variable != "shock" or self.input_scale:
            return scaled
        moved = self.transition
        return scaled.replace(
            transition=moved.shifted(log_of(scale)) if self.is_range else moved.rescale(scale)
        )

    def limits(self) -> Mapping[str, Volatility]:
        if self.variable == "shock":
            return {"": self.replace(transition=guarded(self.transition))}
        return {
            f" in the {side} regime": self.replace(transition=Monomial(0, value))
            for side, value in zip(("low", "high"), self.transition.range(), strict=True)
        }

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid | None:
        transition = self.transition
        grid = transition.grid(self._variable_sample(y, x))
        if transition.declares_range:
            return grid
        transition.require_bounded()
        if has_weights(transition):
            for name in self._shifts:
                names = [f"{name}[{label}]" for label in self.labels(name)]
                grid.bounds.update(dict.fromkeys(names, (-_MAX_NETWORK_GAMMA, _MAX_NETWORK_GAMMA)))
        return grid

    @property
    def _shifts(self) -> tuple[str, ...]:
        """The fields that multiply the transition."""
        return tuple(name for name, declared in self.declarations() if declared.null is not None)

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        moving = {name: self._shifts for name, _ in self.transition.declarations()}
        return {"beta": ("alpha", *self._shifts)} | moving

    def bound_note(self, field: str, upper: bool) -> str:
        if field in self._shifts and has_weights(self.transition):
            return "only its product with the network's output matters"
        return slope_note(self.transition, field, upper)

    def _stays_positive(
        self, base: str, value: Scalar, shift: str, by: Scalar
    ) -> dict[str, Scalar]:
        """The constraints `value + by F >= 0`, at the least and at the greatest value of F.

        `base` and `shift` are the names of `value` and `by`, for the descriptions. An extreme of
        exactly zero needs no constraint, since the bound on `value` covers it.
        """
        low, high = self.transition.range()
        ends = {"min": low, "max": high}
        return {
            f"{base} + {shift} {end}(F) >= 0": value + by * limit
            for end, limit in ends.items()
            if not (isinstance(limit, float) and limit == 0)
        }
