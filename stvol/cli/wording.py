"""The library's errors and warnings as the command line gives them."""

from collections.abc import Hashable, Mapping
from typing import Any

from stvol._message import Advice, Argument, Message, message_of
from stvol.cli.output import warn

# The library's arguments that are options of the same name.
_OPTIONS = {
    *("adjust", "constraints", "form", "horizon", "in_mean", "lags", "level", "max_ar", "method"),
    *("n_obs", "n_paths", "n_reps", "presample", "refit_every", "seed", "starts", "window"),
    "workers",
}
# The faults that the user has been told of in this command.
_told: set[str] = set()


def with_options(source: str | BaseException) -> str:
    """The message with options in place of Python's arguments."""
    return _in_shell(message_of(source), opens=True)


def _in_shell(part: str | Advice | Argument, opens: bool) -> str:
    """An argument becomes an option only if it `opens` the message. A later one is a quotation."""
    if isinstance(part, Message):
        return "".join(_in_shell(one, opens and k == 0) for k, one in enumerate(part.parts))
    if isinstance(part, Argument):
        return "--" + part.name.replace("_", "-") if opens and part.name in _OPTIONS else part.name
    return part.shell if isinstance(part, Advice) else part


def warn_of_faults(faults: Mapping[Hashable, str]) -> None:
    """The series that the reader could not use, with the reason for each."""
    warn([f"{name} cannot be used: {why}" for name, why in faults.items()])
    _told.update(faults.values())


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning, unless it quotes a series' fault that has been printed already."""
    message = message_of(message)
    if _told.isdisjoint(message.quotations()):
        warn([with_options(message)])
    if message.first:
        _told.add(message.first)


def forget_faults() -> None:
    _told.clear()
