"""The search along the ridge on which autoregressive and moving-average roots cancel.

Multiplying both polynomials by one factor leaves the process as it was. The likelihood is almost
level along such factors, and has a maximum beside many of them. So the orders are raised together
from the smallest: each order's maxima are multiplied by a grid of real roots for the next order,
and of pairs of roots for the one after. A pass ranks the products, and the best are climbed from.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from stvol.models.structure import Polynomials
from stvol.solver.attempts import Attempts, top
from stvol.solver.climb import Outcome

# Roots are inverse roots, inside the unit circle. A maximum is the narrower the nearer it lies to
# the circle, so the grids are even in artanh(radius), and a ring has more angles further out.
_REAL = np.tanh([-4.8, *np.linspace(-3.75, 3.75, 31), 4.8])
_RADII = np.tanh([0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 2.9, 3.7])
_MOST_ANGLES = 1000
# How many maxima of an order are multiplied by one root, and how many by pairs.
_BASES, _PAIR_BASES = 10, 4
# For each climb, so many products are ranked again, after so many passes.
_RANKED_AGAIN, _PASSES = 6, 3
# A root this near to a better one, by |a - b| / |1 - a conj(b)|, probably leads to the same
# maximum. Each such neighbour takes this much log-likelihood off its rank.
_NEIGHBOURS, _HANDICAP = 0.35, 2.0
# The variance's other maxima are looked for from so many starts. One that lies this far off in some
# coordinate, and no more than this much lower, may be the higher beside other roots.
_VARIANCE_STARTS, _ELSEWHERE, _WITHIN_REACH = 4, 0.05, 8.0
_SERIES_AT_ONCE = 32


class _Factors(NamedTuple):
    """A grid: each factor's roots, its coefficients from lag 0, and how many to climb from."""

    roots: np.ndarray
    coefficients: np.ndarray
    climbs: int


def search_common_roots(attempts: Attempts, polynomials: Polynomials) -> None:
    """Move each series' best to the highest maximum found along the ridge."""
    usable = np.flatnonzero(np.isfinite(attempts.best.merit))
    for first in range(0, len(usable), _SERIES_AT_ONCE):
        series = usable[first : first + _SERIES_AT_ONCE]
        around = attempts.best.x[series]
        _raise_orders(attempts, polynomials, series, around)
        rival, exists = _other_variance(attempts, polynomials.of_mean, series, around)
        if exists.any():
            _raise_orders(attempts, polynomials, series[exists], rival[exists])


def _raise_orders(
    attempts: Attempts, polynomials: Polynomials, series: np.ndarray, around: np.ndarray
) -> None:
    """One sweep, from the variance and the density that `around` has for each series."""
    shared, of_mean = min(len(polynomials.ar), len(polynomials.ma)), polynomials.of_mean

    def without(lags: int) -> np.ndarray:
        """Pins that take so many last lags out of both polynomials."""
        pins = np.full(len(of_mean), np.nan)
        for positions in (polynomials.ar, polynomials.ma):
            pins[positions[len(positions) - lags :]] = 0.0
        return pins

    x = np.where(of_mean, attempts.plan.starts[series, 0], around)
    maxima = [attempts.climb(series, x[:, None], pins=without(shared)).x[:, None]]
    single, *pairs = _grids()
    for order in range(1, shared + 1):
        pins = without(shared - order)
        products = [(base, single) for base in maxima[-1].swapaxes(0, 1)]
        if order > 1:
            products += itertools.product(maxima[-2].swapaxes(0, 1)[:_PAIR_BASES], pairs)
        starts = [
            _screened(attempts, polynomials, series, pins, np.where(of_mean, base, around), grid)
            for base, grid in products
        ]
        found = attempts.climb(series, np.concatenate(starts, axis=1), pins=pins)
        maxima.append(_highest(found, len(series)))
    attempts.keep(series, found)


