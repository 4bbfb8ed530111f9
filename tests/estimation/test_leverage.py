"""Standard errors of coefficients that rest on a few days."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from scripts.dummy_coverage import DESIGNS, coverage

NOISE = np.random.default_rng(0).standard_normal(1000)
REGRESSION = sv.Model(sv.ConstantVariance(), mean_regressors="d")


def dummy(*days):
    return {"d": np.isin(np.arange(1000), days) * 1.0}


@pytest.mark.parametrize("flipped", [False, True])
def test_a_single_day_has_the_error_of_classical_least_squares(flipped):
    d = np.abs(flipped - dummy(400)["d"])
    fit = sv.fit(REGRESSION, NOISE, x={"d": d})
    design = np.column_stack([np.ones(1000), d])
    classical = np.linalg.inv(design.T @ design) * np.mean(fit.resid**2)
    np.testing.assert_allclose(fit.std_errors()[:2], np.sqrt(np.diag(classical)), 0.01)
    assert any("mean[d] (about 1)" in note for note in fit.notes)


def test_events_that_differ_more_than_other_days_widen_the_error():
    y = NOISE.copy()
    y[[100, 300, 500, 700]] = [8, -6, 5, -7]
    error = sv.fit(REGRESSION, y, x=dummy(100, 300, 500, 700)).std_errors()["mean[d]"]
    assert error == pytest.approx(np.sqrt(64 + 36 + 25 + 49) / 4, rel=0.05)


def test_a_regressor_of_many_days_keeps_whites_errors():
    design = np.column_stack([np.ones(1000), np.arange(1000) % 5 == 0])
    fit = sv.fit(REGRESSION, NOISE, x={"d": design[:, 1]})
    weights = np.linalg.pinv(design) * fit.resid.to_numpy()
    np.testing.assert_allclose(fit.cov().iloc[:2, :2], weights @ weights.T, 1e-5)
    assert not fit.notes


def test_an_outlier_that_decides_an_autoregression():
    y = NOISE.copy()
    y[500] = 300
    fit = sv.fit(sv.Model(sv.ConstantVariance(), sv.ARMA(1, 0)), y)
    classical = np.sqrt(np.mean(fit.resid**2) / np.sum((y[:-1] - y[:-1].mean()) ** 2))
    assert fit.std_errors()["ar[1]"] == pytest.approx(classical, rel=0.01)


def test_the_wald_test_and_the_other_errors_follow(y):
    y = y.to_numpy()
    fit = sv.fit(sv.Model(sv.GARCH(), mean_regressors="d"), y, x=dummy(400))
    errors = fit.std_errors()
    assert errors["mean[d]"] == pytest.approx(fit.volatility[400], rel=0.05)
    pd.testing.assert_series_equal(
        errors.drop("mean[d]"), sv.fit(sv.GARCH(), y).std_errors(), rtol=0.05
    )
    wald = sv.diagnostics.wald(fit, "mean[d]")
    assert wald.statistic == pytest.approx((fit.params / errors)["mean[d]"] ** 2, rel=1e-6)


@pytest.mark.parametrize(
    ("design", "days"), [("mean, GARCH", 2), ("variance, EGARCH", 2), ("range, LogCARR", 3)]
)
def test_intervals_cover(design, days):
    assert 0.9 < coverage(*DESIGNS[design], days, 200) < 0.995
