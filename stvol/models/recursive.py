"""What means and equations share: they step through time, and may hold other parts."""

import collections
import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from stvol.models.layout import Layout, layout_of
from stvol.models.parameters import Scalar
from stvol.models.part import Part
from stvol.models.tree import children, substituted
from stvol.runtime.settings import own_settings


class MadeUpPast(NamedTuple):
    """Artificial inputs for one step of a part, used to find out what that step does.

    The lags have the latest first. There may be more of them than the part reads. `own` is the
    part's state, and by default its initial one.
    """

    shocks: Any
    data: Any
    scale: Scalar
    time: Scalar
    x: Any
    own: Any = None


class Recursive(Part):
    """A part that gives one value for each day, from the past and from a state of its own."""

    def rescale(self, scale: Scalar) -> Self:
        """The same part for data in other units.

        By default each parameter is multiplied by `scale` to the power of its `unit`. The parts
        that it holds are converted too, a transition to the units of its variable.

        Where `unit` cannot say it, as for the intercept of a log variance, declare `unit=None`,
        override this, and return `self.replace(...)`. An override must itself convert the parts
        that it holds.

        Args:
            scale: what the data are multiplied by.
        """
        scaled = super().rescale(scale)
        if type(self).rescale is not Recursive.rescale or not children(self):
            return scaled
        # A panel is converted at once: every parameter then has a last axis like that of `scale`.
        one = jax.tree.map(lambda a: a[..., 0] if np.ndim(scale) and np.ndim(a) else a, self)
        return _with_parts_rescaled(scaled, scale, _powers_of_scale(layout_of(one)))

    def _in_data_units(self, value: Scalar) -> Scalar:
        """The part's value as a mean or a scale, which grows in proportion to the data."""
        return value

    def _step_after(self, made_up: MadeUpPast) -> Any:
        """Call `next_state` once, on these inputs."""
        raise NotImplementedError


def transition_variable(holder: Recursive, step: str, made_up: MadeUpPast) -> Any:
    """The argument, a number or an array, with which `holder` first calls its transition in a step.

    `step` is the transition's place in `holder`, as one element of a path. A user's part does not
    declare its transition variable, so it is found by intercepting the call. The result is NaN if
    there is no call, or if it is made inside a `vmap` or a loop of JAX, which no value can leave.
    """
    watched = substituted(holder, (step,), _Watched(children(holder)[step]))
    # A step that fails here for another reason fails again in the fit, which reports that.
    with contextlib.suppress(Exception):
        try:
            watched._step_after(made_up)
        except _CalledError as call:
            argument, trace = call.args
            if trace == get_opaque_trace_state():
                return argument * 1.0
    return math.nan


def fixed_past(holder: Recursive, factor: Scalar) -> MadeUpPast:
    """An unremarkable past, in data that are multiplied by `factor`."""
    lags = [factor * (0.7 + 0.1 * lag) for lag in range(longest_lag(holder))]
    return MadeUpPast(lags, lags[::-1], factor, 0.4, collections.defaultdict(lambda: 0.6))


def longest_lag(holder: Any) -> int:
    """How many lags a `MadeUpPast` needs for this part.

    It is at least 30, because an equation may read `past.data`, whose length the mean sets.
    """
    return max(30, *holder.lags)


class _CalledError(Exception):
    """Ends a step at the call of a transition, and carries the argument and JAX's trace."""


class _Watched:
    """Stands in for a transition, and raises `_CalledError` when it is called."""

    def __init__(self, transition: Any) -> None:
        self._transition = transition

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transition, name)

    def __call__(self, s: Scalar) -> Scalar:
        raise _CalledError(s, get_opaque_trace_state())


def _with_parts_rescaled(holder: Any, scale: Scalar, powers: Mapping[str, int]) -> Any:
    for step, part in children(holder).items():
        holder = substituted(holder, (step,), part.rescale(scale ** powers[step]))
    return holder


@functools.lru_cache(maxsize=256)
def _powers_of_scale(layout: Layout) -> dict[str, int]:
    """For each part held inside, the power of the data's scale that its input carries.

    A transition's is measured, by doubling the data and seeing how its argument grows: 1 for a
    shock, 2 for a variance, 0 for time. Other parts are in the data's own units, unless the holder
    follows the data without them, as one does that feeds an equation with standardised shocks.
    """
    holder = layout.build(layout.generic.tolist())

    def variable(step: str, factor: float) -> float:
        scaled, past = Part.rescale(holder, factor), fixed_past(holder, factor)
        return float(jnp.ravel(transition_variable(scaled, step, past))[0])

    def power(step: str) -> int:
        before, after = variable(step, 1.0), variable(step, 2.0)
        found = math.log2(after / before) if before * after > 0 else 0.0
        return round(found) if abs(found - round(found)) < 1e-6 else 0

    def value(factor: float) -> float:
        scaled = _with_parts_rescaled(Part.rescale(holder, factor), factor, powers)
        with contextlib.suppress(Exception):  # The fit reports a step that fails.
            return float(scaled._in_data_units(scaled._step_after(fixed_past(holder, factor))[0]))
        return math.nan

    others = [step for step, part in children(holder).items() if not callable(part)]
    with own_settings(), jax.ensure_compile_time_eval():
        powers = {step: 0 if step in others else power(step) for step in children(holder)}
        if others and not math.isclose(value(2.0), 2 * value(1.0)):
            powers |= dict.fromkeys(others, 1)
    return powers
