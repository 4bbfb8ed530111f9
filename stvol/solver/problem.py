"""A likelihood posed as a constrained maximisation, on data of unit scale."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood
from stvol.core.dual import lanewise, outer
from stvol.core.recursion import Recursion
from stvol.core.steady import Steady, has_persistence, persistences
from stvol.errors import ModelError
from stvol.models.integrated import is_integrated
from stvol.models.layout import Layout, Parameter
from stvol.models.model import Model, intercept_of
from stvol.models.observation import observation_of
from stvol.models.parameters import TINY
from stvol.models.slow_factor import SlowFactor, mean_factor_of, without_factor
from stvol.models.structure import joint_constraints, of_equation
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array, Sample
from stvol.runtime.settings import own_settings

CONSTRAINTS = ("stationary", "positive", "none")
MOST_PERSISTENT = 1 - 1e-6
# How nearly a target must equal the size of the fit's own residuals, and in how many fits.
TARGET_TOLERANCE, TARGET_ROUNDS = 1e-7, 30


class Evaluation(NamedTuple):
    """What one pass tells the solver. Derivatives are by the solver's coordinates."""

    theta: Array
    loglik: Array
    score: Array
    information: Array
    slack: Array  # a row for each joint constraint, which holds where this is not negative
    jacobian: Array


class Units(NamedTuple):
    """For each lane, the scale that its data were divided by, and each parameter's usual size."""

    scale: Array
    size: Array


