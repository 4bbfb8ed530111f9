"""Unconditional moments, each by the most exact method that the model allows."""

import math
from typing import Any, Self

import numpy as np

from stvol.errors import ModelError
from stvol.theory import chain, closed, sampling
from stvol.theory.arguments import Columns, ModelOrFit, over_panels
from stvol.theory.frozen import FrozenModel
from stvol.theory.memory import half_life

_METHODS = ("exact", "grid", "simulation")


class Moment(float):
    """A number that also says how it was found. It is infinite where the moment does not exist.

    Attributes:
        method: `"exact"` (a closed recursion), `"grid"` (the stationary law of a first-order
            model, solved on a grid) or `"simulation"` (seeded paths).
        error: zero, the grid's estimated error, or the simulation's standard error.
        reason: why the moment does not exist, or "".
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
        return math.isfinite(self)

    def __str__(self) -> str:
        return float.__repr__(self)

    def __repr__(self) -> str:
        error = f" ± {self.error:.1g}" if self.error else ""
        return f"<Moment: {self:.6g}{error}, {self.reason or self.method}>"


@over_panels
def unconditional_variance(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    """The long-run mean of the conditional variance, which is the variance of the shocks.

    For a range model it is that of the variance the expected range implies.

    Args:
        model: a model or a fit, which give a `Moment`; or a panel's fits, which give a Series.
        x: where the model's columns are held. For a fit, by default at their sample means.
        time: where t / T is held, for a model that moves with it.
    """
    frozen = FrozenModel(model, x, time)
    found = _scale_moment(frozen, 2)
    per_unit = frozen.observation.per_volatility**2
    return Moment(found / per_unit, found.method, found.error / per_unit, found.reason)


@over_panels
def unconditional_range(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    """The long-run mean range. The arguments are those of `unconditional_variance`."""
    frozen = FrozenModel(model, x, time)
    if not frozen.is_range:
        raise ModelError(f"{frozen.name} is a model of returns: use unconditional_variance")
    return _scale_moment(frozen, 1)


@over_panels
def kurtosis(model: ModelOrFit, *, x: Columns = None, time: float = 1.0) -> Any:
    """E e⁴ / (E e²)² of the shocks, 3 for a normal; `.exists` says whether it is finite.

    The arguments are those of `unconditional_variance`.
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
    centre = frozen.centre
    if centre is None:
        return Moment(math.inf, reason="the recursion is not stationary")
    z, weights = frozen.nodes()
    frozen.require_positive(np.isnan(frozen.log_scale_after(math.exp(centre), z))[0] @ weights)
    if _tails_too_heavy(frozen, centre, order):
        reason = f"the tails of {frozen.model.dist.name} are too heavy for this equation"
        return Moment(math.inf, reason=reason)
    diverges = "the recursion is too persistent for this moment"

    if (exact := _exact_moment(frozen, centre, order)) is not None:
        return Moment(exact, reason="" if math.isfinite(exact) else diverges)
    if frozen.order == 1 and not frozen.owns_state:
        if chain.growth(frozen, order) >= 1 - 1e-10:
            if not frozen.power and math.isfinite(half_life(frozen.model)):
                # A stable recursion in logarithms has the moment, though beyond the grid's reach.
                raise chain.unresolved(frozen)
            return Moment(math.inf, reason=diverges)
        value, error = chain.moment(frozen, centre, order)
        return Moment(value, "grid", error)
    days = half_life(frozen.model)
    if frozen.power and sampling.growth(frozen, order) >= 1:
        return Moment(math.inf, "simulation", reason=diverges)
    if not frozen.power and math.isinf(days):
        return Moment(math.inf, reason=diverges)
    value, error = sampling.moment(frozen, centre, order, days)
    return Moment(value, "simulation", error)


def _exact_moment(frozen: FrozenModel, centre: float, order: int) -> float | None:
    degree = order / frozen.power if frozen.power else 0
    if not frozen.owns_state:
        return closed.level_moment(frozen, centre, int(degree)) if degree in (1, 2) else None
    if degree != 1 or not frozen.steady_at(centre).is_linear:
        return None
    # The expected level follows a linear recursion, so its mean is the fixed point.
    return math.inf if math.isinf(half_life(frozen.model)) else frozen.long_run_scale() ** order


def _tails_too_heavy(frozen: FrozenModel, centre: float, order: int) -> bool:
    """Whether the next scale has no such moment even a day ahead, as in EGARCH with Student's t."""
    z = np.outer(frozen.observation.signs, [1e11, 1e12])
    following = frozen.log_scale_after(math.exp(centre), z.ravel()).reshape(z.shape)
    with np.errstate(invalid="ignore"):
        integrand = order * following + frozen.log_density(z) + np.log(np.abs(z))
        return bool((integrand[:, 1] - integrand[:, 0] > -1e-8).any())
