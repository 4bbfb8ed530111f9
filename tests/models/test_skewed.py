"""The skewed densities against fGarch, fBasics and SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import stvol as sv
from stvol.forecasting.risk import density_tail
from stvol.runtime.settings import own_settings
from tests.models.families.skewed import johnson_su, nig, skewed_ged

LAWS = [
    (sv.SkewGED(nu=1.1, skew=-0.4), skewed_ged),
    (sv.JohnsonSU(shape=1.1, skew=0.5), johnson_su),
    (sv.NIG(shape=0.3, skew=-0.6), nig),
]


def of_xi(xi):
    return (xi**2 - 1) / (xi**2 + 1)


@pytest.mark.parametrize(
    ("dist", "expected", "digits"),
    [
        (sv.SkewGED(nu=2, skew=of_xi(0.8)), [0.06082459, 0.39538877], 8),
        (sv.SkewT(nu=5, skew=of_xi(0.8)), [0.04381295, 0.47216376], 8),
        (sv.SkewGED(nu=1.5, skew=of_xi(0.8)), [0.05600883, 0.44544923], 8),
        (sv.JohnsonSU(shape=1.5, skew=math.tanh(-0.5 / 1.5)), [0.0426749, 0.4668323], 7),
        (sv.NIG(shape=1.5, skew=-0.3), [0.04619716, 0.44598655], 8),
    ],
)
def test_densities_are_those_of_the_r_packages(dist, expected, digits):
    with own_settings():
        found = np.exp(jax.jit(dist.log_density)(np.array([-2.0, 0.5])))
    assert found == pytest.approx(expected, abs=10.0**-digits)


@pytest.mark.parametrize(
    ("dist", "fixed", "shapes", "loglik"),
    [
        (sv.SkewGED(), {"nu": 2}, [2, of_xi(0.911853)], -1099.4549),
        (sv.SkewT(), {}, [4.20107, of_xi(0.913096)], -985.0681),
        (sv.SkewGED(), {}, [1.16177, of_xi(0.939083)], -999.6236),
        (sv.JohnsonSU(), {}, [1.43129, math.tanh(-0.198696 / 1.43129)], -985.5486),
        (sv.NIG(), {}, [0.982467, -0.132457], -987.8538),
    ],
)
def test_fits_of_dem_gbp(dem_gbp, dist, fixed, shapes, loglik):
    """The first three are fGarch's. The others are from an independent plain loop."""
    fit = sv.fit(sv.Model(sv.GARCH(), dist=dist), dem_gbp, fixed=fixed, constraints="positive")
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.params.iloc[-2:].tolist() == pytest.approx(shapes, abs=2e-5)


@pytest.mark.parametrize(("dist", "formula"), LAWS)
def test_quantiles_tail_means_and_draws_follow_the_density(dist, formula):
    def integral(power, low, high):
        def integrand(z):
            return z**power * np.exp(formula(vars(dist), z))

        return integrate.quad(integrand, low, high, epsabs=0, epsrel=1e-8)[0]

    for chance in (1e-10, 0.025):
        quantile, mean = density_tail(dist, chance)
        assert integral(0, -np.inf, quantile) == pytest.approx(chance, rel=1e-7, abs=0)
        assert integral(1, -np.inf, quantile) / chance == pytest.approx(mean, rel=1e-6)
    assert integral(0, dist.quantile(0.999), np.inf) == pytest.approx(0.001, rel=1e-7)
    assert dist.quantile(np.array([0.0, 1.0])).tolist() == [-np.inf, np.inf]
    with own_settings():
        size = float(jax.jit(lambda: dist.expect(jnp.abs))())
    assert size == pytest.approx(2 * integral(1, 0, np.inf), rel=1e-7)
    chances = np.array([0.001, 0.05, 0.4, 0.6, 0.99])
    draws = dist.sample(np.random.default_rng(0), 50_000)
    counts = np.bincount(np.searchsorted(dist.quantile(chances), draws))
    assert stats.chisquare(counts, 50_000 * np.diff([0, *chances, 1])).pvalue > 0.001


@pytest.mark.parametrize(("dist", "formula"), LAWS)
def test_the_score_that_drives_an_equation_is_the_density_s(dist, formula):
    shocks = np.array([-30.0, -2.0, 0.0, 0.7, 6.0])
    up, down = (formula(vars(dist), shocks * math.exp(-move)) - move for move in (1e-6, -1e-6))
    equation = sv.ScoreDriven(kappa=0.05).given(dist)
    with own_settings():
        found = jax.jit(jax.vmap(lambda shock: equation.step(0.0, shock)))(shocks)
    np.testing.assert_allclose(found, 2 * 0.05 * (up - down) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("kind", [sv.SkewGED, sv.JohnsonSU, sv.NIG])
def test_a_skew_beyond_one_is_no_density(kind):
    dist = kind(skew=1.2)
    assert np.isnan(dist.quantile(0.3))
    with pytest.raises(sv.ModelError, match=r"no density at .*skew = 1\.2"):
        dist.checked_sample(np.random.default_rng(0), 10)


def test_the_skewed_ged_nests_the_normal(dem_gbp):
    model = sv.Model(sv.GARCH(), dist=sv.SkewGED())
    normal, skewed = (sv.fit(one, dem_gbp, constraints="positive") for one in (sv.GARCH(), model))
    found = sv.diagnostics.likelihood_ratio(normal, skewed)
    assert found.statistic == pytest.approx(2 * (1106.6079 - 999.6236), abs=1e-3)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 2), abs=0)
    found = sv.lm_test(normal, against=model)
    assert found.df == 2
    assert found.pvalue < 0.01


def test_a_peak_as_sharp_as_laplace_s_is_a_kink_in_the_skew_too():
    law = sv.SkewT(nu=3, skew=-0.1)
    y = sv.simulate(sv.GARCH(), 1200, seed=3, innovations=law).data[0]
    fit = sv.fit(sv.Model(sv.GARCH(), dist=sv.SkewGED()), y, constraints="positive")
    assert fit.params["nu"] < 1.05
    assert fit.converged
    ratios = fit.std_errors() / fit.std_errors("opg")
    assert ratios[["mu", "skew"]].between(0.6, 1.5).all()
