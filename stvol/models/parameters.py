"""Declaring parameters."""

import dataclasses
import math
from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np

from stvol.errors import ModelError

# One value of a parameter or a variable. It is a float in a stored model, a traced scalar inside
# JAX, and a NumPy array with an entry for each series while a panel's units are converted.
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

    Use it in the body of a subclass of `Volatility`, `Mean`, `Distribution` or `Transition`, with
    any annotation. `fit` works on data divided by their scale, and converts the estimates back. So
    the start and the bounds are for data of unit variance, or for ranges of mean 1, and `unit` says
    how to convert.

    Args:
        start: the starting value of the search. It is also the constructor's default.
        lower: the lower bound. By default there is none.
        upper: the upper bound. By default there is none.
        unit: the power of the data's scale that the parameter carries: 2 for a variance, 1 for a
            mean, -1 for a slope on a shock, and by default 0. `None` leaves the conversion to the
            part's own `rescale`. `fit` refuses a model whose units are wrong, and names the right
            one.
        lags: the name of an attribute that counts this parameter's lags, such as `"p"`. The field
            then holds a tuple, reported as `alpha[1]`, `alpha[2]` and so on.
        null: the value at which the parameter drops out of the model, if there is one. The search
            then also starts from the maximum of that nested model, and `lm_test` takes the value
            for the null hypothesis.
        domain: whether the bounds hold even under `constraints="none"`, because the equation is not
            defined beyond them. Those of a mean, a density or a transition always hold.

    Returns:
        A dataclass field, which becomes a keyword argument of the part's constructor.

    Raises:
        ModelError: `start` is not finite, or lies outside the bounds.

    Examples:
        >>> import stvol as sv
        >>> class ARCH1(sv.Volatility):
        ...     omega: float = sv.param(0.5, lower=1e-8, unit=2)
        ...     alpha: float = sv.param(0.5, lower=0.0, null=0.0)
        ...
        ...     def step(self, variance, shock):
        ...         return self.omega + self.alpha * shock**2
        >>> in_per_cent = ARCH1(omega=0.0002, alpha=0.3).rescale(100)
        >>> round(in_per_cent.omega, 3), in_per_cent.alpha
        (2.0, 0.3)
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
