"""What `analyze` is asked, and what it records about each series."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

from stvol._message import Message
from stvol.diagnostics.result import Finding, TestResult
from stvol.estimation.notes import Note
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.rows import Row
from stvol.models.densities import Normal
from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GQARCH
from stvol.models.equations.smooth import LSTGARCH
from stvol.workflow.analyze.auto_forecast import AutoForecast
from stvol.workflow.screening.findings import ScreenFinding

MEAN_TEST, ARCH_TEST, ENGLE_TEST = "autocorrelation", "no ARCH", "no ARCH (Engle)"
RANK_TEST = "no ARCH (rank)"
ASYMMETRY_TESTS = {"GARCH against GQARCH": GQARCH, "GARCH against LSTGARCH": LSTGARCH}
# The least excess kurtosis of residuals for which normal quantiles are not used.
_HEAVY_TAILS = 1.0


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `analyze` that hold for every series, checked."""

    level: float
    lags: int
    max_ar: int
    all_models: bool
    options: Options
    procedure: str
    periods_per_year: float | None

    @property
    def is_hagerud(self) -> bool:
        return self.procedure == "hagerud"


class Candidate(NamedTuple):
    """A fitted model with its checks. `flaw` says why it must not be chosen, whatever its BIC."""

    fit: Row
    persistence: float
    next_volatility: float
    sign_bias: float
    skewness: float
    excess_kurtosis: float
    notes: list[Note]
    flaw: str = ""


@dataclasses.dataclass
class Case:
    """All that is found out about one series.

    Attributes:
        failure: why the series could not be analysed, if it could not.
        density: that of all its candidates.
        density_flaw: why a heavy-tailed density could not be used, if it could not.
        unfitted: the reason for each model that could not be fitted.
        findings: the screen's, or None if the series was not screened.
        rows_missed: how many of the panel's rows come after this series' last observation, if
            it was due to have one among them.
        time_of_day: the factor by which the next return of an intraday series tends to be larger
            than its chosen model expects.
        auto: Auto's forecast, if it has one.
        auto_failure: why Auto has none, if it was run.
    """

    settings: Settings
    failure: str = ""
    data: Prepared | None = None
    ar_order: int = 0
    density: Distribution = dataclasses.field(default_factory=Normal)
    density_flaw: str = ""
    tests: dict[str, Finding] = dataclasses.field(default_factory=dict)
    candidates: dict[str, Candidate] = dataclasses.field(default_factory=dict)
    unfitted: dict[str, str] = dataclasses.field(default_factory=dict)
    findings: list[ScreenFinding] | None = None
    rows_missed: int = 0
    time_of_day: float = 1.0
    auto: AutoForecast | None = None
    auto_failure: str = ""

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.density, Normal)

    @property
    def ranking(self) -> list[str]:
        """The fitted models by BIC, with the flawed and the unconverged after the rest."""

        def key(name: str) -> tuple[bool, bool, float, str]:
            candidate = self.candidates[name]
            return bool(candidate.flaw), not candidate.fit.converged, candidate.fit.bic, name

        return sorted(self.candidates, key=key)

    @property
    def best(self) -> Candidate:
        return self.candidates[self.ranking[0]]

    @property
    def refusal(self) -> Note:
        """Why there is no candidate, for a case that has none."""
        reason = self.failure or Message.joined(self.unfitted.values())
        return Note(reason, str(reason))

    @property
    def has_arch(self) -> bool:
        """By the rank test where it was run, and otherwise by the robust one."""
        return self.rejects(RANK_TEST if RANK_TEST in self.tests else ARCH_TEST)

    @property
    def is_asymmetric(self) -> bool:
        return any(map(self.rejects, ASYMMETRY_TESTS))

    @property
    def has_unmodelled_tails(self) -> bool:
        """Whether the chosen fit is Gaussian, and its standardised residuals clearly are not."""
        std_error = math.sqrt(24 / self.best.fit.nobs)
        return self.is_gaussian and self.best.excess_kurtosis > max(_HEAVY_TAILS, 2 * std_error)

    def rejects(self, test: str) -> bool:
        return test in self.tests and self.tests[test].pvalue < self.settings.level


def were_screened(cases: Mapping[Hashable, Case]) -> bool:
    return any(case.findings is not None for case in cases.values())


def record_test(cases: Mapping[Hashable, Case], test: str, result: TestResult) -> None:
    """Give each case its row of a panel's test."""
    rows = result.table()[["statistic", "pvalue", "df", "note"]].itertuples(index=False)
    for case, row in zip(cases.values(), rows, strict=True):
        case.tests[test] = Finding(*row)
