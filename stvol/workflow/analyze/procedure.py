"""The two procedures of `analyze`. Both go bottom up: the mean, then ARCH, then asymmetry."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from stvol._message import message_of
from stvol.data.series import Series, attempt
from stvol.diagnostics import no_arch
from stvol.diagnostics.autocorrelation import robust_box_pierce
from stvol.diagnostics.result import Finding
from stvol.errors import StvolError
from stvol.estimation.preparation import prepare
from stvol.estimation.rows import Row
from stvol.models.densities import SkewT, StudentT
from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GARCH, GJR, GQARCH, VSARCH, ConstantVariance
from stvol.models.equations.power import APARCH, EGARCH, TGARCH
from stvol.models.equations.score_driven import ScoreDriven
from stvol.models.equations.smooth import LSTGARCH
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.runtime.parallel import spread
from stvol.workflow.analyze.candidates import Batch, Cases, fitted, flaw_of
from stvol.workflow.analyze.cases import (
    ARCH_TEST,
    ASYMMETRY_TESTS,
    ENGLE_TEST,
    MEAN_TEST,
    RANK_TEST,
    Case,
    Settings,
    record_test,
)
from stvol.workflow.analyze.mixed_orders import autoregression
from stvol.workflow.progress import Report

PROCEDURES = ("default", "hagerud")
# The slowest come first, so that the threads finish together.
ASYMMETRIC = (APARCH, LSTGARCH, EGARCH, TGARCH, GQARCH, VSARCH, GJR)
# These seldom win under heavy tails, so the default fits them only with `all_models`.
_ON_REQUEST = (APARCH, LSTGARCH, GQARCH, VSARCH)
_TESTS = (MEAN_TEST, RANK_TEST, ARCH_TEST, ENGLE_TEST, *ASYMMETRY_TESTS)

Wanted = Callable[[Case], bool]


def examine(
    series: Mapping[Hashable, Series | StvolError],
    settings: Settings,
    workers: int | None = None,
    progress: Report | None = None,
) -> dict[Hashable, Case]:
    """Run a procedure. `progress` is told how many of how many equations are done."""
    cases, residuals = {}, {}
    for name, one in series.items():
        found = attempt(_specify_mean, one, settings) if isinstance(one, Series) else one
        if isinstance(found, StvolError):
            cases[name] = Case(settings, failure=message_of(found))
        else:
            cases[name], residuals[name] = found
    if residuals:
        work = _Work({name: cases[name] for name in residuals}, settings, workers, progress)
        (_hagerud if settings.is_hagerud else _default)(work, residuals)
    for case in cases.values():  # Threads record the tests in the order in which they finish.
        case.tests = {test: case.tests[test] for test in _TESTS if test in case.tests}
    return cases


@dataclasses.dataclass
class _Work:
    """The series that can be analysed, and how the work on them is shared out and counted."""

    cases: Cases
    settings: Settings
    workers: int | None
    progress: Report | None
    # An entry for each equation that is finished. Threads can append to a list without a lock.
    done: list[None] = dataclasses.field(default_factory=list)

    def in_parallel(self, *tasks: Callable[[], Any]) -> list[Any]:
        return spread(lambda task: task(), tasks, self.workers)

    def fit(self, kind: type[Volatility], wanted: Wanted = lambda case: True) -> list[Batch]:
        """Fit an equation to the series that want it, or with `all_models` to every one."""
        chosen = _where(self.cases, lambda case: self.settings.all_models or wanted(case))
        return [Batch(kind(), group, fitted(kind(), group)) for group in _by_tails(chosen)]

    def finish(self, batches: list[Batch]) -> list[Batch]:
        """Make candidates of one equation's fits, and count the equation as done."""
        for batch in batches:
            batch.check()
        self.done.append(None)
        if self.progress:
            self.progress(len(self.done), len(ASYMMETRIC) + (2 if self.settings.is_hagerud else 3))
        return batches

    def add(self, kind: type[Volatility], wanted: Wanted = lambda case: True) -> list[Batch]:
        return self.finish(self.fit(kind, wanted))


def _hagerud(work: _Work, residuals: Mapping[Hashable, np.ndarray]) -> None:
    """Hagerud (1997): each test decides which models are fitted next, and all are Gaussian."""
    lags = work.settings.lags
    record_test(work.cases, ARCH_TEST, no_arch(residuals, lags, calibrate=False))
    record_test(work.cases, ENGLE_TEST, no_arch(residuals, lags, form="tr2"))
    garch, _ = work.in_parallel(
        partial(work.fit, GARCH, lambda case: case.has_arch),
        partial(work.add, ConstantVariance, lambda case: not case.has_arch),
    )
    work.in_parallel(*_asymmetry_tests(garch, lambda case: True))
    work.in_parallel(
        *(partial(work.add, kind, lambda case: case.is_asymmetric) for kind in ASYMMETRIC),
        partial(work.finish, garch),
    )


