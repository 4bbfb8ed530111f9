"""Putting parts together: regressors, risk in the mean, targeting, and what cannot be combined."""

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.models.cases import N_OBS, VARIANTS

WITH_VIX = sv.Model(sv.GARCH(), variance_regressors="vix")


def test_any_part_takes_values_by_name():
    assert sv.GARCH().with_params({"alpha[1]": 0.1}) == sv.GARCH(alpha=0.1)
    assert sv.GARCH().with_params({"mu": 0.1}) == sv.Model(sv.GARCH(), sv.ConstantMean(mu=0.1))
    assert sv.LSTGARCH().with_params({"slope": 5}).transition.slope == 5
    assert sv.Logistic().with_params({"location[1]": 1}) == sv.Logistic(location=1.0)
    assert sv.ARMA().with_params({"mu": 1, "ar[1]": 0.5}).ar == (0.5,)
    assert sv.StudentT().with_params({"nu": 5}) == sv.StudentT(nu=5.0)


@pytest.mark.parametrize("name", ["volatility-in-mean", "GJR(2,1)-ARMA(2,2)"])
def test_variants_recover_their_values(name):
    case = VARIANTS[name]
    y = sv.simulate(case.model, N_OBS, seed=1).data[0]
    fit = sv.fit(case.model, y)
    assert fit.converged
    assert fit.loglik >= sv.evaluate(case.model, y).loglik
    assert ((fit.params - pd.Series(case.truth)) / fit.std_errors()).abs().max() < 3


def test_arch_with_lagged_squares_as_a_regressor_is_garch(y):
    garch = sv.fit(sv.Model(sv.GARCH(), sv.ZeroMean()), y)
    squares = (y**2).shift(fill_value=(y**2).mean()).rename("square")
    model = sv.Model(sv.GARCH(p=0), sv.ZeroMean(), variance_regressors="square")
    fit = sv.fit(model, y, x=squares)
    assert fit.loglik == pytest.approx(garch.loglik, abs=1e-6)
    assert fit.params["variance[square]"] == pytest.approx(garch.params["alpha[1]"], rel=1e-4)


def test_a_regressor_is_aligned_by_label_in_any_units_or_its_gap_is_named(y):
    vix = y.rolling(3, min_periods=1).std(ddof=0).rename("vix")
    fit = sv.fit(WITH_VIX, y, x=vix)
    longer = pd.concat([1e4 * vix, pd.Series({pd.Timestamp("2001-01-01"): np.nan})]).rename("vix")
    shuffled = sv.fit(WITH_VIX, y, x=longer.sample(frac=1, random_state=0))
    assert shuffled.loglik == pytest.approx(fit.loglik, abs=1e-7)
    assert 1e4 * shuffled.params["variance[vix]"] == pytest.approx(fit.params["variance[vix]"])
    for broken in (vix.mask(vix.index == "2015-03-02"), vix.drop(pd.Timestamp("2015-03-02"))):
        with pytest.raises(sv.DataError, match=r"'vix'.*2015-03-02"):
            sv.fit(WITH_VIX, y, x=broken)
    with pytest.raises(sv.DataError, match="'vix'"):
        sv.fit(WITH_VIX, y, x=vix.reset_index(drop=True))
    with pytest.raises(sv.StvolError, match="vix"):
        sv.forecast(fit, 5)


