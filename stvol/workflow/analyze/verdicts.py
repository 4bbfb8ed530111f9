"""From what was found about a series to the choice of a model, with its caveats."""

import math

from stvol.estimation.notes import Note
from stvol.workflow.analyze.cases import ENGLE_TEST, MEAN_TEST, Case, Settings
from stvol.workflow.screening.findings import MENDED, SET_ASIDE, count_returns

# A difference in BIC below this is no evidence either way (Kass and Raftery, 1995).
_CLOSE = 2.0
_HEAVY_TAILS = 1.0
_SYMMETRIC = ("ConstantVariance", "GARCH")
_IN_SQUARES = ("GARCH", "GJR")


def evidence(case: Case, settings: Settings) -> str:
    """What the tests found, in a few words."""
    arch = case.has_arch(settings.level)
    by_bic = not settings.is_hagerud and case.ranking[0] != "ConstantVariance"
    if case.is_asymmetric(settings.level):
        return "asymmetric ARCH" if arch or by_bic else "asymmetry only"
    return "symmetric ARCH" if arch else "ARCH by BIC only" if by_bic else "no ARCH found"


def has_unmodelled_tails(case: Case) -> bool:
    """Whether the chosen fit is Gaussian, and its standardised residuals clearly are not."""
    best = case.best
    noise = math.sqrt(24 / best.fit.nobs)
    return case.is_gaussian and best.excess_kurtosis > max(_HEAVY_TAILS, 2 * noise)


def caveats(case: Case, settings: Settings) -> list[Note]:
    """All there is to know before relying on the chosen model, the weightiest first."""
    if not case.candidates:
        return [case.refusal]
    chosen, *others = case.ranking
    best, notes, level = case.candidates[chosen], [], settings.level
    if others == [] and chosen == "ConstantVariance" and case.rejects(ENGLE_TEST, level):
        text = (
            "the robust test finds no ARCH, but Engle's does; outliers weaken the first and "
            "mislead the second, so fit all models to compare"
        )
        notes.append(Note(text, "Engle's test finds ARCH"))
    notes += best.notes + _of_screen(case)
    if case.rejects(MEAN_TEST, level):
        text = f"autocorrelation remains at the highest AR order tried, {case.ar_order}"
        notes.append(Note(text, "autocorrelation left"))
    if best.sign_bias < level:
        text = f"the sign-bias test finds asymmetry that {chosen} misses (p = {best.sign_bias:.2g})"
        notes.append(Note(text, "sign bias left"))
    if case.is_asymmetric(level) and chosen in _SYMMETRIC:
        text = "a test found asymmetry, but no asymmetric model gains enough to win by BIC"
        notes.append(Note(text, "asymmetry too weak for BIC"))
    if case.is_asymmetric(level) and chosen in _IN_SQUARES and "LSTGARCH" not in case.candidates:
        notes.append(Note("a smooth transition may fit as well: fit all models to compare"))
    notes += _of_rivals(case, chosen, others)
    if case.density_flaw:
        text = f"the likelihood is Gaussian, as a heavy-tailed one fails: {case.density_flaw}"
        notes.append(Note(text, "Gaussian fallback"))
    if has_unmodelled_tails(case):
        text = (
            f"the standardised residuals have heavy tails (excess kurtosis "
            f"{best.excess_kurtosis:.1f}): the estimates hold, but for risk figures use "
            + ("Student's t" if settings.is_hagerud else "method='bootstrap'")
        )
        notes.append(Note(text))
    return notes


def _of_screen(case: Case) -> list[Note]:
    changed = count_returns(case.findings, SET_ASIDE, MENDED)
    if not changed:
        return []
    text = f"the screen set aside or mended {changed:,} return(s); its findings list them"
    return [Note(text, f"{changed:,} screened")]


def _of_rivals(case: Case, chosen: str, others: list[str]) -> list[Note]:
    rivals, notes = {name: case.candidates[name] for name in others}, []
    failed = [name for name, one in rivals.items() if not (one.fit.converged or one.flaw)]
    if failed := [*failed, *case.unfitted]:
        listed = ", ".join(failed)
        notes.append(Note(f"these did not converge, and rank last: {listed}", f"{listed} failed"))
    notes += [Note(f"{name} ranks last: {one.flaw}") for name, one in rivals.items() if one.flaw]
    best = case.candidates[chosen].fit.bic
    close = [n for n, one in rivals.items() if abs(one.fit.bic - best) < _CLOSE and not one.flaw]
    if close:
        notes.append(Note(f"within {_CLOSE:g} of the best BIC, so as good: {', '.join(close)}"))
    return notes
