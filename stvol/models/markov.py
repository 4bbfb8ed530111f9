"""The arithmetic of a small Markov chain, on scalars, so that it can sit inside a kernel."""

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from stvol.models.parameters import Scalar

Chances: TypeAlias = tuple[Scalar, ...]
# Row i has the chance of each state on the day after state i.
Matrix: TypeAlias = tuple[Chances, ...]

# Added to every chance of moving, so that even a chain with an absorbing state has one long run.
_NEGLIGIBLE = 1e-30


def moves(count: int) -> list[tuple[int, int]]:
    """Each pair of different states, counted from 0, in the order of the matrix's rows."""
    return list(itertools.permutations(range(count), 2))


def matrix_of(switch: Sequence[Scalar], count: int) -> Matrix:
    """From the chance of each of the `moves`. What is no probability becomes NaN."""
    rows = [[0.0] * count for _ in range(count)]
    for (i, j), chance in zip(moves(count), switch, strict=True):
        rows[i][j] = chance + _NEGLIGIBLE
    for i, row in enumerate(rows):
        row[i] = 1 - sum(row)
    return tuple(tuple(jnp.where(chance < 0, jnp.nan, chance) for chance in row) for row in rows)


def as_array(switch: np.ndarray, count: int) -> np.ndarray:
    """The same in NumPy, and unchecked, for each row of chances."""
    found = np.zeros((*switch.shape[:-1], count, count))
    found[..., ~np.eye(count, dtype=bool)] = switch
    return found + np.eye(count) * (1 - found.sum(-1, keepdims=True))


def stationary(matrix: Matrix) -> Chances:
    """The long-run share of each state, by the elimination of Grassmann, Taksar and Heyman (1985).

    It subtracts nothing, and so keeps its digits where the chain seldom moves.
    """
    rows = [list(row) for row in matrix]
    for last in reversed(range(1, len(rows))):
        leaving = sum(rows[last][:last])
        for row in rows[:last]:
            row[last] = row[last] / leaving
            for j in range(last):
                row[j] = row[j] + row[last] * rows[last][j]
    shares: list[Scalar] = [1.0]
    for j in range(1, len(rows)):
        shares.append(sum(share * row[j] for share, row in zip(shares, rows, strict=False)))
    return tuple(share / sum(shares) for share in shares)


def day_later(chances: Chances, matrix: Matrix) -> Chances:
    return tuple(weighted(chances, column) for column in zip(*matrix, strict=True))


def weighted(chances: Sequence[Scalar], values: Sequence[Scalar]) -> Scalar:
    return sum(chance * value for chance, value in zip(chances, values, strict=True))
