"""`sup_lm`: the true transition over a grid, with a p-value by multipliers (Hansen, 1996)."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stvol._checks import one_of, quoted, whole_number
from stvol.core import lm
from stvol.diagnostics import construction
from stvol.diagnostics.enlarged import Enlarged, sample_with
from stvol.diagnostics.lagrange import checked_alternative, model_of
from stvol.diagnostics.nesting import Nesting
from stvol.diagnostics.result import Finding, Subjects, TestResult
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.model import Model
from stvol.models.volatility import Volatility

MAX_DRAWS = 20_000
_MAX_POINTS = 2_000
_BLOCK = 256


def sup_lm(
    fit: Fit | Fits,
    against: Model | Volatility,
    *,
    grid: Mapping[str, Sequence[float]] | None = None,
    draws: int = 999,
    seed: int = 0,
    form: str = "robust",
    x: Any = None,
) -> TestResult:
    """The largest LM statistic over the values of a transition that the null leaves unidentified.

    The result also has those values at the maximum. Its `df` is that of one point of the grid.

    Args:
        fit: one fit, or those of a panel.
        against: a model with a transition, or with thresholds to search for.
        grid: values by parameter name, in the data's units, which are crossed. By default, the
            slopes and quantiles that a fit of `against` screens.
        draws: how many sets of normal multipliers give the p-value. Nothing is refitted.
        seed: of the multipliers.
        form: as for `lm_test`. The p-value holds under quasi-likelihood in every form.
        x: as for `lm_test`.
    """
    one_of("form", form, lm.FORMS)
    whole_number("draws", draws, 19, MAX_DRAWS)
    whole_number("seed", seed, 0)
    nesting = Nesting(model_of(fit), checked_alternative(against), expand=False)
    if not nesting.unidentified:
        raise ModelError(f"{nesting.name} has no unidentified parameter to search: use lm_test")
    names = [
        p.name for p in nesting.layout.parameters if p.name in nesting.unidentified and not p.weight
    ]
    given = None if grid is None else _crossed(grid, names)

    @functools.lru_cache(maxsize=16)
    def multipliers(block: int) -> np.ndarray:
        return np.random.default_rng([seed, block]).standard_normal((_BLOCK, draws))

    def finding(case: Enlarged) -> Finding:
        points = nesting.grid(case.fit, sample_with(case.fit, nesting.larger.columns, x))
        if grid is not None and given is not None:
            points = np.tile(points[0], (len(given), 1))
            points[:, nesting.layout.positions(grid)] = given
        cases = [case._replace(theta=np.where(nesting.idle, at, case.theta)) for at in points]
        sums = construction.sums_of(cases)
        nesting.faults(cases, sums.loglik)
        scored = construction.score(cases, sums)
        statistics = scored.statistic(form)
        if np.isnan(statistics).all():
            return Finding(
                note=construction.SPANNED if scored.finite.any() else construction.NOT_FINITE
            )
        best, usable = int(np.nanargmax(statistics)), np.flatnonzero(~np.isnan(statistics))
        rows = lm.whitened(scored.sums, scored.projection, form)[usable]
        paths = construction.scores_of([cases[i] for i in usable])
        scores = [np.nan_to_num(s) @ r[r.any(1)].T for s, r in zip(paths, rows, strict=True)]
        at = dict(zip(nesting.layout.names, points[best], strict=True))
        df, note = int(scored.projection.df[best]), construction.doubts_about([case.fit])[0]
        return Finding(statistics[best], _share_above(scores, multipliers), df, note, at)

    name, null = f"sup-LM test against {nesting.name}", f"{fit.model.name} is enough"
    return nesting.enlarge(Subjects.of_fits(fit), x).map(finding).collect(name, null, form, names)


def _share_above(scores: list[np.ndarray], multipliers: Callable[[int], np.ndarray]) -> float:
    """How often the largest statistic is as large, once each day's scores get a random weight."""
    stacked, starts = np.hstack(scores), np.cumsum([0] + [s.shape[1] for s in scores[:-1]])
    blocks = np.split(stacked, range(_BLOCK, len(stacked), _BLOCK))
    drawn: Any = sum(rows.T @ multipliers(i)[: len(rows)] for i, rows in enumerate(blocks))
    observed = np.add.reduceat(stacked.sum(0) ** 2, starts).max()
    simulated = np.add.reduceat(drawn**2, starts).max(0)
    return (1 + int((simulated >= observed).sum())) / (1 + len(simulated))


def _crossed(grid: Mapping[str, Sequence[float]], names: list[str]) -> np.ndarray:
    if not isinstance(grid, Mapping) or not grid or set(grid) - set(names):
        raise ModelError(f"grid must map some of {quoted(names)} to their values")
    try:
        axes = [np.asarray(values, dtype=float).ravel() for values in grid.values()]
    except (TypeError, ValueError):
        axes = [np.array([np.nan])]
    if not all(np.isfinite(axis).all() for axis in axes):
        raise ModelError("the values in grid must be finite numbers")
    if not 0 < (count := math.prod(map(len, axes))) <= _MAX_POINTS:
        raise ModelError(f"grid must have from 1 to {_MAX_POINTS:,} points, not {count:,}")
    return np.array(list(itertools.product(*axes)))
