"""Values to screen, for parameters that a gradient does not lead to."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """Candidate values by parameter name, the usual start first; and bounds set by the data."""

    points: list[dict[str, float]]
    bounds: dict[str, tuple[float, float]]
    steps: tuple[str, ...] = ()  # parameters in which the likelihood is a step function


def quantiles(variable: np.ndarray, shares: np.ndarray, steps: bool) -> np.ndarray:
    """A variable's quantiles. For `steps`, one that lies on a value moves halfway to the next.

    With a threshold on a value, rounding would choose the regime, and differently in other units.
    """
    cuts = np.quantile(variable, shares)
    if not steps or len(values := np.unique(variable)) < 2:
        return cuts
    hair = 1e-12 * np.abs(cuts)
    at = np.searchsorted(values, cuts - hair)
    upper = np.maximum(at, 1)
    return np.where(values[at] <= cuts + hair, (values[upper - 1] + values[upper]) / 2, cuts)


def evenly_spread(names: list[str], variable: np.ndarray, steps: bool) -> dict[str, float]:
    """Locations that cut a variable's sample into equal shares."""
    cuts = quantiles(variable, np.linspace(0, 1, len(names) + 2)[1:-1], steps)
    return dict(zip(names, cuts.tolist(), strict=True))
