"""Equations with hidden regimes, as the search, the tests and the forecasts know them."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from stvol.errors import ModelError
from stvol.models import markov
from stvol.models.layout import Layout, layout_of
from stvol.models.tree import Path
from stvol.models.volatility import Volatility


class WithRegimes(Volatility):
    """Copies of one equation, among which a Markov chain chooses each day.

    `regime` holds the copies, and `switch` the chance of each of the chain's `moves`.
    """

    regime: eqx.AbstractVar[tuple[Volatility, ...]]
    switch: eqx.AbstractVar[Any]


def regimes_of(equation: Volatility) -> tuple[Volatility, ...]:
    """Each regime's equation. An equation without hidden regimes has none."""
    return equation.regime if isinstance(equation, WithRegimes) else ()


def is_in_regime(model: Any, path: Path) -> bool:
    """Whether the part at this path of a model is a regime's equation, or lies within one."""
    return len(path) > 1 and path[0] == "volatility" and bool(regimes_of(model.volatility))


def chain_of(equation: Any) -> markov.Matrix:
    return markov.matrix_of(equation.switch, len(equation.regime))


def require_chain(equation: Volatility) -> None:
    """Refuse values that are no transition probabilities, if the equation has regimes."""
    if not isinstance(equation, WithRegimes):
        return
    matrix = markov.as_array(np.array(equation.switch), len(equation.regime))
    if not (matrix >= 0).all():
        raise ModelError(
            "switch holds probabilities, and those of leaving a regime sum to 1 at most, unlike "
            + ", ".join(f"{chance:g}" for chance in equation.switch)
        )


def with_regimes(equation: Any, count: int) -> Volatility:
    """The structure of the equation with its first `count` regimes. One is the bare equation."""
    if count == 1:
        return equation.regime[0]
    switch = equation.switch[: len(markov.moves(count))]
    return equation.replace(regime=equation.regime[:count], switch=switch)


@functools.lru_cache(maxsize=256)
def smaller_layout(layout: Layout, count: int) -> Layout:
    """That of the same model with `count` regimes."""
    model = layout.template
    return layout_of(model.replace(volatility=with_regimes(model.volatility, count)))


class Places(NamedTuple):
    """Where the parameters of a model stand in its vector. A bare equation is one regime.

    Attributes:
        regimes: (regimes, parameters of one).
        switch: those of the chain, in the order of its `moves`.
        shared: those of the mean, the regressors and the density.
    """

    regimes: np.ndarray
    switch: np.ndarray
    shared: np.ndarray

    def matrices(self, theta: np.ndarray) -> np.ndarray:
        """The transition matrix of each row of parameters."""
        return markov.as_array(theta[..., self.switch], len(self.regimes))

    def joined(self, shared: np.ndarray, regimes: np.ndarray, matrices: Any = None) -> np.ndarray:
        """Rows of parameters, from their parts. One regime needs no transition matrices."""
        theta = np.empty((*regimes.shape[:-2], sum(one.size for one in self)))
        theta[..., self.shared], theta[..., self.regimes] = shared, regimes
        if matrices is not None:
            theta[..., self.switch] = matrices[..., ~np.eye(len(self.regimes), dtype=bool)]
        return theta

    def relabelled(self, order: np.ndarray) -> np.ndarray:
        """The permutation of a vector that puts its regimes in this order."""
        positions = np.arange(sum(one.size for one in self), dtype=float)
        matrix = self.matrices(positions)[np.ix_(order, order)]
        return self.joined(self.shared, self.regimes[order], matrix).astype(int)


@functools.lru_cache(maxsize=256)
def places_in(layout: Layout) -> Places:
    paths = [parameter.path for parameter in layout.parameters]
    own = np.array([path[:1] == ("volatility",) for path in paths])
    count = len(regimes_of(layout.template.volatility))
    of_chain = own & bool(count) & [len(path) == 1 for path in paths]
    regimes = np.flatnonzero(own & ~of_chain).reshape(max(count, 1), -1)
    return Places(regimes, np.flatnonzero(of_chain), np.flatnonzero(~own))
