"""Moving the transitions of a slow factor to other dates, one at a time, from the best fit so far.

A grid of several transitions is too large to screen whole, and a transition's best date depends
on the others and on the equation's dynamics.
"""

from collections.abc import Sequence

import numpy as np

from stvol.models.slow_factor import mean_factor_of, relocations_of
from stvol.models.structure import VARIANCE_ROLES, equation_values, transitions_of
from stvol.solver.attempts import Attempts
from stvol.solver.problem import Problem
from stvol.solver.starts import declared_starts

_MOST_ROUNDS = 6
_SCREENING_PASSES = 5
_SCREENED_KEPT = 6
# How many of the plan's starts are tried again, and at how many of the largest shocks.
_RESTARTS, _LARGEST_SHOCKS = 3, 2
# Another round follows one that added this much to the log-likelihood.
_WORTHWHILE = 0.01


def relocate(attempts: Attempts) -> None:
    """Try each series' relocations and other dynamics, for as long as that gains."""
    best, plan = attempts.best, attempts.plan
    equation = attempts.climber.problem.layout.template.volatility
    if not relocations_of(equation, ()):
        return
    series = np.flatnonzero(np.isfinite(best.merit))
    if len(transitions_of(equation)) > 1:
        # A higher maximum may need all of them moved at once, which screening does not show.
        grid = plan.grid[series]
        attempts.improve(series, np.where(np.isnan(grid), plan.starts[series, :1], grid))
    for _ in range(_MOST_ROUNDS):
        if not len(series):
            return
        before = best.merit[series]
        _screen(attempts, series)
        _restart(attempts, series)
        series = series[best.merit[series] > before + _WORTHWHILE]


def _screen(attempts: Attempts, series: np.ndarray) -> None:
    """Take a few steps at every relocation with its dates held, and climb from the best."""
    starts = [_relocated(attempts, i, attempts.best.theta[i], None) for i in series.tolist()]
    owners, x, spans = _joined(series, starts)
    pins = np.where(np.isnan(attempts.plan.grid[owners, :1]), np.nan, x)
    tried = attempts.climb(owners, x, pins=pins, budget=_SCREENING_PASSES)
    promise = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
    kept = [
        np.resize(own[np.argsort(-promise[own], kind="stable")], _SCREENED_KEPT) for own in spans
    ]
    attempts.improve(series, tried.x[np.array(kept)])


def _restart(attempts: Attempts, series: np.ndarray) -> None:
    """Climb from the usual starts of the equation, with the level as it is or with a new jump.

    One level can have a maximum with a long memory and another with a short one. And a jump just
    before a huge shock may pay only with other dynamics.
    """
    owners, x, spans = _joined(series, [_restarts(attempts, i) for i in series.tolist()])
    found = attempts.climb(owners, x, known=attempts.best.take(owners))
    attempts.keep(series, found.take([own[found.rank[own].argmax()] for own in spans]))


def _restarts(attempts: Attempts, i: int) -> np.ndarray:
    problem, y = attempts.climber.problem, attempts.plan.linear_mean(i)[0]
    times = (1 + np.argsort(-np.abs(y))[:_LARGEST_SHOCKS]) / len(y)
    model = problem.layout.build(attempts.best.theta[i].tolist())
    mean = float(mean_factor_of(model.volatility, {}))
    usual = declared_starts(problem, _RESTARTS)
    usual = _multiplied(problem, usual, np.full(len(usual), 1 / mean))
    of_equation = [p.role == "volatility" for p in problem.layout.parameters]
    dynamics = np.where(
        of_equation & np.isnan(attempts.plan.grid[i, 0]), usual, attempts.best.theta[i]
    )
    return np.concatenate([_relocated(attempts, i, theta, times.tolist()) for theta in dynamics])


def _relocated(
    attempts: Attempts, i: int, theta: np.ndarray, times: Sequence[float] | None
) -> np.ndarray:
    """Rows of coordinates: the relocations of a series' best fit, with the rest from `theta`."""
    problem, layout = attempts.climber.problem, attempts.climber.problem.layout
    equation = layout.build(attempts.best.theta[i].tolist()).volatility
    values, multiples = zip(*relocations_of(equation, times), strict=True)
    rest = _multiplied(problem, np.tile(theta, (len(values), 1)), np.array(multiples))
    moves = np.array([equation_values(layout, own) for own in values])
    rows = np.where(np.isnan(moves), rest, moves)
    return problem.coordinates(rows, attempts.climber.units.size[i])


def _multiplied(problem: Problem, rows: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Rows of parameters, each with its variance or its expected range so many times as large."""
    scaled = problem.layout.rescale(rows, multiples ** (1 / problem.recursion.observation.power))
    return np.where([p.role in VARIANCE_ROLES for p in problem.layout.parameters], scaled, rows)


def _joined(
    series: np.ndarray, starts: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each start's series, all the starts as one batch, and each series' places in it."""
    counts = [len(own) for own in starts]
    spans = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return np.repeat(series, counts), np.concatenate(starts)[:, None], spans
