"""The construction beyond the papers: other parts, units, panels, and nulls that are awkward."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol import diagnostics as d
from stvol.diagnostics import construction
from stvol.diagnostics.terms import AddedTerms
from stvol.runtime.lanes import pinned_lanes
from tests.models.users import NGARCH, Arctan
from tests.support import garch_series

POWER = 3


def same(first, second, rel=1e-7):
    assert first.df == second.df
    assert first.statistic == pytest.approx(second.statistic, rel=rel)


def test_a_mean_and_a_density_by_finite_differences(returns):
    """With t innovations and a mean, no block of the information is zero."""
    fit = sv.fit(sv.Model(sv.GARCH(), dist=sv.StudentT()), returns)
    y, theta = returns.to_numpy(), np.append(fit.params, 0.0)

    def log_variance(mu, omega, alpha, beta, nu, added):
        e = y - mu
        h = [omega + (alpha + beta) * np.mean(e**2)]
        for shock in e[:-1]:
            h.append(omega + alpha * shock**2 + beta * h[-1] + added * (shock < 0))
        return np.log(h)

    def density(z, shift, stretch, nu):
        from scipy.stats import t

        return t.logpdf(z, nu, shift, np.exp(stretch) * np.sqrt(1 - 2 / nu))

    def slopes(function, at):
        steps = 1e-7 * np.eye(len(at))
        return np.array([function(*(at + s)) - function(*(at - s)) for s in steps]).T / 2e-7

    sd, at = np.exp(log_variance(*theta) / 2), np.array([0, 0, theta[4]])
    loadings = np.zeros((len(y), 3, 6))
    loadings[:, 0, 0], loadings[:, 1], loadings[:, 2, 4] = (
        1 / sd,
        slopes(log_variance, theta) / 2,
        1,
    )
    local = slopes(lambda *p: density((y - theta[0]) / sd, *p), at)
    z = np.linspace(-80, 80, 16001)
    on_grid = slopes(lambda *p: density(z, *p), at)
    expected = on_grid.T @ (on_grid * np.exp(density(z, *at))[:, None]) * 0.01
    information = np.einsum("tik,ij,tjl->kl", loadings, expected, loadings)
    weights = np.linalg.solve(information, np.eye(6)[5])
    scores = np.einsum("ti,tik,k->t", local, loadings, weights)
    assert d.sign_bias(fit).statistic == pytest.approx(scores.sum() ** 2 / (scores @ scores), 1e-4)
    by_score = d.sign_bias(fit, form="score").statistic
    assert by_score == pytest.approx(scores.sum() ** 2 / weights[5], 1e-4)


def test_terms_go_where_they_are_told(fit):
    same(sv.lm_test(fit, sv.Terms(lambda h, e: e**3)), sv.lm_test(fit, sv.LSTGARCH()))
    same(sv.lm_test(fit, sv.Terms(lambda h, e: h, "outside")), d.functional_form(fit))
    squares = sv.Terms(lambda past: [z**2 for z in past.z], "multiply", lags=5)
    same(sv.lm_test(fit, squares), d.remaining_arch(fit))


def test_a_fresh_lambda_reuses_its_kernel_and_a_changed_global_does_not(fit, monkeypatch):
    def test():
        return sv.lm_test(fit, sv.Terms(lambda h, e: e**POWER))

    cubic, misses = test(), construction.sums_kernel.cache_info().misses
    assert test().statistic == cubic.statistic
    assert construction.sums_kernel.cache_info().misses == misses
    monkeypatch.setitem(globals(), "POWER", 4)
    same(test(), sv.lm_test(fit, sv.ESTGARCH()))


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_terms_that_differ_only_in_an_array_do_not_share_a_kernel(wrap):
    def added(day):
        dummy = 1.0 * (np.arange(1000) == day)
        look_up = wrap(lambda time: jnp.asarray(dummy)[(999 * time).astype(int)])
        return AddedTerms(sv.Terms(lambda past: look_up(past.time)))

    assert added(500) == added(500) != added(501)


def test_terms_may_hold_a_random_key():
    def placebo(seed):
        key = jax.random.key(seed)
        return AddedTerms(sv.Terms(lambda _, e: e * jax.random.normal(key)))

    assert placebo(0) == placebo(0) != placebo(1)


def test_given_values_are_not_passed_off_as_estimates(fit, returns):
    assert "values were given" in d.sign_bias(sv.evaluate(sv.GARCH(), returns)).note
    assert d.sign_bias(fit).note == d.no_arch(returns, form="tr2").note == ""


def test_several_columns_need_names(fit):
    terms = sv.Terms(lambda past: past.x["vix"] / past.x["rate"])
    with pytest.raises(sv.DataError, match="must name its columns"):
        sv.lm_test(fit, terms, x=np.ones((1000, 2)))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda h, e: np.log(h), "jax.numpy"),
        (lambda h, e: e if e < 0 else 0.0, "jnp.where"),
        (lambda past: past.shock[2], "raise lags"),
        (lambda h, e: [], "from 1 to"),
        (lambda e: e**3, "which is a History"),
        (lambda past: past.x[0], "by name"),
        (lambda past: past.shocks, "no attribute 'shocks'"),
        (lambda past: past.x.get("vix", 0.0), "pass them as x="),
        (max, "a function of"),
        (lambda past: past.x["vix"], "pass them as x="),
    ],
)
def test_bad_terms(fit, function, message):
    with pytest.raises(sv.StvolError, match=message):
        sv.lm_test(fit, sv.Terms(function))


def test_collinear_terms_lower_the_degrees_of_freedom(fit):
    result = sv.lm_test(fit, sv.Terms(lambda h, e: [e**3, 2 * e**3 + 1, e**2, h]))
    assert result.df == 1
    assert "3 of 4 terms" in result.note
    assert result.statistic == pytest.approx(sv.lm_test(fit, sv.LSTGARCH()).statistic, abs=0.05)


@pytest.mark.parametrize(
    ("function", "reason"), [(lambda h, e: h, "spans"), (lambda h, e: jnp.log(e), "not finite")]
)
def test_no_statistic_has_a_reason(fit, function, reason):
    with pytest.warns(sv.StvolWarning, match=reason) as caught:
        result = sv.lm_test(fit, sv.Terms(function))
    assert caught[0].filename == __file__
    assert np.isnan(result.pvalue)
    assert reason in result.note


def test_columns_shared_or_for_each_series(fits, panel):
    terms = sv.Terms(lambda past: past.x["last"] ** 3)
    own = {name: (fits[name].resid.shift(fill_value=0)).to_frame("last") for name in ("S0", "S1")}
    result = sv.lm_test(fits, terms, x=own)
    expected = sv.lm_test(fits, sv.LSTGARCH()).statistic
    assert list(result.statistic[["S0", "S1"]]) == pytest.approx(list(expected[["S0", "S1"]]))
    assert "entry for 'S2'" in result.note["S2"]
    shared = sv.lm_test(fits, terms, x=own["S0"])
    assert shared.statistic["S0"] == result.statistic["S0"]
    assert shared.statistic.drop("flat").notna().all()


def test_the_mean_of_a_column_does_not_matter(fit):
    terms = sv.Terms(lambda past: past.x["last"])
    column = np.random.default_rng(0).standard_normal(fit.nobs)
    same(sv.lm_test(fit, terms, x=column + 100), sv.lm_test(fit, terms, x=column))


def test_transitions_of_the_users_and_those_without_an_expansion(fit):
    same(sv.lm_test(fit, sv.STGARCH(transition=Arctan())), sv.lm_test(fit, sv.LSTGARCH()))
    step = sv.lm_test(fit, sv.STGARCH(transition=sv.Threshold()))
    assert step.statistic == pytest.approx(sv.lm_test(fit, sv.GJR()).statistic, rel=0.02)


def test_a_searched_threshold_is_held_at_the_median(carr, ranges):
    result = sv.lm_test(carr, sv.ThresholdCARR())
    same(result, sv.lm_test(carr, sv.ThresholdCARR(ranges.median())))
    assert "sup_lm" in result.note


def test_fixed_values_stay_fixed_unless_nothing_is_added(returns, fit):
    held = sv.fit(sv.GARCH(), returns, fixed={"beta[1]": 0.5})
    assert sv.lm_test(held, sv.GJR()).df == 1
    assert d.constancy(held).df == 2
    assert sv.lm_test(held, sv.GARCH()).pvalue < 0.01


def test_aparch_holds_garch_by_another_parameterisation(fit, returns):
    at_null = sv.Model(sv.APARCH()).with_params({**fit.params, "delta": 2.0})
    held = sv.fit(at_null, returns, fixed={"gamma[1]": 0, "delta": 2}, start=fit.params, starts=1)
    same(sv.lm_test(fit, sv.APARCH()), sv.lm_test(held, sv.APARCH()), rel=1e-3)


def test_a_longer_mean_is_not_scaled_for_kurtosis(fit):
    larger = sv.Model(sv.GARCH(), sv.ARMA(1))
    score, tr2 = (sv.lm_test(fit, larger, form=form).statistic for form in ("score", "tr2"))
    assert tr2 == pytest.approx(score, rel=1e-3)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (lambda fit: sv.lm_test(fit, sv.EGARCH()), "not a special case"),
        (lambda fit: sv.lm_test(fit, sv.CARR()), "not a special case"),
        (lambda fit: sv.lm_test(fit, sv.GARCH()), "adds nothing"),
        (lambda fit: sv.lm_test(fit, sv.GJR), "the class GJR"),
        (lambda fit: d.sign_bias(fit, form="wald"), "form must be"),
        (lambda fit: d.linearity(fit.resid), "result of fit"),
        (lambda fit: d.linearity(fit, delay=0), "delay"),
        (lambda fit: d.higher_order(fit, p=2, q=2), "common factor"),
        (lambda fit: d.constancy(fit, params=["mu", "omega"]), "structural_break"),
        (lambda fit: d.constancy(fit, params="gamma"), "unknown parameter"),
        (lambda fit: d.constancy(fit, params=3), "unknown parameter"),
        (lambda fit: d.remaining_transition(fit, "cubic"), "logistic"),
        (lambda fit: d.sup_lm(fit, sv.GJR()), "use lm_test"),
        (lambda fit: d.sup_lm(fit, sv.LSTGARCH(), grid={"beta[1]": [1]}), "'slope'"),
    ],
)
def test_refusals(fit, test, message):
    with pytest.raises(sv.ModelError, match=message):
        test(fit)


def rescaled(fit, data, factor):
    return sv.evaluate(fit.model.rescale(factor), data * factor)


@pytest.mark.parametrize("factor", [1e-4, 37.0, 1e4])
def test_units(fit, returns, carr, ranges, factor):
    other = rescaled(fit, returns, factor)
    assert list(d.battery(other)["pvalue"]) == pytest.approx(list(d.battery(fit)["pvalue"]), 1e-6)
    same(sv.lm_test(other, sv.APARCH()), sv.lm_test(fit, sv.APARCH()), 1e-6)
    assert d.sup_lm(other, sv.LSTGARCH()).pvalue == d.sup_lm(fit, sv.LSTGARCH()).pvalue
    other = rescaled(carr, ranges, 10 ** round(np.log10(factor)))
    same(d.linearity(other, 2), d.linearity(carr, 2))
    same(sv.lm_test(other, sv.ThresholdCARR()), sv.lm_test(carr, sv.ThresholdCARR()))


def test_units_of_a_logarithmic_equation(returns):
    fit = sv.fit(sv.EGARCH(), returns)
    other = rescaled(fit, returns, 0.01)
    same(d.constancy(other, params="beta"), d.constancy(fit, params="beta"))


def test_a_users_equation(leveraged):
    fit = sv.fit(NGARCH(), leveraged)
    assert sv.lm_test(sv.fit(sv.GARCH(), leveraged), NGARCH()).pvalue < 1e-3
    assert [d.constancy(fit).df, d.higher_order(fit).df] == [4, 1]
    assert d.higher_order(fit).pvalue > 0.01


def test_a_second_transition_moves_what_the_first_does(leveraged):
    fit = sv.fit(sv.LSTGARCH(), leveraged, starts=1)
    same(d.remaining_transition(fit), sv.lm_test(fit, sv.Terms(lambda h, e: [e**3, e**4])), 1e-5)


def test_a_null_on_a_bound_gives_a_test_or_a_reason():
    noise = np.random.default_rng(0).standard_normal((500, 12))
    fits = sv.fit_many(sv.GARCH(), noise)
    table = d.battery(fits)
    assert table["note"].str.contains("lies on a constraint").any()
    assert table.loc[table["pvalue"].isna(), "note"].str.startswith("no test").all()
    assert (table["pvalue"] < 0.05).mean() < 0.15


def test_values_that_are_no_maximum_still_give_the_statistic(fit, returns):
    nearby = fit.model.with_params({"omega": fit.params["omega"] * 1.05})
    found = d.sign_bias(sv.evaluate(nearby, returns))
    assert found.statistic == pytest.approx(d.sign_bias(fit).statistic, abs=0.1)
    with pytest.warns(sv.StvolWarning, match="negative"):
        invalid = sv.evaluate(fit.model.with_params({"omega": -1.0}), returns)
    table = d.battery(invalid).drop("richardson_smith")
    assert table["pvalue"].isna().all()
    assert table["note"].str.contains("not finite").all()


@pytest.mark.parametrize("lanes", [1, 48])
def test_a_series_has_the_same_bits_in_any_batch(lanes):
    data = pd.DataFrame({i: garch_series(seed=i, n=400) for i in range(7)})
    fits = sv.fit_many(sv.GARCH(), data)
    for test in (d.linearity, d.structural_break, lambda f: d.sup_lm(f, sv.LSTGARCH(), draws=99)):
        with pinned_lanes(lanes):
            whole = test(fits).table()
            for names in ([4], [6, 2, 4]):
                part = test(sv.Fits(fits.model, {name: fits[name] for name in names})).table()
                pd.testing.assert_frame_equal(part, whole.loc[names], check_exact=True)


@pytest.mark.parametrize(
    "test",
    [
        lambda null, _: d.sign_bias(null),
        lambda null, _: d.remaining_arch(null),
        lambda null, _: d.engle_ng(null, calibrate=False),
        lambda null, _: sv.lm_test(null, sv.GJR()),
        lambda _, larger: d.wald(larger, "gamma[1]"),
        d.likelihood_ratio,
    ],
)
def test_each_fit_of_a_panel_made_by_hand_keeps_its_presample_rule(returns, test):
    rules = {"usual": "variance", "high": 9.0, "again": "variance"}
    nulls, larger = (
        {name: sv.fit(model, returns, presample=rule) for name, rule in rules.items()}
        for model in (sv.GARCH(), sv.GJR())
    )
    found = test(*(sv.Fits(fits["usual"].model, fits) for fits in (nulls, larger)))
    for name in rules:
        alone = test(nulls[name], larger[name])
        assert found.statistic[name] == pytest.approx(alone.statistic, rel=1e-7)
        assert found.pvalue[name] == pytest.approx(alone.pvalue, rel=1e-7)
    assert found.statistic["high"] != pytest.approx(found.statistic["usual"], rel=1e-3)


def test_a_result_prints_and_pickles(fit, fits):
    result = pickle.loads(pickle.dumps(d.structural_break(fit)))
    assert f"date: {result.date.date()}" in repr(result)
    assert not hasattr(result, "slope")
    page = d.sign_bias(sv.Fits(fits.model, {"<b>A&B</b>": fits["S0"]}))._repr_html_()
    assert "&lt;b&gt;A&amp;B" in page


def test_a_date_may_be_a_label_of_several_levels(fit, returns):
    stacked = sv.evaluate(fit.model, pd.concat({"KO": returns}))
    assert d.structural_break(stacked).table()["date"].item() == (
        "KO",
        d.structural_break(fit).date,
    )
