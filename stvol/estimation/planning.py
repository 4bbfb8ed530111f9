"""From series and the user's wishes to the bounds and starts of a search."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stvol.errors import ModelError
from stvol.estimation.preparation import Prepared, regressors
from stvol.models.model import Model
from stvol.models.parameters import TINY
from stvol.models.volatility import Grid
from stvol.runtime.sample import Sample
from stvol.solver.attempts import Plan, Polynomials
from stvol.solver.problem import Problem, Units
from stvol.solver.search import BASIC_STARTS
from stvol.solver.starts import assign, declared_starts

# Without these the model is not a smaller one on the same sample, or not one worth a search.
_NOT_NESTING = ("mu", "ar")
# One value this many standard deviations out can make maxima of its own, far from the usual starts.
_OUTLIER = 12.0
_DEEP_STARTS = 12
_DEEP_STARTS_WITH_GRID = 24


@dataclasses.dataclass(frozen=True)
class Job:
    """One series to fit, with starting and fixed values by name, in the user's units."""

    data: Prepared
    start: Mapping[str, float] = dataclasses.field(default_factory=dict)
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)


class Posed(NamedTuple):
    """A plan for N jobs, and what is needed to read its outcome. Arrays are (N, K).

    Attributes:
        bounds: the lower and upper bounds of the scaled parameters.
        given: the fixed and held values in the user's units, and NaN for the others.
        faults: for each job, the error in its `start` or `fixed`, or None.
    """

    plan: Plan
    samples: list[Sample]
    units: Units
    bounds: tuple[np.ndarray, np.ndarray]
    given: np.ndarray
    faults: list[ModelError | None]


def tied_positions(problem: Problem, names: Sequence[str]) -> tuple[int, ...]:
    """Which of these parameters cannot be converted to unit scale without knowing the others."""
    layout = problem.layout
    generic = np.linspace(0.2, 0.7, len(layout))
    changed = generic + 0.01 * (1 - np.eye(len(layout)))  # row k moves all but parameter k
    scaled = layout.rescale(np.vstack([generic, changed]), np.full(len(layout) + 1, 2.0))
    return tuple(k for k in sorted(layout.positions(names)) if scaled[k + 1, k] != scaled[0, k])


def pose(problem: Problem, model: Model, jobs: Sequence[Job], n_starts: int | None) -> Posed:
    layout, volatility = problem.layout, model.volatility
    samples = [job.data.scaled(model.is_range) for job in jobs]
    scale = np.array([job.data.scale for job in jobs])
    grids = [volatility.grid(sample.y, sample.x) for sample in samples]
    count = n_starts or _default_count(model, grids[0])
    starts = declared_starts(problem, count)[None].repeat(len(jobs), 0)
    lower, upper = (bound[None].repeat(len(jobs), 0) for bound in problem.bounds)
    size = _usual_sizes(problem, samples)
    points = np.full((len(jobs), len(grids[0].points) if grids[0] else 0, len(layout)), np.nan)
    for i, grid in enumerate(grids):
        if grid:
            points[i] = _place_grid(problem, grid, starts[i], lower[i], upper[i], size[i])
    if grids[0]:
        np.clip(starts, lower[:, None], upper[:, None], out=starts)

    weights = [k for k, p in enumerate(layout.parameters) if p.weight]
    kept = [k for k, p in enumerate(layout.parameters) if p.held]
    own = layout.vector(model) if weights or kept else np.zeros(len(layout))
    if weights:
        starts[:, :, weights] = own[weights]
    held = {layout.names[k]: own[k] for k in kept}
    # The scale of a network's input is the series' own, and is not taken from the model.
    held |= dict.fromkeys(held.keys() & {"input_scale[1]"}, np.nan)
    given = _by_name(problem, [{**held, **job.fixed} for job in jobs])
    pinned = ~np.isnan(given) | [p.held for p in layout.parameters]
    means = _by_name(problem, [job.data.mean_start for job in jobs])
    chosen = _by_name(problem, [job.start for job in jobs])

    everywhere = np.where(np.isnan(given), means, given)
    starts = _overwrite(problem, starts, everywhere, scale)
    starts[:, :1] = _overwrite(problem, starts[:, :1], np.where(pinned, given, chosen), scale)
    faults = _outside(problem, starts[:, 0], (lower, upper), given, chosen, scale)
    if problem.targeted is not None:
        pinned[:, problem.targeted] = True
    starts = np.where(pinned[:, None], starts[:, :1], starts)
    for k in problem.tied:
        starts[:, :, k], size[:, k] = given[:, None, k], 1.0

    def coordinates(values: np.ndarray) -> np.ndarray:
        return problem.coordinates(values, size if values.ndim == 2 else size[:, None])

    def linear_mean(i: int) -> tuple[np.ndarray, np.ndarray]:
        y = samples[i].y[model.mean.lags[0] :]
        design = np.zeros((len(y), len(layout)))
        for name, column in regressors(model, samples[i].y, samples[i].x).items():
            design[:, layout.names.index(name)] = column
        return y, design * size[i]

    first = starts[:, 0]
    of_mean = np.arange(len(layout)) < problem.recursion.n_mean
    # An equation for anything but the variance takes the size of a shock, and so has kinks.
    kinks = not (isinstance(volatility.power, int) and volatility.power == 2)
    steps = grids[0].steps if grids[0] else ()
    always = volatility.rugged or max(volatility.lags) > 1 or n_starts is not None
    plan = Plan(
        lower=coordinates(np.where(pinned, first, lower)),
        upper=coordinates(np.where(pinned, first, upper)),
        starts=coordinates(starts),
        faces=_faces(problem),
        grid=coordinates(points),
        kinked=of_mean,
        stepped=np.array([name in steps for name in layout.names]),
        bumpy=(of_mean & kinks) | ~np.isnan(points[0]).all(0),
        linear_mean=linear_mean,
        deep=always | np.array([np.abs(sample.y).max() > _OUTLIER for sample in samples]),
        polynomials=_polynomials(problem, of_mean),
    )
    return Posed(plan, samples, Units(scale, size), (lower, upper), given, faults)


