"""The public surface: every name, argument, default and option that programs may rely on.

    python -m scripts.surface      add what is new to tests/public_surface.json

The file only grows, and tests/test_surface.py holds the package to it. An entry lists facts: `y`
for a keyword, `y@1` for an argument with its place, `y=None` for its default, and `y!` if it must
be given.
"""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import stvol
from stvol.cli.main import application

FILE = Path(__file__).parents[1] / "tests" / "public_surface.json"
MODULES = (stvol, stvol.core, stvol.diagnostics, stvol.forecasting, stvol.plot, stvol.theory)

Surface = dict[str, set[str]]


def current() -> Surface:
    found: Surface = {}
    for module in MODULES:
        for name in module.__all__:
            found |= _entries(f"{module.__name__}.{name}", getattr(module, name))
    program: Any = typer.main.get_command(application())
    for name, command in {"": program, **program.commands}.items():
        flags = (flag for option in command.params for flag in option.opts + option.secondary_opts)
        found[f"stvol {name}".strip()] = {flag for flag in flags if flag.startswith("-")}
    return found


def recorded() -> Surface:
    return {name: set(facts.split()) for name, facts in json.loads(FILE.read_text()).items()}


def breaks(promised: Surface, now: Surface) -> list[str]:
    """What a program that was written against `promised` can no longer do."""
    faults = [f"{name} is gone" for name in promised if name not in now]
    for name in promised.keys() & now.keys():
        lost = [fact for fact in promised[name] - now[name] if not fact.endswith("!")]
        demanded = [fact for fact in now[name] - promised[name] if fact.endswith("!")]
        faults += [f"{name}: {fact}" for fact in lost + demanded]
    return sorted(faults)


def _entries(name: str, thing: Any) -> Iterator[tuple[str, set[str]]]:
    if not inspect.isclass(thing):
        yield name, _facts(thing) if inspect.isfunction(thing) else set()
        return
    # Results are only read, so their constructors are free to change.
    made_by_users = hasattr(thing, "declarations") or thing.__name__ in ("Terms", "Past", "Window")
    yield name, _facts(thing) if made_by_users else set()
    for base in thing.__mro__:
        if base.__module__.startswith("stvol."):
            for member in {*vars(base), *inspect.get_annotations(base)}:
                if not member.startswith("_"):
                    value = inspect.getattr_static(thing, member, None)
                    yield f"{name}.{member}", _facts(value) if inspect.isfunction(value) else set()


def _facts(function: Any) -> set[str]:
    facts = set()
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        name, default = argument.name, argument.default
        if name.startswith("_") or argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        facts.add(name if argument.kind == argument.KEYWORD_ONLY else f"{name}@{place}")
        if default is argument.empty:
            facts.add(f"{name}!")
        elif isinstance(default, bool | int | float | str | None):
            facts.add(f"{name}={default!r}".replace(" ", "_"))
    return facts


def main() -> None:
    now = current()
    if FILE.exists() and (faults := breaks(recorded(), now)):
        raise SystemExit("\n".join(["nothing was written, since these would break:", *faults]))
    entries = {name: " ".join(sorted(now[name])) for name in sorted(now)}
    FILE.write_text(json.dumps(entries, indent=0) + "\n")


if __name__ == "__main__":
    main()
