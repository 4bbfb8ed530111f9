"""Many named arrays as the rows of one, which a kernel is handed in a fraction of the time."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol.runtime.sample import Array


def field(*shape: int) -> jax.ShapeDtypeStruct:
    """An array of this shape in each lane."""
    return jax.ShapeDtypeStruct(shape, np.float64)


@dataclasses.dataclass(frozen=True)
class Packing:
    """`like` is a tree of fields. Packed, their numbers are the rows, and lanes the columns."""

    like: Any

    @functools.cached_property
    def rows(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.like))

    @functools.cached_property
    def places(self) -> Any:
        """The same tree, with the row of each number and the rows of each array."""
        return jax.tree.unflatten(jax.tree.structure(self.like), self._places)

    @functools.cached_property
    def _places(self) -> list[int | slice]:
        leaves = jax.tree.leaves(self.like)
        spans = itertools.pairwise(itertools.accumulate((a.size for a in leaves), initial=0))
        return [slice(*span) if a.shape else span[0] for a, span in zip(leaves, spans, strict=True)]

    @staticmethod
    def pack(tree: Any, lanes: tuple[int, ...]) -> Array:
        rows = [leaf.reshape(-1, *lanes) for leaf in jax.tree.leaves(tree)]
        return jnp.concatenate(rows, dtype=float)

    def pack_rows(self, tree: Any) -> np.ndarray:
        """On the host, with a row for each lane. Vectors that are too short get zeros."""
        leaves = jax.tree.leaves(tree)
        packed = np.zeros((len(leaves[0]), self.rows))
        for place, leaf in zip(self._places, leaves, strict=True):
            if isinstance(place, slice):
                packed[:, place.start : place.start + leaf.shape[1]] = leaf
            else:
                packed[:, place] = leaf
        return packed

    def unpack(self, packed: Array) -> Any:
        """The tree again, inside a kernel."""

        def leaf(like: Any, place: int | slice) -> Array:
            return packed[place].reshape((*like.shape, *packed.shape[1:])).astype(like.dtype)

        leaves, structure = jax.tree.flatten(self.like)
        return jax.tree.unflatten(structure, map(leaf, leaves, self._places))
