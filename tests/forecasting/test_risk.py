import numpy as np
import pytest
from scipy import integrate, optimize, stats

import stvol as sv
from stvol.forecasting.risk import density_tail
from tests.support import garch_series


def test_one_day_figures_are_positive_losses_from_the_density(y):
    found = sv.forecast(sv.evaluate(sv.Model(sv.GARCH()).with_params({"mu": 0.2}), y), 3)
    sd, z = found.volatility[1], stats.norm.ppf(0.99)
    assert found.value_at_risk(0.01)[1] == pytest.approx(sd * z - 0.2)
    assert found.expected_shortfall(0.01)[1] == pytest.approx(sd * stats.norm.pdf(z) / 0.01 - 0.2)
    assert found.quantile(0.99)[1] == pytest.approx(sd * z + 0.2)
    assert found.value_at_risk(0.99).equals(found.value_at_risk(0.01))


@pytest.mark.parametrize("nu", [2.05, 5.0, 500.0])
@pytest.mark.parametrize("level", [1e-4, 0.025, 0.4])
def test_student_shortfall_has_its_closed_form(nu, level):
    t = stats.t.ppf(level, nu)
    below = -(nu + t**2) / (nu - 1) * stats.t.pdf(t, nu) / level
    expected = np.array([t, below]) * np.sqrt(1 - 2 / nu)
    np.testing.assert_allclose(density_tail(sv.StudentT(nu=nu), level), expected, rtol=1e-5)


@pytest.mark.parametrize("dist", [sv.SkewT(nu=5.0, skew=-0.3), sv.GED(nu=1.2)])
def test_other_shortfalls_are_the_mean_of_lower_quantiles(dist):
    expected = integrate.quad(lambda p: dist.quantile(np.array(p)), 0, 0.05)[0] / 0.05
    assert density_tail(dist, 0.05)[1] == pytest.approx(expected, rel=1e-6)


def assert_errors_are_honest(rows, key, truth):
    ratios = [(row[key] - truth) / row[f"{key}_error"] for row in rows]
    assert abs(np.mean(ratios)) < 0.4
    assert 0.8 < np.std(ratios) < 1.25


def test_simulated_figures_miss_the_truth_by_their_stated_error(y):
    fit = sv.evaluate(sv.ConstantVariance(), y)
    z = stats.norm.ppf(0.95)
    rows = [sv.forecast(fit, 4, seed=s, n_paths=2000).table(0.05).iloc[-1] for s in range(100)]
    for name, truth in (("value_at_risk", z), ("expected_shortfall", stats.norm.pdf(z) / 0.05)):
        assert_errors_are_honest(rows, f"cumulative_{name}_0.05", 2 * truth)
        assert rows[0][f"{name}_0.05"] == pytest.approx(truth, rel=1e-6)
        assert rows[0][f"{name}_0.05_error"] == 0


def second_day(fit, found, level, z, weights):
    """The value-at-risk and shortfall of a GJR-t at step 2, by summing over the first shock."""
    p, e = fit.params, found.volatility[1] * z
    news = (p["alpha[1]"] + p["gamma[1]"] * (e < 0)) * e**2
    nu, h = p["nu"], p["omega"] + news + p["beta[1]"] * found.variance[1]
    scale = np.sqrt(h * (1 - 2 / nu))
    edge = optimize.brentq(lambda q: weights @ stats.t.cdf(q / scale, nu) - level, -50, 0)
    t = edge / scale
    return -edge, weights @ (scale * (nu + t**2) / (nu - 1) * stats.t.pdf(t, nu)) / level


@pytest.fixture
def gjr_t(y):
    return sv.evaluate(sv.Model(sv.GJR(alpha=0.03, gamma=0.12), dist=sv.StudentT(nu=6.0)), y)


def test_daily_figures_miss_an_integral_by_their_stated_error(gjr_t):
    z = np.linspace(-80, 80, 16_001)
    weights = stats.t.pdf(z / np.sqrt(4 / 6), 6)
    truths = second_day(gjr_t, sv.forecast(gjr_t), 0.01, z, weights / weights.sum())
    rows = [sv.forecast(gjr_t, 2, seed=s, n_paths=4000).table(0.01).iloc[-1] for s in range(100)]
    for name, truth in zip(("value_at_risk_0.01", "expected_shortfall_0.01"), truths, strict=True):
        assert_errors_are_honest(rows, name, truth)
        assert rows[0][f"{name}_error"] < 0.01 * truth


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
def test_daily_figures_are_smooth_over_the_steps(gjr_t, method):
    found = sv.forecast(gjr_t, 10, method=method)
    for figure in (found.value_at_risk(0.01), found.expected_shortfall(0.01), found.quantile(0.99)):
        assert np.abs(np.diff(np.log(figure[1:]), 2)).max() < 0.015


