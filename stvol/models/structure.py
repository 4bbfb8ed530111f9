"""What the search and the tests need to know of a model, gathered from all of its parts.

Conventions about parameters' names, such as `mu` for the constant, are applied here, so that the
solver and the tests can work with positions in the parameter vector.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from stvol.models.distribution import fields_that_move_cusp
from stvol.models.grid import Grid
from stvol.models.har import HAR
from stvol.models.layout import Layout, Parameter, layout_of
from stvol.models.means import (
    ARMA,
    ConstantMean,
    Mean,
    ZeroMean,
    design_of,
    grid_of,
    has_grid,
    lagged,
)
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.parameters import Scalar
from stvol.models.recursive import (
    MadeUpPast,
    Recursive,
    fixed_past,
    longest_lag,
    transition_variable,
)
from stvol.models.regimes import is_in_regime
from stvol.models.slow_factor import SlowFactor, without_factor
from stvol.models.transitions import Transition
from stvol.models.tree import Path, is_within, substituted, walk
from stvol.models.volatility import Volatility
from stvol.runtime.settings import own_settings

MEAN_ROLES = ("mean", "mean_effects", "premium")
VARIANCE_ROLES = ("volatility", "variance_effects")
# Nested models keep these. Dropping `ar` would change the sample, and dropping `mu` gives no
# useful start.
_NEVER_DROPPED = ("mu", "ar")
_CONSTANT = "mu"
# The field by which an equation divides a transition's variable, to free it of the data's units.
_INPUT_SCALE = "input_scale"
# The number of days on which a transition's variable is evaluated, to place its grid.
_DAYS_SAMPLED = 2048
# The weight of the latest day in the moving average that stands in for the volatility there.
_SMOOTHING = 0.06

Columns = Mapping[str, np.ndarray]


def of_equation(parameter: Parameter) -> bool:
    return issubclass(parameter.part, Volatility)


def of_transition(parameter: Parameter) -> bool:
    return issubclass(parameter.part, Transition)


def is_input_scale(parameter: Parameter) -> bool:
    """Whether it is the `input_scale` of a transition, which is held at each series' own scale."""
    return parameter.held and parameter.plain_name == f"{_INPUT_SCALE}[1]"


def is_constant_of_mean(parameter: Parameter) -> bool:
    return parameter.role == "mean" and parameter.own_name == _CONSTANT


def column_of(parameter: Parameter) -> str | None:
    """The column of `x` whose coefficient it is, or None."""
    is_regressor = parameter.role in ("mean_effects", "variance_effects")
    return parameter.plain_name.partition("[")[2][:-1] if is_regressor else None


def transitions_of(model: Any) -> dict[Path, Transition]:
    """Every transition that a mean or an equation holds."""
    parts = dict(walk(model))
    return {
        path: part
        for path, part in parts.items()
        if path and isinstance(part, Transition) and isinstance(parts[path[:-1]], Recursive)
    }


def with_transition(model: Model, path: Path, transition: Transition) -> Model:
    """The model with another transition at `path`. Its variable is not divided by `input_scale`."""
    holder = dict(walk(model))[path[:-1]]
    if _INPUT_SCALE in holder.held():
        holder = holder.replace(**{_INPUT_SCALE: ()})
    return substituted(model, path[:-1], substituted(holder, path[-1:], transition))


@functools.lru_cache(maxsize=256)
def is_replaceable(layout: Layout, transition: Path) -> bool:
    """Whether its holder only calls it, and reads neither its range nor its parameters."""

    def step(factor: Scalar) -> Any:
        holder = substituted(_holder_of(layout, transition), transition[-1:], lambda s: s)
        return holder._step_after(fixed_past(holder, factor))

    with own_settings(), contextlib.suppress(Exception):  # The test reports any other fault.
        try:
            jax.eval_shape(step, 1.0)
        except AttributeError:
            return False
    return True


def _holder_of(layout: Layout, transition: Path) -> Any:
    holder = layout.parts[transition[:-1]]
    return holder.given(layout.template.dist) if isinstance(holder, Volatility) else holder


