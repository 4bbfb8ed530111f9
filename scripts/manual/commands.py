"""A Markdown extension that puts every command's help in place of the line `::: commands`."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer
from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

from stvol.cli.main import application

_READING = "Options for reading data"


def reference() -> Iterator[str]:
    """A section for each command. Options of just those that read data are listed once."""
    program: Any = typer.main.get_command(application())
    commands = {f"stvol {name}": command for name, command in program.commands.items()}
    options = {title: _options(command) for title, command in commands.items()}
    readers = [title for title in commands if "--example NAME" in options[title]]
    shared = {
        flags: text
        for flags, text in options[readers[0]].items()
        if [title for title in commands if options[title].get(flags) == text] == readers
    }
    yield from _section("stvol", _paragraphs(program), _options(program))
    for title, command in commands.items():
        paragraphs, own = _paragraphs(command), options[title]
        if title in readers:
            paragraphs.append(f"It also takes the [{_READING.lower()}](#options-for-reading-data).")
            own = {flags: text for flags, text in own.items() if flags not in shared}
        yield from _section(title, paragraphs, own)
    yield from _section(_READING, [], shared)


def _section(title: str, paragraphs: list[str], options: dict[str, str]) -> Iterator[str]:
    yield from "\n\n".join([f"## {title}", *paragraphs]).splitlines()
    yield from ("", "| option | meaning |", "|---|---|")
    for flags, text in options.items():
        yield f"| `{flags}` | {_literal(text)} |"
    yield ""


def _options(command: Any) -> dict[str, str]:
    context = typer.Context(command)
    return dict(filter(None, (option.get_help_record(context) for option in command.params)))


def _paragraphs(command: Any) -> list[str]:
    """Its description, with any lines such as "Try: stvol fit ..." as code."""
    text = inspect.cleandoc(command.help).replace("\b\n", "")
    prose, *examples = re.split(r"\s+(?=\w+: +stvol )", text)
    return [prose, "\n".join(["```text", *examples, "```"])] if examples else [prose]


def _literal(text: str) -> str:
    """Text that Markdown leaves alone, and that fits in a table's cell."""
    return re.sub(r"[][*_|<>$\\]", lambda sign: f"&#{ord(sign[0])};", " ".join(text.split()))


class Expander(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        return [new for old in lines for new in (reference() if old == "::: commands" else [old])]


class Commands(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(Expander(md), "commands", 100)
