"""What a part is given of the past, and what it may keep of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.parameters import Scalar

LONGEST_WINDOW = 10_000


class Past(NamedTuple):
    """What is known before an observation arrives: the argument of `next_level` and `predict`.

    Each tuple has the latest value first, so `past.shock[0]` is yesterday's shock. You build one
    only to try a part of your own.

    Attributes:
        shock: earlier residuals, or for a range model earlier ranges. There are as many as the
            part's `lags` declares.
        level: earlier values of the equation, such as variances or their logarithms, as many as its
            `lags` declares. A mean is given none.
        data: earlier observations. There are as many as the mean's `lags` declares, which is none
            for a constant mean.
        time: the coming observation's place in the sample, t / T. In a forecast it exceeds 1.
        x: the model's columns by name, in the coming observation's row.

    Examples:
        >>> import stvol as sv
        >>> past = sv.Past(shock=(-2.0, 1.0), level=(1.0, 1.5), data=(), time=0.5, x={})
        >>> model = sv.GARCH(2, 1, omega=0.1, alpha=(0.1, 0.05), beta=0.8)
        >>> round(float(model.next_level(past)), 3)
        1.35
    """

    shock: tuple[Scalar, ...]
    level: tuple[Scalar, ...]
    data: tuple[Scalar, ...]
    time: Scalar
    x: Mapping[str, Scalar]


class Known(NamedTuple):
    """Earlier values of a function of time and the columns, the latest first, as part of a state.

    No shock moves them, so an equation need not be linear in them for its forecasts to be exact.
    """

    values: tuple[Scalar, ...]


def is_known(node: Any) -> bool:
    return isinstance(node, Known)


class _Contents(NamedTuple):
    """A window's values, or the one just `pushed` and those before it.

    They are kept apart so that an expectation over the pushed value weighs the others only once.
    """

    stored: Any
    pushed: Scalar | None = None


class Window:
    """The last `length` values of a quantity, as one array: the state of a part with long lags.

    The time to compile does not grow with the length, as it does with the tuples of `Past`. Make
    one in `initial_state`, and `push` to it once in `next_state`. Push what the weights multiply,
    such as the squared shock: the level is then linear in the window, which makes forecasts exact.
    Weights that depend on the parameters alone are computed once for each pass over the data. If
    you read an equation's window only through `dot`, with such weights, and what you push does not
    depend on the level, `fit` finds all of its sums by FFT, which is many times faster.

    Args:
        value: what stands for every value before the sample.
        length: how many values are kept, up to 10,000.

    Examples:
        >>> import numpy as np
        >>> import stvol as sv
        >>> squares = sv.Window(1.0, 3).push(4.0)
        >>> squares.values.tolist()
        [4.0, 1.0, 1.0]
        >>> float(squares.dot(np.array([0.5, 0.25, 0.25])))
        2.5
    """

    def __init__(self, value: Scalar, length: int) -> None:
        if not isinstance(value, _Contents):
            length = whole_number("length", length, 1, LONGEST_WINDOW)
            value = _Contents(jnp.full(length, value, float))
        self._stored, self._pushed = value

    @property
    def values(self) -> Any:
        """The array, with the latest value first."""
        return self._stored if self._pushed is None else shifted_window(self._stored, self._pushed)

    def push(self, value: Scalar) -> "Window":
        """Move the window on by a day.

        Args:
            value: the latest value.

        Returns:
            A new window that begins with `value`, and lacks the oldest.
        """
        return Window(_Contents(self.values, jnp.asarray(value, float)), len(self._stored))

    def dot(self, weights: Any) -> Scalar:
        """Weigh the values and add them up.

        Args:
            weights: an array of `length` weights. The first is that of the latest value.

        Returns:
            The weighted sum, a scalar.

        Raises:
            ModelError: there are not as many weights as values.
        """
        if jnp.shape(weights) != jnp.shape(self._stored):
            raise ModelError(
                f"a Window of {len(self._stored)} values takes as many weights, not an array of "
                f"shape {jnp.shape(weights)}"
            )
        weights = jnp.asarray(weights, float)
        if self._pushed is None:
            return window_sum(self._stored, weights)
        return weights[0] * self._pushed + window_sum(self._stored, weights[1:])


# These two are compiled apart so that the engine can find them, by name, in a traced step.


@jax.jit
def shifted_window(values: Any, latest: Scalar) -> Any:
    return jnp.append(latest, values[:-1])


@jax.jit
def window_sum(values: Any, weights: Any) -> Scalar:
    """The weighted sum of as many of the latest values as there are weights."""
    return (values[: len(weights)] * weights).sum()


def _window_of(_: None, leaves: Any) -> Window:
    return Window(_Contents(*leaves), length=0)  # A leaf need not be an array.


jax.tree_util.register_pytree_node(Window, lambda window: ([window.values], None), _window_of)
