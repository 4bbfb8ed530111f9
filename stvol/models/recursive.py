"""What means and equations share: they step through time, and may hold other parts."""

import collections
import contextlib
import functools
import math
from typing import Any, NamedTuple, Self

import jax

from stvol.models.layout import Layout, layout_of
from stvol.models.parameters import Scalar
from stvol.models.part import Part
from stvol.models.tree import children, substituted
from stvol.runtime.settings import own_settings


class MadeUpPast(NamedTuple):
    """Artificial inputs for one step of a part, used to find out what that step does.

    The lags have the latest first. There may be more of them than the part reads.
    """

    shocks: Any
    data: Any
    scale: Scalar
    time: Scalar
    x: Any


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
        if type(self).rescale is Recursive.rescale and (inner := children(self)):
            for step, power in _powers_of_scale(layout_of(self)).items():
                scaled = substituted(scaled, (step,), inner[step].rescale(scale**power))
        return scaled

    def _step_after(self, made_up: MadeUpPast) -> Any:
        """Call `next_state` once, on these inputs and the part's initial state."""
        raise NotImplementedError


def transition_variable(holder: Recursive, step: str, made_up: MadeUpPast) -> Scalar:
    """The argument with which `holder` calls its transition during one step; NaN if it never does.

    `step` is the transition's place in `holder`, as one element of a path. A user's part does not
    declare its transition variable, so it is found by intercepting the call.
    """
    watched = substituted(holder, (step,), _Watched(children(holder)[step]))
    # A step that fails here for another reason fails again in the fit, which reports that.
    with contextlib.suppress(Exception):
        try:
            watched._step_after(made_up)
        except _CalledError as call:
            return call.args[0] * 1.0
    return math.nan


def longest_lag(holder: Any) -> int:
    """How many lags a `MadeUpPast` needs for this part.

    It is at least 30, because an equation may read `past.data`, whose length the mean sets.
    """
    return max(30, *holder.lags)


class _CalledError(Exception):
    """Ends a step at the call of a transition, and carries the argument."""


class _Watched:
    """Stands in for a transition, and raises `_CalledError` when it is called."""

    def __init__(self, transition: Any) -> None:
        self._transition = transition

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transition, name)

    def __call__(self, s: Scalar) -> Scalar:
        raise _CalledError(s)


@functools.lru_cache(maxsize=256)
def _powers_of_scale(layout: Layout) -> dict[str, float]:
    """For each part held inside, the power of the data's scale that its input carries.

    A transition's is measured, by doubling the data and seeing how its argument grows: 1 for a
    shock, 2 for a variance, 0 for time. Any other part is in the data's own units.
    """
    holder = layout.template

    def variable(step: str, factor: float) -> float:
        lags = [factor * (0.7 + 0.1 * lag) for lag in range(longest_lag(holder))]
        made_up = MadeUpPast(lags, lags[::-1], factor, 0.4, collections.defaultdict(lambda: 0.6))
        with own_settings(), jax.ensure_compile_time_eval():
            return float(transition_variable(Part.rescale(holder, factor), step, made_up))

    def power(step: str) -> float:
        before, after = variable(step, 1.0), variable(step, 2.0)
        found = math.log2(after / before) if before * after > 0 else 0.0
        return round(found) if abs(found - round(found)) < 1e-6 else 0

    return {step: power(step) if callable(part) else 1 for step, part in children(holder).items()}
