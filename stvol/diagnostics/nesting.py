"""Placing a fitted model inside a larger one."""

import dataclasses
import functools
from collections.abc import Container, Sequence
from typing import Any

import jax
import numpy as np

from stvol.diagnostics.additions import Freed, Freeing
from stvol.diagnostics.enlarged import Enlarged, estimated_parameters, sample_with, unit_of
from stvol.diagnostics.expansion import expansion_degrees
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.layout import Layout, Parameter, layout_of
from stvol.models.model import Model, as_model
from stvol.models.structure import (
    grid_maker,
    is_input_scale,
    of_transition,
    transitions_of,
    with_transition,
)
from stvol.models.transitions import Monomial
from stvol.models.tree import Path, is_within
from stvol.models.volatility import Volatility

# What matches a parameter of one model with that of another: its role and its name there.
_Key = tuple[str, str]


class Nesting:
    """How fits of one model stand in a larger model.

    A bare equation takes the mean, the density and the regressors of the smaller model.
    Parameters are matched by name, unless the larger equation's `embed` says otherwise.
    """

    def __init__(self, smaller: Model, larger: Model | Volatility, expand: bool = True) -> None:
        own = as_model(larger)
        if own.is_range != smaller.is_range:
            raise self._not_nested(smaller, own)
        self.smaller = smaller
        self.larger = own if isinstance(larger, Model) else smaller.replace(volatility=larger)
        self.name = self.larger.name
        small = layout_of(smaller)
        places = {_key(parameter): k for k, parameter in enumerate(small.parameters)}
        whole = layout_of(self.larger)
        unidentified = _unidentified(whole, places)
        self._own_scale = any(map(is_input_scale, whole.parameters))
        # The powers that stand in for each transition which the null leaves unidentified.
        self.expansions: dict[Path, tuple[int, ...]] = {}
        for path, transition in transitions_of(self.larger).items() if expand else ():
            own_to_it = [p for p in unidentified if is_within(p.path, path)]
            if own_to_it and (degrees := expansion_degrees(transition)):
                self.expansions[path] = degrees
                self.larger = with_transition(self.larger, path, Monomial(1))
                unidentified = [p for p in unidentified if p not in own_to_it]
        self.unidentified = [p.name for p in unidentified]
        self.layout = layout_of(self.larger)
        self.by_hook = self.larger.volatility.embed(smaller.volatility) is not None
        self.source = np.array([places.get(_key(p), -1) for p in self.layout.parameters])
        lost = [p for k, p in enumerate(small.parameters) if k not in self.source]
        if any(not (self.by_hook and p.role == "volatility") for p in lost):
            raise self._not_nested(smaller, own)
        self.extra_lags = self.larger.mean.lags[0] - smaller.mean.lags[0]
        self.idle = np.array(
            [p.held or p.name in self.unidentified for p in self.layout.parameters]
        )
        self._rest = np.array([_null_value(p) for p in self.layout.parameters])
        roles = ["volatility"] * (not self.by_hook) + ["mean"] * bool(self.degrees("mean"))
        self._as_terms = np.isin([p.role for p in self.layout.parameters], roles)
        self._as_terms &= (self.source < 0) & (self._rest == 0)

    def not_nested(self) -> ModelError:
        return self._not_nested(self.smaller, self.larger)

    def grid(self, fit: Fit, x: Any = None) -> np.ndarray:
        """The larger model's parameters, with a row for each point of the grid of unidentified
        ones. The usual point comes first. Only the `idle` columns are of use."""
        given, scale = self.layout.vector(self.larger), fit._data.scale
        points: list[dict[str, float]] = [{}]
        if self.unidentified:
            sample = sample_with(fit, self.larger.columns, x)
            grid = grid_maker(self.larger, self.layout)(sample.y / scale, sample.x)
            points = grid.points if grid else points
        own = dict(zip(self.layout.names, given, strict=True))
        rows = np.array([list((own | point).values()) for point in points])
        held = [p.held and not is_input_scale(p) for p in self.layout.parameters]
        return np.where(held, given, self.layout.rescale(rows, np.full(len(rows), scale)))

    def values(self, theta: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """The larger model's parameters at which it equals the smaller one at `theta`."""
        values = np.where(self.source >= 0, theta[self.source], rest)
        if self.by_hook:
            smaller = layout_of(self.smaller).build(theta.tolist()).volatility
            model = self.layout.build(values.tolist())
            values = self.layout.vector(model.replace(volatility=model.volatility.embed(smaller)))
        return values

    def place(self, fit: Fit, x: Any = None, idle: np.ndarray | None = None) -> Enlarged:
        """The fit inside the larger model, with nothing tested yet.

        `idle` has values for the parameters that play no part there. By default they take the
        grid's usual point.
        """
        theta, rest = fit._record.theta, self._rest
        if self.idle.any():
            rest = np.where(self.idle, self.grid(fit, x)[0] if idle is None else idle, rest)
        values = self.values(theta, rest)
        sample = sample_with(fit, self.larger.columns, x)
        if self.extra_lags:
            y, columns = jax.tree.map(lambda c: np.pad(c, (self.extra_lags, 0)), sample[:2])
            sample = sample._replace(y=y, x=columns)
        recursion = dataclasses.replace(fit._problem.recursion, layout=self.layout)
        estimated = self.moves(theta, values) * estimated_parameters(fit)[:, None]
        return Enlarged(fit, recursion, values, sample, estimated, self.idle & False)

    def enlarge(self, fit: Fit, x: Any = None) -> Enlarged:
        """The same, with all that the larger model adds to be tested."""
        case = self.place(fit, x)
        new = (self.source < 0) & ~self.idle
        if self.by_hook and new.any():
            new = _independent(self.moves(fit._record.theta, case.theta), new)
        if not new.any():
            # With nothing added, the alternative is that the values which were fixed are free.
            new = (self.source >= 0) & fit._record.fixed[self.source] & ~self.idle
            if not new.any():
                raise ModelError(f"{self.name} adds nothing to the fitted model")
        # Terms are zero before the sample, where the larger model's own would have their average.
        terms = new & self._as_terms
        if terms.any():
            freed = self._freed(tuple(np.flatnonzero(terms).tolist()))
            case = case._replace(recursion=dataclasses.replace(case.recursion, addition=freed))
        case = case._replace(tested=new & ~terms)
        return case.divided(self._unit(fit)) if self.expansions else case

    def degrees(self, role: str) -> tuple[int, ...]:
        """The powers that stand in for the transitions of the mean, or of the equation."""
        return tuple(d for path, own in self.expansions.items() if path[0] == role for d in own)

    def _freed(self, positions: tuple[int, ...]) -> Freed:
        groups = []
        for role in ("mean", "volatility"):
            if own := tuple(k for k in positions if self.layout.parameters[k].role == role):
                expanded = [
                    Freeing(own, path, tuple(map(Monomial, degrees)))
                    for path, degrees in self.expansions.items()
                    if path[0] == role
                ]
                groups += expanded or [Freeing(own)]
        return Freed(self.layout, tuple(groups))

    def _unit(self, fit: Fit) -> float:
        """What the data are divided by before the powers of a transition's variable are taken."""
        return fit._data.scale if self._own_scale else unit_of(fit)

    def moves(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A row for each of the smaller model's parameters: how it moves the larger one's."""
        if not self.by_hook:
            return (self.source == np.arange(len(theta))[:, None]) * 1.0
        steps = np.diag(1e-6 * np.where(theta == 0, 1e-3, np.abs(theta)))
        moves = np.array([self.values(theta + step, values) - values for step in steps])
        return moves / np.maximum(np.abs(moves).max(1, keepdims=True), 1e-300)

    def faults(self, cases: Sequence[Enlarged], loglik: np.ndarray) -> list[ModelError | None]:
        """Matching names proves nothing, so the two models must also have the same likelihood."""
        own = np.array([case.fit.loglik for case in cases])
        if self.expansions:
            own += [case.fit.nobs * np.log(self._unit(case.fit)) for case in cases]
        differs = np.isfinite(own) & ~(np.abs(loglik - own) < 1e-5 + 1e-9 * np.abs(own))
        if differs.all():
            raise self.not_nested()
        return [self.not_nested() if one else None for one in differs]

    @staticmethod
    def _not_nested(smaller: Model, larger: Model) -> ModelError:
        return ModelError(
            f"{smaller.name} is not a special case of {larger.name} that an LM test can reach: "
            "state the added terms with Terms, or rank the two models with compare"
        )


def searched(model: Model) -> tuple[str, ...]:
    """The parameters that shape a transition or place a threshold."""
    return _searched(layout_of(model))


@functools.lru_cache(maxsize=256)
def _searched(layout: Layout) -> tuple[str, ...]:
    model, y = layout.template, np.linspace(1, 2, 50)
    grid = grid_maker(model, layout)(y, dict.fromkeys(model.columns, y))
    named = grid.points[0] if grid else {}
    return tuple(p.name for p in layout.parameters if of_transition(p) or p.name in named)


def _unidentified(larger: Layout, smaller: Container[_Key]) -> list[Parameter]:
    """Once the smaller model has a transition at work, all of its parameters are identified."""
    shaping = [p for p in larger.parameters if p.name in _searched(larger)]
    at_work = {p.path for p in shaping if _key(p) in smaller}
    return [p for p in shaping if p.path not in at_work]


def _key(parameter: Parameter) -> _Key:
    return parameter.role, parameter.own_name.removesuffix("[1]")


def _null_value(parameter: Parameter) -> float:
    declared = parameter.declared
    if declared.null is not None:
        return declared.null
    return 0.0 if declared.lower <= 0 <= declared.upper else declared.start


def _independent(moves: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Those of the new parameters that the smaller model's own do not already move."""
    rows, kept = moves, np.zeros_like(new)
    for k in np.flatnonzero(new):
        wider = np.vstack([rows, np.eye(len(new))[k]])
        if np.linalg.matrix_rank(wider, 1e-6) > np.linalg.matrix_rank(rows, 1e-6):
            rows, kept[k] = wider, True
    return kept
