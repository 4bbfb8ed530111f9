"""What was once public keeps working, and nothing becomes public by accident."""

import ast
from pathlib import Path

import pytest

import stvol as sv
from scripts import surface


def test_nothing_that_was_promised_is_broken():
    assert surface.breaks(surface.recorded(), surface.current()) == []


def test_whatever_is_public_was_recorded_on_purpose():
    assert surface.current() == surface.recorded(), "if it is meant, run python -m scripts.surface"


@pytest.mark.parametrize(
    "changed",
    [
        lambda data, model, *, starts=None: None,
        lambda model, data: None,
        lambda model, data, *, starts=4: None,
        lambda model, data, *, seed, starts=None: None,
    ],
)
def test_a_break_is_seen(changed, monkeypatch):
    monkeypatch.setattr(sv, "fit", lambda model, data, *, starts=None: None)
    promised = surface.current()
    monkeypatch.setattr(sv, "fit", changed)
    assert {fault.partition(":")[0] for fault in surface.breaks(promised, surface.current())} == {
        "stvol.fit"
    }


def test_few_places_reach_into_another_objects_private_attributes():
    of_named_tuples = {"_replace", "_make", "_fields", "_asdict"}
    reaches = [
        f"{path.name}:{node.lineno}"
        for path in Path(sv.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and node.attr not in of_named_tuples
        and getattr(node.value, "id", None) not in ("self", "cls")
    ]
    assert 0 < len(reaches) <= 30, reaches
