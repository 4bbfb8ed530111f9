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

# Where a transition is evaluated to find its range: dense near zero, and out to about 1e12.
_TEST_POINTS = np.sinh(np.linspace(-28, 28, 449))
# The temperature of the smooth minimum and maximum of a neural network's output.
_SOFTNESS = 0.01
# How many quantiles the grid tries for each location, by the number of locations.
_LOCATION_QUANTILES = {1: 9, 2: 5, 3: 5}


class Transition(Part):
    """The base class of transition functions. Subclass it to write your own.

    Declare the parameters with `param`, and write `__call__(s)`, a bounded function of one value of
    the transition variable, with `jax.numpy`. Give it to `STGARCH`, `STCARR` or `TVGARCH`, or hold
    it in a mean or an equation of your own.

    A parameter with a negative `unit` is taken for a slope, and one with `unit=1` for a location,
    so write a width as a slope. `fit` searches a grid of both, and an LM test replaces the function
    by its Taylor expansion. In a part of your own, declare the coefficients that multiply it with
    `null=0.0`. There the grid only adds starts, and narrows no bound but those of a threshold.

    The optional hooks are `range`, `steps`, `grid`, `shifted` and `unit_of`, and those of any part:
    `constraints`, `rescale`, `held` and `options`. The remaining members are there to be called,
    not overridden.

    Arrays that `param` does not declare are taken for the weights of a neural network. `fit` first
    trains them with optax, and keeps them from -5 to 5. They are not identified one by one, so read
    such a fit through `theory.news_impact`.

    Attributes:
        steps: set it to True for a step function. Its locations are then searched for, and not
            differentiated. Default False.

    Examples:
        >>> import jax.numpy as jnp
        >>> import stvol as sv
        >>> class Arctan(sv.Transition):
        ...     slope: float = sv.param(1.0, lower=0.1, upper=100.0, unit=-1)
        ...
        ...     def __call__(self, s):
        ...         return jnp.arctan(self.slope * s) / jnp.pi
        >>> model = sv.STGARCH(transition=Arctan(), gamma=-0.1)
        >>> sv.theory.news_impact(model, [-1, 1], variance=1.0).round(3).tolist()
        [1.025, 0.975]
    """

    steps: ClassVar[bool] = False

    def __call__(self, s: Scalar) -> Scalar:
        """The function's value at `s`, one value of the transition variable."""
        raise ModelError(f"{type(self).__name__} must define __call__(s)")

    def range(self) -> tuple[Scalar, Scalar]:
        """The least and the greatest value, which the constraints use.

        They are found numerically unless you override this. Without an override, the coefficient on
        a neural network is kept from -0.25 to 0.25, so that a maximum exists.
        """
        values = jax.vmap(Guarded(self))(jnp.asarray(_TEST_POINTS))
        if not has_weights(self):
            return values.min(), values.max()
        # A network's minimum and maximum have kinks in its weights, which stall the solver. The
        # log-sum-exp versions are smooth, and err on the safe side: a little outside the range.
        low, high = (jax.nn.logsumexp(sign * values / _SOFTNESS) for sign in (-1, 1))
        return -_SOFTNESS * low, _SOFTNESS * high

    @property
    def declares_range(self) -> bool:
        """Whether the class overrides `range`."""
        return type(self).range is not Transition.range

    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays: points from far below zero to far above, and the function's values there."""
        layout = layout_of(self)
        with own_settings():
            return _TEST_POINTS, np.asarray(_profile(layout)(layout.vector(self)), dtype=float)

    def require_bounded(self) -> None:
        """Check that the function can serve as a transition.

        Raises:
            ModelError: it is NaN somewhere, or grows without bound.
        """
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
        """The power of the variable's scale that a parameter carries. By default its `unit`.

        Override it for a parameter that is declared with `unit=None`, such as the slope of
        `Logistic`, whose power depends on the order.

        Args:
            declared: the record of that parameter's `param`, as `declarations` gives it.
        """
        return declared.unit or 0

    def shifted(self, by: Scalar) -> Self:
        """The same function of a variable to which a constant was added.

        A change of units does that to a log range. By default the locations move with it.

        Args:
            by: the constant.
        """
        locations = {name: getattr(self, name) for name, d in self.declarations() if d.unit == 1}
        return self.replace(**jax.tree.map(lambda location: location + by, locations))

    def grid(self, variable: np.ndarray) -> Grid:
        """The values for a grid search. Override it to try others.

        By default, slopes that are spread over their bounds are crossed with locations at quantiles
        of the variable.

        Args:
            variable: the transition variable over the sample, as an array.

        Returns:
            A named tuple. `points` is a list of dicts from parameter name to value, of which the
            first is the usual start. `bounds` maps a name to the lower and upper bounds that these
            data set for it. `steps` names the parameters in which the likelihood is a step
            function.
        """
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


def slope_note(transition: Transition, field: str, upper: bool) -> str:
    """What it means that this field is on a bound, if it is a slope."""
    declared = dict(transition.declarations()).get(field)
    if declared is None or transition.unit_of(declared) >= 0:
        return ""
    if upper:
        return "the transition is as steep as allowed, so a threshold model fits as well"
    return "the transition is as flat as allowed, so its slope and its size are confounded"


