"""The tests of the mean, against their auxiliary regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import stvol as sv
from stvol import diagnostics as d
from stvol.diagnostics.checklist import checks_for

AR2 = sv.Model(sv.ConstantVariance(), sv.ARMA(2, 0))


def autoregression(next_mean, n=600, seed=0):
    y = [0.0, 0.0, 0.0]
    for shock in np.random.default_rng(seed).standard_normal(n):
        y.append(next_mean(y) + shock)
    return np.array(y[3:])


@pytest.fixture(scope="module")
def logistic():
    return autoregression(lambda y: (0.2 - 0.5 * np.tanh(2 * y[-2])) * y[-1])


@pytest.fixture(scope="module")
def linear(logistic):
    return sv.fit(AR2, logistic)


def regression(y, s, order, first=2, with_constant=False):
    """AR(2), with its regressors times the powers of s up to this order."""
    lags = [y[first - 1 : -1], y[first - 2 : -2]]
    moved = [w * s**k for k in range(1, order + 1) for w in lags + [1.0] * with_constant]
    return sm.OLS(y[first:], sm.add_constant(np.column_stack(lags + moved))).fit()


def assert_is_f_test(result, larger, smaller):
    statistic, pvalue, df = larger.compare_f_test(smaller)
    assert (result.statistic, result.pvalue, result.df) == pytest.approx((statistic, pvalue, df))


def test_the_lynx_figures(data_dir):
    fit = sv.fit(AR2, np.log10(pd.read_csv(data_dir / "lynx.csv")["lynx"]))
    found = d.mean_linearity(fit, form="f")
    assert (found.delay, found.df, found.transition) == (2, 6, "logistic")
    assert found.statistic == pytest.approx(4.9216, abs=5e-5)
    assert d.mean_linearity(fit, 2).statistic == pytest.approx(19.739, abs=6e-4)


def test_the_f_form_and_its_sequence_are_those_of_the_auxiliary_regressions(linear, logistic):
    found = d.mean_linearity(linear, 2, form="f")
    fits = [regression(logistic, logistic[:-2], order) for order in range(4)]
    assert_is_f_test(found, fits[3], fits[0])
    expected = [fits[k + 1].compare_f_test(fits[k])[1] for k in range(3)]
    assert [found.linear_pvalue, found.square_pvalue, found.cube_pvalue] == pytest.approx(expected)


def test_another_variable_moves_the_constant_too(logistic):
    fit, rng = sv.fit(AR2, logistic, hold_back=3), np.random.default_rng(1)
    column = 50 + rng.standard_normal(600)
    for s, arguments in (
        (logistic[:-3], {"delay": 3}),
        (np.linspace(0, 1, 597), {"variable": "time"}),
        (column[3:] - 50, {"variable": "rate", "x": {"rate": column}}),
    ):
        fits = [regression(logistic, s, order, 3, with_constant=True) for order in (3, 0)]
        assert_is_f_test(d.mean_linearity(fit, form="f", **arguments), *fits)


def test_the_pvalue_allows_for_the_choice_of_delay(linear):
    alone = [d.mean_linearity(linear, delay).pvalue for delay in (1, 3, 4)]
    found = d.mean_linearity(linear, [1, 3, 4])
    assert found.unadjusted_pvalue == min(alone) == d.mean_linearity(linear, found.delay).pvalue
    assert found.pvalue == pytest.approx(1 - (1 - min(alone)) ** 3)


def test_a_panel_gets_each_series_delay_and_function_in_any_units(logistic, linear):
    band = autoregression(lambda y: (1.6 * np.exp(-0.15 * y[-1] ** 2) - 0.6) * y[-1])
    panel = {"logistic": logistic / 1e4, "flat": np.ones(600), "band": band[100:]}
    with pytest.warns(sv.DataWarning):
        found = d.mean_linearity(sv.fit_many(AR2, panel), "unknown", form="f")
    assert found.delay.dropna().to_dict() == {"logistic": 2, "band": 1}
    assert found.transition.dropna().tolist() == ["logistic", "exponential"]
    assert found.statistic["logistic"] == pytest.approx(
        d.mean_linearity(linear, form="f").statistic
    )
    assert "constant" in found.note["flat"]


def test_a_fitted_star_is_tested_beside_its_own_gradient(logistic):
    fit = sv.fit(sv.Model(sv.ConstantVariance(), sv.STAR(2, 2)), logistic)
    p, y = fit.params, logistic
    w, s = np.column_stack([np.ones(598), y[1:-1], y[:-2]]), y[:-2]
    gap = s - p["location[1]"]
    f = 1 / (1 + np.exp(-p["slope"] * gap))
    moved = w @ p[["mu_shift[1]", "ar_shift[1]", "ar_shift[2]"]] * f * (1 - f)
    gradient = np.column_stack([w, w * f[:, None], moved * gap, moved])
    added = [w[:, 1:] * s[:, None] ** k for k in (1, 2, 3)]
    fits = [
        sm.OLS(fit.resid.to_numpy(), np.hstack([gradient, *more])).fit() for more in (added, [])
    ]
    found = d.mean_linearity(fit, 2, form="f")
    assert_is_f_test(found, *fits)
    assert found.pvalue > 0.05
    labels = [check.label for check in checks_for(fit, 5, "robust")]
    assert labels[:3] == ["remaining_autocorrelation", "mean_linearity", "constancy(mean)"]


def test_a_star_is_tested_up_to_its_own_delay(logistic):
    star = sv.STAR(2, 3, ar=0.2, ar_shift=-0.5)
    fit = sv.evaluate(sv.Model(sv.ConstantVariance(), star), logistic)
    assert "among 3 delays" in d.mean_linearity(fit).note


def test_remaining_autocorrelation_is_breusch_and_godfreys(linear, logistic):
    null = regression(logistic, 0, 0)
    shocks = [np.append(np.zeros(lag), null.resid[:-lag]) for lag in (1, 2, 3)]
    regressors = null.model.exog, np.column_stack([null.model.exog, *shocks])
    smaller, larger = (sm.OLS(null.resid, own).fit() for own in regressors)
    assert_is_f_test(d.remaining_autocorrelation(linear, 3, form="f"), larger, smaller)
    tr2 = d.remaining_autocorrelation(linear, 3, form="tr2").statistic
    assert tr2 == pytest.approx(598 * larger.rsquared)


def test_constancy_of_the_mean_is_the_regression_on_time(linear, logistic):
    time = np.linspace(0, 1, 598)
    fits = [regression(logistic, time, order, with_constant=True) for order in (1, 0)]
    assert_is_f_test(d.constancy(linear, params=["mu", "ar"], form="f"), *fits)


def test_refusals(linear, carr):
    for test in (d.mean_linearity, d.remaining_autocorrelation):
        with pytest.raises(sv.ModelError, match="mean of the range itself"):
            test(carr)
    with pytest.raises(sv.ModelError, match="lag a column yourself"):
        d.mean_linearity(linear, 2, variable="time")
    with pytest.raises(sv.DataError, match="'rate'"):
        d.mean_linearity(linear, variable="rate")
    with pytest.raises(sv.DataError, match="is constant"):
        d.mean_linearity(linear, variable="rate", x={"rate": np.ones(600)})
