"""How a fit ended: a code with fields, from which its words are made."""

import dataclasses
import enum

from stvol._message import Message
from stvol.errors import StvolError


class Code(enum.IntEnum):
    CONVERGED = enum.auto()
    EVALUATED = enum.auto()
    OUT_OF_PASSES = enum.auto()
    STALLED = enum.auto()
    OFF_TARGET = enum.auto()
    NEGATIVE = enum.auto()
    OVERFLOW = enum.auto()
    NO_DENSITY = enum.auto()
    # A saved file gave words that this release has no code for.
    UNKNOWN = enum.auto()


# With these the likelihood has no value.
INVALID = (Code.NEGATIVE, Code.OVERFLOW, Code.NO_DENSITY)
_HEADLINES = {Code.CONVERGED: "converged", Code.EVALUATED: "evaluated"}
_HEADLINES |= dict.fromkeys(INVALID, "invalid")
# Saved results and checkpoints hold these words, so they cannot change.
_REASONS = {
    Code.OUT_OF_PASSES: "the likelihood was still rising at the limit on passes",
    Code.STALLED: "no step raised the likelihood, though its gradient is not zero",
    Code.OFF_TARGET: "the target and the variance of the residuals do not come to agree",
    Code.NEGATIVE: "the {quantity} turns negative or zero at {detail}",
    Code.OVERFLOW: "the {quantity} overflows at {detail}",
    Code.NO_DENSITY: "the density has no finite value at {detail}",
}


@dataclasses.dataclass(frozen=True)
class FitStatus:
    """As text it is `Fit.status`.

    Attributes:
        quantity: what the equation is a model of, in words.
        detail: the label of the row at which the fit turns invalid; for `UNKNOWN`, all the words.
    """

    code: Code
    quantity: str = ""
    detail: str = ""

    def __str__(self) -> str:
        if self.code not in _REASONS:
            return _HEADLINES.get(self.code, self.detail)
        reason = _REASONS[self.code].format(quantity=self.quantity, detail=self.detail)
        return f"{self.headline}: {reason}"

    @property
    def headline(self) -> str:
        """The outcome without its reason."""
        return _HEADLINES.get(self.code, "not converged")

    @property
    def is_sound(self) -> bool:
        """Whether nothing went wrong, in a search or without one."""
        return self.code in (Code.CONVERGED, Code.EVALUATED)

    @property
    def is_invalid(self) -> bool:
        return self.code in INVALID


def not_fitted(error: StvolError) -> Message:
    """What stands in place of the status of a series that was refused."""
    return Message("not fitted: ", error)
