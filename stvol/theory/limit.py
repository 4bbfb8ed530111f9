"""The continuous-time limit of a first-order model, and stationary densities."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol.errors import ModelError
from stvol.theory import chain
from stvol.theory.arguments import Columns, ModelOrFit, numbers
from stvol.theory.frozen import FrozenModel

_METHODS = ("diffusion", "discrete")
_DEFAULT_POINTS = 401


def drift(model: ModelOrFit, level: Any, *, x: Columns = None, time: float = 1.0) -> Any:
    """The drift of dv = drift(v) dt + diffusion(v) dW: the expected change of v in a day.

    Args:
        model: a first-order model, or a fit of one.
        level: v, the value of the recursion: the variance, or sd^delta for APARCH, the standard
            deviation for TGARCH, the log variance for EGARCH. A list of them gives a Series.
        x: where the model's columns are held. For a fit, by default at their sample means.
        time: where t / T is held, for a model that moves with it.
    """
    return _at_levels(FrozenModel(model, x, time), level, "drift")


def diffusion(model: ModelOrFit, level: Any, *, x: Columns = None, time: float = 1.0) -> Any:
    """The coefficient of dW, not its square: the standard deviation of a day's change in v.

    The arguments are those of `drift`.
    """
    return _at_levels(FrozenModel(model, x, time), level, "diffusion")


def variance_density(
    model: ModelOrFit,
    at: Any = None,
    *,
    method: str = "diffusion",
    x: Columns = None,
    time: float = 1.0,
) -> pd.Series:
    """The stationary density of the variance, or of a range model's expected range.

    Args:
        model: a first-order model, or a fit of one.
        at: the variances. By default 401, from the 0.01% quantile to the 99.5%.
        method: `"diffusion"` for the continuous-time limit, as in Fornari and Mele (1997), given
            that the variance is positive; `"discrete"` for the daily model itself.
        x: as for `drift`.
        time: as for `drift`.
    """
    frozen = FrozenModel(model, x, time)
    logs, masses = _stationary(frozen, method)
    power = frozen.observation.power
    if at is None:
        ends = np.interp([1e-4, 0.995], np.cumsum(masses) - masses / 2, logs)
        low, high = np.exp(power * ends)
        at = np.linspace(low, high, _DEFAULT_POINTS)
    at = numbers("at", at)
    inside = np.where(at > 0, at, 1.0)
    per_log = np.interp(np.log(inside) / power, logs, masses / np.gradient(logs), 0, 0)
    index = pd.Index(at, name="expected_range" if frozen.is_range else "variance")
    return pd.Series((at > 0) * per_log / (power * inside), index=index, name="density")


def innovation_density(
    model: ModelOrFit,
    at: Any = None,
    *,
    method: str = "diffusion",
    x: Columns = None,
    time: float = 1.0,
) -> pd.Series:
    """The stationary density of the shocks (or ranges): the model's density, mixed over scales.

    `at` is by default 401 values within six median standard deviations of zero. The other
    arguments are those of `variance_density`.
    """
    frozen = FrozenModel(model, x, time)
    logs, masses = _stationary(frozen, method)
    if at is None:
        median = math.exp(np.interp(0.5, np.cumsum(masses), logs))
        at = median * np.linspace(0.015 if frozen.is_range else -6, 6, _DEFAULT_POINTS)
    at, scales = numbers("at", at), np.exp(logs[masses > 1e-16])
    mixed = np.exp(frozen.log_density(at[:, None] / scales)) @ (masses[masses > 1e-16] / scales)
    index = pd.Index(at, name="range" if frozen.is_range else "shock")
    return pd.Series(np.where(frozen.is_range & (at < 0), 0.0, mixed), index=index, name="density")


def _at_levels(frozen: FrozenModel, level: Any, name: str) -> Any:
    frozen.require_first_order("the continuous-time limit")
    levels = numbers("level", level, positive=bool(frozen.power))
    mean, variance = _changes(frozen, frozen.log_scale(levels), spread=name == "diffusion")
    values = mean if name == "drift" else np.sqrt(variance)
    if np.ndim(level) == 0:
        return float(values[0])
    return pd.Series(values, index=pd.Index(levels, name="level"), name=name)


def _changes(
    frozen: FrozenModel, logs: np.ndarray, spread: bool, stride: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The conditional mean and variance of the change in the level, from each log scale."""
    order = (frozen.power or 1) * (1 + spread)
    if (limit := frozen.moment_limit) <= order:
        raise ModelError(
            f"{frozen.name} has no diffusion limit here: it needs the innovations' moment of order "
            f"{order:g}, and {frozen.model.dist.name} has moments only below {limit:g}"
        )
    z, weights = frozen.nodes(order, stride)
    following = frozen.after(np.exp(logs), z)
    mean = following @ weights
    return mean - frozen.level(np.exp(logs)), (following - mean[:, None]) ** 2 @ weights


def _stationary(frozen: FrozenModel, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Log scales and their stationary probabilities."""
    one_of("method", method, _METHODS)
    frozen.require_first_order("the stationary density")
    centre = frozen.centre
    if centre is None or chain.growth(frozen, 0) >= 1:
        raise ModelError(f"{frozen.name} is not stationary at these values, so it has no density")
    z, _ = frozen.nodes(stride=8)
    if np.ptp(frozen.after(math.exp(centre), z)) == 0:
        raise ModelError(f"no shock moves {frozen.name} at these values, so it has no density")
    solve = chain.distribution if method == "discrete" else _stationary_in_limit
    return solve(frozen, centre)


def _stationary_in_limit(frozen: FrozenModel, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """The solution exp(∫ 2 drift / diffusion² dv) / diffusion² of the forward equation."""
    logs = chain.grid(frozen, centre, 6001, below=np.inf)
    logs = logs[np.abs(logs - centre) * max(frozen.power, 1) < 60]
    mean, variance = _changes(frozen, logs, spread=True, stride=8)
    stretch = frozen.level(np.exp(logs)) if frozen.power else np.ones(len(logs))
    per_log = (frozen.power or frozen.observation.power) * stretch
    variance = np.maximum(variance, 1e-30 * stretch**2)
    slope = 2 * mean / variance * per_log
    pieces, middle = np.diff(logs) * (slope[1:] + slope[:-1]) / 2, np.searchsorted(logs, centre)
    # Summed outwards, since the far pieces are large enough to swamp the near ones.
    exponent = np.concatenate(
        [-np.cumsum(pieces[:middle][::-1])[::-1], [0.0], np.cumsum(pieces[middle:])]
    )
    exponent += np.log(per_log / variance * np.gradient(logs))
    masses = np.exp(exponent - exponent.max())
    if masses[-1] > 1e-4:
        raise ModelError(f"the diffusion limit of {frozen.name} is not stationary at these values")
    return logs, masses / masses.sum()
