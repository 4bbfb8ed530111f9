"""The caveats of a fit with hidden regimes, each in full and in a few words."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from stvol.data.labels import row_label
from stvol.estimation.fewer_regimes import with_fewer_regimes
from stvol.estimation.planning import Job
from stvol.estimation.regimes import FittedRegimes
from stvol.estimation.rows import Row
from stvol.estimation.solving import solve
from stvol.solver.collapse import most_repeated

# The share of days with one value from which the spike on them is mentioned.
_STALE = 0.05
# A volatility of so many times the largest value in the data.
_ABSURD = 3.0

Remarks = Iterator[tuple[str, str]]


def remarks_on_regimes(fit: Row) -> Remarks:
    if (found := fit.regimes) is not None:
        yield from _on_spikes(fit, found)
        yield from _on_explosion(fit)
        yield from _on_identification(fit, found)
        if not found.coinciding:
            yield from _on_their_number(fit)


def _on_spikes(fit: Row, found: FittedRegimes) -> Remarks:
    repeated = most_repeated(fit.y)
    value = fit.y[repeated.argmax()]
    stale = f"{repeated.sum():,} days ({repeated.mean():.0%}) have the same value, {value:g}"
    for k in np.flatnonzero(found.collapsed.any(0)):
        days = found.collapsed[:, k]
        onto = f"the value of {row_label(fit.index[days.argmax()])}"
        if (days & repeated).any():
            onto = f"repeated values: {stale}"
        text = (
            f"the variance of regime {k + 1} has collapsed onto {onto}. The likelihood has no "
            "limit there, so this is no estimate, and no guide among models"
        )
        yield text, "regime collapses"
    if fit.passes and repeated.mean() >= _STALE and not found.collapsed.any():
        outcome = "the estimates are at the highest other maximum that was found"
        if found.coinciding or not fit.converged:
            outcome = "the search stopped short of it, at no true maximum: set those days to NaN"
        text = (
            f"{stale}, as when prices are stale. A regime whose variance collapsed onto them would "
            f"score without limit, so {outcome}"
        )
        yield text, ""


def _on_explosion(fit: Row) -> Remarks:
    path, day = fit.path, fit.path.scale[:-1].argmax()
    if path.regimes and path.scale[day] > _ABSURD * np.abs(fit.y).max():
        text = (
            f"regime {path.regimes.scales[day].argmax() + 1} explodes, and takes the volatility to "
            f"{path.scale[day]:.3g} on {row_label(fit.index[day])}, far above any value in the "
            "data: the other regimes hide that from the likelihood"
        )
        yield text, "regime explodes"


def _on_identification(fit: Row, found: FittedRegimes) -> Remarks:
    for k in found.unvisited:
        weights = found.probabilities["smoothed"][:, k]
        days = f"on about {weights.sum():.0f} of {fit.nobs:,} days"
        if weights.max() > 0.5:
            days += f", above all on {row_label(fit.index[weights.argmax()])}"
        text = (
            f"regime {k + 1} is hardly ever visited ({days}), so its parameters are not "
            "identified: try fewer regimes, or heavier tails"
        )
        yield text, "regime not visited"
    for i, j in found.coinciding:
        text = (
            f"regimes {i + 1} and {j + 1} coincide: they have all but the same volatility on every "
            "day, so the moves between them are not identified. Fit fewer regimes"
        )
        yield text, "regimes coincide"


def _on_their_number(fit: Row) -> Remarks:
    """The model with a regime fewer is fitted again, if this fit is a search of all its data."""
    if fit.record.pool is not None or not fit.passes or fit.data.sample.span < fit.nobs:
        return
    model, jobs = with_fewer_regimes(fit.template, [Job(fit.data, fixed=fit.fixed_values)])
    smaller = solve(model, jobs, dataclasses.replace(fit.options, starts=None), lanes=1)[0]
    if isinstance(smaller, Row) and smaller.bic < fit.bic:
        text = (
            f"the regimes may be chance: with one fewer the log-likelihood is "
            f"{smaller.loglik:.1f}, and the BIC is better. The t-ratios do not test the number "
            "of regimes; likelihood_ratio does, by a bootstrap"
        )
        yield text, "too many regimes"
