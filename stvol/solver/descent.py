"""First-order descent through optax, for parts with many weights or an optimiser of the user's."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import Block
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Array, Sample
from stvol.solver.climb import Climber
from stvol.solver.problem import Problem, Units

STEPS = 500
# The price of a unit of violation, in log-likelihood per observation.
_PENALTY = 5.0


@functools.cache
def _default_optimizer() -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(0.02, STEPS))


def descend(
    climber: Climber, optimizer: Any, x: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """For each series, the best point that `optimizer` (by default Adam) visits from its `x`."""
    optimizer = _default_optimizer() if optimizer is None else optimizer
    rows = zip(
        climber.samples, map(Units, *climber.units), x, zip(lower, upper, strict=True), strict=True
    )
    return np.array([_descend(climber.problem, optimizer, *row) for row in rows])


def _descend(
    problem: Problem,
    optimizer: Any,
    sample: Sample,
    units: Units,
    x: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Each step is projected on the bounds."""
    block = Block([sample], 1)
    block.load(0, sample)
    update, state = _update_kernel(problem, optimizer), optimizer.init(jnp.asarray(x))
    best, least, trial = x, np.inf, x
    for _ in range(STEPS):
        check_cancelled()
        loss, following, state = update(trial, state, bounds, units, block.sample)
        if float(loss) < least:
            best, least = trial, float(loss)
        trial = np.asarray(following)
        if not np.isfinite(trial).all():
            return best
    return best


@functools.lru_cache(maxsize=32)
def _update_kernel(problem: Problem, optimizer: Any) -> Kernel:
    import optax

    def update(x: Array, state: Any, bounds: Any, units: Units, sample: Sample) -> Any:
        def measure(x: Array) -> tuple[Array, Array]:
            at = problem.evaluate(jnp.clip(x, *bounds), units, sample)
            violated = at.slack < 0
            loss = -at.loglik / sample.n - _PENALTY * (violated * at.slack).sum()
            slope = -at.score / sample.n - _PENALTY * (violated[:, None] * at.jacobian).sum(0)
            blocked = ((x <= bounds[0]) & (slope > 0)) | ((x >= bounds[1]) & (slope < 0))
            return loss, jnp.where(blocked, 0.0, slope)

        # Line searches differentiate the loss themselves, and are handed the scan's own score.
        @jax.custom_jvp
        def loss_at(x: Array) -> Array:
            return measure(x)[0]

        @loss_at.defjvp
        def _(points: tuple[Array], directions: tuple[Array]) -> tuple[Array, Array]:
            loss, slope = measure(points[0])
            return loss, (slope * directions[0]).sum()

        loss, slope = measure(x)
        # A point with no likelihood has no slope either, so momentum alone carries on from it.
        slope = jnp.where(jnp.isfinite(loss), slope, 0.0)
        change, state = optax.with_extra_args_support(optimizer).update(
            slope, state, x, value=loss, grad=slope, value_fn=loss_at
        )
        return loss, jnp.clip(x + change, *bounds), state

    return Kernel(update)
