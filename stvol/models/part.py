"""The base class of everything that holds parameters."""

import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any, Self

import equinox as eqx
import numpy as np

from stvol._warning import warn_caller
from stvol.errors import ModelError, StvolWarning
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
        # Equinox calls each class's __check_init__ after any __init__, and this one last. So the
        # orders have been checked by the time that each parameter gets a value for each lag.
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, getattr(self, field.name))
        for name, declared in self.declarations():
            value = getattr(self, name)
            if declared.lags is not None:
                count = len(self.labels(name))
                if not count and isinstance(value, Real) and value not in (0, declared.start):
                    warn_caller(
                        f"{type(self).__name__} has no {name} with these options, so "
                        f"{name}={value} is ignored",
                        StvolWarning,
                    )
                value = _one_per_lag(name, value, count)
            else:
                value = _number(name, value)
            object.__setattr__(self, name, value)

    @classmethod
    def declarations(cls) -> Iterator[tuple[str, Declaration]]:
        """Each field that `param` declares, as its name and a record of that call's arguments."""
        for field in dataclasses.fields(cls):
            if "stvol" in field.metadata:
                yield field.name, field.metadata["stvol"]

    def labels(self, field: str) -> tuple[str, ...]:
        """What stands in the brackets of a parameter with lags: `("1", "2")` for two lags.

        Args:
            field: the parameter's field, such as `"alpha"`.
        """
        count = getattr(self, dict(self.declarations())[field].lags or "")
        if isinstance(count, tuple):
            return tuple(map(str, count))
        return tuple(str(lag + 1) for lag in range(count))

    def with_params(self, values: Mapping[str, Any]) -> Any:
        """A copy that holds other values of some parameters.

        A bare equation that is given `mu` becomes the `Model` that it stands for, so an equation
        accepts the `params` of its own fit.

        Args:
            values: a mapping or a Series from names, such as `"alpha[1]"`, to numbers in the data's
                units. Other parameters keep their values.

        Raises:
            ModelError: a name is unknown, or a value is not a finite number.

        Examples:
            >>> import stvol as sv
            >>> sv.GARCH(2, 1).with_params({"alpha[2]": 0.03}).alpha
            (0.08, 0.03)
        """
        given = named_values("values", values)
        whole = completed(self, given)
        layout = layout_of(whole)
        vector = layout.values(whole)
        for position, value in zip(layout.positions(given), given.values(), strict=True):
            vector[position] = value
        return layout.build(vector)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, for use inside hooks.

        Nothing is checked or converted, so the values may be traced by JAX. Elsewhere prefer
        `with_params`.

        Args:
            **changes: the new value of each field. A parameter with lags needs a whole tuple.
        """
        copy = object.__new__(type(self))
        for field in dataclasses.fields(self):
            object.__setattr__(copy, field.name, changes.get(field.name, getattr(self, field.name)))
        return copy

    def rescale(self, scale: Scalar) -> Self:
        """The same part for data in other units.

        By default each parameter is multiplied by `scale` to the power of its `unit`. Where that
        cannot say it, declare `unit=None`, override this, and return `self.replace(...)`.

        Args:
            scale: what the data are multiplied by.
        """
        changes = {
            name: times(getattr(self, name), scale**declared.unit)
            for name, declared in self.declarations()
            if declared.unit
        }
        return self.replace(**changes)

    def constraints(self) -> Mapping[str, Scalar]:
        """The constraints that join several parameters. Any part may declare some here.

        It maps a description, which the fit's notes quote, to a value that must not be negative, as
        in `{"alpha + gamma >= 0": self.alpha + self.gamma}`. Bounds on one parameter belong in
        `param`, and stationarity is imposed for you. `constraints="none"` lifts those of an
        equation only.
        """
        return {}

    def held(self) -> tuple[str, ...]:
        """The names of fields that `fit` keeps at their given values. By default none.

        A held scale that is declared with `unit=1` follows the data's units, so dividing by it
        frees a neural network's input of them.
        """
        return ()

    def options(self) -> list[str]:
        """The arguments shown in `name`, as text: by default, static fields that were changed."""
        return [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.metadata.get("static") and getattr(self, field.name) != field.default
        ]

    @property
    def name(self) -> str:
        """The name of the class with its options, as in `GARCH(2, 1)`."""
        options = self.options()
        return type(self).__name__ + (f"({', '.join(options)})" if options else "")


@functools.singledispatch
def completed(part: Part, names: Collection[str]) -> Part:
    """The object that `with_params` should fill with the parameters of these names.

    It is the part itself. `model.py` registers one exception: a bare equation that is given `mu` is
    first wrapped in a `Model`.
    """
    return part


def _plain(value: Any, floats: bool) -> Any:
    """`value` with its NumPy scalars turned into Python's.

    Floats are turned only with `floats`, which is for static options. Any other NumPy float must
    stay an array, since an undeclared array is estimated as a weight.
    """
    if type(value) in (tuple, list):
        return type(value)(_plain(entry, floats) for entry in value)
    scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if scalar and (floats or value.dtype.kind in "biuU") else value


def _one_per_lag(name: str, value: Any, count: int) -> tuple[Scalar, ...]:
    """A tuple of `count` values. A single number goes to the first lag, and the rest are zero."""
    if isinstance(value, int | float | np.number):
        return tuple(float(value) if lag == 0 else 0.0 for lag in range(count))
    values = tuple(value) if np.ndim(value) else (value,)
    if len(values) != count:
        raise ModelError(f"{name} needs {count} value(s), one for each lag, not {len(values)}")
    return tuple(_number(name, entry) for entry in values)


def _number(name: str, value: Any) -> Scalar:
    """A Python or NumPy number as a float. Arrays and traced values pass as they are."""
    if value is None or isinstance(value, str | list):
        raise ModelError(f"{name} must be a number, not {value!r}")
    return float(value) if isinstance(value, int | np.number) else value
