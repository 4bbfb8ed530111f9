"""Two fits of nested models on the same data, and whether a chi-square holds between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.core import lm
from stvol.data.series import attempt
from stvol.diagnostics.calibration import NullDistribution
from stvol.diagnostics.construction import Scores, sums_of
from stvol.diagnostics.enlarged import Enlarged, EnlargedBatch, runs, sample_with
from stvol.diagnostics.nesting import Nesting, adds_regimes, require_same_measure
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.errors import DataError, ModelError
from stvol.estimation.cancelling import cancelling_roots
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row, stacked
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.regimes import regimes_of, with_regimes
from stvol.models.structure import dependences
from stvol.runtime.parallel import spread
from stvol.runtime.sample import Sample
from stvol.solver.problem import slack_kernel

_ON_EDGE = 1e-7


class Pair(NamedTuple):
    """A null fit and a larger one.

    Attributes:
        nesting: None where the null's density is only a limit of the larger one's, or where the
            null has fewer regimes.
        unidentified: the larger model's parameters that play no part under the null.
        irregular: why no chi-square holds. It is empty where one does.
        of_density: the null restricts the density.
        inflation: what a likelihood ratio is divided by under quasi-likelihood.
        simulator: what simulates the ratio, unless the null is about the density alone.
    """

    null: Row
    fit: Row
    nesting: Nesting | None
    unidentified: np.ndarray
    irregular: str
    of_density: bool
    inflation: float = 1.0
    simulator: NullDistribution | None = None

    @property
    def df(self) -> int:
        return self.fit.n_estimated - self.null.n_estimated


def pairs_of(null_fit: Fit | Fits, fit: Fit | Fits) -> Subjects:
    """A `Pair` for each series."""
    smaller, larger = model_of(null_fit), model_of(fit)
    require_same_measure(smaller, larger)
    matched = _matched(null_fit, fit).map(lambda both: _comparable(*both))
    if adds_regimes(smaller, larger):
        return _with_more_regimes(smaller, larger, matched)
    try:
        nesting = Nesting(smaller, larger, expand=False)
        members = matched.map(lambda both: sampled(nesting, *both))
        return members.map_all(lambda usable: _pairs(nesting, usable))
    except ModelError:
        if len(layout_of(larger.dist)) <= len(layout_of(smaller.dist)):
            raise _not_nested(smaller, larger) from None
    # The normal is Student's t in the limit only. The rest of the two models must still nest.
    _require_nested(smaller, larger.replace(dist=smaller.dist), matched)
    reason = f"{smaller.dist.name} is at most a limit of {larger.dist.name}"
    return matched.map(lambda both: Pair(both[0], both[1], None, np.zeros(0), reason, True))


def _with_more_regimes(smaller: Model, larger: Model, matched: Subjects) -> Subjects:
    """The null is any point at which some regimes coincide or are never visited."""
    count = max(len(regimes_of(smaller.volatility)), 1)
    fewer = larger.replace(volatility=with_regimes(larger.volatility, count))
    try:
        _require_nested(smaller, fewer, matched)
    except ModelError:
        raise _not_nested(smaller, larger) from None
    reason = "fewer regimes are a limit at which the chain is unidentified"
    return matched.map(lambda both: Pair(both[0], both[1], None, np.zeros(0), reason, False))


def _require_nested(smaller: Model, larger: Model, matched: Subjects) -> None:
    nesting = Nesting(smaller, larger, expand=False)
    for run in runs(matched.map(lambda both: sampled(nesting, *both)).usable):
        nulls, _, samples = zip(*run, strict=True)
        cases = nesting.place(nulls, samples).cases()
        nesting.errors(cases, sums_of(cases).loglik)


def sampled(nesting: Nesting, null: Row, fit: Row) -> tuple[Row, Row, Sample]:
    """The two fits, and the null's sample with the columns of the larger."""
    x = {name: pd.Series(column, fit.series.index) for name, column in fit.series.x.items()}
    return null, fit, sample_with(null, nesting.larger.columns, x or None)


def place(nesting: Nesting, run: Sequence[tuple[Row, Row, Sample]]) -> EnlargedBatch:
    """Null fits inside the larger model, with all that each larger fit estimated as tested."""
    nulls, fits, samples = zip(*run, strict=True)
    batch = nesting.place(nulls, samples, stacked(fits, "theta"))
    return batch._replace(tested=~stacked(fits, "fixed"))


