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
from stvol.workflow.analyze.candidates import Batch, Results, fitted, flaw_of
from stvol.workflow.analyze.cases import (
    ARCH_TEST,
    ASYMMETRY_TESTS,
    ENGLE_TEST,
    MEAN_TEST,
    RANK_TEST,
    Case,
    Settings,
    record,
)
from stvol.workflow.analyze.mixed_orders import autoregression

PROCEDURES = ("default", "hagerud")
# The slowest come first, so that the threads finish together.
ASYMMETRIC = (APARCH, LSTGARCH, EGARCH, TGARCH, GQARCH, VSARCH, GJR)
# These seldom win under heavy tails, so the default fits them only with `all_models`.
_ON_REQUEST = (APARCH, LSTGARCH, GQARCH, VSARCH)

Cases = Mapping[Hashable, Case]
Wanted = Callable[[Case], bool]


def examine(
    series: Mapping[Hashable, Series | StvolError],
    settings: Settings,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[Hashable, Case]:
    """Run a procedure. `progress` is told how many of how many steps are done."""
    cases, residuals = {}, {}
    for name, one in series.items():
        found = attempt(_specify_mean, one, settings) if isinstance(one, Series) else one
        if isinstance(found, StvolError):
            cases[name] = Case(failure=message_of(found))
        else:
            cases[name], residuals[name] = found
    if residuals:
        run = _Run({name: cases[name] for name in residuals}, settings, workers, progress)
        (_hagerud if settings.is_hagerud else _default)(run, residuals)
    return cases


@dataclasses.dataclass
class _Run:
    """The series that can be analysed, and how the work on them is shared out and counted."""

    cases: Cases
    settings: Settings
    workers: int | None
    progress: Callable[[int, int], object] | None
    done: list[None] = dataclasses.field(default_factory=list)

    def at_once(self, *tasks: Callable[[], Any]) -> list[Any]:
        return spread(lambda task: task(), tasks, self.workers)

    def fit(self, kind: type[Volatility], wanted: Wanted = lambda case: True) -> list[Batch]:
        """A batch for the Gaussian series that want this equation, and one for the others."""
        every = self.settings.all_models
        chosen = {name: case for name, case in self.cases.items() if every or wanted(case)}
        groups = (_where(chosen, lambda case, g=g: case.is_gaussian == g) for g in (False, True))  # type: ignore[misc]
        return [Batch(kind(), group, self.settings) for group in groups if group]

    def finish(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            batch.check()
        self.done.append(None)
        if self.progress:
            self.progress(len(self.done), len(ASYMMETRIC) + (2 if self.settings.is_hagerud else 3))

    def add(self, kind: type[Volatility], wanted: Wanted = lambda case: True) -> None:
        self.finish(self.fit(kind, wanted))


def _hagerud(run: _Run, residuals: Mapping[Hashable, np.ndarray]) -> None:
    """Hagerud (1997): each test gates the next models, and every likelihood is Gaussian."""
    level, lags = run.settings.level, run.settings.lags
    record(run.cases, ARCH_TEST, no_arch(residuals, lags, calibrate=False))
    record(run.cases, ENGLE_TEST, no_arch(residuals, lags, form="tr2"))
    garch, _ = run.at_once(
        partial(run.fit, GARCH, lambda case: case.has_arch(level)),
        partial(run.add, ConstantVariance, lambda case: not case.has_arch(level)),
    )
    run.at_once(*_asymmetry_tests(garch, lambda case: True))
    run.at_once(
        *(partial(run.add, kind, lambda case: case.is_asymmetric(level)) for kind in ASYMMETRIC),
        partial(run.finish, garch),
    )
    _order_tests(run.cases)


def _default(run: _Run, residuals: Mapping[Hashable, np.ndarray]) -> None:
    """The density comes first. The tests of asymmetry are evidence, and gate no candidate."""
    level, lags, every = run.settings.level, run.settings.lags, run.settings.all_models

    def test_for_arch() -> None:
        for test, form in ((RANK_TEST, "rank"), (ARCH_TEST, "robust"), (ENGLE_TEST, "tr2")):
            record(run.cases, test, no_arch(residuals, lags, form=form))

    def add_gjr() -> None:
        gaussian = _where(run.cases, lambda case: case.is_gaussian)
        heavy = Batch(GJR(), {name: run.cases[name] for name in pilots}, run.settings, pilots)
        run.finish([heavy, Batch(GJR(), gaussian, run.settings)])

    def add_garch() -> list[Batch]:
        run.finish(batches := run.fit(GARCH))
        return batches

    def is_variable(case: Case) -> bool:
        return every or case.has_arch(level) or case.ranking[:1] != ["ConstantVariance"]

    pilots, _ = run.at_once(partial(_choose_densities, run), test_for_arch)
    garch, *_ = run.at_once(
        add_garch,
        # With heavy tails EGARCH has no expected variance, and ScoreDriven is its bounded form.
        partial(run.add, ScoreDriven, lambda case: not case.is_gaussian),
        partial(run.add, TGARCH),
        partial(run.add, EGARCH, lambda case: case.is_gaussian),
        *(partial(run.add, kind, lambda case: False) for kind in _ON_REQUEST),
        add_gjr,
        partial(run.add, ConstantVariance, lambda case: not case.has_arch(level)),
    )
    run.at_once(*_asymmetry_tests(garch, is_variable))
    _order_tests(run.cases)


def _choose_densities(run: _Run) -> Results:
    """Give each case the density with the lowest BIC under GJR. Return the heavy-tailed fits."""

    def with_density(density: Distribution, names: Iterable[Hashable]) -> Cases:
        return {name: dataclasses.replace(run.cases[name], density=density) for name in names}

    results = fitted(GJR(), with_density(StudentT(), run.cases), run.settings)
    pilots = {}
    for name, fit in results.items():
        case = run.cases[name]
        case.density_flaw = flaw_of(fit) if isinstance(fit, Row) else str(fit)
        if isinstance(fit, Row) and not case.density_flaw and fit.bic < _gaussian_bic(fit):
            pilots[name] = fit
    # One climb from the symmetric maximum shows what a skew gains.
    skewed = fitted(GJR(), with_density(SkewT(), pilots), run.settings, pilots)
    for name, fit in skewed.items():
        if isinstance(fit, Row) and fit.converged and fit.bic < pilots[name].bic:
            pilots[name] = pilots[name] if flaw_of(fit) else fit
        run.cases[name].density = pilots[name].template.dist
    return dict(pilots)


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


def _order_tests(cases: Cases) -> None:
    """Threads record tests as they finish, and the tables list them in the procedure's order."""
    order = (MEAN_TEST, RANK_TEST, ARCH_TEST, ENGLE_TEST, *ASYMMETRY_TESTS)
    for case in cases.values():
        case.tests = {test: case.tests[test] for test in order if test in case.tests}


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
    return Case(data=data, ar_order=order, tests={MEAN_TEST: found}), residuals
