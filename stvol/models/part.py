"""The base class of everything that holds parameters."""

import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from stvol.errors import ModelError
from stvol.models.layout import layout_of
from stvol.models.parameters import Declaration, Scalar, named_values, times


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
        given = named_values("values", values)
        whole = completed(self, given)
        layout = layout_of(whole)
        vector = layout.values(whole)
        for position, value in zip(layout.positions(given), given.values(), strict=True):
            vector[position] = value
        return layout.build(vector)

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


@functools.singledispatch
def completed(part: Part, names: Collection[str]) -> Part:
    """What is to hold values of these names: the part, unless it stands for something larger."""
    return part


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
