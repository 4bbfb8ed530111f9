"""The public interface, as the reference and the tests of the docstrings see it."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any

import stvol


@functools.cache
def public_names() -> dict[str, Any]:
    """Every public function and class by its path. Of two paths to one, the shorter is kept."""
    top = {f"stvol.{name}": getattr(stvol, name) for name in stvol.__all__}
    found = {path: thing for path, thing in top.items() if not inspect.ismodule(thing)}
    for path, module in top.items():
        for name in module.__all__ if inspect.ismodule(module) else ():
            if getattr(module, name) not in found.values():
                found[f"{path}.{name}"] = getattr(module, name)
    return found


def is_part(cls: type) -> bool:
    """Whether it is a model or a piece of one."""
    return hasattr(cls, "with_params")


def is_built_by_users(cls: type) -> bool:
    """Users call these classes. Results they only read, so those constructors are private."""
    return is_part(cls) or cls is stvol.Terms


def public_bases(cls: type) -> list[type]:
    """The public classes that it inherits from, the nearest first."""
    return [base for base in cls.__mro__[1:] if base in public_names().values()]


def own_classes(cls: type) -> list[type]:
    """The class itself, and the private bases whose members no public base passes on to it."""
    passed_on = {ancestor for base in public_bases(cls) for ancestor in base.__mro__}
    return [c for c in cls.__mro__ if c.__module__.startswith("stvol") and c not in passed_on]


def new_members(cls: type) -> dict[str, type]:
    """Each public member that no public base has, with the class that defines it."""
    inherited = {name for base in public_bases(cls) for c in base.__mro__ for name in _members(c)}
    found: dict[str, type] = {}
    for owner in own_classes(cls):
        for name in _members(owner):
            if name not in inherited:
                found.setdefault(name, owner)
    return found


def _members(cls: type) -> Iterator[str]:
    for name in (*inspect.get_annotations(cls), *vars(cls)):
        if not name.startswith("_"):
            yield name
