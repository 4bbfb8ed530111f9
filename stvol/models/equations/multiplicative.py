"""A level that moves slowly over the sample, times any equation."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models import level
from stvol.models.equations.garch import GARCH
from stvol.models.grid import Grid
from stvol.models.level import Shift
from stvol.models.parameters import Scalar, param
from stvol.models.slow_factor import Columns, Relocation, SlowFactor, own_factor, relocations_of
from stvol.models.structure import transitions_of
from stvol.models.transitions import slope_note
from stvol.models.volatility import Volatility

MOST_TRANSITIONS = 4
_LARGEST_SIZE = 1000.0


class Multiplicative(SlowFactor):
    r"""A level that moves slowly over the sample, times any equation.

    An equation alone takes a lasting change in volatility for a shock that never fades, and its
    persistence runs to 1. Here a function of time takes up such changes, and the equation is left
    with the clustering around it. With $T$ the length of the sample, the conditional variance is

    $$
    \sigma_t^2 = g_t h_t, \qquad g_t = 1 + \sum_j \delta_j G_j(t / T)
    $$

    $$
    G_j(u) = \frac{1}{1 + \exp(-k_j (u - c_{j1}) \cdots (u - c_{jn}))}
    $$

    where $h_t$ follows `equation`, driven by the shocks $e_t / \sqrt{g_t}$. For a range equation,
    $g_t$ multiplies the expected range. The parameters are `size[j]` for $\delta_j$, `slope[j]` for
    $k_j$, and `location[j,1]` and so on for the dates $c$, as shares of the sample. A transition of
    order $n = 1$ is one lasting change, and one of order 2 a change and a return. All are estimated
    jointly with the equation. `choose_transitions` finds their number and orders, `Fit.components`
    gives $g_t$ and $h_t$, and `plot.transition` draws $g_t$.

    So that no spike is fitted, `fit` keeps each location 0.05 from the ends of the sample and from
    those of other transitions. It keeps $g$ above 0.001, and above a tenth of the lower of its
    values 0.05 earlier and later. The locations of a transition ascend, and so do the first ones of
    transitions of one order. They are searched for on a grid. A slope on its upper bound is a jump,
    whose date has no standard error. Slopes and locations are not identified at $\delta_j = 0$, so
    test for a transition with `diagnostics.another_transition`, not with the t-ratio of its size.

    Beyond the sample $g$ stays at its last value, in forecasts, updates and backtests, and
    forecasts are exact where those of `equation` are. The persistence is that of `equation`.
    Variance regressors enter $h_t$. The pre-sample value is taken from $e_t / \sqrt{g_t}$; a
    backcast or a number stands for the whole variance, and is divided by $g_1$. Targeting matches
    the sample variance to the long-run $h$ times the mean of $g$. Theory holds $g$ at its `time`.

    Args:
        equation: any equation of returns or of ranges, but not one with regimes or with a realised
            measure. Default `GARCH()`.
        orders: the order of each transition, 1 to 3, for up to four transitions. Default `[1]`.
        size: the change in $g$ from each transition, at most 1,000. At order 1, a positive one is a
            rise. At order 2, a negative one makes the days between the locations the turbulent
            ones. One number sets the first, and leaves the others at 0. Default 0.0.
        slope: the speed of each transition, or one for all, from 1 to 250. At order 1, four fifths
            of the change take the share 4.4 / `slope` of the sample. Default 20.0.
        location: the locations of each transition in turn. By default they are evenly spaced.

    References:
        Amado and Teräsvirta (2013), Modelling volatility by variance decomposition, Journal of
        Econometrics.

        Amado and Teräsvirta (2017), Specification and testing of multiplicative time-varying GARCH
        models with applications, Econometric Reviews.

    Examples:
        The variance is four times as high in the last 40% of the sample:

        >>> import stvol as sv
        >>> truth = sv.Multiplicative(sv.GARCH(beta=0.7), size=3.0, slope=100.0, location=0.6)
        >>> fit = sv.fit(sv.Multiplicative(), sv.simulate(truth, 2000, seed=2).data[0])
        >>> fit.params[["size[1]", "location[1,1]"]].round(1).tolist()
        [2.6, 0.6]
        >>> fit.components["long_run"].iloc[[0, -1]].round(1).tolist()
        [1.0, 3.6]
    """

    equation: Volatility
    orders: tuple[int, ...] = eqx.field(static=True)
    size: Scalar = param(0.0, lags="_n_transitions", null=0.0)
    _shifts: tuple[Shift, ...] = eqx.field(kw_only=True)

    def __init__(
        self,
        equation: Volatility | None = None,
        orders: Sequence[int] = (1,),
        *,
        size: Any = 0.0,
        slope: Any = level.GENTLE,
        location: Any = None,
    ) -> None:
        self.equation = GARCH() if equation is None else equation
        if isinstance(equation, Multiplicative):
            raise ModelError("give one Multiplicative all the transitions, as in orders=[1, 2]")
        self.orders = _checked_orders(orders)
        self.size = size
        count = len(self.orders)
        slopes = _numbers("slope", slope if np.ndim(slope) else [slope] * count, count)
        given = level.evenly_placed(self.orders) if location is None else location
        places = np.split(_numbers("location", given, sum(self.orders)), np.cumsum(self.orders))
        self._shifts = tuple(
            Shift(j + 1, order, slope=slopes[j], location=places[j])
            for j, order in enumerate(self.orders)
        )

    def _factor(self, time: Scalar, x: Columns) -> Scalar:
        within = jnp.minimum(time, 1.0)
        return 1 + sum(s * shift(within) for s, shift in zip(self.size, self._shifts, strict=True))

    def _mean_factor(self, x_means: Columns) -> Scalar:
        return jnp.trapezoid(self._over_sample(), dx=1 / level.STEPS)

    def _over_sample(self) -> Scalar:
        return self._factor(level.sample_times(), {})

    @property
    def slope(self) -> tuple[Scalar, ...]:
        """The slope of each transition."""
        return tuple(shift.slope[0] for shift in self._shifts)

    @property
    def location(self) -> tuple[tuple[Scalar, ...], ...]:
        """For each transition, a tuple of its locations."""
        return tuple(shift.location for shift in self._shifts)

    @property
    def _n_transitions(self) -> int:
        return len(self.orders)

    @property
    def _sizes(self) -> list[str]:
        return [f"size[{label}]" for label in self.labels("size")]

    def constraints(self) -> Mapping[str, Scalar]:
        room = level.room_below(self._over_sample())
        return {"g > 0 with no narrow trough": room} | level.separations(self.location)

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        own = _grid_points(self.orders)[0] | dict.fromkeys(self._sizes, 0.0)
        return super().start_at(alpha, beta) | own

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid:
        return Grid(_grid_points(self.orders), dict.fromkeys(self._sizes, (-np.inf, _LARGEST_SIZE)))

    def embed(self, smaller: Volatility) -> Self | None:
        if not (isinstance(smaller, Multiplicative) and smaller.orders == self.orders):
            return None
        held = self.equation.embed(smaller.equation)
        return None if held is None else self.replace(equation=held)

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {
            f"{field}[{label}]": (size,)
            for size, shift in zip(self._sizes, self._shifts, strict=True)
            for field in ("slope", "location")
            for label in shift.labels(field)
        }

    def bound_note(self, field: str, upper: bool) -> str:
        if field == "location" and not transitions_of(self.equation):
            return f"few days may stand behind the level at the {'end' if upper else 'start'}"
        return slope_note(self._shifts[0], field, upper) or super().bound_note(field, upper)

    def options(self) -> list[str]:
        return [self.equation.name, *([] if self.orders == (1,) else [f"orders={[*self.orders]}"])]


@relocations_of.register
def _(equation: Multiplicative, times: Sequence[float] | None) -> list[Relocation]:
    return level.relocations(equation.size, equation.slope, equation.location, times)


def level_in_time(equation: Volatility, time: Scalar) -> Scalar:
    """g at this time. It is 1 for any equation but a `Multiplicative`."""
    return own_factor(equation, time, {}) if isinstance(equation, Multiplicative) else 1.0


_grid_points = functools.cache(level.grid_points)


def _checked_orders(orders: Any) -> tuple[int, ...]:
    if np.ndim(orders) != 1 or not 1 <= len(orders) <= MOST_TRANSITIONS:
        raise ModelError(
            f"orders must list the order of each of 1 to {MOST_TRANSITIONS} transitions, as [2] "
            f"does for one of order 2 and [1, 1] for two of order 1, not {orders!r}"
        )
    return tuple(whole_number("each of the orders", order, 1, 3) for order in orders)


def _numbers(name: str, given: Any, count: int) -> np.ndarray:
    """One number, a sequence of them, or a sequence of sequences, as a flat array."""
    try:
        values = np.hstack(given if isinstance(given, Sequence) else [given]).astype(float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numbers, not {given!r}") from None
    if len(values) != count:
        raise ModelError(f"with these orders {name} needs {count} value(s), not {len(values)}")
    return values
