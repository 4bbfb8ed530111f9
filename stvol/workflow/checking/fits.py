"""The checks of `check_model` that run the whole model. Each says what is wrong, or ""."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import chdtri

from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.core.step import State, Step, Today, advance, initial_state
from stvol.data.measures import regressors_among
from stvol.data.series import Series
from stvol.errors import ModelError
from stvol.estimation.options import Options
from stvol.estimation.preparation import prepare
from stvol.estimation.rows import Row, stacked
from stvol.estimation.simulation import Simulator
from stvol.estimation.verbs import evaluated, fit_series
from stvol.models.structure import grid_maker
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.sample import Sample
from stvol.solver.problem import Problem
from stvol.workflow.checking.parts import Trial

_DAYS, _DAYS_OF_SHOCKS = 600, 120
_SCATTERED = 512


def positivity(trial: Trial) -> str:
    """No run of shocks turns the level negative, at values that the constraints allow."""
    if not trial.model.volatility.power:
        return ""
    rng, paths = np.random.default_rng(trial.seed), 256
    # Calm spells bring the level down to where one large shock can do most harm.
    rates = np.geomspace(0.003, 1, paths)
    shape, signs = (_DAYS_OF_SHOCKS, paths), trial.problem.recursion.observation.signs
    for theta in (*_allowed(trial, 0.3)[:4], *_allowed(trial, 1.0)[:16]):
        sizes = 10 ** np.where(rng.random(shape) < rates, rng.uniform(-1, 1.3, shape), -3)
        z = sizes * (rng.random(shape) > 0.05) * rng.choice(signs, shape)
        found = _levels_kernel(trial.problem.recursion)(theta, rng.random(), z)
        levels, shocks, scales = map(np.asarray, found)
        # The first levels depend on the artificial start, so they do not count.
        failed = np.argwhere(~(levels[1:] > 0))
        if len(failed := failed[failed[:, 0] >= max(trial.model.volatility.lags) - 1]):
            day, path = failed[0]
            return (
                f"{trial.show(theta, 'volatility')}which the constraints allow, the level is "
                f"{levels[day + 1, path]:.3g} after a shock of {shocks[day, path]:.3g} at a scale "
                f"of {scales[day, path]:.3g}: narrow the bounds in param(), or add constraints()"
            )
    return ""


@functools.lru_cache(maxsize=16)
def _levels_kernel(recursion: Recursion) -> Kernel:
    """Each day's level, shock and scale on paths with these innovations, from unit scale."""

    def run(theta: Any, time: Any, z: Any) -> Any:
        model = recursion.layout.build(list(theta))
        today = Today(time, dict.fromkeys(model.columns, time))

        def day_later(state: State, z: Any) -> Any:
            def scale_at(level: Any) -> Any:
                return jnp.minimum(jnp.nan_to_num(model.volatility.to_scale(level), nan=1.0), 1e6)

            def observe(mean: Any, level: Any, _: Any) -> Any:
                return scale_at(level) * z, scale_at(level) * z

            state, day = advance(Step(model), state, today, observe)
            return state, (day.level, day.y, scale_at(day.level))

        start = initial_state(model, model.volatility.to_level(jnp.ones(())), jnp.ones(()))
        return jax.vmap(lambda z: jax.lax.scan(day_later, start, z)[1], 1, 1)(z)

    return Kernel(run)


