"""Placing the fits of a model inside a larger one."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from stvol.diagnostics.additions import ParameterGroup, ParameterTerms
from stvol.diagnostics.enlarged import (
    Enlarged,
    EnlargedBatch,
    scales_of,
    units_of,
    with_samples,
)
from stvol.diagnostics.expansion import expansion_degrees
from stvol.diagnostics.subjects import Subjects
from stvol.errors import ModelError
from stvol.estimation.rows import Row, stacked
from stvol.models.grid import Grid
from stvol.models.layout import Layout, Parameter, layout_of
from stvol.models.measured import measure_name, named_like
from stvol.models.model import Model, as_model
from stvol.models.regimes import regimes_of
from stvol.models.structure import (
    grid_maker,
    gridded_parts,
    is_input_scale,
    is_replaceable,
    of_transition,
    transitions_of,
    with_transition,
)
from stvol.models.transitions import Monomial
from stvol.models.tree import Path, is_within
from stvol.models.volatility import Volatility
from stvol.runtime.sample import Sample


class Nesting:
    """How the fits of one model are points of a larger model.

    A bare equation takes the mean, the density and the regressors of the smaller model.
    Parameters are matched by name, unless the larger equation's `embed` says otherwise.

    Attributes:
        expansions: the powers in the Taylor expansion of each transition that the null leaves
            unidentified. Without `expand` there are none.
        unidentified: the parameters that the null leaves unidentified, and that are not expanded.
        nuisance: marks those, and the ones that the larger model never estimates.
        embeds: whether the larger equation's `embed` gives its values under the null.
        source: for each of the larger model's parameters, its position in the smaller, or -1.
    """

    def __init__(self, smaller: Model, larger: Model | Volatility, expand: bool = True) -> None:
        if not isinstance(larger, Model | Volatility):
            found = f"the class {larger.__name__}" if isinstance(larger, type) else repr(larger)
            raise ModelError(
                f"against must be a model such as GJR(), or Terms(fn) for lm_test, not {found}"
            )
        own = as_model(larger)
        if own.is_range != smaller.is_range:
            raise _not_nested(smaller, own)
        self.smaller = smaller
        self.larger = own if isinstance(larger, Model) else smaller.replace(volatility=larger)
        equation = named_like(self.larger.volatility, smaller.volatility)
        self.larger = self.larger.replace(volatility=equation)
        require_same_measure(smaller, self.larger)
        self.name = self.larger.name
        if adds_regimes(smaller, self.larger):
            raise ModelError(
                f"{self.name} has more regimes than {smaller.name}. Under the null the chain is "
                "unidentified and the scores vanish, so there is no LM test: fit both, and "
                "likelihood_ratio will bootstrap its p-value"
            )
        small = self._small = layout_of(smaller)
        whole = layout_of(self.larger)
        unidentified = _unidentified(whole, small)
        self._own_scale = any(map(is_input_scale, whole.parameters))
        self.expansions: dict[Path, tuple[int, ...]] = {}
        for path, transition in transitions_of(self.larger).items() if expand else ():
            own_to_it = [p for p in unidentified if is_within(p.path, path)]
            expands = own_to_it and is_replaceable(whole, path)
            if expands and (degrees := expansion_degrees(transition)):
                self.expansions[path] = degrees
                self.larger = with_transition(self.larger, path, Monomial(degrees[0]))
                unidentified = [p for p in unidentified if p not in own_to_it]
        self.unidentified = [p.name for p in unidentified]
        self.layout = layout_of(self.larger)
        self.embeds = self.larger.volatility.embed(smaller.volatility) is not None
        self.source = _sources(self.layout, small)
        lost = [p for k, p in enumerate(small.parameters) if k not in self.source]
        if any(not (self.embeds and p.role == "volatility") for p in lost):
            raise _not_nested(smaller, own)
        self.extra_lags = self.larger.mean.lags[0] - smaller.mean.lags[0]
        self.nuisance = np.array(
            [p.held or p.name in self.unidentified for p in self.layout.parameters]
        )
        self._null_values = np.array([_null_value(p) for p in self.layout.parameters])
        # Added parameters that are zero under the null are tested as terms, where they can be.
        roles = ["volatility"] * (not self.embeds) + ["mean"] * bool(self.degrees("mean"))
        self._as_terms = np.isin([p.role for p in self.layout.parameters], roles)
        self._as_terms &= (self.source < 0) & (self._null_values == 0)

    def grid(self, fit: Row, sample: Sample) -> np.ndarray:
        """The larger model's parameters at each point of the grid that a fit of it would screen.

        The usual point comes first. Only the `nuisance` columns are of use.
        """
        scale, points = fit.data.scale, self._points(fit, sample)
        return self._in_units(points, np.full(len(points), scale))

    def _points(self, fit: Row, sample: Sample) -> np.ndarray:
        """The grid at unit scale."""
        grid = self._grid_of(sample.y / fit.data.scale, sample.x) if self.unidentified else None
        if not grid:
            return self._given[None]
        own = dict(zip(self.layout.names, self._given, strict=True))
        points = np.array([[point.get(name, own[name]) for name in own] for point in grid.points])
        # Where no equation supplies the grid, a transition's usual point is the one it was given.
        for path in transitions_of(self.larger).keys() & gridded_parts(self.layout):
            given = list(self.layout.within(path).values())
            points[0, given] = self._given[given]
        return points

    @functools.cached_property
    def _given(self) -> np.ndarray:
        return self.layout.vector(self.larger)

    @functools.cached_property
    def _grid_of(self) -> Callable[..., Grid | None]:
        return grid_maker(self.larger, self.layout)

    def _in_units(self, points: np.ndarray, scales: np.ndarray) -> np.ndarray:
        held = [p.held and not is_input_scale(p) for p in self.layout.parameters]
        return np.where(held, self._given, self.layout.rescale(points, scales))

    def _values(self, theta: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Rows of the larger model's parameters, at which it equals the smaller one at `theta`."""
        values = np.where(self.source >= 0, theta[:, self.source], rest)
        return np.array([*map(self._embedded, theta, values)]) if self.embeds else values

    def _embedded(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """One fit at a time, since `embed` is written for plain numbers."""
        smaller = self._small.build(theta.tolist()).volatility
        model = self.layout.build(values.tolist())
        return self.layout.vector(model.replace(volatility=model.volatility.embed(smaller)))

    def place(
        self, fits: Sequence[Row], samples: Sequence[Sample], given: np.ndarray | None = None
    ) -> EnlargedBatch:
        """A run of fits inside the larger model, with nothing tested yet.

        `samples` have the larger model's columns. `given` has a row for each fit, from which the
        nuisance parameters are taken. By default they take the grid's usual point.
        """
        theta, rest = stacked(fits, "theta"), self._null_values
        if self.nuisance.any():
            if given is None:
                usual = [self._points(*pair)[0] for pair in zip(fits, samples, strict=True)]
                given = self._in_units(np.array(usual), scales_of(fits))
            rest = np.where(self.nuisance, given, rest)
        values = self._values(theta, rest)
        if self.extra_lags:
            samples = [_with_earlier_zeros(sample, self.extra_lags) for sample in samples]
        recursion = dataclasses.replace(fits[0].problem.recursion, layout=self.layout)
        jacobians, untested = self._jacobians(theta, values), np.zeros(values.shape, bool)
        return EnlargedBatch(fits, recursion, values, samples, jacobians, untested)

    def enlarge(self, fits: Subjects, x: Any = None) -> Subjects:
        """Each fit inside the larger model, with all that this adds to be tested."""
        return with_samples(fits, self.larger.columns, x, self._enlarge)

    def _enlarge(
        self, fits: Sequence[Row], samples: Sequence[Sample]
    ) -> list[Enlarged | ModelError]:
        batch = self.place(fits, samples)
        added = (self.source < 0) & ~self.nuisance
        new = np.tile(added, (len(fits), 1))
        if self.embeds and added.any():
            # `embed` may move a value to another name, and so leave its old name to be tested.
            order = [*np.flatnonzero(added), *np.flatnonzero(~added & ~self.nuisance)]
            new = np.array([_independent(own, order) for own in batch.jacobians])
        # With nothing added, the alternative is that the values which were fixed are free.
        freed = (self.source >= 0) & stacked(fits, "fixed")[:, self.source] & ~self.nuisance
        new = np.where(new.any(1, keepdims=True), new, freed)
        # As in the papers, added terms are zero before the sample. As parameters of the larger
        # model they would take their average there. Every fit has the same added parameters.
        terms = (new & self._as_terms).any(0)
        addition = self._terms(np.flatnonzero(terms).tolist()) if terms.any() else None
        recursion = dataclasses.replace(batch.recursion, addition=addition)
        batch = batch._replace(recursion=recursion, tested=new & ~terms)
        if self.expansions:
            batch = batch.divided(self._units(fits))
        return [
            case if tests else ModelError(f"{self.name} adds nothing to the fitted model")
            for case, tests in zip(batch.cases(), new.sum(1).tolist(), strict=True)
        ]

    def degrees(self, role: str) -> tuple[int, ...]:
        """The powers in the expansions of the mean's transitions, or of the equation's."""
        return tuple(d for path, own in self.expansions.items() if path[0] == role for d in own)

    def _terms(self, positions: list[int]) -> ParameterTerms:
        groups = []
        for role in ("mean", "volatility"):
            if own := tuple(k for k in positions if self.layout.parameters[k].role == role):
                expanded = [
                    ParameterGroup(own, path, tuple(map(Monomial, degrees)))
                    for path, degrees in self.expansions.items()
                    if path[0] == role
                ]
                groups += expanded or [ParameterGroup(own)]
        return ParameterTerms(self.layout, tuple(groups))

    def _units(self, fits: Sequence[Row]) -> np.ndarray:
        """What the data are divided by before the powers of a transition's variable are taken."""
        return scales_of(fits) if self._own_scale else units_of(fits)

    def _jacobians(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each fit, a row for each of its parameters: how it moves the larger model's."""
        count, size = theta.shape
        if not self.embeds:
            return np.tile((self.source == np.arange(size)[:, None]) * 1.0, (count, 1, 1))
        steps = np.eye(size) * (1e-6 * np.where(theta == 0, 1e-3, np.abs(theta)))[:, None]
        moved = self._values((theta[:, None] + steps).reshape(-1, size), values.repeat(size, 0))
        moves = moved.reshape(count, size, -1) - values[:, None]
        return moves / np.maximum(np.abs(moves).max(2, keepdims=True), 1e-300)

    def errors(self, cases: Sequence[Enlarged], loglik: np.ndarray) -> list[ModelError | None]:
        """For each case, an error if it is not nested after all. If none is, that is raised.

        Matching names proves nothing, so the two models must also have the same likelihood.
        """
        fits = [case.fit for case in cases]
        own = stacked(fits, "loglik")
        if self.expansions:
            own += stacked(fits, "nobs") * np.log(self._units(fits))
        differs = np.isfinite(own) & ~(np.abs(loglik - own) < 1e-5 + 1e-9 * np.abs(own))
        if differs.all():
            raise _not_nested(self.smaller, self.larger)
        return [_not_nested(self.smaller, self.larger) if one else None for one in differs]


def require_same_measure(smaller: Model, larger: Model) -> None:
    """Refuse two models whose likelihoods are not of the same observed series."""
    own, other = measure_name(smaller), measure_name(larger)
    if own and other and own != other:
        raise ModelError(f"the two models read the measures {own!r} and {other!r}: give both one")
    if own != other:
        joint, alone = (smaller, larger) if own else (larger, smaller)
        raise ModelError(
            f"the likelihood of {joint.name} is of the returns and a realised measure, and that of "
            f"{alone.name} of the returns alone, so neither is nested in the other: rank them with "
            "compare, which uses the part for the returns, or with backtest"
        )


def adds_regimes(smaller: Model, larger: Model) -> bool:
    return len(regimes_of(larger.volatility)) > len(regimes_of(smaller.volatility))


def _not_nested(smaller: Model, larger: Model) -> ModelError:
    return ModelError(
        f"{smaller.name} is not a special case of {larger.name} that an LM test can reach: "
        "state the added terms with Terms, or rank the two models with compare"
    )


@functools.lru_cache(maxsize=256)
def transition_parameters(layout: Layout) -> tuple[str, ...]:
    """The parameters that shape a transition or place a threshold."""
    model, y = layout.template, np.linspace(1, 2, 50)
    grid = grid_maker(model, layout)(y, dict.fromkeys(model.columns, y))
    named = grid.points[0] if grid else {}
    return tuple(p.name for p in layout.parameters if of_transition(p) or p.name in named)


def _unidentified(larger: Layout, smaller: Layout) -> list[Parameter]:
    """Once the smaller model has a transition at work, all of its parameters are identified."""
    shaping = [p for p in larger.parameters if p.name in transition_parameters(larger)]
    sources = dict(zip(larger.names, _sources(larger, smaller), strict=True))
    at_work = {p.path for p in shaping if sources[p.name] >= 0}
    return [p for p in shaping if p.path not in at_work]


def _with_earlier_zeros(sample: Sample, count: int) -> Sample:
    y, columns = jax.tree.map(lambda column: np.pad(column, (count, 0)), sample[:2])
    return sample._replace(y=y, x=columns)


def _sources(larger: Layout, smaller: Layout) -> np.ndarray:
    """For each parameter of the larger model, its position in the smaller one, or -1.

    They are matched by their role and their name there. Of those left, `alpha` matches `alpha[1]`.
    """
    own, others = ([(p.role, p.own_name) for p in one.parameters] for one in (larger, smaller))
    exact = {key: k for k, key in enumerate(others)}
    left = {(r, n.removesuffix("[1]")): k for (r, n), k in exact.items() if (r, n) not in own}
    return np.array([exact.get((r, n), left.get((r, n.removesuffix("[1]")), -1)) for r, n in own])


def _null_value(parameter: Parameter) -> float:
    declared = parameter.declared
    if declared.null is not None:
        return declared.null
    return 0.0 if declared.lower <= 0 <= declared.upper else declared.start


def _independent(jacobian: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Those of these parameters that neither the smaller model's nor the earlier ones move."""
    rows, kept = jacobian, np.zeros(jacobian.shape[1], bool)
    for k in order:
        wider = np.vstack([rows, np.eye(len(kept))[k]])
        if np.linalg.matrix_rank(wider, 1e-6) > np.linalg.matrix_rank(rows, 1e-6):
            rows, kept[k] = wider, True
    return kept
