"""An alternative stated as the terms that it adds to a fitted model."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

from stvol._checks import one_of, whole_number
from stvol.core.recursion import Addition, Effect
from stvol.core.step import State, Today
from stvol.errors import ModelError
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings

MAX_LAGS = 50
MAX_TERMS = 150


class History(NamedTuple):
    """What a function of one argument in `Terms` is given. That class describes the fields."""

    shock: tuple[Array, ...]
    variance: tuple[Array, ...]
    z: tuple[Array, ...]
    time: Array
    x: Mapping[str, Array]


@dataclasses.dataclass(frozen=True)
class Terms:
    r"""An alternative for `lm_test`, stated as the terms that it adds to a fitted model.

    Each term $w_{it}$ has a coefficient $\pi_i$ that is zero under the null. The variance $h_t$
    becomes

    $$
    h_t + \sum_i \pi_i w_{it} \qquad \text{or} \qquad h_t \left( 1 + \sum_i \pi_i w_{it} \right)
    $$

    The function takes `(variance, shock)`, the last of each. Or it takes one argument, a `History`,
    with these fields:

    - `shock`, `variance` and `z`: tuples of `lags` earlier shocks, fitted variances and
      standardised shocks, the most recent first. Shocks before the sample are zero.
    - `time`: t / T.
    - `x`: the columns given to `lm_test` as `x=`, by name. Each is read in the row of the day whose
      variance is predicted, so lag any that is not known by then.

    For a range model, read range for shock and expected range for variance.

    Args:
        fn: returns one term or a list of up to 150, in the data's own units. JAX traces it, so use
            `jax.numpy` in place of `numpy`, and `jnp.where` in place of `if`.
        where: `"inside"` adds the terms to the variance and feeds them back through the recursion;
            `"outside"` adds them without feedback; `"multiply"` scales the variance by one plus
            the terms, without feedback.
        lags: how far back the `History` reaches, 1 to 50.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> round(sv.lm_test(fit, sv.Terms(lambda variance, shock: shock**3)).statistic, 1)
        39.5
        >>> last_week = sv.Terms(lambda past: sum(past.shock), where="multiply", lags=5)
        >>> round(sv.lm_test(fit, last_week).statistic, 1)
        11.4
    """

    fn: Callable[..., Any]
    where: str = "inside"
    lags: int = 1

    def __post_init__(self) -> None:
        if not callable(self.fn) or _arity(self.fn) not in (1, 2):
            raise ModelError("Terms takes a function of (variance, shock), or of one History")
        one_of("where", self.where, ("inside", "outside", "multiply"))
        whole_number("lags", self.lags, 1, MAX_LAGS)


class AddedTerms(Addition):
    """`Terms` as the engine takes them. Two are equal when they compute the same thing.

    So a lambda written afresh finds its compiled kernel, and a function whose global variables
    have changed does not.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms, self.lags, read = terms, (terms.lags, terms.lags), _Columns()
        lagged = (jax.ShapeDtypeStruct((), jnp.float64),) * terms.lags
        blank = History(lagged, lagged, lagged, lagged[0], {})
        with own_settings():
            jax.eval_shape(lambda past: _values(terms, past._replace(x=read)), blank)
            self.columns = tuple(sorted(read))
            function = jax.jit(lambda past: _values(terms, past), keep_unused=True)
            traced = function.trace(blank._replace(x=dict.fromkeys(self.columns, lagged[0])))
            program = hashlib.sha256(traced.lower().as_text().encode())
            # Newer versions of JAX pass closed-over arrays as arguments, so the text lacks them.
            for constant in _constants(traced.jaxpr):
                program.update(_bytes(constant))
        self._compute = jaxpr_as_fun(traced.jaxpr)
        self.cache_key = (terms.where, terms.lags, self.columns, program.digest())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AddedTerms) and self.cache_key == other.cache_key

    def __hash__(self) -> int:
        return hash(self.cache_key)

    @property
    def stepped_parameters(self) -> tuple[int, ...]:
        return ()

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        volatility, observation, count = model.volatility, observation_of(model), self.terms.lags
        scales = [volatility.to_scale(earlier) for earlier in state.levels[:count]]
        shocks, variances = state.shocks[:count], tuple(s**observation.power for s in scales)
        z = tuple(shock / scale for shock, scale in zip(shocks, scales, strict=True))
        x = {name: today.x[name] for name in self.columns}
        history = History(shocks, variances, z, today.time, x)
        values = self._compute(*[jnp.asarray(v, jnp.float64) for v in jax.tree.leaves(history)])
        variance = volatility.to_scale(level) ** observation.power
        inside = self.terms.where == "inside"

        def enlarged(coefficient: Array) -> Array:
            multiplied = self.terms.where == "multiply"
            total = variance * (1 + coefficient) if multiplied else variance + coefficient
            scale = observation.scale_of(total)
            return volatility.to_level(scale) if inside else jnp.log(scale)

        slope = jax.grad(enlarged)(0.0)
        return [Effect(level=slope * v) if inside else Effect(log_scale=slope * v) for v in values]


class _Columns(dict[str, Array]):
    """A mapping that records which columns a function asks for."""

    def get(self, name: Any, default: Any = None) -> Any:
        # Unless the column is noted, the default would stand in for one that the user gave.
        return self[name]

    def __missing__(self, name: Any) -> Array:
        if not isinstance(name, str):
            raise ModelError(f"the columns of x are read by name, as in x['vix'], not x[{name!r}]")
        return self.setdefault(name, jnp.ones(()))


def _constants(program: Any) -> Iterator[Any]:
    """The values that a jaxpr holds, with those of the jaxprs inside it."""
    yield from getattr(program, "consts", ())
    program = getattr(program, "jaxpr", program)
    atoms = [*program.outvars, *(atom for equation in program.eqns for atom in equation.invars)]
    yield from (atom.val for atom in atoms if isinstance(atom, Literal))
    for equation in program.eqns:
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _constants(inner)


def _bytes(constant: Any) -> bytes:
    is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


def _values(terms: Terms, past: History) -> list[Array]:
    arguments = (past,) if _arity(terms.fn) == 1 else (past.variance[0], past.shock[0])
    try:
        leaves = jax.tree.leaves(terms.fn(*arguments))
        values = [value for leaf in leaves for value in jnp.ravel(jnp.asarray(leaf, float))]
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            "the function in Terms is traced by JAX: use jax.numpy in place of numpy and math, "
            "and jnp.where in place of if"
        ) from error
    except IndexError as error:
        raise ModelError(
            f"the function in Terms reads further back than lags={terms.lags}: raise lags"
        ) from error
    except (AttributeError, TypeError, ValueError) as error:
        given = "one argument, which is a History" if len(arguments) == 1 else "(variance, shock)"
        raise ModelError(f"the function in Terms failed on {given}: {error}") from error
    if not 0 < len(values) <= MAX_TERMS:
        raise ModelError(f"a test takes from 1 to {MAX_TERMS} terms, not {len(values)}")
    return values


def _arity(fn: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(fn).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return 0
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(p.kind in positional and p.default is p.empty for p in parameters)
