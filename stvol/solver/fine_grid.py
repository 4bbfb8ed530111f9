"""Searching a grid that is too fine to climb from each of its points."""

import numpy as np

from stvol.solver.attempts import Attempts, top

# A grid of more points than this is searched in this way.
MOST_SCREENED = 300
_PEAKS, _CLIMBED = 48, 12
_PASSES = 5


def search_fine_grid(attempts: Attempts, series: np.ndarray, origin: np.ndarray) -> None:
    """One pass at each point, from `origin`, finds the peaks. The best of those are climbed.

    Which peak is highest depends on which maximum the other parameters are at, so the peaks are
    also tried with the usual starts of those parameters.
    """
    grid, usual = attempts.plan.grid[series], attempts.plan.starts[series, :_CLIMBED]
    tried = attempts.climb(series, origin, pins=grid, budget=1)
    promise = np.nan_to_num(tried.loglik + tried.gain, nan=-np.inf).reshape(len(series), -1)
    peaks = grid.reshape(-1, grid.shape[2])[top(_at_peaks(promise), _PEAKS)]
    tried = attempts.climb(series, origin, pins=peaks, budget=_PASSES)
    value = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
    attempts.improve(series, tried.x[top(value.reshape(len(series), -1), _CLIMBED)])

    on_grid = ~np.isnan(grid[:, :1])
    attempts.improve(series, np.where(on_grid, peaks[:, : usual.shape[1]], usual))
    attempts.improve(series, np.where(on_grid, attempts.best.x[series, None], usual))


def _at_peaks(values: np.ndarray) -> np.ndarray:
    """Minus infinity where a neighbour in the row is higher."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    return np.where(values >= np.maximum(padded[:, :-2], padded[:, 2:]), values, -np.inf)
