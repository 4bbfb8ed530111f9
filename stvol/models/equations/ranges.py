"""Equations for the expected high-low range: Chou and Yao (2007)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.equations.smooth import STGARCH
from stvol.models.grid import Grid, evenly_spread, quantiles
from stvol.models.parameters import MAX_ORDER, TINY, Scalar, log_of, param
from stvol.models.state import Past
from stvol.models.transitions import Logistic, Transition
from stvol.models.volatility import Lagged, Range, Volatility


class CARR(Lagged):
    r"""The conditional autoregressive range model: GARCH for the daily high-low range.

    The range $R_t$, from `log_range`, is its conditional expectation $m_t$ times a positive
    innovation $z_t$ of mean 1:

    $$
    R_t = m_t z_t, \qquad
    m_t = \omega + \sum_{i=1}^p \alpha_i R_{t-i} + \sum_{j=1}^q \beta_j m_{t-j}
    $$

    A day's range measures its volatility with less noise than its squared return does, so use this
    where you have highs and lows. A fit has $m_t$ as `expected_range`, and its `volatility` is
    $m_t / \sqrt{8 / \pi}$, as for a Brownian motion.

    On its own a range equation gets no mean and the `UnitExponential` density. A range of zero is
    an ordinary value. The persistence is the sum of the alphas and betas. `GARCH` says how to give
    values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged ranges, 0 to 30. Default 1.
        q: the number of lagged expected ranges, 0 to 30. Default 1.
        omega: the intercept, above 0, in the units of the range. Default 0.05.
        alpha: the weight of each lagged range, at least 0. Default 0.08.
        beta: the weight of each lagged expected range, at least 0. Default 0.87.

    References:
        Chou (2005), Forecasting financial volatilities with extreme values: the conditional
        autoregressive range (CARR) model, Journal of Money, Credit and Banking.

    Examples:
        >>> import stvol as sv
        >>> ranges = sv.simulate(sv.CARR(omega=0.1, alpha=0.2, beta=0.7), 2000, seed=1).data[0]
        >>> sv.fit(sv.CARR(), ranges).params.round(2).to_dict()
        {'omega': 0.09, 'alpha[1]': 0.22, 'beta[1]': 0.69}
    """

    omega: Scalar = param(0.05, lower=TINY, unit=1)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    is_range: ClassVar[bool] = True

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock + self.beta * variance


class LogCARR(Lagged):
    r"""Logarithmic CARR: the log of the expected range follows past log ranges.

    The range $R_t$ is its conditional expectation $m_t$ times a positive innovation of mean 1, and

    $$
    \ln m_t = \omega + \sum_{i=1}^p \alpha_i \ln R_{t-i} + \sum_{j=1}^q \beta_j \ln m_{t-j}
    $$

    One very wide day weighs less than in `CARR`. The expected range is positive at any values, so
    regressors may have either sign. For a range of zero, $\ln R$ is replaced by that day's $\ln m$,
    and the fit's notes count such days. The persistence is the sum of the alphas and betas. `GARCH`
    says how to give values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged ranges, 0 to 30. Default 1.
        q: the number of lagged expected ranges, 0 to 30. Default 1.
        omega: the intercept, of either sign. Default 0.0.
        alpha: the weight of each lagged log range, at least 0. Default 0.08.
        beta: the weight of each lagged $\ln m$, at least 0. Default 0.87.

    References:
        Chou and Yao (2007), Smooth transition CARR models, working paper.

    Examples:
        >>> import stvol as sv
        >>> model = sv.LogCARR(alpha=0.2, beta=0.7)
        >>> sv.theory.news_impact(model, [0.5, 1, 10], variance=1.0).round(2).tolist()
        [0.87, 1.0, 1.58]
    """

    omega: Scalar = param(0.0, unit=None)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    is_range: ClassVar[bool] = True
    power: ClassVar[int] = 0
    zero_rule: ClassVar[str] = "ln R is replaced by that day's ln m, so such a day brings no news"

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        news = jnp.where(shock > 0, jnp.log(jnp.where(shock > 0, shock, 1.0)), variance)
        return self.omega + self.alpha * news + self.beta * variance

    def rescale(self, scale: Scalar) -> Self:
        memory = sum(self.alpha) + sum(self.beta)
        return self.replace(omega=self.omega + log_of(scale) * (1 - memory))

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return {"alpha": alpha, "beta": beta, "omega": 0.15 * alpha}


class STCARR(STGARCH):
    r"""Smooth-transition CARR: the weight of a range moves smoothly with its size.

    The range $R_t$ is its conditional expectation $m_t$ times a positive innovation of mean 1, and

    $$
    m_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i F(\ln R_{t-i})) R_{t-i}
    + \sum_{j=1}^q \beta_j m_{t-j}
    $$

    $F$ is a `Logistic`, from -1/2 to 1/2. At order 1 narrow and wide ranges have different weights;
    at order 2 both differ from those in the middle. Fit it where `diagnostics.linearity` rejects
    `CARR`. Chou and Yao write $F$ from 0 to 1 in their equation 4, so their $\alpha$ is our
    $\alpha - \gamma / 2$.

    The expected range stays positive if $|\gamma_i| \le 2 \alpha_i$. The persistence is
    $\alpha + \gamma / 2 + \beta$, summed over lags. For a range of zero, $F$ takes its limit. The
    constructor takes no values of parameters: give them with `with_params`.

    Args:
        order: that of the logistic, 1 to 3. Default 1.
        p: the number of lagged ranges, 1 to 30. Default 1.
        q: the number of lagged expected ranges, 0 to 30. Default 1.
        transition: another function in place of `Logistic(order)`.
        variable: `"shock"`, the default, for the lagged log range; `"time"`, for t / T; or the name
            of a column of `x`.
        delay: a number d, from 1 to 30, makes $\ln R_{t-d}$ the variable of every lag. By default
            each lag has its own.
        shift_intercept: add `omega_shift` times $F$, as in `STGARCH`. Default False.

    Attributes:
        omega: the intercept, above 0, in the units of the range. Default 0.05.
        alpha: the weight of each lagged range where $F = 0$, at least 0. Default 0.08.
        gamma: the change in that weight for each unit of $F$. At order 1, positive if wide ranges
            have more weight than narrow ones. Default 0.0.
        beta: the weight of each lagged expected range, at least 0. Default 0.87.
        omega_shift: the weight of $F$ in the intercept, with `shift_intercept`. Default 0.0.
        input_scale: a neural network, or a transition without a location, is given
            `ln(R / input_scale)`. `fit` holds it at the mean range.

    References:
        Chou and Yao (2007), Smooth transition CARR models, working paper.

    Examples:
        >>> import stvol as sv
        >>> model = sv.STCARR().with_params({"alpha[1]": 0.15, "gamma[1]": -0.1, "beta[1]": 0.8})
        >>> sv.theory.news_impact(model, [0, 1, 10], variance=1.0).round(2).tolist()
        [0.85, 1.0, 1.85]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=1)
    omega_shift: Scalar = param(0.0, unit=1, lags="_n_shifts", null=0.0)

    is_range: ClassVar[bool] = True
    zero_rule: ClassVar[str] = "F(ln R) takes its limit as R falls to zero"

    def __init__(
        self,
        order: int = 1,
        *,
        p: int = 1,
        q: int = 1,
        transition: Transition | None = None,
        variable: str = "shock",
        delay: int | None = None,
        shift_intercept: bool = False,
    ) -> None:
        self.p, self.q = p, q
        self.transition = Logistic(order) if transition is None else transition
        self.variable, self.delay, self.shift_intercept = variable, delay, shift_intercept


