"""Transition functions: how a smooth-transition model moves between its regimes."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.grid import Grid, evenly_spread, quantiles
from stvol.models.layout import Layout, layout_of
from stvol.models.parameters import Declaration, Scalar, param
from stvol.models.part import Part
from stvol.runtime.settings import own_settings

_FAR_AND_NEAR = np.sinh(np.linspace(-28, 28, 449))
_SOFTNESS = 0.01
_LOCATION_QUANTILES = {1: 9, 2: 5, 3: 5}


class Transition(Part):
    """A bounded function of the transition variable. Declare parameters and write `__call__`.

    A parameter with a negative `unit` is taken for a slope, and one with `unit=1` for a location.
    """

    # The function is a step, so its locations have no derivative and are searched for.
    steps: ClassVar[bool] = False

    def __call__(self, s: Scalar) -> Scalar:
        raise ModelError(f"{type(self).__name__} must define __call__(s)")

    def range(self) -> tuple[Scalar, Scalar]:
        """The least and the greatest value. Found numerically unless a subclass declares them."""
        values = jax.vmap(Guarded(self))(jnp.asarray(_FAR_AND_NEAR))
        if not has_weights(self):
            return values.min(), values.max()
        # A network's extremes jump from point to point, which stalls a solver. These smooth ones
        # lie a little outside them.
        low, high = (jax.nn.logsumexp(sign * values / _SOFTNESS) for sign in (-1, 1))
        return -_SOFTNESS * low, _SOFTNESS * high

    @property
    def declares_range(self) -> bool:
        """Whether `range` is the subclass's own."""
        return type(self).range is not Transition.range

    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Points from far below zero to far above it, and the function's values there."""
        layout = layout_of(self)
        with own_settings():
            return _FAR_AND_NEAR, np.asarray(_profile(layout)(layout.vector(self)), dtype=float)

    def require_bounded(self) -> None:
        """Refuse a function that is NaN somewhere, or that grows without bound."""
        s, values = self.profile()
        name = type(self).__name__
        if np.isnan(values).any():
            nearest = min(s[np.isnan(values)], key=abs)
            raise ModelError(
                f"{name}({nearest:.3g}) is NaN, and a transition must have a value everywhere: "
                "avoid ratios of exponentials, with jax.nn.sigmoid or jnp.tanh"
            )
        inner = values[np.abs(s) < 1e6]
        if not np.isfinite(values).all() or np.ptp(values) > 1.1 * np.ptp(inner) + 1e-9:
            cure = "final_activation=jnp.tanh" if has_weights(self) else "jnp.tanh around it"
            raise ModelError(
                f"{name} grows without bound, so no weight on it keeps the variance positive and "
                f"stationary: bound it, for instance with {cure}"
            )

    def unit_of(self, declared: Declaration) -> float:
        """The power of the variable's scale that a parameter carries."""
        return declared.unit or 0

    def shifted(self, by: Scalar) -> Self:
        """The same function of a variable to which `by` was added."""
        locations = {name: getattr(self, name) for name, d in self.declarations() if d.unit == 1}
        return self.replace(**jax.tree.map(lambda location: location + by, locations))

    def grid(self, variable: np.ndarray) -> Grid:
        """Slopes spread over their bounds, crossed with quantiles of the variable."""
        spread = float(np.std(variable)) or 1.0
        first, bounds, axes, locations = {}, {}, [], []
        for parameter in layout_of(self).parameters:
            name, declared = parameter.name, parameter.declared
            factor = spread ** self.unit_of(declared)
            if declared.unit == 1:
                locations.append(name)
            elif not parameter.weight:
                first[name] = declared.start * factor
                bounds[name] = (declared.lower * factor, declared.upper * factor)
                axes.append([{name: value * factor} for value in _spaced(declared)])
        if locations:
            trim = 0.1 if self.steps else 0.01
            count = 17 if self.steps else _LOCATION_QUANTILES.get(len(locations), len(locations))
            shares = np.array([trim, 1 - trim, *np.linspace(0.1, 0.9, count)])
            low, high, *cuts = quantiles(variable, shares, self.steps)
            bounds |= dict.fromkeys(locations, (low, high))
            first |= evenly_spread(locations, variable, self.steps)
            ascending = itertools.combinations(cuts, len(locations))
            axes.append([dict(zip(locations, chosen, strict=True)) for chosen in ascending])
        crossed = list(itertools.islice(itertools.product(*axes), 4096))
        points = [
            {name: value for choice in choices for name, value in choice.items()}
            for choices in crossed[:: 1 + len(crossed) // 128]
        ]
        return Grid([first, *points], bounds, tuple(locations) if self.steps else ())


def has_weights(transition: Transition) -> bool:
    """Whether it holds arrays that `param` does not declare, as a neural network does."""
    return any(parameter.weight for parameter in layout_of(transition).parameters)


def guarded(transition: Transition) -> Transition:
    """The same, safe to differentiate far beyond any data. The built-in ones are so already."""
    built_in = isinstance(transition, Logistic | Exponential | Threshold)
    return transition if built_in else Guarded(transition)


class Guarded(Transition):
    """Another transition, taken to be flat wherever its derivatives overflow.

    Constraints look at it far beyond any data, where `1 / (1 + exp(-s))` has a value but no slope.
    """

    inner: Transition

    def __call__(self, s: Scalar) -> Scalar:
        frozen = jax.tree.map(
            lambda leaf: jax.lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf, self.inner
        )
        value, slope = jax.value_and_grad(lambda s: frozen(s) * 1.0)(jax.lax.stop_gradient(s) * 1.0)
        usable = jnp.isfinite(slope)
        return jnp.where(usable, self.inner(jnp.where(usable, s, 1.0)), value)


@functools.lru_cache(maxsize=256)
def _profile(layout: Layout) -> Callable[[np.ndarray], jax.Array]:
    return jax.jit(lambda theta: jax.vmap(layout.build(list(theta)))(_FAR_AND_NEAR))


def _spaced(declared: Declaration) -> np.ndarray:
    if declared.lower > 0 and np.isfinite(declared.upper):
        return np.geomspace(declared.lower, declared.upper, 7)[1:]
    factors = np.array([0.3, 1.0, 3.0, 10.0])
    return np.unique(np.clip(declared.start * factors, declared.lower, declared.upper))


class Logistic(Transition):
    """logistic(slope (s - location[1]) ... (s - location[order])) - 1/2.

    With `located=False` the locations are zero and are no parameters.
    """

    order: int = eqx.field(static=True, default=1)
    located: bool = eqx.field(static=True, default=True, kw_only=True)
    slope: Scalar = param(3.0, lower=0.1, upper=100.0, unit=None)
    location: Scalar = param(0.0, unit=1, lags="_n_locations")

    def __check_init__(self) -> None:
        whole_number("order", self.order, 1, 3)

    @property
    def _n_locations(self) -> int:
        return self.order if self.located else 0

    def __call__(self, s: Scalar) -> Scalar:
        argument = self.slope
        for location in self.location or (0.0,) * self.order:
            argument = argument * (s - location)
        return jax.nn.sigmoid(argument) - 0.5

    def range(self) -> tuple[Scalar, Scalar]:
        return -0.5, 0.5

    def unit_of(self, declared: Declaration) -> float:
        return -self.order if declared.unit is None else declared.unit

    def rescale(self, scale: Scalar) -> Self:
        return super().rescale(scale).replace(slope=self.slope / scale**self.order)

    def constraints(self) -> Mapping[str, Scalar]:
        return {
            f"location[{i + 1}] <= location[{i + 2}]": high - low
            for i, (low, high) in enumerate(itertools.pairwise(self.location))
        }


class Exponential(Transition):
    """1 - exp(-slope s²). With `located=True`, s is measured from an estimated location."""

    located: bool = eqx.field(static=True, default=False, kw_only=True)
    slope: Scalar = param(1.0, lower=0.01, upper=100.0, unit=-2)
    location: Scalar = param(0.0, unit=1, lags="located")

    def __call__(self, s: Scalar) -> Scalar:
        return 1 - jnp.exp(-self.slope * (s - sum(self.location)) ** 2)

    def range(self) -> tuple[Scalar, Scalar]:
        return 0.0, 1.0


class Threshold(Transition):
    """sign(s) / 2, the limit of a steep logistic. With `located=True` the threshold is searched."""

    located: bool = eqx.field(static=True, default=False, kw_only=True)
    location: Scalar = param(0.0, unit=1, lags="located")

    steps: ClassVar[bool] = True

    def __call__(self, s: Scalar) -> Scalar:
        return jnp.sign(s - sum(self.location)) / 2

    def range(self) -> tuple[Scalar, Scalar]:
        return -0.5, 0.5


class Monomial(Transition):
    """coefficient s^degree: a term of a Taylor expansion, or a transition held at one value."""

    degree: int = eqx.field(static=True)
    coefficient: Scalar = 1.0

    # It is never fitted, so it need not be bounded.
    declares_range: ClassVar[bool] = True

    def __call__(self, s: Scalar) -> Scalar:
        return self.coefficient * s**self.degree if self.degree else self.coefficient
