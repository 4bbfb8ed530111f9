"""Derivatives carried through a loop, so that nothing of the sample's length is stored.

Each day's equations are differentiated by their own inputs, and the chain rule joins that to the
derivatives which the inputs carry from the days before.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.runtime.sample import Array
from stvol.runtime.special import once


class Dual(NamedTuple):
    """A value for each lane, and its derivatives by the first few parameters (or None).

    The number of those parameters is its width. The other derivatives are zero.
    """

    value: Array
    tangent: Array = None

    @property
    def width(self) -> int:
        return 0 if self.tangent is None else self.tangent.shape[0]

    def resized(self, width: int) -> "Dual":
        if width == self.width:
            return self
        if width < self.width:
            return Dual(self.value, self.tangent[:width] if width else None)
        zeros = jnp.zeros((width - self.width, *jnp.shape(self.value)))
        return Dual(self.value, jnp.concatenate([self.tangent, zeros]) if self.width else zeros)


def over_duals(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """The tree with `function` applied to each `Dual`. Other leaves stay as they are."""

    def mapped(leaf: Any, *matching: Any) -> Any:
        return function(leaf, *matching) if isinstance(leaf, Dual) else leaf

    return jax.tree.map(mapped, tree, *others, is_leaf=lambda node: isinstance(node, Dual))


def values_of(tree: Any) -> Any:
    return over_duals(lambda dual: dual.value, tree)


def lanewise(function: Callable[..., Any], like: Array) -> Callable[..., Any]:
    """`function` of one series, applied to every lane if `like` has lanes."""
    return jax.vmap(function, in_axes=-1, out_axes=-1) if jnp.ndim(like) else function


def chain(
    function: Callable[[Any, Any], Any], theta: Any, inputs: Any, width: int, like: Array
) -> Any:
    """`function(theta, values of inputs)`, with derivatives by `width` parameters.

    It gives a number, or a tree of a few. Each is differentiated in reverse mode.
    """
    if not width:
        return jax.tree.map(Dual, lanewise(function, like)(theta, values_of(inputs)))
    flat, duals = _flattened(function, inputs, width)
    moving = {k: dual for k, dual in enumerate(duals) if dual.width}

    def differentiate(theta: Any, values: Any, others: Any) -> tuple[Any, list[Any]]:
        def moved(theta: Any, values: Any) -> Any:
            return flat(theta, [values.get(k, other) for k, other in enumerate(others)])

        results, pull_back = jax.vjp(moved, theta, values)
        leaves, structure = jax.tree.flatten(results)
        units = np.eye(len(leaves)).tolist()
        return results, [pull_back(jax.tree.unflatten(structure, unit)) for unit in units]

    def joined(value: Array, partials: Any) -> Dual:
        by_theta, by_input = partials
        direct = [*by_theta[:width], *[jnp.zeros_like(value)] * (width - len(by_theta))]
        carried = []
        for dual, partial in zip(moving.values(), by_input.values(), strict=True):
            term = (once(partial) if several else partial) * dual.tangent
            if axes := tuple(range(1, term.ndim - value.ndim)):  # The input is an array.
                term = term.sum(axes)
            if dual.width == width:
                carried.append(term)
            else:
                direct[: dual.width] = map(jnp.add, direct, term)
        return Dual(value, sum(carried, jnp.stack(direct)))

    results, partials = lanewise(differentiate, like)(theta, values_of(moving), values_of(duals))
    values, structure = jax.tree.flatten(results)
    # Several results have long derivatives, which in lanes XLA would repeat for every parameter.
    several = len(values) > 1 and jnp.ndim(like) > 0
    return jax.tree.unflatten(structure, map(joined, values, partials))


def chain_forwards(
    function: Callable[[Any, Any], Any], theta: Any, inputs: Any, width: int, like: Array
) -> Any:
    """The same for many results, for which forward mode is the cheaper.

    A result is no wider than what it depends on, so a long buffer of squared shocks carries
    derivatives by the mean's parameters alone.
    """
    if not width:
        return jax.tree.map(Dual, lanewise(function, like)(theta, values_of(inputs)))
    flat, duals = _flattened(function, inputs, width)
    return lanewise(functools.partial(_pushed_forward, flat, width), like)(theta, duals)


def _flattened(
    function: Callable[[Any, Any], Any], inputs: Any, width: int
) -> tuple[Callable[[Any, Any], Any], list[Dual]]:
    """`function` of a list of values, and the inputs as such a list."""
    leaves, structure = jax.tree.flatten(inputs, lambda node: isinstance(node, Dual))
    duals = [leaf if isinstance(leaf, Dual) else Dual(leaf) for leaf in leaves]
    return (
        lambda theta, values: function(theta, jax.tree.unflatten(structure, values)),
        [dual.resized(min(dual.width, width)) for dual in duals],
    )


def _pushed_forward(function: Callable[..., Any], width: int, theta: Any, duals: list[Dual]) -> Any:
    """For one series. The parameters are taken in blocks that end where some input's width does."""
    results, structure = jax.tree.flatten(function(theta, values_of(duals)))
    blocks: list[list[Array]] = [[] for _ in results]
    reach = [0] * len(results)
    for first, end in itertools.pairwise(sorted({0, width, *(dual.width for dual in duals)})):
        moving = {k: dual for k, dual in enumerate(duals) if dual.width >= end}

        def moved(own: Any, values: Any, first: int = first, end: int = end) -> list[Array]:
            whole = [values.get(k, dual.value) for k, dual in enumerate(duals)]
            found = jax.tree.leaves(function((*theta[:first], *own, *theta[end:]), whole))
            # Only a result that depends on what is moved is traced as that is.
            traced = {type(leaf) for leaf in jax.tree.leaves((own, values))}
            reach[:] = [
                end if type(leaf) in traced else r for leaf, r in zip(found, reach, strict=True)
            ]
            return found

        primals = tuple(theta[first:end]), values_of(moving)
        directions = (
            tuple(jnp.eye(end - first)[: len(primals[0])]),
            {k: dual.tangent[first:end] for k, dual in moving.items()},
        )
        along = jax.vmap(functools.partial(jax.jvp, moved, primals), axis_size=end - first)
        for block, tangent in zip(blocks, along(directions)[1], strict=True):
            block.append(tangent)
    whole = map(Dual, results, map(jnp.concatenate, blocks))
    return jax.tree.unflatten(structure, map(Dual.resized, whole, reach))


def as_wide_as(like: Any, tree: Any) -> Any:
    """The tree of `Dual`, each with the width of its match in `like`."""
    return over_duals(lambda own, other: own.resized(other.width), tree, like)


def at_least_as_wide_as(like: Any, tree: Any) -> Any:
    return over_duals(lambda own, other: own.resized(max(own.width, other.width)), tree, like)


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
