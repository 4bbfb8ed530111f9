"""Grid searches, for parameters such as thresholds, where a gradient does not find the maximum."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """The candidates of a grid search.

    Attributes:
        points: each candidate's values by parameter name. The first is the usual start.
        bounds: the lower and upper bounds that the data set, by parameter name.
        steps: the parameters in which the likelihood is a step function.
    """

    points: list[dict[str, float]]
    bounds: dict[str, tuple[float, float]]
    steps: tuple[str, ...] = ()


def quantiles(variable: np.ndarray, shares: np.ndarray, steps: bool) -> np.ndarray:
    """A variable's quantiles at `shares`.

    With `steps` they are thresholds, and one that equals an observed value is moved halfway to a
    neighbouring value. Otherwise rounding would decide that observation's regime, and might decide
    it differently in other units.
    """
    cuts = np.quantile(variable, shares)
    if not steps or len(values := np.unique(variable)) < 2:
        return cuts
    tolerance = 1e-12 * np.abs(cuts)
    at = np.searchsorted(values, cuts - tolerance)
    upper = np.maximum(at, 1)
    return np.where(values[at] <= cuts + tolerance, (values[upper - 1] + values[upper]) / 2, cuts)


def evenly_spread(names: list[str], variable: np.ndarray, steps: bool) -> dict[str, float]:
    """Locations that cut a variable's sample into equal shares."""
    cuts = quantiles(variable, np.linspace(0, 1, len(names) + 2)[1:-1], steps)
    return dict(zip(names, cuts.tolist(), strict=True))