@pytest.mark.parametrize("volatility", [sv.GJR(), sv.CARR()])
def test_targeting_ties_the_long_run_level_to_the_samples(y, volatility):
    ranges = volatility.is_range
    data = 0.01 * (y.abs() if ranges else y)
    fit = sv.fit(sv.Model(volatility, targeting=True), data)
    level = sv.theory.unconditional_range(fit) if ranges else sv.theory.unconditional_variance(fit)
    assert level == pytest.approx(data.mean() if ranges else data.var(ddof=0), rel=1e-6)
    assert 0 <= sv.fit(volatility, data).loglik - fit.loglik < 0.5


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sv.Model(sv.CARR(), dist=sv.StudentT()), "use UnitExponential, Weibull or Gamma"),
        (lambda: sv.Model(sv.GARCH(), dist=sv.Weibull()), "use Normal, StudentT"),
        (lambda: sv.Model(sv.CARR(), mean=sv.ARMA()), "leave out the mean"),
        (lambda: sv.Model(sv.CARR(), in_mean="variance"), "leave out the mean"),
        (lambda: sv.Model(sv.GARCH), "not the class GARCH"),
        (lambda: sv.Model(sv.GARCH(), sv.StudentT()), "mean must be an instance"),
        (lambda: sv.Model(sv.ThresholdCARR(), targeting=True), "one intercept"),
        (lambda: sv.GARCH(-1), "p must be a whole number"),
        (lambda: sv.GARCH(1.5), "p must be a whole number"),
        (lambda: sv.GARCH(2, 1, alpha=(0.1,)), "alpha needs 2"),
        (lambda: sv.STGARCH(transition=sv.Logistic), "must be an instance"),
        (lambda: sv.STGARCH(variable="time", delay=2), "lag a column yourself"),
        (lambda: sv.STGARCH(0), "p of at least 1"),
        (lambda: sv.Logistic(4), "from 1 to 3"),
        (lambda: sv.TVGARCH(params=["gamma"]), "params must name some of"),
        (lambda: sv.ThresholdCARR([2, 1]), "ascending"),
        (lambda: sv.GARCH(omega=[0.1, 0.2]), "omega must be a number"),
        (lambda: sv.GARCH(alpha=None), "alpha must be a number"),
        (lambda: sv.Model(sv.GARCH()).with_params({"alpha": 0.1}), r"this model has .*alpha\[1\]"),
    ],
)
def test_impossible_models_say_what_to_do(build, words):
    with pytest.raises(sv.ModelError, match=words):
        build()


def test_numpy_scalars_are_taken_as_orders_and_options():
    class Damped(sv.Volatility):
        omega: float = sv.param(0.1, unit=2)
        days: tuple = eqx.field(static=True, default=(1,))
        weight: float = eqx.field(static=True, default=0.5)

    one, two = np.arange(1, 3)
    pairs = [
        (sv.GARCH(one, two, alpha=np.float32(0.125)), sv.GARCH(1, 2, alpha=0.125)),
        (sv.GJR(np.array(2), alpha=np.int64(0)), sv.GJR(2, alpha=0)),
        (sv.SignSwitching(r=two), sv.SignSwitching(r=2)),
        (
            sv.STGARCH(delay=two, shift_intercept=np.True_),
            sv.STGARCH(delay=2, shift_intercept=True),
        ),
        (sv.TVGARCH(order=two), sv.TVGARCH(order=2)),
        (sv.STCARR(two, p=two, variable=np.str_("v")), sv.STCARR(2, p=2, variable="v")),
        (sv.ThresholdCARR(regimes=two + 1), sv.ThresholdCARR(regimes=3)),
        (sv.Logistic(two, located=np.True_), sv.Logistic(2)),
        (sv.ARMA(one, two), sv.ARMA(1, 2)),
        (Damped(days=(one, two), weight=np.float64(0.25)), Damped(days=(1, 2), weight=0.25)),
        (
            sv.Model(sv.GJR(), mean_regressors=np.array(["a"])),
            sv.Model(sv.GJR(), mean_regressors="a"),
        ),
    ]
    for found, plain in pairs:
        assert (found.name, repr(found)) == (plain.name, repr(plain))
        assert found == plain


def test_a_value_that_the_options_leave_no_place_for_is_warned_of():
    with pytest.warns(sv.StvolWarning, match="Threshold has no location with these options"):
        sv.Threshold(location=1.0)
    assert sv.Threshold(location=1.0, located=True).location == (1.0,)


def test_a_models_step_takes_arrays_of_pasts():
    past = sv.Past((np.array([0.0, 2.0]),), (1.0,), (), 1.0, {})
    np.testing.assert_allclose(sv.Model(sv.GARCH()).next_level(past), [0.92, 1.24], rtol=1e-6)
