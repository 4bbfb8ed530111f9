"""The one construction behind every LM test: enlarge the model, run the scan, project."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from stvol._checks import one_of
from stvol.core import likelihood, lm
from stvol.core.likelihood import Blocks
from stvol.core.recursion import Recursion
from stvol.diagnostics import calibration
from stvol.diagnostics.enlarged import Enlarged, sums_kernel
from stvol.diagnostics.result import ASYMPTOTIC, Subjects, TestResult, joined
from stvol.estimation.rows import Row, stacked
from stvol.estimation.status import Code
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import lane_count, map_lanes
from stvol.runtime.sample import Array, Sample

NOT_FINITE = "no test: the added terms, or the fit's own derivatives, are not finite"
SPANNED = "no test: the model already spans every added term, or the terms are all zero"
# A wide kernel takes longer to compile, and repays that only on this many series.
_WIDE_FROM = 200


class Scored(NamedTuple):
    """Blocks that are safe to compute with, and what is tested in them. Series come first."""

    sums: Blocks
    directions: lm.Directions
    projection: lm.Projection
    n: np.ndarray
    finite: np.ndarray
    skip: int

    def statistic(self, form: str) -> np.ndarray:
        """NaN where there is nothing to test, or too little to test it on."""
        with np.errstate(all="ignore"):
            statistic = lm.statistic(self.sums, self.projection, self.n, form)
        spare = lm.residual_df(self.projection, self.n)
        return np.where(
            (self.projection.df > 0) & (spare > 0) & (statistic >= 0), statistic, np.nan
        )


def sums_of(cases: Sequence[Enlarged], skip: int = 0) -> Blocks:
    """The blocks of every case, with series along the first axis."""
    samples = [case.sample for case in cases]
    lanes = lane_count(samples, len(cases), least=_WIDE_FROM)
    theta, skips = np.array([case.theta for case in cases]), np.full(len(cases), float(skip))
    found = map_lanes(sums_kernel(cases[0].recursion), samples, theta, skips, lanes=lanes)
    return Blocks(*(np.array(field) for field in zip(*found, strict=True)))


def scores_of(cases: Sequence[Enlarged]) -> list[np.ndarray]:
    """Each case's scores, with a row for each observation."""
    samples, theta = [case.sample for case in cases], np.array([case.theta for case in cases])
    found = map_lanes(_scores_kernel(cases[0].recursion), samples, theta)
    return [scores[: int(sample.n)] for scores, sample in zip(found, samples, strict=True)]


def directions_of(cases: Sequence[Enlarged], width: int) -> lm.Directions:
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


def score(cases: Sequence[Enlarged], sums: Blocks, skip: int = 0) -> Scored:
    directions = directions_of(cases, sums.score.shape[1])
    # A parameter that plays no part may have no finite derivative, and must not spoil the rest.
    used = np.asarray(np.concatenate(directions, axis=1).any(1))
    pairs = used[:, :, None] & used[:, None, :]
    information, opg = np.where(pairs, sums.information, 0.0), np.where(pairs, sums.opg, 0.0)
    finite = np.asarray(np.isfinite([information, opg]).all((0, 2, 3)) & np.isfinite(sums.loglik))
    information[~finite] = opg[~finite] = 0.0
    total = np.where(used & finite[:, None], sums.score, 0.0)
    sums = sums._replace(score=total, information=information, opg=opg)
    n = np.array([case.sample.n for case in cases]) - skip
    return Scored(sums, directions, lm.project(information, directions), n, finite, skip)


def run(
    subjects: Subjects,
    name: str,
    null: str,
    form: str,
    skip: int = 0,
    calibrate: bool | None = None,
    caveat: str = "",
) -> TestResult:
    """The test on subjects that are `Enlarged`. `skip` leaves out the first observations."""
    cases: list[Enlarged] = subjects.usable
    scored = score(cases, sums_of(cases, skip), skip) if cases else None
    return judge(subjects, scored, name, null, form, caveat, calibrate=calibrate)


def judge(
    subjects: Subjects,
    scored: Scored | None,
    name: str,
    null: str,
    form: str,
    caveat: str = "",
    details: dict[str, np.ndarray] | None = None,
    calibrate: bool | None = None,
) -> TestResult:
    """The statistic and its p-value. `scored` is None where no subject is usable.

    `calibrate` is None for a test that has no such option.
    """
    one_of("form", form, lm.FORMS)
    simulated = calibrate is not None and calibration.is_wanted(calibrate, form)
    if calibrate is not None:
        details = {**(details or {}), ASYMPTOTIC: np.zeros(0)}
    if scored is None:
        return subjects.result(name, null, np.zeros(0), np.zeros(0), 0, form=form, details=details)
    statistic, df = scored.statistic(form), scored.projection.df
    spare = lm.residual_df(scored.projection, scored.n)
    pvalue = special.fdtrc(df, spare, statistic) if form == "f" else special.chdtrc(df, statistic)
    failed = np.zeros(len(df), bool)
    if details is not None and ASYMPTOTIC in details:
        details[ASYMPTOTIC] = pvalue
    if simulated:
        references = calibration.references(subjects.usable, scored.projection, scored.skip)
        found = calibration.pvalues(references, statistic)
        pvalue = np.where(np.isnan(found), pvalue, found)
        failed = np.isnan(found)
    asked = scored.directions.tested.any(2).sum(1)
    doubts = doubts_about([case.fit for case in subjects.usable])

    def note(i: int, case: Enlarged) -> str:
        if not scored.finite[i]:
            return NOT_FINITE
        if not df[i]:
            return SPANNED
        if np.isnan(statistic[i]):
            return "no test: there are too few observations for so many terms"
        repeated = f"{asked[i] - df[i]} of {asked[i]} terms repeat others, and are not counted"
        return joined(
            case.note,
            doubts[i],
            repeated if df[i] < asked[i] else "",
            calibration.why_not(case) if failed[i] else "",
            caveat,
        )

    notes = [note(i, case) for i, case in enumerate(subjects.usable)]
    return subjects.result(
        name, null, statistic, pvalue, df, form=form, notes=notes, details=details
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
