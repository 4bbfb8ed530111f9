"""Checks of arguments, shared by every floor of the package."""

import itertools
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from stvol._message import Argument, Message
from stvol.errors import ModelError


def bad_argument(name: str, complaint: str) -> ModelError:
    """An error that begins with the argument that it is about."""
    return ModelError(Message(Argument(name), f" {complaint}"))


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, or an error that names the allowed range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise bad_argument(name, f"must be a whole number {span}, not {value!r}")


def fraction(name: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1."""
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise bad_argument(name, f"must lie between 0 and 1, such as 0.05, not {value!r}")


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise bad_argument(name, f"must be one of {quoted(choices)}, not {value!r}")


def listed(value: Any) -> list[Any]:
    """An argument that may be one thing or several, as a list. Text is one thing."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def ascending_lags(lags: Any, most: int) -> tuple[int, ...]:
    """The argument `lags` of a heterogeneous model, as a tuple."""
    lengths = tuple(whole_number("lags", one, 1, most) for one in listed(lags))
    if not lengths or any(a >= b for a, b in itertools.pairwise(lengths)):
        raise ModelError(f"lags must ascend, as (1, 5, 22) does, and {lags!r} does not")
    return lengths


def quoted(items: Iterable[object]) -> str:
    return ", ".join(map(repr, items))
