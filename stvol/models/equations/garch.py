"""Equations in the variance itself: GARCH and its asymmetric relatives."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp

from stvol.models.equations.unit_root import IGARCH
from stvol.models.parameters import TINY, Scalar, param
from stvol.models.state import Past
from stvol.models.volatility import Lagged, Volatility


class ConstantVariance(Volatility):
    r"""A variance that does not change.

    $$
    h_t = \omega
    $$

    It is the null hypothesis of a test for ARCH, and the baseline that other equations must beat.
    Its persistence is 0.

    Args:
        omega: the variance of the shocks, above 0. Default 1.0.

    Examples:
        >>> import stvol as sv
        >>> sv.theory.news_impact(sv.ConstantVariance(omega=1.5), [-2, 0, 2], variance=1.5).tolist()
        [1.5, 1.5, 1.5]
    """

    omega: Scalar = param(1.0, lower=TINY, unit=2, domain=True)

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def next_level(self, past: Past) -> Scalar:
        return self.omega


class GARCH(Lagged):
    r"""GARCH: the variance follows past squared shocks and its own past.

    The shock $e_t$ is the return less its conditional mean, and $h_t$ is its conditional variance:

    $$
    h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    GARCH(1, 1) is the usual baseline. It treats rises and falls alike; for stocks, try `GJR` too.
    The persistence $P$ is the sum of all alphas and betas. Where it is below 1, the unconditional
    variance is $\omega / (1 - P)$.

    What follows holds for the other equations too.

    - On its own, a variance equation stands for a `Model` with a constant mean and the normal
      density. Put it in a `Model` for another mean, another density or regressors.
    - Values that you give it are in the data's units, and serve `simulate`, `evaluate` and
      `theory`, which take any values. `fit` ignores them, and has `start=` and `fixed=`.
    - A parameter with lags takes a tuple, or one number for its first lag, which leaves the others
      at 0. It is reported as `alpha[1]`, `alpha[2]` and so on, and read back as a tuple:
      `fit.model.volatility.alpha`.
    - `fit` imposes the constraints that are listed here, and a persistence below 1.
      `constraints="positive"` lifts the limit on persistence, and `"none"` lifts both.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1. The orders are named as in the `arch`
            package; Bollerslev calls this one q.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Bollerslev (1986), Generalized autoregressive conditional heteroskedasticity, Journal of
        Econometrics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> fit.params.round(2).to_dict()
        {'mu': 0.05, 'omega': 0.1, 'alpha[1]': 0.14, 'beta[1]': 0.75}
        >>> sv.GARCH(2, 1, alpha=(0.05, 0.03)).alpha
        (0.05, 0.03)
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock**2 + self.beta * variance

    def embed(self, smaller: Volatility) -> Self | None:
        if not (isinstance(smaller, IGARCH) and self.p and self.q):
            return None
        return self.replace(
            omega=smaller.omega,
            alpha=(smaller.alpha, *[0.0] * (self.p - 1)),
            beta=(1 - smaller.alpha, *[0.0] * (self.q - 1)),
        )


class ARCH(GARCH):
    r"""ARCH: the variance follows past squared shocks alone.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2
    $$

    This is `GARCH(p, 0)`. Its persistence is the sum of the alphas, and a shock drops out after `p`
    days, so daily returns need many lags where GARCH needs one. `GARCH` says how to give values and
    lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        beta: has no effect, since there is no lagged variance.

    References:
        Engle (1982), Autoregressive conditional heteroscedasticity with estimates of the variance
        of United Kingdom inflation, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> model = sv.ARCH(2, omega=0.5, alpha=(0.3, 0.2))
        >>> round(sv.theory.persistence(model), 3)
        0.5
    """

    q: int = eqx.field(static=True, default=0, init=False)

    def options(self) -> list[str]:
        return [str(self.p)]


