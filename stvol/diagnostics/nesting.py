"""Placing the fits of a model inside a larger one."""

import dataclasses
import functools
from collections.abc import Callable, Container, Sequence
from typing import Any

import jax
import numpy as np

from stvol.diagnostics.additions import Freed, Freeing
from stvol.diagnostics.enlarged import (
    Enlarged,
    Placed,
    estimated_parameters,
    scales_of,
    units_of,
    with_samples,
)
from stvol.diagnostics.expansion import expansion_degrees
from stvol.diagnostics.result import Subjects
from stvol.errors import ModelError
from stvol.estimation.rows import Row, stacked
from stvol.models.grid import Grid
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
from stvol.runtime.sample import Sample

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
        small = self._small = layout_of(smaller)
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

    def grid(self, fit: Row, sample: Sample) -> np.ndarray:
        """The larger model's parameters, with a row for each point of the grid of unidentified
        ones. The usual point comes first. Only the `idle` columns are of use."""
        scale, points = fit.data.scale, self._points(fit, sample)
        return self._in_units(points, np.full(len(points), scale))

    def _points(self, fit: Row, sample: Sample) -> np.ndarray:
        """The grid at unit scale."""
        grid = self._grid_of(sample.y / fit.data.scale, sample.x) if self.unidentified else None
        if not grid:
            return self._given[None]
        own = dict(zip(self.layout.names, self._given, strict=True))
        return np.array([list((own | point).values()) for point in grid.points])

    @functools.cached_property
    def _given(self) -> np.ndarray:
        return self.layout.vector(self.larger)

    @functools.cached_property
    def _grid_of(self) -> Callable[..., Grid | None]:
        return grid_maker(self.larger, self.layout)

    def _in_units(self, points: np.ndarray, scales: np.ndarray) -> np.ndarray:
        held = [p.held and not is_input_scale(p) for p in self.layout.parameters]
        return np.where(held, self._given, self.layout.rescale(points, scales))

    def values(self, theta: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Rows of the larger model's parameters, at which it equals the smaller one at `theta`."""
        values = np.where(self.source >= 0, theta[:, self.source], rest)
        return np.array([*map(self._embedded, theta, values)]) if self.by_hook else values

    def _embedded(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """One fit at a time, since `embed` is written for plain numbers."""
        smaller = self._small.build(theta.tolist()).volatility
        model = self.layout.build(values.tolist())
        return self.layout.vector(model.replace(volatility=model.volatility.embed(smaller)))

    def place(
        self, fits: Sequence[Row], samples: Sequence[Sample], idle: np.ndarray | None = None
    ) -> Placed:
        """The fits inside the larger model, with nothing tested yet.

        `samples` have the larger model's columns. `idle` has a row of values for the parameters
        that play no part there. By default they take the grid's usual point.
        """
        return self._place(fits, samples, idle)[0]

    def _place(
        self, fits: Sequence[Row], samples: Sequence[Sample], idle: np.ndarray | None
    ) -> tuple[Placed, np.ndarray]:
        """The same, with the `moves` of every fit."""
        theta, rest = stacked(fits, "theta"), self._rest
        if self.idle.any():
            if idle is None:
                usual = [self._points(*pair)[0] for pair in zip(fits, samples, strict=True)]
                idle = self._in_units(np.array(usual), scales_of(fits))
            rest = np.where(self.idle, idle, rest)
        values = self.values(theta, rest)
        if self.extra_lags:
            samples = [_with_earlier_zeros(sample, self.extra_lags) for sample in samples]
        recursion = dataclasses.replace(fits[0].problem.recursion, layout=self.layout)
        moves = self.moves(theta, values)
        estimated = moves * estimated_parameters(fits)[:, :, None]
        untested = np.zeros(values.shape, bool)
        return Placed(fits, recursion, values, samples, estimated, untested), moves

    def enlarge(self, fits: Subjects, x: Any = None) -> Subjects:
        """Each fit inside the larger model, with all that this adds to be tested."""
        return with_samples(fits, self.larger.columns, x, self._enlarge)

    def _enlarge(
        self, fits: Sequence[Row], samples: Sequence[Sample]
    ) -> list[Enlarged | ModelError]:
        placed, moves = self._place(fits, samples, None)
        added = (self.source < 0) & ~self.idle
        new = np.tile(added, (len(fits), 1))
        if self.by_hook and added.any():
            new = np.array([_independent(own, added) for own in moves])
        # With nothing added, the alternative is that the values which were fixed are free.
        freed = (self.source >= 0) & stacked(fits, "fixed")[:, self.source] & ~self.idle
        new = np.where(new.any(1, keepdims=True), new, freed)
        # Terms are zero before the sample, where the larger model's own would have their average.
        # Every fit has the same ones, since they are among the added parameters.
        terms = (new & self._as_terms).any(0)
        recursion = placed.recursion
        if terms.any():
            addition = self._freed(tuple(np.flatnonzero(terms).tolist()))
            recursion = dataclasses.replace(recursion, addition=addition)
        placed = placed._replace(recursion=recursion, tested=new & ~terms)
        if self.expansions:
            placed = placed.divided(self._units(fits))
        return [
            case if tests else ModelError(f"{self.name} adds nothing to the fitted model")
            for case, tests in zip(placed.cases(), new.sum(1).tolist(), strict=True)
        ]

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

    def _units(self, fits: Sequence[Row]) -> np.ndarray:
        """What the data are divided by before the powers of a transition's variable are taken."""
        return scales_of(fits) if self._own_scale else units_of(fits)

    def moves(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each fit, a row for each of its parameters: how it moves the larger model's."""
        count, size = theta.shape
        if not self.by_hook:
            return np.tile((self.source == np.arange(size)[:, None]) * 1.0, (count, 1, 1))
        steps = np.eye(size) * (1e-6 * np.where(theta == 0, 1e-3, np.abs(theta)))[:, None]
        moved = self.values((theta[:, None] + steps).reshape(-1, size), values.repeat(size, 0))
        moves = moved.reshape(count, size, -1) - values[:, None]
        return moves / np.maximum(np.abs(moves).max(2, keepdims=True), 1e-300)

    def faults(self, cases: Sequence[Enlarged], loglik: np.ndarray) -> list[ModelError | None]:
        """Matching names proves nothing, so the two models must also have the same likelihood."""
        fits = [case.fit for case in cases]
        own = stacked(fits, "loglik")
        if self.expansions:
            own += stacked(fits, "nobs") * np.log(self._units(fits))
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


def _with_earlier_zeros(sample: Sample, count: int) -> Sample:
    y, columns = jax.tree.map(lambda column: np.pad(column, (count, 0)), sample[:2])
    return sample._replace(y=y, x=columns)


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