def _matched(null_fit: Fit | Fits, fit: Fit | Fits) -> Subjects:
    """Each series' two fits, or the first error in place of one."""
    nulls, larger = Subjects.of_fits(null_fit), Subjects.of_fits(fit)
    if nulls.single and larger.single:
        return nulls.map(lambda null: (null, *larger.usable))
    if nulls.single or larger.single or nulls.members.keys() != larger.members.keys():
        raise DataError("the two fits must be of one series, or of the same panel")
    members = {}
    for name, null in nulls.members.items():
        both = null, larger.members[name]
        members[name] = next((one for one in both if not isinstance(one, Row)), both)
    return Subjects(members, single=False)


def _comparable(null: Row, fit: Row) -> tuple[Row, Row]:
    own, other = null.series.y, fit.series.y
    if len(own) != len(other) or np.abs(own - other).max() > 1e-9 * fit.data.scale:
        raise DataError("the two fits are not of the same data")
    columns = fit.series.x
    for name, column in null.series.x.items():
        second = columns.get(name, column)
        # A slow column's lags are NaN where it was not given.
        if not (np.isclose(column, second, rtol=1e-9, atol=0) | np.isnan(column + second)).all():
            raise DataError(f"the two fits were given different values of the column {name!r}")
    if null.nobs != fit.nobs:
        skipped = len(fit.series.y) - min(null.nobs, fit.nobs)
        raise DataError(
            f"the two likelihoods have {null.nobs} and {fit.nobs} terms: fit both with "
            f"hold_back={skipped}"
        )
    if null.options.presample != fit.options.presample:
        raise ModelError("the two fits must have the same presample rule")
    if fit.n_estimated <= null.n_estimated:
        raise ModelError("the second fit must estimate more parameters than the first, the null")
    for one in (null, fit):
        if not np.isfinite(one.loglik):
            raise DataError(f"{one.model.name} has no likelihood: {one.status}")
    return null, fit


def _pairs(nesting: Nesting, members: list[tuple[Row, Row, Sample]]) -> list[Pair | ModelError]:
    cases = [case for run in runs(members) for case in place(nesting, run).cases()]
    scores = Scores(cases)
    errors = nesting.errors(cases, scores.sums.loglik)
    ranks = scores.projection.df + scores.projection.estimated.any(2).sum(1)
    with np.errstate(all="ignore"):
        inflation = lm.inflation(scores.sums, scores.projection.rows)
    roles = np.array([p.role for p in nesting.layout.parameters])

    def pair(i: int) -> Pair:
        case, fit = cases[i], members[i][1]
        fixed, moved = fit.fixed, (np.abs(case.estimated) > 1e-6).any(0)
        differs = ~np.isclose(case.theta, fit.theta, rtol=1e-6, atol=0)
        if errors[i] or (fixed & (differs | moved)).any():
            raise _not_nested(case.fit.model, fit.model)
        unidentified = ~fixed & (nesting.nuisance | _unidentified_at(case))
        reason = ""
        if case.fit.on_constraint or _on_edge(case, fit):
            reason = "the null lies on a constraint"
        if unidentified.any() or (ranks[i] < fit.n_estimated and not reason):
            reason = "the null leaves a parameter unidentified"
        at_null = fit.layout.build(case.theta.tolist())
        if "mean" in roles[~fixed & ~moved] and cancelling_roots(at_null, fixed, fit.nobs):
            reason = "the roots of the mean nearly cancel under the null"
        restricted = roles[~fixed & ~moved] == "dist"
        # A null about the density alone says that it is right, so there is nothing to correct.
        found = Pair(case.fit, fit, nesting, unidentified, reason, restricted.any())
        if restricted.size and restricted.all():
            return found
        return found._replace(inflation=float(inflation[i]), simulator=scores.null_distribution(i))

    return [attempt(pair, i) for i in range(len(cases))]


def _unidentified_at(case: Enlarged) -> np.ndarray:
    """The parameters that matter only through others, all of which are zero."""
    found = np.zeros(len(case.theta), bool)
    for members, others in dependences(case.recursion.layout):
        found[list(members)] |= not case.theta[list(others)].any()
    return found


def _on_edge(case: Enlarged, fit: Row) -> bool:
    """Whether the null is at the edge of what the larger fit was allowed."""
    theta = fit.layout.rescale(case.theta[None], np.array([1 / fit.data.scale]))[0]
    at_bound = np.isclose(theta, fit.problem.bounds, rtol=_ON_EDGE, atol=0).any(0)
    slack = spread(slack_kernel(fit.problem), [theta])[0]
    return bool((at_bound & case.tested).any() or np.min(np.asarray(slack)) < _ON_EDGE)


def _not_nested(smaller: Model, larger: Model) -> ModelError:
    return ModelError(
        f"the first fit ({smaller.name}) is not a special case of the second "
        f"({larger.name}): give the smaller first, or rank the two with compare"
    )