@dataclasses.dataclass(frozen=True)
class Problem:
    """A recursion with its constraints.

    The solver's coordinates are the parameters over their usual sizes, or the logarithms of that
    where the bounds are positive and far apart. A coordinate in `tied` instead holds a value
    that the user fixed in the data's own units, and whose scaled value moves with the others.
    """

    recursion: Recursion
    constraints: str = "stationary"
    tied: tuple[int, ...] = ()

    @property
    def layout(self) -> Layout:
        return self.recursion.layout

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = [self._bounds_of(parameter) for parameter in self.layout.parameters]
        lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
        return lower, upper

    def _bounds_of(self, parameter: Parameter) -> tuple[float, float]:
        declared = parameter.declared
        if parameter.role == "variance_effects":
            free = self.constraints == "none" or self.recursion.template.volatility.logarithmic
            return -np.inf if free else 0.0, np.inf
        if self.constraints == "none" and of_equation(parameter) and not declared.domain:
            return -np.inf, np.inf
        return declared.lower, declared.upper

    @functools.cached_property
    def logarithmic(self) -> np.ndarray:
        lower, upper = self.bounds
        wide = (lower > 0) & (upper >= 40 * lower) & np.isfinite(upper)
        return wide & ~np.isin(np.arange(len(lower)), self.tied)

    @functools.cached_property
    def targeted(self) -> int | None:
        """Where the intercept stands, if variance targeting sets it."""
        model = self.recursion.template
        if model.targeting and is_integrated(self.layout):
            raise ModelError(
                f"{model.volatility.name} is integrated, so it has no long-run variance to target: "
                "leave targeting out"
            )
        if model.targeting and not has_persistence(self.layout):
            raise ModelError(
                f"{model.volatility.name} is not linear in its state, so targeting cannot tell "
                "which omega keeps it at the target: leave targeting out"
            )
        return intercept_of(self.layout) if model.targeting else None

    def coordinates(self, theta: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Rows of scaled parameters, as the solver sees them."""
        x = theta / size
        if self.logarithmic.any():
            with np.errstate(invalid="ignore", divide="ignore"):
                x[..., self.logarithmic] = np.log(x[..., self.logarithmic])
        return x

    def parameters(self, x: Array, units: Units, x_means: dict[str, Array]) -> list[Array]:
        """One lane's scaled parameters, from its coordinates."""
        theta = [
            (jnp.exp(x[k]) if log else x[k]) * units.size[k]
            for k, log in enumerate(self.logarithmic)
        ]
        if self.tied:
            own = self.layout.values(self.layout.build(theta).rescale(units.scale))
            own = [theta[k] if k in self.tied else value for k, value in enumerate(own)]
            back = self.layout.values(self.layout.build(own).rescale(1 / units.scale))
            theta = [back[k] if k in self.tied else value for k, value in enumerate(theta)]
        if self.targeted is not None:
            theta[self.targeted] += self._to_target(theta, self.targeted, x_means)
        return theta

    def _to_target(self, theta: list[Array], k: int, x_means: dict[str, Array]) -> Array:
        """How far the intercept must move. It need not enter the level with a weight of one."""

        def next_level(intercept: Array) -> Array:
            model = self.layout.build([*theta[:k], intercept, *theta[k + 1 :]])
            model = model.replace(volatility=without_factor(model.volatility))
            steady, level = Steady(model, x_means), model.volatility.to_level(jnp.ones(()))
            return steady.after(level, steady.rest(level), 1.0)[0]

        return target_gap(self.layout.build(theta), 1.0, x_means) / jax.jacfwd(next_level)(theta[k])

    def slack(self, theta: Sequence[Array]) -> dict[str, Array]:
        """The joint constraints by description. They hold where the values are not negative."""
        model = self.layout.build(theta)
        slack = joint_constraints(model, positivity=self.constraints != "none")
        if self.targeted is not None and self.bounds[0][self.targeted] >= 0:
            slack[f"{self.layout.names[self.targeted]} > 0"] = theta[self.targeted] - TINY
        if self._limits_persistence:
            for label, value in persistences(model).items():
                slack[f"persistence < 1{label}"] = MOST_PERSISTENT - value
        return slack

    def slack_vector(self, theta: Sequence[Array]) -> Array:
        """The same as one vector. It has a constant entry where there is no constraint."""
        return jnp.stack([value + jnp.zeros(()) for value in self.slack(theta).values()] or [1.0])

    @property
    @functools.lru_cache(maxsize=256)  # noqa: B019  Equal problems share the answer.
    def slack_names(self) -> tuple[str, ...]:
        names: list[str] = []
        with own_settings():
            jax.eval_shape(lambda theta: names.extend(self.slack(list(theta))), self.bounds[0])
        return tuple(names)

    @property
    def _limits_persistence(self) -> bool:
        return self.constraints == "stationary" and not is_integrated(self.layout)

    @property
    def n_stationarity(self) -> int:
        """How many of the joint constraints, the last, keep persistence below 1."""
        imposed = self._limits_persistence and has_persistence(self.layout)
        return len(self.recursion.template.volatility.limits()) if imposed else 0

    def evaluate(self, x: Array, units: Units, sample: Sample, sums: Any = None) -> Evaluation:
        """One pass over the data at the coordinates `x`, for every lane.

        `sums` are the likelihood's `Blocks` at that point, where they do not come from `sample`.
        """

        def local(x: Array, units: Units, x_means: dict[str, Array]) -> tuple[Array, ...]:
            def both(x: Array) -> tuple[Array, Array]:
                theta = self.parameters(x, units, x_means)
                return jnp.stack(theta), self.slack_vector(theta)

            values, linear = jax.linearize(both, x)
            return *values, *jax.vmap(linear, out_axes=-1)(jnp.eye(len(x)))

        means = column_means(self.recursion, sample) if self.targeted is not None else {}
        theta, slack, turn, jacobian = lanewise(local, sample.n)(x, units, means)
        loglik, score, information, *_ = sums or likelihood.blocks(
            self.recursion, list(theta), sample
        )
        if self.tied or self.targeted is not None:
            score = (turn * score[:, None]).sum(0)
            half = (information[:, :, None] * turn[None]).sum(1)
            information = (turn[:, :, None] * half[:, None]).sum(0)
        else:
            stretch = turn.sum(0)
            score, information = score * stretch, information * outer(stretch, stretch)
        return Evaluation(theta, loglik, score, information, slack, jacobian)


def target_gap(model: Model, scale: Array, x_means: dict[str, Array]) -> Array:
    """What the intercept lacks for the level at `scale` to be expected to stay where it is."""
    if isinstance(model.volatility, SlowFactor):
        scale = scale / observation_of(model).scale_of(mean_factor_of(model.volatility, x_means))
        model = model.replace(volatility=without_factor(model.volatility))
    level = model.volatility.to_level(scale + jnp.zeros(()))
    return level - Steady(model, x_means).expected_level(level)


def column_means(recursion: Recursion, sample: Sample) -> dict[str, Array]:
    t = jnp.arange(len(sample.y)).reshape(-1, *[1] * jnp.ndim(sample.n)) - recursion.n_conditioning
    counted = (t >= 0) & (t < sample.span)
    return {
        name: jnp.where(counted, column, 0.0).sum(0) / sample.span
        for name, column in sample.x.items()
    }


@functools.lru_cache(maxsize=64)
def slack_kernel(problem: Problem) -> Kernel:
    """`Problem.slack_vector`, compiled."""
    return Kernel(lambda theta: problem.slack_vector(list(theta)))
