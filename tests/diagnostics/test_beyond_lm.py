"""Sup tests, likelihood ratios, Wald tests and the bootstrap."""

import numpy as np
import pytest
from scipy import stats

import stvol as sv
from stvol import diagnostics as d
from stvol.diagnostics import resampling
from stvol.diagnostics.crossing import sup_tail
from stvol.estimation.result import row_of
from tests.support import garch_series


@pytest.fixture(scope="module")
def gjr(returns):
    return sv.fit(sv.GJR(), returns)


@pytest.mark.parametrize(("df", "trim", "level"), [(1, 0.15, 8.0), (3, 0.15, 13.0), (2, 0.3, 4.0)])
def test_the_sup_distribution_against_simulated_bridges(df, trim, level):
    n, count = 200, 20_000
    walks = np.random.default_rng(0).standard_normal((count, df, n)).cumsum(2)
    t = np.arange(round(trim * n), round((1 - trim) * n) + 1)
    bridges = ((walks[..., t - 1] - t / n * walks[..., -1:]) ** 2).sum(1) / (t * (1 - t / n))
    share = np.mean(bridges.max(1) > level)
    assert sup_tail(level, df, trim, n) == pytest.approx(share, abs=3 * np.sqrt(share / count))


def test_the_sup_distribution_far_out():
    c, span = 100.0, 2 * np.log(0.85 / 0.15)
    asymptote = c * stats.chi2.pdf(c, 3) * ((1 - 3 / c) * span + 4 / c)
    assert sup_tail(c, 3, 0.15, 10**12) == pytest.approx(asymptote, rel=0.03, abs=0)


def test_a_break_is_found_and_dated():
    y = garch_series(n=2000, alpha=0.1, beta=0.6)
    y.iloc[1200:] *= 1.8
    result = d.structural_break(sv.fit(sv.GARCH(), y))
    assert result.asymptotic_pvalue < 1e-3
    # The break drives the fit to a unit root, whose own series often seem to break.
    assert result.pvalue < 0.05
    assert abs(y.index.get_loc(result.date) - 1200) < 60
    y = garch_series(n=2000)
    y.iloc[700:] += 0.5
    result = d.structural_break(sv.fit(sv.GARCH(), y), "mu")
    assert (result.df, result.pvalue < 1e-6) == (1, True)
    assert abs(y.index.get_loc(result.date) - 700) < 60


def test_sup_lm_pays_for_its_search(fit, leveraged, carr):
    one = d.sup_lm(fit, sv.LSTGARCH(), grid={"slope": [2.0]}, draws=9999)
    assert one.pvalue == pytest.approx(stats.chi2.sf(one.statistic, 1), abs=0.015)
    searched = d.sup_lm(carr, sv.ThresholdCARR())
    assert searched.pvalue > stats.chi2.sf(searched.statistic, 3)
    at_best = sv.lm_test(carr, sv.ThresholdCARR(searched.details["threshold[1]"]))
    assert searched.statistic == pytest.approx(at_best.statistic)
    assert d.sup_lm(sv.fit(sv.GARCH(), leveraged), sv.LSTGARCH()).pvalue == 0.001


def test_the_likelihood_ratio_is_scaled_by_the_variance_of_the_score(fit, gjr):
    plain, scaled = d.likelihood_ratio(fit, gjr, scaled=False), d.likelihood_ratio(fit, gjr)
    assert plain.statistic == scaled.unscaled == pytest.approx(2 * (gjr.loglik - fit.loglik))
    assert plain.pvalue == pytest.approx(stats.chi2.sf(plain.statistic, 1))
    score, robust = (sv.lm_test(fit, sv.GJR(), form=form).statistic for form in ("score", "robust"))
    assert plain.statistic / scaled.statistic == pytest.approx(score / robust, rel=0.02)


@pytest.mark.parametrize("kind", ["robust", "hessian"])
def test_wald_is_the_quadratic_form_in_the_covariance(fit, gjr, kind):
    ratio = (gjr.params / gjr.std_errors(kind))["gamma[1]"]
    for arguments in ((fit, gjr), (gjr, "gamma[1]"), (gjr, {"gamma[1]": 0})):
        assert d.wald(*arguments, kind=kind).statistic == pytest.approx(ratio**2)
    names, values = ["mu", "beta[1]"], [0.0, 0.8]
    gap = gjr.params[names].to_numpy() - values
    joint = d.wald(gjr, dict(zip(names, values, strict=True)), kind=kind)
    assert joint.statistic == pytest.approx(
        gap @ np.linalg.solve(gjr.cov(kind).loc[names, names], gap)
    )
    assert (joint.df, joint.null) == (2, "GJR with mu = 0, beta[1] = 0.8 is enough")


def test_no_chi_square_where_a_parameter_is_unidentified(leveraged):
    y = leveraged[:800]
    null, smooth = sv.fit(sv.GARCH(), y), sv.fit(sv.LSTGARCH(), y, starts=1)
    held = sv.fit(sv.LSTGARCH(), y, fixed={"gamma[1]": 0}, starts=1)
    for test, smaller in ((d.likelihood_ratio, null), (d.likelihood_ratio, held), (d.wald, null)):
        result = test(smaller, smooth, draws=19)
        assert "unidentified" in result.note
        assert result.pvalue == 1 / 20
    known = sv.fit(sv.LSTGARCH(), y, fixed={"slope": 2.0}, starts=1)
    assert "unidentified" not in d.likelihood_ratio(null, known, draws=19).note


