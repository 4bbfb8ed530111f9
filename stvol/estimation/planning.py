"""Putting the user's starting and fixed values, in the user's units, into a search."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stvol.errors import ModelError
from stvol.estimation.preparation import Prepared
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.parameters import TINY
from stvol.models.structure import is_input_scale
from stvol.models.volatility import Volatility, held_by_sample
from stvol.runtime.sample import Sample
from stvol.solver.attempts import Plan
from stvol.solver.planning import plan_for, region_for
from stvol.solver.problem import Problem, Units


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
    """The search for these jobs at unit scale, with their starting and fixed values put in."""
    layout = problem.layout
    samples = [job.data.scaled() for job in jobs]
    scale = np.array([job.data.scale for job in jobs])
    region = region_for(problem, model, samples, n_starts)
    starts, bounds = region.starts, (region.lower, region.upper)

    weights = [k for k, p in enumerate(layout.parameters) if p.weight]
    kept = {k: p for k, p in enumerate(layout.parameters) if p.held}
    own = layout.vector(model) if weights or kept else np.zeros(len(layout))
    if weights:
        starts[:, :, weights] = own[weights]
    held = {p.name: np.nan if is_input_scale(p) else own[k] for k, p in kept.items()}
    settled = [{**held, **set_by_columns(layout, job.data.sample.x), **job.fixed} for job in jobs]
    given = _by_name(problem, settled)
    pinned = ~np.isnan(given) | [p.held for p in layout.parameters]
    means = _by_name(problem, [job.data.mean_start for job in jobs])
    starts = _overwrite(problem, starts, np.where(np.isnan(given), means, given), scale)

    faults: list[ModelError | None] = [None] * len(jobs)
    if held or any(job.start or job.fixed for job in jobs):
        chosen = _by_name(problem, [job.start for job in jobs])
        starts[:, :1] = _overwrite(problem, starts[:, :1], np.where(pinned, given, chosen), scale)
        faults = _outside(problem, starts[:, 0], bounds, given, chosen, scale)
    if problem.targeted is not None:
        pinned[:, problem.targeted] = True
    starts = np.where(pinned[:, None], starts[:, :1], starts)
    for k in problem.tied:
        starts[:, :, k], region.size[:, k] = given[:, None, k], 1.0
    plan = plan_for(problem, samples, region._replace(starts=starts), pinned, n_starts is not None)
    return Posed(plan, samples, Units(scale, region.size), bounds, given, faults)


def set_by_columns(layout: Layout, x: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The held values that a sample's columns decide, such as the centre of one, by name."""
    if not x:
        return {}
    equations = {path: part for path, part in layout.parts.items() if isinstance(part, Volatility)}
    values = {path: held_by_sample(equation, x) for path, equation in equations.items()}
    return {
        p.name: values[p.path][p.field]
        for p in layout.parameters
        if p.field in values.get(p.path, ())
    }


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
