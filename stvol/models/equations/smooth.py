"""Smooth-transition GARCH, in a lagged shock, in time or in a user's column."""

from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx

from stvol._checks import quoted
from stvol.errors import ModelError
from stvol.models.equations.transitional import Transitional
from stvol.models.parameters import TINY, Scalar, param
from stvol.models.state import Past
from stvol.models.transitions import Exponential, Logistic, Transition


class STGARCH(Transitional):
    r"""Smooth-transition GARCH: the weight of a shock moves between two regimes.

    With $e_t$ the shock, $h_t$ its conditional variance and $F$ the transition function,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i F(s_{t,i})) e_{t-i}^2
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    The transition variable $s_{t,i}$ is by default the shock $e_{t-i}$ itself. It may instead be
    one delayed shock, time, or a column of `x`. `LSTGARCH` and `ESTGARCH` are the two common cases.
    The transition's `slope` and `location[k]` are estimated with the rest. They are not identified
    at $\gamma = 0$, where the model is `GARCH`, so test for a transition with `lm_test` or
    `diagnostics.linearity`, not with the t-ratio of `gamma`.

    The variance stays positive if $\alpha_i + \gamma_i F \ge 0$ at the least and at the greatest
    value of $F$. For a transition in the shock and a symmetric density, the persistence is
    $\alpha + \gamma (F(-\infty) + F(\infty)) / 2 + \beta$, summed over lags. With time or a column,
    both extremes of $F$ must be stationary, and the persistence is the greater of theirs. `GARCH`
    says how to give values and lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 1 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Zero gives smooth-transition ARCH. Default 1.
        transition: $F$. It is a `Logistic`, an `Exponential`, a `Threshold`, or a `Transition` of
            your own. Default `Logistic()`.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock where $F = 0$, at least 0. Default 0.08.
        gamma: the change in that weight for each unit of $F$. With the default transition, negative
            if falls raise the variance more than rises do. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.
        omega_shift: the change in the intercept for each unit of $F$. It has no effect without
            `shift_intercept`. Default 0.0.
        input_scale: what the shock is divided by before it enters a neural network. `fit` holds it
            at the series' scale. Other transitions do not use it. Default 1.0.
        variable: `"shock"`, the default; `"time"`, for t / T; or the name of a column of `x`. A row
            of `x` acts on the same row of the data, so lag the column yourself.
        delay: a number d, from 1 to 30, makes $e_{t-d}$ the variable of every lag. By default each
            lag has its own shock. Only for `variable="shock"`.
        shift_intercept: add `omega_shift` times $F$ to the equation, as Lundbergh and Teräsvirta
            (1999) do. The intercept must then stay positive at both extremes of $F$. Where each lag
            has its own variable it has its own shift, and an equal share of `omega`. Default False.

    References:
        Hagerud (1996), A smooth transition ARCH model for asset returns, Working Paper 162,
        Stockholm School of Economics.

        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

    Examples:
        The weight of a shock rises from 0.03 to 0.13 as a column passes 20:

        >>> import stvol as sv
        >>> transition = sv.Logistic(slope=1.0, location=20.0)
        >>> model = sv.STGARCH(transition=transition, gamma=0.1, beta=0.8, variable="vix")
        >>> for vix in (10, 30):
        ...     curve = sv.theory.news_impact(model, [2], variance=1.0, x={"vix": vix})
        ...     print(round(curve.item(), 2))
        0.97
        1.37
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")
    omega_shift: Scalar = param(0.0, unit=2, lags="_n_shifts", null=0.0)
    transition: Transition = eqx.field(default_factory=Logistic)
    input_scale: Scalar = param(1.0, unit=1, lags="_n_input_scales")
    variable: str = eqx.field(static=True, default="shock", kw_only=True)
    delay: int | None = eqx.field(static=True, default=None, kw_only=True)
    shift_intercept: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        if not self.p:
            raise ModelError(f"{type(self).__name__} needs p of at least 1")

    def next_level(self, past: Past) -> Scalar:
        level = self.omega + sum(b * h for b, h in zip(self.beta, past.level, strict=False))
        for lag in range(self.p):
            regime = self.regime(past, lag)
            news = past.shock[lag] if self.is_range else past.shock[lag] ** 2
            level += (self.alpha[lag] + self.gamma[lag] * regime) * news
            if lag < len(self.omega_shift):
                level += self.omega_shift[lag] * regime
        return level

    @property
    def _n_shifts(self) -> int:
        own_variable = self.variable == "shock" and self.delay is None
        return (self.p if own_variable else 1) if self.shift_intercept else 0

    def constraints(self) -> Mapping[str, Scalar]:
        slack: dict[str, Scalar] = {}
        for i, m in self.each_lag():
            slack |= self._stays_positive(f"alpha[{i}]", m.alpha, f"gamma[{i}]", m.gamma)
        # The shifts together must not make the intercept negative, so each gets omega / count.
        count = len(self.omega_shift)
        for i, shift in enumerate(self.omega_shift, start=1):
            share = "omega" if count == 1 else f"omega / {count}"
            slack |= self._stays_positive(share, self.omega / count, f"omega_shift[{i}]", shift)
        return slack

    def options(self) -> list[str]:
        usual = self.__dataclass_fields__["transition"].default_factory().name  # type: ignore[misc]
        name = self.transition.name
        return super().options() + ([] if name == usual else [f"transition={name}"])


class LSTGARCH(STGARCH):
    r"""Logistic smooth-transition GARCH: the weight of a shock moves smoothly with its sign.

    With $e_t$ the shock, $h_t$ its conditional variance and $k$ the parameter `slope`,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i F(e_{t-i})) e_{t-i}^2
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    $$
    F(e) = \frac{1}{1 + \exp(-k e)} - \frac{1}{2}
    $$

    The weight runs from $\alpha - \gamma / 2$ for a large fall to $\alpha + \gamma / 2$ for a large
    rise. Use it for a leverage effect that sets in gradually. As the slope grows it becomes `GJR`,
    whose `gamma` has the other sign. The slope is often weakly identified, and not at all at
    $\gamma = 0$, so test against `GARCH` with `lm_test`.

    For a symmetric density the persistence is the sum of the alphas and betas. This is `STGARCH`
    with another default transition, and `STGARCH` describes the last five arguments in full.

    Args:
        p: the number of lagged shocks, 1 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        transition: $F$. Default `Logistic(located=False)`, whose slope is 3.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of a small squared shock at each lag, at least 0. Default 0.08.
        gamma: the weight of a large rise less that of a large fall, with
            $|\gamma_i| \le 2 \alpha_i$. Negative if falls raise the variance more than rises do.
            Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.
        omega_shift: the weight of $F$ in the intercept, with `shift_intercept`. Default 0.0.
        input_scale: the scale of a neural network's input. Default 1.0.
        variable: the variable of $F$. It is `"shock"`, the default, `"time"` or a column's name.
        delay: the one lag whose shock moves every weight. By default each lag has its own.
        shift_intercept: whether the intercept moves with $F$ too. Default False.

    References:
        Hagerud (1996), A smooth transition ARCH model for asset returns, Working Paper 162,
        Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.LSTGARCH(gamma=-0.1)
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(2).tolist()
        [1.44, 0.92, 1.04]
    """

    transition: Transition = eqx.field(default_factory=lambda: Logistic(located=False))


class ESTGARCH(STGARCH):
    r"""Exponential smooth-transition GARCH: the weight of a shock moves smoothly with its size.

    With $e_t$ the shock, $h_t$ its conditional variance and $k$ the parameter `slope`,

    $$
    h_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i F(e_{t-i})) e_{t-i}^2
    + \sum_{j=1}^q \beta_j h_{t-j}
    $$

    $$
    F(e) = 1 - \exp(-k e^2)
    $$

    The weight runs from $\alpha$ for a small shock to $\alpha + \gamma$ for a large one, of either
    sign. Use it where large shocks carry over less, or more, than GARCH allows. The slope is not
    identified at $\gamma = 0$, so test against `GARCH` with `lm_test`.

    The persistence is $\alpha + \gamma + \beta$, summed over lags. This is `STGARCH` with another
    default transition, and `STGARCH` describes the last five arguments in full.

    Args:
        p: the number of lagged shocks, 1 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        transition: $F$. Default `Exponential()`, whose slope is 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of a small squared shock at each lag, at least 0. Default 0.08.
        gamma: the further weight of a large shock, with $\alpha_i + \gamma_i \ge 0$. Negative if
            large shocks have less weight than small ones. Default 0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.
        omega_shift: the weight of $F$ in the intercept, with `shift_intercept`. Default 0.0.
        input_scale: the scale of a neural network's input. Default 1.0.
        variable: the variable of $F$. It is `"shock"`, the default, `"time"` or a column's name.
        delay: the one lag whose shock moves every weight. By default each lag has its own.
        shift_intercept: whether the intercept moves with $F$ too. Default False.

    References:
        Hagerud (1996), A smooth transition ARCH model for asset returns, Working Paper 162,
        Stockholm School of Economics.

    Examples:
        After a shock of 4, GARCH with the same `alpha` would give 3.32:

        >>> import stvol as sv
        >>> model = sv.ESTGARCH(alpha=0.15, gamma=-0.1)
        >>> sv.theory.news_impact(model, [-4, 0, 4], variance=1.0).round(2).tolist()
        [1.72, 0.92, 1.72]
    """

    transition: Transition = eqx.field(default_factory=Exponential)


class TVGARCH(Transitional):  # type: ignore[misc]
    r"""Time-varying GARCH: the parameters move smoothly over the sample.

    With $e_t$ the shock, $h_t$ its conditional variance and $T$ the length of the sample,

    $$
    h_t = \omega_t + \sum_{i=1}^p \alpha_{i,t} e_{t-i}^2 + \sum_{j=1}^q \beta_{j,t} h_{t-j}
    $$

    $$
    \omega_t = \omega + \omega^\ast F(t / T), \qquad
    \alpha_{i,t} = \alpha_i + \alpha_i^\ast F(t / T), \qquad
    \beta_{j,t} = \beta_j + \beta_j^\ast F(t / T)
    $$

    The starred parameters are `omega_shift`, `alpha_shift` and `beta_shift`. $F$ is a `Logistic`,
    which runs from -1/2 to 1/2, so `omega`, `alpha` and `beta` lie halfway between the two regimes.
    Its `slope` is the speed of the change, and `location[k]` its date as a share of the sample. In
    a forecast, t / T goes on beyond 1.

    Fit it where `diagnostics.constancy` rejects. The constraints of `GARCH` hold at both extremes
    of $F$, and the persistence is the greater of theirs. `GARCH` says how to give values and lags,
    and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        order: that of the logistic, 1 to 3. Order 1 is one lasting change, and order 2 a change and
            a return. Default 1.
        params: which of `"omega"`, `"alpha"` and `"beta"` move. By default all three. The shifts of
            the others have no effect.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        beta: the weight of each lagged variance, at least 0. Default 0.87.
        omega_shift: the change in the intercept, reported as `omega_shift[1]`. At order 1, a
            positive shift means a rise over time. Default 0.0.
        alpha_shift: the change in each alpha. Default 0.0.
        beta_shift: the change in each beta. Default 0.0.
        transition: another function of t / T, in place of `Logistic(order)`.

    Attributes:
        variable: the transition variable, always `"time"`.
        delay: always None.
        input_scale: always empty.

    References:
        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics. Equation 4.6.

    Examples:
        The intercept rises from 0.02 to 0.08 in the middle of the sample:

        >>> import stvol as sv
        >>> change = sv.Logistic(slope=50.0, location=0.5)
        >>> model = sv.TVGARCH(params=["omega"], omega_shift=0.06, transition=change)
        >>> for time in (0.0, 1.0):
        ...     print(sv.theory.news_impact(model, [0], variance=1.0, time=time).round(3).item())
        0.89
        0.95
    """

    order: int = eqx.field(static=True, default=1, kw_only=True)
    params: tuple[str, ...] = eqx.field(
        static=True, default=("omega", "alpha", "beta"), kw_only=True
    )
    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")
    omega_shift: Scalar = param(0.0, unit=2, lags="_n_omega_shifts", null=0.0)
    alpha_shift: Scalar = param(0.0, lags="_n_alpha_shifts", null=0.0)
    beta_shift: Scalar = param(0.0, lags="_n_beta_shifts", null=0.0)
    transition: Transition = eqx.field(default=None, kw_only=True)

    variable: ClassVar[str] = "time"  # type: ignore[misc]
    delay: ClassVar[None] = None  # type: ignore[misc]
    input_scale: ClassVar[tuple[()]] = ()  # type: ignore[misc]

    def __check_init__(self) -> None:
        known = ("omega", "alpha", "beta")
        asked = {self.params} if isinstance(self.params, str) else set(self.params)
        if not asked or asked - set(known):
            raise ModelError(f"params must name some of {quoted(known)}, not {self.params!r}")
        object.__setattr__(self, "params", tuple(name for name in known if name in asked))
        if self.transition is None:
            object.__setattr__(self, "transition", Logistic(self.order))

    def next_level(self, past: Past) -> Scalar:
        def garch(omega: Scalar, alpha: Scalar, beta: Scalar) -> Scalar:
            news = sum(a * e**2 for a, e in zip(alpha, past.shock, strict=False))
            return omega + news + sum(b * h for b, h in zip(beta, past.level, strict=False))

        moved = garch(sum(self.omega_shift), self.alpha_shift, self.beta_shift)
        return garch(self.omega, self.alpha, self.beta) + self.regime(past) * moved

    @property
    def _n_omega_shifts(self) -> int:
        return int("omega" in self.params)

    @property
    def _n_alpha_shifts(self) -> int:
        return self.p * ("alpha" in self.params)

    @property
    def _n_beta_shifts(self) -> int:
        return self.q * ("beta" in self.params)

    def constraints(self) -> Mapping[str, Scalar]:
        slack: dict[str, Scalar] = {}
        for shift in self.omega_shift:
            slack |= self._stays_positive("omega", self.omega, "omega_shift[1]", shift)
        for name in ("alpha", "beta"):
            pairs = zip(getattr(self, name), getattr(self, f"{name}_shift"), strict=False)
            for i, (value, shift) in enumerate(pairs, start=1):
                slack |= self._stays_positive(f"{name}[{i}]", value, f"{name}_shift[{i}]", shift)
        return slack
