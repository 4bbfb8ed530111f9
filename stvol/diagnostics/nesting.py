"""Placing a fitted model inside a larger one."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from stvol.diagnostics.enlarged import Enlarged, estimated_parameters, sample_with, unit_of
from stvol.diagnostics.expansion import expansion_degrees
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.layout import Layout, Parameter, layout_of
from stvol.models.model import Model, as_model
from stvol.models.transitions import Monomial, Transition
from stvol.models.volatility import Past, Volatility
from stvol.runtime.sample import Array


@dataclasses.dataclass(frozen=True)
class Freed:
    """The terms that parameters of the variance equation add as they leave zero.

    With `shapes`, there is a term for each parameter with its transition replaced by each shape.
    """

    layout: Layout
    positions: tuple[int, ...]
    shapes: tuple[Transition, ...] = ()
    lags = (0, 0)

    def __call__(
        self, model: Model, past: Past, level: Array
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        def next_level(theta: list[Array], shape: Transition | None) -> Array:
            larger = self.layout.build(theta)
            if shape is not None:
                larger = larger.replace(volatility=_with_transition(larger.volatility, shape))
            return larger.next_level(past)

        theta = self.layout.values(model)
        gradients = [jax.grad(next_level)(theta, shape) for shape in self.shapes or (None,)]
        return [gradient[k] for k in self.positions for gradient in gradients], ()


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
        volatility = self.larger.volatility
        inner = [p for p in layout_of(self.larger).parameters if p.name in searched(self.larger)]
        # Once the smaller model has a transition at work, all of its parameters are identified.
        at_work = any(_key(p) in places for p in inner)
        self.unidentified = [] if at_work else [p.name for p in inner]
        self.degrees: tuple[int, ...] = ()
        if expand and self.unidentified and hasattr(volatility, "transition"):
            self.degrees = expansion_degrees(volatility.transition)
        self._own_scale = bool(getattr(volatility, "input_scale", ()))
        if self.degrees:
            self.larger = self.larger.replace(volatility=_with_transition(volatility, Monomial(1)))
            self.unidentified = []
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
        self._in_equation = np.array([p.role == "volatility" for p in self.layout.parameters])

    def not_nested(self) -> ModelError:
        return self._not_nested(self.smaller, self.larger)

    def grid(self, fit: Fit, x: Any = None) -> np.ndarray:
        """The larger model's parameters, with a row for each point of the grid of unidentified
        ones. The usual point comes first. Only the `idle` columns are of use."""
        given, scale = self.layout.vector(self.larger), fit._data.scale
        points: list[dict[str, float]] = [{}]
        if self.unidentified:
            sample = sample_with(fit, self.larger.columns, x)
            grid = self.larger.volatility.grid(sample.y / scale, sample.x)
            points = grid.points if grid else points
        own = dict(zip(self.layout.names, given, strict=True))
        rows = np.array([list((own | point).values()) for point in points])
        held = [p.held and p.field != "input_scale" for p in self.layout.parameters]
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
        terms = new & self._in_equation & (self.source < 0) & (self._rest == 0) & (not self.by_hook)
        if terms.any():
            shapes = tuple(map(Monomial, self.degrees))
            freed = Freed(self.layout, tuple(np.flatnonzero(terms).tolist()), shapes)
            case = case._replace(recursion=dataclasses.replace(case.recursion, addition=freed))
        case = case._replace(tested=new & ~terms)
        return case.divided(self._unit(fit)) if self.degrees else case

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
        if self.degrees:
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
    model, y = layout.build([p.declared.start for p in layout.parameters]), np.linspace(1, 2, 50)
    grid = model.volatility.grid(y, dict.fromkeys(model.columns, y))
    named = grid.points[0] if grid else {}
    return tuple(p.name for p in layout.parameters if p.nested or p.name in named)


def _key(parameter: Parameter) -> tuple[str, str]:
    return parameter.role, parameter.name.removesuffix("[1]")


def _null_value(parameter: Parameter) -> float:
    declared = parameter.declared
    if declared.null is not None:
        return declared.null
    return 0.0 if declared.lower <= 0 <= declared.upper else declared.start


def _with_transition(volatility: Volatility, shape: Transition) -> Volatility:
    return volatility.replace(transition=shape, input_scale=())


def _independent(moves: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Those of the new parameters that the smaller model's own do not already move."""
    rows, kept = moves, np.zeros_like(new)
    for k in np.flatnonzero(new):
        wider = np.vstack([rows, np.eye(len(new))[k]])
        if np.linalg.matrix_rank(wider, 1e-6) > np.linalg.matrix_rank(rows, 1e-6):
            rows, kept[k] = wider, True
    return kept
