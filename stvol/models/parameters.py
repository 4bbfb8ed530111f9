"""Declaring parameters."""

import dataclasses
import math
from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np

from stvol.errors import ModelError

# A float in a stored model, a traced scalar in the engine, a NumPy row while units are converted.
Scalar: TypeAlias = Any

# The smallest intercept on unit-variance data. It keeps a variance strictly positive.
TINY = 1e-8
MAX_ORDER = 30


@dataclasses.dataclass(frozen=True)
class Declaration:
    """What `param` records about a field."""

    start: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    unit: float | None = 0
    lags: str | None = None
    null: float | None = None
    domain: bool = False


def param(
    start: float,
    *,
    lower: float = -math.inf,
    upper: float = math.inf,
    unit: float | None = 0,
    lags: str | None = None,
    null: float | None = None,
    domain: bool = False,
) -> Any:
    """Declare a field of a part as a parameter to estimate.

    Args:
        start: the starting value, for data of unit variance.
        lower: the lower bound, for data of unit variance.
        upper: the upper bound, for data of unit variance.
        unit: the power of the data's scale that the parameter carries: 2 for a variance, -1 for
            a slope on a shock. `None` says that the part's own `rescale` converts it.
        lags: the name of an attribute that counts this parameter's lags. The field then holds a
            tuple, named `field[1]`, `field[2]` and so on.
        null: the value at which the parameter drops out of the model, if there is one.
        domain: the bounds hold even under `constraints="none"`.
    """
    if not (math.isfinite(start) and lower <= start <= upper):
        raise ModelError(f"start={start} lies outside its bounds [{lower}, {upper}]")
    declared = Declaration(float(start), float(lower), float(upper), unit, lags, null, domain)
    return eqx.field(default=float(start), kw_only=True, metadata={"stvol": declared})


def times(value: Scalar, factor: Scalar) -> Scalar:
    """A parameter, with or without lags, multiplied by `factor`."""
    return tuple(v * factor for v in value) if isinstance(value, tuple) else value * factor


def log_of(scale: Scalar) -> Scalar:
    """The logarithm in the library that `scale` comes from, so that NumPy input stays NumPy."""
    library = scale.__array_namespace__() if hasattr(scale, "__array_namespace__") else np
    return library.log(scale)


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
