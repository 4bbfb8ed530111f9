"""Fitting one of `analyze`'s candidates to some of its series, and checking the fits."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from stvol._message import message_of
from stvol.diagnostics import lm_test, sign_bias
from stvol.errors import StvolError
from stvol.estimation.notes import Note, plain_notes
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, gathered
from stvol.estimation.planning import Job
from stvol.estimation.result import Fits
from stvol.estimation.rows import Row, derive
from stvol.estimation.solving import solve
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.runtime.lanes import lane_count
from stvol.workflow.analyze.cases import ASYMMETRY_TESTS, Candidate, Case, Settings, record_test
from stvol.workflow.analyze.mixed_orders import (
    autoregression,
    narrowed,
    wide_density,
    wide_form,
    widened,
)

Cases = Mapping[Hashable, Case]
Rows = Mapping[Hashable, Row]
Results = dict[Hashable, Row | StvolError]

# So many series with at most one AR lag are worth kernels of their own, which are cheaper to run.
_OWN_BATCH = 200
# A volatility below this share of the median absolute return has collapsed.
_COLLAPSED = 0.05
# Standardised residuals whose variance is below this show that the model's is far too high.
_OVERSTATED = 0.5
_UNIT_ROOT = 0.9999


def fitted(
    volatility: Volatility, cases: Mapping[Hashable, Any], starts: Rows | None = None
) -> Results:
    """Each case's fit with its own mean and density. All are Gaussian, or none is.

    With `starts`, each has one starting point: the estimates of its fit there.
    """
    if not cases:
        return {}
    first = next(iter(cases.values()))
    settings = first.settings
    options = settings.options if starts is None else Options(starts=1)
    # The lowest and the highest AR order of each batch.
    spans = [(0, settings.max_ar)]
    if sum(case.ar_order <= 1 for case in cases.values()) >= min(len(cases), _OWN_BATCH):
        spans = [(0, min(1, settings.max_ar)), (2, settings.max_ar)]
    found: Results = {}
    for lowest, width in spans:
        members = {name: case for name, case in cases.items() if lowest <= case.ar_order <= width}
        jobs = {name: widened(case.data, width, case.density) for name, case in members.items()}
        if starts is not None:
            jobs = {name: _starting_at(starts[name], job) for name, job in jobs.items()}
        model = _wide_model(volatility, first, width)
        lanes = _lanes(volatility, [*jobs.values()], settings)
        found |= _narrowed(solve(model, jobs, options, workers=1, lanes=lanes), members, settings)
    return {name: found[name] for name in cases}


def _starting_at(fit: Row, job: Job) -> Job:
    start = dict(zip(fit.layout.names, fit.theta.tolist(), strict=True))
    return dataclasses.replace(job, start=start)


def _narrowed(wide: FittedPanel, cases: Mapping[Hashable, Any], settings: Settings) -> Results:
    """Each case's fit in its own AR order and density. Those that share both share a record."""
    found: Results = dict(wide.failures)
    alike: dict[tuple[int, type], list[Hashable]] = {}
    for name in wide.rows:
        alike.setdefault((cases[name].ar_order, type(cases[name].density)), []).append(name)
    for names in alike.values():
        record = wide.records[0].take([wide.rows[name].at for name in names])
        # With the user's options, so that a refit searches as `fit` would.
        record = dataclasses.replace(record, options=settings.options)
        data = [cases[name].data for name in names]
        own = narrowed(record, data, settings.max_ar, cases[names[0]].density)
        found |= {name: Row(own, at) for at, name in enumerate(names)}
    return found


def _lanes(volatility: Volatility, jobs: list[Job], settings: Settings) -> int:
    """Chosen by the user's number of starts, so that fits from one start use the same kernel."""
    if not jobs or (volatility.lags == (0, 0) and len(jobs) < 1000):
        return 1
    samples = [job.data.sample for job in jobs]
    return lane_count(samples, len(jobs), least=settings.options.fewest_for_lanes)


class Batch(NamedTuple):
    """One equation's fits to some series, which are all Gaussian or all heavy-tailed."""

    volatility: Volatility
    cases: Cases
    results: Results

    def test_asymmetry(self, test: str, cases: Cases) -> None:
        """Run one of `ASYMMETRY_TESTS` on these of its series."""
        if cases:
            record_test(cases, test, lm_test(self._wide(cases), ASYMMETRY_TESTS[test]()))

    def check(self) -> None:
        """Give each case its candidate, or the reason why it has none."""
        pvalues = sign_bias(self._wide(self.cases)).pvalue.tolist()
        fits = [fit for name in self.cases if isinstance(fit := self.results[name], Row)]
        notes, model = iter(derive(plain_notes, fits)), self.volatility.name
        for (name, case), pvalue in zip(self.cases.items(), pvalues, strict=True):
            fit = self.results[name]
            if isinstance(fit, StvolError):
                case.unfitted[model] = message_of(fit)
            else:
                flaw = "" if case.settings.is_hagerud else flaw_of(fit)
                case.candidates[model] = _candidate(fit, [*next(notes)], pvalue, flaw)

    def _wide(self, cases: Cases) -> Fits:
        """The fits of these cases as one panel of the wide model, for a test to take."""
        results, first = {name: self.results[name] for name in cases}, next(iter(cases.values()))
        wide = {name: wide_form(fit) for name, fit in results.items() if isinstance(fit, Row)}
        model = _wide_model(self.volatility, first, first.settings.max_ar)
        return Fits(model, gathered(model, results | wide))


def _wide_model(volatility: Volatility, case: Case, width: int) -> Model:
    return Model(volatility, autoregression(width), wide_density(case.density))


def flaw_of(fit: Row) -> str:
    """Why a fit's volatility is no forecast, however high its likelihood; or an empty text."""
    moves = np.abs(fit.y[fit.y != 0])
    if not fit.path.scale.min() > _COLLAPSED * np.median(moves):
        return "its volatility collapses where the price stands still"
    if np.mean(fit.z**2) < _OVERSTATED:
        return "its tails are so heavy that its variance is over twice the data's"
    if fit.template.volatility.logarithmic and fit.path.persistence > _UNIT_ROOT:
        return "its log volatility is a random walk, which can drift without limit"
    return ""


def _candidate(fit: Row, notes: list[Note], sign_bias_pvalue: float, flaw: str) -> Candidate:
    with np.errstate(all="ignore"):
        z = (fit.z - fit.z.mean()) / fit.z.std()
        skewness, kurtosis = float((z * z * z).mean()), float(((z * z) ** 2).mean() - 3)
    volatility = float(fit.path.scale[-1])
    return Candidate(
        fit, fit.path.persistence, volatility, sign_bias_pvalue, skewness, kurtosis, notes, flaw
    )
