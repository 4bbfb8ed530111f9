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
    r"""The drift of a first-order model's continuous-time limit.

    With time in days, the value $v$ of the recursion tends to the diffusion

    $$
    dv = a(v) dt + b(v) dW
    $$

    The drift $a(v)$ is the expected change of $v$ in a day: for GARCH,
    $\omega - (1 - \alpha - \beta) v$. `diffusion` gives $b(v)$.

    Args:
        model: a first-order model, or a fit of one.
        level: $v$, or a list of values. It is the variance; for APARCH the standard deviation to
            the power `delta`, for TGARCH the standard deviation, and for EGARCH the log variance.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A float, or for a list of levels a Series indexed by them.

    Raises:
        ModelError: the model has longer lags or a state of its own, or its innovations lack the
            moment that is needed.

    References:
        Nelson (1990), ARCH models as diffusion approximations, Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> sv.theory.drift(model, [0.4, 2.0]).round(3).to_dict()
        {0.4: 0.03, 2.0: -0.05}
    """
    return _at_levels(FrozenModel(model, x, time), level, "drift")


def diffusion(model: ModelOrFit, level: Any, *, x: Columns = None, time: float = 1.0) -> Any:
    r"""The diffusion coefficient of a first-order model's continuous-time limit.

    It is $b(v)$ in the equation of `drift`, and not its square: the standard deviation of a day's
    change in $v$. For GARCH with normal innovations,

    $$
    b(v) = \sqrt{2} \alpha v
    $$

    Args:
        model: a first-order model, or a fit of one.
        level: $v$, or a list of values, as for `drift`.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A float, or for a list of levels a Series indexed by them.

    Raises:
        ModelError: as for `drift`.

    References:
        Nelson (1990), ARCH models as diffusion approximations, Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> sv.theory.diffusion(model, [1.0, 2.0]).round(3).to_dict()
        {1.0: 0.141, 2.0: 0.283}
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
    r"""The stationary density of the variance, or of a range model's expected range.

    In the continuous-time limit, with the `drift` $a$ and the `diffusion` $b$, the value $v$ of
    the recursion has the density

    $$
    p(v) \propto \frac{1}{b(v)^2} \exp \left( \int^v \frac{2 a(u)}{b(u)^2} du \right)
    $$

    For GARCH that is Nelson's inverse gamma. A switching model's limit puts some mass below zero,
    and the density is then that given a positive variance.

    Args:
        model: a first-order model, or a fit of one.
        at: the variances. By default 401, from the 0.01% quantile to the 99.5%.
        method: `"diffusion"` for the limit; `"discrete"` for the daily model itself, from the
            Markov chain that `Moment` describes.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A Series of densities, indexed by `at`.

    Raises:
        ModelError: the model is not of first order or not stationary, or no shock moves it. With
            `"discrete"`, also if it is so near a unit root that the chain's two grids disagree.

    References:
        Nelson (1990), ARCH models as diffusion approximations, Journal of Econometrics.

        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and applications
        to international stock markets, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> sv.theory.variance_density(model, at=[0.5, 1.0, 2.0]).round(2).to_dict()
        {0.5: 0.76, 1.0: 0.88, 2.0: 0.08}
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
    r"""The stationary density of the shocks, or of a range model's ranges.

    It is the model's own density $g$, mixed over the `variance_density` $p$:

    $$
    f(e) = \int \frac{1}{\sqrt{h}} g \left( \frac{e}{\sqrt{h}} \right) p(h) dh
    $$

    So it has heavier tails than $g$. For ranges, the expected range takes the place of $\sqrt{h}$.

    Args:
        model: a first-order model, or a fit of one.
        at: the shocks. By default 401, within six median standard deviations of zero.
        method: `"diffusion"` or `"discrete"`, as for `variance_density`.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A Series of densities, indexed by `at`.

    Raises:
        ModelError: as for `variance_density`.

    References:
        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and applications
        to international stock markets, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> sv.theory.innovation_density(model, at=[0, 2, 4]).round(3).to_dict()
        {0.0: 0.428, 2.0: 0.048, 4.0: 0.001}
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
