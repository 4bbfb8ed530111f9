"""A model's structure in a saved result.

A built-in part is stored as its public name and the arguments of its constructor, so its fields
may change between releases. A user's part is stored as its fields. Nothing is ever imported by
name: a part is built from the catalogue, or from what the caller of `load` passes.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from stvol.errors import ModelError
from stvol.io._archive import entry, from_float, require, to_float
from stvol.io._messages import clipped, some
from stvol.models.catalogue import BUILT_IN
from stvol.models.common import CommonFactor, WithFactor
from stvol.models.equations.combined import Combined
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.part import Part
from stvol.models.tree import is_in_collection

Own = Mapping[str, type[Part] | Part]

_KNOWN: dict[str, type[Part]] = {
    **BUILT_IN,
    **{part.__name__: part for part in (Model, WithFactor, CommonFactor, Combined)},
}
_MOST_ITEMS = 1000
_MARGIN = 2000
_TOO_MANY = "its model has more parameters than it lists"

# Constructors whose arguments are not simply the fields of the same names.
_ARGUMENTS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "Model": lambda model: {
        "volatility": model.volatility,
        "mean": model.mean,
        "dist": model.dist,
        "mean_regressors": model.mean_effects.columns,
        "variance_regressors": model.variance_effects.columns,
        "in_mean": next(iter(model.premium.columns), None),
        "targeting": model.targeting,
    },
    "ARMA": lambda mean: {"ar": mean.n_ar, "ma": mean.n_ma},
    "EWMA": lambda part: {"decay": None} if part.estimated else {},
    "HARCH": lambda part: {"lags": part.lengths},
    "HAR": lambda mean: {"lags": mean.lengths, "quarticity": mean.quarticity},
    "MarkovSwitching": lambda part: {"equation": part.regime},
    "ThresholdCARR": lambda part: {
        "thresholds": None if part.searched else tuple(map(float, part.threshold)),
        "regimes": part.regimes,
        "p": part.p,
        "q": part.q,
    },
}


def from_part(part: Part) -> dict[str, Any]:
    kind, declared = type(part), dict(part.declarations())
    if _KNOWN.get(kind.__name__) is not kind:
        names = [field.name for field in dataclasses.fields(part) if field.name not in declared]
        fields = {name: _from_field(getattr(part, name)) for name in names}
        return {"own": kind.__name__, "fields": fields}
    if kind.__name__ in _ARGUMENTS:
        arguments = _ARGUMENTS[kind.__name__](part)
    else:
        accepted = inspect.signature(kind.__init__).parameters
        names = [f.name for f in dataclasses.fields(part) if f.name in accepted]
        arguments = {name: getattr(part, name) for name in names if name not in declared}
    return {"part": kind.__name__, "options": {k: _from_value(v) for k, v in arguments.items()}}


def _from_field(value: Any) -> Any:
    try:
        return _from_value(value)
    except TypeError:
        return {"template": _outline(value)}


def _from_value(value: Any) -> Any:
    if isinstance(value, np.integer | np.bool_):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float:
        return {"float": from_float(value)}
    if type(value) is tuple:
        return [_from_value(item) for item in value]
    if isinstance(value, Part):
        return from_part(value)
    raise TypeError(f"no stored form for {type(value).__name__}")


def _outline(value: Any) -> str:
    """The shapes and names in a network or a function, by which `load` tells a wrong instance."""

    def describe(leaf: Any) -> str:
        if hasattr(leaf, "shape"):
            return "x".join(map(str, leaf.shape)) or "scalar"
        return getattr(leaf, "__name__", type(leaf).__name__)

    return " ".join(map(describe, jax.tree.leaves(value)))


def to_part(stored: Any, own: Own, n_values: int) -> Part:
    """The structure, with placeholders for the `n_values` parameters that are stored beside it."""
    return _Builder(own, n_values).part(stored)


class _Builder:
    """Builds parts from their stored options, within a limit on their size.

    A few bytes of options can ask for any number of parameters. A sound file lists every value, so
    building stops soon after the parts hold more parameters than the file lists.
    """

    def __init__(self, own: Own, n_values: int) -> None:
        # The margin is for parts that a user's part holds as options, and does not estimate.
        self.own, self._room = own, n_values + _MARGIN

    def part(self, stored: Any) -> Part:
        if isinstance(stored, dict) and "own" in stored:
            part = _own_part(entry(stored, "own", str), entry(stored, "fields", dict), self)
        else:
            part = self._built_in(entry(stored, "part", str), entry(stored, "options", dict))
        self._room -= len(jax.tree.leaves([getattr(part, name) for name, _ in part.declarations()]))
        require(self._room >= 0, _TOO_MANY)
        return part

    def value(self, stored: Any) -> Any:
        if isinstance(stored, list):
            require(len(stored) <= _MOST_ITEMS, "an option is too long")
            return tuple(self.value(item) for item in stored)
        if isinstance(stored, dict):
            return to_float(stored["float"]) if "float" in stored else self.part(stored)
        return stored

    def _built_in(self, name: str, stored: dict[str, Any]) -> Part:
        if name not in _KNOWN:
            raise ModelError(f"it holds a {clipped(name)}, which this release lacks: upgrade stvol")
        options = {option: self.value(value) for option, value in stored.items()}
        if unknown := options.keys() - inspect.signature(_KNOWN[name].__init__).parameters.keys():
            raise ModelError(f"this release's {name} has no option {some(unknown)}: upgrade stvol")
        # Any whole number may be a count of parameters, which the constructor would then make.
        counts = [value for value in options.values() if isinstance(value, int)]
        require(max(counts, default=0) <= max(self._room, _MOST_ITEMS), _TOO_MANY)
        return _KNOWN[name](**options)


def _own_part(name: str, stored: dict[str, Any], builder: _Builder) -> Part:
    given = builder.own.get(name)
    kind: Any = given if isinstance(given, type) else type(given)
    # A later release may have given the name to a part of its own, which is another model.
    if given is None or kind is _KNOWN.get(name):
        what = f"{clipped(name)}, which is not built in: pass the"
        if name in BUILT_IN:
            what = f"your own {name}, and not stvol.{name}: pass your"
        raise ModelError(
            f"it holds {what} class in Python, as in load(path, parts=[{clipped(name)}])"
        )
    declared = dict(kind.declarations())
    expected = {field.name for field in dataclasses.fields(kind)} - declared.keys()
    if expected != stored.keys():
        raise ModelError(
            f"the {name} given and the one saved differ in {some(expected ^ {*stored})}"
        )
    # A user's constructor may take any arguments, so the fields are set as unpickling sets them.
    part = object.__new__(kind)
    for field, value in stored.items():
        if isinstance(value, dict) and "template" in value:
            value = _from_template(given, field, value["template"])
        else:
            value = builder.value(value)
        object.__setattr__(part, field, value)
    for field, declaration in declared.items():
        value = declaration.start
        if declaration.lags:
            count = getattr(part, declaration.lags)
            require(not isinstance(count, int) or count <= _MOST_ITEMS, "an order is too high")
            value = (value,) * len(part.labels(field))
        elif isinstance(given, Part):
            value = getattr(given, field)  # it may be an array
        object.__setattr__(part, field, value)
    for base in kind.__mro__:
        if check := vars(base).get("__check_init__"):
            check(part)
    return part


def _from_template(given: type[Part] | Part, field: str, outline: Any) -> Any:
    name = given.__name__ if isinstance(given, type) else type(given).__name__
    advice = f"pass an instance built as the saved one was, as in load(path, parts=[{name}(...)])"
    try:
        value = getattr(given() if isinstance(given, type) else given, field)
    except TypeError:
        raise ModelError(f"{name}.{field} cannot be made from the class alone: {advice}") from None
    if _outline(value) != outline:
        raise ModelError(
            f"{name}.{field} was saved as ({clipped(outline)}), and the one given is "
            f"({clipped(_outline(value))}): {advice}"
        )
    return value


def own_parts(part: Part) -> dict[str, Part]:
    """The parts of a model that are not built in, by the name of their class."""
    built_in = _KNOWN.get(type(part).__name__) is type(part)
    found = {} if built_in else {type(part).__name__: part}
    stored = _ARGUMENTS["Model"](part) if type(part) is Model else vars(part)
    for name, value in stored.items():
        if built_in and name.startswith("_"):
            continue  # Its constructor makes such parts itself.
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Part):
                found |= own_parts(item)
    return found


def from_values(names: tuple[str, ...], values: np.ndarray) -> dict[str, float | str]:
    return {name: from_float(value) for name, value in zip(names, values.tolist(), strict=True)}


def to_values(model: Part, stored: Any) -> np.ndarray:
    """Values by name, in the order of this release.

    The first release took parts in a tuple for constants, and stored no values for them. Those
    keep the ones that `model` holds.
    """
    require(isinstance(stored, dict), "the parameters are not named")
    layout = layout_of(model)
    absent = [p for p in layout.parameters if p.name not in stored]
    differing = stored.keys() - set(layout.names)
    if differing := differing | {p.name for p in absent if not is_in_collection(p.path)}:
        raise ModelError(f"its parameters and the model's differ in {some(sorted(differing))}")
    own = dict(zip(layout.names, layout.vector(model), strict=True)) if absent else {}
    return np.array([to_float(stored[n]) if n in stored else own[n] for n in layout.names])
