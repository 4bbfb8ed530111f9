"""Running the search for a batch of jobs, and turning what it finds into a record."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from stvol._message import Advice, Message
from stvol.core.recursion import Recursion
from stvol.errors import ModelError, StvolError
from stvol.estimation.fewer_regimes import with_fewer_regimes
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, merged
from stvol.estimation.planning import Job, Posed, pose, tied_positions
from stvol.estimation.record import Record
from stvol.estimation.status import Code
from stvol.estimation.targeting import on_target, target_moves
from stvol.estimation.units import require_units
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.runtime.lanes import capacity, lane_count
from stvol.runtime.parallel import spread, worker_count
from stvol.runtime.settings import own_settings
from stvol.solver.climb import Climber, Outcome
from stvol.solver.problem import Problem, slack_kernel
from stvol.solver.search import search
from stvol.solver.sqp import Status
from stvol.solver.starts import declared_starts

Progress = Callable[[int], object]

# Enough series to keep the lanes full, and few enough for progress to show.
_CHUNK = 1024
_CHUNK_OBSERVATIONS = 4_000_000
_RESCUE_STARTS = 48
_RELAX = "; change the values, or relax the constraints"
_CODES = {
    Status.CONVERGED: Code.CONVERGED,
    Status.KINK: Code.CONVERGED,
    Status.OUT_OF_PASSES: Code.OUT_OF_PASSES,
    Status.STALLED: Code.STALLED,
}
# By the solver's status. With any other, a series has no usable point, and so no fit.
_CODE_OF = np.array([_CODES.get(status, Code.UNKNOWN) for status in sorted(Status)])
GIVE_START = Advice("give start=, or try check_model on the model", "give --start")


def solve(
    model: Model,
    jobs: Mapping[Any, Job | StvolError],
    options: Options,
    *,
    workers: int | None = None,
    lanes: int | None = None,
    progress: Progress | None = None,
    layout: Layout | None = None,
) -> FittedPanel:
    """A row or an error for each job, under its name. An error in place of a job is passed on.

    Results differ in their last digits between lane counts. With `lanes` given, a job's result is
    the same to the bit whatever else is in the batch. `progress` is told of each finished count.
    A caller that has the model's `layout` can pass it, to save time.
    """
    named = [(name, job) for name, job in jobs.items() if isinstance(job, Job)]
    if not named:
        return merged(model, options, jobs, [])
    recursion = options.recursion(model, layout)
    require_units(model, recursion.layout)
    fixed = tuple(sorted({name for _, job in named for name in job.fixed}))
    problem = problem_for(recursion, options.constraints, fixed)
    samples = [job.data.sample for _, job in named]
    if lanes is None:
        lanes = lane_count(samples, len(named), least=options.fewest_for_lanes)
    each = functools.partial(_solve_chunk, problem, model, lanes=lanes)

    def run(members: Iterable[int]) -> FittedPanel:
        own = dict(named[i] for i in members)
        moves = target_moves(model, own.values())
        found = on_target(each, own, options) if moves else each(own, options)
        if progress:
            progress(len(found))
        return found

    if len(named) == 1:
        with own_settings():
            return merged(model, options, jobs, [run([0])])
    chunks = _chunks(np.array([len(s.y) for s in samples]), worker_count(workers), lanes)
    return merged(model, options, jobs, spread(run, chunks, workers))


def check_start(model: Model, job: Job, options: Options) -> None:
    """Refuse a `start` that breaks a joint constraint, however the other values are filled in."""
    problem = Problem(options.recursion(model), options.constraints)
    layout, given = problem.layout, {**job.start, **job.fixed}
    scale = np.full(13, job.data.scale)
    fillings = declared_starts(problem, 12)
    bare = np.where(problem.bounds[0] == 0, 0.0, fillings[0])
    own = layout.rescale(np.vstack([fillings, bare]), scale)
    own[:, layout.positions(given)] = list(given.values())
    lower, upper = problem.bounds
    scaled = layout.rescale(own, 1 / scale)
    if ((scaled < lower) | (scaled > upper))[0, layout.positions(given)].any():
        return  # A broken bound is the plainer fault, and is reported when the job is posed.
    slack = spread(slack_kernel(problem), scaled, workers=1)
    for name, best in zip(problem.slack_names, np.max(slack, axis=0), strict=False):
        if best < -1e-8:
            raise ModelError(f"start breaks the constraint {name}{_RELAX}")


@functools.lru_cache(maxsize=256)
def problem_for(recursion: Recursion, constraints: str, fixed: tuple[str, ...]) -> Problem:
    """One instance for each problem, so that what it has worked out is kept."""
    problem = Problem(recursion, constraints)
    if problem.targeted is not None and (name := problem.layout.names[problem.targeted]) in fixed:
        raise ModelError(f"{name} cannot be fixed, since targeting sets it")
    return dataclasses.replace(problem, tied=tied_positions(problem, fixed)) if fixed else problem


def _chunks(lengths: np.ndarray, workers: int, lanes: int) -> list[np.ndarray]:
    """Shares of equal work for the threads. Very long series are kept apart from short ones."""
    order = np.argsort(-lengths, kind="stable")
    classes = np.array([max(capacity(length), 8192) for length in lengths[order]])
    chunks = []
    for rows in np.unique(classes)[::-1]:
        members = order[classes == rows]
        most = max(_CHUNK, 4 * lanes)
        needed = max(
            len(members) / most, lengths[members].sum() / max(_CHUNK_OBSERVATIONS, rows * lanes)
        )
        count = workers * math.ceil(needed / workers)
        count = min(count, max(1, len(members) // (1 if lanes == 1 else 8)))
        chunks += [members[i::count] for i in range(count)]
    return chunks


def _solve_chunk(
    problem: Problem, model: Model, jobs: Mapping[Hashable, Job], options: Options, lanes: int
) -> FittedPanel:
    if not jobs:
        return FittedPanel(model, [], {})
    names, listed = list(jobs), list(jobs.values())
    posed = pose(problem, model, listed, options.starts)
    climber = Climber(problem, posed.samples, posed.units, lanes)
    plan = posed.plan
    if problem.recursion.observation.has_regimes and options.starts != 1:
        plan = plan._replace(fewer=_solve_smaller(model, listed, options, lanes))
    best, doubtful = search(climber, plan, options.optimizer)
    record = recorded(problem, model, listed, options, posed, best, doubtful)

    places: dict[Hashable, int | StvolError] = {
        name: posed.faults[i] or i for i, name in enumerate(names)
    }
    merits = enumerate(best.merit.tolist())
    lost = [i for i, merit in merits if not math.isfinite(merit) and posed.faults[i] is None]
    places |= {names[i]: unusable(problem, listed[i], best.take(i)) for i in lost}
    found = FittedPanel(model, [record], places)
    if not lost or (options.starts or 0) >= _RESCUE_STARTS:
        return found
    # Fixed values can make every usual start unusable.
    wider = dataclasses.replace(options, starts=_RESCUE_STARTS)
    again = _solve_chunk(problem, model, {names[i]: listed[i] for i in lost}, wider, lanes)
    return merged(model, options, jobs, [found, again])


def _solve_smaller(model: Model, jobs: list[Job], options: Options, lanes: int) -> np.ndarray:
    """Each job's estimates with one regime fewer, at unit scale. NaN where there are none."""
    smaller, narrow = with_fewer_regimes(model, jobs)
    fixed = tuple(sorted({name for job in narrow.values() for name in job.fixed}))
    problem = problem_for(options.recursion(smaller), options.constraints, fixed)
    found = _solve_chunk(problem, smaller, narrow, dataclasses.replace(options, starts=None), lanes)
    theta = found.column("theta", np.full(len(problem.layout), np.nan))
    return problem.layout.rescale(theta, np.array([1 / job.data.scale for job in jobs]))


