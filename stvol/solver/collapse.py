"""Telling a maximum of a mixture's likelihood from one of its spikes.

The likelihood grows without limit as one regime's scale falls to zero on a day that the mean fits
exactly, while another regime covers the other days. Repeated values, such as the zero returns of
a stale price, make such spikes wide and high. The estimate that is wanted is the highest of the
other maxima (McLachlan and Peel, 2000).
"""

import functools
from typing import Any

import numpy as np

from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.models.observation import Regimes
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.sample import Array, Sample
from stvol.solver.attempts import Attempts, Plan
from stvol.solver.climb import Climber, Outcome
from stvol.solver.sqp import Status

# A regime has collapsed on a day that it explains with less than this share of the usual scale:
# at the most repeated value, and at any other.
_ON_REPEATED, _ON_ANY = 0.15, 0.01


def most_repeated(y: np.ndarray) -> np.ndarray:
    """A mask of the days that have the most frequent value, unless all values differ."""
    values, counts = np.unique(y, return_counts=True)
    return (y == values[counts.argmax()]) & (counts.max() > 1)


def collapsed_days(y: np.ndarray, mean: np.ndarray, regimes: Regimes) -> np.ndarray:
    """A mask of (days, regimes). Regimes that are all narrow together have not collapsed."""
    repeated, scales = most_repeated(y), regimes.scales[: len(y)]
    sizes = np.abs(y - mean[: len(y)])[~repeated]
    usual = np.minimum(np.median(sizes) if len(sizes) else np.inf, scales.max(1))
    least = usual * np.where(repeated, _ON_REPEATED, _ON_ANY)
    return (scales < least[:, None]) & (regimes.filtered[: len(y)] > 0.5)


class GuardedAttempts(Attempts):
    """They keep no point at which a regime has collapsed, unless they find no other.

    `met_spike` marks the series for which a higher point was passed over.
    """

    def __init__(self, climber: Climber, plan: Plan) -> None:
        super().__init__(climber, plan)
        self._first_status = self.best.status.copy()
        self.met_spike = np.zeros(len(plan.starts), bool)
        if plan.starts.shape[1] > 1:
            self.met_spike[:] = [*map(self._is_spike, self.everyone.tolist(), self.best.theta)]
            self.best.status[self.met_spike] = Status.MERGED

    def keep(self, series: np.ndarray, found: Outcome) -> None:
        ranks = found.rank.reshape(len(series), -1)
        for row, (i, own) in enumerate(zip(series, ranks, strict=True)):
            for start in np.argsort(-own)[: (own > self.best.rank[i]).sum()]:
                at = row * len(own) + start
                if not self._is_spike(i, found.theta[at]):
                    break
                found.status[at], self.met_spike[i] = Status.MERGED, True
        super().keep(series, found)

    def settle(self) -> None:
        """Fall back on the first climb where nothing else was kept. The fit's notes report it."""
        lacking = self.best.status == Status.MERGED.value
        self.best.status[lacking] = self._first_status[lacking]

    def filtered(self, i: int, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regimes]:
        """The data of a series, with their means and regimes at these values."""
        sample, n = self.climber.samples[i], int(self.climber.samples[i].n)
        kernel = _kernel(self.climber.problem.recursion)
        ((mean, regimes),) = map_lanes(kernel, [sample], theta[None])
        return sample.y[-n:], mean[:n], Regimes(*(field[:n] for field in regimes))

    def _is_spike(self, i: int, theta: np.ndarray) -> bool:
        return bool(collapsed_days(*self.filtered(i, theta)).any())


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def run(sample: Sample, theta: Array) -> Any:
        path = likelihood.path(recursion, list(theta), sample)
        return path.mean, path.regimes

    return Kernel(run, inline=True)