def guarded(transition: Transition) -> Transition:
    """The transition, made safe to differentiate at extreme arguments, as the built-in ones are."""
    built_in = isinstance(transition, Logistic | Exponential | Threshold)
    return transition if built_in else Guarded(transition)


class Guarded(Transition):
    """Wraps a transition, and gives it a derivative of zero wherever its own is not finite.

    The constraints evaluate a transition at extreme arguments. There an expression such as
    `1 / (1 + exp(-s))` has the right value, but its derivative overflows to NaN.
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
    return jax.jit(lambda theta: jax.vmap(layout.build(list(theta)))(_TEST_POINTS))


def _spaced(declared: Declaration) -> np.ndarray:
    """The grid of one parameter: log-spaced within positive bounds, or else around its start."""
    if declared.lower > 0 and np.isfinite(declared.upper):
        return np.geomspace(declared.lower, declared.upper, 7)[1:]
    factors = np.array([0.3, 1.0, 3.0, 10.0])
    return np.unique(np.clip(declared.start * factors, declared.lower, declared.upper))


class Logistic(Transition):
    r"""The logistic transition function, centred so that it runs from -1/2 to 1/2.

    With $k$ for `slope`, $c_i$ for `location[i]` and $n$ for `order`,

    $$
    F(s) = \frac{1}{1 + \exp(-k (s - c_1) \cdots (s - c_n))} - \frac{1}{2}
    $$

    At order 1 it separates low values of the variable from high ones, and at order 2 a middle band
    from both tails. It is zero at each location. A paper that writes it from 0 to 1 has our
    $\alpha - \gamma / 2$ for its $\alpha$.

    `fit` keeps the locations ascending, and between the 1% and 99% quantiles of the variable. A
    slope on its upper bound means that a threshold model fits as well, and the fit's notes say so.

    Args:
        order: the number of locations, 1 to 3. Default 1.
        located: whether the locations are parameters. If not, they are zero. Default True.
        slope: the speed of the transition, in the variable's units to the power `-order`. `fit`
            keeps it from 0.1 to 100 for a variable of unit variance. Default 3.0.
        location: a tuple of `order` numbers, in the variable's units. One number sets the first,
            and leaves the others at 0. It has no effect with `located=False`. Default 0.0.

    References:
        Teräsvirta (1994), Specification, estimation, and evaluation of smooth transition
        autoregressive models, Journal of the American Statistical Association.

    Examples:
        >>> import stvol as sv
        >>> band = sv.Logistic(2, slope=3.0, location=(-1.0, 1.0))
        >>> [round(float(band(s)), 2) for s in (-2, -1, 0, 1, 2)]
        [0.5, 0.0, -0.45, 0.0, 0.5]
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
    r"""The exponential transition function: 0 at its location, and 1 far to either side.

    With $k$ for `slope` and $c$ for `location[1]`,

    $$
    F(s) = 1 - \exp(-k (s - c)^2)
    $$

    It separates small values of the variable from large ones, whatever their sign. For the
    exponential density, see `UnitExponential`.

    Args:
        located: whether the location is a parameter. If not, it is zero. Default False.
        slope: the speed of the transition, in the variable's units to the power -2. `fit` keeps it
            from 0.01 to 100 for a variable of unit variance. Default 1.0.
        location: the centre, in the variable's units. `fit` keeps it between the variable's 1% and
            99% quantiles. It has no effect without `located=True`. Default 0.0.

    References:
        Teräsvirta (1994), Specification, estimation, and evaluation of smooth transition
        autoregressive models, Journal of the American Statistical Association.

    Examples:
        >>> import stvol as sv
        >>> transition = sv.Exponential(slope=1.0)
        >>> [round(float(transition(s)), 2) for s in (-2, -1, 0, 1, 2)]
        [0.98, 0.63, 0.0, 0.63, 0.98]
    """

    located: bool = eqx.field(static=True, default=False, kw_only=True)
    slope: Scalar = param(1.0, lower=0.01, upper=100.0, unit=-2)
    location: Scalar = param(0.0, unit=1, lags="located")

    def __call__(self, s: Scalar) -> Scalar:
        return 1 - jnp.exp(-self.slope * (s - sum(self.location)) ** 2)

    def range(self) -> tuple[Scalar, Scalar]:
        return 0.0, 1.0


class Threshold(Transition):
    r"""An abrupt transition from -1/2 to 1/2: the limit of a steep `Logistic`.

    With $c$ for `location[1]`,

    $$
    F(s) = \frac{1}{2} \text{sign}(s - c)
    $$

    Use it where the slope of a logistic ends on its upper bound. With `located=True`, `fit`
    searches for the threshold between the 10% and 90% quantiles of the variable. It is not
    identified between two neighbouring values of the variable, so it has no standard error, and the
    fit's notes call the likelihood flat in it.

    Args:
        located: whether the threshold is a parameter. If not, it is zero. Default False.
        location: the threshold, in the variable's units. It has no effect without `located=True`.
            Default 0.0.

    Examples:
        >>> import stvol as sv
        >>> transition = sv.Threshold(located=True, location=1.0)
        >>> [float(transition(s)) for s in (0.9, 1.0, 1.1)]
        [-0.5, 0.0, 0.5]
    """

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

    # This skips the check that a transition is bounded. A monomial is never fitted.
    declares_range: ClassVar[bool] = True

    def __call__(self, s: Scalar) -> Scalar:
        return self.coefficient * s**self.degree if self.degree else self.coefficient