def test_no_chi_square_on_a_bound(returns, gjr):
    result = d.wald(gjr, {"alpha[1]": 0}, draws=19)
    assert "lies on a constraint" in result.note
    assert 20 * result.pvalue == pytest.approx(round(20 * result.pvalue))


def test_a_density_is_bootstrapped_from_itself(fit, returns):
    student = sv.fit(sv.Model(sv.GARCH(), dist=sv.StudentT()), returns)
    assert d.likelihood_ratio(fit, student, draws=19).pvalue == 1 / 20
    assert d.bootstrap(fit, d.jarque_bera, draws=19).pvalue == 1 / 20
    assert d.bootstrap(fit, d.jarque_bera, draws=19, innovations="residuals").pvalue > 0.1
    with pytest.raises(sv.ModelError, match="use likelihood_ratio"):
        d.wald(fit, student)
    with pytest.raises(sv.ModelError, match="Normal density"):
        d.bootstrap(student, d.jarque_bera, draws=19)


def test_fits_that_cannot_be_compared(fit, gjr, returns, fits):
    for pair, message in (
        ((gjr, fit), "more parameters"),
        ((fit, sv.fit(sv.GJR(), returns * 2)), "same data"),
        ((fit, sv.fit(sv.GJR(), returns, hold_back=3)), "hold_back=3"),
        ((fit, sv.fit(sv.EGARCH(), returns)), "not a special case"),
        ((fit, fits), "same panel"),
    ):
        with pytest.raises(sv.StvolError, match=message):
            d.likelihood_ratio(*pair)


def test_a_number_of_draws_is_not_taken_for_a_switch(fit, gjr):
    for test in (d.likelihood_ratio, d.wald):
        with pytest.raises(sv.ModelError, match="draws says how many"):
            test(fit, gjr, bootstrap=499)


def test_two_fits_must_have_had_the_same_columns(returns):
    vix = np.linspace(1, 2, len(returns))
    null, larger = (
        sv.evaluate(sv.Model(kind(), variance_regressors="vix"), returns, x={"vix": column})
        for kind, column in ((sv.GARCH, vix), (sv.GJR, vix[::-1]))
    )
    with pytest.raises(sv.DataError, match="different values of the column 'vix'"):
        d.likelihood_ratio(null, larger)


def test_nested_fits_of_a_panel(fits, panel):
    with pytest.warns(sv.DataWarning):
        larger = sv.fit_many(sv.GJR(), panel)
    for test in (d.likelihood_ratio, d.wald):
        result = test(fits, larger)
        assert result.statistic["S1"] == pytest.approx(test(fits["S1"], larger["S1"]).statistic)
        assert "constant" in result.note["flat"]
    assert d.wald(larger, "gamma[1]").statistic["S2"] == pytest.approx(result.statistic["S2"])


def test_the_bootstrap_refits_one_batch_and_nears_the_chi_square(fit):
    sizes = []

    def test(fits, order):
        sizes.append(len(fits) if isinstance(fits, sv.Fits) else 1)
        return d.linearity(fits, order)

    result, plain = d.bootstrap(fit, test, draws=399, order=1), d.linearity(fit)
    assert sizes == [1, 399]
    assert (result.statistic, result.asymptotic_pvalue) == (plain.statistic, plain.pvalue)
    assert result.pvalue == pytest.approx(plain.pvalue, abs=0.08)


def test_the_bootstrap_of_a_panel_is_that_of_each_series(fits):
    result = d.bootstrap(fits, d.structural_break, draws=19, seed=4)
    alone = d.bootstrap(fits["S2"], d.structural_break, draws=19, seed=4)
    assert (result.pvalue["S2"], result.date["S2"], alone.note) == (alone.pvalue, alone.date, "")
    assert "constant" in result.note["flat"]


def test_refits_keep_fixed_values(returns):
    held = sv.fit(sv.GARCH(), returns, fixed={"beta[1]": 0.8})
    paths = next(resampling.simulated(row_of(held), 19, 0, False))
    params = sv.Fits(held.model, resampling.refitted(row_of(held), paths)).params
    assert (params["beta[1]"] == 0.8).all()
    assert params["alpha[1]"].nunique() == 19


def test_a_bootstrap_needs_a_fit_of_the_null(fit, returns):
    for test, message in (
        (d.no_arch, "ConstantVariance"),
        (d.adf, "null of ADF"),
        (lambda fit: d.wald(fit, {"beta[1]": 0.5}), "bootstrap=True"),
        (lambda _: d.ljung_box(returns), "the fits it is given"),
        (d.likelihood_ratio, "function of one fit"),
        (lambda fit: d.jarque_bera(fit.std_resid), "a panel's fits"),
        (3, "function"),
    ):
        with pytest.raises(sv.ModelError, match=message):
            d.bootstrap(fit, test, draws=19)
    constant = sv.fit(sv.ConstantVariance(), returns)
    assert d.bootstrap(constant, d.no_arch, draws=19).pvalue <= 0.1


def test_roots_that_cancel_under_the_null_get_a_bootstrap(returns):
    """Without autocorrelation the two coefficients are unidentified, and no chi-square holds."""
    fit = sv.fit(sv.Model(sv.GARCH(), sv.ARMA(1, 1)), returns)
    found = d.wald(fit, "ar[1]", draws=19)
    assert "nearly cancel" in found.note
    assert found.pvalue > 0.05
