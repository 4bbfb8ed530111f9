"""Published estimates, and a peer."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import stvol as sv
from scripts.best_fits import shortfalls


def test_fiorentini_calzolari_and_panattoni(dem_gbp):
    fit = sv.fit(sv.GARCH(), dem_gbp)
    assert list(fit.params.index) == ["mu", "omega", "alpha[1]", "beta[1]"]
    assert fit.loglik == pytest.approx(-1106.60788, abs=1e-5)
    np.testing.assert_allclose(fit.params, [-0.00619041, 0.0107613, 0.153134, 0.805974], 2e-5)
    published = {
        "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
        "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
        "robust": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    }
    for kind, errors in published.items():
        np.testing.assert_allclose(fit.std_errors(kind), errors, 2e-5)


def test_information_errors_follow_the_closed_form(dem_gbp):
    e = (dem_gbp - dem_gbp.mean()).to_numpy()
    fit = sv.fit(sv.Model(sv.GARCH(), sv.ZeroMean()), e)
    omega, alpha, beta = fit.params
    h = square = np.mean(e**2)
    slope, information = np.zeros(3), np.zeros((3, 3))
    for shock in e:
        slope = np.array([1, square, h]) + beta * slope
        h, square = omega + alpha * square + beta * h, shock**2
        information += np.outer(slope, slope) / (2 * h**2)
    np.testing.assert_allclose(fit.cov("information"), np.linalg.inv(information), 1e-9)


class BenchmarkEGARCH(sv.EGARCH):
    """The benchmark's shock before the sample is the mean residual, which is negative there.

    So on the first day -z stands for |z|, and `presample="average"` then takes the mean of z.
    """

    def next_level(self, past):
        z = past.shock[0] * jnp.exp(-past.level[0] / 2)
        is_first = past.time < 1.5 / 1974
        return super().next_level(past) - is_first * self.alpha[0] * (jnp.abs(z) + z)


def test_the_egarch_benchmark(dem_gbp):
    published = [-0.01167873487, -0.12633933747, 0.33305592776, -0.03845788444, 0.91265373928]
    fit = sv.fit(BenchmarkEGARCH(), dem_gbp, presample="average", starts=1)
    assert fit.resid.mean() < 0
    assert fit.loglik == pytest.approx(-1101.684384, abs=1e-6)
    np.testing.assert_allclose(fit.params, published, rtol=0, atol=1e-6)
    usual = sv.fit(sv.EGARCH(), dem_gbp)
    assert usual.loglik == pytest.approx(-1102.4269, abs=1e-4)
    np.testing.assert_allclose(usual.params, published, rtol=1e-2)


def test_laurent_aparch(data_dir):
    y = pd.read_csv(data_dir / "nikkei_returns_1984_2000.csv")["value"]
    fit = sv.fit(sv.APARCH(), y, presample="average")
    assert fit.loglik == pytest.approx(-6549.4575, abs=1e-3)
    estimates = [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403]
    np.testing.assert_allclose(fit.params, estimates, 2e-4)
    errors = fit.std_errors("hessian")
    assert errors["mu"] == pytest.approx(0.01408, 1e-2)
    np.testing.assert_allclose(errors[1:], [0.00558, 0.01188, 0.04969, 0.01096, 0.13814], 1e-3)


@pytest.mark.parametrize(
    ("volatility", "loglik", "estimates"),
    [
        (sv.GARCH, 4277.566, [6.44e-4, 0.1254, 5.91e-6, 0.0862, 0.8701]),
        (sv.LSTGARCH, 4286.323, [4.31e-4, 0.1255, 4.53e-6, 0.0858, -0.0927, 0.8849, 335]),
    ],
)
def test_hagerud_omx(data_dir, volatility, loglik, estimates):
    """The figures are those of an independent plain-loop implementation on the same file."""
    prices = sv.read_prices(data_dir / "omxs30_1990_1996.csv")["1991-01-03":"1996-07-15"]
    fit = sv.fit(sv.Model(volatility(), sv.ARMA(1, 0)), np.log(prices).diff())
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(fit.params, estimates, 3e-3)


@pytest.mark.parametrize(("volatility", "o"), [(sv.GARCH, 0), (sv.GJR, 1)])
@pytest.mark.parametrize("lags", [0, 1])
def test_backcast_gives_the_likelihood_of_arch(dem_gbp, volatility, o, lags):
    peer = arch_model(dem_gbp, mean="AR", lags=lags, o=o, rescale=False).fit(disp="off")
    model = sv.Model(volatility(), sv.ARMA(1, 0) if lags else sv.ConstantMean())
    fit = sv.fit(model, dem_gbp, presample="backcast")
    theirs = model.with_params(dict(zip(fit.params.index, peer.params, strict=True)))
    same = sv.evaluate(theirs, dem_gbp, presample="backcast")
    assert same.loglik == pytest.approx(peer.loglikelihood, abs=1e-8)
    np.testing.assert_allclose(same.volatility, peer.conditional_volatility[lags:], 1e-10)
    assert -1e-8 < fit.loglik - peer.loglikelihood < 1e-3
    assert (same.aic, same.bic) == pytest.approx((peer.aic, peer.bic))


def test_the_default_search_reaches_the_best_known_fits(data_dir):
    found = shortfalls(data_dir)
    reached = found["short"] < 0.01
    assert reached.mean() >= 0.99
    assert reached.groupby("model").mean().min() >= 0.96
    assert found["converged"].mean() >= 0.99
