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
from stvol.models.measured import columns_in_unit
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
    """The result of `stvol.core.estimate`: a named tuple of JAX arrays, in the data's units.

    Under `jax.vmap` every array, those inside `model` too, gains a leading axis for the series.
    Nothing is raised or warned of where a search fails, so look at `converged`.

    Attributes:
        model: the `Model`, holding the estimates.
        params: the same as a vector, in the order of `Fit.params`.
        loglik: the log-likelihood there. It is NaN if no start had a finite one.
        converged: whether a maximum was confirmed.
        status: 1 converged; 2 converged on a kink of the likelihood; 4 reached the limit on
            iterations; 5 stalled; 6 ended outside the constraints; 7 no start had a finite
            likelihood.

    Examples:
        >>> import jax
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["constant"]).to_numpy()
        >>> with jax.enable_x64(True):
        ...     found = sv.core.estimate(sv.ConstantVariance(), returns, starts=1)
        >>> int(found.status), round(float(found.model.volatility.omega), 2)
        (1, 0.97)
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
    r"""The log-likelihood at a model's values, as a pure JAX function.

    It works under `jax.jit`, `vmap`, `grad` and `hessian`, and is differentiable in the model and
    in the data. Use it inside a sampler or an optimiser of your own; otherwise `evaluate` is
    simpler. With $f$ the density, $\mu_t$ the conditional mean and $\sigma_t$ the conditional
    standard deviation, it is

    $$
    \sum_t \left(\ln f\left(\frac{y_t - \mu_t}{\sigma_t}\right) - \ln \sigma_t\right)
    $$

    For ranges, $\mu_t$ is zero and $\sigma_t$ is the expected range. The sum leaves out the first
    observations that an autoregression needs. No constraint is imposed.

    JAX must be in float64: call it inside `with jax.enable_x64(True):`, or set `JAX_ENABLE_X64=1`.

    Args:
        model: a `Model` or a bare equation, holding values in the data's units. It is a pytree, so
            a gradient by it is a model that holds the derivatives.
        y: one series, as a 1-D float64 array. NaN is skipped. For a panel use `jax.vmap`.
        x: a dict from each of the model's columns to an array as long as `y`.
        presample: the variance before the sample. It is `"variance"`, `"average"` or a number, as
            for `fit`.

    Returns:
        A scalar JAX array, with the density's constants included. It is NaN where a variance is not
        positive.

    Raises:
        ModelError: JAX is in float32, or `presample` is unknown.
        DataError: `y` is not one series in float64, or `x` lacks a column of its length.

    Examples:
        >>> import jax
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"]).to_numpy()
        >>> with jax.enable_x64(True):
        ...     value, score = jax.value_and_grad(sv.core.loglik)(sv.GARCH(), returns)
        >>> round(float(value), 1), round(float(score.omega), 1)
        (-2038.1, -193.4)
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
    """Maximise the likelihood of one series, as a pure JAX function.

    It works under `jax.jit` and `vmap`, so it can be one step of a compiled program of your own. It
    runs the optimiser of `fit` from a fixed number of starts. It leaves out the rest of that search
    (the grid over transitions, the starts from nested models, and the trials around a maximum), so
    it may end at a lower local maximum. Failure is a status code, not an error. For many series
    outside a `jit` of your own, `fit_many` is faster.

    JAX must be in float64: call it inside `with jax.enable_x64(True):`, or set `JAX_ENABLE_X64=1`.

    Args:
        model: a `Model` or a bare equation. Its values are not used, except those of held fields
            and a neural network's weights.
        y: one series, as a 1-D float64 array in any units. NaN is skipped.
        x: a dict from each of the model's columns to an array as long as `y`.
        starts: the number of starting points.
        constraints: `"stationary"`, `"positive"` or `"none"`, as for `fit`.
        presample: the variance before the sample. It is `"variance"`, `"average"` or a number, as
            for `fit`.

    Returns:
        An `Estimate`, with the best of the maxima that were found. It has no standard errors.

    Raises:
        ModelError: JAX is in float32, or an option is impossible.
        DataError: `y` is not one series in float64, or `x` lacks a column of its length.

    Examples:
        >>> import jax
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")[["garch", "gjr"]]).to_numpy().T
        >>> with jax.enable_x64(True):
        ...     found = jax.vmap(lambda y: sv.core.estimate(sv.GARCH(), y))(returns)
        >>> found.converged.tolist(), found.params.shape
        ([True, True], (2, 4))
        >>> [round(beta, 2) for beta in found.model.volatility.beta[0].tolist()]
        [0.75, 0.77]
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
    x = columns_in_unit(sample.x, recursion.observation, scale)
    sample = sample._replace(
        y=sample.y / scale, x=x, v=sample.v / scale**recursion.observation.power
    )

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
