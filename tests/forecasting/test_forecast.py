import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import stvol as sv
from stvol.models.catalogue import BUILT_IN
from tests.models.families import gathered
from tests.models.users import NGARCH
from tests.support import garch_series


def at(model, data, values=None, **options):
    model = model if isinstance(model, sv.Model) else sv.Model(model)
    return sv.evaluate(model.with_params(values or {}), data, **options)


def assert_within_error(simulated, exact, error):
    ratios = ((simulated - exact) / error).to_numpy()[1:]
    assert np.abs(ratios).max() < 4


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [
        (sv.Model(sv.GARCH()), {}, [0.03, 0.05, 0.08, 0.87]),
        (
            sv.Model(sv.GJR(), dist=sv.StudentT()),
            {"o": 1, "dist": "t"},
            [0.03, 0.05, 0.03, 0.1, 0.87, 5],
        ),
        (
            sv.Model(sv.GJR(2, 2), sv.ARMA(2, 0)),
            {"mean": "AR", "lags": 2, "p": 2, "o": 2, "q": 2},
            [0.03, 0.5, -0.2, 0.05, 0.03, 0.02, 0.08, 0.04, 0.5, 0.3],
        ),
    ],
)
def test_equals_arch_at_the_same_parameters(y, ours, theirs, values):
    names = sv.evaluate(ours, y).params.index
    found = sv.forecast(at(ours, y, dict(zip(names, values, strict=True))), 25)
    peer = arch_model(y, **theirs).fix(values).forecast(horizon=25)
    assert found.method == "exact"
    assert list(found.variance.index) == list(range(1, 26))
    for field in ("mean", "variance", "residual_variance"):
        np.testing.assert_allclose(getattr(found, field), getattr(peer, field).iloc[-1], rtol=1e-10)


def test_arma_moments_follow_the_moving_average_weights(y):
    fit = at(sv.Model(sv.GARCH(), sv.ARMA(1, 1)), y, {"mu": 0.1, "ar[1]": 0.6, "ma[1]": 0.3})
    found = sv.forecast(fit, 6)
    weights = np.append(1, 0.9 * 0.6 ** np.arange(5))
    loadings = np.array([[weights[i - j] if j <= i else 0 for j in range(6)] for i in range(6)])
    cov = loadings @ np.diag(found.residual_variance) @ loadings.T
    means = [0.1 + 0.6 * y.iloc[-1] + 0.3 * fit.resid.iloc[-1]]
    means += [0.25 + 0.6**k * (means[0] - 0.25) for k in range(1, 6)]
    np.testing.assert_allclose(found.mean, means)
    np.testing.assert_allclose(found.cumulative_mean, np.cumsum(means))
    np.testing.assert_allclose(found.variance, np.diag(cov))
    np.testing.assert_allclose(found.cumulative_variance, [cov[:k, :k].sum() for k in range(1, 7)])


def test_a_users_linear_model_is_exact(y):
    fit = at(NGARCH(), y, {"gamma": 0.7})
    h, e = fit.variance.iloc[-1], fit.resid.iloc[-1]
    expected = [0.05 + 0.05 * (e - 0.7 * h**0.5) ** 2 + 0.9 * h]
    for _ in range(19):
        expected.append(0.05 + (0.05 * 1.49 + 0.9) * expected[-1])
    found = sv.forecast(fit, 20, method="exact")
    np.testing.assert_allclose(found.variance, expected, rtol=1e-12)
    assert not found.simulation_error.any()


# Values that switch each model's own term on, and whether its expectation is then linear.
CASES = {
    "ConstantVariance": ({}, True),
    "ARCH": ({}, True),
    "GARCH": ({}, True),
    "GJR": ({"gamma[1]": 0.06}, True),
    "GQARCH": ({"gamma[1]": -0.1}, True),
    "VSARCH": ({"gamma[1]": -0.02}, True),
    "SignSwitching": ({"gamma[1]": -0.03}, True),
    "VolatilitySwitching": ({"delta0": -0.04, "delta1": 0.1, "delta2": 0.02}, True),
    "LSTGARCH": ({"gamma[1]": -0.1}, True),
    "TVGARCH": ({"omega_shift[1]": 0.05, "alpha_shift[1]": 0.04}, True),
    "CARR": ({}, True),
    "STGARCH": ({"gamma[1]": -0.1, "location[1]": 0.5}, False),
    "ESTGARCH": ({"gamma[1]": -0.03}, False),
    "EGARCH": ({"gamma[1]": -0.08}, False),
    "ScoreDriven": ({"kappa[1]": 0.02, "gamma": 0.01}, False),
    "TGARCH": ({"gamma[1]": 0.06}, False),
    "APARCH": ({"gamma[1]": 0.3}, False),
    "LogCARR": ({}, False),
    "STCARR": ({"gamma[1]": 0.05}, False),
    "ThresholdCARR": ({"alpha[1]": 0.2}, False),
} | gathered("FORECASTS")