def recorded(
    problem: Problem,
    model: Model,
    jobs: list[Job],
    options: Options,
    posed: Posed,
    best: Outcome,
    doubtful: np.ndarray,
) -> Record:
    """The search's outcome in the user's units, with a row for every job, usable or not."""
    plan, scale = posed.plan, posed.units.scale
    pinned = plan.lower >= plan.upper
    side = np.where(pinned, 0, (best.x >= plan.upper) * 1 - (best.x <= plan.lower))
    theta = np.where(side < 0, posed.bounds[0], np.where(side > 0, posed.bounds[1], best.theta))
    with np.errstate(all="ignore"):
        theta = problem.layout.rescale(theta, scale)
    theta = np.where(np.isnan(posed.given), theta, posed.given)
    if problem.targeted is not None:
        pinned[:, problem.targeted] = False
    return Record(
        model,
        options,
        tuple(job.data for job in jobs),
        theta=theta,
        loglik=best.loglik - np.array([job.data.nobs for job in jobs]) * np.log(scale),
        code=_CODE_OF[best.status.astype(int)],
        detail=np.full(len(jobs), "", object),
        fixed=pinned,
        side=side,
        active=best.active > 0,
        on_kink=best.status == Status.KINK.value,
        passes=best.passes.astype(int),
        unimodal=~doubtful,
    )


def unusable(problem: Problem, job: Job, best: Outcome) -> ModelError:
    broken = [n for n, state in zip(problem.slack_names, best.active, strict=False) if state < 0]
    if broken:
        cause = "the fixed values break" if job.fixed else "no point was found that meets"
        return ModelError(f"{cause} the constraint {' and '.join(broken)}{_RELAX}")
    fault = "the likelihood or its derivatives are not finite at any starting point: "
    return ModelError(Message(fault, "check the fixed values" if job.fixed else GIVE_START))
