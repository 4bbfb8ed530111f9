"""The likelihood of a panel whose series share their parameters, and each have a level.

The shared parameters are the solver's. Between its climbs, each level takes a scoring step on its
own series' likelihood. Moving all levels together would only repeat the equation's intercept, so
their mean logarithm, weighted by the series' lengths, stays at zero.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood
from stvol.core.likelihood import Blocks
from stvol.core.panel import PanelSample
from stvol.core.recursion import Recursion
from stvol.models.layout import Layout, Parameter
from stvol.models.measured import with_level
from stvol.models.parameters import Declaration
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array
from stvol.solver.attempts import Attempts, Plan
from stvol.solver.climb import Climber, Outcome
from stvol.solver.sqp import Status

# The stop rule: no level's next step would add as much as this to its series' log-likelihood.
_TOLERANCE = 1e-6
_MOST_ROUNDS = 60
_LONGEST_STEP = 0.7
_LEVEL = Parameter("", "", "", "", ("volatility",), object, Declaration(), False, False)


class Prior(NamedTuple):
    """Independent normal laws of the shared parameters. A `spread` of infinity says nothing."""

    mean: np.ndarray
    spread: np.ndarray


class _Levelled(Layout):
    """One more parameter, the last: the logarithm of a factor on the equation's scale."""

    @property
    def cache_key(self) -> Any:
        return super().build([0.0] * (len(self) - 1))

    @functools.cached_property
    def template(self) -> Any:
        return super().build([parameter.declared.start for parameter in self.parameters[:-1]])

    def build(self, values: Any) -> Any:
        model = super().build(values[:-1])
        return model.replace(volatility=with_level(model.volatility, jnp.exp(values[-1])))


@functools.lru_cache(maxsize=256)
def levelled(recursion: Recursion) -> Recursion:
    """The recursion with a series' log level as its last parameter."""
    own = recursion.layout
    layout = _Levelled(own.treedef, own.constants, own.shapes, (*own.parameters, _LEVEL))
    return dataclasses.replace(recursion, layout=layout)


def in_lanes(theta: Array, log_levels: Array) -> list[Array]:
    """The parameters of a `levelled` recursion."""
    return [*(value + jnp.zeros_like(log_levels) for value in theta), log_levels]


def blocks_by_series(
    recursion: Recursion, theta: np.ndarray, log_levels: np.ndarray, panel: PanelSample
) -> Blocks:
    """The sums of each series, along the last axis. The last parameter is its own level."""
    count, lanes = len(log_levels), len(panel.n)
    found = _kernel(recursion)(theta, np.pad(log_levels, (0, lanes - count)), panel)
    return Blocks(*(np.asarray(field)[..., :count] for field in found[:3]))


class PanelLikelihood:
    """The mean log-likelihood of a series, so that the solver sees a problem of the usual size."""

    def __init__(self, recursion: Recursion, panel: PanelSample, prior: Prior | None) -> None:
        count = np.count_nonzero(panel.n)
        self.recursion, self.panel, self.prior = recursion, panel, prior
        self.log_levels, self._pull, self._step = np.zeros((3, count))
        self._stiffness = np.ones(count)
        self._last: tuple[Sequence[bytes], Any] = (), None

    def __call__(self, theta: np.ndarray) -> Blocks:
        with np.errstate(invalid="ignore", over="ignore"):  # The solver rejects such a point.
            loglik, score, information = (field.mean(-1) for field in self.by_series(theta)[:3])
        score, information = score[:-1], information[:-1, :-1]
        if self.prior is not None:
            precision, gap = self.prior.spread**-2.0, theta - self.prior.mean
            loglik, score = loglik - precision @ gap**2 / 2, score - precision * gap
            information = information + np.diag(precision)
        return Blocks(np.asarray(loglik), score, information)

    def by_series(self, theta: np.ndarray) -> Blocks:
        point = theta.tobytes(), self.log_levels.tobytes()
        if point != self._last[0]:
            self._last = point, blocks_by_series(self.recursion, theta, self.log_levels, self.panel)
        return self._last[1]

    def settle(self, climber: Climber, plan: Plan, best: Outcome) -> Outcome:
        """Move the levels and the shared parameters in turn, from this maximum at fixed levels."""
        passes = best.passes
        for _ in range(_MOST_ROUNDS):
            if not self.move_levels(best.theta[0], _TOLERANCE):
                return best._replace(passes=passes)
            best = Attempts(climber, plan._replace(starts=best.x[:, None])).best
            passes = passes + best.passes
        return best._replace(passes=passes, status=np.full(1, float(Status.OUT_OF_PASSES)))

    def move_levels(self, theta: np.ndarray, tolerance: float) -> bool:
        """Take one step, unless it would add less than this to every series' log-likelihood."""
        sums, lengths = self.by_series(theta), self.panel.n[: len(self.log_levels)]
        # The 1 keeps still a level that has no effect, as in an equation without an intercept.
        score, information = sums.score[-1], sums.information[-1, -1] + 1
        pull = _centred(score, information, lengths)
        if not np.max(pull**2 * information / 2) > tolerance:
            return False
        # The information is only the expected curvature. The last step shows the actual one.
        with np.errstate(divide="ignore", invalid="ignore"):
            seen = (self._pull - pull) / self._step
        telling = (np.abs(self._step) > 0.3 * np.abs(self._step).mean()) & (seen > 0)
        self._stiffness = np.where(telling, np.clip(seen, 0.4, 10.0), self._stiffness)
        step = _centred(score, information * self._stiffness, lengths)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        self._pull, self._step = pull, step - np.average(step, weights=lengths)
        self.log_levels = self.log_levels + self._step
        return True


def _centred(score: np.ndarray, information: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The scoring step among those whose mean, weighted by the lengths, is zero."""
    multiplier = (lengths * score / information).sum() / (lengths**2 / information).sum()
    return (score - multiplier * lengths) / information


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(theta: Array, log_levels: Array, panel: Any) -> Blocks:
        return likelihood.blocks(levelled(recursion), in_lanes(theta, log_levels), panel)

    return Kernel(run, inline=True)
