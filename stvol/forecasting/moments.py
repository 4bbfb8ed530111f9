"""The means and variances ahead of one origin: exact where they can be, otherwise simulated."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stvol._message import Advice, Message
from stvol.core.expectation import Expectations, converges, expectations, outgrows_powers
from stvol.core.mixture_moments import mixture_expectations
from stvol.core.recursion import Recursion
from stvol.errors import ModelError
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.paths import SimulatedDay, simulated_days
from stvol.models.observation import observation_of
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import capacity
from stvol.runtime.settings import own_settings

_OTHER_METHODS = Advice(
    "use method='auto', 'simulation' or 'bootstrap'", "use --method auto, simulation or bootstrap"
)


@dataclasses.dataclass(frozen=True)
class Moments:
    """Forecast means and variances by step. The errors are standard errors of the simulation.

    Attributes:
        tomorrow: the first day's conditional mean and scale.
        response: of the data to a unit shock on the first day; None if the mean is not linear.
        warnings: what the user must be warned of.
        remarks: lesser caveats.
    """

    method: str
    tomorrow: tuple[float, float]
    mean: np.ndarray
    variance: np.ndarray
    residual_variance: np.ndarray
    cumulative_variance: np.ndarray
    mean_error: np.ndarray
    variance_error: np.ndarray
    cumulative_variance_error: np.ndarray
    response: np.ndarray | None
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def cumulative_mean(self) -> np.ndarray:
        return np.cumsum(self.mean)

    @property
    def volatility(self) -> np.ndarray:
        return np.sqrt(self.variance)


def moments_ahead(origin: Origin, request: Request) -> Moments:
    """The moments of the days after the origin, by the method that the request allows."""
    found = _expected(origin, request.horizon)
    if not (0 < found.scale[0] < np.inf and np.isfinite(found.mean[0])):
        raise ModelError(
            f"the {_quantity(origin)} after the last observation is not a positive, finite number, "
            "so there is no forecast: check the parameter values"
        )
    linear = found.linear_mean and found.linear_scale
    linear &= origin.scenarios is None or request.horizon == 1
    if request.method == "exact" and not linear:
        fault = (
            f"the expected {_quantity(origin) if found.linear_mean else 'mean'} of "
            f"{origin.template.name} is not linear, so it has no exact forecast beyond one step: "
        )
        raise ModelError(Message(fault, _OTHER_METHODS))
    with np.errstate(over="ignore", invalid="ignore"):
        if request.horizon == 1 or (linear and request.method in ("auto", "exact")):
            return _exact(origin, found)
        return _simulated(origin, request, found)


def median_variance(origin: Origin, request: Request) -> np.ndarray:
    return volatility_quantiles(origin, request, [0.5])[0] ** 2


def volatility_quantiles(origin: Origin, request: Request, shares: Sequence[float]) -> np.ndarray:
    """(share, step): quantiles over simulated paths of each day's conditional volatility."""
    days = simulated_days(origin, request)
    scale = np.array([np.quantile(day.scale if len(day.scale) else np.nan, shares) for day in days])
    return scale.T / observation_of(origin.template).per_volatility


def _expected(origin: Origin, horizon: int) -> Expectations:
    if horizon == 1 and origin.tomorrow is not None:
        mean, scale = np.array(origin.tomorrow)[:, None]
        return Expectations(mean, scale, np.ones(1), True, True, None)
    days = origin.ahead(0, capacity(horizon))
    with own_settings():
        found = _kernel(origin.recursion)(origin.theta, origin.state, days, horizon)
    return found._replace(
        mean=np.asarray(found.mean)[:horizon].copy(),
        scale=np.asarray(found.scale)[:horizon].copy(),
        response=np.asarray(found.response)[:horizon].copy(),
        linear_mean=horizon == 1 or bool(np.asarray(found.linear_mean)),
        linear_scale=horizon == 1 or bool(np.asarray(found.linear_scale)),
    )


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    expected = mixture_expectations if recursion.observation.has_regimes else expectations
    return Kernel(functools.partial(expected, recursion), optimise=False, inline=True)


def _exact(origin: Origin, found: Expectations) -> Moments:
    size = found.scale ** observation_of(origin.template).power
    usable = np.logical_and.accumulate((found.scale > 0) & (size < np.inf))
    moments = _from_sizes(
        "exact", origin, found, np.where(usable, size, np.nan), np.zeros(len(size))
    )
    if usable.all():
        return moments
    warning = (
        f"the expected {_quantity(origin)} turns negative or overflows at step "
        f"{np.argmin(usable) + 1}, and is NaN from there on"
    )
    return dataclasses.replace(moments, warnings=(warning,))


