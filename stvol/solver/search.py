"""The search for the highest maximum: which starts are tried, and in what order.

Each stage looks only at a series' own earlier results, so the answer for a series does not
depend on what else is in the batch.
"""

import numpy as np

from stvol.solver.attempts import Attempts, Plan, top
from stvol.solver.climb import Climber, Outcome
from stvol.solver.common_roots import search_common_roots
from stvol.solver.probes import probe
from stvol.solver.sqp import Status

BASIC_STARTS = 4
_FACE_STARTS = 4
_SCREENING_PASSES = 5
_SCREENED_KEPT = 4


def search(climber: Climber, plan: Plan) -> Outcome:
    """The best point found for each series. Its `passes` counts those of all starts."""
    attempts = Attempts(climber, plan)
    best, doubtful = attempts.best, np.zeros(len(plan.starts), bool)
    if plan.starts.shape[1] > 1:
        doubtful = _disagree(attempts) | plan.deep
    if plan.starts.shape[1] > BASIC_STARTS and doubtful.any():
        _go_deep(attempts, np.flatnonzero(doubtful))
    if plan.starts.shape[1] > 1 and plan.polynomials:
        search_common_roots(attempts, plan.polynomials)
        doubtful[:] = True
    if not best.converged.all():
        unfinished = np.flatnonzero(~best.converged & np.isfinite(best.loglik))
        attempts.improve(unfinished, best.x[unfinished, None], known=False)
    doubtful |= probe(attempts)
    return best._replace(passes=attempts.passes, doubtful=doubtful)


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
    size, n_faces = starts.shape[2], len(plan.faces)
    pins, owners = np.tile(plan.faces, (len(series), 1))[:, None], np.repeat(series, n_faces)
    further, on_faces = attempts.together(
        attempts.orders(series, starts[:, BASIC_STARTS:], known=best.take(series)),
        attempts.orders(
            owners,
            np.repeat(starts[:, :_FACE_STARTS], n_faces, axis=0),
            pins=pins,
            known=best.take(owners),
        ),
    )
    attempts.keep(series, further)
    tops = best.x[series, None]
    if n_faces:
        found = on_faces.take(top(on_faces.merit.reshape(len(pins), -1), 1)[:, 0])
        tops = found.x.reshape(len(series), n_faces, size)
        # No fit may score below a model nested in it.
        beaten = (found.merit.reshape(-1, n_faces) > best.merit[series, None]).any(1)
        released = beaten | plan.deep[series]
        attempts.improve(series[released], tops[released])
    if plan.grid.shape[1]:
        pins = plan.grid[series]
        tried = attempts.climb(series, tops[:, :1], pins=pins, budget=_SCREENING_PASSES)
        value = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
        attempts.improve(series, tried.x[top(value.reshape(len(series), -1), _SCREENED_KEPT)])
