"""A factor that follows a weekly or monthly column, times any equation."""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol.data.periods import SlowColumn, SlowLag, checked_period, lag_names
from stvol.errors import ModelError
from stvol.models.equations.garch import GJR
from stvol.models.grid import Grid
from stvol.models.parameters import Scalar, param
from stvol.models.slow_factor import Columns, SlowFactor
from stvol.models.volatility import Volatility

_MOST_LAGS = 156
# The bound on theta, times the column's standard deviation.
_LARGEST_EFFECT = 20.0
# At w2 = 1 + this times the lags, the second lag has under a thousandth of the first one's weight.
_STEEPEST = 7
_USUAL_W2, _GRID_POINTS = 3.0, 8


class MIDAS(SlowFactor):
    r"""GARCH-MIDAS: a slow factor, driven by a weekly or monthly column, times any equation.

    Use it to let a slow variable, such as inflation, financial conditions or past realised
    variance, set the level around which volatility moves. On a day $t$ of period $i$ the variance
    is $h_t = \tau_i g_t$. The factor is a weighted sum of the column $X$ in $K$ earlier periods:

    $$
    \ln \tau_i = \theta \left( \sum_{k=1}^K w_k X_{i-k} - c \right), \qquad
    w_k \propto \left(1 - \frac{k}{K + 1}\right)^{w_2 - 1}, \qquad \sum_k w_k = 1
    $$

    The short run $g_t$ follows `equation`, driven by $e_t / \sqrt{\tau}$, with that equation's
    constraints, persistence and start-up rule. For ranges, $\tau$ multiplies the expected range.
    `fit.components` has both parts, and `plot.transition` draws the slow one.

    **The level.** The equation keeps its own intercept, and $\tau$ has none. `fit` holds $c$, the
    `centre`, at the mean of the lagged column, so the equation describes a day on which $X$ has
    been at its mean. The R package mfGARCH gives $g$ a mean of 1 instead. Its `m` is
    $\ln(\omega / (1 - \alpha - \gamma / 2 - \beta)) - \theta c$, and its other parameters are ours.

    **The column.** Pass it as `x`: one value for each period, with its own dates or a
    `PeriodIndex`, or that value repeated on each day. A value belongs to the period in which its
    date lies, so the first day will do as well as the last. Weeks end on Sunday; for those that
    *begin* on a Sunday give `period="W-SAT"`. Repeated values may lack a week or two in
    which the market was shut, and those are then not counted. A panel can share one column.

    A day reads only periods that ended before its own. Most economic figures are published some
    time after that: for March's figure that appears in April, give `delay=2`. Revised figures were
    not known at the time either.

    Give $K$ periods from before the first return if you can. Days that lack them are left out of
    the likelihood, with a note. A simulation takes the column's mean for those periods.

    **Ahead.** A forecast needs no `x`. It holds $\tau$ at its last known value, that of step 1, and
    never reads a later period. `update` needs only the periods that are new. `simulate` takes a row
    of `x` for each day, or the slow series itself: the days are then the weekdays that follow its
    first $K$ periods. In `theory`, `x={name: value}` holds all of the lags at that value.

    **Tests.** At $\theta = 0$ the model is `equation`, and $w_2$ is not identified, so the t-ratio
    of $\theta$ is only a guide. Use `sup_lm`, or `likelihood_ratio`, which then bootstraps.

    Args:
        equation: that of the short run. Default `GJR()`.
        variable: the name of the slow column in `x`. By default, its only one.
        period: `"W"`, `"M"`, `"Q"` or `"Y"`, or a week with its last day, as `"W-THU"`. For data
            without dates, a number of rows, counted from row 0. Default `"M"`.
        n_lags: $K$, from 1 to 156. Default 12.
        delay: how many periods before the day's own the latest lag lies. Default 1.
        theta: the effect on the log variance of a lasting rise of 1 in the column. Default 0.0.
        w2: how fast the weights fall, from 1, where they are equal, to $1 + 7K$. Default 3.0.
        centre: $c$. It is not estimated, and `fixed` can set another. Default 0.0.

    References:
        Engle, Ghysels and Sohn (2013), Stock market volatility and macroeconomic fundamentals,
        Review of Economics and Statistics.

        Conrad and Kleen (2020), Two are better than one: volatility forecasting using
        multiplicative component GARCH-MIDAS models, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> import numpy as np, pandas as pd
        >>> months = pd.period_range("2014-01", "2022-12", freq="M")
        >>> stress = pd.Series(np.random.default_rng(0).standard_normal(len(months)), months)
        >>> paths = sv.simulate(sv.MIDAS(theta=1.0, w2=5), 2000, x=stress, seed=1)
        >>> returns = pd.Series(paths.data[0], pd.bdate_range("2015-01-01", periods=2000))
        >>> sv.fit(sv.MIDAS(), returns, x=stress).params[["theta", "w2"]].round(1).to_dict()
        {'theta': 0.9, 'w2': 4.9}
    """

    equation: Volatility = eqx.field(default_factory=GJR)
    variable: str | None = eqx.field(static=True, default=None)
    period: str | int = eqx.field(static=True, default="M")
    n_lags: int = eqx.field(static=True, default=12)
    delay: int = eqx.field(static=True, default=1)
    theta: Scalar = param(0.0, null=0.0)
    w2: Scalar = param(_USUAL_W2, lower=1.0, upper=1 + _STEEPEST * _MOST_LAGS, domain=True)
    centre: Scalar = param(0.0)

    rugged: ClassVar[bool] = True  # type: ignore[misc]

    def __check_init__(self) -> None:
        if not isinstance(self.variable, str | None):
            raise ModelError(
                f"variable is the name of a column, not {type(self.variable).__name__}: pass the "
                "column itself to fit as x="
            )
        object.__setattr__(self, "period", checked_period(self.period))
        for name in ("n_lags", "delay"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1, _MOST_LAGS))

    def _factor(self, time: Scalar, x: Columns) -> Scalar:
        lags = jnp.stack([x[name] for name in self._names[1:]])
        return jnp.exp(self.theta * ((self.weights * lags).sum() - self.centre))

    @property
    def weights(self) -> np.ndarray:
        """The weight of each of the `n_lags` periods, the latest first. They sum to 1."""
        sizes = (np.arange(self.n_lags, 0, -1) / self.n_lags) ** (self.w2 - 1)
        return sizes / sizes.sum()

    @property
    def columns(self) -> tuple[str, ...]:
        """The equation's columns, and one for each lag, which is derived from the slow column."""
        return (*self.equation.columns, *self._names)

    @property
    def _names(self) -> tuple[SlowLag, ...]:
        return lag_names(SlowColumn(self.variable, self.period), self.delay, self.n_lags)

    def _mean_factor(self, x_means: Columns) -> Scalar:
        raise ModelError(
            f"the level of {self.name} moves with its column, so it has no one variance to "
            "target: leave targeting out"
        )

    def held(self) -> tuple[str, ...]:
        return ("centre",) if self.n_lags > 1 else ("centre", "w2")

    def _held_by_sample(self, x: Columns) -> dict[str, float]:
        return {"centre": float(self._lagged(x).mean())}

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        # No other value of theta suits a column in any units.
        return super().start_at(alpha, beta) | {"theta": 0.0}

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid:
        reach, steepest = _LARGEST_EFFECT / (self._lagged(x).std() or 1.0), _STEEPEST * self.n_lags
        if self.n_lags == 1:
            return Grid([{}], {"theta": (-reach, reach)})
        shapes = [_USUAL_W2, *np.geomspace(1, steepest, _GRID_POINTS).tolist()]
        return Grid(
            [{"w2": w2} for w2 in shapes], {"theta": (-reach, reach), "w2": (1, 1 + steepest)}
        )

    def _lagged(self, x: Columns) -> np.ndarray:
        return np.stack([x[name] for name in self._names[1:]])

    def embed(self, smaller: Volatility) -> Self | None:
        if isinstance(smaller, MIDAS):
            inner = self.equation.embed(smaller.equation)
            return None if inner is None else self.replace(equation=inner)
        return self.replace(equation=self.equation.embed(smaller) or self.equation, theta=0.0)

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"w2": ("theta",)}

    def bound_note(self, field: str, upper: bool) -> str:
        if field == "w2" and upper:
            return f"only the latest {self._names[0].source.unit} has weight, as with n_lags=1"
        if field == "w2":
            return "all lags have the same weight, and older ones may matter too"
        return super().bound_note(field, upper)

    def options(self) -> list[str]:
        named = [] if self.variable is None else [repr(self.variable)]
        others = [option for option in super().options() if not option.startswith("variable=")]
        return [self.equation.name, *named, *others]
