"""Series that trip other packages."""

import pickle

import numpy as np
import pytest

import stvol as sv
from stvol.estimation.notes import Kind, plain_notes
from stvol.estimation.result import row_of
from stvol.estimation.rows import derive

MODELS = [sv.GARCH, sv.GJR, sv.EGARCH, sv.TGARCH, sv.APARCH, sv.GQARCH, sv.VSARCH, sv.LSTGARCH]


def noted(fit, words):
    return any(words in note for note in fit.notes)


def test_a_short_sample_is_fitted_with_a_caveat(y):
    assert noted(sv.fit(sv.GARCH(), y[:100]), "only 100 observations")
    assert not sv.fit(sv.GARCH(), y).notes


@pytest.mark.parametrize("volatility", [sv.GARCH, sv.EGARCH, sv.APARCH])
def test_mostly_zeros(y, volatility):
    y[np.random.default_rng(0).random(len(y)) < 0.6] = 0.0
    fit = sv.fit(sv.Model(volatility(), sv.ZeroMean()), y)
    assert fit.converged
    assert np.isfinite(row_of(fit).derivatives.curvature.hessian).all()
    assert fit.volatility.min() > 0.2 * y.std()
    assert noted(fit, "exactly zero")


@pytest.mark.parametrize("volatility", MODELS)
@pytest.mark.parametrize("shock", [20.0, -69.3])
def test_an_extreme_day_is_survived_and_named(y, volatility, shock):
    y["2017-03-01"] = shock
    fit = sv.fit(volatility(), y)
    assert fit.converged
    assert np.isfinite([*fit.params, *fit.variance, row_of(fit).path.scale[-1]]).all()
    (notes,) = derive(plain_notes, [row_of(fit)])
    assert any("2017-03-01" in note.text and note.kind is Kind.OUTLIER for note in notes)


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_under_a_large_model(seed):
    fit = sv.fit(sv.GARCH(2, 2), np.random.default_rng(seed).normal(size=1000))
    assert np.isfinite(fit.params).all()
    assert any("identified" in note and "beta[" in note for note in fit.notes)
    assert "beta[2]" in fit.summary()


def test_a_transition_on_plain_garch_data(y):
    fit = sv.fit(sv.LSTGARCH(), y)
    assert fit.loglik >= sv.fit(sv.GARCH(), y).loglik
    assert any("identified" in note and "slope" in note for note in fit.notes)
    assert np.isnan(fit.table().loc["slope", "t_ratio"])


def test_a_break_drives_persistence_to_its_limit(y):
    y.iloc[500:] *= 10
    fit = sv.fit(sv.GARCH(), y)
    assert fit.params["alpha[1]"] + fit.params["beta[1]"] == pytest.approx(1 - 1e-6, abs=1e-12)
    assert noted(fit, "persistence < 1 is active")
    assert fit.table()["t_ratio"].isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("volatility", "name", "bound"), [(sv.GJR, "alpha[1]", 0.0), (sv.APARCH, "gamma[1]", 0.99999)]
)
def test_an_estimate_lands_exactly_on_its_bound(volatility, name, bound):
    leverage = sv.EGARCH(omega=0.0, alpha=0.08, gamma=-0.2, beta=0.95)
    fit = sv.fit(volatility(), sv.simulate(leverage, 2000, seed=0).data[0])
    assert fit.params[name] == bound
    assert noted(fit, f"{name} is on its")
    assert fit.table()["t_ratio"].isna()[name]
    assert np.isfinite(fit.std_errors()["beta[1]"])


def test_egarch_with_student_t_on_a_treacherous_window(dem_gbp):
    fit = sv.fit(sv.Model(sv.EGARCH(), sv.ARMA(1, 0), sv.StudentT()), dem_gbp[771:1272])
    assert fit.converged
    assert np.isfinite(fit.variance).all()


def test_a_pickled_fit_has_the_same_numbers(y):
    fit = sv.fit(sv.GJR(), y)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_errors_of_a_jumping_likelihood_ignore_a_regressors_units(y):
    model = sv.Model(sv.SignSwitching(gamma=-0.02), mean_regressors="volume")
    volume = np.random.default_rng(0).normal(size=len(y))
    units, millions = (sv.evaluate(model, y, x={"volume": volume * size}) for size in (1, 1e6))
    np.testing.assert_allclose(millions.std_errors() * [1, 1e6, 1, 1, 1, 1], units.std_errors())


def test_a_residual_at_the_peak_of_a_ged_does_not_make_the_mean_look_exactly_known():
    model = sv.Model(sv.GARCH(), dist=sv.GED(nu=1.3))
    y = sv.simulate(model, 1000, seed=0).data[0]
    fit = sv.fit(model, y)
    nearest = y[np.abs(y - fit.params["mu"]).argmin()]
    peaked = sv.evaluate(fit.model.with_params({"mu": nearest + 1e-7}), y)
    assert 0.6 < peaked.std_errors()["mu"] * np.sqrt(len(y)) / y.std() < 1.1
    assert noted(peaked, "the Hessian is unusable")
    with pytest.warns(sv.StvolWarning, match="distorted"):
        assert peaked.std_errors("hessian").isna().all()


def test_the_location_of_a_step_has_no_standard_error():
    truth = sv.STGARCH(alpha=0.15, gamma=-0.25, beta=0.8, transition=sv.Threshold(located=True))
    y = sv.simulate(truth.with_params({"location[1]": 1.0}), 1000, seed=2).data[0]
    fit = sv.fit(sv.STGARCH(), y)
    assert noted(fit, "as steep as allowed")
    assert noted(fit, "no standard error for location[1]")
    assert fit.std_errors()[["location[1]", "beta[1]"]].isna().tolist() == [True, False]
