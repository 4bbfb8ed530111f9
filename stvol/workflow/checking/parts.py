"""The checks of `check_model` that look at one part at a time. Each says what is wrong, or ""."""

import dataclasses
import functools
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core.recursion import Recursion
from stvol.core.simulation import draw
from stvol.core.steady import Steady
from stvol.core.step import initial_state
from stvol.data.measures import regressors_among
from stvol.data.periods import given_names
from stvol.errors import ModelError
from stvol.estimation.units import unit_fault
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.models.observation import further_draws
from stvol.models.state import Past
from stvol.models.structure import transitions_of
from stvol.models.transitions import Transition
from stvol.models.tree import Path, walk
from stvol.solver.problem import Problem
from stvol.theory.frozen import SIZES, FrozenModel

_ADVICE: dict[type | tuple[type, ...], str] = {
    jax.errors.TracerBoolConversionError: "branches on a value: write jnp.where(test, a, b) in "
    "place of if, and jnp.maximum in place of max",
    (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError): "hands a value "
    "to NumPy or math, which JAX cannot follow: use the function of that name in jax.numpy",
    IndexError: "reads further back than its `lags` declares",
    KeyError: "reads a column that its `columns` does not name",
}
_DRAWS = 20_000


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """The model that is being checked, with the options of `check_model`."""

    model: Model
    n_obs: int
    n_paths: int
    seed: int

    @functools.cached_property
    def layout(self) -> Layout:
        return layout_of(self.model)

    @functools.cached_property
    def problem(self) -> Problem:
        return Problem(Recursion(self.layout))

    def start(self) -> np.ndarray:
        """The declared starting values, which suit data of unit scale, and a network's weights."""
        pairs = zip(self.layout.parameters, self.layout.vector(self.model), strict=True)
        return np.array([own if p.weight or p.held else p.declared.start for p, own in pairs])

    def scattered(self, count: int, reach: float) -> np.ndarray:
        """Rows of values strictly inside the bounds, up to `reach` (at most 1) from the start."""
        rng, start = np.random.default_rng(self.seed), self.start()
        lower, upper = self.problem.bounds
        size = np.maximum(2 * np.abs(start), 0.3)
        low = np.where(np.isfinite(lower), lower, start - size)
        high = np.where(np.isfinite(upper), upper, start + size)
        share = rng.uniform(-0.98, 0.98, (count, len(start))) * reach
        moved = start + np.abs(share) * (np.where(share < 0, low, high) - start)
        moved = np.where(moved == lower, start + np.abs(share) * (high - start), moved)
        return np.where([p.held for p in self.layout.parameters], start, moved)

    def show(self, theta: np.ndarray, role: str) -> str:
        """The values of one part's parameters, as the opening of a message."""
        pairs = zip(self.layout.parameters, theta, strict=True)
        values = [
            f"{p.name} = {value:.3g}" for p, value in pairs if p.role == role and not p.weight
        ]
        return f"at {', '.join(values)}, " if values else ""


def definition(trial: Trial) -> str:
    """JAX can trace each part, and each gives one number."""
    for label, call in _calls(trial):
        try:
            found = jax.eval_shape(call, trial.start(), 1.0)
        except ModelError:
            raise
        except Exception as error:  # A user's code may raise anything; that is the finding.
            advice = [text for kind, text in _ADVICE.items() if isinstance(error, kind)]
            said = traceback.format_exception_only(error)[0].splitlines()[0]
            return f"{label} {advice[0] if advice else f'raises {said}'}"
        if getattr(found, "shape", None) != ():
            what = "nothing" if found is None else f"the shape {getattr(found, 'shape', found)}"
            return f"{label} must return one number, and returns {what}"
    return ""


def _calls(trial: Trial) -> Iterator[tuple[str, Callable[..., Any]]]:
    """Each function to trace, by its label. It takes the parameters, and a value for all inputs."""
    model = trial.model

    def past(value: Any, shocks: int, levels: int, data: int) -> Past:
        x = dict.fromkeys(model.columns, value)
        return Past((value,) * shocks, (value,) * levels, (value,) * data, value, x)

    def of(part: object, function: Callable[..., Any], what: str = "") -> Any:
        label = what + type(part).__name__
        return label, lambda theta, value: function(trial.layout.build(list(theta)), value)

    (data, errors), (shocks, levels) = model.mean.lags, model.volatility.lags

    def part_at(whole: Model, path: Path) -> Any:
        return dict(walk(whole))[path]

    def equation(whole: Model, value: Any) -> Any:
        own = whole.volatility.given(whole.dist)
        return _first(own.next_state(past(value, shocks, levels, data), own.initial_state(value)))

    def mean(whole: Model, value: Any) -> Any:
        own = whole.mean
        return _first(own.next_state(past(value, errors, 0, data), own.initial_state()))

    def constraints(path: Path, whole: Model, _: Any) -> Any:
        return sum(part_at(whole, path).constraints().values(), jnp.zeros(()))

    def simulated_day(whole: Model, value: Any) -> Any:
        further = [one[0] for one in further_draws(model, np.random.default_rng(trial.seed), 1)]
        state = initial_state(whole, value, value, value)
        return draw(whole, state, Steady(whole).today, value, *further)[1][0]

    for path, part in transitions_of(model).items():
        yield of(part, lambda m, v, path=path: part_at(m, path)(v))
    yield of(model.dist, lambda m, v: m.dist.log_density(v))
    yield of(model.mean, mean)
    yield of(model.volatility, equation)
    # The engine itself says what is wrong with a state.
    yield of(model, simulated_day)
    for path, part in walk(model):
        yield of(part, functools.partial(constraints, path), "a constraint of ")