def joint_constraints(model: Model, positivity: bool) -> dict[str, Scalar]:
    """The `constraints()` of all parts, by description. `positivity` includes the equations'."""
    parts = [*walk(model.mean, ("mean",)), *walk(model.dist, ("dist",))]
    equation, *inner = walk(model.volatility, ("volatility",))
    found = [
        (description, path, value)
        for path, part in [*parts, *inner, equation]
        if positivity or not isinstance(part, Volatility)
        for description, value in part.constraints().items()
    ]
    # Where parts share a description, all but the last get their path appended. The last keeps the
    # plain text, because saved results refer to constraints by it. A regime is always named.
    last = {text: None if is_in_regime(model, path) else path for text, path, _ in found}
    return {
        description + ("" if path == last[description] else f" in {_place(model, path)}"): value
        for description, path, value in found
    }


def _place(model: Model, path: Path) -> str:
    return ".".join(path[is_in_regime(model, path) :])


def equation_values(layout: Layout, values: Mapping[str, float]) -> np.ndarray:
    """A vector with these values of the equation's fields or parameters, and NaN elsewhere.

    A field with lags gives the value to each lag.
    """
    return np.array(
        [
            values.get(p.own_name, values.get(p.field, np.nan))
            if p.role == "volatility"
            else np.nan
            for p in layout.parameters
        ]
    )


def nested_models(layout: Layout) -> np.ndarray:
    """A row for each nested model: the values that its restrictions fix, and NaN where free."""
    rows = [equation_values(layout, values) for values in layout.template.volatility.faces()]
    for role in (*MEAN_ROLES, "variance_effects", "dist"):
        nulls = [
            p.declared.null if p.role == role and p.field not in _NEVER_DROPPED else None
            for p in layout.parameters
        ]
        rows.append(np.array(nulls, dtype=float))
    return np.array([row for row in rows if not np.isnan(row).all()]).reshape(-1, len(layout))


class Dependence(NamedTuple):
    """Parameters that are unidentified when all of some others are zero, by position."""

    unidentified: tuple[int, ...]
    when_zero: tuple[int, ...]


@functools.lru_cache(maxsize=256)
def dependences(layout: Layout) -> tuple[Dependence, ...]:
    """Every case in which some parameters are unidentified when others are zero.

    They are those that its equations declare in `gates`, and for any other transition, that its
    parameters are unidentified when the coefficients on it are zero.
    """
    numbered = list(enumerate(layout.parameters))

    def fields_of(path: Path, fields: tuple[str, ...]) -> tuple[int, ...]:
        inside = [(k, p) for k, p in numbered if is_within(p.path, path)]
        return tuple(k for k, p in inside if p.field in fields or p.plain_name in fields)

    found = [
        Dependence(fields_of(path, (field,)), fields_of(path, others))
        for path, part in layout.parts.items()
        if isinstance(part, Volatility)
        for field, others in part.gates().items()
    ]
    declared = {k for one in found for k in one.unidentified}
    for path in transitions_of(layout.template):
        own = tuple(k for k, p in numbered if p.path == path and not (p.weight or k in declared))
        found.append(Dependence(own, coefficients_on(layout, path)))
    return tuple(one for one in found if all(one))


def coefficients_on(layout: Layout, transition: Path) -> tuple[int, ...]:
    """The positions of the parameters that may multiply a transition.

    They are taken to be those with `null=0` in the part that holds it, other than `mu` and `ar`.
    """
    return tuple(
        k
        for k, p in enumerate(layout.parameters)
        if p.path == transition[:-1] and p.declared.null == 0 and p.field not in _NEVER_DROPPED
    )


def thresholds(layout: Layout, at_upper_bound: np.ndarray) -> np.ndarray:
    """A mask of the locations that act as thresholds, as their slope is on its upper bound."""
    steep = {
        p.path
        for p, at_bound in zip(layout.parameters, at_upper_bound, strict=True)
        if at_bound and of_transition(p) and layout.parts[p.path].unit_of(p.declared) < 0
    }
    return np.array([p.path in steep and p.declared.unit == 1 for p in layout.parameters], bool)


@functools.lru_cache(maxsize=256)
def has_kinks(layout: Layout) -> bool:
    """Whether the equation uses |shock|, which puts kinks in the likelihood as the mean moves.

    An equation in anything but the variance is assumed to, and no built-in equation in the variance
    does. For a user's, the traced program of its step is searched for `abs`.
    """
    equation = without_factor(layout.template.volatility)
    if not (isinstance(equation.power, int) and equation.power == 2):
        return True
    if all(
        type(part).__module__.startswith("stvol.")
        for _, part in walk(equation)
        if isinstance(part, Volatility)
    ):
        return False

    def step(value: Scalar) -> Any:
        lags, x = [value] * longest_lag(equation), dict.fromkeys(layout.template.columns, value)
        return equation.given(layout.template.dist)._step_after(
            MadeUpPast(lags, [value] * layout.template.mean.lags[0], value, value, x)
        )

    with own_settings():
        return " = abs " in str(jax.make_jaxpr(step)(1.0))


