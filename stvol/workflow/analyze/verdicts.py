"""A series' row of `Analysis.verdicts`: the chosen model, the evidence and the caveats."""

from typing import Any

import numpy as np

from stvol.estimation.notes import Note, has_run_to_one
from stvol.workflow.analyze.cases import (
    ARCH_TEST,
    ASYMMETRY_TESTS,
    ENGLE_TEST,
    MEAN_TEST,
    RANK_TEST,
    Case,
)
from stvol.workflow.analyze.risk_summary import alerts, all_alerts, auto_figures, figures
from stvol.workflow.screening.findings import MENDED, SET_ASIDE, count_returns

# A difference in BIC below this is no evidence either way (Kass and Raftery, 1995).
_CLOSE = 2.0
_SYMMETRIC = ("ConstantVariance", "GARCH")
_IN_SQUARES = ("GARCH", "GJR")


def verdict(case: Case) -> dict[str, Any]:
    order = case.ranking
    best = case.candidates[order[0]] if order else None
    second = case.candidates[order[1]] if len(order) > 1 else None
    pvalues = {test: found.pvalue for test, found in case.tests.items()}
    gqarch, lstgarch = (pvalues.get(test, np.nan) for test in ASYMMETRY_TESTS)
    return {
        "model": order[0] if best else "none",
        "mean": (f"AR({case.ar_order})" if case.ar_order else "constant") if best else "",
        "nobs": best.fit.nobs if best else 0,
        "evidence": _evidence(case) if best else "not analysed",
        "arch_pvalue": pvalues.get(ARCH_TEST, np.nan),
        "gqarch_pvalue": gqarch,
        "lstgarch_pvalue": lstgarch,
        "runner_up": order[1] if second else "",
        "bic_lead": second.fit.bic - best.fit.bic if best and second else np.nan,
        "persistence": best.persistence if best else np.nan,
        "next_volatility": best.next_volatility * case.time_of_day if best else np.nan,
        "last_row": best.fit.index[-1] if best else None,
        "caveats": briefly(caveats(case)),
        "density": case.density.name if best else "",
        **figures(case)._asdict(),
        "rank_pvalue": pvalues.get(RANK_TEST, np.nan),
        "alerts": briefly(alerts(case)),
        **({} if case.settings.is_hagerud else auto_figures(case)._asdict()),
    }


def briefly(notes: list[Note]) -> str:
    return "; ".join(dict.fromkeys(note.brief for note in notes if note.brief))


def _evidence(case: Case) -> str:
    """What the tests found, in a few words."""
    by_bic = not case.settings.is_hagerud and case.ranking[0] != "ConstantVariance"
    if case.is_asymmetric:
        return "asymmetric ARCH" if case.has_arch or by_bic else "asymmetry only"
    return "symmetric ARCH" if case.has_arch else "ARCH by BIC only" if by_bic else "no ARCH found"


def all_caveats(case: Case) -> list[Note]:
    """The caveats, after the alerts under the default procedure."""
    notes = caveats(case)
    return notes if case.settings.is_hagerud else list(dict.fromkeys(all_alerts(case) + notes))


def caveats(case: Case) -> list[Note]:
    """All there is to know before relying on the chosen model, the weightiest first."""
    if not case.candidates:
        return [case.refusal]
    chosen, *others = case.ranking
    best, notes = case.candidates[chosen], []
    if not others and chosen == "ConstantVariance" and case.rejects(ENGLE_TEST):
        text = (
            "the robust test finds no ARCH, but Engle's does; outliers weaken the first and "
            "mislead the second, so fit all models to compare"
        )
        notes.append(Note(text, "Engle's test finds ARCH"))
    notes += best.notes
    if has_run_to_one(best.fit) and not case.settings.is_hagerud:
        text = (
            f"the persistence of {chosen} is at or near 1, as it is after a lasting change in the "
            f"level of volatility: try Multiplicative({chosen}()), or choose_transitions"
        )
        notes.append(Note(text, "try Multiplicative"))
    if changed := count_returns(case.findings, SET_ASIDE, MENDED):
        text = f"the screen set aside or mended {changed:,} return(s); its findings list them"
        notes.append(Note(text, f"{changed:,} screened"))
    if case.rejects(MEAN_TEST):
        text = f"autocorrelation remains at the highest AR order tried, {case.ar_order}"
        notes.append(Note(text, "autocorrelation left"))
    if best.sign_bias < case.settings.level:
        text = f"the sign-bias test finds asymmetry that {chosen} misses (p = {best.sign_bias:.2g})"
        notes.append(Note(text, "sign bias left"))
    if case.is_asymmetric and chosen in _SYMMETRIC:
        text = "a test found asymmetry, but no asymmetric model gains enough to win by BIC"
        notes.append(Note(text, "asymmetry too weak for BIC"))
    if case.is_asymmetric and chosen in _IN_SQUARES and "LSTGARCH" not in case.candidates:
        notes.append(Note("a smooth transition may fit as well: fit all models to compare"))
    notes += _of_rivals(case, chosen, others)
    if case.density_flaw:
        text = f"the likelihood is Gaussian, as a heavy-tailed one fails: {case.density_flaw}"
        notes.append(Note(text, "Gaussian fallback"))
    if case.has_unmodelled_tails:
        text = (
            f"the standardised residuals have heavy tails (excess kurtosis "
            f"{best.excess_kurtosis:.1f}): the estimates hold, but for risk figures use "
            + ("Student's t" if case.settings.is_hagerud else "method='bootstrap'")
        )
        notes.append(Note(text))
    return notes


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
