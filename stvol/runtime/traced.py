"""A traced function, of which any part can be run on its own."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

# A value in the traced program: a variable, or a literal.
Atom = Any


class Traced:
    """`arguments` and `results` are the function's trees, with atoms as their leaves."""

    def __init__(self, function: Callable[..., Any], *like: Any) -> None:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*like)
        self._jaxpr = closed.jaxpr
        self._constants = dict(zip(closed.jaxpr.constvars, closed.consts, strict=True))
        self.arguments = jax.tree.unflatten(jax.tree.structure(like), closed.jaxpr.invars)
        self.results = jax.tree.unflatten(jax.tree.structure(shapes), closed.jaxpr.outvars)

    def steps(self, wanted: Sequence[Atom], known: Collection[Atom] = ()) -> list[Any]:
        """The equations, in order, that lead from the arguments and the `known` to the `wanted`."""
        needed, found = variables(wanted).difference(known), []
        for equation in reversed(self._jaxpr.eqns):
            if not needed.isdisjoint(equation.outvars):
                needed |= variables(equation.invars).difference(known)
                found.append(equation)
        return found[::-1]

    def sources(self, wanted: Sequence[Atom], known: Collection[Atom] = ()) -> set[Atom]:
        """Those of the arguments and of the `known` that the `wanted` depend on."""
        read = variables([*wanted, *(a for e in self.steps(wanted, known) for a in e.invars)])
        return read & {*self._jaxpr.invars, *known}

    def run(self, wanted: Sequence[Atom], known: Mapping[Atom, Any]) -> list[Any]:
        """The values of the `wanted`. Only their `sources` need be `known`."""
        values = {atom: jnp.asarray(value, atom.aval.dtype) for atom, value in known.items()}
        values |= self._constants

        def read(atoms: Sequence[Atom]) -> list[Any]:
            return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]

        for equation in self.steps(wanted, known):
            primitive = equation.primitive
            found = primitive.bind(
                *read(equation.invars), **primitive.get_bind_params(equation.params)
            )
            results = found if primitive.multiple_results else [found]
            values = dict(zip(equation.outvars, results, strict=True)) | values
        return [jnp.asarray(value) for value in read(wanted)]


def variables(atoms: Sequence[Atom]) -> set[Atom]:
    return {atom for atom in atoms if not isinstance(atom, Literal)}


def is_call_of(function: Callable[..., Any], equation: Any) -> bool:
    """Whether the equation calls this function, which must be one that `jax.jit` made."""
    return equation.primitive.name == "jit" and equation.params["name"] == function.__name__