@functools.lru_cache(maxsize=256)
def moves_cusp(layout: Layout) -> np.ndarray:
    """A mask of the density's parameters in which the likelihood has kinks. Do not write to it."""
    fields = fields_that_move_cusp(layout.template.dist)
    return np.array([p.role == "dist" and p.field in fields for p in layout.parameters], bool)


class Polynomials(NamedTuple):
    """The positions of an ARMA mean's parameters in the vector.

    Attributes:
        ar: those of the AR coefficients, in order of lag.
        ma: those of the MA coefficients, in order of lag.
        intercepts: those of the terms that add about the same to the mean on every day: the
            constant and the in-mean term.
        of_mean: a mask of all the parameters of the mean.
    """

    ar: list[int]
    ma: list[int]
    intercepts: list[int]
    of_mean: np.ndarray


@functools.lru_cache(maxsize=256)
def polynomials_of(layout: Layout) -> Polynomials | None:
    """The positions for a mean with both AR and MA terms, whose roots can cancel; else None."""
    ar, ma = layout.template.mean._polynomials()
    if not (ar and ma):
        return None
    at, parameters = layout.within(("mean",)), layout.parameters
    return Polynomials(
        [at[name] for name in ar],
        [at[name] for name in ma],
        [k for k, p in enumerate(parameters) if is_constant_of_mean(p) or p.role == "premium"],
        np.array([p.role in MEAN_ROLES for p in parameters]),
    )


def is_regression(model: Model) -> bool:
    """Whether least squares gives the residuals of the mean, whatever the variance."""
    linear = type(model.mean) in (ZeroMean, ConstantMean, ARMA, HAR) and not model.mean.lags[1]
    return linear and not model.premium.columns


def regressors(layout: Layout, y: np.ndarray, x: Columns) -> dict[str, np.ndarray | float]:
    """What each linear parameter of the mean multiplies, in the rows after the mean's lags."""
    model, names = layout.template, _names_in_mean(layout)
    lags = model.mean.lags[0]
    own = {names.get(name, name): column for name, column in design_of(model.mean, y, x).items()}
    return own | {f"mean[{name}]": x[name][lags:] for name in model.mean_effects.columns}


@functools.lru_cache(maxsize=256)
def autoregressive_lags(layout: Layout) -> dict[int, int]:
    """Each lag of the series that is a regressor of the mean, with its coefficient's position."""
    mean, at = layout.template.mean, layout.within(("mean",))
    first = mean.lags[0]
    y = np.random.default_rng(0).random(first + 10)
    design = mean.design(y)
    return {
        lag: at[name]
        for lag in range(1, first + 1)
        for name, column in design.items()
        if np.array_equal(column, lagged(y, lag, first))
    }


def linear_coefficients(layout: Layout) -> tuple[int, ...]:
    """The positions of the mean's own parameters, but for its constant and a transition's."""
    shifts = {k for path in transitions_of(layout.template) for k in coefficients_on(layout, path)}
    return tuple(
        k
        for k, p in enumerate(layout.parameters)
        if p.path == ("mean",) and not (p.held or p.weight or is_constant_of_mean(p) or k in shifts)
    )


@functools.lru_cache(maxsize=256)
def _names_in_mean(layout: Layout) -> dict[str, str]:
    return {p.own_name: p.name for p in layout.parameters if p.role == "mean"}


def grid_maker(model: Model, layout: Layout) -> Callable[[np.ndarray, Columns], Grid | None]:
    """A function from a scaled series and its columns to the grid of the whole model.

    An equation or a mean may supply its own. Any other transition gets one from the
    values that its variable takes in the sample. The grids of several parts are not crossed: each
    is searched with the other parts at their usual starts.
    """
    paths = gridded_parts(layout)
    parts = dict(walk(model)) if paths else {}
    names = {
        path: {name: layout.names[k] for name, k in layout.within(path).items()} for path in paths
    }

    def grids(y: np.ndarray, x: Columns) -> Iterator[Grid]:
        for path in paths:
            if isinstance(part := parts[path], Volatility):
                grid = part.grid(y, x)
            elif isinstance(part, Mean):
                grid = grid_of(part, y, x)
            else:
                grid = _transition_grid(part, _variable_sample(layout, path, y, x))
            if grid:
                yield _renamed(grid, names[path])

    return lambda y, x: _joined(list(grids(y, x)))


