"""GARCH with a persistence of exactly 1: IGARCH, and the moving average of RiskMetrics."""

from numbers import Real
from typing import ClassVar

import equinox as eqx

from stvol._checks import bad_argument
from stvol.models.integrated import Integrated, MovingAverage
from stvol.models.parameters import TINY, Scalar, param

_RISKMETRICS = 0.94


class IGARCH(Integrated):
    r"""Integrated GARCH: a shock to the variance never dies out of its forecasts.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \alpha e_{t-1}^2 + (1 - \alpha) h_{t-1}
    $$

    This is `GARCH` with $\beta = 1 - \alpha$, so the persistence is 1 under any `constraints`.
    Forecasts rise by $\omega$ a day without end, and there is no unconditional variance and no
    targeting. Paths are stationary all the same, and can be simulated. A break in the variance
    also drives persistence to 1, so use it for short horizons. `lm_test(fit, against=GARCH())`
    tests the unit root, and `GARCH` says how to give values.

    Args:
        omega: the intercept, above 0. Default 0.01.
        alpha: the weight of the last squared shock, from 0 to 1. Default 0.08.

    References:
        Engle and Bollerslev (1986), Modelling the persistence of conditional variances, Econometric
        Reviews.

        Nelson (1990), Stationarity and persistence in the GARCH(1,1) model, Econometric Theory.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.evaluate(sv.IGARCH(omega=0.02, alpha=0.1), returns)
        >>> round(fit.persistence, 6)
        1.0
        >>> sv.forecast(fit, 3).variance.diff().round(3).tolist()
        [nan, 0.02, 0.02]
    """

    omega: Scalar = param(0.01, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, upper=1.0)

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock**2 + (1 - self.alpha) * variance

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        # Without an intercept the logarithm of the variance falls by about alpha² a day.
        weight = 1 - beta
        return {"alpha": weight, "omega": weight**2}


class EWMA(MovingAverage):
    r"""The exponentially weighted moving average of RiskMetrics, with its decay given or estimated.

    With $e_t$ the shock, $h_t$ its conditional variance and $\lambda$ for `decay`,

    $$
    h_t = \lambda h_{t-1} + (1 - \lambda) e_{t-1}^2
    $$

    **`fit` keeps the decay that you give, and estimates it only in `EWMA(None)`.** As in
    RiskMetrics, and unlike the other equations, its default mean is zero. So `fit(EWMA(), returns)`
    estimates nothing, and `Model(EWMA(), dist=StudentT())` only the density. The first variance is
    the mean of all squared shocks, unless `presample` gives another.

    The persistence is 1, and the forecast is the same at every horizon. There is no long-run
    variance: a simulated one wanders, and slowly dies away. So `simulate` takes no burn-in, and
    begins at a variance of 1, or for a fit at that of its data.

    A backtest calls this model `"EWMA(0.94)"`, and sets it beside its own baseline `"EWMA"`, which
    is `forecasting.ewma`. The two differ in their first variance alone.

    Args:
        decay: the weight of the last variance, between 0 and 1, or None to estimate it. Default
            0.94, the value of RiskMetrics for daily returns.

    Attributes:
        estimated: whether `fit` estimates the decay.

    References:
        J.P. Morgan and Reuters (1996), RiskMetrics: Technical Document, fourth edition.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.fit(sv.EWMA(0.94), returns)
        >>> fit.params.to_dict()
        {'decay': 0.94}
        >>> sv.forecast(fit, 3).volatility.round(2).tolist()
        [0.86, 0.86, 0.86]
    """

    estimated: bool = eqx.field(static=True)
    decay: Scalar = param(_RISKMETRICS, lower=0.0, upper=1.0, null=1.0, domain=True)

    rugged: ClassVar[bool] = True

    def __init__(self, decay: float | None = _RISKMETRICS) -> None:
        self.estimated = decay is None
        self.decay = _RISKMETRICS if decay is None else decay
        if not (isinstance(self.decay, Real) and 0 < float(self.decay) < 1):
            raise bad_argument(
                "decay", f"must lie between 0 and 1, or be None to estimate it, not {decay!r}"
            )

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.decay * variance + (1 - self.decay) * shock**2

    def held(self) -> tuple[str, ...]:
        return () if self.estimated else ("decay",)

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return {"decay": max(beta, 0.8)}

    def bound_note(self, field: str, upper: bool) -> str:
        return "the variance is then constant" if field == "decay" and upper else ""

    def options(self) -> list[str]:
        return ["estimated" if self.estimated else f"{float(self.decay):g}"]
