"""Unconditional moments, each by the most exact method that the model allows."""

import math
from typing import Any, Self

import numpy as np

from stvol.core.steady import has_persistence
from stvol.errors import ModelError
from stvol.theory import chain, closed, regimes, sampling
from stvol.theory.arguments import Columns, ModelOrFit, over_panels
from stvol.theory.frozen import FrozenModel
from stvol.theory.memory import linearised_half_life

_METHODS = ("exact", "grid", "simulation")
# The least half-life, in days, that a simulation allows for where the true one is unknown.
_LONG_HALF_LIFE = 100.0
_DIVERGES = "the recursion is too persistent for this moment"


class Moment(float):
    """An unconditional moment: a float that also says how it was found.

    One that does not exist is infinite, and has a `reason`: EGARCH with Student's t, for one, has
    no variance. Values at which the variance turns negative, or dies away to zero as it does
    without an intercept, have no long run and raise a `ModelError`. The long run is sought among
    standard deviations from about 1e-15 to 1e15.

    There are three methods, of which the first that applies is used:

    - `"exact"` solves linear equations. The conditional mean of the recursion must be linear in
      its earlier values, and for a second moment the conditional variance quadratic, which is
      checked numerically. It serves GARCH, GJR, GQARCH, the switching models and CARR at any
      order, and the variance of TGARCH. The quadrature's error shows only near a unit root with
      very heavy tails: 0.25% for GARCH at a persistence of 1 - 1e-6 with t(2.2).
    - `"grid"` serves any other first-order model, such as EGARCH, APARCH, smooth transitions and
      thresholds. It takes the stationary distribution of a Markov chain on 1,201 log scales, which
      preserves the moment in its tail, and extrapolates from two grids. A correction above 10% is
      a `ModelError`, as it may be for EGARCH with a beta of 0.999 or more.
    - `"simulation"` averages up to 4,096 seeded paths. Existence is judged from the moment's
      simulated growth, so it is uncertain at the border, where the error is also understated.

    Attributes:
        method: `"exact"`, `"grid"` or `"simulation"`.
        error: by method, zero, the size of the extrapolation, or the standard error.
        reason: why the moment does not exist. It is empty otherwise.

    Examples:
        >>> import stvol as sv
        >>> sv.theory.kurtosis(sv.GARCH(alpha=0.1, beta=0.85))
        <Moment: 3.77419, exact>
        >>> moment = sv.theory.kurtosis(sv.GARCH(alpha=0.3, beta=0.65))
        >>> moment.exists, moment.reason
        (False, 'the recursion is too persistent for this moment')
    """

    method: str
    error: float
    reason: str

    def __new__(
        cls, value: float, method: str = "exact", error: float = 0.0, reason: str = ""
    ) -> Self:
        made = super().__new__(cls, value)
        made.method, made.error, made.reason = method, float(error), reason
        return made

    @property
    def exists(self) -> bool:
        """Whether the moment is finite."""
        return math.isfinite(self)

    def __str__(self) -> str:
        return float.__repr__(self)

    def __repr__(self) -> str:
        error = f" ± {self.error:.1g}" if self.error else ""
        return f"<Moment: {self:.6g}{error}, {self.reason or self.method}>"


