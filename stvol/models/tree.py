"""Parts within parts. A path names the fields that lead from a part to one inside it."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import equinox as eqx
import jax

Path: TypeAlias = tuple[str, ...]


def is_part(value: Any) -> bool:
    return isinstance(value, eqx.Module) and hasattr(value, "declarations")


def contents(part: Any) -> list[tuple[Any, Any]]:
    """The leaves and the parts that `part` holds directly, as pairs of pytree keys and value."""
    return _flattened(part)[0]


def label(keys: Any) -> str:
    """One step of a path: a field's name, with the position from 1 if the field is a sequence."""
    inner = (
        f"[{key.idx + 1}]" if isinstance(key, jax.tree_util.SequenceKey) else str(key)
        for key in keys[1:]
    )
    return keys[0].name + "".join(inner)


def children(part: Any) -> dict[str, Any]:
    """The parts that `part` holds directly, by their `label`."""
    return {label(keys): value for keys, value in contents(part) if is_part(value)}


def walk(part: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """`part` and every part inside it, each before those that it holds."""
    yield path, part
    for step, child in children(part).items():
        yield from walk(child, (*path, step))


def substituted(part: Any, path: Path, new: Any) -> Any:
    """A copy with `new` in place of the part at `path`."""
    if not path:
        return new
    held, structure = _flattened(part)
    values = [
        substituted(value, path[1:], new) if label(keys) == path[0] else value
        for keys, value in held
    ]
    return jax.tree.unflatten(structure, values)


def is_within(path: Path, outer: Path) -> bool:
    return path[: len(outer)] == outer


def is_in_collection(path: Path) -> bool:
    """Whether it leads through a tuple, a list or a dict, and not through fields alone."""
    return not all(step.isidentifier() for step in path)


def _flattened(part: Any) -> tuple[list[tuple[Any, Any]], Any]:
    return jax.tree_util.tree_flatten_with_path(
        part, is_leaf=lambda value: value is not part and is_part(value)
    )
