"""The one construction behind every LM test: enlarge the model, run the scan, project."""

import copy
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import special

from stvol._checks import one_of
from stvol.core import likelihood, lm
from stvol.core.likelihood import Blocks
from stvol.core.recursion import Addition, Recursion
from stvol.diagnostics import calibration
from stvol.diagnostics.enlarged import Enlarged, runs, sums_kernel, with_addition
from stvol.diagnostics.result import ASYMPTOTIC, Finding, TestResult, joined
from stvol.diagnostics.subjects import Subjects
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row, stacked
from stvol.estimation.status import Code
from stvol.models.measured import measure_name
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import lane_count, map_lanes
from stvol.runtime.parallel import spread
from stvol.runtime.sample import Array, Sample

NOT_FINITE = "no test: the added terms, or the fit's own derivatives, are not finite"
SPANNED = "no test: the model already spans every added term, or the terms are all zero"
_TOO_FEW = "no test: there are too few observations for so many terms"
# A kernel of many lanes takes longer to compile, and repays that only on this many series.
_WIDE_FROM = 200


class Scores:
    """The sums of some cases' scores, and the directions that are tested. Series come first.

    Attributes:
        sums: the blocks, with zeros where they are not needed or not finite.
        finite: whether a case's blocks were finite.
        n: the number of terms in each sum.
    """

    def __init__(self, cases: Sequence[Enlarged]) -> None:
        sums = sums_of(cases)
        self.cases, self.directions = cases, _directions(cases, sums.score.shape[1])
        # A parameter that plays no part may have no finite derivative, and must not spoil the rest.
        used = np.asarray(np.concatenate(self.directions, axis=1).any(1))
        pairs = used[:, :, None] & used[:, None, :]
        information, opg = np.where(pairs, sums.information, 0.0), np.where(pairs, sums.opg, 0.0)
        self.finite = np.isfinite([information, opg]).all((0, 2, 3)) & np.isfinite(sums.loglik)
        information[~self.finite] = opg[~self.finite] = 0.0
        score = np.where(used & self.finite[:, None], sums.score, 0.0)
        self.sums = sums._replace(score=score, information=information, opg=opg)
        self.n = np.array([case.sample.n - case.skip for case in cases])
        self.projection = lm.project(information, self.directions)
        # How many estimates take no degree of freedom from the auxiliary regression.
        self._apart = np.zeros(len(cases))
        addition, n_mean = cases[0].recursion.addition, cases[0].recursion.n_mean
        if addition and addition.roles == {"mean"} and not cases[0].tested[n_mean:].any():
            # That regression is then of the standardised shocks themselves, on the mean's terms.
            self.sums = self.sums._replace(dispersion=self.n)
            self._apart = self.directions.estimated[:, :, n_mean:].any(2).sum(1)

    def of_terms(self, tested: np.ndarray, granted: np.ndarray) -> Self:
        """The test of some added terms, with others as if estimated. Masks are (series, terms)."""
        own, terms = copy.copy(self), self.directions.tested[:, -tested.shape[1] :]
        estimated = np.concatenate([self.directions.estimated, terms * granted[:, :, None]], axis=1)
        own.directions = lm.Directions(
            estimated, terms * tested[:, :, None], self.directions.impulses
        )
        own.projection = lm.project(self.sums.information, own.directions)
        return own

    def statistic(self, form: str, projection: lm.Projection) -> np.ndarray:
        """NaN where there is nothing to test, or too little to test it on."""
        if form in ("tr2", "f") and measure_name(model := self.cases[0].recursion.template):
            raise ModelError(
                f"the form {form!r} comes from the regression of one equation, and {model.name} "
                "has a second for its realised measure: use 'robust' or 'score'"
            )
        with np.errstate(all="ignore"):
            n = self.n + self._apart if form == "f" else self.n
            statistic = lm.statistic(self.sums, projection, n, form)
        spare = lm.residual_df(projection, self.n)
        return np.where((projection.df > 0) & (spare > 0) & (statistic >= 0), statistic, np.nan)

    def null_distribution(self, i: int) -> calibration.NullDistribution:
        case, tested, free = self.cases[i], self.projection.rows[i], self.projection.estimated[i]
        width = tested.shape[1] - case.recursion.n_impulses
        directions = tested[tested.any(1), :width], free[free.any(1), :width]
        return calibration.NullDistribution(case, *directions)

    def findings(self, form: str, calibrate: bool | None, caveat: str = "") -> list[Finding]:
        """Each case's statistic, p-value and note."""
        statistics, dfs = self.statistic(form, self.projection), self.projection.df.tolist()
        pvalues = special.chdtrc(dfs, statistics)
        if form == "f":
            pvalues = special.fdtrc(
                dfs, lm.residual_df(self.projection, self.n + self._apart), statistics
            )
        asked = self.directions.tested.any(2).sum(1).tolist()
        doubts = doubts_about([case.fit for case in self.cases])
        simulated = calibration.is_wanted(bool(calibrate), form)

        def finding(i: int) -> Finding:
            case, df, lost = self.cases[i], dfs[i], asked[i] - dfs[i]
            if not df:
                return Finding(note=SPANNED if self.finite[i] else NOT_FINITE)
            if math.isnan(statistics[i]):
                return Finding(df=df, note=_TOO_FEW)
            repeated = f"{lost} of {asked[i]} terms repeat others, and are not counted"
            note = joined(case.note, doubts[i], repeated if lost else "")
            found = Finding(statistics[i], pvalues[i], df, note, {ASYMPTOTIC: pvalues[i]})
            if simulated:
                found = calibration.calibrated(found, case, self.null_distribution(i).lm_statistics)
            return found._replace(note=joined(found.note, caveat)) if caveat else found

        return spread(finding, range(len(dfs)), workers=None if simulated else 1)


