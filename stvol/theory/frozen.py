"""A model with time and its columns held: its equation and its quadrature, on NumPy arrays."""

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from stvol._checks import quoted
from stvol.core.expectation import has_linear_scale
from stvol.core.recursion import state_sizes
from stvol.core.steady import LOG_SCALES, Crossing, Steady
from stvol.core.step import State, Step, initial_state
from stvol.data.measures import measure_among
from stvol.data.periods import given_name, given_names
from stvol.errors import ModelError
from stvol.estimation.result import Fit, row_of
from stvol.estimation.units import require_units
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.parameters import named_values
from stvol.models.quadrature import half_line, weighted_sum
from stvol.models.slow_factor import SlowFactor, scale_factor_of, without_factor
from stvol.runtime.kernel import Kernel
from stvol.runtime.settings import own_settings
from stvol.theory.arguments import Columns, ModelOrFit, model_of

# How many points, or paths, a kernel takes at once.
BLOCK = 4096
# The quadrature's points in |z| and their widths: fine enough for steep transitions and thresholds.
SIZES, _WIDTHS = half_line(192, -3.5, 4.0)


class SteadyPast(NamedTuple):
    """The model's state after a past in which the scale never changed.

    Attributes:
        initial: with the equation's own state as it is at the start of a sample.
        at_rest: with that state at the value that it is expected to keep.
        is_linear: whether the expected variance, or range, is linear in the state.
    """

    initial: State
    at_rest: State
    is_linear: Any


