"""A model's parameters as one named vector."""

import dataclasses
import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import quoted
from stvol.errors import ModelError
from stvol.models.parameters import Declaration, Scalar
from stvol.models.tree import Path, contents, is_part, is_within, label, walk

# Bounds for a neural network's weights. Without them the likelihood often has no maximum: it keeps
# rising as a hidden unit approaches a step function.
_WEIGHT = Declaration(lower=-5.0, upper=5.0, domain=True)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One scalar parameter of a model.

    Attributes:
        name: the name that the user sees. Where two would be equal, each is prefixed with its path,
            as in `mean.slope`.
        own_name: its name within the model's mean, equation or density alone, which is the name
            that their hooks use.
        plain_name: its name without any prefix, such as `alpha[1]`.
        field: the field that holds it, such as `alpha`.
        path: the path from the model to the part that declares it.
        part: the class of that part.
        declared: the arguments of its `param`.
        held: whether it keeps the value that it was given, and is not estimated.
        weight: whether it is an entry of an array that `param` does not declare, as the weights of
            a neural network are.
    """

    name: str
    own_name: str
    plain_name: str
    field: str
    path: Path
    part: type
    declared: Declaration
    held: bool
    weight: bool

    @property
    def role(self) -> str:
        """The field of the model that it sits under: "mean", "volatility", "dist" and so on."""
        return self.path[0] if self.path else ""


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
        """What identifies this structure in the disk cache: the model with every value at zero."""
        return self.build([0.0] * len(self))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @functools.cached_property
    def template(self) -> Any:
        """The model at its declared starting values."""
        return self.build([parameter.declared.start for parameter in self.parameters])

    @functools.cached_property
    def generic(self) -> np.ndarray:
        """Values near the declared starts, at which no term vanishes by coincidence."""
        rng, declared = np.random.default_rng(0), [p.declared for p in self.parameters]
        start, lower, upper = np.reshape([(d.start, d.lower, d.upper) for d in declared], (-1, 3)).T
        moved = start * rng.uniform(0.9, 1, len(start)) + rng.uniform(0.01, 0.03, len(start))
        return np.where((lower < moved) & (moved < upper), moved, start)

    @functools.cached_property
    def parts(self) -> dict[Path, Any]:
        """Every part of the template, by its path."""
        return dict(walk(self.template))

    def within(self, path: Path) -> dict[str, int]:
        """The positions of the parameters of the part at `path`, by their names in that part."""
        inside = [k for k, p in enumerate(self.parameters) if is_within(p.path, path)]
        return dict(zip(layout_of(self.parts[path]).names, inside, strict=True))

    def positions(self, names: Iterable[str]) -> list[int]:
        """The position of each name in the vector, or an error that lists the valid names."""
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

    def values(self, model: Any) -> list[Scalar]:
        """The inverse of `build`."""
        values = []
        for leaf, shape in zip(jax.tree.leaves(model), self.shapes, strict=True):
            if shape:
                values.extend(leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :]))
            elif shape is not None:
                values.append(leaf)
        return values

    def vector(self, model: Any) -> np.ndarray:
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
        """For each parameter, the power of the scale by which a change of units multiplies it.

        It is None if the conversion is more than that, as for the intercept of EGARCH. The powers
        are measured on two arbitrary vectors. With them `rescale` need not build the model, which
        an LM test would otherwise do for each series.
        """
        values, scale = (
            np.random.default_rng(0).uniform(0.1, 0.9, (2, len(self))),
            np.array([2, 7.0]),
        )
        with np.errstate(all="ignore"):
            found = np.log(self._rescale_by_model(values, scale) / values) / np.log(scale)[:, None]
        powers = found[0].round(6)
        return powers if np.allclose(found, powers, rtol=0, atol=1e-12) else None


def layout_of(model: Any) -> Layout:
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


class _Place(NamedTuple):
    """Where a leaf of the pytree belongs."""

    name: str
    field: str
    path: Path
    owner: Any
    declared: Declaration | None


@functools.lru_cache(maxsize=1024)
def _places(treedef: Any) -> tuple[_Place, ...]:
    return tuple(_places_in(jax.tree.unflatten(treedef, [np.zeros(())] * treedef.num_leaves), ()))


def _places_in(part: Any, path: Path) -> Iterator[_Place]:
    declarations, labels = dict(part.declarations()), functools.cache(part.labels)
    for keys, value in contents(part):
        if is_part(value):
            yield from _places_in(value, (*path, label(keys)))
            continue
        field, declared = keys[0].name, declarations.get(keys[0].name)
        if declared and declared.lags:
            index = f"[{labels(field)[keys[1].idx]}]"
        else:
            index = jax.tree_util.keystr(keys[1:])
        yield _Place(getattr(part, "prefix", field) + index, field, path, part, declared)


@functools.lru_cache(maxsize=1024)
def _layout(
    treedef: Any, constants: tuple[Any, ...], shapes: tuple[tuple[int, ...] | None, ...]
) -> Layout:
    places = [
        place._replace(name=place.name + f"[{','.join(str(i + 1) for i in index)}]" * bool(index))
        for place, shape in zip(_places(treedef), shapes, strict=True)
        if shape is not None
        for index in np.ndindex(shape)
    ]
    names, own_names = _qualified(places, depth=0), _qualified(places, depth=1)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ModelError(f"two parameters of the model are called {quoted(repeated)}: rename one")
    parameters = tuple(
        Parameter(
            name=name,
            own_name=own_name,
            plain_name=place.name,
            field=place.field,
            path=place.path,
            part=type(place.owner),
            declared=place.declared or _WEIGHT,
            held=place.field in place.owner.held(),
            weight=place.declared is None,
        )
        for name, own_name, place in zip(names, own_names, places, strict=True)
    )
    return Layout(treedef, constants, shapes, parameters)


def _qualified(places: Sequence[_Place], depth: int) -> list[str]:
    """The parameters' names, with a prefix from their paths where two are equal: `mean.slope`.

    Only parameters whose paths share their first `depth` steps are compared. So 0 gives names that
    are unique in the whole model, and 1 within its mean, its equation or its density.
    """
    rivals = defaultdict(list)
    for place in places:
        rivals[place.name, place.path[:depth]].append(place.path)

    def name_of(place: _Place) -> str:
        paths = rivals[place.name, place.path[:depth]]
        if len(paths) == 1:
            return place.name
        telling = [
            step
            for at, step in enumerate(place.path)
            if any(other[at : at + 1] != (step,) for other in paths)
        ]
        return ".".join([*telling, place.name])

    return [name_of(place) for place in places]


def _array(entries: Any, shape: tuple[int, ...]) -> Any:
    library = jnp if any(isinstance(entry, jax.Array) for entry in entries) else np
    stacked = library.stack(list(entries))
    return stacked.reshape(*shape, *stacked.shape[1:])
