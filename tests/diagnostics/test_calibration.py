"""The rank test, and the p-values that are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import stvol as sv
from stvol import diagnostics as d
from stvol.diagnostics import calibration
from stvol.diagnostics.enlarged import with_addition
from stvol.diagnostics.subjects import Subjects
from stvol.runtime.settings import own_settings


def test_the_rank_form_is_ljung_box_on_ranks(y):
    y = y.round(1)  # with ties
    expected = acorr_ljungbox(stats.rankdata(np.abs(y - y.mean())), [6]).iloc[0]
    for unit in (1, 1e-4, 3.7):
        found = d.no_arch(unit * y, 6, form="rank")
        assert (found.statistic, found.pvalue) == pytest.approx(tuple(expected))
        assert (found.df, found.form) == (6, "rank")


def test_the_rank_form_sees_arch_that_an_outlier_hides(y):
    y = y.copy()
    y.iloc[500] = 60.0
    assert d.no_arch(y, form="rank").pvalue < 0.01
    assert d.no_arch(y, form="tr2").pvalue > 0.5


def test_the_rank_form_holds_its_size_without_a_variance():
    noise = dict(enumerate(np.random.default_rng(0).standard_t(1.5, (2000, 500))))
    found = d.no_arch(noise | {"flat": np.ones(500)}, form="rank")
    assert 0.035 < (found.pvalue < 0.05).mean() < 0.065
    assert "constant" in found.note["flat"]


@pytest.mark.parametrize("df", [1, 3, 12])
def test_the_tail_of_draws_gives_uniform_pvalues(df):
    rng = np.random.default_rng(df)
    values = 1.7 * rng.chisquare(df, (4000, 1 + 6 * 32))
    found = np.array([calibration.sequential(row[0], row[1:].reshape(6, 32)) for row in values])
    for level in (0.01, 0.05, 0.1):
        assert (found < level).mean() == pytest.approx(level, abs=3 * np.sqrt(level / 4000))


def test_the_null_series_have_the_fits_innovations(y):
    """Filtered at the fit's values, each gives back its resampled residuals once it has settled."""
    x = pd.DataFrame({"fear": np.random.default_rng(0).exponential(size=len(y))}, y.index)
    model = sv.Model(sv.GJR(gamma=0.05, beta=0.7), sv.ARMA(2, 1), variance_regressors="fear")
    model = model.with_params({"ar[1]": 0.3, "ar[2]": -0.1, "ma[1]": 0.2, "variance[fear]": 0.2})
    fit = sv.evaluate(model, y, x=x)
    (case,) = with_addition(Subjects.of_fits(fit), None, own_units=True).usable
    with own_settings():
        drawn = next(calibration._null_samples(case))
    series = pd.Series(np.asarray(drawn.y)[: len(y), 3], y.index)
    expected = fit.std_resid.to_numpy()[calibration._resamples(fit.nobs, 0)[-fit.nobs :, 3]]
    found = sv.evaluate(model, series, x=x).std_resid
    np.testing.assert_allclose(found[200:], expected[200:], atol=1e-8)


def test_no_arch_holds_its_size_under_heavy_tails():
    found = d.no_arch(dict(enumerate(np.random.default_rng(0).standard_t(5, (800, 500)))), lags=4)
    assert (found.asymptotic_pvalue < 0.05).mean() > 0.075
    assert 0.03 < (found.pvalue < 0.05).mean() < 0.07


def test_constancy_holds_its_size_under_persistence():
    model = sv.Model(sv.GARCH(omega=0.02, alpha=0.06, beta=0.92), dist=sv.StudentT(nu=7.0))
    fits = sv.fit_many(sv.GARCH(), sv.simulate(model, 1000, n_paths=500, seed=0).data.T)
    found = d.constancy(fits, 3)
    assert (found.asymptotic_pvalue < 0.05).mean() > 0.12
    assert 0.025 < (found.pvalue < 0.05).mean() < 0.075


@pytest.mark.parametrize("test", [d.constancy, d.remaining_arch, d.structural_break])
def test_only_the_pvalue_of_the_robust_form_changes(y, test):
    fit = sv.fit(sv.GARCH(), y)
    found, plain, score = test(fit), test(fit, calibrate=False), test(fit, form="score")
    assert (found.statistic, found.asymptotic_pvalue) == (plain.statistic, plain.pvalue)
    assert found.pvalue != plain.pvalue
    assert score.pvalue == score.asymptotic_pvalue
    # The same in a panel, and in other units.
    panel = test(sv.fit_many(sv.GARCH(), {"own": 100 * y, "other": y[:700]}))
    assert panel.pvalue["own"] == pytest.approx(found.pvalue, rel=1e-4)


def test_the_chi_square_of_no_arch_comes_with_its_caveat(y):
    assert "too often" in d.no_arch(y, calibrate=False).note
    assert d.no_arch(y).note == ""


def test_a_users_terms_can_be_calibrated(y):
    fit, terms = sv.fit(sv.GARCH(), y), sv.Terms(lambda past: past.variance, "outside")
    found = sv.lm_test(fit, terms, calibrate=True)
    assert found.pvalue == pytest.approx(d.functional_form(fit).pvalue, rel=1e-6)
    assert found.asymptotic_pvalue == sv.lm_test(fit, terms).pvalue


def test_a_very_long_series_says_that_its_pvalue_is_asymptotic():
    found = d.no_arch(np.random.default_rng(0).standard_normal(30_001), lags=1)
    assert (found.pvalue, "asymptotic" in found.note) == (found.asymptotic_pvalue, True)
