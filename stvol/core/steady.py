"""A model's step after a steady past, in expectation: its persistence, and the levels it keeps."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from stvol.core.recursion import state_sizes
from stvol.core.step import State, Step, Today, equation_state, initial_state, is_window
from stvol.models import markov
from stvol.models.layout import Layout, layout_of
from stvol.models.means import centre_of
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.regimes import chain_of, regimes_of
from stvol.models.slow_factor import without_factor
from stvol.models.state import Known, is_known
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings

# A scale so large that intercepts vanish beside it, and transitions have reached their limits.
HUGE = 1e20
# The log scales among which a long-run level is sought.
LOG_SCALES = (-35.0, 35.0, 281)
# A daily change of a log scale, or a distance from a unit root, that is rounding.
_NOTHING = 1e-12
_NEWTON_STEPS = 8
# A matrix that is squared so often has been raised to a power beyond any sample's length.
_SQUARINGS = 40
# The number of paths on which an equation is tried for being linear in its state.
_PATHS = 12

# From a function of the innovation to its expectation.
Expect = Callable[[Callable[[Array], Any]], Any]


class Crossing(NamedTuple):
    """The lowest log scale above which the step is no longer expected to raise it."""

    log_scale: Array
    found: Array


class Steady:
    """The equation after a past in which every level was the same, and every innovation too.

    Time and the columns are held, the columns by default at zero. Expectations are under the
    model's own density, unless `expect` takes them.
    """

    def __init__(
        self,
        model: Model,
        x: Mapping[str, Array] | None = None,
        time: Array = 1.0,
        expect: Expect | None = None,
    ) -> None:
        self.model, self.volatility = model, model.volatility
        self.today = Today(time, dict.fromkeys(model.columns, 0.0) | dict(x or {}))
        self.expect = expect or model.dist.expect

    def state(self, level: Array, own: Any, z: Array = 1.0) -> State:
        """That past, with `own` as the equation's state."""
        shock = self.volatility.to_scale(level) * z
        return initial_state(self.model, level, shock)._replace(equation=own)

    def after(self, level: Array, own: Any, z: Array) -> tuple[Array, Any]:
        """The next level and the equation's next state."""
        return Step(self.model).level(self.state(level, own, z), self.today)

    def expected_level(self, level: Array) -> Array:
        """The mean of the next level, once the equation's state has come to rest."""
        own = self.rest(level)
        return self.expect(lambda z: self.after(level, own, z)[0])

    def rest(self, level: Array) -> Any:
        """The state that the equation is expected to keep while the level is held."""
        if regimes_of(self.volatility):  # Only the data could tell them from their long-run shares.
            return self._initial(level)
        vector = self._vector(self._initial(level))

        def excess(vector: Array) -> Array:
            return self._reduced(level, vector)[1:] - vector

        def newton(_: Array, vector: Array) -> Array:
            identity, gap = jnp.eye(len(vector)), excess(vector)
            moved = vector + _geometric_sum(jax.jacfwd(excess)(vector) + identity, gap)
            # A state that has no rest, such as a random walk, stays where it began.
            return jnp.where(jnp.abs(excess(moved)).sum() <= jnp.abs(gap).sum() / 2, moved, vector)

        if len(vector):
            vector = lax.fori_loop(0, _NEWTON_STEPS // 2, newton, vector)
        return self._filled(level, vector)

    def persistence(self) -> Array:
        """How much of a high level is expected to carry over, summed over lags.

        With a state of the equation's own, it is the largest root of the level and that state.
        """
        low, high = self.volatility.to_level(HUGE), self.volatility.to_level(2 * HUGE)
        vector = self._vector(equation_state(self.model, low))
        by_level = (self._reduced(high, vector) - self._reduced(low, vector)) / (high - low)
        if not len(vector):
            return by_level[0]
        by_state = jax.jacfwd(functools.partial(self._reduced, low))(vector)
        return _spectral_radius(jnp.column_stack([by_level, by_state]))

    def kept_in_mean(self) -> Crossing:
        """Where the level is expected to stay as it is."""

        def rise(log_scale: Array) -> Array:
            level = self.volatility.to_level(jnp.exp(log_scale))
            return self.expected_level(level) - level

        return _crossing(rise, 0.0, exact=True)

    def kept_in_logs(self, exact: bool) -> Crossing:
        """Where the logarithm of the scale has no drift.

        Near a unit root the mean level is far out in the tail, or infinite, while this one stays
        in the bulk of the stationary law.
        """

        def drift(log_scale: Array) -> Array:
            level = self.volatility.to_level(jnp.exp(log_scale))
            own = self.rest(level)

            def change(z: Array) -> Array:
                scale = self.volatility.to_scale(self.after(level, own, z)[0])
                return jnp.nan_to_num(jnp.log(scale) - log_scale, nan=0.0, posinf=1e3, neginf=-1e3)

            return self.expect(change)

        return _crossing(drift, _NOTHING, exact)

    def resting_mean(self, level: Array) -> Array:
        """The value that the mean returns to without shocks, or its centre if there is none."""

        def excess(value: Array) -> Array:
            state = initial_state(self.model, level, 0.0, value)
            return Step(self.model).mean(state, self.today, level)[0] - value

        def newton(_: Array, value: Array) -> Array:
            height, slope = jax.value_and_grad(excess)(value)
            return value - height / slope

        centre = centre_of(self.model.mean) + jnp.zeros(())
        value = lax.fori_loop(0, _NEWTON_STEPS, newton, centre)
        height, slope = jax.value_and_grad(excess)(value)
        settled = jnp.abs(height) < 1e-6 * self.volatility.to_scale(level)
        return jnp.where((slope < -_NOTHING) & settled, value, centre)

    def _initial(self, level: Array) -> Any:
        """The equation's first state, but with what is `Known` at the value that it is held at."""
        own = equation_state(self.model, level)
        if not any(map(is_known, jax.tree.leaves(own, is_known))):
            return own

        def held(old: Any, new: Any) -> Any:
            return Known(new.values[:1] * len(new.values)) if is_known(old) else old

        return jax.tree.map(held, own, self.after(level, own, 1.0)[1], is_leaf=is_known)

    def _vector(self, own: Any) -> Array:
        """The numbers of a state, without its windows."""
        return ravel_pytree(_split(own)[1])[0]

    def _filled(self, level: Array, vector: Array) -> Any:
        """The state with these numbers. Each window is full of what is expected to enter it."""
        windows, numbers = _split(equation_state(self.model, level))
        numbers = ravel_pytree(numbers)[1](vector)
        if jax.tree.leaves(windows):
            own = eqx.combine(windows, numbers, is_leaf=is_window)
            pushed = self.expect(lambda z: _latest(self.after(level, own, z)[1]))
            windows = jax.tree.map(jnp.full_like, windows, pushed)
        return eqx.combine(windows, numbers, is_leaf=is_window)

    def _reduced(self, level: Array, vector: Array) -> Array:
        """The expected next level, and then the numbers of the next state."""
        own = self._filled(level, vector)

        def following(z: Array) -> tuple[Array, Any]:
            next_level, state = self.after(level, own, z)
            return next_level, _split(state)[1]

        return ravel_pytree(self.expect(following))[0]


def persistences(model: Model) -> dict[str, Array]:
    """The persistence of each of the equation's limits. There are none unless `has_persistence`."""
    if not ((limits := model.volatility.limits()) and has_persistence(layout_of(model))):
        return {}
    return {k: Steady(model.replace(volatility=one)).persistence() for k, one in limits.items()}


def persistence(model: Model) -> Array:
    """The greatest of `persistences`, and of that of a chain of regimes."""
    found = list(persistences(model).values())
    if found and regimes_of(model.volatility):
        matrix = chain_of(model.volatility)
        found.append(_spectral_radius(jnp.array(matrix) - jnp.array(markov.stationary(matrix))))
    return jnp.max(jnp.stack(found or [jnp.nan]))


@functools.lru_cache(maxsize=256)
def has_persistence(layout: Layout) -> bool:
    """Whether the expected step is linear in the equation's own state, if it has one.

    Otherwise no root at the state's mean says how long a high level lasts. A level that squares a
    sum of shocks depends on the spread of a state whose mean is zero. Hidden
    regimes are taken one at a time.
    """
    if regimes := regimes_of(layout.template.volatility):
        return has_persistence(layout_of(layout.template.replace(volatility=regimes[0])))
    if not (size := state_sizes(layout)[0]):
        return True
    if (held := without_factor(layout.template.volatility)) is not layout.template.volatility:
        return has_persistence(layout_of(layout.template.replace(volatility=held)))
    z = np.random.default_rng(0).standard_normal((_PATHS, size + 3))
    z = z if -1 in observation_of(layout.template).signs else np.abs(z)
    # The question may be asked while another kernel is being traced.
    with own_settings(), jax.core.eval_context():
        is_linear = jax.jit(functools.partial(_is_linear_in_state, layout))
        return bool(np.all(is_linear(layout.generic, z)))


def _is_linear_in_state(layout: Layout, theta: Array, z: Array) -> Array:
    """For each row of innovations, at two states that they lead to from a high level."""
    past = Steady(layout.build(list(theta)))
    high = past.volatility.to_level(jnp.full((), HUGE))

    def expected(level: Array, own: Any) -> Array:
        return ravel_pytree(past.expect(lambda z: past.after(level, own, z)))[0]

    def on_path(z: Array) -> Array:
        start = high, equation_state(past.model, high)
        low, one = lax.scan(lambda last, z: (past.after(*last, z), None), start, z[1:])[0]
        level, other = past.after(low, one, z[0])
        # A step from the first state to the second has the same effect at either level, and half
        # of that step has half of the effect.
        shares = jnp.array([0.0, 1.0, 0.0, 0.5])
        states = jax.tree.map(lambda a, b: a + jnp.tensordot(shares, b - a, 0), one, other)
        found = jax.vmap(expected)(jnp.stack([low, low, level, level]), states)
        terms = found * jnp.array([[1.0], [-1.0], [-2.0], [2.0]])
        return ~(jnp.abs(terms.sum(0)) > 1e-9 * jnp.abs(terms).sum(0)).any()

    return jax.vmap(on_path)(z)


def _split(own: Any) -> tuple[Any, Any]:
    return eqx.partition(own, is_window, is_leaf=is_window)


def _latest(own: Any) -> Any:
    return jax.tree.map(lambda values: values[0], _split(own)[0])


def _crossing(rise: Callable[[Array], Array], nothing: float, exact: bool) -> Crossing:
    """The first fall after a rise, on a grid: then by bisection, or else by interpolation."""
    logs = jnp.linspace(*LOG_SCALES)
    rises, spacing = jax.vmap(rise)(logs), logs[1] - logs[0]
    falls = ~(rises > -nothing) & (jnp.cumsum(rises > nothing) > 0)
    at = jnp.argmax(falls)
    if not exact:
        return Crossing(logs[at] - spacing * rises[at] / (rises[at] - rises[at - 1]), falls.any())

    def halve(low: Array, width: Array) -> tuple[Array, None]:
        return jnp.where(rise(low + width) > 0, low + width, low), None

    return Crossing(lax.scan(halve, logs[at - 1], 0.25 * 0.5 ** jnp.arange(1, 45))[0], falls.any())


# These matrices are small and sit inside kernels, which cannot call a library.


def _product(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[None]).sum(1)


def _geometric_sum(matrix: Array, vector: Array) -> Array:
    """(I + A + A² + ...) times the vector, which solves (I - A) x = vector if A is stable."""

    def double(_: Array, carry: Any) -> Any:
        power, total = carry
        return _product(power, power), total + (power * total).sum(1)

    return lax.fori_loop(0, _SQUARINGS, double, (matrix, vector))[1]


def _spectral_radius(matrix: Array) -> Array:
    """The limit of |A^n|^(1/n), by repeated squaring."""

    def square(k: Array, carry: Any) -> Any:
        power, total = carry
        norm = jnp.abs(power).sum() + 1e-150
        return _product(power / norm, power / norm), total + jnp.log(norm) * 0.5**k

    return jnp.exp(lax.fori_loop(0, _SQUARINGS, square, (matrix, 0.0))[1])
