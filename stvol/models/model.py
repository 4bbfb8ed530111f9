"""A whole model: a mean, a variance or range equation, and a density."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import one_of
from stvol.errors import ModelError
from stvol.models.densities import Normal, UnitExponential
from stvol.models.distribution import Distribution
from stvol.models.layout import layout_of
from stvol.models.means import ConstantMean, Effects, Mean, ZeroMean
from stvol.models.parameters import Part, Scalar
from stvol.models.volatility import Past, Volatility

Regressors: TypeAlias = str | int | Sequence[str | int]

_IN_MEAN_POWERS = {"volatility": 1, "variance": 2}
_DEFAULTS: dict[bool, "Model"] = {}


class Model(Part):
    """A conditional mean, a variance or range equation, and a density, estimated jointly.

    Args:
        volatility: the variance or range equation.
        mean: by default constant for returns, and none for ranges.
        dist: by default normal for returns, and exponential for ranges.
        mean_regressors: columns of `x` added to the mean, as `mean[column]`.
        variance_regressors: columns of `x` added inside the recursion, as `variance[column]`.
        in_mean: add the conditional `"volatility"` or `"variance"` to the mean.
        targeting: tie omega to the sample variance (or mean range), instead of estimating it.
    """

    mean: Mean
    mean_effects: Effects
    premium: Effects
    volatility: Volatility
    variance_effects: Effects
    dist: Distribution
    targeting: bool = eqx.field(static=True)

    def __init__(
        self,
        volatility: Volatility,
        mean: Mean | None = None,
        dist: Distribution | None = None,
        *,
        mean_regressors: Regressors = (),
        variance_regressors: Regressors = (),
        in_mean: str | None = None,
        targeting: bool = False,
    ) -> None:
        _require("the model", volatility, Volatility, "GARCH()")
        one_of("in_mean", in_mean, (None, *_IN_MEAN_POWERS))
        ranges = volatility.is_range
        self.volatility = volatility
        self.mean = (ZeroMean() if ranges else ConstantMean()) if mean is None else mean
        self.dist = (UnitExponential() if ranges else Normal()) if dist is None else dist
        self.mean_effects = Effects("mean", _names(mean_regressors))
        self.variance_effects = Effects("variance", _names(variance_regressors))
        self.premium = Effects("in_mean", (in_mean,) if in_mean else ())
        self.targeting = bool(targeting)

    def __check_init__(self) -> None:
        _require("mean", self.mean, Mean, "ConstantMean()")
        _require("dist", self.dist, Distribution, "StudentT()")
        name = self.volatility.name
        if self.is_range != self.dist.is_range:
            kind, choices = (
                ("ranges", "UnitExponential, Weibull or Gamma")
                if self.is_range
                else ("returns", "Normal, StudentT, SkewT or GED")
            )
            raise ModelError(
                f"{name} is a model of {kind}, and {self.dist.name} is no density of {kind}: "
                f"use {choices}"
            )
        extras = self.mean_effects.columns or self.premium.columns
        if self.is_range and (extras or not isinstance(self.mean, ZeroMean)):
            raise ModelError(
                f"{name} models the mean of the range itself: leave out the mean, and give "
                "regressors as variance_regressors"
            )
        if self.targeting and "omega" not in layout_of(self).names:
            raise ModelError(f"targeting needs one intercept named omega, which {name} lacks")

    @property
    def is_range(self) -> bool:
        return self.volatility.is_range

    @property
    def columns(self) -> tuple[str, ...]:
        """The user's columns that the model reads."""
        parts = (self.mean_effects, self.variance_effects, self.volatility)
        return tuple(dict.fromkeys(name for part in parts for name in part.columns))

    @property
    def name(self) -> str:
        extras = [
            part.name
            for part, usual in ((self.mean, ConstantMean), (self.dist, Normal))
            if type(part) not in ((ZeroMean, UnitExponential) if self.is_range else (usual,))
        ]
        for effects in (self.mean_effects, self.premium, self.variance_effects):
            extras += [f"{effects.prefix}[{column}]" for column in effects.columns]
        return " + ".join([self.volatility.name, *extras, *(["targeting"] * self.targeting)])

    def next_level(self, past: Past) -> Scalar:
        level = self.volatility.given(self.dist).next_level(past)
        return level + self.variance_effects.total(past.x) + jnp.zeros(())

    def next_mean(self, past: Past, scale: Scalar) -> Scalar:
        risk = {name: scale**power for name, power in _IN_MEAN_POWERS.items()}
        effects = self.mean_effects.total(past.x) + self.premium.total(risk)
        return self.mean.predict(past) + effects + jnp.zeros(())

    def rescale(self, scale: Scalar) -> Self:
        power = sum(_IN_MEAN_POWERS[name] for name in self.premium.columns)
        return self.replace(
            mean=self.mean.rescale(scale),
            mean_effects=self.mean_effects.times(scale),
            premium=self.premium.times(scale ** (1 - power)),
            volatility=self.volatility.rescale(scale),
            variance_effects=self.variance_effects.times(scale**self.volatility.power),
            dist=self.dist.rescale(scale),
        )


def as_model(model: Model | Volatility) -> Model:
    """A bare equation gets the default mean and density."""
    if isinstance(model, Model):
        return model
    _require("the model", model, Volatility, "GARCH()")
    # Building the default parts anew would take a sixth of the time of a whole fit.
    if model.is_range not in _DEFAULTS:
        _DEFAULTS[model.is_range] = Model(model)
    return _DEFAULTS[model.is_range].replace(volatility=model)


def with_values(part: Part, values: Mapping[str, Any]) -> Any:
    given = named_values("values", values)
    if isinstance(part, Volatility) and "mu" in given and "mu" not in layout_of(part).names:
        part = Model(part)
    layout = layout_of(part)
    vector = layout.values(part)
    for position, value in zip(layout.positions(given), given.values(), strict=True):
        vector[position] = value
    return layout.build(vector)


def named_values(argument: str, values: Any) -> dict[str, Scalar]:
    """A mapping or a pandas Series of finite numbers, as a dict of floats or traced scalars."""
    if not hasattr(values, "items"):
        raise ModelError(f"{argument} must map parameter names to numbers, not {values!r}")
    checked = {}
    for name, value in values.items():
        if not isinstance(value, jax.core.Tracer):
            try:
                value = float(value)
            except (TypeError, ValueError):
                raise ModelError(f"{argument}: {name} must be a number, not {value!r}") from None
            if not np.isfinite(value):
                raise ModelError(f"{argument}: {name} must be finite, not {value}")
        checked[name] = value
    return checked


def _require(what: str, part: object, kind: type, example: str) -> None:
    if not isinstance(part, kind):
        found = f"the class {part.__name__}" if isinstance(part, type) else type(part).__name__
        raise ModelError(f"{what} must be an instance such as stvol.{example}, not {found}")


def _names(columns: Regressors) -> tuple[str, ...]:
    """A column that is numbered, as those of `get_dummies` are, is named by its number as text."""
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    labels: list[Any] = [columns] if single else list(columns)  # type: ignore[arg-type]
    names = tuple(map(str, labels))
    # A Series of whole numbers is the regressor itself.
    kinds = str if hasattr(columns, "iloc") and np.ndim(columns) == 1 else str | Integral
    if not all(isinstance(label, kinds) for label in labels) or len(set(names)) < len(names):
        raise ModelError(
            "regressors are distinct column names, as text or whole numbers; pass the columns to "
            "fit() as x="
        )
    return names
