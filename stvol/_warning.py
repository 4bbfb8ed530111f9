"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Hashable, Mapping

from stvol._message import Message, message_of


def warn_caller(message: str, category: type[Warning]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "stvol":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_series(
    what: str, reasons: Mapping[Hashable, str | Exception], category: type[Warning]
) -> None:
    """One warning for all the series of a panel that have a reason, if any has."""
    if named := [(name, reason) for name, reason in reasons.items() if reason]:
        name, reason = named[0]
        warn_of_first(f"{len(named)} series {what}", repr(name), reason, category)


def warn_of_first(
    summary: str, label: str, reason: str | Exception, category: type[Warning]
) -> None:
    """One warning for many cases, which gives the label and the reason of the first."""
    first = Message(f"{label}: ", message_of(reason))
    warn_caller(Message(summary, "; the first is ", first, first=first), category)
