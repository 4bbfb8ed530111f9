import numpy as np
import pandas as pd
import pytest

import stvol as sv


def test_the_beta_skew_t_egarch_of_sucarrat(data_dir):
    """Sucarrat (2013) writes the skew as xi, and omega for a scale that is not the sd."""
    y = pd.read_csv(data_dir / "nasdaq100_2001_2013.csv")["ret"]
    fit = sv.fit(sv.Model(sv.ScoreDriven(), sv.ZeroMean(), sv.SkewT()), y)
    xi = 0.856704
    published = [0.996543, 0.023509, 0.032033, 10.3363, (xi**2 - 1) / (xi**2 + 1)]
    assert fit.loglik == pytest.approx(-5586.666891, abs=1e-5)
    np.testing.assert_allclose(fit.params.drop("omega"), published, rtol=3e-5)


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


def test_only_one_component_is_offered():
    with pytest.raises(sv.ModelError, match="one component"):
        sv.ScoreDriven(components=2)


def test_targeting_sets_omega_to_the_log_of_the_samples_deviation(y):
    """Omega enters the step times 1 - phi, and the news has a mean of zero."""
    fit = sv.fit(sv.Model(sv.ScoreDriven(), dist=sv.StudentT(), targeting=True), 3 * y)
    assert fit.params["omega"] == pytest.approx(np.log(3 * y.std(ddof=0)), abs=1e-3)
