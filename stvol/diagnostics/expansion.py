"""The Taylor expansion of a transition, by autodiff.

Under the null a transition's own parameters are not identified. Its expansion about a slope of
zero is a polynomial in the transition variable whose coefficients absorb them.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import one_of
from stvol.errors import ModelError
from stvol.models.layout import Layout, layout_of
from stvol.models.transitions import Exponential, Logistic, Monomial, Transition
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings

_MAX_ORDER, _MAX_DEGREE = 4, 8
_POINTS = np.cos(np.pi * (np.arange(24) + 0.5) / 24)
_BY_NAME: dict[str, list[type[Transition]]] = {
    "logistic": [Logistic],
    "exponential": [Exponential],
    "both": [Logistic, Exponential],
}

Transitions = Transition | str | Sequence[Transition]


def taylor_terms(transitions: Transitions) -> tuple[Transition, ...]:
    """A monomial for each power in these transitions' expansions. One that has none is kept."""
    if isinstance(transitions, str):
        one_of("transition", transitions, _BY_NAME)
        transitions = [kind() for kind in _BY_NAME[transitions]]
    given: list[Any] = list(transitions) if isinstance(transitions, Sequence) else [transitions]
    if not given or not all(isinstance(one, Transition) for one in given):
        raise ModelError(
            "transition must be 'logistic', 'exponential', 'both', or one or more instances "
            f"such as Logistic(), not {transitions!r}"
        )
    degrees = sorted({degree for one in given for degree in expansion_degrees(one)})
    return *map(Monomial, degrees), *(one for one in given if not expansion_degrees(one))


def expansion_degrees(transition: Transition) -> tuple[int, ...]:
    """The powers in the first term that depends on the variable; none if it is no polynomial."""
    layout = layout_of(transition)
    return _degrees(layout, tuple(layout.vector(transition)))


@functools.lru_cache(maxsize=128)
def _degrees(layout: Layout, values: tuple[float, ...]) -> tuple[int, ...]:
    transition = layout.build(np.array(values))
    units = np.array([transition.unit_of(p.declared) for p in layout.parameters])
    slopes = units < 0
    # Locations take unremarkable values, so that no power vanishes by coincidence.
    theta = np.where(units == 1, 0.3 + np.arange(len(units)) / np.e, values)
    theta = np.where(slopes & (theta == 0), 1.0, theta)

    def flattened(share: Array, s: Array) -> Array:
        shrunk = layout.build(list(jnp.where(slopes, share, 1.0) * theta))
        return shrunk(s if slopes.any() else share * s) * 1.0

    derivative: Any = flattened
    for _ in range(_MAX_ORDER):
        derivative = jax.grad(derivative)
        with own_settings():
            term = np.asarray(jax.jit(jax.vmap(derivative, (None, 0)))(0.0, _POINTS))
        if not np.isfinite(term).all():
            return ()
        if np.ptp(term) > 1e-12:
            polynomial = np.polynomial.Polynomial.fit(_POINTS, term, _MAX_DEGREE, domain=(-1, 1))
            if np.abs(polynomial(_POINTS) - term).max() > 1e-9 * np.ptp(term):
                return ()
            present = np.abs(polynomial.coef) > 1e-8 * np.ptp(term)
            return tuple(int(degree) for degree in np.flatnonzero(present) if degree)
    return ()
