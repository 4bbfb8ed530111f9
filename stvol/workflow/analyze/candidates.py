"""Fitting one of `analyze`'s candidates to some of its series, and checking the fits."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from stvol.diagnostics import lm_test, sign_bias
from stvol.errors import StvolError
from stvol.estimation.notes import plain_notes
from stvol.estimation.options import Options
from stvol.estimation.panel import Fits
from stvol.estimation.planning import Job
from stvol.estimation.result import Fit
from stvol.estimation.solving import solve
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.runtime.lanes import lane_count
from stvol.workflow.analyze.cases import ASYMMETRY_TESTS, Candidate, Case, Settings, record
from stvol.workflow.analyze.mixed_orders import Narrowed, autoregression, wide_density, widened

Results = dict[Hashable, Narrowed | StvolError]

_OWN_BATCH = 200
# Shares of the median move, and of the variance that the standardised residuals should have.
_COLLAPSED, _OVERSTATED = 0.05, 0.5
_UNIT_ROOT = 0.9999


def fitted(
    volatility: Volatility,
    cases: Mapping[Hashable, Any],
    settings: Settings,
    starts: Mapping[Hashable, Fit] | None = None,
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
        jobs = [widened(case.data, width, case.density) for case in members.values()]
        if starts is not None:
            given = (starts[name].params.to_dict() for name in members)
            jobs = [dataclasses.replace(job, start=s) for job, s in zip(jobs, given, strict=True)]
        model = _wide_model(volatility, members, width)
        results = solve(model, jobs, options, workers=1, lanes=_lanes(volatility, jobs, settings))
        for (name, case), one in zip(members.items(), results, strict=True):
            if isinstance(one, StvolError):
                found[name] = one
            else:
                # With the user's options, so that a refit searches as `fit` would.
                own = Fit(model, one._data, settings.options, one._record)
                found[name] = Narrowed(own, case.data, settings.max_ar, case.density)
    return {name: found[name] for name in cases}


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
        for (name, case), pvalue in zip(self.cases.items(), remaining, strict=True):
            fit = self.results[name]
            if isinstance(fit, StvolError):
                case.unfitted[self.volatility.name] = str(fit)
            else:
                flaw = "" if self.settings.is_hagerud else flaw_of(fit)
                case.candidates[self.volatility.name] = _candidate(fit, pvalue, flaw)

    def _wide(self, cases: Mapping[Hashable, Case]) -> Fits:
        wide = {name: getattr(self.results[name], "wide", self.results[name]) for name in cases}
        return Fits(_wide_model(self.volatility, cases, self.settings.max_ar), wide)  # type: ignore[arg-type]


def flaw_of(fit: Fit) -> str:
    """Why a fit's volatility is no forecast, however high its likelihood; or an empty text."""
    moves = np.abs(fit._y[fit._y != 0])
    if not fit._filtered.scale.min() > _COLLAPSED * np.median(moves):
        return "its volatility collapses where the price stands still"
    if np.mean(fit._z**2) < _OVERSTATED:
        return "its tails are so heavy that its variance is over twice the data's"
    if fit._template.volatility.logarithmic and fit.persistence > _UNIT_ROOT:
        return "its log volatility is a random walk, which can drift without limit"
    return ""


def _candidate(fit: Fit, sign_bias_pvalue: float, flaw: str) -> Candidate:
    with np.errstate(all="ignore"):
        z = (fit._z - fit._z.mean()) / fit._z.std()
        skewness, kurtosis = float((z * z * z).mean()), float(((z * z) ** 2).mean() - 3)
    volatility, notes = float(fit._filtered.scale[-1]), plain_notes(fit)
    return Candidate(
        fit, fit.persistence, volatility, sign_bias_pvalue, skewness, kurtosis, notes, flaw
    )