@functools.lru_cache(maxsize=256)
def gridded_parts(layout: Layout) -> tuple[Path, ...]:
    """The equations and means that define a grid, and the transitions outside those.

    The grid of a slow factor is for the factor alone, so the equation that it holds keeps its own.
    """
    transitions = transitions_of(layout.template)
    found: list[Path] = []

    def covers(outer: Path, path: Path) -> bool:
        held = isinstance(layout.parts[outer], SlowFactor) and is_within(path, (*outer, "equation"))
        return is_within(path, outer) and not held

    for path, part in layout.parts.items():
        own = isinstance(part, Volatility) and type(part).grid is not Volatility.grid
        own |= isinstance(part, Mean) and has_grid(part)
        if (own or path in transitions) and not any(covers(outer, path) for outer in found):
            found.append(path)
    return tuple(found)


def _transition_grid(transition: Transition, variable: np.ndarray) -> Grid | None:
    """Its grid, with the bounds widened to take in the declared ones.

    The sample of the variable is only a guess at the values that it takes in the fitted model. A
    threshold keeps the grid's bounds, since nothing else keeps days on both sides of it.
    """
    if not len(variable):
        return None
    grid = transition.grid(variable)
    declared = {p.name: p.declared for p in layout_of(transition).parameters}
    wider = {
        name: (min(low, declared[name].lower), max(high, declared[name].upper))
        for name, (low, high) in grid.bounds.items()
        if name not in grid.steps
    }
    return Grid(grid.points, grid.bounds | wider, grid.steps)


def _renamed(grid: Grid, names: Mapping[str, str]) -> Grid:
    def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
        return {names.get(name, name): value for name, value in values.items()}

    if all(name == whole for name, whole in names.items()):
        return grid
    steps = tuple(names.get(name, name) for name in grid.steps)
    return Grid([*map(renamed, grid.points)], renamed(grid.bounds), steps)


def _joined(grids: list[Grid]) -> Grid | None:
    if len(grids) < 2:
        return next(iter(grids), None)
    usual = {name: value for grid in grids for name, value in grid.points[0].items()}
    return Grid(
        [usual, *(usual | point for grid in grids for point in grid.points[1:])],
        {name: bounds for grid in grids for name, bounds in grid.bounds.items()},
        tuple(name for grid in grids for name in grid.steps),
    )


def _variable_sample(layout: Layout, path: Path, y: np.ndarray, x: Columns) -> np.ndarray:
    """The finite values of a transition's variable, on days spread over a sample.

    The mean is taken as constant, and a moving average stands in for the volatility.
    """
    observation = observation_of(layout.template)
    days = np.linspace(0, len(y) - 1, _DAYS_SAMPLED).round().astype(int)
    back = (days[:, None] - 1 - np.arange(longest_lag(layout.parts[path[:-1]]))) % len(y)
    shocks = y - y.mean() if -1 in observation.signs else y
    sizes = pd.Series(np.append(1.0, shocks**observation.power)).ewm(alpha=_SMOOTHING, adjust=False)
    scale = sizes.mean().to_numpy()[days] ** (1 / observation.power)
    columns = {name: column[days] for name, column in x.items()}
    made_up = MadeUpPast(shocks[back], y[back], scale, (days + 1) / len(y), columns)
    with own_settings(), contextlib.suppress(Exception):  # The fit reports a step that fails.
        variable = np.asarray(_variable_function(layout, path)(made_up))
        return variable[np.isfinite(variable)]
    return np.empty(0)


@functools.lru_cache(maxsize=256)
def _variable_function(layout: Layout, path: Path) -> Callable[[MadeUpPast], Any]:
    def over_days(days: MadeUpPast) -> Any:
        holder = _holder_of(layout, path)

        def day(own: Any, made_up: MadeUpPast) -> tuple[Any, Any]:
            made_up = made_up._replace(own=own)
            return holder._step_after(made_up)[1], transition_variable(holder, path[-1], made_up)

        return jax.lax.scan(day, holder._step_after(fixed_past(holder, 1.0))[1], days)[1]

    return jax.jit(over_days)
