"""Likelihood-ratio and Wald tests between nested fits."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import linalg, special

from stvol._checks import one_of
from stvol.diagnostics import calibration, resampling
from stvol.diagnostics.lagrange import model_of
from stvol.diagnostics.pairs import Pair, pairs_of, place, sampled
from stvol.diagnostics.result import ASYMPTOTIC, Finding, Subjects, TestResult, joined
from stvol.errors import ModelError
from stvol.estimation.covariance import KINDS, Covariances
from stvol.estimation.planning import Job
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row
from stvol.estimation.solving import solve
from stvol.models.layout import layout_of
from stvol.models.parameters import named_values

Restrictions = Mapping[str, float] | Sequence[str] | str
# A larger model may end this far below a nested one through the solver's tolerance alone.
_SHORTFALL = 0.01


def likelihood_ratio(
    null_fit: Fit | Fits,
    fit: Fit | Fits,
    *,
    scaled: bool = True,
    bootstrap: bool = False,
    draws: int = 199,
    seed: int = 0,
    calibrate: bool = True,
) -> TestResult:
    """Twice the gain in log-likelihood from a fit to a larger one of the same data.

    Where the null leaves a parameter unidentified or lies on a constraint, no chi-square holds.
    The p-value then comes from a bootstrap of the unscaled ratio, and `note` says so. The result's
    `unscaled` is always the plain ratio.

    Args:
        null_fit: the smaller model, or the same one with values fixed. One fit, or a panel's.
        fit: the larger model.
        scaled: divide by the variance of the tested scores over what the density expects, so that
            the test holds under quasi-likelihood.
        bootstrap: use the bootstrap even where a chi-square holds.
        draws: how many series a bootstrap simulates. Both models are fitted to each.
        seed: of that simulation.
        calibrate: take the scaled ratio's p-value from series simulated from the null fit, in
            place of the chi-square, which stays as `asymptotic_pvalue`.
    """
    simulated = calibration.is_wanted(calibrate, "robust" if scaled else "")
    _check_bootstrap(bootstrap, draws, seed)

    def ratio(pair: Pair) -> float:
        return max(2 * (pair.fit.loglik - pair.null.loglik), 0.0)

    def finding(pair: Pair) -> Finding:
        if any(one.data.sample.span < one.nobs for one in (pair.null, pair.fit)):
            return Finding(note="no test: data arrived after the fit, so fit both models again")
        if pair.fit.loglik < pair.null.loglik - _SHORTFALL and pair.nesting:
            return Finding(
                note="no test: the larger model scores below the null, so it missed its maximum; "
                "fit it with more starts"
            )
        if pair.null.template.targeting or pair.fit.template.targeting:
            pair = pair._replace(irregular=pair.irregular or "targeting maximises no likelihood")
        if pair.irregular or bootstrap:
            found = _bootstrapped(pair, ratio, draws, seed)
        else:
            found = _regular(pair, ratio(pair) / (pair.inflation if scaled else 1.0), simulated)
        return found._replace(details={"unscaled": ratio(pair), **found.details})

    found = pairs_of(null_fit, fit).map(finding)
    name, null = f"likelihood ratio against {fit.model.name}", _null(null_fit, fit)
    result = found.collect(name, null, "robust" if scaled else "", ["unscaled", ASYMPTOTIC])
    return dataclasses.replace(result, _scheme="own")


def wald(
    fit: Fit | Fits,
    other: Restrictions | Fit | Fits,
    /,
    *,
    kind: str = "robust",
    bootstrap: bool = False,
    draws: int = 199,
    seed: int = 0,
    calibrate: bool = True,
) -> TestResult:
    """How far a fit's estimates are from a null, in their own standard errors.

    Call it as `wald(fit, {"gamma[1]": 0})`; as `wald(fit, ["gamma[1]", "delta"])`, for the values
    at which these drop out of the model; or as `wald(null_fit, fit)`. `kind` is that of `Fit.cov`.
    The bootstrap, when it is needed, and `calibrate` are as for `likelihood_ratio`.
    """
    one_of("kind", kind, KINDS)
    simulated = calibration.is_wanted(calibrate, kind)
    _check_bootstrap(bootstrap, draws, seed)
    null_fit, fit = (
        (fit, other) if isinstance(other, Fit | Fits) else (_restricted(fit, other), fit)
    )

    def finding(pair: Pair) -> Finding:
        if pair.nesting is None:
            raise ModelError(
                f"{pair.irregular}, so no finite value states it: use likelihood_ratio"
            )
        statistic = _distance(pair, kind)
        if np.isnan(statistic):
            return Finding(note=f"no test: the fit has no {kind} covariance; see its notes")
        if pair.irregular or bootstrap:
            return _bootstrapped(pair, lambda drawn: _distance(drawn, kind), draws, seed)
        return _regular(pair, statistic, simulated)

    found = pairs_of(null_fit, fit).map(finding)
    result = found.collect(
        f"Wald test in {fit.model.name}", _null(null_fit, fit), kind, [ASYMPTOTIC]
    )
    return dataclasses.replace(result, _scheme="own")


def _check_bootstrap(bootstrap: bool, draws: int, seed: int) -> None:
    if bootstrap not in (True, False):
        raise ModelError(f"bootstrap is True or False, not {bootstrap!r}: draws says how many")
    resampling.check_draws(draws, seed)


def _distance(pair: Pair, kind: str) -> float:
    """The Wald statistic. Bounds are ignored, and what the null leaves unidentified is held."""
    assert pair.nesting is not None
    fit, null = pair.fit, pair.null
    held, unbound = fit.fixed | pair.unidentified, np.zeros(0, dtype=bool)
    covariance = Covariances(fit.derivatives, held, unbound, fit.on_kink).matrix(kind)
    known = np.isfinite(np.diag(covariance))
    if not known.any():
        return np.nan
    errors = np.sqrt(np.diag(covariance)[known])
    at_null = place(pair.nesting, [sampled(pair.nesting, null, fit)])[0].theta
    allowed = pair.nesting.moves(null.theta[None], at_null[None])[0][~null.fixed][:, known] / errors
    allowed /= np.maximum(np.linalg.norm(allowed, axis=1, keepdims=True), 1e-300)
    rows = linalg.null_space(np.vstack([allowed, 0 * errors]), 1e-6).T / errors
    if len(rows) < pair.df and not pair.irregular:
        return np.nan
    gap = rows @ (fit.theta - at_null)[known]
    spread = rows @ covariance[np.ix_(known, known)] @ rows.T
    return float(gap @ np.linalg.pinv(spread, hermitian=True) @ gap)


def _regular(pair: Pair, statistic: float, simulated: bool) -> Finding:
    """The finding where the statistic's limit is a chi-square."""
    pvalue = asymptotic = special.chdtrc(pair.df, statistic)
    note = _doubts(pair)
    if simulated and pair.reference:
        pvalue = pair.reference.ratio_pvalue(statistic)
        if np.isnan(pvalue):
            pvalue, note = asymptotic, joined(note, calibration.why_not(pair.reference.case))
    return Finding(statistic, pvalue, pair.df, note, {ASYMPTOTIC: asymptotic})


