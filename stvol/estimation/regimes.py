"""A fit's hidden regimes: when each held, what each is like, and whether each means anything."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.estimation.kernels import FilteredPath
from stvol.estimation.preparation import Prepared
from stvol.models import markov
from stvol.models.layout import Layout
from stvol.models.observation import Regimes, observation_of
from stvol.models.regimes import places_in
from stvol.solver.collapse import collapsed_days
from stvol.solver.long_run import long_runs
from stvol.solver.problem import MOST_PERSISTENT

KINDS = ("smoothed", "filtered", "predicted")
# A regime that holds on fewer days than this, in expectation, has nothing to be estimated from.
_FEWEST_DAYS = 5
# Two regimes coincide if the root mean square of the log ratio of their scales is below this.
_ALIKE = 0.03


class FittedRegimes(NamedTuple):
    """Of one fit. Regimes are counted from 0.

    Attributes:
        probabilities: (days, regimes), for each of `KINDS`.
        collapsed: (days, regimes), where a regime's scale is a spike on the day's value.
        unvisited: the regimes that hold on next to no days.
        coinciding: the pairs of regimes whose scales are the same on all days.
        meaningless: a mask of the parameters that those three leave without a standard error.
    """

    probabilities: dict[str, np.ndarray]
    collapsed: np.ndarray
    unvisited: list[int]
    coinciding: list[tuple[int, int]]
    meaningless: np.ndarray


def fitted_regimes(
    layout: Layout, theta: np.ndarray, data: Prepared, path: FilteredPath
) -> FittedRegimes | None:
    """None for a model without regimes, and for a fit without a likelihood."""
    if path.regimes is None or not np.isfinite(path.loglik).all():
        return None
    regimes, logs = path.regimes, np.log(path.regimes.scales[:-1])
    smoothed = _smoothed(regimes, places_in(layout).matrices(theta))
    probabilities = dict(
        zip(KINDS, (smoothed, regimes.filtered, regimes.chances[:-1]), strict=True)
    )
    collapsed = collapsed_days(data.sample.y[-data.nobs :], path.mean, regimes)
    unvisited = np.flatnonzero(smoothed.sum(0) < min(_FEWEST_DAYS, 0.05 * data.nobs)).tolist()
    pairs = itertools.combinations(range(smoothed.shape[1]), 2)
    coinciding = [(i, j) for i, j in pairs if np.mean((logs[:, i] - logs[:, j]) ** 2) < _ALIKE**2]

    places, meaningless = places_in(layout), np.zeros(len(layout), bool)
    lost = {*unvisited, *np.flatnonzero(collapsed.any(0)).tolist()}
    meaningless[places.regimes[sorted(lost)]] = True
    lost.update(*coinciding)
    meaningless[places.switch] = [bool(lost & {*move}) for move in markov.moves(len(logs[0]))]
    return FittedRegimes(probabilities, collapsed, unvisited, coinciding, meaningless)


def _smoothed(regimes: Regimes, matrix: np.ndarray) -> np.ndarray:
    """The backward pass of Kim (1994). It is exact, since no scale depends on earlier regimes."""
    found = regimes.filtered.copy()
    for t in reversed(range(len(found) - 1)):
        found[t] *= matrix @ (found[t + 1] / regimes.chances[t + 1])
    return found / found.sum(1, keepdims=True)


def numbers(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name="regime")


def regime_table(
    layout: Layout, theta: np.ndarray, data: Prepared, path: FilteredPath, found: FittedRegimes
) -> pd.DataFrame:
    """A row for each regime. One that is integrated has an infinite long-run volatility."""
    assert path.regimes is not None
    observation, matrix = observation_of(layout.template), places_in(layout).matrices(theta)
    runs, weights = long_runs(layout, theta, data.sample.x), found.probabilities["smoothed"]
    sizes = np.average(path.regimes.scales[:-1] ** observation.power, 0, weights + 1e-300)
    integrated = runs.persistence > MOST_PERSISTENT - 1e-8
    with np.errstate(divide="ignore"):
        columns = {
            "long-run vol.": np.where(integrated, np.inf, runs.scale) / observation.per_volatility,
            "sample vol.": sizes ** (1 / observation.power) / observation.per_volatility,
            "persistence": runs.persistence,
            "duration": 1 / (1 - np.diag(matrix)),
            "share": path.regimes.chances[0],
        }
    return pd.DataFrame(columns, index=numbers(len(matrix)))
