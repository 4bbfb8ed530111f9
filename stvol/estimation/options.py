"""How a fit is to be made."""

import dataclasses
import math
from numbers import Real
from typing import Any

from stvol._checks import bad_argument, one_of, whole_number
from stvol.core.recursion import Recursion
from stvol.errors import ModelError
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.solver.problem import CONSTRAINTS

MAX_STARTS = 1000
_RULES = ("variance", "average", "backcast")


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `fit` that hold for every series, checked."""

    starts: int | None = None
    constraints: str = "stationary"
    presample: str | float = "variance"
    hold_back: int = 0
    optimizer: Any = None

    def __post_init__(self) -> None:
        if self.starts is not None:
            whole_number("starts", self.starts, 1, MAX_STARTS)
        one_of("constraints", self.constraints, CONSTRAINTS)
        whole_number("hold_back", self.hold_back, 0)
        rule = self.presample
        if not (rule in _RULES if isinstance(rule, str) else _is_positive(rule)):
            raise bad_argument(
                "presample",
                f"must be 'variance', 'average', 'backcast' or a positive number, not {rule!r}",
            )
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise ModelError("optimizer must be an optax transformation, such as optax.adam(0.01)")

    @property
    def fewest_for_lanes(self) -> int:
        """The fewest series that are faster side by side than one after another."""
        return 12 if self.starts == 1 else 6

    def recursion(self, model: Model, layout: Layout | None = None) -> Recursion:
        rule = self.presample if self.presample in ("variance", "average") else "fixed"
        return Recursion(layout or layout_of(model), str(rule))


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
