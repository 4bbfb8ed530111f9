import numpy as np
import pandas as pd
import pytest
from scipy import special

import stvol as sv


def omega_of_the_scale(fit):
    """Sucarrat's omega: ours, less the log standard deviation of his skewed t."""
    nu, xi = fit.params["nu"], np.sqrt((1 + fit.params["skew"]) / (1 - fit.params["skew"]))
    mean = (xi - 1 / xi) * np.sqrt(nu) * special.beta((nu - 1) / 2, 0.5) / np.pi
    return fit.params["omega"] - np.log(nu / (nu - 2) * (xi**2 - 1 + xi**-2) - mean**2) / 2


def test_the_beta_skew_t_egarch_of_sucarrat(data_dir):
    """Sucarrat (2013) writes the skew as xi, and omega for a scale that is not the sd."""
    y = pd.read_csv(data_dir / "nasdaq100_2001_2013.csv")["ret"]
    fit = sv.fit(sv.Model(sv.ScoreDriven(), sv.ZeroMean(), sv.SkewT()), y)
    xi = 0.856704
    published = [0.996543, 0.023509, 0.032033, 10.3363, (xi**2 - 1) / (xi**2 + 1)]
    assert fit.loglik == pytest.approx(-5586.666891, abs=1e-5)
    np.testing.assert_allclose(fit.params.drop("omega"), published, rtol=3e-5)
    assert omega_of_the_scale(fit) == pytest.approx(1.042102, rel=3e-5)


def test_the_response_to_an_outlier_is_bounded(y):
    model = sv.Model(sv.ScoreDriven(kappa=0.05, gamma=0.02), dist=sv.StudentT(nu=6.0))
    calm = sv.evaluate(model, y).volatility.iloc[-1]
    for crash in (-1e3, -1e6):
        after = sv.evaluate(model, pd.concat([y.iloc[:-1], pd.Series([crash, 0.0])]).to_numpy())
        # The score tends to nu, and the leverage term to nu + 1.
        bound = 0.95 * np.log(calm) + 0.05 * 6 + 0.02 * 7
        assert np.log(after.volatility.iloc[-1]) == pytest.approx(bound, abs=1e-4)


def test_it_starts_at_omega_unless_told_otherwise(y):
    model = sv.ScoreDriven(omega=0.5, phi=0.9, kappa=0.0)
    assert sv.evaluate(model, y).volatility.iloc[0] == pytest.approx(np.exp(0.5))
    given = sv.evaluate(model, y, presample=9.0).volatility.iloc[0]
    assert given == pytest.approx(np.exp(0.05 + 0.9 * np.log(3)))


def test_the_two_components_of_sucarrat(data_dir):
    y = pd.read_csv(data_dir / "nasdaq100_2001_2013.csv")["ret"]
    one, two = (sv.Model(sv.ScoreDriven(n), sv.ZeroMean(), sv.SkewT()) for n in (1, 2))
    fit, xi = sv.fit(two, y), 0.893202
    published = [1.0, 0.941755, 0.022075, 0.006443, 0.049204, 9.73289, (xi**2 - 1) / (xi**2 + 1)]
    assert fit.loglik == pytest.approx(-5573.471563, abs=2e-3)
    np.testing.assert_allclose(fit.params.drop("omega"), published, rtol=2e-3)
    assert omega_of_the_scale(fit) == pytest.approx(1.440997, rel=2e-3)
    assert fit.persistence == pytest.approx(fit.params["phi[1]"], abs=1e-9)
    assert sv.lm_test(sv.fit(one, y), against=two).df == 1  # kappa[1], at one value of phi[1]


def test_two_components_equal_a_plain_loop_in_any_units(y, tmp_path):
    equation = sv.ScoreDriven(2, omega=0.1, phi=(0.99, 0.8), kappa=(0.02, 0.05), gamma=0.03)
    model = sv.Model(equation, sv.ZeroMean(), sv.StudentT(nu=6.0))
    slow, fast, sds = 0.0, 0.0, []
    for e in y:
        sds.append(np.exp(0.1 + slow + fast))
        u = 7 * e**2 / (4 * sds[-1] ** 2 + e**2) - 1
        slow, fast = 0.99 * slow + 0.02 * u, 0.8 * fast + 0.05 * u - 0.03 * np.sign(e) * (u + 1)
    sv.save(sv.evaluate(model.rescale(0.01), 0.01 * y), tmp_path / "fit.stvol")
    fit = sv.load(tmp_path / "fit.stvol")
    np.testing.assert_allclose(100 * fit.volatility, sds, rtol=1e-10)
    assert 100 * sv.forecast(fit, 2).volatility[1] == pytest.approx(np.exp(0.1 + slow + fast))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"components": 3}, "from 1 to 2"), ({"components": 2, "phi": 0.9}, "each of the two")],
)
def test_components_are_checked(options, words):
    with pytest.raises(sv.ModelError, match=words):
        sv.ScoreDriven(**options)


def test_targeting_sets_omega_to_the_log_of_the_samples_deviation(y):
    """Omega enters the step times 1 - phi, and the news has a mean of zero."""
    fit = sv.fit(sv.Model(sv.ScoreDriven(), dist=sv.StudentT(), targeting=True), 3 * y)
    assert fit.params["omega"] == pytest.approx(np.log(3 * y.std(ddof=0)), abs=1e-3)
