"""Running the search for a batch of jobs, and turning what it finds into fits."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from stvol.core.recursion import Recursion
from stvol.errors import ModelError, StvolError
from stvol.estimation.options import Options
from stvol.estimation.planning import Job, Posed, pose, tied_positions
from stvol.estimation.result import Fit, Record
from stvol.estimation.targeting import on_target, target_moves
from stvol.estimation.units import require_units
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
_WORDS = {
    Status.CONVERGED: "converged",
    Status.KINK: "converged",
    Status.OUT_OF_PASSES: "not converged: the likelihood was still rising at the limit on passes",
    Status.STALLED: "not converged: no step raised the likelihood, though its gradient is not zero",
}


def solve(
    model: Model,
    jobs: Sequence[Job],
    options: Options,
    *,
    workers: int | None = None,
    lanes: int | None = None,
    progress: Progress | None = None,
) -> list[Fit | StvolError]:
    """A fit or an error for each job, in order.

    Results differ in their last digits between lane counts. With `lanes` given, a job's result is
    the same to the bit whatever else is in the batch. `progress` is told of each finished count.
    """
    if not jobs:
        return []
    recursion = options.recursion(model)
    require_units(model, recursion.layout)
    fixed = tuple(sorted({name for job in jobs for name in job.fixed}))
    problem = _problem(recursion, options.constraints, fixed)
    samples = [job.data.sample for job in jobs]
    if lanes is None:
        lanes = lane_count(samples, len(jobs), least=options.fewest_for_lanes)

    def run(members: Iterable[int]) -> list[Fit | StvolError]:
        own, each = (
            [jobs[i] for i in members],
            functools.partial(_solve_chunk, problem, model, lanes=lanes),
        )
        found = on_target(each, own, options) if target_moves(model, own) else each(own, options)
        if progress:
            progress(len(found))
        return found

    if len(jobs) == 1:
        with own_settings():
            return run([0])
    chunks = _chunks(np.array([len(s.y) for s in samples]), worker_count(workers), lanes)
    results = {
        member: result
        for members, found in zip(chunks, spread(run, chunks, workers), strict=True)
        for member, result in zip(members, found, strict=True)
    }
    return [results[i] for i in range(len(jobs))]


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
def _problem(recursion: Recursion, constraints: str, fixed: tuple[str, ...]) -> Problem:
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
    problem: Problem, model: Model, jobs: list[Job], options: Options, lanes: int
) -> list[Fit | StvolError]:
    posed = pose(problem, model, jobs, options.starts)
    climber = Climber(problem, posed.samples, posed.units, lanes)
    best, doubtful = search(climber, posed.plan, options.optimizer)
    results = _results(problem, model, jobs, options, posed, best, doubtful)

    # Fixed values can make every usual start unusable.
    failed = [i for i, result in enumerate(results) if isinstance(result, StvolError)]
    lost = [i for i in failed if posed.faults[i] is None]
    if lost and (options.starts or 0) < _RESCUE_STARTS:
        wider = dataclasses.replace(options, starts=_RESCUE_STARTS)
        again = _solve_chunk(problem, model, [jobs[i] for i in lost], wider, lanes)
        for i, result in zip(lost, again, strict=True):
            results[i] = result
    return results


def _results(
    problem: Problem,
    model: Model,
    jobs: list[Job],
    options: Options,
    posed: Posed,
    best: Outcome,
    doubtful: np.ndarray,
) -> list[Fit | StvolError]:
    plan, scale = posed.plan, posed.units.scale
    pinned = plan.lower >= plan.upper
    side = np.where(pinned, 0, (best.x >= plan.upper) * 1 - (best.x <= plan.lower))
    theta = np.where(side < 0, posed.bounds[0], np.where(side > 0, posed.bounds[1], best.theta))
    with np.errstate(all="ignore"):
        theta = problem.layout.rescale(theta, scale)
    theta = np.where(np.isnan(posed.given), theta, posed.given)
    if problem.targeted is not None:
        pinned[:, problem.targeted] = False
    loglik = best.loglik - np.array([job.data.nobs for job in jobs]) * np.log(scale)
    usable, active = np.isfinite(best.merit), best.active > 0
    statuses = best.status.astype(int).tolist()

    def result(i: int) -> Fit | StvolError:
        if not usable[i]:
            return _unusable(problem, jobs[i], best.take(i))
        record = Record(
            theta=theta[i],
            loglik=float(loglik[i]),
            status=_WORDS[statuses[i]],
            fixed=pinned[i],
            side=side[i],
            active=active[i],
            on_kink=statuses[i] == Status.KINK,
            passes=int(best.passes[i]),
            sole=not doubtful[i],
        )
        return Fit(model, jobs[i].data, options, record)

    return [fault or result(i) for i, fault in enumerate(posed.faults)]


def _unusable(problem: Problem, job: Job, best: Outcome) -> ModelError:
    broken = [n for n, state in zip(problem.slack_names, best.active, strict=False) if state < 0]
    if broken:
        cause = "the fixed values break" if job.fixed else "no point was found that meets"
        return ModelError(f"{cause} the constraint {' and '.join(broken)}{_RELAX}")
    return ModelError(
        "the likelihood or its derivatives are not finite at any starting point: "
        + (
            "check the fixed values"
            if job.fixed
            else "give start=, or try check_model on the model"
        )
    )