class FrozenModel:
    """A model at given values, with time and its columns held.

    A scale is a conditional standard deviation, or an expected range. A level is the value of the
    recursion: the scale to the equation's `power`, or the log variance where that is zero.

    Attributes:
        data: the prepared series of a fit, or None for a model.
        order: the longest lag that the equation reads.
        owns_state: whether the equation carries more than its lags.
    """

    def __init__(self, model: ModelOrFit, x: Columns = None, time: float = 1.0) -> None:
        self.model: Model = model_of(model)
        self.data = row_of(model).data if isinstance(model, Fit) else None
        self.name, self.is_range = self.model.volatility.name, self.model.is_range
        self.time = _checked_time(time)
        self.x: dict[str, float] = self._columns(x)
        if isinstance(self.model.volatility, SlowFactor):
            self.model = self._with_factor_held()
        self.layout = layout_of(self.model)
        self.theta = self.layout.vector(self.model)
        self.order = max(1, *self.model.volatility.lags)
        self.power = float(self.model.volatility.power)
        self.owns_state = bool(state_sizes(self.layout)[0])
        self.observation = observation_of(self.model)

    def _columns(self, x: Columns) -> dict[str, float]:
        model, given = self.model, {} if x is None else named_values("x", x)
        if unknown := [name for name in given if name not in given_names(model.columns)]:
            raise ModelError(f"{model.name} reads no column {quoted(unknown)}")
        if measure_among(model.columns) in given:
            raise ModelError(f"the realised measure of {model.name} is random, and cannot be held")
        given = {
            name: given[given_name(name)] for name in model.columns if given_name(name) in given
        }
        means = {n: float(c.mean()) for n, c in self.data.sample.x.items()} if self.data else {}
        read = dict.fromkeys([*model.volatility.columns, *model.variance_effects.columns])
        if absent := given_names(name for name in read if name not in given | means):
            raise ModelError(
                f"{model.name} depends on the column(s) {quoted(absent)}: say where they are held, "
                f"as in x={{{absent[0]!r}: 0.0}}"
            )
        return dict.fromkeys(model.columns, 0.0) | means | given

    def _with_factor_held(self) -> Model:
        """An equation times a constant factor is the same equation for data in other units."""
        model = self.model
        require_units(model, layout_of(model))
        with own_settings():
            multiple = float(scale_factor_of(model.volatility, self.time, self.x))
        if not 0 < multiple < math.inf:
            raise ModelError(f"at these values the slow factor of {self.name} is not positive")
        scaled = model.replace(volatility=without_factor(model.volatility)).rescale(multiple)
        return model.replace(volatility=scaled.volatility, variance_effects=scaled.variance_effects)

    def level(self, scale: Any) -> np.ndarray:
        scale = np.asarray(scale, dtype=float)
        return scale**self.power if self.power else self.observation.power * np.log(scale)

    def log_scale(self, level: Any) -> np.ndarray:
        """NaN where the level is not positive."""
        if not self.power:
            return np.asarray(level) / self.observation.power
        return np.log(np.where(level > 0, level, np.nan)) / self.power

    def next_level(self, scales: Any, z: Any) -> np.ndarray:
        """The next level, from earlier scales and innovations, with lags along the first axis.

        An axis of length one stands for every lag alike. An equation's own state is the one that
        it is expected to keep at the first of the scales.
        """
        kernel = functools.partial(_step_kernel(self.layout), self.theta, self.time, self.x)
        return _in_blocks(kernel, self.order, np.multiply(scales, z), self.level(scales))

    def after(self, scales: Any, z: np.ndarray) -> np.ndarray:
        """The next level where all lags are alike: a row for each scale, a column for each z."""
        return self.next_level(np.reshape(scales, (1, -1, 1)), z[None, None])

    def log_scale_after(self, scales: Any, z: np.ndarray) -> np.ndarray:
        return self.log_scale(self.after(scales, z))

    def log_density(self, z: np.ndarray) -> np.ndarray:
        found = _in_blocks(functools.partial(_density_kernel(self.layout), self.theta), 1, z[None])
        return np.where(np.isnan(found), -np.inf, found)

    @functools.cached_property
    def log_masses(self) -> np.ndarray:
        """A row of log weights for `SIZES`, and for returns a second for their negatives."""
        return self.log_density(self._points) + np.log(_WIDTHS)

    @property
    def _points(self) -> np.ndarray:
        return np.outer(self.observation.signs, SIZES)

    @functools.cached_property
    def moment_limit(self) -> float:
        """The order from which moments are infinite: as declared, or as the far tail shows."""
        tails = self.log_density(self._points[:, -1:] * np.array([1 / math.e, 1.0]))
        seen = [round(near - far - 1, 9) for near, far in tails if np.isfinite(far)]
        return float(min([self.model.dist.moment_limit, *seen]))

    def nodes(self, order: float = 0, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights for functions that grow no faster than |z| to the power `order`."""
        z, logs = self._points[:, ::stride], self.log_masses[:, ::stride] + math.log(stride)
        if order < self.moment_limit:
            # The last point stands for all of a power tail beyond it.
            beyond = SIZES[-1] / (self.moment_limit - order) / (stride * _WIDTHS[-1])
            logs[:, -1] += math.log(0.5 + beyond)
        kept = logs + order * np.log(np.maximum(np.abs(z), 1)) > -80
        weights = np.exp(logs[kept])
        return z[kept], weights / weights.sum()

    @functools.cached_property
    def centre(self) -> float | None:
        """The lowest log scale with no expected change, or None if every scale tends to rise."""
        z, weights = self.nodes(stride=8)
        found = self._long_run(z, weights, in_logs=True)
        lowest = LOG_SCALES[0]
        if found is None:
            following = self.log_scale_after(math.exp(lowest), z)[0]
            if np.nan_to_num(following, nan=lowest - 50) @ weights < lowest:
                negative = np.isnan(self.log_scale_after(math.exp(lowest), np.ones(1))).all()
                self.require_positive(float(negative))
                raise ModelError(
                    f"at these values {self.name} dies away to zero, as it does without an "
                    "intercept, so it has no long run"
                )
        return found

    def usual_scale(self) -> float:
        """For a fit, the sample's scale; for a model, that of the level it is expected to keep."""
        return self.data.scale if self.data else self.long_run_scale()

    def long_run_scale(self) -> float:
        """The scale at which the expected next level equals the last."""
        found = self._long_run(*self.nodes(self.power), in_logs=False)
        if found is None or abs(found - (self.centre or 0.0)) > 10:
            raise ModelError(f"{self.name} has no long-run level at these values: give one")
        return math.exp(found)

    def _long_run(self, z: np.ndarray, weights: np.ndarray, in_logs: bool) -> float | None:
        spare = (0, -len(z) % 512)  # Few lengths, so that the kernel is seldom compiled again.
        nodes = np.pad(z, spare, constant_values=1.0), np.pad(weights, spare)
        with own_settings():
            found = _long_run_kernel(self.layout, in_logs)(self.theta, self.time, self.x, *nodes)
        return float(found.log_scale) if found.found else None

    def steady_at(self, log_scale: float) -> SteadyPast:
        with own_settings():
            found = _state_kernel(self.layout)(self.theta, self.time, self.x, math.exp(log_scale))
        return jax.tree.map(np.asarray, found)

    def require_first_order(self, what: str) -> None:
        if self.order > 1 or self.owns_state:
            why = f"reads {self.order} lags" if self.order > 1 else "has a state of its own"
            raise ModelError(
                f"{what} is defined for first-order models, and {self.name} {why}: use simulate "
                "instead"
            )

    def require_positive(self, chance: float) -> None:
        """An error, unless this daily chance of a negative level is negligible."""
        if chance > 1e-10:
            raise ModelError(
                f"at these values {self.name} turns negative, with a probability of {chance:.1g} "
                "a day, so it has no long run: estimate it under its constraints"
            )


def _checked_time(time: Any) -> float:
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise ModelError(f"time is t / T, a number such as 1.0, not {time!r}")
    return float(time)


def _in_blocks(kernel: Callable[..., Any], rows: int, *arrays: np.ndarray) -> np.ndarray:
    """A kernel of (rows, BLOCK) arrays over any shape, so that it is compiled once."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))[1:]
    size = math.prod(shape)
    flat = np.ones((len(arrays), rows, size + -size % BLOCK))
    for padded, array in zip(flat, arrays, strict=True):
        padded[:, :size] = np.broadcast_to(array, (rows, *shape)).reshape(rows, size)
    with own_settings():
        found = [kernel(*flat[..., at : at + BLOCK]) for at in range(0, size, BLOCK)]
    return np.concatenate(found)[:size].reshape(shape)


@functools.lru_cache(maxsize=256)
def _step_kernel(layout: Layout) -> Kernel:
    def run(theta: Any, time: Any, x: Any, shocks: Any, levels: Any) -> Any:
        steady = Steady(layout.build(list(theta)), x, time)
        own = steady.rest(levels[0, 0])

        def one(shocks: Any, levels: Any) -> Any:
            state = State(tuple(shocks), tuple(levels), data=(), equation=own)
            try:
                return Step(steady.model).level(state, steady.today)[0]
            except ModelError as error:
                if not isinstance(error.__cause__, IndexError):
                    raise
                raise ModelError(
                    f"{type(steady.volatility).__name__} reads more of the past than the shocks "
                    "and levels that its `lags` declares: use simulate instead"
                ) from None

        return jax.vmap(one, in_axes=1)(shocks, levels)

    return Kernel(run)


@functools.lru_cache(maxsize=256)
def _long_run_kernel(layout: Layout, in_logs: bool) -> Kernel:
    def run(theta: Any, time: Any, x: Any, z: Any, weights: Any) -> Crossing:
        steady = Steady(layout.build(list(theta)), x, time, lambda f: weighted_sum(f, z, weights))
        return steady.kept_in_logs(exact=True) if in_logs else steady.kept_in_mean()

    return Kernel(run)


@functools.lru_cache(maxsize=256)
def _state_kernel(layout: Layout) -> Kernel:
    def run(theta: Any, time: Any, x: Any, scale: Any) -> Any:
        steady = Steady(layout.build(list(theta)), x, time)
        level = steady.volatility.to_level(scale)
        state = steady.state(level, steady.rest(level))
        linear = has_linear_scale(steady.model, state, scale, steady.today)
        return SteadyPast(initial_state(steady.model, level, scale), state, linear)

    return Kernel(run, optimise=False)


@functools.lru_cache(maxsize=256)
def _density_kernel(layout: Layout) -> Kernel:
    return Kernel(lambda theta, z: jax.vmap(layout.build(list(theta)).dist.log_density)(z[0]))
