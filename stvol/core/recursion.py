"""What a kernel is compiled for: a model's structure, its pre-sample rule and any added terms."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from stvol.core.step import State, Today, equation_state, lag_counts, mean_state
from stvol.models.layout import Layout
from stvol.models.means import Mean
from stvol.models.model import Model
from stvol.models.observation import Observation, observation_of
from stvol.models.structure import MEAN_ROLES
from stvol.models.volatility import Volatility
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings


class Effect(NamedTuple):
    """The derivatives of one day by one added parameter. None stands for zero.

    Attributes:
        level, mean: of the day's level and its mean, which the recursion feeds back.
        equation_state, mean_state: of the next state of those parts.
        log_scale: of the day's log scale, which it does not feed back.
    """

    level: Array = None
    equation_state: Any = None
    mean: Array = None
    mean_state: Any = None
    log_scale: Array = None


class Addition:
    """Parameters added to a model at the value zero, for an LM test. It must be hashable."""

    # How many earlier shocks and levels it reads. Shocks before the sample are zero.
    lags: tuple[int, int] = (0, 0)
    # The user's columns that it reads.
    columns: tuple[str, ...] = ()
    # The fields of the model whose parts it adds to.
    roles: frozenset[str] = frozenset({"volatility"})
    # Whether a statistic that is simulated under the null needs the null to be fitted again.
    needs_refit = False

    @property
    def stepped_parameters(self) -> tuple[int, ...] | None:
        """The parameters by which it differentiates `Step.level`, if it uses a state only there.

        None means that it may read or move any part's state.
        """
        return None

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Recursion:
    """All that a kernel is compiled for.

    `presample` is `"variance"`, `"average"`, or `"fixed"` at the sample's `v`. `marks_start` asks
    for the columns of `n_impulses`.
    """

    layout: Layout
    presample: str = "variance"
    addition: Addition | None = None
    marks_start: bool = True

    @property
    def template(self) -> Model:
        return self.layout.template

    @property
    def observation(self) -> Observation:
        return observation_of(self.template)

    @functools.cached_property
    def n_mean(self) -> int:
        """The mean's parameters, which come first."""
        return sum(parameter.role in MEAN_ROLES for parameter in self.layout.parameters)

    @property
    def n_conditioning(self) -> int:
        return self.template.mean.lags[0]

    @property
    def n_impulses(self) -> int:
        """Columns that follow an addition's own: a unit term on each of the first days.

        Added terms are zero before the sample and the model's are not, so a term that repeats
        one of the model's still differs from it by such impulses. They let a test see that.
        """
        if self.addition is None or not self.marks_start:
            return 0
        return 1 + max(1, *self.memory, min(max(self.addition.lags), 4))

    @property
    def memory(self) -> tuple[int, int]:
        """How many earlier shocks and levels the model itself reads."""
        return lag_counts(self.template)[:2]

    @property
    def owns_state(self) -> bool:
        """Whether the equation or the mean carries more than its lags."""
        return any(state_sizes(self.layout))


@functools.lru_cache(maxsize=1024)
def state_sizes(layout: Layout) -> tuple[int, int]:
    """How many numbers the equation carries besides its lags, and how many the mean does."""

    def states(theta: Array) -> tuple[Any, Any]:
        model = layout.build(list(theta))
        return equation_state(model, 1.0), mean_state(model)

    parts = layout.template.volatility, layout.template.mean
    if all(type(p).initial_state in (Volatility.initial_state, Mean.initial_state) for p in parts):
        return 0, 0
    with own_settings():
        equation, mean = jax.eval_shape(states, np.ones(len(layout)))
    return _size(equation), _size(mean)


def _size(state: Any) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(state))
