"""The text of an error or a warning, with the fields that the command line words it from.

A `Message` is the text that a user of the library sees. Given to an exception or a warning, it
stays there as the first argument, and is pickled with it.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self


class Advice(NamedTuple):
    """A phrase that tells what to do: in the terms of the library, and of the command line."""

    python: str
    shell: str


class Argument(NamedTuple):
    """The argument that a message is about, where the message begins with its name."""

    name: str


class Message(str):
    """Its parts, joined. Any part may be an error, whose own message is then quoted whole.

    Attributes:
        parts: plain text, `Advice`, an `Argument` and other messages.
        first: in a warning about many series, the one that it names, with its reason.
    """

    parts: tuple[str | Advice | Argument, ...]
    first: "Message | None"

    def __new__(
        cls, *parts: str | Advice | Argument | BaseException, first: "Message | None" = None
    ) -> Self:
        own = tuple(message_of(part) if isinstance(part, BaseException) else part for part in parts)
        message = super().__new__(cls, "".join(map(_in_python, own)))
        message.parts, message.first = own, first
        return message

    @classmethod
    def joined(cls, messages: Iterable[str]) -> Self:
        """Several, with a semicolon between each two."""
        return cls(*[part for message in messages for part in ("; ", message)][1:])

    def quotations(self) -> Iterator["Message"]:
        """Itself, and every message inside it."""
        yield self
        for part in self.parts:
            if isinstance(part, Message):
                yield from part.quotations()

    def without(self, advice: Advice) -> "Message":
        """The same for a caller to whom this advice is of no use."""
        return Message(*(part for part in self.parts if part != advice))


def message_of(source: str | BaseException) -> Message:
    """What an error or a warning says, with whatever fields it was given."""
    if isinstance(source, BaseException) and len(source.args) == 1:
        source = source.args[0] if isinstance(source.args[0], Message) else source
    return source if isinstance(source, Message) else Message(str(source))


def _in_python(part: str | Advice | Argument) -> str:
    if isinstance(part, Advice):
        return part.python
    return part.name if isinstance(part, Argument) else part
