"""A Griffe extension that shows the package as its users see it.

Griffe reads the source. It cannot know what a lazily loaded name stands for, which constructor
Equinox generates, or which classes are private, so these are taken from the imported package.
"""

import inspect
from typing import Any

import griffe

from scripts.manual.public import is_built_by_users, new_members, public_bases, public_names


class PublicView(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        self.package = pkg
        self.paths = {self.source_of(thing).path: path for path, thing in public_names().items()}
        for path, thing in public_names().items():
            source = self.source_of(thing)
            module, _, name = path.rpartition(".")
            pkg.modules_collection[module].set_member(name, griffe.Alias(name, source))
            if inspect.isclass(thing):
                self.show_class(thing, source)
            else:
                self.hide_private_types(source)

    def source_of(self, thing: Any) -> Any:
        return self.package.modules_collection[f"{thing.__module__}.{thing.__qualname__}"]

    def show_class(self, cls: type, source: griffe.Class) -> None:
        """Keep the members that it adds to its public bases, and the constructor that users call.

        Fields have no docstring of their own: the class lists them under Args or Attributes.
        """
        members = {
            name: member
            for name, owner in new_members(cls).items()
            if (member := self.source_of(owner).members.get(name)) and member.has_docstring
        }
        for member in members.values():
            self.hide_private_types(member)
        source.members = members
        if is_built_by_users(cls):
            source.set_member("__init__", griffe.Function("__init__", parameters=_arguments(cls)))
        bases = [base.__name__ for base in public_bases(cls)[:1]]
        source.bases = [griffe.ExprName(name, parent=self.package) for name in bases]

    def hide_private_types(self, source: Any) -> None:
        """`Any`, and an alias that users cannot import, would tell a reader nothing."""
        slots = [(source, "returns" if source.is_function else "annotation")]
        slots += [(one, "annotation") for one in (source.parameters if source.is_function else ())]
        for holder, slot in slots:
            annotation = getattr(holder, slot)
            pieces = annotation.iterate(flat=True) if isinstance(annotation, griffe.Expr) else ()
            names = [piece.canonical_path for piece in pieces if isinstance(piece, griffe.ExprName)]
            if any(self.is_private(name) for name in names):
                setattr(holder, slot, None)

    def is_private(self, path: str) -> bool:
        return path == "typing.Any" or (path.startswith("stvol.") and path not in self.paths)


def _arguments(cls: type) -> griffe.Parameters:
    def described(argument: inspect.Parameter) -> griffe.Parameter:
        default = None if argument.default is argument.empty else repr(argument.default)
        return griffe.Parameter(
            argument.name,
            kind=griffe.ParameterKind(argument.kind.description),
            default="..." if default == "<factory>" else default,
        )

    own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
    return griffe.Parameters(own, *map(described, inspect.signature(cls).parameters.values()))
