"""A model's parameters as one named vector."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import quoted
from stvol.errors import ModelError
from stvol.models.parameters import Declaration, Part, Scalar

# A network's likelihood often rises for ever as a unit sharpens. The bound gives it a maximum.
_WEIGHT = Declaration(lower=-5.0, upper=5.0, domain=True)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One scalar of a model."""

    name: str
    field: str
    role: str  # the field of the model that it sits under: "mean", "volatility", "dist", ...
    part: type
    nested: bool  # it belongs to a part inside that part, such as a transition
    declared: Declaration
    held: bool = False
    weight: bool = False  # an entry of an array that `param` does not declare


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The structure of a model without its values. Equal structures share one instance."""

    treedef: Any
    constants: tuple[Any, ...]
    shapes: tuple[tuple[int, ...] | None, ...]  # None marks a leaf that is no parameter
    parameters: tuple[Parameter, ...]

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def cache_key(self) -> Any:
        """What the disk cache knows this structure by."""
        return self.build([0.0] * len(self))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def positions(self, names: Iterable[str]) -> list[int]:
        """Where each name stands, or an error that lists the valid names."""
        names = list(names)
        unknown = [name for name in names if name not in self.names]
        if unknown:
            raise ModelError(
                f"unknown parameter {quoted(unknown)}: this model has {quoted(self.names)}"
            )
        return [self.names.index(name) for name in names]

    def build(self, values: Sequence[Scalar] | np.ndarray | jax.Array) -> Any:
        """The model that holds `values`. Each may carry trailing batch axes."""
        leaves, at = [], 0
        for constant, shape in zip(self.constants, self.shapes, strict=True):
            if shape is None:
                leaves.append(constant)
                continue
            size = math.prod(shape)
            leaves.append(_array(values[at : at + size], shape) if shape else values[at])
            at += size
        return jax.tree.unflatten(self.treedef, leaves)

    def values(self, model: Part) -> list[Scalar]:
        """The inverse of `build`."""
        values = []
        for leaf, shape in zip(jax.tree.leaves(model), self.shapes, strict=True):
            if shape:
                values.extend(leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :]))
            elif shape is not None:
                values.append(leaf)
        return values

    def vector(self, model: Part) -> np.ndarray:
        return np.array(self.values(jax.device_get(model)), dtype=float)

    def rescale(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Rows of parameters, each converted to data multiplied by its own `scale`."""
        if self._powers is not None:
            return values * scale[:, None] ** self._powers
        return self._rescale_by_model(values, scale)

    def _rescale_by_model(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        columns = self.values(self.build(values.T).rescale(scale))
        return np.stack(columns, axis=-1) if columns else values

    @functools.cached_property
    def _powers(self) -> np.ndarray | None:
        """The power of the scale that each parameter carries, if a change of units does no more.

        It spares building the model, which a test would otherwise do for each series.
        """
        values, scale = (
            np.random.default_rng(0).uniform(0.1, 0.9, (2, len(self))),
            np.array([2, 7.0]),
        )
        with np.errstate(all="ignore"):
            found = np.log(self._rescale_by_model(values, scale) / values) / np.log(scale)[:, None]
        powers = found[0].round(6)
        return powers if np.allclose(found, powers, rtol=0, atol=1e-12) else None


def layout_of(model: Part) -> Layout:
    leaves, treedef = jax.tree.flatten(model)
    places = _places(treedef)
    shapes = tuple(
        np.shape(leaf) if place.declared or eqx.is_inexact_array(leaf) else None
        for leaf, place in zip(leaves, places, strict=True)
    )
    constants = tuple(
        leaf if shape is None else None for leaf, shape in zip(leaves, shapes, strict=True)
    )
    try:
        return _layout(treedef, constants, shapes)
    except TypeError as error:
        raise ModelError(
            "a part's fields must be parameters, arrays of floats, or hashable constants"
        ) from error


@dataclasses.dataclass(frozen=True)
class _Place:
    name: str
    field: str
    role: str
    owner: Part
    nested: bool
    declared: Declaration | None


@functools.lru_cache(maxsize=1024)
def _places(treedef: Any) -> tuple[_Place, ...]:
    """For each leaf, the part and the field that it belongs to."""
    skeleton = jax.tree.unflatten(treedef, [np.zeros(())] * treedef.num_leaves)
    places = []
    labels: dict[Any, tuple[str, ...]] = {}  # Found once for each field, which may be long.
    for path, _ in jax.tree_util.tree_flatten_with_path(skeleton)[0]:
        owner, depth = skeleton, 0
        while isinstance(getattr(owner, path[depth].name), Part):
            owner, depth = getattr(owner, path[depth].name), depth + 1
        field, rest = path[depth].name, path[depth + 1 :]
        declared = dict(owner.declarations()).get(field)
        if declared and declared.lags:
            if (key := (id(owner), field)) not in labels:
                labels[key] = owner.labels(field)
            name = f"{field}[{labels[key][rest[0].idx]}]"
        else:
            name = field + jax.tree_util.keystr(rest)
        if hasattr(owner, "prefix"):
            name = owner.prefix + name.removeprefix(field)
        places.append(_Place(name, field, path[0].name, owner, depth > 1, declared))
    return tuple(places)


@functools.lru_cache(maxsize=1024)
def _layout(
    treedef: Any, constants: tuple[Any, ...], shapes: tuple[tuple[int, ...] | None, ...]
) -> Layout:
    parameters = [
        Parameter(
            name=place.name + (f"[{','.join(str(i + 1) for i in index)}]" if index else ""),
            field=place.field,
            role=place.role,
            part=type(place.owner),
            nested=place.nested,
            declared=place.declared or _WEIGHT,
            held=place.field in place.owner.held(),
            weight=place.declared is None,
        )
        for place, shape in zip(_places(treedef), shapes, strict=True)
        if shape is not None
        for index in np.ndindex(shape)
    ]
    repeated = [name for name, n in Counter(p.name for p in parameters).items() if n > 1]
    if repeated:
        raise ModelError(f"two parts of the model both have {quoted(repeated)}: rename one")
    return Layout(treedef, constants, shapes, tuple(parameters))


def _array(entries: Any, shape: tuple[int, ...]) -> Any:
    library = jnp if any(isinstance(entry, jax.Array) for entry in entries) else np
    stacked = library.stack(list(entries))
    return stacked.reshape(*shape, *stacked.shape[1:])
