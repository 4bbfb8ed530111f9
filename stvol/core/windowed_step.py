"""An equation's step, taken apart at its windows.

What enters a window is often known without the recursion, as a squared shock is, and its weights
are the same on every day. The window's sums are then a convolution, and need not wait for the scan.
Whether that is so is read from the traced step, so no equation has to declare it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol.core.step import Today, equation_past, initial_state, is_window
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model, level_and_state
from stvol.models.state import Past, shifted_window, window_sum
from stvol.runtime.sample import Array
from stvol.runtime.traced import Atom, Traced, is_call_of, variables


class WindowSum(NamedTuple):
    """A weighted sum of a window, by its number, as that was before the day's push."""

    window: int
    weights: Atom
    result: Atom


class WindowedStep:
    """The step of one series, in parts. Use them only if it `is_convolution`.

    The numbers of a state are its leaves outside the windows.

    Attributes:
        sums: each weighted sum that the step takes.
        free: the positions of the numbers that do not depend on the level or on a sum.
    """

    def __init__(self, layout: Layout, today: Today) -> None:
        self._layout, self._own_layout = layout, layout_of(layout.template)
        model = layout.template
        state = jax.eval_shape(lambda: initial_state(model, 1.0, 1.0, 1.0))

        def step(theta: Any, past: Past, own: Any) -> Any:
            return level_and_state(self._own_layout.build(theta), past, own)

        theta, past = [1.0] * len(self._own_layout), equation_past(model, state, today)
        self._traced = traced = Traced(step, *jax.tree.map(_strong, (theta, past, state.equation)))
        (self._theta, self._past, own), (self._level, following) = traced.arguments, traced.results
        self._windows, self._numbers = windows_in(own), _numbers_in(own)
        self._following = _numbers_in(following)

        steps = traced.steps(jax.tree.leaves(traced.results))
        pushes = {e.outvars[0]: e.invars for e in steps if is_call_of(shifted_window, e)}
        self._pushed = [
            pushes[after][1]
            for before, after in zip(self._windows, windows_in(following), strict=True)
            if variables([after]) & pushes.keys() and pushes[after][0] is before
        ]
        self.sums = [
            WindowSum(k, e.invars[1], e.outvars[0])
            for e in steps
            for k, window in enumerate(self._windows)
            if is_call_of(window_sum, e) and e.invars[0] is window and e.invars[1].aval.ndim == 1
        ]
        self._results = {one.result for one in self.sums}
        self._fixed = self._scalars_from_arrays()
        self._from_recursion = self._results | set(self._past.level)
        if model.premium.columns:
            self._from_recursion |= set(self._past.shock)
        self.free = self._free_numbers()

    @property
    def is_convolution(self) -> bool:
        read = self._sources(self._level, *self._following, *self._pushed)
        return (
            len(self._pushed) == len(self._windows)
            and read.isdisjoint(self._windows)
            and self._sources(*(one.weights for one in self.sums)) <= set(self._theta)
            and self._sources(*self._pushed).isdisjoint(self._from_recursion)
        )

    def pushed(self, model: Model, past: Past, free: Sequence[Array]) -> tuple[list, list]:
        """The next of the `free` numbers, and the value that enters each window."""
        known = self._known(model, past)
        known |= {self._numbers[k]: value for k, value in zip(self.free, free, strict=True)}
        found = self._traced.run([*(self._following[k] for k in self.free), *self._pushed], known)
        return found[: len(free)], found[len(free) :]

    def constants(self, model: Model) -> tuple[list[Array], list[Array]]:
        """The weights of each sum, and the scalars that it takes an array of such to find."""
        wanted = [*(one.weights for one in self.sums), *self._fixed]
        found = self._traced.run(wanted, self._known(model))
        return found[: len(self.sums)], found[len(self.sums) :]

    def rest(self, model: Model, past: Past, own: Any, given: Sequence[Array]) -> tuple[Array, Any]:
        """The next level and state, without windows. `given` has the sums, then those scalars."""
        numbers, structure = jax.tree.flatten(own)
        atoms = [*self._numbers, *(one.result for one in self.sums), *self._fixed]
        known = self._known(model, past) | dict(zip(atoms, [*numbers, *given], strict=True))
        level, *following = self._traced.run([self._level, *self._following], known)
        return level, jax.tree.unflatten(structure, following)

    def parameters_of_constants(self) -> list[int]:
        return self._parameters_behind([*(one.weights for one in self.sums), *self._fixed])

    def parameters_of_pushed(self) -> list[int]:
        """Those that it reads itself. Through a number of the state it may depend on any."""
        if self._sources(*self._pushed).isdisjoint(self._numbers):
            return self._parameters_behind(self._pushed)
        return list(range(len(self._layout)))

    def _parameters_behind(self, atoms: Sequence[Atom]) -> list[int]:
        """By their positions in the layout, which may build the model from more than its own."""
        built = Traced(
            lambda theta: self._own_layout.values(self._layout.build(theta)),
            [1.0] * len(self._layout),
        )
        read = self._sources(*atoms)
        own = [
            value for value, atom in zip(built.results, self._theta, strict=True) if atom in read
        ]
        behind = built.sources(own)
        return [k for k, atom in enumerate(built.arguments[0]) if atom in behind]

    def _sources(self, *atoms: Atom) -> set[Atom]:
        return self._traced.sources(atoms, self._results)

    def _known(self, model: Model, past: Past | None = None) -> dict[Atom, Array]:
        known = dict(zip(self._theta, self._own_layout.values(model), strict=True))
        if past is not None:
            past = past._replace(x={name: past.x[name] for name in self._past.x})
            known.update(zip(jax.tree.leaves(self._past), jax.tree.leaves(past), strict=True))
        return known

    def _scalars_from_arrays(self) -> list[Atom]:
        """Such as the first weight, or the sum of all. They depend on the parameters alone."""
        return [
            atom
            for equation in self._traced.steps([self._level, *self._following], self._results)
            if any(operand.aval.ndim for operand in equation.invars)
            for atom in equation.outvars
            if not atom.aval.ndim and atom.aval.dtype == self._level.aval.dtype
            if self._sources(atom) <= set(self._theta)
        ]

    def _free_numbers(self) -> list[int]:
        """The others join `_from_recursion`, as do all that come to depend on them."""
        free = list(range(len(self._numbers)))
        while tied := [k for k in free if self._sources(self._following[k]) & self._from_recursion]:
            self._from_recursion |= {self._numbers[k] for k in tied}
            free = [k for k in free if k not in tied]
        return free


def windows_in(state: Any) -> list[Any]:
    """The values of each window."""
    return [node.values for node in jax.tree.leaves(state, is_window) if is_window(node)]


def without_windows(state: Any) -> Any:
    return jax.tree.map(lambda node: None if is_window(node) else node, state, is_leaf=is_window)


def _numbers_in(state: Any) -> list[Atom]:
    return jax.tree.leaves(without_windows(state))


def _strong(like: Any) -> jax.ShapeDtypeStruct:
    """Its shape, as a float that no other type can promote."""
    return jax.ShapeDtypeStruct(jnp.shape(like), jnp.result_type(float))
