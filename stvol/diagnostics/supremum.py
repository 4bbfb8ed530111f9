"""`sup_lm`: the true transition over a grid, with a p-value by multipliers (Hansen, 1996)."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stvol._checks import one_of, quoted, whole_number
from stvol.core import lm
from stvol.diagnostics.construction import NOT_FINITE, SPANNED, Scores, daily_scores, doubts_about
from stvol.diagnostics.enlarged import Enlarged, sample_with
from stvol.diagnostics.nesting import Nesting
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects, model_of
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
    r"""Test a fit against a transition or a threshold, by the largest LM statistic over a grid.

    The null is the fitted model, which leaves the transition's slope and locations $\psi$
    unidentified. Where `lm_test` expands the transition, this test uses the transition itself:

    $$
    \max_\psi \text{LM}(\psi)
    $$

    Its p-value comes from multiplying each day's scores by standard normal draws, so nothing is
    refitted. `df` is that of one point of the grid.

    Args:
        fit: one fit, or those of a panel.
        against: a model with a transition, or with thresholds to search for.
        grid: values by parameter name, in the data's units. Every combination is tried, up to
            2,000. By default, the slopes and locations that a fit of `against` would screen.
        draws: how many sets of normal multipliers, 19 to 20,000.
        seed: of the multipliers.
        form: as for `lm_test`. The p-value holds under quasi-likelihood in every form.
        x: as for `lm_test`.

    Returns:
        A `TestResult`, with the value of each searched parameter at the maximum, such as `slope`.

    Raises:
        ModelError: `against` has no unidentified parameter, or does not nest the fitted model.

    References:
        Hansen (1996), Inference when a nuisance parameter is not identified under the null
        hypothesis, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["lstgarch"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> result = sv.diagnostics.sup_lm(fit, sv.LSTGARCH(), grid={"slope": [0.5, 2, 8]})
        >>> round(result.statistic, 1), result.slope, result.pvalue < 0.01
        (28.7, 8.0, True)
    """
    one_of("form", form, lm.FORMS)
    whole_number("draws", draws, 19, MAX_DRAWS)
    whole_number("seed", seed, 0)
    nesting = Nesting(model_of(fit), against, expand=False)
    if not nesting.unidentified:
        raise ModelError(f"{nesting.name} has no unidentified parameter to search: use lm_test")
    names = [
        p.name for p in nesting.layout.parameters if p.name in nesting.unidentified and not p.weight
    ]
    given = None if grid is None else _grid_points(grid, names)

    @functools.lru_cache(maxsize=16)
    def multipliers(block: int) -> np.ndarray:
        return np.random.default_rng([seed, block]).standard_normal((_BLOCK, draws))

    def finding(case: Enlarged) -> Finding:
        points = nesting.grid(case.fit, sample_with(case.fit, nesting.larger.columns, x))
        if grid is not None and given is not None:
            points = np.tile(points[0], (len(given), 1))
            points[:, nesting.layout.positions(grid)] = given
        cases = [case._replace(theta=np.where(nesting.nuisance, at, case.theta)) for at in points]
        scores = Scores(cases)
        nesting.errors(cases, scores.sums.loglik)
        statistics = scores.statistic(form, scores.projection)
        if np.isnan(statistics).all():
            return Finding(note=SPANNED if scores.finite.any() else NOT_FINITE)
        best, usable = int(np.nanargmax(statistics)), np.flatnonzero(~np.isnan(statistics))
        rows = lm.whitened(scores.sums, scores.projection, form)
        paths = zip(daily_scores([cases[i] for i in usable]), rows[usable], strict=True)
        whitened = [np.nan_to_num(daily) @ own[own.any(1)].T for daily, own in paths]
        at = dict(zip(nesting.layout.names, points[best], strict=True))
        df, note = int(scores.projection.df[best]), doubts_about([case.fit])[0]
        return Finding(statistics[best], _share_above(whitened, multipliers), df, note, at)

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


def _grid_points(grid: Mapping[str, Sequence[float]], names: list[str]) -> np.ndarray:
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