class ThresholdCARR(Range):
    r"""Threshold CARR: each regime of the last range has its own parameters.

    The range $R_t$ is its conditional expectation $m_t$ times a positive innovation of mean 1. With
    $c_j$ for `threshold[j]`, regime $j$ holds where $c_{j-1} \le R_{t-1} < c_j$, and then

    $$
    m_t = \omega_j + \sum_{i=1}^p \alpha_{j,i} R_{t-i} + \sum_{i=1}^q \beta_{j,i} m_{t-i}
    $$

    The first regime begins at zero, and holds a range of zero; the last has no upper end. Use it
    for an abrupt change, and `STCARR` for a gradual one. Only the top regime must be stable, and
    the persistence is the sum of its alphas and betas.

    Thresholds that you give are held. Otherwise `fit` searches for them between the 10% and 90%
    quantiles of the ranges. They have no standard errors, since the likelihood is flat between two
    neighbouring ranges. The constructor takes no other values: give them with `with_params`.

    Args:
        thresholds: one number or several, positive and ascending, in the data's units. By default
            they are searched for.
        regimes: the number of regimes to search for, 2 to 4. By default two.
        p: the number of lagged ranges, 1 to 30. Default 1.
        q: the number of lagged expected ranges, 0 to 30. Default 1.

    Attributes:
        searched: whether no thresholds were given.
        omega: each regime's intercept, above 0, reported as `omega[regime]`. Default 0.05.
        alpha: the weights of lagged ranges, at least 0, regime by regime. They are reported as
            `alpha[regime]`, and beyond the first order as `alpha[regime,lag]`. Default 0.08 at the
            first lag.
        beta: the weights of lagged expected ranges, at least 0, named in the same way. Default 0.87
            at the first lag.
        threshold: the boundaries between the regimes, ascending.

    References:
        Chou and Yao (2007), Smooth transition CARR models, working paper. Equation 7.

    Examples:
        >>> import stvol as sv
        >>> model = sv.ThresholdCARR(1.5).with_params({"alpha[2]": 0.3, "beta[2]": 0.6})
        >>> sv.theory.news_impact(model, [1.4, 1.6], variance=1.0).round(3).tolist()
        [1.032, 1.13]
    """

    regimes: int = eqx.field(static=True)
    searched: bool = eqx.field(static=True)
    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    omega: Scalar = param(0.05, lower=TINY, unit=1, lags="regimes")
    alpha: Scalar = param(0.08, lower=0.0, lags="_alpha_labels")
    beta: Scalar = param(0.87, lower=0.0, lags="_beta_labels")
    threshold: Scalar = param(1.0, lower=0.0, unit=1, lags="_n_thresholds", domain=True)

    rugged: ClassVar[bool] = True

    def __init__(
        self,
        thresholds: Sequence[float] | float | None = None,
        *,
        regimes: int | None = None,
        p: int = 1,
        q: int = 1,
    ) -> None:
        self.searched = thresholds is None
        self.p, self.q = whole_number("p", p, 1, MAX_ORDER), whole_number("q", q, 0, MAX_ORDER)
        if thresholds is None:
            self.regimes = whole_number("regimes", 2 if regimes is None else regimes, 2, 4)
            self.threshold = tuple(np.linspace(0, 2, self.regimes + 1)[1:-1].tolist())
        else:
            self.threshold = _ascending(thresholds)
            self.regimes = len(self.threshold) + 1
            if regimes not in (None, self.regimes):
                raise ModelError(f"these thresholds make {self.regimes} regimes, not {regimes}")
        self.omega = (0.05,) * self.regimes
        self.alpha = tuple(0.08 * (lag == 0) for lag in range(p)) * self.regimes
        self.beta = tuple(0.87 * (lag == 0) for lag in range(q)) * self.regimes

    def next_level(self, past: Past) -> Scalar:
        def carr(j: int) -> Scalar:
            news = sum(self.alpha[j * self.p + i] * past.shock[i] for i in range(self.p))
            memory = sum(self.beta[j * self.q + i] * past.level[i] for i in range(self.q))
            return self.omega[j] + news + memory

        level = carr(0)
        for j, threshold in enumerate(self.threshold, start=1):
            level = jnp.where(past.shock[0] >= threshold, carr(j), level)
        return level

    @property
    def lags(self) -> tuple[int, int]:
        return self.p, self.q

    @property
    def _n_thresholds(self) -> int:
        return self.regimes - 1

    @property
    def _alpha_labels(self) -> tuple[str, ...]:
        return self._labels(self.p)

    @property
    def _beta_labels(self) -> tuple[str, ...]:
        return self._labels(self.q)

    def _labels(self, order: int) -> tuple[str, ...]:
        first_order = max(self.p, self.q) == 1
        pairs = itertools.product(range(1, self.regimes + 1), range(1, order + 1))
        return tuple(str(j) if first_order else f"{j},{lag}" for j, lag in pairs)

    def held(self) -> tuple[str, ...]:
        return () if self.searched else ("threshold",)

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        beta = beta if self.q else 0.0
        values = {f"omega[{j}]": 1 - alpha - beta for j in self.labels("omega")}
        values |= {f"alpha[{label}]": alpha / self.p for label in self._alpha_labels}
        return values | {f"beta[{label}]": beta / self.q for label in self._beta_labels}

    def constraints(self) -> Mapping[str, Scalar]:
        pairs = enumerate(itertools.pairwise(self.threshold), start=1)
        return {f"threshold[{i}] <= threshold[{i + 1}]": high - low for i, (low, high) in pairs}

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid | None:
        if not self.searched:
            return None
        names = [f"threshold[{j}]" for j in self.labels("threshold")]
        cuts = quantiles(y, np.linspace(0.1, 0.9, 17 if self.regimes == 2 else 9), steps=True)
        choices = itertools.combinations(cuts, len(names))
        points = [evenly_spread(names, y, steps=True)]
        points += [dict(zip(names, chosen, strict=True)) for chosen in choices]
        return Grid(points, dict.fromkeys(names, (cuts[0], cuts[-1])), tuple(names))

    def embed(self, smaller: Volatility) -> Self | None:
        if not isinstance(smaller, CARR):
            return None
        return self.replace(
            omega=(smaller.omega,) * self.regimes,
            alpha=tuple(smaller.at_lag(lag).alpha for lag in range(self.p)) * self.regimes,
            beta=tuple(smaller.at_lag(lag).beta for lag in range(self.q)) * self.regimes,
        )

    def options(self) -> list[str]:
        orders = [] if (self.p, self.q) == (1, 1) else [f"p={self.p}", f"q={self.q}"]
        given = f"thresholds=({', '.join(f'{float(value):g}' for value in self.threshold)})"
        return [f"regimes={self.regimes}" if self.searched else given, *orders]


def _ascending(thresholds: Sequence[float] | float) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.asarray(thresholds, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    steps = np.diff(values.ravel(), prepend=0.0)
    if values.ndim > 1 or not (values.size and np.isfinite(values).all() and (steps > 0).all()):
        raise ModelError(f"thresholds must be positive and ascending, not {thresholds!r}")
    return tuple(values.tolist())
