"""Quantiles, and the mean below them, of the days after an origin."""

import functools
import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from stvol._checks import fraction
from stvol._message import Message
from stvol.errors import ModelError
from stvol.forecasting.mixture import Mixture, Tabulated, regime_tails
from stvol.forecasting.origin import N_PATHS, Origin, Request
from stvol.forecasting.pareto import ParetoTails
from stvol.forecasting.paths import simulated_days
from stvol.models.distribution import Distribution
from stvol.models.layout import Layout
from stvol.models.observation import Regimes

DAILY, CUMULATIVE = 0, 1
_FEWEST_IN_TAIL = 10


class Tail(NamedTuple):
    """A quantile and the mean below it, with their standard errors of simulation."""

    quantile: np.ndarray
    mean_below: np.ndarray
    quantile_error: np.ndarray
    mean_below_error: np.ndarray


def tail_probability(level: object) -> float:
    """0.01 and 0.99 both name the worst one per cent."""
    value = fraction("level", level)
    return value if value <= 0.5 else round(1 - value, 12)


def require_returns(is_range: bool, name: str) -> None:
    if is_range:
        raise ModelError(
            f"{name} is a model of the range, and has no density of returns to take a loss from: "
            "use quantile for the range, or a model of returns such as GJR"
        )


def refuse_levels(is_level: bool) -> None:
    if is_level:
        raise ModelError(
            "the data are a level, such as a realised variance, and not returns, so they have no "
            "loss: read the forecast's mean, or its quantile"
        )


def density_tail(dist: Distribution, probability: float) -> tuple[float, float]:
    """The innovations' quantile, and their mean below it: the mean of all lower quantiles."""
    depths, weights = _laguerre()
    values = dist.quantile(probability * np.exp(-np.append(0.0, depths)))
    return float(values[0]), float(weights @ values[1:])


def residual_tail(residuals: np.ndarray, probability: float) -> tuple[float, float]:
    fewest = math.ceil(1 / min(probability, 1 - probability) - 1e-9)
    if len(residuals) < fewest:
        raise ModelError(
            f"a probability of {probability:g} needs at least {fewest:,} residuals, and there are "
            f"{len(residuals):,}: take a less extreme level, or the fitted density"
        )
    return ordered_tail(np.sort(residuals), probability)[:2]


def check_paths(request: Request, probability: float) -> None:
    fewest = math.ceil(_FEWEST_IN_TAIL / min(probability, 1 - probability) - 1e-9)
    if request.horizon > 1 and request.n_paths < fewest:
        least = f" of at least {fewest:,}, not {request.n_paths:,}"
        raise ModelError(Message(f"a probability of {probability:g} needs ", N_PATHS, least))


def tails(
    origin: Origin,
    request: Request,
    tomorrow: tuple[float, float],
    probabilities: Sequence[float],
    kinds: Collection[int] = (DAILY, CUMULATIVE),
    first: int = 1,
) -> Tail:
    """Arrays of (probability, daily or cumulative, step). The first step is not simulated.

    Later steps are NaN unless they are of these `kinds`, and at position `first` or beyond.
    """
    found = np.full((4, len(probabilities), 2, request.horizon), np.nan)
    found[..., 0] = 0.0
    z = np.empty((2, len(probabilities)))
    pareto = ParetoTails(origin.residuals) if request.method == "gpd" else None
    for k, probability in enumerate(probabilities):
        check_paths(request, probability)
        if pareto:
            z[:, k] = pareto.tail(probability)
        elif request.resamples:
            z[:, k] = residual_tail(origin.residuals, probability)
        else:
            z[:, k] = density_tail(origin.model.dist, probability)
    shocks = tomorrow[1] * z
    if origin.recursion.observation.has_regimes:
        law = Tabulated.of_density(pareto, fine=True) if pareto else _law_of(origin, request, True)
        regimes = origin.regimes or _first_regimes(origin, request)
        shocks = np.hstack(
            [mixture_tail(law, own, regimes, p) for p, own in zip(probabilities, z.T, strict=True)]
        )
    found[:2, :, :, 0] = tomorrow[0] + shocks[..., None]
    if request.horizon == 1:
        return Tail(*found)
    if DAILY in kinds:
        law = Tabulated.of_density(pareto) if pareto else _law_of(origin, request)
        # The table's error of interpolation is measured on the innovations alone, whose exact
        # figures are known, and is corrected at each day's median scale.
        correction = z - Mixture(law, np.zeros(2), np.ones(2)).tails(probabilities)[:2]
    days = simulated_days(origin, request, pareto)
    for step, day in itertools.islice(enumerate(days), first, None):
        if DAILY in kinds and len(day.y) > 1:
            mixture = Mixture(law, day.mean, day.scale, day.regimes)
            found[:, :, DAILY, step] = mixture.tails(probabilities)
            found[:2, :, DAILY, step] += correction * mixture.median_scale
        if CUMULATIVE in kinds:
            ordered = np.sort(day.total)
            for k, probability in enumerate(probabilities):
                found[:, k, CUMULATIVE, step] = ordered_tail(ordered, probability)
    return Tail(*found)


def regimes_on(regimes: Regimes | None, days: int | slice) -> Regimes | None:
    """Those of a filtered path on a day or on several, as (days, regimes)."""
    return regimes and Regimes(*(np.atleast_2d(field[days]) for field in regimes[:2]))


def mixture_tail(law: Tabulated, exact: Any, regimes: Regimes, probability: float) -> np.ndarray:
    """`regime_tails`, less the table's error on the innovations, whose figures are `exact`."""
    error = regime_tails(law, Regimes(*np.ones((2, 1, 1))), probability)[:, 0] - exact
    usual = (regimes.chances * regimes.scales).sum(1)
    return regime_tails(law, regimes, probability) - np.outer(error, usual)


def _first_regimes(origin: Origin, request: Request) -> Regimes:
    """All paths have the same on their first day."""
    found = next(simulated_days(origin, request)).regimes
    assert found is not None
    return Regimes(found.chances.T[:1], found.scales.T[:1])


def _law_of(origin: Origin, request: Request, fine: bool = False) -> Tabulated:
    if request.resamples:
        return Tabulated.of_sample(origin.residuals)
    return _fitted_law(origin.recursion.layout, tuple(origin.theta.tolist()), fine)


@functools.lru_cache(maxsize=16)
def _fitted_law(layout: Layout, theta: tuple[float, ...], fine: bool) -> Tabulated:
    """A backtest asks for the same one at every origin between two fits."""
    return Tabulated.of_density(layout.build(theta).dist, fine)


def ordered_tail(ordered: np.ndarray, probability: float) -> tuple[float, float, float, float]:
    n = len(ordered)
    if n < 2:
        return np.nan, np.nan, np.nan, np.nan

    def at(share: float) -> float:
        position = min(max(share, 0.0), 1.0) * (n - 1)
        low = min(int(position), n - 2)
        return ordered[low] + (position - low) * (ordered[low + 1] - ordered[low])

    # The share of draws below a point is binomial, which gives the error of a quantile.
    quantile, width = at(probability), 2 * math.sqrt(probability * (1 - probability) / n)
    error = (at(probability + width) - at(probability - width)) / 4
    excess = quantile - ordered[: np.searchsorted(ordered, quantile)]
    mean = excess.sum() / n
    spread = math.sqrt(max(float(excess @ excess / n - mean**2), 0.0) / n)
    return quantile, quantile - mean / probability, error, spread / probability


@functools.cache
def _laguerre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.laguerre.laggauss(24)
