"""Fitting one of `analyze`'s candidates to some of its series, and checking the fits."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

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
from stvol.workflow.analyze.cases import ASYMMETRY_TESTS, Candidate, Case, Settings, record
from stvol.workflow.analyze.mixed_orders import (
    autoregression,
    narrowed,
    wide_density,
    wide_form,
    widened,
)

Results = dict[Hashable, Row | StvolError]

_OWN_BATCH = 200
# Shares of the median move, and of the variance that the standardised residuals should have.
_COLLAPSED, _OVERSTATED = 0.05, 0.5
_UNIT_ROOT = 0.9999


def fitted(
    volatility: Volatility,
    cases: Mapping[Hashable, Any],
    settings: Settings,
    starts: Mapping[Hashable, Row] | None = None,
) -> Results:
    """Each case's fit with its own mean and density. All are Gaussian, or none is.

    With `starts`, each climbs from those estimates alone. Most series need one lag at most, which
    is cheaper, and enough of them make a batch apart.
    """
    found: Results = {}
    options = settings.options if starts is None else Options(starts=1)
    simple = sum(case.ar_order <= 1 for case in cases.values())
    spans = [(0, settings.max_ar)]
    if simple >= min(len(cases), _OWN_BATCH):
        spans = [(0, min(1, settings.max_ar)), (2, settings.max_ar)]
    for lowest, width in spans:
        members = {name: case for name, case in cases.items() if lowest <= case.ar_order <= width}
        jobs = {name: widened(case.data, width, case.density) for name, case in members.items()}
        if starts is not None:
            jobs = {name: _starting_at(starts[name], job) for name, job in jobs.items()}
        model = _wide_model(volatility, members, width)
        lanes = _lanes(volatility, [*jobs.values()], settings)
        found |= _narrowed(solve(model, jobs, options, workers=1, lanes=lanes), members, settings)
    return {name: found[name] for name in cases}


def _starting_at(fit: Row, job: Job) -> Job:
    return dataclasses.replace(
        job, start=dict(zip(fit.layout.names, fit.theta.tolist(), strict=True))
    )


def _narrowed(wide: FittedPanel, cases: Mapping[Hashable, Any], settings: Settings) -> Results:
    """Each case's fit in its own order and density, of which each pair makes a record."""
    found: Results = dict(wide.failures)
    alike: dict[tuple[int, type], list[Hashable]] = {}
    for name in wide.rows:
        alike.setdefault((cases[name].ar_order, type(cases[name].density)), []).append(name)
    for names in alike.values():
        fitted = wide.records[0].take([wide.rows[name].at for name in names])
        # With the user's options, so that a refit searches as `fit` would.
        fitted = dataclasses.replace(fitted, options=settings.options)
        data = [cases[name].data for name in names]
        own = narrowed(fitted, data, settings.max_ar, cases[names[0]].density)
        found |= {name: Row(own, at) for at, name in enumerate(names)}
    return found


def _lanes(volatility: Volatility, jobs: list[Job], settings: Settings) -> int:
    """The same for any number of starts, so that one kernel serves."""
    if not jobs or (volatility.lags == (0, 0) and len(jobs) < 1000):
        return 1
    samples = [job.data.sample for job in jobs]
    return lane_count(samples, len(jobs), least=settings.options.fewest_for_lanes)


def _wide_model(volatility: Volatility, cases: Mapping[Hashable, Case], width: int) -> Model:
    density = wide_density(next(iter(cases.values())).density) if cases else None
    return Model(volatility, autoregression(width), density)


class Batch:
    """One equation, fitted to some series, unless their `results` are known already."""

    def __init__(
        self,
        volatility: Volatility,
        cases: Mapping[Hashable, Case],
        settings: Settings,
        results: Results | None = None,
    ) -> None:
        self.volatility, self.cases, self.settings = volatility, cases, settings
        self.results = fitted(volatility, cases, settings) if results is None else results

    def test_asymmetry(self, test: str, cases: Mapping[Hashable, Case]) -> None:
        """Run one of `ASYMMETRY_TESTS` on these of its series."""
        if cases:
            record(cases, test, lm_test(self._wide(cases), ASYMMETRY_TESTS[test]()))

    def check(self) -> None:
        """Give each case its candidate, or the reason why it has none."""
        remaining = sign_bias(self._wide(self.cases)).pvalue.tolist() if self.cases else []
        fits = [fit for name in self.cases if isinstance(fit := self.results[name], Row)]
        notes = iter(derive(plain_notes, fits))
        for (name, case), pvalue in zip(self.cases.items(), remaining, strict=True):
            fit = self.results[name]
            if isinstance(fit, StvolError):
                case.unfitted[self.volatility.name] = message_of(fit)
            else:
                flaw = "" if self.settings.is_hagerud else flaw_of(fit)
                case.candidates[self.volatility.name] = _candidate(
                    fit, [*next(notes)], pvalue, flaw
                )

    def _wide(self, cases: Mapping[Hashable, Case]) -> Fits:
        results = {name: self.results[name] for name in cases}
        wide = {name: wide_form(fit) for name, fit in results.items() if isinstance(fit, Row)}
        model = _wide_model(self.volatility, cases, self.settings.max_ar)
        return Fits(model, gathered(model, results | wide))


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
