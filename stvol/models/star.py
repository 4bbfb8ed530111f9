"""The smooth-transition autoregression."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import numpy as np

from stvol._checks import one_of, whole_number
from stvol._message import Advice, Message
from stvol.errors import ModelError
from stvol.models.grid import Grid, quantiles
from stvol.models.layout import layout_of
from stvol.models.means import Mean, centre_of, grid_of, lagged
from stvol.models.parameters import MAX_ORDER, Scalar, param
from stvol.models.state import Past
from stvol.models.transitions import Logistic, Transition, has_weights

# Only the product of a network's output and its coefficient matters, so the coefficient is bounded.
_MAX_NETWORK_SHIFT = 2.0
# How many locations the grid has at its steepest slope. Each gentler slope has half as many.
_MOST_LOCATIONS, _FEWEST_LOCATIONS = 243, 9
# No climb moves a threshold, so it has more: one between any two values of some 1,250 days.
_THRESHOLDS = 1025


class STAR(Mean):
    r"""A smooth-transition autoregression: the coefficients of the mean move between two regimes.

    With $y_t$ the series, $e_t$ the shock and $F$ the transition function,

    $$
    y_t = \mu + \sum_{i=1}^p a_i y_{t-i}
    + \left( \mu^\ast + \sum_{i=1}^p a_i^\ast y_{t-i} \right) F(s_t) + e_t
    $$

    Here $a_i$ is `ar[i]`, and the starred parameters are `mu_shift[1]` and `ar_shift[i]`. The
    variable $s_t$ is $y_{t-d}$, time or a column of `x`. `Logistic()` gives the LSTAR model,
    `Exponential(located=True)` ESTAR, and `Threshold(located=True)` a threshold autoregression. It
    is estimated jointly with any variance equation, and with `ConstantVariance` by least squares.
    The likelihood is conditional on the first `max(p, delay)` observations.

    `Logistic` and `Threshold` run from -1/2 to 1/2, so `mu` and `ar` lie halfway between the
    regimes. Teräsvirta (1994) and R's tsDyn let $F$ run from 0 to 1. Their first regime is
    $\mu - \mu^\ast / 2$ and $a_i - a_i^\ast / 2$, and their other parameters are ours.

    The transition's `slope` and `location[k]` are not identified where the shifts are zero, so
    test for a transition with `diagnostics.mean_linearity`, not with t-ratios. That test also
    chooses the delay and the function. Stationarity of the mean is not imposed, since one regime
    may be explosive in a stationary model. If the whole mean is explosive, the fit's notes say
    from which values. Forecasts beyond one step are averages over simulated paths.

    On returns the slope often ends on its upper bound, and the likelihood then has many maxima in
    the location. `fit` searches a fine grid for the highest, so the gain over a linear mean is
    larger by chance than a chi-square allows. A steep `Exponential` can close around a few
    outliers, with huge coefficients; the notes then say that few days stand behind them.

    Args:
        p: the number of lagged observations, 0 to 30. Default 1.
        delay: $d$, from 1 to 30. Only for `variable="series"`. Default 1.
        transition: $F$. It is a `Logistic`, an `Exponential`, a `Threshold`, or a `Transition` of
            your own. Default `Logistic()`.
        variable: `"series"`, the default; `"time"`, for t / T; or the name of a column of `x`. A
            row of `x` acts on the same row of the data, so lag the column yourself.
        shift_intercept: whether the intercept moves with $F$ too. Default True.
        mu: the intercept where $F = 0$, in the data's units. Default 0.0.
        ar: the coefficient of each lag where $F = 0$. Default 0.0.
        mu_shift: the change in the intercept for each unit of $F$. Default 0.0.
        ar_shift: the change in each coefficient for each unit of $F$. Default 0.0.
        input_scale: what the series is divided by before it enters a neural network. `fit` holds
            it at the series' scale. Other transitions do not use it. Default 1.0.

    References:
        Teräsvirta (1994), Specification, estimation, and evaluation of smooth transition
        autoregressive models, Journal of the American Statistical Association.

    Examples:
        The coefficient is 0.6 after a fall and -0.2 after a rise:

        >>> import stvol as sv
        >>> truth = sv.Model(sv.GARCH(), sv.STAR(ar=0.2, ar_shift=-0.8))
        >>> y = sv.simulate(truth, 2000, seed=1).data[0]
        >>> fit = sv.fit(sv.Model(sv.GARCH(), sv.STAR()), y)
        >>> fit.params[["ar[1]", "ar_shift[1]"]].round(1).to_dict()
        {'ar[1]': 0.2, 'ar_shift[1]': -0.8}
    """

    p: int = eqx.field(static=True, default=1)
    delay: int = eqx.field(static=True, default=1)
    mu: Scalar = param(0.0, unit=1, null=0.0)
    ar: Scalar = param(0.0, lags="p", null=0.0)
    mu_shift: Scalar = param(0.0, unit=1, lags="shift_intercept", null=0.0)
    ar_shift: Scalar = param(0.0, lags="p", null=0.0)
    transition: Transition = eqx.field(default_factory=Logistic)
    input_scale: Scalar = param(1.0, unit=1, lags="_n_input_scales")
    variable: str = eqx.field(static=True, default="series")
    shift_intercept: bool = eqx.field(static=True, default=True, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("p", self.p, 0, MAX_ORDER)
        whole_number("delay", self.delay, 1, MAX_ORDER)
        one_of("shift_intercept", self.shift_intercept, (True, False))
        check_variable(self.variable, has_delay=self.delay > 1)
        if not isinstance(self.transition, Transition):
            raise ModelError(
                f"transition must be an instance such as Logistic(), not {self.transition!r}"
            )
        if not (self.p or self.shift_intercept):
            raise ModelError("with p=0 only the intercept can move: keep shift_intercept=True")

    def predict(self, past: Past) -> Scalar:
        def autoregression(mu: Scalar, ar: Scalar) -> Scalar:
            return mu + sum(a * y for a, y in zip(ar, past.data, strict=False))

        moved = autoregression(sum(self.mu_shift), self.ar_shift)
        return autoregression(self.mu, self.ar) + self.regime(past) * moved

    def regime(self, past: Past) -> Scalar:
        """The value of the transition function on the coming day.

        Args:
            past: what is known before that day.
        """
        if self.variable != "series":
            return self.transition(past.time if self.variable == "time" else past.x[self.variable])
        value = past.data[self.delay - 1]
        return self.transition(value / self.input_scale[0] if self.input_scale else value)

    @property
    def lags(self) -> tuple[int, int]:
        return max(self.p, self.delay * (self.variable == "series")), 0

    @property
    def columns(self) -> tuple[str, ...]:
        return () if self.variable in ("series", "time") else (self.variable,)

    @property
    def _n_input_scales(self) -> int:
        return int(self.variable == "series" and has_weights(self.transition))

    def held(self) -> tuple[str, ...]:
        return ("input_scale",)

    def rescale(self, scale: Scalar) -> Self:
        scaled = super().rescale(scale)
        if self.variable != "series" or self.input_scale:
            return scaled
        return scaled.replace(transition=self.transition.rescale(scale))

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        lags = range(1, self.p + 1)
        return {"mu": 1.0} | {f"ar[{lag}]": lagged(y, lag, self.lags[0]) for lag in lags}

    def options(self) -> list[str]:
        others = [option for option in super().options() if not option.startswith("p=")]
        name = self.transition.name
        return [str(self.p), *others] + ([] if name == "Logistic" else [f"transition={name}"])


@grid_of.register
def _(mean: STAR, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid:
    transition, values = mean.transition, variable_values(mean, y, x)
    grid = _with_more_locations(transition, transition.grid(values), values)
    if not transition.declares_range:
        transition.require_bounded()
        if has_weights(transition):
            shift = "ar_shift[1]" if mean.p else "mu_shift[1]"
            grid.bounds[shift] = (-_MAX_NETWORK_SHIFT, _MAX_NETWORK_SHIFT)
    return grid


@centre_of.register
def _(mean: STAR) -> Scalar:
    """The first location of a transition in the series, which lies among its values."""
    names = [name for name, declared in mean.transition.declarations() if declared.unit == 1]
    locations = jax.tree.leaves([getattr(mean.transition, name) for name in names])
    return locations[0] if locations and mean.variable == "series" else 0.0


def check_variable(variable: object, has_delay: bool) -> None:
    """Refuse what cannot be the variable of a transition in the mean."""
    if not isinstance(variable, str):
        cause = 'variable must be "series", "time" or the name of a column; '
        advice = Advice(
            "pass the column itself as x=", "give the column itself in a file, with --x"
        )
        raise ModelError(Message(cause, advice))
    if variable == "shock":
        raise ModelError(
            'a mean moves with a lag of the series, not a shock: use variable="series"'
        )
    if has_delay and variable != "series":
        raise ModelError("delay applies to a lag of the series: lag a column yourself")


def variable_values(mean: STAR, y: np.ndarray, x: Mapping[str, np.ndarray]) -> np.ndarray:
    """The transition variable in each term of the likelihood."""
    first = mean.lags[0]
    if mean.variable == "series":
        return lagged(y, mean.delay, first)
    return (
        np.linspace(0, 1, len(y) - first) if mean.variable == "time" else x[mean.variable][first:]
    )


def _with_more_locations(transition: Transition, grid: Grid, values: np.ndarray) -> Grid:
    """The grid of a transition with one location, made finer where the transition is steep.

    There the likelihood has a maximum between any two clusters of the variable's values.
    """
    locations = [p.name for p in layout_of(transition).parameters if p.declared.unit == 1]
    if len(locations) != 1 or locations[0] not in grid.bounds:
        return grid
    (name,), points = locations, grid.points[:1]
    low, high = (np.mean(values <= bound) for bound in grid.bounds[name])
    shapes = list(dict.fromkeys(tuple((one | {name: 0.0}).items()) for one in grid.points[1:]))
    for gentler, shape in enumerate(reversed(shapes)):
        most = _THRESHOLDS if transition.steps else _MOST_LOCATIONS
        count = max(most // 2**gentler, _FEWEST_LOCATIONS)
        cuts = quantiles(values, np.linspace(low, high, count), transition.steps)
        points += [dict(shape) | {name: cut} for cut in cuts.clip(*grid.bounds[name])]
    return grid._replace(points=points)
