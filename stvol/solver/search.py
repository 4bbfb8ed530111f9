"""The search for the highest maximum: which starts are tried, and in what order.

Each stage looks only at a series' own earlier results, so the answer for a series does not
depend on what else is in the batch.
"""

from typing import Any, NamedTuple

import numpy as np

from stvol.solver.attempts import Attempts, Plan, better, top
from stvol.solver.climb import Climber, Outcome
from stvol.solver.collapse import GuardedAttempts
from stvol.solver.common_roots import search_common_roots
from stvol.solver.descent import descend
from stvol.solver.fine_grid import MOST_SCREENED, search_fine_grid
from stvol.solver.probes import probe
from stvol.solver.regimes import number_regimes, search_regimes
from stvol.solver.relocation import relocate
from stvol.solver.sqp import Status

BASIC_STARTS = 4
_NESTED_STARTS = 4
_SCREENING_PASSES = 5
_SCREENED_KEPT = 4
_CUSP_ROUNDS = 4


class Found(NamedTuple):
    """The best point of each series, and whether the search met signs of other maxima.

    `best.passes` counts those of all starts.
    """

    best: Outcome
    doubtful: np.ndarray


def search(climber: Climber, plan: Plan, optimizer: Any = None) -> Found:
    """With a network's weights or an optimizer, optax descends first and the solver finishes.

    The weights are held at first, so that the descent starts from a sound model.
    """
    weights = np.array([parameter.weight for parameter in climber.problem.layout.parameters])
    if optimizer is None and not weights.any():
        return _from_starts(climber, plan)
    x, others, sound = plan.starts[:, 0], plan.starts[:, 1:], None
    if weights.any():
        lower, upper = np.where(weights, x, plan.lower), np.where(weights, x, plan.upper)
        held = plan._replace(lower=lower, upper=upper, starts=plan.starts[:, :BASIC_STARTS])
        sound = _from_starts(climber, held).best
        x, others = sound.x, sound.x[:, None]
    ends = descend(climber, optimizer, x, plan.lower, plan.upper)
    starts = np.concatenate([ends[:, None], others], axis=1)
    best, doubtful = _from_starts(climber, plan._replace(starts=starts))
    if sound is not None:
        # A climb that runs out of passes may end just outside a curved constraint.
        best = better(best, sound._replace(status=np.full(len(x), float(Status.OUT_OF_PASSES))))
    return Found(best, doubtful)


def _from_starts(climber: Climber, plan: Plan) -> Found:
    has_regimes = climber.problem.recursion.observation.has_regimes
    attempts = (GuardedAttempts if has_regimes else Attempts)(climber, plan)
    best, doubtful = attempts.best, np.zeros(len(plan.starts), bool)
    if plan.starts.shape[1] > 1:
        doubtful = _disagree(attempts) | plan.deep
    if plan.starts.shape[1] > BASIC_STARTS and doubtful.any():
        _go_deep(attempts, np.flatnonzero(doubtful))
        relocate(attempts)
    if plan.starts.shape[1] > 1 and plan.polynomials:
        search_common_roots(attempts, plan.polynomials)
        doubtful[:] = True
    if plan.starts.shape[1] > 1 and isinstance(attempts, GuardedAttempts):
        search_regimes(attempts)
        attempts.settle()
    if not best.converged.all():
        unfinished = np.flatnonzero(~best.converged & np.isfinite(best.loglik))
        attempts.improve(unfinished, best.x[unfinished, None], known=False)
    if plan.has_cusp:
        _settle_on_cusp(attempts)
    doubtful |= probe(attempts)
    if isinstance(attempts, GuardedAttempts):
        number_regimes(attempts)
    return Found(best._replace(passes=attempts.passes), doubtful)


def _settle_on_cusp(attempts: Attempts) -> None:
    """Go on with the climbs that did not end, now allowing for a kink in every coordinate.

    They creep along a ridge on which a residual stays at the density's cusp. From a distant start,
    so many kinks would stop a climb too early.
    """
    best, everywhere = attempts.best, np.ones_like(attempts.plan.kinked)
    for _ in range(_CUSP_ROUNDS):
        if len(series := np.flatnonzero(~best.converged & np.isfinite(best.loglik))):
            attempts.keep(series, attempts.climb(series, best.x[series, None], kinked=everywhere))


def _disagree(attempts: Attempts) -> np.ndarray:
    """Climb from the other basic starts. Where do they not all end at one ordinary maximum?"""
    best, everyone = attempts.best, attempts.everyone
    first = best.merit
    others = attempts.climb(everyone, attempts.plan.starts[:, 1:BASIC_STARTS], known=best)
    attempts.keep(everyone, others)
    gap = np.repeat(first, len(others.x) // len(first)) - others.loglik
    joined = (others.status == Status.MERGED) & (others.gain > 0.02 * gap)
    apart = ~(joined | (np.abs(gap) < 0.01))
    return apart.reshape(len(first), -1).any(1) | ~best.converged | (best.active > 0).any(1)


def _go_deep(attempts: Attempts, series: np.ndarray) -> None:
    """The remaining starts, each smaller model's maximum as a start, and the grid."""
    plan, best, starts = attempts.plan, attempts.best, attempts.plan.starts[series]
    size, n_nested = starts.shape[2], len(plan.nested)
    pins, owners = np.tile(plan.nested, (len(series), 1))[:, None], np.repeat(series, n_nested)
    further, restricted = attempts.together(
        attempts.orders(series, starts[:, BASIC_STARTS:], known=best.take(series)),
        attempts.orders(
            owners,
            np.repeat(starts[:, :_NESTED_STARTS], n_nested, axis=0),
            pins=pins,
            known=best.take(owners),
        ),
    )
    attempts.keep(series, further)
    tops = best.x[series, None]
    if n_nested:
        found = restricted.take(top(restricted.merit.reshape(len(pins), -1), 1)[:, 0])
        tops = found.x.reshape(len(series), n_nested, size)
        # No fit may score below a model nested in it.
        beaten = (found.merit.reshape(-1, n_nested) > best.merit[series, None]).any(1)
        released = beaten | plan.deep[series]
        attempts.improve(series[released], tops[released])
    if plan.grid.shape[1] > MOST_SCREENED:
        search_fine_grid(attempts, series, tops[:, :1])
    elif plan.grid.shape[1]:
        pins = plan.grid[series]
        tried = attempts.climb(series, tops[:, :1], pins=pins, budget=_SCREENING_PASSES)
        value = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
        attempts.improve(series, tried.x[top(value.reshape(len(series), -1), _SCREENED_KEPT)])
