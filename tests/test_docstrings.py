"""`help()` on every public name is complete, and its examples print what they say.

To check one name: pytest tests/test_docstrings.py -k "[stvol.plot.power]"
"""

import doctest
import inspect
import re

import griffe
import pytest

import stvol as sv
from scripts.manual.examples import reading
from scripts.manual.public import is_built_by_users, is_part, new_members, own_classes, public_names

PUBLIC = public_names()


def own_docstring(thing):
    """That of a function, a property or a class, but not that of a field's value or of a base."""
    described = inspect.isclass(thing) or hasattr(thing, "__get__")
    return inspect.cleandoc(thing.__doc__ or "") if described else ""


def docstrings(path):
    """Its own, and for a class those of the public members that it defines."""
    found = {path: own_docstring(PUBLIC[path])}
    for owner in own_classes(PUBLIC[path]) if inspect.isclass(PUBLIC[path]) else ():
        for name, member in vars(owner).items():
            if not name.startswith("_"):
                found[f"{owner.__name__}.{name}"] = own_docstring(member)
    return found


def sections(docstring):
    parsed = griffe.Docstring(docstring).parse("google", warnings=False)
    return {section.kind.value: section.value for section in parsed}


def listed(docstring, section):
    """The names that a section describes."""
    entries = sections(docstring).get(section, ())
    return {entry.name.lstrip("*") for entry in entries if entry.description}


def gaps_of_call(function, docstring, returns):
    signature = inspect.signature(function)
    arguments = {name for name in signature.parameters if name not in ("self", "cls")}
    documented = listed(docstring, "parameters")
    for name in sorted(arguments - documented):
        if not name.startswith("_"):
            yield f"Args lacks {name}"
    if not any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values()):
        for name in sorted(documented - arguments):
            yield f"Args has {name}, which is no argument"
    says_what = {"returns", "yields"} & set(sections(docstring))
    if returns and signature.return_annotation is not None and not says_what:
        yield "no Returns"


def gaps_of_class(cls):
    docstring = own_docstring(cls)
    if is_built_by_users(cls):
        yield from gaps_of_call(cls, docstring, returns=False)
    fields = listed(docstring, "attributes") | listed(docstring, "parameters")
    for name, owner in new_members(cls).items():
        where, member = f"{owner.__name__}.{name}", vars(owner).get(name)
        # A named tuple gives its fields docstrings that say nothing.
        text = "" if name in getattr(cls, "_fields", ()) else own_docstring(member)
        if not text and name not in fields:
            yield f"{where}: neither a docstring nor an entry under Attributes"
        if inspect.isfunction(method := getattr(member, "__func__", member)):
            # A part's hook is short, and its summary line says what it returns.
            for gap in gaps_of_call(method, text, returns=not is_part(cls)):
                yield f"{where}: {gap}"


def gaps(path):
    thing, docstring = PUBLIC[path], own_docstring(PUBLIC[path])
    if "examples" not in sections(docstring) or ">>> import stvol as sv" not in docstring:
        yield "no Examples section with >>> import stvol as sv"
    for name, text in docstrings(path).items():
        if re.search(r"[\a\b\f\r\v]", text):
            yield f"{name}: LaTeX needs a raw docstring"
    if inspect.isclass(thing):
        yield from gaps_of_class(thing)
    else:
        yield from gaps_of_call(thing, docstring, returns=True)


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_is_complete(path):
    found = list(gaps(path))
    assert not found, "\n".join([f"{path}:", *found])


@pytest.fixture
def session():
    with reading():
        yield
    sv.use_cache()  # An example may have moved the cache, or turned it off.


@pytest.mark.parametrize("path", [p for p in PUBLIC if ">>>" in "".join(docstrings(p).values())])
def test_the_examples_print_what_they_say(path, session):
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=flags), []
    for name, text in docstrings(path).items():
        example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
        runner.run(example, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