class GJR(Lagged):
    r"""GJR-GARCH: a fall and a rise of one size move the variance by different amounts.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i I(e_{t-i} < 0)) e_{t-i}^2
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    The indicator $I$ is 1 after a fall and 0 otherwise, so a rise has the weight $\alpha$ and a
    fall $\alpha + \gamma$. It is the first model to try for the leverage effect in stocks, and is
    `GARCH` at $\gamma = 0$. The `arch` package writes `GJR()` as `GARCH(p=1, o=1, q=1)`, with the
    same parameters.

    The persistence is $\alpha + \gamma E[z^2 I(z < 0)] + \beta$, summed over lags, where $z$ is the
    innovation. For a symmetric density that is $\alpha + \gamma / 2 + \beta$. `GARCH` says how to
    give values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        gamma: the further weight of a fall at each lag, with $\alpha_i + \gamma_i \ge 0$. Positive
            if falls raise the variance more than rises do. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Glosten, Jagannathan and Runkle (1993), On the relation between the expected value and the
        volatility of the nominal excess return on stocks, Journal of Finance.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GJR(), returns)
        >>> fit.params.drop("mu").round(2).to_dict()
        {'omega': 0.06, 'alpha[1]': 0.03, 'gamma[1]': 0.25, 'beta[1]': 0.81}
        >>> sv.theory.news_impact(fit, [-2, 0, 2]).round(2).tolist()  # the next variance
        [2.26, 1.14, 1.26]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        weight = self.alpha + jnp.where(shock < 0, self.gamma, 0.0)
        return self.omega + weight * shock**2 + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        return {f"alpha[{i}] + gamma[{i}] >= 0": m.alpha + m.gamma for i, m in self.each_lag()}


class NGARCH(Lagged):
    r"""Nonlinear asymmetric GARCH: the news impact curve moves sideways, with the volatility.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p \alpha_i (e_{t-i} - \gamma_i \sqrt{h_{t-i}})^2
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    The next variance is least after a rise of $\gamma$ standard deviations, so a small rise calms
    the market more than a day without a change. That often fits stock indices better than `GJR`.
    It is `GARCH` at $\gamma = 0$. Some call it NAGARCH, and keep this name for a model in a power
    of the standard deviation, which is `APARCH` with its gamma fixed at 0.

    The persistence is $\alpha (1 + \gamma^2) + \beta$, summed over lags, under any density. Where
    the size of a shock says little, the likelihood rises along a ridge of ever smaller $\alpha$ and
    larger $\gamma$, which the bounds on $\gamma$ cut off. `GARCH` says how to give values and
    lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged shock, at least 0. Default 0.08.
        gamma: the shift at each lag, in standard deviations, from -10 to 10. Positive if falls
            raise the variance more than rises do. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Engle and Ng (1993), Measuring and testing the impact of news on volatility, Journal of
        Finance.

    Examples:
        >>> import stvol as sv
        >>> model = sv.NGARCH(omega=0.05, alpha=0.05, gamma=1.0, beta=0.85)
        >>> round(sv.theory.persistence(model), 3)
        0.95
        >>> sv.theory.news_impact(model, [-1, 0, 1], variance=1.0).round(3).tolist()
        [1.1, 0.95, 0.9]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lower=-10.0, upper=10.0, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        news = (shock - self.gamma * jnp.sqrt(variance)) ** 2
        return self.omega + self.alpha * news + self.beta * variance

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"beta": ("alpha",), "gamma": ("alpha",)} if self.p else {}

    def bound_note(self, field: str, upper: bool) -> str:
        return (
            "the variance then follows the shock, and hardly its square" if field == "gamma" else ""
        )


class GQARCH(Lagged):
    r"""Quadratic GARCH: a term in the shock itself moves the news impact curve sideways.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i e_{t-i}^2 + \gamma_i e_{t-i})
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    The next variance is least after a shock of $-\gamma / (2 \alpha)$, not of zero. The asymmetry
    grows with the shock, and in `GJR` with its square, so use this model where the sign matters
    most for moderate shocks. Sentana's products of shocks at different lags are left out.

    The variance stays positive if $\gamma^2 \le 4 \omega \alpha$; with more lags, if the sum of
    $\gamma_i^2 / (4 \alpha_i)$ is at most $\omega$. The persistence is the sum of the alphas and
    betas. `GARCH` says how to give values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        gamma: the weight of each lagged shock, in the data's units. Negative if falls raise the
            variance more than rises do. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Sentana (1995), Quadratic ARCH models, Review of Economic Studies.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GQARCH(gamma=-0.1)
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(3).tolist()
        [1.44, 0.92, 1.04]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=1, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock**2 + self.gamma * shock + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        # A lag's terms are least at -gamma² / (4 alpha), and omega must make up for the sum of
        # those. With several lags, TINY is added to each alpha to avoid a division by zero.
        if self.p == 1:
            slack = 4 * self.omega * self.alpha[0] - self.gamma[0] ** 2
            return {"gamma[1]^2 <= 4 omega alpha[1]": slack}
        dip = sum(m.gamma**2 / (4 * (m.alpha + TINY)) for _, m in self.each_lag())
        return {"sum of gamma^2 / (4 alpha) <= omega": self.omega - dip}


class VSARCH(Lagged):
    r"""VS-ARCH: the asymmetry grows with the size of a shock relative to its variance.

    With $e_t$ the shock, $h_t$ its conditional variance and $z_t^2 = e_t^2 / h_t$,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i e_{t-i}^2 + \gamma_i \, \text{sign}(e_{t-i}) z_{t-i}^2)
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    The sign of a given shock thus matters more in calm times than in turbulent ones. This is
    equation 9 of Hagerud (1997), who takes it from Fornari and Mele. Their later model of the same
    name is `VolatilitySwitching`.

    The variance stays positive if $|\gamma_i| (1 - \beta) \le \omega \alpha_i$ at each lag, where
    $\beta$ is the sum of the betas. For a symmetric density the persistence is the sum of the
    alphas and betas. `GARCH` says how to give values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        gamma: the weight of the signed term at each lag, in the units of a variance. Negative if
            falls raise the variance more than rises do. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Hagerud (1997), Modeling Nordic stock returns with asymmetric GARCH models, Working Paper
        164, Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.VSARCH(gamma=-0.03)
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(3).tolist()
        [1.36, 0.92, 1.12]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=2, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        weight = self.alpha + self.gamma * jnp.sign(shock) / variance
        return self.omega + weight * shock**2 + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        return {
            f"{sign}gamma[{i}] (1 - beta) <= omega alpha[{i}]": (
                self.omega * m.alpha - side * m.gamma * (1 - sum(self.beta))
            )
            for i, m in self.each_lag()
            for sign, side in (("", 1), ("-", -1))
        }