def _from_sizes(
    method: str, origin: Origin, found: Expectations, size: np.ndarray, error: np.ndarray
) -> Moments:
    """The moments under a linear mean, from each day's expected variance (or range).

    A day's variance sums those of the shocks since the origin, each times its squared impulse
    response. Errors of different days are added as if they moved together, which bounds their sum.
    """
    mean, mean_error = found.mean, np.zeros(len(size))
    if origin.template.is_range:
        mean, mean_error = size, error
        size, error = (
            a / observation_of(origin.template).per_volatility ** 2
            for a in (size**2, 2 * size * error)
        )

    def convolved(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.convolve(values, weights)[: len(values)]

    daily, summed = _squared_weights(found.response), _squared_weights(found.response.cumsum())
    return Moments(
        method,
        tomorrow=(float(found.mean[0]), float(found.scale[0])),
        mean=mean,
        variance=convolved(size, daily),
        residual_variance=size,
        cumulative_variance=convolved(size, summed),
        mean_error=mean_error,
        variance_error=convolved(error, daily),
        cumulative_variance_error=convolved(error, summed),
        response=found.response,
    )


def _squared_weights(response: np.ndarray) -> np.ndarray:
    """The weight of each earlier day's variance, up to the last that is not zero."""
    squares = response**2
    return squares[: squares.nonzero()[0][-1] + 1]


def _simulated(origin: Origin, request: Request, found: Expectations) -> Moments:
    power = observation_of(origin.template).power

    def averages(day: SimulatedDay) -> list[tuple[float, float]]:
        samples = [day.scale**power]
        if not found.linear_mean:
            mean, total = _average(day.mean)[0], _average(day.total)[0]
            samples += [day.mean, samples[0] + (day.mean - mean) ** 2, (day.total - total) ** 2]
        return [*map(_average, samples), (len(day.y), 0.0)]

    rows = np.array([averages(day) for day in simulated_days(origin, request)])
    value, error, survivors = rows[:, :-1, 0].T, rows[:, :-1, 1].T, rows[:, -1, 0]
    # The first day is known.
    first = found.scale[0] ** power
    value[:, 0], error[:, 0] = [first, found.mean[0], first, first][: len(value)], 0.0
    method = "bootstrap" if request.resamples else "simulation"
    moments = _from_sizes(method, origin, found, value[0], error[0])
    if not found.linear_mean:
        names = ("mean", "variance", "cumulative_variance")
        fields = dict(zip(names, value[1:], strict=True))
        fields |= {f"{name}_error": row for name, row in zip(names, error[1:], strict=True)}
        moments = dataclasses.replace(moments, response=None, **fields)
    if not request.resamples:
        moments = _where_finite(origin, found, moments)
    if survivors[-1] == request.n_paths:
        return moments
    warning = (
        f"the {_quantity(origin)} turned negative or overflowed on "
        f"{request.n_paths - int(survivors[-1]):,} of {request.n_paths:,} paths, first at step "
        f"{np.argmax(survivors < request.n_paths) + 1}; the figures leave those paths out"
    )
    return dataclasses.replace(moments, warnings=(*moments.warnings, warning))


def _where_finite(origin: Origin, found: Expectations, moments: Moments) -> Moments:
    """Replace each moment that does not exist. Its average over paths is finite all the same."""
    weight, size, mean = map(np.asarray, found.tails)
    model, variances = origin.template, ("variance", "cumulative_variance")
    absent: dict[str, float] = {}
    known, why = 1, "one step: the tails of the density are too heavy"
    diverges = not converges(weight, size)
    if not diverges and observation_of(model).has_regimes and outgrows_powers(size):
        # A shock over another regime's scale has a tail as heavy as a lognormal's.
        diverges, known = len(moments.mean) > 2, 2
        why = "two steps: each regime takes the exponential of the others' shocks"
    if diverges:
        absent = dict.fromkeys(("residual_variance", *variances), np.inf)
        absent |= {"mean": np.inf} if model.is_range else {}
    if not (found.linear_mean or converges(weight, 2 * mean)):
        absent |= dict.fromkeys(variances, np.inf)
        absent |= {} if converges(weight, mean) else {"mean": np.nan}
    if absent:
        absent |= {f"{name}_error": np.nan for name in absent if name != "residual_variance"}
        later = np.arange(len(moments.mean)) >= known
        warning = Message(
            f"the expected {_quantity(origin)} of {model.name} does not exist beyond {why}, and it "
            "is infinite. Use the median (median_variance), ",
            Advice("or method='bootstrap'", "or --method bootstrap"),
            "; quantiles and value-at-risk are not affected",
        )
        fields: dict[str, Any] = {
            name: np.where(later, v, getattr(moments, name)) for name, v in absent.items()
        }
        return dataclasses.replace(moments, warnings=(warning,), **fields)
    if converges(weight, 2 * size):
        return moments
    remark = (
        f"the density's tails are so heavy that the simulated {_quantity(origin)} has no finite "
        "variance of its own: the stated simulation error is too small"
    )
    return dataclasses.replace(moments, remarks=(remark,))


def _average(values: np.ndarray) -> tuple[float, float]:
    if len(values) < 2:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def _quantity(origin: Origin) -> str:
    return "range" if origin.template.is_range else "variance"
