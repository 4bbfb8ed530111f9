"""Derivatives carried through a loop, so that nothing of the sample's length is stored.

Each scalar of a step is differentiated in reverse mode with respect to that step's own inputs,
and the chain rule joins those partial derivatives to the derivatives that the inputs carry.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.runtime.sample import Array


class Dual(NamedTuple):
    """A value for each lane, and its derivatives by the first few parameters (or None)."""

    value: Array
    tangent: Array = None


def lanewise(function: Callable[..., Any], like: Array) -> Callable[..., Any]:
    """`function` of scalars, applied to every lane if `like` has lanes."""
    return jax.vmap(function, in_axes=-1, out_axes=-1) if jnp.ndim(like) else function


def constant(value: Array, width: int) -> Dual:
    return Dual(value, jnp.zeros((width, *jnp.shape(value))) if width else None)


def chain(
    function: Callable[[Any, Any, Any], Array],
    theta: Any,
    inputs: Sequence[Sequence[Dual]],
    known: Any,
    width: int,
) -> Dual:
    """`function(theta, values of inputs, known)`, with derivatives by `width` parameters."""
    values = [tuple(dual.value for dual in group) for group in inputs]
    like = jax.tree.leaves(known)[0]
    if not width:
        return Dual(lanewise(function, like)(theta, values, known))
    differentiate = lanewise(jax.value_and_grad(function, argnums=(0, 1)), like)
    value, (by_theta, by_input) = differentiate(theta, values, known)
    direct = [*by_theta[:width], *[jnp.zeros_like(value)] * (width - len(by_theta))]
    carried = []
    for group, partials in zip(inputs, by_input, strict=True):
        for dual, partial in zip(group, partials, strict=True):
            if dual.tangent is None:
                continue
            if len(dual.tangent) >= width:
                carried.append(partial * dual.tangent[:width])
            else:
                for k in range(len(dual.tangent)):
                    direct[k] = direct[k] + partial * dual.tangent[k]
    return Dual(value, sum(carried, rows(direct)))


def rows(scalars: Sequence[Array]) -> Array:
    """The scalars of each lane, stacked along a new first axis."""
    return jnp.stack(scalars)


def select(condition: Array, first: Any, second: Any) -> Any:
    """Lane by lane, one of two trees of arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def outer(left: Array, right: Array) -> Array:
    return left[:, None] * right[None, :]


def triangle(vector: Array) -> list[Array]:
    """The rows of `outer(vector, vector)`, each from its diagonal on."""
    return [vector[i] * vector[i:] for i in range(len(vector))]


def mirrored(upper: Sequence[Array]) -> Array:
    """The symmetric matrix that has this triangle."""
    index = np.arange(len(upper))
    row, column = np.minimum.outer(index, index), np.maximum.outer(index, index)
    starts = np.cumsum([0, *map(len, upper)])
    return jnp.concatenate(list(upper))[starts[row] + column - row]
