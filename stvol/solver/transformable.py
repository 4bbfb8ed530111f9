"""The likelihood and the estimator as pure functions, for use under a caller's `jit` and `vmap`."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol._checks import one_of, whole_number
from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.errors import DataError, ModelError
from stvol.models.layout import layout_of
from stvol.models.model import Model, as_model
from stvol.models.structure import is_constant_of_mean
from stvol.models.volatility import Volatility
from stvol.runtime.sample import Array, Sample
from stvol.runtime.settings import usual_promotion
from stvol.solver.attempts import MAX_PASSES
from stvol.solver.climb import climb
from stvol.solver.problem import CONSTRAINTS, TARGET_ROUNDS, TARGET_TOLERANCE, Problem, Units
from stvol.solver.search import BASIC_STARTS
from stvol.solver.sqp import Status, Task
from stvol.solver.starts import declared_starts


class Estimate(NamedTuple):
    """The result of `stvol.core.estimate`: a tree of arrays, in the data's units.

    Attributes:
        model: the model, holding the estimates.
        params: the same as a vector, in the order of `Fit.params`.
        loglik: the log-likelihood there.
        converged: whether a maximum was confirmed.
        status: 1 converged, 2 converged on a kink, 4 out of passes, 5 stalled, 6 outside the
            constraints, 7 no start had a finite likelihood.
    """

    model: Model
    params: jax.Array
    loglik: jax.Array
    converged: jax.Array
    status: jax.Array


@usual_promotion()
def loglik(
    model: Model | Volatility,
    y: Array,
    *,
    x: dict[str, Array] | None = None,
    presample: str | float = "variance",
) -> jax.Array:
    """The log-likelihood of `y` at the model's values, differentiable in both.

    NaN in `y` is skipped. The result is NaN where a variance is not positive. `x` maps the
    model's columns to arrays, and `presample` is `"variance"`, `"average"` or a number.
    """
    model = as_model(model)
    recursion, sample = _pose(model, y, x, presample)
    theta = [jnp.asarray(value, dtype=float) for value in recursion.layout.values(model)]
    return likelihood.value(recursion, theta, sample)


@usual_promotion()
def estimate(
    model: Model | Volatility,
    y: Array,
    *,
    x: dict[str, Array] | None = None,
    starts: int = BASIC_STARTS,
    constraints: str = "stationary",
    presample: str | float = "variance",
) -> Estimate:
    """Maximise the likelihood of `y` from a fixed number of starts. Failure is a status code.

    This is the solver of `stvol.fit`, without its grid over transitions, its nested starts and
    its probes. For many series outside a `jit` of your own, `stvol.fit_many` is faster.
    """
    one_of("constraints", constraints, CONSTRAINTS)
    model = as_model(model)
    recursion, sample = _pose(model, y, x, presample)
    centre, scale = _centre_and_scale(recursion, sample)
    at = functools.partial(
        _maximise, Problem(recursion, constraints), model, sample, starts, centre
    )
    plain = all(map(is_constant_of_mean, recursion.layout.parameters[: recursion.n_mean]))
    if not model.targeting or (plain and not any(model.mean.lags) and not recursion.owns_state):
        return at(scale)

    # The target is the scale, and must be that of the residuals which the estimates leave.
    def again(state: tuple[Array, Array, Estimate, Array]) -> tuple[Array, Array, Estimate, Array]:
        rounds, _, _, target = state
        found = at(target)
        mean = likelihood.path(recursion, list(found.params), sample).mean
        squares = (sample.y[recursion.n_conditioning :] - mean) ** 2
        size = jnp.sqrt(jnp.mean(squares, where=jnp.arange(len(mean)) < sample.n))
        return rounds + 1, jnp.abs(size / target - 1), found, size

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(at, scale))
    _, gap, found, _ = lax.while_loop(
        lambda state: (state[0] < TARGET_ROUNDS) & (state[1] > TARGET_TOLERANCE),
        again,
        (0, jnp.inf, blank, scale),
    )
    unsettled = gap > TARGET_TOLERANCE
    status = jnp.where(unsettled, Status.OUT_OF_PASSES, found.status)
    return found._replace(converged=found.converged & ~unsettled, status=status)


def _maximise(
    problem: Problem, model: Model, sample: Sample, starts: int, centre: Array, scale: Array
) -> Estimate:
    recursion, layout = problem.recursion, problem.layout
    sample = sample._replace(y=sample.y / scale, v=sample.v / scale**recursion.observation.power)

    ones = np.ones(len(layout))
    guesses = declared_starts(problem, whole_number("starts", starts, 1))
    kept = np.array([p.held or p.weight for p in layout.parameters])
    pinned = np.array([p.held for p in layout.parameters])
    own = jnp.stack([jnp.asarray(v, dtype=float) for v in layout.values(model.rescale(1 / scale))])
    shift = np.array([*map(is_constant_of_mean, layout.parameters)]) * centre / scale
    points = jnp.where(kept, own, problem.coordinates(guesses, ones)) + shift
    lower, upper = (jnp.where(pinned, own, problem.coordinates(b, ones)) for b in problem.bounds)
    kinked = (np.arange(len(layout)) < recursion.n_mean).astype(float)
    task = Task(lower, upper, kinked, ones, -jnp.inf, 0.0, MAX_PASSES, sample.n)

    evaluate = functools.partial(problem.evaluate, units=Units(scale, ones), sample=sample)
    ends = lax.map(lambda x: climb(evaluate, x, task), points)
    best = ends.take(jnp.argmax(ends.rank))
    fitted = layout.build(list(best.theta)).rescale(scale)
    total = jnp.where(best.status == Status.BAD_START, jnp.nan, best.loglik)
    params, status = jnp.stack(layout.values(fitted)), best.status.astype(int)
    return Estimate(fitted, params, total - sample.n * jnp.log(scale), best.converged, status)


def _pose(
    model: Model, y: Array, x: dict[str, Array] | None, presample: str | float
) -> tuple[Recursion, Sample]:
    if jnp.zeros(()).dtype != jnp.float64:
        raise ModelError(
            "stvol.core needs float64, and JAX is in float32: call it inside "
            "`with jax.enable_x64(True):`, or set JAX_ENABLE_X64=1"
        )
    y = jnp.asarray(y)
    if jnp.issubdtype(y.dtype, jnp.floating) and y.dtype != jnp.float64:
        raise DataError(f"stvol.core needs float64, and y is {y.dtype}: convert it first")
    if isinstance(presample, str):
        one_of("presample", presample, ("variance", "average"))
    recursion = Recursion(layout_of(model), presample if isinstance(presample, str) else "fixed")
    if y.ndim != 1 or len(y) <= recursion.n_conditioning:
        raise DataError(f"y must be one series, not an array of shape {y.shape}: use jax.vmap")
    given = x or {}
    for name in model.columns:
        if name not in given or jnp.shape(given[name]) != y.shape:
            raise DataError(f"x must hold a column {name!r} of the same length as y")

    # Missing days are moved behind the end of the sample.
    present = ~jnp.isnan(y)
    to = jnp.where(present, jnp.cumsum(present) - 1, len(y))

    def packed(values: Array) -> Array:
        return jnp.ones(len(y)).at[to].set(jnp.asarray(values, dtype=float), mode="drop")

    n = present.sum().astype(float) - recursion.n_conditioning
    sample = Sample(packed(y), {name: packed(given[name]) for name in model.columns}, n, n, 1.0)
    if isinstance(presample, str):
        scale = _centre_and_scale(recursion, sample)[1]
        return recursion, sample._replace(v=scale**recursion.observation.power)
    return recursion, sample._replace(v=jnp.asarray(presample, dtype=float))


def _centre_and_scale(recursion: Recursion, sample: Sample) -> tuple[Array, Array]:
    y = sample.y[recursion.n_conditioning :]
    counted = jnp.arange(len(y)) < sample.n
    centre = jnp.mean(y, where=counted) * any(map(is_constant_of_mean, recursion.layout.parameters))
    observation = recursion.observation
    return centre, observation.scale_of(jnp.mean((y - centre) ** observation.power, where=counted))
