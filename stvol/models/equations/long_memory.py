"""Equations whose variance remembers a shock for longer than that of GARCH does."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jax import lax

from stvol._checks import ascending_lags, whole_number
from stvol.errors import ModelError
from stvol.models.equations.garch import GARCH
from stvol.models.integrated import Integrated
from stvol.models.parameters import TINY, Scalar, param
from stvol.models.state import LONGEST_WINDOW, Past, Window
from stvol.models.volatility import Volatility, known_starts_of


class ComponentGARCH(Volatility):
    r"""Component GARCH: the variance returns quickly to a trend, which itself returns slowly.

    With $e_t$ the shock, $h_t$ its conditional variance and $q_t$ the trend,

    $$
    q_t = \omega + \rho q_{t-1} + \phi (e_{t-1}^2 - h_{t-1})
    $$

    $$
    h_t = q_t + \alpha (e_{t-1}^2 - q_{t-1}) + \beta (h_{t-1} - q_{t-1})
    $$

    Use it for forecasts over weeks or months. A gap between the variance and its trend shrinks by
    $\alpha + \beta$ a day. The persistence is $\rho$, and the unconditional variance is
    $\omega / (1 - \rho)$. At $\alpha = 0$ the model is GARCH(1, 1), and $\beta$ has no effect. It
    takes several years of days to tell the two components apart.

    `fit` imposes $\alpha + \beta \le \rho$, which makes the trend the slower of the two, and
    $\phi \le \beta$, which keeps the variance positive. Before the sample, the variance and the
    trend both have the value that `presample` gives. `GARCH` says how to give values, and how to
    lift the constraints.

    Args:
        omega: the trend's intercept, above 0. Default 0.01.
        alpha: the weight of a shock in the gap, at least 0. Default 0.06.
        beta: the weight of the last gap, at least 0. Default 0.8.
        rho: the weight of the last trend, at least 0. Default 0.99.
        phi: the weight of a shock in the trend, at least 0. Default 0.03.

    References:
        Engle and Lee (1999), A long-run and short-run component model of stock return volatility,
        in Cointegration, Causality, and Forecasting, Oxford University Press.

    Examples:
        >>> import stvol as sv
        >>> model = sv.ComponentGARCH(omega=0.02, alpha=0.1, beta=0.7, rho=0.99, phi=0.03)
        >>> round(sv.theory.persistence(model), 3), round(sv.theory.half_life(model))
        (0.99, 69)
        >>> round(sv.theory.unconditional_variance(model), 3)
        2.0
    """

    omega: Scalar = param(0.01, lower=TINY, unit=2)
    alpha: Scalar = param(0.06, lower=0.0, null=0.0)
    beta: Scalar = param(0.8, lower=0.0)
    rho: Scalar = param(0.99, lower=0.0)
    phi: Scalar = param(0.03, lower=0.0)

    rugged: ClassVar[bool] = True

    def initial_state(self, level: Scalar) -> Scalar:
        return level

    def next_state(self, past: Past, state: Scalar) -> tuple[Scalar, Scalar]:
        square, variance = past.shock[0] ** 2, past.level[0]
        trend = self.omega + self.rho * state + self.phi * (square - variance)
        return trend + self.alpha * (square - state) + self.beta * (variance - state), trend

    def constraints(self) -> Mapping[str, Scalar]:
        return {
            "alpha + beta <= rho": self.rho - self.alpha - self.beta,
            "phi <= beta": self.beta - self.phi,
        }

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        # A long memory is given to the trend, and a short one to the gap.
        if (memory := alpha + beta) >= 0.96:
            phi = min(alpha, 0.1)
            return {"omega": 1 - memory, "rho": memory, "phi": phi, "alpha": 0.1, "beta": 0.4}
        return {"omega": 0.01, "rho": 0.99, "phi": 0.02, "alpha": alpha, "beta": beta}

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"beta": ("alpha",), "rho": ("phi",)}

    def bound_note(self, field: str, upper: bool) -> str:
        return {
            "alpha": "the model is then GARCH(1, 1)",
            "phi": "no shock then moves the trend, so do not trust long forecasts, and try GARCH",
        }.get(field, "")

    def embed(self, smaller: Volatility) -> Self | None:
        if type(smaller) is not GARCH or (smaller.p, smaller.q) != (1, 1):
            return None
        (alpha,), (beta,) = smaller.alpha, smaller.beta
        # The gap's beta has no effect here. A test looks for a gap that dies a little faster.
        return self.replace(
            omega=smaller.omega, alpha=0.0, beta=alpha + 0.8 * beta, rho=alpha + beta, phi=alpha
        )


class FIGARCH(Integrated):
    r"""Fractionally integrated GARCH: a shock's weight falls as a power of its age.

    With $e_t$ the shock, $h_t$ its conditional variance and $L$ the lag operator,

    $$
    h_t = \frac{\omega}{1 - \beta} + \sum_{j=1}^m w_j e_{t-j}^2, \qquad
    1 - \sum_{j=1}^\infty w_j L^j = \frac{(1 - \phi L) (1 - L)^d}{1 - \beta L}
    $$

    This is FIGARCH(1, d, 1), cut off after $m$ = `truncation` lags, with the parameters and the
    constraints of the `arch` package: $\phi \le (1 - d) / 2$ and $\beta \le d + \phi$. Those keep
    every weight positive, and estimates often lie on the first. For lower orders, fit with
    `fixed={"phi": 0}` or `fixed={"beta": 0}`. The value that `presample` gives stands for every
    squared shock before the sample, and so counts for $m$ days. With `presample="backcast"` the
    likelihood is that of `arch`.

    **Read the memory from $d$.** All the weights together would add up to 1 at any $d$ above 0, so
    the uncut model has no variance, and there is no targeting. The persistence is the sum of the
    first $m$ weights. It depends on the cut, as the half-life and the moments of `theory` do.

    Args:
        truncation: the number of lags, 1 to 10,000. Default 1000.
        omega: the intercept, above 0. Default 0.05.
        phi: the autoregressive weight, at least 0. Default 0.2.
        d: the order of integration, from 0 to 1. Default 0.4.
        beta: the weight of the last variance, at least 0 and below 1. Default 0.5.

    References:
        Baillie, Bollerslev and Mikkelsen (1996), Fractionally integrated generalized autoregressive
        conditional heteroskedasticity, Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.evaluate(sv.FIGARCH(omega=0.05, phi=0.2, d=0.4, beta=0.5), returns)
        >>> round(fit.persistence, 3)
        0.932
        >>> sv.forecast(fit, 250).volatility[[1, 20, 250]].round(2).tolist()
        [0.92, 0.98, 1.08]
    """

    truncation: int = eqx.field(static=True, default=1000, kw_only=True)
    omega: Scalar = param(0.05, lower=TINY, unit=2)
    phi: Scalar = param(0.2, lower=0.0)
    d: Scalar = param(0.4, lower=0.0, upper=1.0, domain=True)
    beta: Scalar = param(0.5, lower=0.0, upper=1 - 1e-6)

    rugged: ClassVar[bool] = True

    def __check_init__(self) -> None:
        lags = whole_number("truncation", self.truncation, 1, LONGEST_WINDOW)
        object.__setattr__(self, "truncation", lags)

    def initial_state(self, level: Scalar) -> Window:
        return Window(level, self.truncation)

    def next_state(self, past: Past, state: Window) -> tuple[Scalar, Window]:
        squares = state.push(past.shock[0] ** 2)
        return self.omega / (1 - self.beta) + squares.dot(self._weights()), squares

    def _weights(self) -> Any:
        """With (1 - L)^d = 1 - c_1 L - c_2 L² - ..., and w_0 = c_0 = -1."""

        def following(last: Any, per_lag: Scalar) -> Any:
            c, w = last
            next_c = c * (1 - (1 + self.d) * per_lag)
            w = self.beta * w + next_c - self.phi * c
            return (next_c, w), w

        return lax.scan(following, (-1.0, -1.0), 1 / np.arange(1, self.truncation + 1))[1]

    def constraints(self) -> Mapping[str, Scalar]:
        return {
            "phi <= (1 - d) / 2": (1 - self.d) / 2 - self.phi,
            "beta <= d + phi": self.d + self.phi - self.beta,
        }

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        # The first weight is d + phi - beta. Maxima lie near either end of the range of phi.
        memory = min(alpha + beta, 0.97)
        phi, d = (0.0, memory) if memory > 0.9 or alpha > beta else (min(memory, 0.45), 0.05)
        return _start(self, phi, d, max(d + phi - alpha, 0.0))


@known_starts_of.register
def _(equation: FIGARCH) -> list[dict[str, float]]:
    """Long memory; nearly IGARCH; nearly ARCH(1); and nearly a GARCH of short memory."""
    places = (0.2, 0.4, 0.5), (0.02, 0.93, 0.93), (0.02, 0.03, 0.02), (0.45, 0.08, 0.3)
    return [_start(equation, *place) for place in places]


def _start(equation: FIGARCH, phi: float, d: float, beta: float) -> dict[str, float]:
    """Omega makes up for about what the weights beyond the cut would have added."""
    omega = (1 - phi) * (1 - d) * equation.truncation**-d + 0.002
    return {"omega": omega, "phi": phi, "d": d, "beta": beta}


class HARCH(Volatility):
    r"""Heterogeneous ARCH: the variance follows the squared shocks of a day, a week and a month.

    With $e_t$ the shock, $h_t$ its conditional variance and $k$ each of the `lags`,

    $$
    h_t = \omega + \sum_k \alpha_k \frac{e_{t-1}^2 + \dots + e_{t-k}^2}{k}
    $$

    This is `ARCH(max(lags))` with a few weights, as the `arch` package defines it. Müller and
    others square each sum of shocks instead. The persistence is the sum of the alphas. The value
    that `presample` gives stands for every squared shock before the sample, and with `"backcast"`
    the likelihood is that of `arch`. `GARCH` says how to give values, and how to lift the
    constraints.

    Args:
        lags: the lengths of the averages, ascending, each from 1 to 10,000. Default `(1, 5, 22)`.
        omega: the intercept, above 0. Default 0.2.
        alpha: the weight of each average, at least 0. Reported as `alpha[1]`, `alpha[5]` and so on.
            By default they share 0.8 equally.

    Attributes:
        lengths: the argument `lags`, as a tuple.

    References:
        Müller, Dacorogna, Davé, Olsen, Pictet and von Weizsäcker (1997), Volatilities of different
        time resolutions: analyzing the dynamics of market components, Journal of Empirical Finance.

    Examples:
        >>> import stvol as sv
        >>> model = sv.HARCH((1, 5, 22), omega=0.2, alpha=(0.1, 0.3, 0.4))
        >>> round(sv.theory.persistence(model), 3)
        0.8
        >>> sv.theory.news_impact(model, [0, 3], variance=1.0).round(2).tolist()
        [0.82, 2.43]
    """

    lengths: tuple[int, ...] = eqx.field(static=True)
    omega: Scalar = param(0.2, lower=TINY, unit=2)
    alpha: Scalar = param(0.8, lower=0.0, lags="lengths")

    def __init__(
        self, lags: Iterable[int] = (1, 5, 22), *, omega: Scalar = 0.2, alpha: Scalar = None
    ) -> None:
        self.lengths, self.omega = ascending_lags(lags, LONGEST_WINDOW), omega
        count = len(self.lengths)
        if count > 1 and isinstance(alpha, Real):
            raise ModelError(f"alpha needs a value for each of the {count} averages")
        self.alpha = (0.8 / count,) * count if alpha is None else alpha

    def initial_state(self, level: Scalar) -> Window:
        return Window(level, self.lengths[-1])

    def next_state(self, past: Past, state: Window) -> tuple[Scalar, Window]:
        squares, ages = state.push(past.shock[0] ** 2), np.arange(self.lengths[-1])
        weights = sum(a * ((ages < k) / k) for a, k in zip(self.alpha, self.lengths, strict=True))
        return self.omega + squares.dot(weights), squares

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        first, *longer = (f"alpha[{k}]" for k in self.lengths)
        memory = min(beta, 0.9 - alpha) if longer else 0.0
        shares = {name: memory / len(longer) for name in longer}
        return {"omega": 1 - alpha - memory, first: alpha, **shares}

    def faces(self) -> list[dict[str, float]]:
        return [{f"alpha[{k}]": 0.0} for k in self.lengths if len(self.lengths) > 1]

    def options(self) -> list[str]:
        return [] if self.lengths == (1, 5, 22) else [str(list(self.lengths))]