def _screened(
    attempts: Attempts,
    polynomials: Polynomials,
    series: np.ndarray,
    pins: np.ndarray,
    base: np.ndarray,
    factors: _Factors,
) -> np.ndarray:
    """(series, climbs, K): the most promising products of each series' `base`."""
    x = _products(polynomials, base, factors.coefficients)
    # With the moving average and the variance held, the rest is nearly a linear regression, and
    # the gain that one step promises is close to the true one.
    held = np.where(polynomials.of_mean, pins, x)
    held[..., polynomials.ma] = x[..., polynomials.ma]
    rows = np.arange(len(series))[:, None]
    ranked = np.broadcast_to(np.arange(x.shape[1]), x.shape[:2])
    for budget in (1, _PASSES):
        tried = attempts.climb(series, x[rows, ranked], pins=held[rows, ranked], budget=budget)
        x[rows, ranked] = tried.x.reshape(*ranked.shape, -1)
        promise = np.nan_to_num(tried.merit + tried.gain, nan=-np.inf).reshape(ranked.shape)
        order = np.argsort(-promise, axis=1, kind="stable")[:, : _RANKED_AGAIN * factors.climbs]
        ranked, promise = ranked[rows, order], promise[rows, order]
    a, b = factors.roots[ranked][:, :, None], factors.roots[ranked][:, None]
    outdone = np.tril((np.abs(a - b) < _NEIGHBOURS * np.abs(1 - a * b.conj())).all(-1), -1)
    return x[rows, ranked.ravel()[top(promise - _HANDICAP * outdone.sum(2), factors.climbs)]]


def _products(polynomials: Polynomials, base: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(series, factors, K): the same process with each factor on both sides."""
    x = base[:, None].repeat(len(factors), 1)
    for positions, sign in ((polynomials.ar, -1), (polynomials.ma, 1)):
        own = np.column_stack([np.ones(len(base)), sign * base[:, positions]])
        for lag in range(1, factors.shape[1]):
            x[..., positions[lag - 1 :]] += sign * factors[:, lag, None] * own[:, None, :-lag]
    x[..., polynomials.intercepts] *= factors.sum(1)[:, None]
    return x


def _highest(found: Outcome, n_series: int) -> np.ndarray:
    """(series, `_BASES` or fewer, K): the highest ends of each series, with repeats ranked last."""
    merit = np.nan_to_num(found.merit.reshape(n_series, -1), neginf=-1e300)
    repeated = np.tril(np.abs(merit[:, :, None] - merit[:, None]) < 1e-3, -1).any(2)
    return found.x[top(np.where(repeated, -np.inf, merit), _BASES)]


def _other_variance(
    attempts: Attempts, of_mean: np.ndarray, series: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each series, the highest maximum away from `around`, and whether there is one."""
    best = attempts.best
    starts = np.where(
        of_mean, best.x[series, None], attempts.plan.starts[series, :_VARIANCE_STARTS]
    )
    found = attempts.climb(series, starts)
    attempts.keep(series, found)
    away = (np.abs(found.x.reshape(starts.shape) - around[:, None]) * ~of_mean).max(2) > _ELSEWHERE
    merit = np.where(away, found.merit.reshape(away.shape), -np.inf)
    return found.x[top(merit, 1)[:, 0]], merit.max(1) > best.loglik[series] - _WITHIN_REACH


@functools.cache
def _grids() -> tuple[_Factors, ...]:
    """One real root, two real roots, and a complex pair."""
    rings = []
    for radius in _RADII:
        count = min(math.ceil(np.pi * radius / (1 - radius**2)), _MOST_ANGLES)
        rings.append(radius * np.exp(1j * np.linspace(0, np.pi, count + 1)))
    upper = np.concatenate(rings)
    grids = (
        (_REAL[:, None], 4),
        (np.array(list(itertools.combinations(_REAL[::2], 2))), 8),
        (np.column_stack([upper, upper.conj()]), 30),
    )
    return tuple(
        _Factors(roots, np.array([np.poly(each).real for each in roots]), climbs)
        for roots, climbs in grids
    )
