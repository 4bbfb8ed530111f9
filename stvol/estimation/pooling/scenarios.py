"""The past days from which the days ahead of one series of a pool are drawn.

A factor's next step depends on the whole panel's innovations, which are far from independent. So a
path draws a past day, and takes from it both the series' innovation and the factor's news.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stvol.models.common import FACTOR
from stvol.models.distribution import Distribution

# Beside its own days, a series draws from so many that stand for the whole panel's.
_OF_PANEL = 2000
# A panel with fewer days than this is filled up from a density, or it would have no tails.
_FEWEST = 1000


class Days(NamedTuple):
    """Innovations, and what each of them adds to the columns of the day after."""

    z: np.ndarray
    columns: Mapping[str, np.ndarray]

    def take(self, at: np.ndarray) -> "Days":
        return Days(self.z[at], {name: column[at] for name, column in self.columns.items()})


class Scenarios(NamedTuple):
    """Days in ascending order of their innovations, and how much of the factor lasts a day."""

    days: Days
    decay: float

    def following(self, x: Mapping[str, np.ndarray], at: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of the next day, on paths that had `x` and then drew the days `at`."""
        drawn = {name: column[at] for name, column in self.days.columns.items()}
        return drawn | {FACTOR: self.decay * x[FACTOR] + drawn[FACTOR]}


def in_order(parts: Sequence[Days]) -> Days:
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    days = Days(np.concatenate([part.z for part in parts]), columns)
    finite = np.flatnonzero(np.isfinite(days.z))
    return days.take(finite[np.argsort(days.z[finite])])


def of_panel(series: Sequence[Days], density: Distribution) -> Days:
    """Equally likely slices of all the series' days. Each has its slice's mean innovation."""
    days = in_order(series)
    if (lacking := _FEWEST - len(days.z)) > 0:
        shares = (np.arange(lacking) + 0.5) / lacking
        alike = days.take((shares * len(days.z)).astype(int))
        days = in_order([days, alike._replace(z=np.asarray(density.quantile(shares)))])
    count = len(days.z)
    edges = np.linspace(0, count, _OF_PANEL + 1)
    totals = np.interp(edges, np.arange(count + 1), np.append(0.0, days.z.cumsum()))
    middles = days.take(((edges[:-1] + edges[1:]) / 2).astype(int))
    return middles._replace(z=np.diff(totals) / np.diff(edges))