def _first(step: Any) -> Any:
    """The value that `next_state` gave. A fault in the pair itself is left to the engine."""
    return step[0] if isinstance(step, tuple) and step else jnp.zeros(())


def safe_weight(transition: Transition) -> float:
    """A coefficient on this transition that moves the weight on news by about 0.12 at most."""
    try:
        size = np.abs(transition.profile()[1]).max()
    except Exception:  # `definition` meets the same error, and explains it.
        return 0.0
    return -min(0.12 / size, 0.24) if 0 < size < np.inf else 0.0


def transition(trial: Trial) -> str:
    """It is bounded, by the range that it declares."""
    models = [trial.layout.build(row.tolist()) for row in (trial.start(), *trial.scattered(4, 1.0))]
    for function in [one for model in models for one in transitions_of(model).values()]:
        function.require_bounded()
        if function.declares_range:
            (low, high), values = map(float, function.range()), function.profile()[1]
            if values.min() < low - 1e-9 or values.max() > high + 1e-9:
                return (
                    f"{function.name} declares the range [{low:.3g}, {high:.3g}] but runs from "
                    f"{values.min():.3g} to {values.max():.3g}: correct range(), or remove it"
                )
    return ""


def units(trial: Trial) -> str:
    """A change of the data's units changes nothing else."""
    fault = unit_fault(trial.layout)
    return fault and f"it {fault}"


def density(trial: Trial) -> str:
    """It is standardised throughout its bounds, and what it declares of itself is so."""
    columns = dict.fromkeys(given_names(regressors_among(trial.model.columns)), 1.0)
    for theta in (trial.start(), *trial.scattered(4, 0.9)):
        frozen = FrozenModel(trial.layout.build(theta.tolist()), columns)
        if fault := _density_fault(frozen, trial.seed):
            return f"{trial.show(theta, 'dist')}{trial.model.dist.name} {fault}"
    return ""


def _density_fault(frozen: FrozenModel, seed: int) -> str:
    dist, masses = frozen.model.dist, np.exp(frozen.log_masses)
    if not abs(masses.sum() - 1) < 1e-3:
        return f"integrates to {masses.sum():.4g}, not 1: log_density must include its constant"
    if frozen.moment_limit <= frozen.observation.power:
        return f"has no {'mean' if frozen.is_range else 'variance'}: narrow its bounds"
    z, weights = frozen.nodes(frozen.observation.power)
    mean = z @ weights
    if abs(mean - frozen.is_range) > 1e-3:
        return f"has the mean {mean:.4g}, not {frozen.is_range:d}: standardise it"
    if not frozen.is_range and abs(z**2 @ weights - 1) > 2e-3:
        return f"has the variance {z**2 @ weights:.4g}, not 1: standardise it"
    if dist.symmetric and not np.allclose(masses[0], masses[-1], rtol=1e-6, atol=1e-12):
        return "is not symmetric, though it says so: remove symmetric = True"
    if frozen.moment_limit < min(0.999 * dist.moment_limit, 8):
        return (
            f"has moments only below the order {frozen.moment_limit:.3g}: say so with a "
            "moment_limit property, by which forecasts know what exists"
        )
    points = SIZES if frozen.is_range else np.concatenate([-SIZES[::-1], SIZES])
    masses = masses[0] if frozen.is_range else np.concatenate([masses[1, ::-1], masses[0]])

    def chance_below(values: np.ndarray) -> np.ndarray:
        return np.interp(values, points, np.cumsum(masses) - masses / 2)

    asked = np.array([0.01, 0.05, 0.3, 0.5, 0.7, 0.95, 0.99])
    if not np.abs(chance_below(dist.quantile(asked)) - asked).max() < 1e-3:
        return "has a quantile() that disagrees with its log_density: correct it, or remove it"
    draws = np.sort(dist.checked_sample(np.random.default_rng(seed), _DRAWS))
    # Kolmogorov's statistic passes 2.5 once in 100,000 samples.
    if np.abs(chance_below(draws) - np.linspace(0, 1, _DRAWS)).max() > 2.5 / _DRAWS**0.5:
        return "has a sample() that disagrees with its log_density: correct it, or remove it"
    return ""
