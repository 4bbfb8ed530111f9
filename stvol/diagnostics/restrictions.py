"""Likelihood-ratio and Wald tests between nested fits."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import linalg, special

from stvol._checks import one_of
from stvol.diagnostics import calibration, resampling
from stvol.diagnostics.pairs import Pair, pairs_of, place, sampled
from stvol.diagnostics.result import ASYMPTOTIC, Finding, TestResult, joined
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.errors import ModelError, StvolError
from stvol.estimation.covariance import KINDS, Covariances
from stvol.estimation.panel import gathered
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
    r"""Test a fit against a larger fit of the same data, by the gain in log-likelihood.

    The null is the smaller model. With the log-likelihoods $L_0$ and $L_1$,

    $$
    \text{LR} = \frac{2 (L_1 - L_0)}{c}
    $$

    where $c$ is the variance of the tested scores over what the density expects. It makes the
    test hold under quasi-likelihood, and is 1 where the null restricts only the density. There is
    a degree of freedom for each further parameter that the larger fit estimated.

    No chi-square holds where the null leaves a parameter unidentified (GARCH in LSTGARCH), lies on
    a constraint (GARCH in GARCH(2, 1)) or is only a limit (the normal in Student's t), nor under
    variance targeting. The test detects this, and `note` says so. It then bootstraps the unscaled
    ratio, fitting both models to each of `draws` series simulated from the null.

    Args:
        null_fit: the smaller model, or the same one with values fixed. One fit, or a panel's.
        fit: the larger model, fitted to the same observations with the same `presample`.
        scaled: divide by $c$.
        bootstrap: use the bootstrap even where a chi-square holds.
        draws: how many series a bootstrap simulates, 19 to 100,000.
        seed: of that simulation.
        calibrate: simulate the scaled ratio's p-value, as `lm_test` describes. On each draw, two
            steps of Fisher's scoring stand in for each fit.

    Returns:
        A `TestResult`, with the plain ratio as `unscaled`, and the `asymptotic_pvalue`, which is
        NaN after a bootstrap.

    Raises:
        ModelError: the first model is not a special case of the second.
        DataError: the two fits are not of the same observations.

    References:
        Davidson and MacKinnon (1999), Bootstrap testing in nonlinear models, International
        Economic Review.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> garch, gjr = sv.fit(sv.GARCH(), returns), sv.fit(sv.GJR(), returns)
        >>> result = sv.diagnostics.likelihood_ratio(garch, gjr)
        >>> round(result.statistic, 1), round(result.unscaled, 1), result.df, result.pvalue < 0.01
        (48.5, 46.2, 1, True)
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
    return found.collect(name, null, "robust" if scaled else "", ["unscaled", ASYMPTOTIC], "own")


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
    r"""Test restrictions on a fit, by how far its estimates are from them.

    The null is that the restrictions $R \theta = r$ hold. With $V$ the covariance of the estimates,

    $$
    W = (R \hat\theta - r)' (R V R')^{-1} (R \hat\theta - r)
    $$

    has a degree of freedom for each restriction. Where no chi-square holds, the test detects it
    and bootstraps, as `likelihood_ratio` does. There are three ways to call it:

    - `wald(fit, {"gamma[1]": 0})`, with the values under the null;
    - `wald(fit, ["gamma[1]", "delta"])`, for the values at which these drop out of the model;
    - `wald(null_fit, fit)`, with two nested fits.

    Args:
        fit: one fit, or those of a panel. Where `other` is a fit too, this one is the null.
        other: the restrictions, or the larger fit.
        kind: the covariance, as for `Fit.cov`.
        bootstrap: use the bootstrap even where a chi-square holds.
        draws: how many series a bootstrap simulates, 19 to 100,000.
        seed: of that simulation.
        calibrate: with the robust covariance, take the p-value from the scaled likelihood ratios
            that `likelihood_ratio` simulates.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue`, which is NaN after a bootstrap.

    Raises:
        ModelError: the null is not nested, or is only a limit, as the normal is of Student's t.
            For a limit, use `likelihood_ratio`.

    References:
        Bollerslev and Wooldridge (1992), Quasi-maximum likelihood estimation and inference in
        dynamic models with time-varying covariances, Econometric Reviews.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> result = sv.diagnostics.wald(sv.fit(sv.GJR(), returns), {"gamma[1]": 0})
        >>> result.null
        'GJR with gamma[1] = 0 is enough'
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.01
        (42.8, 1, True)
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
        statistic = _wald_statistic(pair, kind)
        if np.isnan(statistic):
            return Finding(note=f"no test: the fit has no {kind} covariance; see its notes")
        if pair.irregular or bootstrap:
            return _bootstrapped(pair, lambda drawn: _wald_statistic(drawn, kind), draws, seed)
        return _regular(pair, statistic, simulated)

    found = pairs_of(null_fit, fit).map(finding)
    name, null = f"Wald test in {fit.model.name}", _null(null_fit, fit)
    return found.collect(name, null, kind, [ASYMPTOTIC], "own")


def _check_bootstrap(bootstrap: bool, draws: int, seed: int) -> None:
    if bootstrap not in (True, False):
        raise ModelError(f"bootstrap is True or False, not {bootstrap!r}: draws says how many")
    resampling.check_draws(draws, seed)


def _wald_statistic(pair: Pair, kind: str) -> float:
    """The Wald statistic. Bounds are ignored, and what the null leaves unidentified is held."""
    assert pair.nesting is not None
    fit, null = pair.fit, pair.null
    held, unbound = fit.fixed | pair.unidentified, np.zeros(0, dtype=bool)
    covariance = Covariances(fit.derivatives, held, unbound, fit.on_kink).matrix(kind)
    known = np.isfinite(np.diag(covariance))
    if not known.any():
        return np.nan
    errors = np.sqrt(np.diag(covariance)[known])
    batch = place(pair.nesting, [sampled(pair.nesting, null, fit)])
    # The restrictions are the directions at right angles to those that the null leaves free.
    allowed = batch.jacobians[0][~null.fixed][:, known] / errors
    allowed /= np.maximum(np.linalg.norm(allowed, axis=1, keepdims=True), 1e-300)
    rows = linalg.null_space(np.vstack([allowed, 0 * errors]), 1e-6).T / errors
    if len(rows) < pair.df and not pair.irregular:
        return np.nan
    gap = rows @ (fit.theta - batch.theta[0])[known]
    spread = rows @ covariance[np.ix_(known, known)] @ rows.T
    return float(gap @ np.linalg.pinv(spread, hermitian=True) @ gap)


def _regular(pair: Pair, statistic: float, simulated: bool) -> Finding:
    """The finding where the statistic's limit is a chi-square."""
    pvalue = special.chdtrc(pair.df, statistic)
    found = Finding(statistic, pvalue, pair.df, _doubts(pair), {ASYMPTOTIC: pvalue})
    if simulated and pair.simulator:
        return calibration.calibrated(found, pair.simulator.case, pair.simulator.likelihood_ratios)
    return found


def _bootstrapped(pair: Pair, statistic: Callable[[Pair], float], draws: int, seed: int) -> Finding:
    drawn = []
    for paths in resampling.simulated(pair.null, draws, seed, pair.of_density):
        nulls, fits = (resampling.refitted(one, paths).rows for one in (pair.null, pair.fit))
        drawn += [
            statistic(pair._replace(null=nulls[i], fit=fits[i]))
            if i in nulls and i in fits
            else np.nan
            for i in range(len(paths.data))
        ]
    observed = statistic(pair)
    # Many draws give a statistic of zero, up to rounding, and must tie with data that do.
    beyond = np.where(np.isnan(drawn), np.nan, np.array(drawn) >= observed - 1e-6)
    pvalue, failures = resampling.bootstrap_pvalue(beyond)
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
    positions = layout.positions(values)
    if not values or any(one.fixed[positions].any() for one in subjects.usable):
        raise ModelError("name one or more parameters that the fit estimated")

    def refitted(fits: list[Row]) -> Iterator[Row | StvolError]:
        # A panel that was put together by hand may mix options, such as pre-sample rules.
        for options, run in itertools.groupby(fits, lambda one: one.options):
            jobs = [Job(one.data, fixed=one.fixed_values | values) for one in run]
            yield from solve(fits[0].template, dict(enumerate(jobs)), options).values()

    found = gathered(fit.model, subjects.map_all(refitted).members)
    return Fits(found.model, found) if isinstance(fit, Fits) else Fit(found.only())


def _null(null_fit: Fit | Fits, fit: Fit | Fits) -> str:
    first = [Subjects.of_fits(one).usable[:1] for one in (null_fit, fit)]
    fixed, also = (one[0].fixed_values if one else {} for one in first)
    values = ", ".join(f"{name} = {value:g}" for name, value in fixed.items() if name not in also)
    return f"{null_fit.model.name}{f' with {values}' if values else ''} is enough"