@pytest.mark.parametrize("name", [n for n, c in BUILT_IN.items() if issubclass(c, sv.Volatility)])
def test_every_model_at_every_horizon(y, name):
    values, linear = CASES[name]
    equation = BUILT_IN[name]()
    x = (y**2).ewm(alpha=0.5).mean() if hasattr(equation, "measure") else None
    if isinstance(equation, sv.MIDAS):
        equation, x = sv.MIDAS(n_lags=3), y.resample("ME").var()
    fit = at(equation, y.abs() + 0.2 if equation.is_range else y, values, x=x)
    longest = sv.forecast(fit, 1000, n_paths=2000)
    assert longest.method == ("exact" if linear else "simulation")
    assert (longest.variance > 0).all()
    assert np.isfinite(longest.cumulative_variance).all()
    for horizon in (1, 2, 20):
        found = sv.forecast(fit, horizon, n_paths=2000)
        np.testing.assert_allclose(found.variance, longest.variance[:horizon], rtol=1e-12)
    if linear and name != "ConstantVariance":
        drawn = sv.forecast(fit, 20, method="simulation")
        assert_within_error(drawn.variance, found.variance, drawn.simulation_error)
    if not linear:
        with pytest.raises(sv.ModelError, match="not linear"):
            sv.forecast(fit, 2, method="exact")


def test_linearity_depends_on_the_density_and_on_the_lags(y):
    skewed = sv.Model(sv.LSTGARCH(), dist=sv.SkewT(skew=-0.3))
    assert sv.forecast(at(skewed, y, {"gamma[1]": -0.1}), 3).method == "simulation"
    # The transition is known a day earlier, so the second step is not an average over it.
    assert sv.forecast(at(sv.LSTGARCH(delay=2), y, {"gamma[1]": -0.1}), 3).method == "simulation"


def test_the_stated_error_is_the_spread_over_seeds(y):
    fit = at(sv.GARCH(), y)
    exact = sv.forecast(fit, 10).variance[10]
    runs = [sv.forecast(fit, 10, method="simulation", n_paths=2000, seed=s) for s in range(100)]
    ratios = [(run.variance[10] - exact) / run.simulation_error[10] for run in runs]
    assert abs(np.mean(ratios)) < 0.35
    assert 0.8 < np.std(ratios) < 1.2


def test_simulated_egarch_agrees_with_its_product_formula(y):
    from scipy.stats import norm

    found = sv.forecast(at(sv.EGARCH(), y, {"gamma[1]": -0.08}), 15)
    beta, logs, news = 0.95, [np.log(found.variance[1])], 0.0
    for k in range(14):
        a, g = 0.15 * beta**k, -0.08 * beta**k
        sides = sum(np.exp(c**2 / 2) * norm.cdf(c) for c in (a + g, a - g))
        news += np.log(sides) - a * np.sqrt(2 / np.pi)
        logs.append(beta ** (k + 1) * logs[0] + news)
    assert_within_error(found.variance, np.exp(logs), found.simulation_error)


def test_egarch_with_student_t_has_no_expected_variance(y):
    fit = at(sv.Model(sv.EGARCH(), dist=sv.StudentT()), y)
    assert np.isfinite(sv.forecast(fit, 1).variance[1])
    with pytest.warns(sv.StvolWarning, match="does not exist.*median"):
        found = sv.forecast(fit, 5)
    assert np.isfinite(found.variance[1])
    assert np.isinf(found.variance[1:]).all()
    # The next log variance rises with |z|, so its median is the step at the median of |z|.
    dist = fit.model.dist
    mean_abs = np.abs(dist.quantile((np.arange(200_000) + 0.5) / 200_000)).mean()
    median = found.variance[1] ** 0.95 * np.exp(0.15 * (dist.quantile(0.75) - mean_abs))
    assert found.median_variance[2] == pytest.approx(median, rel=0.005)
    assert np.isfinite(found.table(0.01)[["median_variance", "value_at_risk_0.01"]]).all(axis=None)
    assert np.isfinite(sv.forecast(fit, 5, method="bootstrap").variance).all()
    assert not sv.forecast(at(sv.Model(sv.EGARCH(), dist=sv.GED()), y), 5).notes


def test_heavy_tails_put_the_simulation_error_in_doubt(y):
    fit = at(sv.Model(sv.GJR(), dist=sv.StudentT(nu=3.0)), y)
    assert "error is too small" in sv.forecast(fit, 3, method="simulation").notes[0]


def test_variance_in_the_mean(y):
    fit = at(sv.Model(sv.GARCH(), in_mean="variance"), y[:3] * 0 + 2.0, {"in_mean[variance]": 2.0})
    found = sv.forecast(fit, 2, n_paths=200_000)
    h = found.variance[1]
    expected, spread = 0.05 + 0.95 * h, 2 * (0.08 * h) ** 2
    row = found.table().iloc[1]
    assert abs(row["mean"] - 2 * expected) < 4 * row["mean_error"]
    assert abs(row["variance"] - expected - 4 * spread) < 4 * row["variance_error"]
    total = h + expected + 4 * spread
    assert abs(row["cumulative_variance"] - total) < 4 * row["cumulative_variance_error"]