def against_terms(
    fit: Fit | Fits,
    terms: Terms | Addition,
    name: str,
    null: str,
    form: str,
    calibrate: bool | None = None,
) -> TestResult:
    """A named test, whose terms see standardised data."""
    added = AddedTerms(terms) if isinstance(terms, Terms) else terms
    cases, keys = with_addition(Subjects.of_fits(fit), added), details_for(form, calibrate)
    return findings_of(cases, form, calibrate).collect(name, null, form, keys)


def findings_of(cases: Subjects, form: str, calibrate: bool | None, caveat: str = "") -> Subjects:
    """A `Finding` in place of each member that is `Enlarged`."""
    return cases.map_all(lambda usable: Scores(usable).findings(form, calibrate, caveat))


def details_for(form: str, calibrate: bool | None) -> list[str]:
    """Check a test's options, and name the details that they give its result.

    `calibrate` is None for a test that has no such option.
    """
    one_of("form", form, lm.FORMS)
    if calibrate is None:
        return []
    one_of("calibrate", calibrate, (True, False))
    return [ASYMPTOTIC]


def sums_of(cases: Sequence[Enlarged]) -> Blocks:
    """The blocks of every case, with series along the first axis."""
    found = []
    for run in runs(cases):
        samples, theta = [case.sample for case in run], np.array([case.theta for case in run])
        skips = np.array([case.skip for case in run], float)
        lanes = lane_count(samples, len(run), least=_WIDE_FROM)
        found += map_lanes(sums_kernel(run[0].recursion), samples, theta, skips, lanes=lanes)
    return Blocks(*(np.array(field) for field in zip(*found, strict=True)))


def daily_scores(cases: Sequence[Enlarged]) -> list[np.ndarray]:
    """The scores of cases with one recursion, each with a row for every observation."""
    samples, theta = [case.sample for case in cases], np.array([case.theta for case in cases])
    found = map_lanes(_scores_kernel(cases[0].recursion), samples, theta)
    return [scores[: int(sample.n)] for scores, sample in zip(found, samples, strict=True)]


def _directions(cases: Sequence[Enlarged], width: int) -> lm.Directions:
    """The directions of every case, in blocks of `width` columns."""
    size, n_impulses = len(cases[0].theta), cases[0].recursion.n_impulses
    estimated = np.array([case.estimated for case in cases])
    tested = np.ones((len(cases), width - n_impulses))
    tested[:, :size] = [case.tested for case in cases]
    identity = np.eye(width)
    return lm.Directions(
        np.pad(estimated, ((0, 0), (0, 0), (0, width - size))),
        tested[:, :, None] * identity[: width - n_impulses],
        np.broadcast_to(identity[width - n_impulses :], (len(cases), n_impulses, width)),
    )


def doubts_about(fits: Sequence[Row]) -> list[str]:
    """What a test of each of these null fits should add to its result."""
    doubts = {
        "the null fit did not converge, so the test holds only if it came close": (
            (stacked(fits, "passes") > 0) & ~stacked(fits, "converged")
        ),
        "the null's values were given, so the test holds only if they are near its estimates": (
            (stacked(fits, "code") == Code.EVALUATED.value) & ~stacked(fits, "fixed").all(1)
        ),
        "the null fit lies on a constraint; the statistic allows for that": (
            stacked(fits, "on_constraint")
        ),
    }
    applies = np.column_stack(list(doubts.values())).tolist()
    return [joined(*itertools.compress(doubts, own)) for own in applies]


@functools.lru_cache(maxsize=256)
def _scores_kernel(recursion: Recursion) -> Kernel:
    def scores(sample: Sample, theta: Array) -> Array:
        return likelihood.path(recursion, list(theta), sample, derivatives=True).score

    return Kernel(scores)
