"""Equations for the conditional mean."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from stvol._checks import whole_number
from stvol.data.series import Series
from stvol.errors import ModelError
from stvol.models.grid import Grid
from stvol.models.parameters import MAX_ORDER, Scalar, param
from stvol.models.part import Part
from stvol.models.recursive import MadeUpPast, Recursive
from stvol.models.state import Past


class Mean(Recursive):
    """The base class of conditional means. Subclass it to write your own.

    Declare the parameters with `param`, and write `step`, a function of scalars, with `jax.numpy`.
    For more lags, time or columns of `x`, write `predict` in its place, with `lags` and `columns`.
    For a state of the mean's own, write `initial_state` and `next_state`. Name the intercept `mu`.

    A mean may hold other parts, such as a `Transition`. Their parameters are estimated, their
    constraints hold, and their units are converted. `Model` adds regressors and the in-mean term.

    Examples:
        >>> import jax.numpy as jnp
        >>> import stvol as sv
        >>> class Rebound(sv.Mean):
        ...     mu: float = sv.param(0.0, unit=1)
        ...     rebound: float = sv.param(0.0, lower=-1.0, upper=1.0, null=0.0)
        ...
        ...     def step(self, value, shock):
        ...         return self.mu + self.rebound * jnp.minimum(value, 0.0)
        >>> model = sv.Model(sv.GARCH(), mean=Rebound(rebound=-0.25))
        >>> float(model.mean.step(-2.0, -2.0))  # the mean after a fall of 2
        0.5
    """

    def step(self, value: Scalar, shock: Scalar) -> Scalar:
        """The next mean, from the last observation and the last shock.

        Args:
            value: the last observation.
            shock: the last residual.
        """
        raise ModelError(f"{type(self).__name__} must define step(value, shock)")

    def predict(self, past: Past) -> Scalar:
        """The next mean, from all that is known. By default it calls `step`.

        Write it in place of `step` to read more lags, and declare them in `lags`.

        Args:
            past: earlier observations in `past.data`, and earlier shocks in `past.shock`.
        """
        return self.step(past.data[0], past.shock[0])

    def initial_state(self) -> Any:
        """The start of what the mean carries from day to day besides its lags. Default None.

        It takes the same forms as the state of an equation: see `Volatility.initial_state`.
        """
        return None

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        """The next mean and the next state, as a pair. Write it for a mean that has a state.

        Args:
            past: earlier observations in `past.data`, and earlier shocks in `past.shock`.
            state: the last state. The next must have the same structure and shapes.
        """
        return self.predict(past), state

    @property
    def lags(self) -> tuple[int, int]:
        """How many earlier observations and earlier shocks it reads. By default `(1, 1)`.

        The likelihood is conditional on that many first observations. Shocks before the sample are
        zero.
        """
        return 1, 1

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x` that it reads from `past.x`. By default none."""
        return ()

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        """The regressor of each parameter, by name, for a start by least squares. By default none.

        A regressor is a number, for a constant, or an array with a row for each observation after
        the first `lags[0]`. Parameters that are left out start at their declared values.

        Args:
            y: the whole series.
        """
        return {}

    def _polynomials(self) -> tuple[list[str], list[str]]:
        """The names of a linear mean's AR and MA coefficients, each in order of lag."""
        return [], []

    def _step_after(self, made_up: MadeUpPast) -> Any:
        n_data, n_shocks = self.lags
        lags = tuple(made_up.shocks[:n_shocks]), (), tuple(made_up.data[:n_data])
        own = self.initial_state() if made_up.own is None else made_up.own
        return self.next_state(Past(*lags, made_up.time, made_up.x), own)


# What the engine asks of a mean besides its hooks. A built-in mean registers its own answers.


@functools.singledispatch
def design_of(
    mean: Mean, y: np.ndarray, x: Mapping[str, np.ndarray]
) -> Mapping[str, np.ndarray | float]:
    """Its `design`, with the regressors that are made from columns."""
    return mean.design(y)