def _bootstrapped(pair: Pair, statistic: Callable[[Pair], float], draws: int, seed: int) -> Finding:
    drawn = []
    for paths in resampling.simulated(pair.null, draws, seed, pair.of_density):
        nulls, fits = (resampling.refitted(one, paths).rows for one in (pair.null, pair.fit))
        drawn += [
            statistic(pair._replace(null=nulls[i], fit=fits[i]))
            if i in nulls and i in fits
            else np.nan
            for i in range(len(paths))
        ]
    observed = statistic(pair)
    # Many draws end exactly at the null, and must count as ties with data that do.
    beyond = np.where(np.isnan(drawn), np.nan, np.array(drawn) >= observed - 1e-6)
    pvalue, failures = resampling.share_of(beyond)
    why = f", since {pair.irregular}" if pair.irregular else ""
    note = joined(f"bootstrap p-value from {draws} draws{why}", failures, _doubts(pair))
    return Finding(observed, pvalue, pair.df, note)


def _doubts(pair: Pair) -> str:
    return joined(
        *(
            f"the {which} fit is not a confirmed maximum, and the test assumes one"
            for which, fit in (("null", pair.null), ("larger", pair.fit))
            if not fit.converged
        )
    )


def _restricted(fit: Fit | Fits, restrictions: Restrictions) -> Fit | Fits:
    """The same fits with these values fixed. A bootstrap would draw from them."""
    layout, subjects = layout_of(model_of(fit)), Subjects.of_fits(fit)
    if isinstance(restrictions, str | list | tuple):
        at = layout.positions([restrictions] if isinstance(restrictions, str) else restrictions)
        restrictions = {layout.names[k]: layout.parameters[k].declared.null or 0.0 for k in at}
    values = named_values("the restrictions", restrictions)
    fits: list[Row] = subjects.usable
    positions = layout.positions(values)
    if not values or any(one.fixed[positions].any() for one in fits):
        raise ModelError("name one or more parameters that the fit estimated")
    if not fits:
        return fit
    jobs = subjects.map(lambda one: Job(one.data, fixed=one.fixed_values | values))
    found = solve(fits[0].template, jobs.members, fits[0].options)
    return Fits(found.model, found) if isinstance(fit, Fits) else Fit(found.only())


def _null(null_fit: Fit | Fits, fit: Fit | Fits) -> str:
    first = [Subjects.of_fits(one).usable[:1] for one in (null_fit, fit)]
    fixed, also = (one[0].fixed_values if one else {} for one in first)
    values = ", ".join(f"{name} = {value:g}" for name, value in fixed.items() if name not in also)
    return f"{null_fit.model.name}{f' with {values}' if values else ''} is enough"