def derivatives(trial: Trial) -> str:
    """The derivatives are finite, at shocks of exactly zero too, and equal finite differences."""
    names, theta, sample = np.array(trial.layout.names), _generic(trial), _sample(trial)
    stale = sample._replace(y=np.where(np.arange(_DAYS) % 7 == 3, 0.0, sample.y))
    at_rest = np.where(np.arange(len(theta)) < trial.problem.recursion.n_mean, 0.0, theta)
    tries = [("at its starting values", sample, trial.start()), ("near its start", sample, theta)]
    if not trial.model.dist.excludes_zero:
        tries.append(("where a shock is exactly zero, as with stale prices", stale, at_rest))
    for where, data, point in tries:
        sums, jacobian = _passes(trial, data, point[None])[0]
        if not np.isfinite(sums.loglik):
            return f"the likelihood is not finite {where}: check each start, root and logarithm"
        if not np.isfinite(sums.score + sums.information.sum(0)).all():
            culprits = ~np.isfinite(sums.score)
            return (
                f"the derivative by {', '.join(names[culprits]) or 'the density'} is not finite "
                f"{where}. Roots, powers and logarithms have none at zero, even in the unused arm "
                "of jnp.where: replace the argument first, as in jnp.sqrt(jnp.where(e == 0, 1, e))"
            )
        if not np.isfinite(jacobian).all():
            return (
                f"the constraints have no finite derivatives {where}. Persistence is found at a "
                "scale of 1e20, so the step must not overflow there"
            )
    # Of two step sizes, one is enough: the other may straddle a jump.
    moves = [size * np.eye(len(theta)) for size in (1e-5, -1e-5, 1e-7, -1e-7)]
    points = theta + np.vstack([0 * theta, *moves])
    centre, *moved = (sums for sums, _ in _passes(trial, sample, points))
    values = np.reshape([sums.loglik for sums in moved], (2, 2, -1))
    slopes = (values[:, 0] - values[:, 1]) / np.array([[2e-5], [2e-7]])
    room = 1e-4 * (1 + np.abs(centre.score) + np.sqrt(np.diag(centre.information)))
    wrong = ~(np.abs(slopes - centre.score) < room).any(0)
    if wrong.any():
        k = int(np.argmax(wrong))
        return (
            f"the derivative by {names[k]} is {centre.score[k]:.5g}, and a finite difference gives "
            f"{slopes[0, k]:.5g}: look for stop_gradient, or a custom derivative"
        )
    return ""


def identification(trial: Trial) -> str:
    """Each declared parameter moves the likelihood, in a way that no others can imitate."""
    sample = _sample(trial)
    grid = grid_maker(trial.model, trial.layout)(sample.y, sample.x)
    searched = grid.steps if grid else ()
    own = [not (p.held or p.weight or p.name in searched) for p in trial.layout.parameters]
    information = _passes(trial, sample, _generic(trial)[None])[0][0].information[np.ix_(own, own)]
    names, width = np.array(trial.layout.names)[own], np.sqrt(np.diag(information))
    if not width.all():
        return (
            f"the likelihood has no slope in {', '.join(names[width == 0])}, so it would stay at "
            "its start: use it, or remove it. For a threshold, set steps = True on the transition"
        )
    values, vectors = np.linalg.eigh(information / np.outer(width, width))
    if len(values) and values[0] < 1e-12:
        tangled = ", ".join(names[np.abs(vectors[:, 0]) > 1e-3])
        return f"only a combination of {tangled} matters, so they cannot be told apart: drop one"
    return ""


def recovery(trial: Trial) -> str:
    """Fits of its own paths reach the true likelihood, and pass it only as chance allows."""
    model, options = trial.model, Options()
    columns = _columns(trial, trial.n_obs)
    x = {name: columns[name] for name in regressors_among(model.columns)}
    simulator = Simulator(model, trial.n_obs, trial.seed, x=x or None, quiet=True)
    drawn = simulator.paths(range(trial.n_paths))
    paths = drawn.data
    if not np.isfinite(paths).all():
        return "its paths turn negative or overflow at the values it holds: give it others"
    if broken := _broken(trial, np.abs(paths).mean() if model.is_range else paths.std()):
        return f"the values it holds break the constraint {broken}, so no fit can recover them"
    series: dict[Any, Series] = {
        i: Series(i, y, pd.RangeIndex(len(y)), x=x | drawn.columns(i, model))
        for i, y in enumerate(paths)
    }
    fits = fit_series(model, series, options, lanes=1)
    made = [*fits.rows.values()]
    unfinished = [one for one in fits.values() if not (isinstance(one, Row) and one.converged)]
    if len(unfinished) > (1 + len(fits)) // 4 or not made:
        reason = first.status if isinstance(first := unfinished[0], Row) else first
        return f"{len(unfinished)} of {len(fits)} fits of its own paths failed: {reason}"
    true = evaluated(model, [prepare(fit.series, model, options, 1) for fit in made], options)
    gains = stacked(made, "loglik") - true.loglik
    below = ~(gains > -0.01)
    if below.sum() > (1 + len(fits)) // 8:
        return (
            f"{below.sum()} of {len(fits)} fits score below the true values, so the search stops "
            "on a lower maximum: declare better starts or a grid(), or set rugged = True"
        )
    if 2 * np.median(gains) > chdtri(max(made[0].n_estimated, 1), 0.001):
        return (
            f"fits beat the true values by {np.median(gains):.1f} in log-likelihood, far more than "
            "chance allows: the paths may not be stationary, or not forget how they began"
        )
    return ""


