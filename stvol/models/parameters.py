"""Declaring parameters, and the base class of everything that holds them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self, TypeAlias

import equinox as eqx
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


class Part(eqx.Module):
    """A piece of a model that may hold parameters."""

    # Equinox wraps each bound method in a module, which costs more than most of the methods here.
    __getattribute__ = object.__getattribute__

    def __setattr__(self, name: str, value: Any) -> None:
        # Equinox takes a NumPy scalar for an array, and warns of one among the options.
        field = self.__dataclass_fields__.get(name)
        if field is not None and "stvol" not in field.metadata:
            value = _plain(value, floats=field.metadata.get("static", False))
        super().__setattr__(name, value)

    def __check_init__(self) -> None:
        # Equinox runs this for every base class, last for this one, whatever __init__ a part has.
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, getattr(self, field.name))
        for name, declared in self.declarations():
            value = getattr(self, name)
            if declared.lags is not None:
                value = _one_per_lag(name, value, len(self.labels(name)))
            else:
                value = _number(name, value)
            object.__setattr__(self, name, value)

    @classmethod
    def declarations(cls) -> Iterator[tuple[str, Declaration]]:
        for field in dataclasses.fields(cls):
            if "stvol" in field.metadata:
                yield field.name, field.metadata["stvol"]

    def labels(self, field: str) -> tuple[str, ...]:
        """What stands in brackets after each entry of a parameter with lags."""
        count = getattr(self, dict(self.declarations())[field].lags or "")
        if isinstance(count, tuple):
            return tuple(map(str, count))
        return tuple(str(lag + 1) for lag in range(count))

    def with_params(self, values: Mapping[str, Any]) -> Any:
        """The same holding these values, given by parameter name in the data's units.

        A bare equation that is given `mu` becomes the `Model` that it stands for.
        """
        from stvol.models.model import with_values  # a model is made of parts

        return with_values(self, values)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Nothing is validated, so values may be traced."""
        copy = object.__new__(type(self))
        for field in dataclasses.fields(self):
            object.__setattr__(copy, field.name, changes.get(field.name, getattr(self, field.name)))
        return copy

    def rescale(self, scale: Scalar) -> Self:
        """The same part for data multiplied by `scale`."""
        changes = {
            name: times(getattr(self, name), scale**declared.unit)
            for name, declared in self.declarations()
            if declared.unit
        }
        return self.replace(**changes)

    def constraints(self) -> Mapping[str, Scalar]:
        """Joint constraints, by description. Each holds where its value is not negative."""
        return {}

    def held(self) -> tuple[str, ...]:
        """Fields that keep the values this part was given, and are not estimated."""
        return ()

    def options(self) -> list[str]:
        """The arguments that tell this part from others of its class."""
        return [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.metadata.get("static") and getattr(self, field.name) != field.default
        ]

    @property
    def name(self) -> str:
        options = self.options()
        return type(self).__name__ + (f"({', '.join(options)})" if options else "")


def times(value: Scalar, factor: Scalar) -> Scalar:
    """A parameter, with or without lags, multiplied by `factor`."""
    return tuple(v * factor for v in value) if isinstance(value, tuple) else value * factor


def log_of(scale: Scalar) -> Scalar:
    """The logarithm in the library that `scale` comes from, so that NumPy input stays NumPy."""
    library = scale.__array_namespace__() if hasattr(scale, "__array_namespace__") else np
    return library.log(scale)


def _plain(value: Any, floats: bool) -> Any:
    """Python's scalars for NumPy's. A float that is no option stays, since it is estimated."""
    if type(value) in (tuple, list):
        return type(value)(_plain(entry, floats) for entry in value)
    scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if scalar and (floats or value.dtype.kind in "biuU") else value


def _one_per_lag(name: str, value: Any, count: int) -> tuple[Scalar, ...]:
    if isinstance(value, int | float | np.number):
        return tuple(float(value) if lag == 0 else 0.0 for lag in range(count))
    values = tuple(value) if np.ndim(value) else (value,)
    if len(values) != count:
        raise ModelError(f"{name} needs {count} value(s), one for each lag, not {len(values)}")
    return tuple(_number(name, entry) for entry in values)


def _number(name: str, value: Any) -> Scalar:
    """Arrays and traced values pass as they are."""
    if value is None or isinstance(value, str | list):
        raise ModelError(f"{name} must be a number, not {value!r}")
    return float(value) if isinstance(value, int | np.number) else value
