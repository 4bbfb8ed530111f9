"""An alternative stated as the terms that it adds to a fitted model."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol._checks import one_of, whole_number
from stvol.core.sample import Array
from stvol.errors import ModelError
from stvol.models.model import Model
from stvol.models.volatility import Past

MAX_LAGS = 50


class History(NamedTuple):
    """What a function of one argument in `Terms` is given. Lags run from the most recent back.

    For a range model, read range for shock and expected range for variance.

    Attributes:
        shock: earlier shocks; zero before the sample.
        variance: earlier fitted variances.
        z: earlier standardised shocks.
        time: t / T.
        x: the user's columns in today's row.
    """

    shock: tuple[Array, ...]
    variance: tuple[Array, ...]
    z: tuple[Array, ...]
    time: Array
    x: Mapping[str, Array]


@dataclasses.dataclass(frozen=True)
class Terms:
    """Terms added to a fitted model, each with a coefficient that is zero under the null.

    Args:
        fn: returns one term or a list of them, in the data's own units. It takes
            `(variance, shock)`, the last of each, or one argument, a `History`.
        where: `"inside"` adds them to the variance and feeds them back through the recursion;
            `"outside"` adds them without feedback; `"multiply"` scales the variance by one plus
            the terms.
        lags: how far back the `History` reaches.
        columns: the columns of `x` that `fn` reads.
    """

    fn: Callable[..., Any]
    where: str = "inside"
    lags: int = 1
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not callable(self.fn) or _arity(self.fn) not in (1, 2):
            raise ModelError("Terms takes a function of (variance, shock), or of one History")
        one_of("where", self.where, ("inside", "outside", "multiply"))
        whole_number("lags", self.lags, 1, MAX_LAGS)
        names = (self.columns,) if isinstance(self.columns, str) else tuple(self.columns)
        object.__setattr__(self, "columns", names)


@dataclasses.dataclass(frozen=True)
class AddedTerms:
    """`Terms` as the engine takes them."""

    terms: Terms

    @property
    def lags(self) -> tuple[int, int]:
        return self.terms.lags, self.terms.lags

    def __call__(
        self, model: Model, past: Past, level: Array
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        volatility, power, count = model.volatility, 1 if model.is_range else 2, self.terms.lags
        scales = [volatility.to_scale(earlier) for earlier in past.level[:count]]
        shocks = past.shock[:count]
        z = tuple(shock / scale for shock, scale in zip(shocks, scales, strict=True))
        history = History(shocks, tuple(s**power for s in scales), z, past.time, past.x)
        fn = self.terms.fn
        found = fn(history) if _arity(fn) == 1 else fn(history.variance[0], shocks[0])
        values = [v for leaf in jax.tree.leaves(found) for v in jnp.ravel(jnp.asarray(leaf, float))]
        if not values:
            raise ModelError("the function in Terms returned no term")
        variance = volatility.to_scale(level) ** power

        def enlarged(coefficient: Array) -> Array:
            multiplied = self.terms.where == "multiply"
            total = variance * (1 + coefficient) if multiplied else variance + coefficient
            scale = total if model.is_range else jnp.sqrt(total)
            return volatility.to_level(scale) if self.terms.where == "inside" else jnp.log(scale)

        effect = jax.grad(enlarged)(0.0)
        derivatives = [effect * value for value in values]
        return (derivatives, ()) if self.terms.where == "inside" else ((), derivatives)


def _arity(fn: Callable[..., Any]) -> int:
    parameters = inspect.signature(fn).parameters.values()
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(p.kind in positional and p.default is p.empty for p in parameters)