def _default_count(model: Model, grid: Grid | None) -> int:
    if model.volatility.lags == (0, 0) and not all(model.mean._polynomials()):
        return 1
    return _DEEP_STARTS_WITH_GRID if grid else _DEEP_STARTS


def _polynomials(problem: Problem, of_mean: np.ndarray) -> Polynomials | None:
    layout, (ar, ma) = problem.layout, problem.recursion.template.mean._polynomials()
    if not (ar and ma):
        return None
    level = [k for k, p in enumerate(layout.parameters) if p.name == "mu" or p.role == "premium"]
    return Polynomials(layout.positions(ar), layout.positions(ma), level, of_mean)


@functools.lru_cache(maxsize=256)
def _faces(problem: Problem) -> np.ndarray:
    layout = problem.layout
    faces = [assign(layout, face) for face in problem.recursion.template.volatility.faces()]
    for role in ("mean", "mean_effects", "premium", "variance_effects", "dist"):
        nulls = [
            p.declared.null if p.role == role and p.field not in _NOT_NESTING else None
            for p in layout.parameters
        ]
        faces.append(np.array(nulls, dtype=float))
    kept = np.array([face for face in faces if not np.isnan(face).all()]).reshape(-1, len(layout))
    return problem.coordinates(kept, np.ones(len(layout)))


def _usual_sizes(problem: Problem, samples: Sequence[Sample]) -> np.ndarray:
    """One, except for the coefficient of a column: the inverse of that column's size."""
    size = np.ones((len(samples), len(problem.layout)))
    for k, parameter in enumerate(problem.layout.parameters):
        if parameter.role in ("mean_effects", "variance_effects"):
            column = parameter.name.partition("[")[2][:-1]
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


def _by_name(problem: Problem, mappings: Sequence[Mapping[str, float]]) -> np.ndarray:
    values = np.full((len(mappings), len(problem.layout)), np.nan)
    for name in {name for mapping in mappings for name in mapping}:
        k = problem.layout.positions([name])[0]
        values[:, k] = [mapping.get(name, np.nan) for mapping in mappings]
    return values


def _overwrite(
    problem: Problem, starts: np.ndarray, values: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Scaled starts (N, S, K), with `values` (N, K) in the user's units where those are not NaN."""
    if np.isnan(values).all():
        return starts
    count, size = starts.shape[1:]
    values, scale = values.repeat(count, 0), scale.repeat(count)
    flat, keep = starts.reshape(-1, size), np.isnan(values)
    own = np.where(keep, problem.layout.rescale(flat, scale), values)
    return np.where(keep, flat, problem.layout.rescale(own, 1 / scale)).reshape(starts.shape)


def _outside(
    problem: Problem,
    first: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    given: np.ndarray,
    chosen: np.ndarray,
    scale: np.ndarray,
) -> list[ModelError | None]:
    """For each job, an error if a value that the user gave lies outside its bounds."""
    faults: list[ModelError | None] = [None] * len(first)
    supplied = ~(np.isnan(given) & np.isnan(chosen))
    if not supplied.any():
        return faults
    lower, upper = bounds
    loosest = dataclasses.replace(problem, constraints="none").bounds[0]
    strict = lower == TINY  # the bound stands for "positive"
    below = np.where(strict, first <= 0, first < lower - 1e-9 * np.abs(lower))
    above = first > upper + 1e-9 * np.abs(upper)
    for i, k in np.argwhere((below | above) & supplied):
        name = problem.layout.names[k]
        argument, value = (
            ("start", chosen[i, k]) if np.isnan(given[i, k]) else ("fixed", given[i, k])
        )
        edge = first[i : i + 1].copy()
        edge[0, k] = lower[i, k] if below[i, k] else upper[i, k]
        limit = problem.layout.rescale(edge, scale[i : i + 1])[0, k]
        rule = f"{'>=' if below[i, k] else '<='} {limit:g}"
        rule = "> 0" if strict[i, k] and below[i, k] else rule
        lifted = below[i, k] and np.isfinite(problem.bounds[0][k]) and np.isinf(loosest[k])
        faults[i] = ModelError(
            f"{argument}: {name} = {value:g} breaks the constraint {name} {rule}"
            + ('; constraints="none" lifts it' if lifted else "")
        )
    return faults