def _broken(trial: Trial, scale: float) -> str:
    """A bound or a joint constraint that the model's own values break, on data of this scale."""
    layout, problem = trial.layout, trial.problem
    theta = layout.rescale(layout.vector(trial.model)[None], np.array([1 / scale]))
    for p, value, low, high in zip(layout.parameters, theta[0], *problem.bounds, strict=True):
        # A bound with units moves with the sample's scale, which paths only estimate.
        room = 1e-6 if p.declared.unit == 0 else 0.5
        if value < low - room * abs(low) or value > high + room * abs(high):
            return f"{low:g} <= {p.name} <= {high:g}"
    slack = np.asarray(_slacks(problem)(np.repeat(theta, _SCATTERED, axis=0)))[0]
    return " and ".join(n for n, s in zip(problem.slack_names, slack, strict=False) if s < -1e-6)


@functools.lru_cache(maxsize=16)
def _slacks(problem: Problem) -> Any:
    return jax.jit(jax.vmap(lambda theta: problem.slack_vector(list(theta))))


def _allowed(trial: Trial, reach: float) -> np.ndarray:
    """Rows of random values around the start, less those that break a constraint."""
    rows = trial.scattered(_SCATTERED, reach)
    return rows[~(np.asarray(_slacks(trial.problem)(rows)) < 0).any(1)]


def _generic(trial: Trial) -> np.ndarray:
    """Values near the start at which no parameter is switched off by another's zero."""
    rows = _allowed(trial, 0.1)
    if not len(rows):
        raise ModelError("no values near its start meet its constraints: declare other starts")
    gaps = np.abs(rows - trial.start()) / (np.ptp(rows, axis=0) + 1e-300)
    return rows[np.argmax(np.log(gaps + 1e-3).sum(1))]


def _columns(trial: Trial, n: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([trial.seed, 1, 1])
    return {name: rng.uniform(0, 2, n) for name in trial.model.columns}


def _sample(trial: Trial) -> Sample:
    """Data of unit scale that do not depend on the model being sound."""
    rng, n = np.random.default_rng(trial.seed), _DAYS - trial.problem.recursion.n_conditioning
    z = rng.exponential(size=_DAYS) if trial.model.is_range else rng.standard_normal(_DAYS)
    y = z * np.exp(0.4 * np.sin(np.arange(_DAYS) / 15))
    return Sample(y, _columns(trial, _DAYS), float(n), float(n), 1.0)


def _passes(trial: Trial, sample: Sample, points: np.ndarray) -> list[Any]:
    """At each point, the likelihood with its derivatives, and the Jacobian of the constraints."""
    return map_lanes(_pass_kernel(trial.problem), [sample] * len(points), points)


@functools.lru_cache(maxsize=16)
def _pass_kernel(problem: Problem) -> Kernel:
    def run(sample: Sample, theta: Any) -> Any:
        jacobian = jax.jacfwd(lambda theta: problem.slack_vector(list(theta)))(theta)
        return likelihood.blocks(problem.recursion, list(theta), sample), jacobian

    return Kernel(run)