def test_paths_that_fail_are_reported():
    fit = at(sv.GQARCH(), [0.1, -0.1] * 20, {"gamma[1]": 0.5, "alpha[1]": 0.01})
    with pytest.warns(sv.StvolWarning, match=r"turned negative or overflowed on [\d,]+ of 10,000"):
        sv.forecast(fit, 10, method="simulation")


def test_dem_gbp_tends_to_its_long_run_volatility(dem_gbp):
    found = sv.forecast(sv.fit(sv.GARCH(), dem_gbp), 1000)
    assert found.volatility[1000] == pytest.approx(0.513, abs=5e-4)


@pytest.mark.parametrize("factor", [1e-4, 0.01, 100, 1e4])
def test_forecasts_are_in_the_users_units(y, factor):
    base, scaled = (sv.forecast(sv.fit(sv.GARCH(), y * k), 5) for k in (1, factor))
    assert scaled.method == "exact"
    np.testing.assert_allclose(scaled.variance, base.variance * factor**2, rtol=1e-6)
    np.testing.assert_allclose(scaled.value_at_risk(), base.value_at_risk() * factor, rtol=1e-6)


def test_a_huge_last_shock_gives_a_finite_forecast(y):
    y.iloc[-1] = -20.0
    found = sv.forecast(sv.fit(sv.GARCH(), y), 20)
    assert np.isfinite(found.table(0.01).select_dtypes(float)).all(axis=None)


def test_a_range_model(y):
    fit = at(sv.CARR(), y.abs() + 0.2)
    found = sv.forecast(fit, 2)
    first = 0.05 + 0.08 * (abs(y.iloc[-1]) + 0.2) + 0.87 * fit.expected_range.iloc[-1]
    np.testing.assert_allclose(found.expected_range, [first, 0.05 + 0.95 * first])
    np.testing.assert_allclose(found.variance, found.expected_range**2 * np.pi / 8)
    assert found.quantile(0.9)[1] == pytest.approx(first * np.log(10))
    with pytest.raises(sv.ModelError, match="model of the range"):
        found.value_at_risk(0.01)
    assert not hasattr(sv.forecast(at(sv.GARCH(), y)), "expected_range")


def test_a_panel_matches_its_single_forecasts():
    frame = pd.DataFrame({"=1+1": garch_series(1), "short": garch_series(2), "flat": 1.0})
    frame.iloc[-3:, 1] = np.nan
    with pytest.warns(sv.DataWarning):
        fits = sv.fit_many(sv.GARCH(), frame)
    with pytest.warns(sv.StvolWarning, match="1 series have no forecast"):
        found = sv.forecast(fits, 4)
    assert list(found.variance.columns) == list(frame.columns)
    assert found.variance["flat"].isna().all()
    assert "constant" in found.failures["flat"]
    assert found.origin["short"] == frame.index[-4]
    assert found.target["short"][1] == frame.index[-3]
    assert "last rows are missing" in found.notes["short"][0]
    for name in fits:
        single = sv.forecast(fits[name], 4)
        pd.testing.assert_series_equal(found.variance[name], single.variance)
        pd.testing.assert_series_equal(found.value_at_risk(0.05)[name], single.value_at_risk(0.05))
        assert repr(found[name]) == repr(single)
    table = found.table()
    assert list(table["series"]) == ["=1+1"] * 4 + ["short"] * 4
    np.testing.assert_array_equal(table["variance"][4:], found.variance["short"])


def test_a_pickled_fit_or_forecast_gives_the_same_numbers(y):
    fit = at(sv.EGARCH(), y)
    found = sv.forecast(fit, 3)
    for again in (
        sv.forecast(pickle.loads(pickle.dumps(fit)), 3),
        pickle.loads(pickle.dumps(found)),
    ):
        pd.testing.assert_frame_equal(again.table(0.01), found.table(0.01), check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "from 1 to 10,000"),
        ({"horizon": 10**9}, "from 1 to 10,000"),
        ({"horizon": 2.5}, "whole number"),
        ({"n_paths": 10**10}, "to 1,000,000"),
        ({"horizon": 1000, "n_paths": 10**6}, "250,000 at most"),
        ({"method": "guess"}, "'bootstrap'"),
        ({"seed": -1}, "seed"),
        ({"x": [1.0]}, "reads no column"),
    ],
)
def test_what_cannot_be_done_is_refused(y, arguments, message):
    with pytest.raises(sv.StvolError, match=message):
        sv.forecast(at(sv.GARCH(), y), **arguments)


def test_only_a_sound_fit_is_forecast(y):
    with pytest.raises(sv.ModelError, match="use evaluate"):
        sv.forecast(sv.GARCH(), 5)
    with pytest.warns(sv.StvolWarning):
        broken = at(sv.GARCH(), y, {"omega": -1.0})
    with pytest.raises(sv.DataError, match="turns negative"):
        sv.forecast(broken, 5)
