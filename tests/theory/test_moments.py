"""Moments against the papers' closed forms, against one another, and against long simulations."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv
from stvol import theory
from stvol.theory import chain, sampling
from stvol.theory.frozen import FrozenModel
from tests.models.users import NGARCH


def t(volatility, nu):
    return sv.Model(volatility, dist=sv.StudentT(nu=nu))


@pytest.mark.parametrize(
    ("dist", "k"), [(sv.Normal(), 3), (sv.StudentT(nu=4.3), 23), (sv.GED(nu=2.0), 3)]
)
def test_garch_has_bollerslevs_moments(dist, k):
    model = sv.Model(sv.GARCH(omega=2e-6, alpha=0.05, beta=0.85), dist=dist)
    variance, kurtosis = theory.unconditional_variance(model), theory.kurtosis(model)
    assert variance == pytest.approx(2e-5, rel=1e-6)
    assert kurtosis == pytest.approx(k * 0.19 / (0.19 - (k - 1) * 0.05**2), rel=1e-4)
    assert (variance.method, kurtosis.method, kurtosis.exists) == ("exact", "exact", True)
    assert theory.half_life(model) == pytest.approx(math.log(0.5) / math.log(0.9))


def test_volatility_switching_has_the_corrected_fourth_moment():
    w, a, b, d0, d1, d2 = 0.2, 0.1, 0.7, -0.08, 0.25, -0.15
    model = sv.VolatilitySwitching(omega=w, alpha=a, beta=b, delta0=d0, delta1=d1, delta2=d2)
    top = w**2 + d2**2 + 2 * (w * (a + b) - d2 * (d0 - d1))
    bottom = 1 - (3 * a**2 + 2 * a * b + b**2 + 3 * d0**2 - 2 * d0 * d1 + d1**2)
    assert theory.kurtosis(model) == pytest.approx(3 * top / bottom, rel=1e-9)
    assert round(theory.kurtosis(model), 3) == 3.896


def test_second_order_arch_has_milhojs_kurtosis_and_decays_at_its_largest_root():
    a1, a2 = 0.2, 0.15
    model = sv.ARCH(2, alpha=(a1, a2))
    explained = a1**2 + a2**2 + 2 * a1**2 * a2 / (1 - a2)  # the R² of e² on its lags
    assert theory.kurtosis(model) == pytest.approx(3 * (1 - explained) / (1 - 3 * explained))
    root = (a1 + math.sqrt(a1**2 + 4 * a2)) / 2
    assert theory.half_life(model) == pytest.approx(math.log(0.5) / math.log(root))


@pytest.mark.parametrize(("alpha", "gamma", "beta"), [(0.25, -0.1, 0.9), (0.1, -0.08, 0.99)])
def test_egarch_has_nelsons_moments(alpha, gamma, beta):
    def moment(k):
        w = k * beta ** np.arange(5000)
        sides = sum(
            np.exp(c**2 / 2) * stats.norm.cdf(c) for c in (w * (alpha + gamma), w * (alpha - gamma))
        )
        return math.exp(
            k * -0.1 / (1 - beta) + np.sum(np.log(sides) - w * alpha * (2 / math.pi) ** 0.5)
        )

    model = sv.EGARCH(omega=-0.1, alpha=alpha, gamma=gamma, beta=beta)
    variance, kurtosis = theory.unconditional_variance(model), theory.kurtosis(model)
    assert variance == pytest.approx(moment(1), rel=1e-4)
    assert kurtosis == pytest.approx(3 * moment(2) / moment(1) ** 2, rel=2e-4)
    assert (kurtosis.method, 0 < kurtosis.error < 0.02) == ("grid", True)


@pytest.mark.parametrize("alpha", [0.05, 0.0925])
def test_the_grid_holds_even_where_the_moment_barely_exists(alpha):
    """At the larger alpha, 3 alpha² + 2 alpha beta + beta² is 0.9923."""
    model = sv.GARCH(alpha=alpha, beta=0.895)
    frozen, exact = (
        FrozenModel(model),
        theory.kurtosis(model) * theory.unconditional_variance(model) ** 2,
    )
    assert 3 * chain.moment(frozen, frozen.centre, 4)[0] == pytest.approx(exact, rel=1e-4)


def test_sampled_growth_is_that_of_quadrature():
    frozen = FrozenModel(sv.GARCH(alpha=0.1, beta=0.89))
    assert chain.growth(frozen, 4) == pytest.approx(0.99**2 + 0.02)
    assert sampling.growth(frozen, 4) == pytest.approx(0.99**2 + 0.02, abs=1e-3)


SIMULATED = {
    "GJR-skewt": (
        sv.Model(sv.GJR(alpha=0.03, gamma=0.08, beta=0.75), dist=sv.SkewT(nu=14.0, skew=-0.3)),
        "exact",
        "exact",
    ),
    "GJR(2,2)": (
        sv.GJR(2, 2, alpha=(0.03, 0.05), gamma=(0.08, -0.02), beta=(0.4, 0.35)),
        "exact",
        "exact",
    ),
    "TGARCH": (sv.TGARCH(gamma=0.1, beta=0.8), "exact", "grid"),
    "APARCH": (sv.APARCH(gamma=0.4), "grid", "grid"),
    "LSTGARCH": (sv.LSTGARCH(gamma=-0.12, beta=0.8), "exact", "grid"),
    "ESTGARCH": (sv.ESTGARCH(alpha=0.4, gamma=-0.3, beta=0.7), "grid", "grid"),
    "NGARCH": (NGARCH(gamma=0.5), "exact", "exact"),
    "TGARCH(1,2)": (sv.TGARCH(1, 2, gamma=0.1, beta=(0.5, 0.3)), "exact", "simulation"),
}


def assert_mean_of(values, expected):
    """Within four standard errors of the mean over paths, which must pin it to 4%."""
    error = values.mean(1).std() / len(values) ** 0.5
    assert abs(values.mean() - expected) < 4 * math.hypot(error, getattr(expected, "error", 0))
    assert error < 0.01 * expected


@pytest.mark.parametrize("name", SIMULATED)
def test_moments_agree_with_long_simulations(name):
    model, *methods = SIMULATED[name]
    variance, kurtosis = theory.unconditional_variance(model), theory.kurtosis(model)
    assert [variance.method, kurtosis.method] == methods
    data = sv.simulate(model, 7500, n_paths=288, seed=3).data
    assert_mean_of(data**2, variance)
    assert_mean_of(data**4, kurtosis * variance**2)


def test_range_moments_agree_with_a_long_simulation():
    values = {"omega[2]": 0.3, "alpha[1]": 0.25, "beta[1]": 0.8, "beta[2]": 0.6}
    model = sv.Model(sv.ThresholdCARR([1.0])).with_params(values)
    paths = sv.simulate(model, 7500, n_paths=144, seed=3)
    assert_mean_of(paths.data, theory.unconditional_range(model))
    assert_mean_of(paths.variance, theory.unconditional_variance(model))


@pytest.mark.parametrize(
    ("function", "model", "reason"),
    [
        (theory.unconditional_variance, sv.GARCH(alpha=0.1, beta=0.9), "too persistent"),
        (theory.unconditional_variance, sv.GARCH(alpha=0.3, beta=0.9), "not stationary"),
        (theory.unconditional_variance, t(sv.EGARCH(), 30.0), "too heavy"),
        (theory.kurtosis, sv.GARCH(alpha=0.1, beta=0.89), "too persistent"),
        (theory.kurtosis, t(sv.GARCH(alpha=0.01), 4.0), "no fourth moment"),
        (theory.kurtosis, sv.LSTGARCH(alpha=0.1, gamma=-0.2, beta=0.88), "too persistent"),
        (theory.kurtosis, sv.TGARCH(1, 2, alpha=0.5, beta=(0.4, 0.18)), "too persistent"),
    ],
)
def test_a_moment_that_does_not_exist_is_infinite_and_says_why(function, model, reason):
    found = function(model)
    assert (found, found.exists) == (math.inf, False)
    assert reason in found.reason
    assert reason in repr(found)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (sv.ConstantVariance(), 0.0),
        (sv.GJR(alpha=0.02, gamma=0.1), 0.94),
        (sv.EGARCH(gamma=-0.1), 0.95),
        (sv.TGARCH(gamma=0.1, beta=0.8), 0.8 + 0.13 * (2 / math.pi) ** 0.5),
        (sv.ESTGARCH(gamma=-0.05), 0.9),
        (sv.Model(sv.STCARR()).with_params({"gamma[1]": 0.06}), 0.98),
        (sv.TVGARCH(beta_shift=-0.04), 0.97),
        (NGARCH(gamma=0.5), 0.9625),
    ],
)
def test_persistence(model, expected):
    assert theory.persistence(model) == pytest.approx(expected, abs=1e-9)
    assert theory.half_life(model) == pytest.approx(expected and math.log(0.5) / math.log(expected))


def test_time_and_columns_are_held_where_asked():
    moving = sv.TVGARCH(omega_shift=0.06, transition=sv.Logistic(slope=100.0, location=0.5))
    assert theory.unconditional_variance(moving) == pytest.approx(1.6)
    assert theory.unconditional_variance(moving, time=0) == pytest.approx(0.4)
    model = sv.Model(sv.GARCH(), variance_regressors="vix").with_params({"variance[vix]": 0.1})
    assert theory.unconditional_variance(model, x={"vix": 2}) == pytest.approx(5)
    with pytest.raises(sv.ModelError, match=r"x=\{'vix'"):
        theory.unconditional_variance(model)
    fit = sv.evaluate(model, [1.0, -1.0, 2.0], x={"vix": [1.0, 2.0, 6.0]})
    assert theory.unconditional_variance(fit) == pytest.approx(7)


def test_a_panel_gives_a_series(y):
    with pytest.warns(sv.DataWarning):
        fits = sv.fit_many(sv.GARCH(), pd.DataFrame({"flat": 0 * y, "y": y}))
    p = fits.params
    expected = p["omega"] / (1 - p["alpha[1]"] - p["beta[1]"])
    pd.testing.assert_series_equal(theory.unconditional_variance(fits), expected, check_names=False)
    assert theory.persistence(fits)["y"] == pytest.approx(fits["y"].persistence)


def test_one_fit_without_a_long_run_does_not_spoil_a_panel(y):
    fits = {name: sv.evaluate(sv.GARCH(omega=w), y) for name, w in (("ok", 0.1), ("none", 0.0))}
    panel = sv.Fits(fits["ok"].model, fits)
    with pytest.warns(
        sv.StvolWarning, match="1 series have no such figure; the first is 'none': .*dies away"
    ):
        found = theory.unconditional_variance(panel)
    assert list(found) == pytest.approx([2, np.nan], nan_ok=True)
    with pytest.raises(sv.ModelError, match="model of returns"):
        theory.unconditional_range(panel)
    with pytest.raises(sv.ModelError, match=r"fits\[name\]"):
        theory.news_impact(panel)


def slow_egarch(alpha, beta):
    return sv.EGARCH(omega=0.0, alpha=alpha, gamma=-alpha / 2, beta=beta)


@pytest.mark.parametrize(
    ("function", "model", "words"),
    [
        (theory.kurtosis, sv.CARR(), "model of ranges"),
        (theory.unconditional_range, sv.GARCH(), "model of returns"),
        (theory.unconditional_variance, sv.GJR(gamma=-0.2), "turns negative"),
        (theory.unconditional_variance, sv.GARCH(omega=-0.05), "turns negative"),
        (theory.unconditional_variance, sv.GARCH(omega=0.0), "dies away to zero"),
        # Nelson's formula gives 7e6, 478 and 8e44, which the grid cannot resolve.
        (theory.unconditional_variance, slow_egarch(0.1, 0.9999), "near a unit root"),
        (theory.unconditional_variance, slow_egarch(0.02, 0.99999), "near a unit root"),
        (theory.unconditional_variance, slow_egarch(0.25, 0.9999), "near a unit root"),
    ],
)
def test_what_has_no_meaning_is_refused(function, model, words):
    with pytest.raises(sv.ModelError, match=words):
        function(model)