def _default(work: _Work, residuals: Mapping[Hashable, np.ndarray]) -> None:
    """The density is chosen first. The tests of asymmetry are reported, but rule out no model."""

    def test_for_arch() -> None:
        for test, form in ((RANK_TEST, "rank"), (ARCH_TEST, "robust"), (ENGLE_TEST, "tr2")):
            record_test(work.cases, test, no_arch(residuals, work.settings.lags, form=form))

    def add_gjr() -> None:
        """The heavy-tailed series have their fits already, from the choice of a density."""
        results = heavy_tailed | fitted(GJR(), _where(work.cases, lambda case: case.is_gaussian))
        work.finish([Batch(GJR(), group, results) for group in _by_tails(work.cases)])

    def is_variable(case: Case) -> bool:
        return work.settings.all_models or case.has_arch or case.ranking[:1] != ["ConstantVariance"]

    heavy_tailed, _ = work.in_parallel(partial(_choose_densities, work.cases), test_for_arch)
    garch, *_ = work.in_parallel(
        partial(work.add, GARCH),
        # With heavy tails EGARCH has no expected variance, and ScoreDriven is its bounded form.
        partial(work.add, ScoreDriven, lambda case: not case.is_gaussian),
        partial(work.add, TGARCH),
        partial(work.add, EGARCH, lambda case: case.is_gaussian),
        *(partial(work.add, kind, lambda case: False) for kind in _ON_REQUEST),
        add_gjr,
        partial(work.add, ConstantVariance, lambda case: not case.has_arch),
    )
    work.in_parallel(*_asymmetry_tests(garch, is_variable))


def _choose_densities(cases: Cases) -> dict[Hashable, Row]:
    """Give each case the density with the lowest BIC under GJR. Return the heavy-tailed fits."""

    def with_density(density: Distribution, names: Iterable[Hashable]) -> Cases:
        return {name: dataclasses.replace(cases[name], density=density) for name in names}

    best = {}
    for name, fit in fitted(GJR(), with_density(StudentT(), cases)).items():
        flaw = cases[name].density_flaw = flaw_of(fit) if isinstance(fit, Row) else str(fit)
        if isinstance(fit, Row) and not flaw and fit.bic < _gaussian_bic(fit):
            best[name] = fit
    # One start, at the symmetric maximum, is enough to show what a skew gains.
    for name, fit in fitted(GJR(), with_density(SkewT(), best), starts=best).items():
        if isinstance(fit, Row) and fit.converged and fit.bic < best[name].bic and not flaw_of(fit):
            best[name] = fit
        cases[name].density = best[name].template.dist
    return best


def _gaussian_bic(fit: Row) -> float:
    """The BIC of a normal density on this fit's volatilities, at their best common scale.

    It is close to that of a Gaussian fit wherever such a fit could win, and spares compiling one.
    """
    n, scale = fit.nobs, fit.path.scale[:-1]
    deviance = n * (math.log(2 * math.pi * np.mean(fit.z**2)) + 1) + 2 * np.log(scale).sum()
    return deviance + math.log(n) * sum(p.role != "dist" for p in fit.layout.parameters)


def _asymmetry_tests(garch: list[Batch], wanted: Wanted) -> list[Callable[[], None]]:
    return [
        partial(batch.test_asymmetry, test, _where(batch.cases, wanted))
        for batch in garch
        for test in ASYMMETRY_TESTS
    ]


def _by_tails(cases: Cases) -> list[Cases]:
    """The heavy-tailed cases and the Gaussian ones, where there are any. Each needs a batch."""
    heavy_tailed = _where(cases, lambda case: not case.is_gaussian)
    gaussian = _where(cases, lambda case: case.is_gaussian)
    return [group for group in (heavy_tailed, gaussian) if group]


def _where(cases: Cases, wanted: Wanted) -> dict[Hashable, Case]:
    return {name: case for name, case in cases.items() if wanted(case)}


def _specify_mean(series: Series, settings: Settings) -> tuple[Case, np.ndarray]:
    """The lowest AR order whose least-squares residuals pass, and those residuals."""
    for order in range(settings.max_ar + 1):
        model = Model(GARCH(), autoregression(order))
        data = prepare(series, model, settings.options, least=5 * settings.lags + 10)
        terms = model.mean.design(series.y)
        residuals = series.y[order:] - sum(data.mean_start[name] * terms[name] for name in terms)
        statistic, df = robust_box_pierce(residuals, settings.lags), settings.lags - order
        found = Finding(statistic, float(special.chdtrc(df, statistic)), df)
        if found.pvalue >= settings.level:
            break
    return Case(settings, data=data, ar_order=order, tests={MEAN_TEST: found}), residuals
