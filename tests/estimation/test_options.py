import numpy as np
import pytest

import stvol as sv
from stvol.estimation.result import row_of


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"alpha": 0.1}}, r"unknown parameter 'alpha'.*'alpha\[1\]'"),
        ({"fixed": {"omgea": 0.1}}, "unknown parameter 'omgea'.*'omega'"),
        ({"start": {"beta[1]": -0.1}}, r"start: .*beta\[1\] >= 0"),
        ({"fixed": {"omega": 0.0}}, "fixed: .*omega > 0"),
        ({"start": {"alpha[1]": 0.5, "beta[1]": 0.7}}, "persistence < 1"),
        ({"start": {"alpha[1]": 0.1, "gamma[1]": -0.2}}, r"alpha\[1\] \+ gamma\[1\] >= 0"),
        ({"fixed": {"beta[1]": 1.01}}, "persistence < 1"),
        ({"fixed": {"alpha[1]": 0.1, "gamma[1]": -0.5}}, r"alpha\[1\] \+ gamma\[1\] >= 0"),
        ({"fixed": {"mu": np.nan}}, "finite"),
        ({"start": [0.1]}, "must map"),
        ({"starts": 0}, "starts must be"),
        ({"constraints": "stable"}, "'stationary', 'positive', 'none'"),
        ({"presample": -1.0}, "positive number"),
    ],
)
def test_impossible_options_name_the_cause(y, options, message):
    with pytest.raises(sv.ModelError, match=message):
        sv.fit(sv.GJR(), y, **options)


@pytest.mark.parametrize("volatility", [sv.GJR, sv.EGARCH, sv.APARCH])
def test_fixing_omega_at_its_estimate_leaves_the_rest(y, volatility):
    """EGARCH's and APARCH's intercepts change with the units by way of other parameters."""
    free = sv.fit(volatility(), y / 100)
    held = sv.fit(volatility(), y / 100, fixed={"omega": free.params["omega"]})
    assert held.params["omega"] == free.params["omega"]
    assert held.loglik == pytest.approx(free.loglik, abs=1e-6)
    assert held.aic == pytest.approx(free.aic - 2, abs=1e-5)
    assert held.std_errors().isna().tolist() == [name == "omega" for name in held.params.index]


def test_a_fixed_value_that_rules_out_the_usual_start(y):
    fit = sv.fit(sv.GJR(), y, fixed={"gamma[1]": -0.5}, starts=1)
    assert fit.converged
    assert fit.params["alpha[1]"] >= 0.5 - 1e-9


def test_gjr_with_gamma_fixed_at_zero_is_garch(y):
    held, garch = sv.fit(sv.GJR(), y, fixed={"gamma[1]": 0}), sv.fit(sv.GARCH(), y)
    np.testing.assert_allclose(held.params.drop("gamma[1]"), garch.params, 1e-6)
    np.testing.assert_allclose(held.std_errors().dropna(), garch.std_errors(), 1e-5)


def test_a_start_at_the_maximum_in_the_users_units_stops_at_once(y):
    fit = sv.fit(sv.EGARCH(), y * 1e-4)
    again = sv.fit(sv.EGARCH(), y * 1e-4, start=fit.params, starts=1)
    assert row_of(again).passes <= 2
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-7)


def test_each_looser_set_of_constraints_is_used():
    y = sv.simulate(sv.GJR(omega=0.05, alpha=0.0, gamma=0.2, beta=0.85), 1000, seed=3).data[0]
    y *= np.linspace(1, 8, len(y))
    stationary, positive = (sv.fit(sv.GJR(), y, constraints=c) for c in ("stationary", "positive"))
    assert stationary.persistence == pytest.approx(1 - 1e-6, abs=1e-10)
    assert positive.persistence > 1
    assert positive.loglik > stationary.loglik
    noise = np.random.default_rng(2).uniform(-1, 1, 1000) * np.tile([1.0, 1.2], 500)
    assert sv.fit(sv.ARCH(1), noise).params["alpha[1]"] == 0
    assert sv.fit(sv.ARCH(1), noise, constraints="none").params["alpha[1]"] < 0


def test_a_number_fixes_the_presample_variance(y):
    fit = sv.fit(sv.GARCH(), 10 * y, presample=400.0)
    _, omega, alpha, beta = fit.params
    assert fit.variance.iloc[0] == pytest.approx(omega + (alpha + beta) * 400)
    assert sv.evaluate(fit.model, 10 * y, presample=400).loglik == pytest.approx(fit.loglik)


def test_evaluate_reports_a_variance_that_turns_negative(y):
    with pytest.warns(sv.StvolWarning, match=r"turns negative or zero at 2015-\d\d-\d\d"):
        result = sv.evaluate(sv.GARCH(omega=0.3, alpha=-0.5, beta=0.6), y)
    assert np.isnan(result.loglik)
    assert "negative" in result.summary()
    with pytest.warns(sv.StvolWarning, match="overflows"):
        sv.evaluate(sv.GARCH(omega=1.0, alpha=0.1, beta=9.0), y)


def test_an_optax_optimizer_reaches_the_same_maximum(y):
    import optax

    fit = sv.fit(sv.GARCH(), y, optimizer=optax.adam(0.005), starts=1)
    assert fit.converged
    assert fit.loglik == pytest.approx(sv.fit(sv.GARCH(), y).loglik, abs=1e-7)


def test_an_intercept_of_zero_needs_the_constraints_lifted(y):
    with pytest.raises(sv.ModelError, match='omega > 0; constraints="none" lifts it'):
        sv.fit(sv.GARCH(), y, fixed={"omega": 0})
    with pytest.raises(sv.ModelError, match=r"omega > 0$"):
        sv.fit(sv.ConstantVariance(), y, fixed={"omega": 0})
    fit = sv.fit(sv.GARCH(), y, fixed={"omega": 0}, constraints="none")
    _, omega, alpha, beta = fit.params
    e, h = fit.resid.to_numpy(), fit.variance.to_numpy()
    assert fit.converged
    assert omega == 0
    np.testing.assert_allclose(h[1:], alpha * e[:-1] ** 2 + beta * h[:-1])
