"""From what was found about a series to the choice of a model, with its caveats."""

import math

from stvol.estimation.notes import Note
from stvol.workflow.procedure import ARCH_TEST, ENGLE_TEST, MEAN_TEST, Case

# A difference in BIC below this is no evidence either way (Kass and Raftery, 1995).
_CLOSE = 2.0
_HEAVY_TAILS = 1.0
_SYMMETRIC = ("ConstantVariance", "GARCH")


def ranking(case: Case) -> list[str]:
    """The fitted models by BIC, with those that did not converge after the rest."""
    fits = {name: candidate.fit for name, candidate in case.candidates.items()}
    return sorted(fits, key=lambda name: (not fits[name].converged, fits[name].bic, name))


def evidence(case: Case, level: float) -> str:
    """What the tests found, in a few words."""
    if case.is_asymmetric(level):
        return "asymmetric ARCH" if case.rejects(ARCH_TEST, level) else "asymmetry only"
    return "symmetric ARCH" if case.rejects(ARCH_TEST, level) else "no ARCH found"


def caveats(case: Case, level: float) -> list[Note]:
    """What to know before relying on the chosen model, the weightiest first."""
    if not case.candidates:
        reason = case.failure or "; ".join(case.unfitted.values())
        return [Note(reason, reason)]
    chosen, *others = ranking(case)
    best, notes = case.candidates[chosen], []
    if others == [] and chosen == "ConstantVariance" and case.rejects(ENGLE_TEST, level):
        text = (
            "the robust test finds no ARCH, but Engle's does; outliers weaken the first and "
            "mislead the second, so fit all models to compare"
        )
        notes.append(Note(text, "Engle's test finds ARCH"))
    notes += best.notes
    if case.rejects(MEAN_TEST, level):
        text = f"autocorrelation remains at the highest AR order tried, {case.ar_order}"
        notes.append(Note(text, "autocorrelation left"))
    if best.sign_bias < level:
        text = f"the sign-bias test finds asymmetry that {chosen} misses (p = {best.sign_bias:.2g})"
        notes.append(Note(text, "sign bias left"))
    if case.is_asymmetric(level) and chosen in _SYMMETRIC:
        text = "a test found asymmetry, but no asymmetric model gains enough to win by BIC"
        notes.append(Note(text, "asymmetry too weak for BIC"))
    failed = [name for name in others if not case.candidates[name].fit.converged]
    if failed := [*failed, *case.unfitted]:
        listed = ", ".join(failed)
        notes.append(Note(f"these did not converge, and rank last: {listed}", f"{listed} failed"))
    close = [name for name in others if abs(case.candidates[name].fit.bic - best.fit.bic) < _CLOSE]
    if close:
        notes.append(Note(f"within {_CLOSE:g} of the best BIC, so as good: {', '.join(close)}"))
    noise = math.sqrt(24 / best.fit.nobs)
    if best.excess_kurtosis > max(_HEAVY_TAILS, 2 * noise):
        text = (
            f"the standardised residuals have heavy tails (excess kurtosis "
            f"{best.excess_kurtosis:.1f}): the estimates hold, but for risk figures use Student's t"
        )
        notes.append(Note(text))
    return notes