@over_panels
def unconditional_variance(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    r"""The long-run mean of the conditional variance, which is the variance of the shocks.

    For GARCH it is

    $$
    E[e_t^2] = E[h_t] = \frac{\omega}{1 - \alpha - \beta}
    $$

    For a range model it is the mean of the variance that the expected range implies. `Moment`
    says how it is found for any model, and which values are refused.

    Args:
        model: a model, a fit, or a panel's fits.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A `Moment`. For a panel, a Series of floats as from `persistence`.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> variance = sv.theory.unconditional_variance(model)
        >>> round(variance, 3), variance.method
        (1.0, 'exact')
    """
    frozen = FrozenModel(model, x, time)
    found = _scale_moment(frozen, 2)
    per_unit = frozen.observation.per_volatility**2
    return Moment(found / per_unit, found.method, found.error / per_unit, found.reason)


@over_panels
def unconditional_range(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    r"""The long-run mean range of a range model.

    For CARR it is

    $$
    E[R_t] = \frac{\omega}{1 - \alpha - \beta}
    $$

    `Moment` says how it is found for any model, and which values are refused.

    Args:
        model: a range model, a fit of one, or a panel's fits.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A `Moment`. For a panel, a Series of floats as from `persistence`.

    Examples:
        >>> import stvol as sv
        >>> round(sv.theory.unconditional_range(sv.CARR(omega=0.15, alpha=0.2, beta=0.7)), 3)
        1.5
    """
    frozen = FrozenModel(model, x, time)
    if not frozen.is_range:
        raise ModelError(f"{frozen.name} is a model of returns: use unconditional_variance")
    return _scale_moment(frozen, 1)


@over_panels
def kurtosis(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    r"""The unconditional kurtosis of the shocks, which is 3 for a normal.

    With $h_t$ the conditional variance and $z_t$ the innovation,

    $$
    \frac{E[e_t^4]}{E[e_t^2]^2} = E[z_t^4] \frac{E[h_t^2]}{E[h_t]^2}
    $$

    A persistent model or a heavy-tailed density often has none, so look at the result's `exists`.
    `Moment` says how it is found, and which values are refused.

    Args:
        model: a model of returns, a fit of one, or a panel's fits.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A `Moment`. For a panel, a Series of floats as from `persistence`.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)
        >>> round(sv.theory.kurtosis(model), 2)
        3.77
    """
    frozen = FrozenModel(model, x, time)
    if frozen.is_range:
        raise ModelError(f"{frozen.name} is a model of ranges, and kurtosis is a moment of returns")
    if frozen.moment_limit <= 4:
        return Moment(math.inf, reason=f"{frozen.model.dist.name} has no fourth moment here")
    fourth = _scale_moment(frozen, 4)
    if not fourth.exists:
        return fourth
    second, (z, weights) = _scale_moment(frozen, 2), frozen.nodes(4)
    value = z**4 @ weights * fourth / second**2
    error = value * (fourth.error / fourth + 2 * second.error / second)
    return Moment(value, max(fourth.method, second.method, key=_METHODS.index), error)


def _scale_moment(frozen: FrozenModel, order: int) -> Moment:
    """E[scale ** order]."""
    if frozen.observation.has_regimes:
        return _moment_of_regimes(frozen, order)
    centre = frozen.centre
    if centre is None:
        return Moment(math.inf, reason="the recursion is not stationary")
    z, weights = frozen.nodes()
    frozen.require_positive(np.isnan(frozen.log_scale_after(math.exp(centre), z))[0] @ weights)
    if _tails_too_heavy(frozen, centre, order):
        return _too_heavy(frozen)

    if (exact := _exact_moment(frozen, centre, order)) is not None:
        return Moment(exact, reason="" if math.isfinite(exact) else _DIVERGES)
    if frozen.order == 1 and not frozen.owns_state:
        if chain.growth(frozen, order) >= 1 - 1e-10:
            if not frozen.power and math.isfinite(linearised_half_life(frozen.model)):
                # A stable recursion in logarithms has the moment, though beyond the grid's reach.
                raise chain.unresolved(frozen)
            return Moment(math.inf, reason=_DIVERGES)
        value, error = chain.moment(frozen, centre, order)
        return Moment(value, "grid", error)
    days = linearised_half_life(frozen.model)
    if frozen.power and sampling.growth(frozen, order) >= 1:
        return Moment(math.inf, "simulation", reason=_DIVERGES)
    if not frozen.power and math.isinf(days):
        return Moment(math.inf, reason=_DIVERGES)
    days = days if has_persistence(frozen.layout) else max(days, _LONG_HALF_LIFE)
    value, error = sampling.moment(frozen, centre, order, days)
    return Moment(value, "simulation", error)


def _moment_of_regimes(frozen: FrozenModel, order: int) -> Moment:
    """The same, where the scale is that of the regime which holds."""
    centre = regimes.usual_log_scale(frozen)
    alone = regimes.each_regime(frozen)
    if any(_tails_too_heavy(one, centre, order) for one in alone):
        return _too_heavy(frozen)
    if any(regimes.is_exponential(one, centre) for one in alone):
        return Moment(math.inf, reason="each regime takes the exponential of the others' shocks")
    if order == frozen.observation.power and (exact := regimes.exact_size(frozen)) is not None:
        return Moment(exact, reason="" if math.isfinite(exact) else _DIVERGES)
    # A regime that is all but integrated is soon forgotten if it seldom holds.
    days = linearised_half_life(frozen.model)
    days = days if has_persistence(frozen.layout) else max(days, _LONG_HALF_LIFE)
    if frozen.power and (growth := sampling.growth(frozen, order)):
        days = min(days, math.log(0.5) / math.log(growth)) if growth < 1 else math.inf
    if math.isinf(days):
        return Moment(math.inf, "simulation", reason=_DIVERGES)
    value, error = sampling.moment(frozen, centre, order, days)
    return Moment(value, "simulation", error)


def _too_heavy(frozen: FrozenModel) -> Moment:
    reason = f"the tails of {frozen.model.dist.name} are too heavy for this equation"
    return Moment(math.inf, reason=reason)


def _exact_moment(frozen: FrozenModel, centre: float, order: int) -> float | None:
    degree = order / frozen.power if frozen.power else 0
    if not frozen.owns_state:
        return closed.level_moment(frozen, centre, int(degree)) if degree in (1, 2) else None
    if degree != 1 or not frozen.steady_at(centre).is_linear:
        return None
    # The expected level follows a linear recursion, so its mean is the fixed point.
    stable = math.isfinite(linearised_half_life(frozen.model))
    return frozen.long_run_scale() ** order if stable else math.inf


def _tails_too_heavy(frozen: FrozenModel, centre: float, order: int) -> bool:
    """Whether the next scale has no such moment even a day ahead, as in EGARCH with Student's t."""
    z = np.outer(frozen.observation.signs, [1e11, 1e12])
    following = frozen.log_scale_after(math.exp(centre), z.ravel()).reshape(z.shape)
    with np.errstate(invalid="ignore"):
        integrand = order * following + frozen.log_density(z) + np.log(np.abs(z))
        return bool((integrand[:, 1] - integrand[:, 0] > -1e-8).any())
