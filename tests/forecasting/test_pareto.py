import numpy as np
import pytest
from scipy import integrate, stats

import stvol as sv
from stvol.forecasting.pareto import ParetoTails


def test_the_tail_of_the_dem_gbp_benchmark(dem_gbp):
    """The fit is that of the R package evd, to the 100 greatest losses."""
    fit = sv.fit(sv.GARCH(), dem_gbp)
    law = ParetoTails(fit.std_resid.to_numpy()).losses
    assert law == pytest.approx((1.676601, 0.04261, 0.73186), abs=2e-5)
    found = sv.forecast(fit, method="gpd")
    risks = found.value_at_risk(0.01), found.expected_shortfall(0.01)
    standardised = [((risk + found.mean) / found.volatility)[1] for risk in risks]
    assert standardised == pytest.approx([2.9061, 3.7252], abs=1e-4)


@pytest.mark.parametrize("nu", [2.5, 5, 200])
def test_the_fit_is_scipys_and_the_shortfall_is_the_mean_of_lower_quantiles(nu):
    z = np.random.default_rng(0).standard_t(nu, 4000)
    tails, ordered = ParetoTails(z), np.sort(z)
    shape, _, scale = stats.genpareto.fit(ordered[-200:] - ordered[-201], floc=0)
    assert tails.gains == pytest.approx((ordered[-201], shape, scale), abs=1e-3)
    assert (np.diff(tails.quantile(np.linspace(1e-6, 1 - 1e-6, 5001))) >= 0).all()
    for p in (0.001, 0.05, 0.2):
        depths = np.linspace(0, 60, 200_001)
        lower = tails.quantile(p * np.exp(-depths)) * np.exp(-depths)
        assert tails.tail(p)[1] == pytest.approx(integrate.trapezoid(lower, depths), rel=1e-5)


def test_later_days_draw_from_the_same_tails(y):
    """Under a constant variance every day has the first day's figures."""
    fit = sv.fit(sv.ConstantVariance(), y)
    found = sv.forecast(fit, 3, method="gpd", n_paths=100_000)
    shortfall = found.expected_shortfall(1e-4)
    np.testing.assert_allclose(shortfall, shortfall[1], rtol=1e-6)
    assert found.value_at_risk(1e-4)[1] > -y.min()
    rng, tails = np.random.default_rng(1), ParetoTails(fit.std_resid.to_numpy())
    sums = 3 * fit.params["mu"] + fit.volatility.iloc[0] * tails.sample(rng, (10**6, 3)).sum(1)
    cumulative = found.value_at_risk(0.01, cumulative=True)[3]
    assert cumulative == pytest.approx(-np.quantile(sums, 0.01), rel=0.03)
    bootstrap = sv.forecast(fit, 3, method="bootstrap", n_paths=100_000)
    assert found.variance.equals(bootstrap.variance)


def test_too_few_or_stale_residuals_are_refused(y):
    with pytest.raises(sv.ModelError, match="at least 250 residuals"):
        sv.forecast(sv.evaluate(sv.GARCH(), y[:200]), method="gpd").value_at_risk()
    with pytest.raises(sv.ModelError, match="prices are stale"):
        ParetoTails(np.append(np.zeros(980), np.linspace(-1, 1, 20)))
