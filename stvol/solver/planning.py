"""Where the search for some series begins, how far it may go, and how hard it looks."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stvol.models import structure
from stvol.models.grid import Grid
from stvol.models.model import Model
from stvol.models.volatility import Volatility, known_starts_of
from stvol.runtime.sample import Sample
from stvol.solver.attempts import Plan
from stvol.solver.problem import Problem
from stvol.solver.search import BASIC_STARTS
from stvol.solver.starts import declared_starts

# One value this many standard deviations out can make maxima of its own, far from the usual starts.
_OUTLIER = 12.0
_DEEP_STARTS = 12
_DEEP_STARTS_WITH_GRID = 24
_DEEP_STARTS_WITH_REGIMES = 24


class Region(NamedTuple):
    """For N series at unit scale and K parameters, before the user's own values enter.

    Attributes:
        starts: (N, S, K).
        lower, upper: (N, K).
        size: (N, K), each parameter's usual size.
        grid: (N, G, K). Values to screen; NaN marks the parameters that take no part.
        stepped: (K,) parameters in which the likelihood is a step function.
    """

    starts: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    size: np.ndarray
    grid: np.ndarray
    stepped: np.ndarray


def region_for(
    problem: Problem, model: Model, samples: Sequence[Sample], n_starts: int | None
) -> Region:
    layout, grid_of = problem.layout, structure.grid_maker(model, problem.layout)
    grids = [grid_of(sample.y, sample.x) for sample in samples]
    starts = declared_starts(problem, n_starts or _default_count(problem, grids[0]))
    starts, lower, upper = (a[None].repeat(len(samples), 0) for a in (starts, *problem.bounds))
    size = _usual_sizes(problem, samples)
    points = np.full((len(samples), len(grids[0].points) if grids[0] else 0, len(layout)), np.nan)
    for i, grid in enumerate(grids):
        if grid:
            points[i] = _place_grid(problem, grid, starts[i], lower[i], upper[i], size[i])
    if grids[0]:
        np.clip(starts, lower[:, None], upper[:, None], out=starts)
    steps = grids[0].steps if grids[0] else ()
    return Region(starts, lower, upper, size, points, np.array([n in steps for n in layout.names]))


def plan_for(
    problem: Problem, samples: Sequence[Sample], region: Region, pinned: np.ndarray, deep: bool
) -> Plan:
    """`pinned` marks the values that stay at their first start. With `deep`, no stage is spared."""
    layout, size, first = problem.layout, region.size, region.starts[:, 0]

    def coordinates(values: np.ndarray) -> np.ndarray:
        return problem.coordinates(values, size if values.ndim == 2 else size[:, None])

    def linear_mean(i: int) -> tuple[np.ndarray, np.ndarray]:
        y = samples[i].y[problem.recursion.n_conditioning :]
        design = np.zeros((len(y), len(layout)))
        for name, column in structure.regressors(layout, samples[i].y, samples[i].x).items():
            design[:, layout.names.index(name)] = column
        return y, design * size[i]

    of_mean = np.arange(len(layout)) < problem.recursion.n_mean
    extreme = np.array([np.abs(sample.y).max() > _OUTLIER for sample in samples])
    return Plan(
        lower=coordinates(np.where(pinned, first, region.lower)),
        upper=coordinates(np.where(pinned, first, region.upper)),
        starts=coordinates(region.starts),
        nested=_nested_models(problem),
        grid=coordinates(region.grid),
        kinked=of_mean | structure.moves_cusp(layout),
        stepped=region.stepped,
        multimodal=(of_mean & structure.has_kinks(layout)) | ~np.isnan(region.grid[0]).all(0),
        linear_mean=linear_mean,
        deep=extreme | deep | _has_many_maxima(problem),
        polynomials=structure.polynomials_of(layout),
        has_cusp=bool(structure.moves_cusp(layout).any()),
    )


@functools.lru_cache(maxsize=256)
def _has_many_maxima(problem: Problem) -> bool:
    """Whether that is the rule: as declared, with higher orders, or with any transition."""
    parts = problem.layout.parts.values()
    equations = [part for part in parts if isinstance(part, Volatility)]
    transitions = structure.transitions_of(problem.recursion.template)
    return bool(transitions) or any(one.rugged or max(one.lags) > 1 for one in equations)


def _default_count(problem: Problem, grid: Grid | None) -> int:
    if problem.recursion.observation.has_regimes:
        return _DEEP_STARTS_WITH_REGIMES
    if grid:
        return _DEEP_STARTS_WITH_GRID
    recursion = problem.recursion
    # Nested models are visited only in a search with more starts.
    known = known_starts_of(recursion.template.volatility)
    if known and not len(_nested_models(problem)):
        return len(known)
    constant = recursion.template.volatility.lags == (0, 0) and not recursion.owns_state
    return 1 if constant and not structure.polynomials_of(problem.layout) else _DEEP_STARTS


@functools.lru_cache(maxsize=256)
def _nested_models(problem: Problem) -> np.ndarray:
    layout = problem.layout
    return problem.coordinates(structure.nested_models(layout), np.ones(len(layout)))


def _usual_sizes(problem: Problem, samples: Sequence[Sample]) -> np.ndarray:
    """One, except for the coefficient of a column: the inverse of that column's size."""
    size = np.ones((len(samples), len(problem.layout)))
    for k, parameter in enumerate(problem.layout.parameters):
        if (column := structure.column_of(parameter)) is not None:
            size[:, k] = [1 / (np.sqrt(np.mean(s.x[column] ** 2)) or 1.0) for s in samples]
    return size


def _place_grid(
    problem: Problem,
    grid: Grid,
    starts: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """One series' grid as rows. Its starts, bounds and sizes are adjusted in place."""
    layout = problem.layout
    for k, (low, high) in zip(layout.positions(grid.bounds), grid.bounds.values(), strict=True):
        lower[k], upper[k] = low, high
        if 0 < high - low < np.inf and not problem.logarithmic[k]:
            size[k] = (high - low) / 4
    points = np.array([[point.get(name, np.nan) for name in layout.names] for point in grid.points])
    # The basic starts share the usual point. Later ones visit the grid in a scattered order.
    visits = np.resize(np.random.default_rng(0).permutation(len(points)), len(starts))
    visits[:BASIC_STARTS] = 0
    np.copyto(starts, points[visits], where=~np.isnan(points[visits]))
    return points