def test_a_simulated_mean_enters_the_daily_figures(y):
    model = sv.Model(sv.ConstantVariance(), mean=sv.ARMA(1, 0)).with_params({"ar[1]": 0.6})
    found = sv.forecast(sv.evaluate(model, y), 4)
    exact = found.mean + found.volatility * stats.norm.ppf(0.01)
    np.testing.assert_allclose(found.quantile(0.01), exact, rtol=0.015)


def test_resampled_days_of_a_constant_variance_repeat_the_first(y):
    fit = sv.evaluate(sv.ConstantVariance(), y.round(1))
    found = sv.forecast(fit, 3, method="bootstrap")
    for figure in (found.value_at_risk(0.025), found.expected_shortfall(0.025)):
        np.testing.assert_allclose(figure, figure[1], rtol=1e-12)


def test_quantiles_of_a_range_match_a_plain_loop(y):
    fit = sv.evaluate(sv.CARR(omega=0.1, alpha=0.3, beta=0.6), y.abs())
    found, rng = sv.forecast(fit, 3), np.random.default_rng(2)
    level = found.mean[1]
    for _ in range(3):
        ranges = level * rng.standard_exponential(1_000_000)
        level = 0.1 + 0.3 * ranges + 0.6 * level
    for share in (0.05, 0.5, 0.99):
        assert found.quantile(share)[3] == pytest.approx(np.quantile(ranges, share), rel=0.015)


def test_ten_day_figures_match_a_plain_loop(y):
    found = sv.forecast(
        sv.evaluate(sv.Model(sv.GJR()).with_params({"gamma[1]": 0.1}), y), 10, n_paths=100_000
    )
    rng, h, total = np.random.default_rng(5), found.variance[1], 0.0
    for _ in range(10):
        e = np.sqrt(h) * rng.standard_normal(400_000)
        h, total = 0.05 + (0.08 + 0.1 * (e < 0)) * e**2 + 0.87 * h, total + e
    edge = np.quantile(total, 0.01)
    assert found.value_at_risk(cumulative=True)[10] == pytest.approx(-edge, rel=0.02)
    shortfall = found.expected_shortfall(cumulative=True)[10]
    assert shortfall == pytest.approx(-total[total < edge].mean(), rel=0.03)
    assert found.value_at_risk()[10] == pytest.approx(-np.quantile(e, 0.01), rel=0.02)


def test_the_bootstrap_takes_risk_from_the_residuals():
    fit = sv.evaluate(sv.GARCH(), garch_series(nu=4))
    found, z = sv.forecast(fit, 2, method="bootstrap"), fit.std_resid
    assert found.value_at_risk(0.01)[1] == pytest.approx(-found.volatility[1] * z.quantile(0.01))
    worst = z.nsmallest(10).mean()
    assert found.expected_shortfall(0.01)[1] == pytest.approx(
        -found.volatility[1] * worst, rel=1e-3
    )
    expected = 0.05 + (0.08 * (z**2).mean() + 0.87) * found.variance[1]
    assert abs(found.variance[2] - expected) < 4 * found.simulation_error[2]


def test_levels_that_cannot_be_measured_are_refused(y):
    fit = sv.evaluate(sv.GARCH(), y)
    with pytest.raises(sv.ModelError, match="between 0 and 1"):
        sv.forecast(fit).value_at_risk(5)
    with pytest.raises(sv.ModelError, match="cumulative must be"):
        sv.forecast(fit).value_at_risk(cumulative="no")
    with pytest.raises(sv.ModelError, match="n_paths of at least 100,000"):
        sv.forecast(fit, 2).value_at_risk(1e-4)
    with pytest.raises(sv.ModelError, match="at least 10,000 residuals"):
        sv.forecast(fit, method="bootstrap").value_at_risk(1e-4)


def test_a_short_series_does_not_spoil_a_panels_figures(y):
    fits = {"long": sv.evaluate(sv.GARCH(), y), "short": sv.evaluate(sv.GARCH(), y[:50])}
    found = sv.forecast(fits, method="bootstrap")
    with pytest.warns(sv.StvolWarning, match="'short'.*100 residuals"):
        assert list(found.value_at_risk(0.01).isna().iloc[0]) == [False, True]
    with pytest.warns(sv.StvolWarning, match="'short'.*100 residuals"):
        assert list(found.table(0.01)["value_at_risk_0.01"].isna()) == [False, True]
