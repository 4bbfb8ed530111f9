"""Terms that a model's own parameters add, as they leave zero or move, and terms of its mean."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from stvol.core.recursion import Addition, Effect, state_sizes
from stvol.core.step import State, Step, Today
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.structure import MEAN_ROLES, with_transition
from stvol.models.transitions import Transition
from stvol.models.tree import Path
from stvol.runtime.sample import Array

# The column from which `MeanExpansion` reads its variable, and the powers that it takes of it.
VARIABLE, POWERS = "(transition variable)", (1, 2, 3)


@dataclasses.dataclass(frozen=True)
class ParameterGroup:
    """Parameters of the mean, or of the equation, that leave zero.

    With the path of a `transition`, each of the `shapes` takes its place in turn, and gives each
    parameter a term.
    """

    positions: tuple[int, ...]
    transition: Path = ()
    shapes: tuple[Transition, ...] = ()


@dataclasses.dataclass(frozen=True)
class ParameterTerms(Addition):
    """The terms that parameters add as they leave zero."""

    layout: Layout
    groups: tuple[ParameterGroup, ...]

    @property
    def roles(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset(self._role(group) for group in self.groups)

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        def effects(group: ParameterGroup, shape: Transition | None) -> list[Effect]:
            def step(larger: Model) -> Effect:
                if shape is not None:
                    larger = with_transition(larger, group.transition, shape)
                if self._role(group) == "mean":
                    return _step_of_mean(larger, state, today, level)
                return Effect(*Step(larger).level(state, today))

            return _derivatives(step, self.layout, model, group.positions)

        return [
            effect
            for group in self.groups
            for by_shape in zip(*(effects(group, s) for s in group.shapes or [None]), strict=True)
            for effect in by_shape
        ]

    def _role(self, group: ParameterGroup) -> str:
        return self.layout.parameters[group.positions[0]].role


@dataclasses.dataclass(frozen=True)
class DriftTerms(Addition):
    """The terms that parameters of the equation, or of the mean, add as they move with t / T."""

    layout: Layout
    positions: tuple[int, ...]
    order: int
    # Near a unit root drift resembles persistence, so a simulated series needs its own estimates.
    needs_refit = True

    @property
    def roles(self) -> frozenset[str]:  # type: ignore[override]
        of_mean = self.layout.parameters[self.positions[0]].role in MEAN_ROLES
        return frozenset({"mean" if of_mean else "volatility"})

    @property
    def stepped_parameters(self) -> tuple[int, ...] | None:
        return None if "mean" in self.roles else self.positions

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        def step(moved: Model) -> Effect:
            if "mean" in self.roles:
                return _step_of_mean(moved, state, today, level)
            # A parameter may set what a level means, as APARCH's power does.
            old, new = model.volatility, moved.volatility
            levels = tuple(new.to_level(old.to_scale(earlier)) for earlier in state.levels)
            following, own = Step(moved).level(state._replace(levels=levels), today)
            return Effect(old.to_level(new.to_scale(following)), own)

        return [
            jax.tree.map(lambda term, power=power: term * today.time**power, effect)
            for effect in _derivatives(step, self.layout, model, self.positions)
            for power in range(1, self.order + 1)
        ]


@dataclasses.dataclass(frozen=True)
class MeanExpansion(Addition):
    """A constant and then each of these parameters' regressors, times the powers of a variable."""

    layout: Layout
    positions: tuple[int, ...]
    columns = (VARIABLE,)
    roles = frozenset({"mean"})

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        step = functools.partial(_step_of_mean, state=state, today=today, level=level)
        own = _derivatives(step, self.layout, model, self.positions) if self.positions else []
        return [
            jax.tree.map(lambda term, power=power: term * today.x[VARIABLE] ** power, effect)
            for effect in (Effect(mean=1.0), *own)
            for power in POWERS
        ]


@dataclasses.dataclass(frozen=True)
class LaggedShocks(Addition):
    """So many earlier shocks, added to the mean."""

    count: int
    roles = frozenset({"mean"})

    @property
    def lags(self) -> tuple[int, int]:  # type: ignore[override]
        return self.count, 0

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        return [Effect(mean=shock) for shock in state.shocks[: self.count]]


def _step_of_mean(model: Model, state: State, today: Today, level: Array) -> Effect:
    mean, own = Step(model).mean(state, today, level)
    return Effect(mean=mean, mean_state=own)


def _derivatives(
    step: Callable[[Model], Effect], layout: Layout, model: Model, positions: Sequence[int]
) -> list[Effect]:
    """The derivative of `step(model)` by the parameter at each position."""
    theta = layout.values(model)

    def moved(values: Array) -> Any:
        own = dict(zip(positions, values, strict=True))
        return step(layout.build([own.get(k, value) for k, value in enumerate(theta)]))

    chosen = [theta[k] for k in positions]
    if any(state_sizes(layout)):
        jacobian = jax.jacfwd(moved)(jnp.stack(chosen))
        return [jax.tree.map(lambda a, k=k: a[..., k], jacobian) for k in range(len(chosen))]
    # Without a state the step gives one number, for which reverse mode is the cheaper.
    effect, pull_back = jax.vjp(moved, chosen)
    (gradient,) = pull_back(jax.tree.map(jnp.ones_like, effect))
    return [jax.tree.unflatten(jax.tree.structure(effect), [derivative]) for derivative in gradient]