@functools.singledispatch
def grid_of(mean: Mean, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid | None:
    """As `Volatility.grid`."""
    return None


def has_grid(mean: Mean) -> bool:
    return grid_of.dispatch(type(mean)) is not grid_of.dispatch(Mean)


@functools.singledispatch
def is_for_levels(mean: Mean) -> bool:
    """Whether it is meant for a level, such as a realised variance, and not for returns."""
    return False


@functools.singledispatch
def centre_of(mean: Mean) -> Scalar:
    """A value among those of the series, from which its long-run mean is sought."""
    return 0.0


@functools.singledispatch
def lagged_columns_of(mean: Mean) -> tuple[str, ...]:
    """Those of its columns that are observed with the series, and so act on the next row."""
    return ()


@functools.singledispatch
def without_lagged_columns(mean: Mean, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Mean:
    """The mean that stands in for this one, given a sample, where those columns are unknown."""
    return mean


@functools.singledispatch
def check_columns(mean: Mean, series: Series) -> None:
    """Raise a `DataError` if a column has values that the mean cannot take."""


def lagged(y: np.ndarray, lag: int, first: int) -> np.ndarray:
    """The value `lag` rows earlier, for each row from position `first` on."""
    return y[first - lag : len(y) - lag]


class ZeroMean(Mean):
    """No mean: the data are the shocks.

    $$
    y_t = e_t
    $$

    Use it for residuals, or for returns whose mean has been removed. It has no parameter. It is
    also the only mean that a model of ranges can have.

    Examples:
        >>> import stvol as sv
        >>> sv.Model(sv.GARCH(), mean=sv.ZeroMean()).name
        'GARCH + ZeroMean'
    """

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def predict(self, past: Past) -> Scalar:
        return 0.0


class ConstantMean(Mean):
    r"""A constant mean, which is the default for returns.

    With $y_t$ the return and $e_t$ the shock,

    $$
    y_t = \mu + e_t
    $$

    Args:
        mu: the mean, in the data's units. Default 0.0.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.fit(sv.Model(sv.GARCH(), mean=sv.ConstantMean()), returns)
        >>> round(fit.model.mean.mu, 2)
        0.05
    """

    mu: Scalar = param(0.0, unit=1, null=0.0)

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def predict(self, past: Past) -> Scalar:
        return self.mu

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        return {"mu": 1.0}


class ARMA(Mean):
    r"""An autoregressive moving-average mean.

    With $y_t$ the return, $e_t$ the shock, $a_i$ for `ar[i]` and $b_j$ for `ma[j]`,

    $$
    y_t = \mu + \sum_i a_i y_{t-i} + \sum_j b_j e_{t-j} + e_t
    $$

    Use it where returns are autocorrelated. It is estimated jointly with the variance. The
    likelihood is conditional on the first `ar` observations, and shocks before them are zero. The
    moving average is kept invertible; the autoregression is not constrained.

    With both kinds of term, the likelihood has local maxima wherever the two share a root, and
    `fit` scans those places. That makes ARMA(2, 2) some 30 times slower to fit than ARMA(1, 1).
    Where two roots nearly cancel, the mean has no standard errors, and the notes say to lower both
    orders.

    The constructor takes the orders only: give values with `with_params`.

    Args:
        ar: the number of lagged observations, 0 to 30. Default 1.
        ma: the number of lagged shocks, 0 to 30. Default 0.

    Attributes:
        mu: the intercept, in the data's units. The unconditional mean is `mu / (1 - sum(ar))`.
            Default 0.0.
        ar: the coefficients $a_i$, as a tuple. By default zeros.
        ma: the coefficients $b_j$, as a tuple. By default zeros.
        n_ar: the order of the autoregression.
        n_ma: the order of the moving average.

    References:
        Box and Jenkins (1970), Time Series Analysis: Forecasting and Control, Holden-Day.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["ar_garch"])
        >>> fit = sv.fit(sv.Model(sv.GARCH(), mean=sv.ARMA(1, 0)), returns)
        >>> fit.params[["mu", "ar[1]"]].round(2).to_dict()
        {'mu': 0.02, 'ar[1]': 0.24}
    """

    mu: Scalar = param(0.0, unit=1, null=0.0)
    ar: Scalar = param(0.0, lags="n_ar", null=0.0)
    ma: Scalar = param(0.0, lags="n_ma", null=0.0)
    n_ar: int = eqx.field(static=True, default=1)
    n_ma: int = eqx.field(static=True, default=0)

    def __init__(self, ar: int = 1, ma: int = 0) -> None:
        self.n_ar = whole_number("ar", ar, 0, MAX_ORDER)
        self.n_ma = whole_number("ma", ma, 0, MAX_ORDER)
        self.mu, self.ar, self.ma = 0.0, (0.0,) * ar, (0.0,) * ma

    @property
    def lags(self) -> tuple[int, int]:
        return self.n_ar, self.n_ma

    def predict(self, past: Past) -> Scalar:
        pairs = [*zip(self.ar, past.data, strict=False), *zip(self.ma, past.shock, strict=False)]
        return self.mu + sum(coefficient * value for coefficient, value in pairs)

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        lags = range(1, self.n_ar + 1)
        return {"mu": 1.0} | {f"ar[{lag}]": lagged(y, lag, self.n_ar) for lag in lags}

    def _polynomials(self) -> tuple[list[str], list[str]]:
        ar, ma = ([f"{name}[{lag}]" for lag in self.labels(name)] for name in ("ar", "ma"))
        return ar, ma

    def constraints(self) -> Mapping[str, Scalar]:
        """Invertibility of the moving average: each reflection coefficient lies within (-1, 1)."""
        slack, ma = {}, list(self.ma)
        while ma:
            last = ma.pop()
            slack[f"the moving average is invertible at lag {len(ma) + 1}"] = 0.998 - last**2
            ma = [(a - last * b) / (1 - last**2) for a, b in zip(ma, ma[::-1], strict=True)]
        return slack

    def options(self) -> list[str]:
        return [f"{self.n_ar}, {self.n_ma}"]


class Effects(Part):
    """The coefficients of regressors, or of the in-mean term, reported as `prefix[column]`."""

    prefix: str = eqx.field(static=True)
    columns: tuple[str, ...] = eqx.field(static=True)
    coefficient: Scalar = param(0.0, unit=None, lags="columns", null=0.0)

    def total(self, x: Mapping[str, Scalar]) -> Scalar:
        return sum(c * x[name] for c, name in zip(self.coefficient, self.columns, strict=True))

    def times(self, factor: Scalar) -> Self:
        return self.replace(coefficient=tuple(c * factor for c in self.coefficient))
