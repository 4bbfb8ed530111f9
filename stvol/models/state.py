"""What a part is given of the past, and what it may keep of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.parameters import Scalar

_LONGEST_WINDOW = 10_000


class Past(NamedTuple):
    """What is known before an observation arrives. Lags run from the most recent backwards.

    Attributes:
        shock: earlier residuals; for a range model, earlier ranges.
        level: earlier values of the recursion, such as variances or their logarithms.
        data: earlier observations.
        time: the coming observation's place in the sample, t / T.
        x: the user's columns, in the coming observation's row.
    """

    shock: tuple[Scalar, ...]
    level: tuple[Scalar, ...]
    data: tuple[Scalar, ...]
    time: Scalar
    x: Mapping[str, Scalar]


class Window:
    """The last `length` values of something, as one array: the state of a part with long lags.

    The time to compile does not grow with the length, as it does with the tuples of `Past`. Make
    one in `initial_state`, and `push` to it once in `next_state`.

    Args:
        value: what stands for every value before the sample.
        length: how many values are kept, up to 10,000.

    Attributes:
        values: the array, with the latest value first.

    Examples:
        >>> import numpy as np
        >>> import stvol as sv
        >>> squares = sv.Window(1.0, 3).push(4.0)
        >>> squares.values.tolist()
        [4.0, 1.0, 1.0]
        >>> float(squares.dot(np.array([0.5, 0.25, 0.25])))
        2.5
    """

    values: Any

    def __init__(self, value: Scalar, length: int) -> None:
        self.values = jnp.full(whole_number("length", length, 1, _LONGEST_WINDOW), value, float)

    def push(self, value: Scalar) -> "Window":
        """The window a day later: `value` is the latest, and the oldest is gone."""
        return _window_of(None, [jnp.append(value, self.values[:-1])])

    def dot(self, weights: Any) -> Scalar:
        """The sum of the values times `weights`, whose first is that of the latest value."""
        if jnp.shape(weights) != jnp.shape(self.values):
            raise ModelError(
                f"a Window of {len(self.values)} values takes as many weights, not an array of "
                f"shape {jnp.shape(weights)}"
            )
        return (self.values * weights).sum()


def _window_of(_: None, leaves: Any) -> Window:
    window = object.__new__(Window)
    (window.values,) = leaves
    return window


jax.tree_util.register_pytree_node(Window, lambda window: ([window.values], None), _window_of)
