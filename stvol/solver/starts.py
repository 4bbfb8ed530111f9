"""Starting values that depend on the model alone, for data of unit scale."""

import dataclasses
import functools

import numpy as np

from stvol.models import markov
from stvol.models.layout import layout_of
from stvol.models.regimes import places_in, regimes_of, smaller_layout
from stvol.models.slow_factor import without_factor
from stvol.models.structure import equation_values
from stvol.models.volatility import known_starts_of
from stvol.solver.problem import Problem

# Weights on (news, the past). Stock returns often have one maximum with long memory and one with
# short, so the first starts lie far apart.
_WEIGHTS = (
    (0.08, 0.87),
    (0.015, 0.98),
    (0.20, 0.05),
    (0.05, 0.60),
    (0.003, 0.996),
    (0.40, 0.25),
    (0.25, 0.74),
    (0.02, 0.90),
    (0.03, 0.05),
    (0.60, 0.38),
    (0.04, 0.955),
    (0.0005, 0.9993),
)
# The chances of leaving the calmest regime and the most turbulent: long spells, single days among
# calm ones, and rare jumps.
LEAVING = ((0.01, 0.02), (0.15, 0.5), (0.02, 0.7))


@functools.lru_cache(maxsize=256)
def declared_starts(problem: Problem, count: int) -> np.ndarray:
    """(count, K): the declared start, then a fixed sequence of others. Do not write to it."""
    layout, volatility = problem.layout, problem.recursion.template.volatility
    if regimes_of(volatility):
        return _with_regimes(problem, count)
    parameters = layout.parameters
    declared = np.array([p.declared.start for p in parameters])
    lower, upper = problem.bounds
    lagged = [
        [k for k, p in enumerate(parameters) if p.role == "volatility" and p.field == field]
        for field, declaration in without_factor(volatility).declarations()
        if declaration.lags
    ]
    rng = np.random.default_rng(0)
    starts = np.empty((count, len(layout)))
    for i in range(count):
        alpha, beta = _WEIGHTS[i] if i < len(_WEIGHTS) else _random_weights(rng)
        suggested = volatility.start_at(alpha, beta)
        own = equation_values(layout, suggested)
        start = np.where(np.isnan(own), declared, own) if i or lagged else declared.copy()
        for lags in lagged:
            if len(lags) > 1 and parameters[lags[0]].own_name not in suggested:
                start[lags] *= _shares(rng, len(lags), i)
        if i >= (len(_WEIGHTS) if suggested else 1) or (
            i >= 4 and (volatility.rugged or not lagged)
        ):
            scattered = np.array([p.role == "volatility" and not p.weight for p in parameters])
            start = np.where(scattered & np.isnan(own), _scatter(rng, problem, start), start)
        starts[i] = np.clip(start, lower, upper)
    for start, values in zip(starts, known_starts_of(volatility), strict=False):
        own = equation_values(layout, values)
        np.copyto(start, own, where=~np.isnan(own))
    return starts


def single(problem: Problem) -> Problem:
    """The problem of one of its hidden regimes alone."""
    recursion = dataclasses.replace(problem.recursion, layout=smaller_layout(problem.layout, 1))
    return Problem(recursion, problem.constraints)


def chain_with(leaving: tuple[float, float], count: int) -> np.ndarray:
    """The transition matrix whose chances of leaving run from the first of these to the second."""
    return markov.as_array(np.geomspace(*leaving, count).repeat(count - 1) / (count - 1), count)


def rescaled_regimes(problem: Problem, regimes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(rows, regimes, parameters of one), with each regime's scale multiplied by its factor."""
    layout = layout_of(regimes_of(problem.recursion.template.volatility)[0])
    factors = np.broadcast_to(factors, regimes.shape[:2])
    scaled = layout.rescale(regimes.reshape(factors.size, -1), factors.ravel())
    return np.where([p.held for p in layout.parameters], regimes, scaled.reshape(regimes.shape))


def _with_regimes(problem: Problem, count: int) -> np.ndarray:
    """Each regime takes a start of the equation alone, at a scale of its own."""
    places, one, rng = places_in(problem.layout), single(problem), np.random.default_rng(0)
    size, own = len(places.regimes), places_in(one.layout)
    alone = declared_starts(one, max(count, len(_WEIGHTS)))
    picks, spreads = rng.integers(len(alone), size=(count, size)), rng.uniform(0.2, 1, (count, 1))
    picks[: len(LEAVING)], spreads[: len(LEAVING)] = 0, 0.5
    factors = np.exp(spreads * np.linspace(-1, 1, size))
    regimes = rescaled_regimes(problem, alone[:, own.regimes[0]][picks], factors)
    leaving = [*LEAVING, *np.sort(10 ** rng.uniform(-2.7, -0.02, (count, 2)))][:count]
    matrices = np.array([chain_with(pair, size) for pair in leaving])
    return np.clip(places.joined(alone[0, own.shared], regimes, matrices), *problem.bounds)


def _random_weights(rng: np.random.Generator) -> tuple[float, float]:
    persistence = 1 - 10 ** rng.uniform(-3, -0.1)
    alpha = persistence * 10 ** rng.uniform(-2.3, 0)
    return alpha, persistence - alpha


def _shares(rng: np.random.Generator, lags: int, start: int) -> np.ndarray:
    """How a total is split over lags: mostly on the first, and at random in later starts."""
    shares = 0.5 ** np.arange(lags) if start < 2 else rng.exponential(size=lags) ** 2
    return shares / shares.sum()


def _scatter(rng: np.random.Generator, problem: Problem, start: np.ndarray) -> np.ndarray:
    """Values at random: within finite bounds where there are such, and else near the start."""
    lower, upper = problem.bounds
    share = rng.uniform(0.03, 0.97, len(start))
    bounded = np.isfinite(lower) & np.isfinite(upper)
    low, high = np.where(bounded, lower, 1.0), np.where(bounded, upper, 1.0)
    within = low + share * (high - low)
    logs = problem.logarithmic
    within[logs] = low[logs] * (high[logs] / low[logs]) ** share[logs]
    return np.where(bounded, within, start * 4 ** (2 * share - 1) + 0.02 * (2 * share - 1))
