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
    """m = omega + alpha R + beta m, where the range R is m times unit-mean noise."""

    omega: Scalar = param(0.05, lower=TINY, unit=1)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    is_range: ClassVar[bool] = True

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock + self.beta * variance


class LogCARR(Lagged):
    """ln m = omega + alpha ln R + beta ln m."""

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
    """m = omega + (alpha + gamma F(ln R)) R + beta m, with F a centred logistic of `order`.

    `transition`, `variable`, `delay` and `shift_intercept` are as for `STGARCH`.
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
    """CARR with its own omega, alpha and beta in each regime of the last range.

    Regime j holds where threshold[j-1] <= R < threshold[j]. Only the top regime must be stable.

    Args:
        thresholds: in the data's units, ascending. Without them they are searched for.
        regimes: how many regimes to search for; two by default.
        p: lagged ranges.
        q: lagged expected ranges. Beyond the first order, names are `alpha[regime,lag]`.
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
