"""Equations for the conditional mean."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.parameters import MAX_ORDER, Scalar, param
from stvol.models.part import Part
from stvol.models.recursive import MadeUpPast, Recursive
from stvol.models.state import Past


class Mean(Recursive):
    """The conditional mean. Declare parameters and write `step`, or `predict` and `lags`."""

    def step(self, value: Scalar, shock: Scalar) -> Scalar:
        """The next mean, from the last observation and the last shock."""
        raise ModelError(f"{type(self).__name__} must define step(value, shock)")

    def predict(self, past: Past) -> Scalar:
        """The next mean from all that is known. Override it, with `lags`, for more lags."""
        return self.step(past.data[0], past.shock[0])

    def initial_state(self) -> Any:
        """What the mean carries besides its lags, before the sample. By default it is None."""
        return None

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        """The next mean and the next state. A mean that has a state writes this for `step`."""
        return self.predict(past), state

    @property
    def lags(self) -> tuple[int, int]:
        """How many earlier observations and earlier shocks `predict` reads.

        The likelihood is conditional on that many first observations. Earlier shocks are zero.
        """
        return 1, 1

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        """The regressor of each parameter that least squares can start, after the first lags."""
        return {}

    def _polynomials(self) -> tuple[list[str], list[str]]:
        """The coefficients of a linear autoregression and of a moving average, by name and lag."""
        return [], []

    def _step_after(self, made_up: MadeUpPast) -> Any:
        n_data, n_shocks = self.lags
        lags = tuple(made_up.shocks[:n_shocks]), (), tuple(made_up.data[:n_data])
        return self.next_state(Past(*lags, made_up.time, made_up.x), self.initial_state())


class ZeroMean(Mean):
    """The data are the shocks."""

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def predict(self, past: Past) -> Scalar:
        return 0.0


class ConstantMean(Mean):
    """y = mu + e."""

    mu: Scalar = param(0.0, unit=1, null=0.0)

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def predict(self, past: Past) -> Scalar:
        return self.mu

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        return {"mu": 1.0}


class ARMA(Mean):
    """y = mu + ar[1] y(-1) + ... + e + ma[1] e(-1) + ..., with `ar` and `ma` lags."""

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
        lagged = {f"ar[{i}]": y[self.n_ar - i : len(y) - i] for i in range(1, self.n_ar + 1)}
        return {"mu": 1.0, **lagged}

    def _polynomials(self) -> tuple[list[str], list[str]]:
        ar, ma = ([f"{name}[{lag}]" for lag in self.labels(name)] for name in ("ar", "ma"))
        return ar, ma

    def constraints(self) -> Mapping[str, Scalar]:
        """The moving average is invertible when its reflection coefficients lie within (-1, 1)."""
        slack, ma = {}, list(self.ma)
        while ma:
            last = ma.pop()
            slack[f"the moving average is invertible at lag {len(ma) + 1}"] = 0.998 - last**2
            ma = [(a - last * b) / (1 - last**2) for a, b in zip(ma, ma[::-1], strict=True)]
        return slack

    def options(self) -> list[str]:
        return [f"{self.n_ar}, {self.n_ma}"]


class Effects(Part):
    """Coefficients on named columns, reported as `prefix[column]`."""

    prefix: str = eqx.field(static=True)
    columns: tuple[str, ...] = eqx.field(static=True)
    coefficient: Scalar = param(0.0, unit=None, lags="columns", null=0.0)

    def total(self, x: Mapping[str, Scalar]) -> Scalar:
        return sum(c * x[name] for c, name in zip(self.coefficient, self.columns, strict=True))

    def times(self, factor: Scalar) -> Self:
        return self.replace(coefficient=tuple(c * factor for c in self.coefficient))
