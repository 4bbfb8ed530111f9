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
    """h = omega + (alpha + gamma F(s)) e² + beta h: Hagerud (1996).

    Args:
        p: lagged shocks.
        q: lagged variances. Zero gives smooth-transition ARCH.
        transition: F.
        variable: s is a lagged shock (`"shock"`), t / T (`"time"`), or the column of this name.
        delay: one shock, this many days back, moves every lag. By default each lag has its own.
        shift_intercept: add omega_shift F(s), as Lundbergh and Teräsvirta (1999) do.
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
        # Each lag's shift may use an equal share of the intercept.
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
    """STGARCH with F = logistic(slope e) - 1/2: the sign of a shock matters."""

    transition: Transition = eqx.field(default_factory=lambda: Logistic(located=False))


class ESTGARCH(STGARCH):
    """STGARCH with F = 1 - exp(-slope e²): the size of a shock matters."""

    transition: Transition = eqx.field(default_factory=Exponential)


class TVGARCH(Transitional):  # type: ignore[misc]
    """GARCH whose parameters move with a logistic in t / T: Lundbergh and Teräsvirta (1999).

    Args:
        p: lagged shocks.
        q: lagged variances.
        order: of the logistic, 1 to 3.
        params: which of `"omega"`, `"alpha"` and `"beta"` move. Each gets a `_shift` parameter.
        transition: another function of t / T, in place of the logistic.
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
