"""The compiled passes over a fitted series. They run in the user's units."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import likelihood, steady
from stvol.core.filtering import Filter
from stvol.core.measure import MeasurePath
from stvol.core.recursion import Recursion
from stvol.core.step import State
from stvol.errors import DataError
from stvol.estimation.preparation import Prepared
from stvol.models.observation import Regimes
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.sample import Array, Sample
from stvol.solver.problem import Problem, column_means, target_gap

# Fits are filtered one by one, and a panel's short and long series should share one kernel.
_ROWS = 8192


class FilteredPath(NamedTuple):
    """The recursion at given values. `mean`, `level` and `scale` run one day past the sample.

    On that day the user's columns are taken to stay as they last were. `regimes`, if the model has
    some, holds arrays of (days, regimes) that reach that day too, but for the filtered chances.
    """

    loglik: np.ndarray
    mean: np.ndarray
    level: np.ndarray
    scale: np.ndarray
    persistence: float
    regimes: Regimes | None = None
    measure: MeasurePath | None = None  # that of a realised measure, on the sample's days


class Curvature(NamedTuple):
    """The likelihood's second-order sums. `restrictions` has the joint constraints' gradients."""

    information: np.ndarray
    opg: np.ndarray
    hessian: np.ndarray
    restrictions: np.ndarray
    targeting: np.ndarray | None


class Slopes(NamedTuple):
    """How each day's location, log scale and shape, C in all, move with the K parameters.

    Attributes:
        by_day: (time, C, K).
        expected: (C, C), the information of one day on those.
        observed: (C, C), the mean outer product of their scores.
    """

    by_day: np.ndarray
    expected: np.ndarray
    observed: np.ndarray


def filtered(
    recursion: Recursion, data: Sequence[Prepared], theta: np.ndarray
) -> list[FilteredPath]:
    """Each series at its row of `theta`."""

    def one(data: Prepared, theta: np.ndarray) -> FilteredPath:
        sample, n = data.sample, data.nobs
        x = {name: np.append(c, data.following.get(name, c[-1])) for name, c in sample.x.items()}
        extended = sample._replace(y=np.append(sample.y, sample.y[-1]), x=x, n=sample.n + 1)
        path, persistence = _alone(_filter_kernel(recursion), extended, theta, least=_ROWS)
        mean, level, scale = (a[: n + 1].copy() for a in (path.mean, path.level, path.scale))
        if regimes := path.regimes:
            regimes = Regimes(
                *(a[:end].copy() for a, end in zip(regimes, (n + 1, n + 1, n), strict=True))
            )
        loglik, measure = jax.tree.map(lambda a: a[:n].copy(), (path.loglik, path.measure))
        return FilteredPath(loglik, mean, level, scale, float(persistence), regimes, measure)

    return list(map(one, data, theta))


def state_after(
    recursion: Recursion, sample: Sample, theta: np.ndarray, path: Any, seen: int
) -> State:
    """The state after the first `seen` terms of a filtered path, which has a mean and a level."""
    (n_shocks, n_levels), n_data = recursion.memory, recursion.n_conditioning
    if seen < max(n_shocks, n_levels):
        raise DataError(
            f"a forecast from this model needs {max(n_shocks, n_levels) + n_data} observations, "
            f"and there are {seen + n_data}"
        )
    if recursion.owns_state:
        earlier = sample._replace(n=float(seen))
        return _alone(_state_kernel(recursion), earlier, theta, least=_ROWS)
    back = seen - 1 - np.arange(max(n_shocks, n_levels, n_data))
    shocks = sample.y[n_data + back[:n_shocks]] - path.mean[back[:n_shocks]]
    levels, data = path.level[back[:n_levels]], sample.y[n_data + back[:n_data]]
    return State(tuple(shocks), tuple(levels), tuple(data))


def curvatures(
    problem: Problem, samples: Sequence[Sample], theta: np.ndarray, scale: np.ndarray
) -> list[Curvature]:
    """Of each sample, at its row of `theta`."""
    return list(map(functools.partial(_alone, _curvature_kernel(problem)), samples, theta, scale))


def slopes(recursion: Recursion, sample: Sample, theta: np.ndarray) -> Slopes:
    scores, by_day, expected = _alone(_slopes_kernel(recursion), sample, theta)
    n = int(sample.n)
    return Slopes(by_day[:n], expected, scores[:n].T @ scores[:n] / n)


def _alone(kernel: Kernel, sample: Sample, *arguments: np.ndarray, least: int = 0) -> Any:
    """Run on one sample, so that the buffer's length, and so the kernel, depend on no other."""
    return map_lanes(kernel, [sample], *(one[None] for one in arguments), least=least)[0]


@functools.lru_cache(maxsize=256)
def _state_kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Array) -> State:
        return Filter(recursion, list(theta), sample, False).stop_at_longest().last_state()

    return Kernel(run, inline=True)


@functools.lru_cache(maxsize=256)
def _slopes_kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Array) -> Any:
        return likelihood.chain_of_scores(recursion, list(theta), sample)

    return Kernel(run, inline=True)


@functools.lru_cache(maxsize=256)
def _filter_kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Array) -> Any:
        model = recursion.layout.build(list(theta))
        return likelihood.path(recursion, list(theta), sample), steady.persistence(model)

    return Kernel(run, inline=True)


@functools.lru_cache(maxsize=256)
def _curvature_kernel(problem: Problem) -> Kernel:
    recursion = problem.recursion

    def run(sample: Sample, theta: Array, scale: Array) -> Curvature:
        def gap(theta: Array) -> Array:
            means = column_means(recursion, sample)
            return target_gap(problem.layout.build(list(theta)), scale, means)

        sums, hessian = likelihood.blocks_and_hessian(recursion, theta, sample)
        restrictions = jax.jacfwd(lambda theta: problem.slack_vector(list(theta)))(theta)
        targeting = None if problem.targeted is None else jax.grad(gap)(theta)
        symmetric = (hessian + jnp.swapaxes(hessian, 0, 1)) / 2
        return Curvature(sums.information, sums.opg, symmetric, restrictions, targeting)

    return Kernel(run, inline=True)
