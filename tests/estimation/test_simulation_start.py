"""Where paths begin, against the laws that plain loops and closed forms give."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv
from tests.models.users import NGARCH
from tests.support import run_cli

IGARCH = sv.GARCH(omega=0.01, alpha=0.06, beta=0.94)


def autoregression(ar, mean=5.0, volatility=None):
    model = sv.Model(volatility or sv.ConstantVariance(), sv.ARMA(len(ar), 0))
    lags = {f"ar[{i}]": value for i, value in enumerate(ar, start=1)}
    return model.with_params({"mu": mean * (1 - sum(ar)), **lags})


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (IGARCH, lambda h, z: 0.01 + (0.06 * z**2 + 0.94) * h),
        (sv.GARCH(omega=0.01, alpha=0.1, beta=0.903), lambda h, z: 0.01 + (0.1 * z**2 + 0.903) * h),
        (
            NGARCH(omega=0.01, alpha=0.04, gamma=0.5, beta=0.95 - 1e-6),
            lambda h, z: 0.01 + (0.04 * (z - 0.5) ** 2 + 0.95 - 1e-6) * h,
        ),
        (
            sv.EGARCH(alpha=0.0, gamma=0.05, beta=0.9998),
            lambda h, z: h**0.9998 * np.exp(0.05 * z),
        ),
        (sv.CARR(omega=0.01, alpha=0.1, beta=0.9), lambda m, z: 0.01 + (0.1 * z + 0.9) * m),
    ],
    ids=["integrated", "beyond", "a user's", "EGARCH", "CARR"],
)
def test_a_persistent_model_begins_at_its_stationary_law(model, step):
    rng, level = np.random.default_rng(0), np.ones(500)
    for _ in range(12_000):
        level = step(level, rng.exponential(size=500) if model.is_range else rng.normal(size=500))
    paths = sv.simulate(model, 1, n_paths=500, seed=1)
    first = paths.expected_range if model.is_range else paths.variance
    assert stats.ks_2samp(first[:, 0], level).pvalue > 0.01
    np.testing.assert_array_equal(sv.simulate(model, 1, n_paths=2, seed=1).data, paths.data[:2])


@pytest.mark.parametrize("ar", [(0.995,), (0.9995,), (-0.9995,), (0.0, 0.999)])
def test_an_autoregression_begins_at_its_stationary_law(ar):
    first = sv.simulate(autoregression(ar), 1, n_paths=500, seed=1).data[:, 0]
    assert stats.kstest(first, stats.norm(5, (1 - ar[-1] ** 2) ** -0.5).cdf).pvalue > 0.01


def test_the_long_run_mean_counts_regressors_and_risk():
    model = sv.Model(
        sv.ConstantVariance(omega=4.0), sv.ARMA(1, 0), mean_regressors="a", in_mean="variance"
    ).with_params({"mu": 1, "ar[1]": 0.5, "mean[a]": 2, "in_mean[variance]": 0.25})
    paths = sv.simulate(
        model, 2, seed=1, burn=0, x={"a": [3.0, 3.0]}, innovations=lambda _, n: np.zeros(n)
    )
    np.testing.assert_allclose(paths.data, (1 + 2 * 3 + 0.25 * 4) / (1 - 0.5))


def test_an_ordinary_path_runs_from_the_long_run_variance_and_zero_on_its_own_stream():
    model = autoregression((0.97,), 0.5, sv.GARCH(omega=0.01, alpha=0.05, beta=0.945))
    h, y, path = 2.0, 0.0, []
    for z in np.random.default_rng([7, 1]).standard_normal(510):
        y = 0.015 + 0.97 * y + np.sqrt(h) * z
        h = 0.01 + (0.05 * z**2 + 0.945) * h
        path.append(y)
    np.testing.assert_allclose(sv.simulate(model, 10, n_paths=2, seed=7).data[1], path[500:], 1e-10)


@pytest.mark.parametrize(
    ("model", "what"),
    [
        (sv.GARCH(omega=0.01, alpha=0.1, beta=0.92), "variance"),
        (sv.GARCH(omega=0.0, alpha=0.06, beta=0.94), "variance"),
        (sv.EGARCH(beta=1.0), "variance"),
        (sv.CARR(alpha=0.1, beta=0.92), "expected range"),
        (autoregression((1.0,), volatility=IGARCH), "mean"),
    ],
)
def test_a_model_without_a_stationary_law_is_named(model, what):
    with pytest.warns(sv.StvolWarning, match=f"the {what} has no stationary law") as caught:
        paths = sv.simulate(model, 1, n_paths=100, seed=1, burn=0)
    assert paths.notes == [str(caught[0].message)]
    assert 0.03 < np.median(paths.volatility) < 10
    assert np.median(np.abs(paths.data)) < 10


def test_a_study_and_the_command_say_so_too(capsys):
    with pytest.warns(sv.StvolWarning, match="no stationary law"):
        sv.monte_carlo(sv.GARCH(alpha=0.1, beta=0.91), n_obs=200, n_reps=8, seed=1, workers=1)
    code, _, errors = run_cli(capsys, "simulate", "--param", "beta[1]=0.94", "--n-obs", 3)
    assert code == 0
    assert "no stationary law" in errors


def test_a_study_of_a_fit_on_the_bound_recovers_omega():
    fit = sv.fit(sv.GARCH(), sv.log_returns(sv.example("us-stocks"))["GE"]["2017":"2020"])
    assert fit.persistence > 0.99999
    study = sv.monte_carlo(fit, n_obs=3000, n_reps=64, seed=1, workers=1)
    assert 0.7 < study.params["omega"].median() / fit.params["omega"] < 1.6


def test_paths_go_on_from_a_fits_last_day(y):
    x = pd.Series(np.cos(np.arange(1005.0)), name="a")
    model = sv.Model(sv.TVGARCH(2, 1), sv.ARMA(2, 1), mean_regressors="a").with_params(
        {"ar[1]": 0.3, "ar[2]": -0.2, "ma[1]": 0.4, "mean[a]": 0.5, "alpha[2]": 0.02}
        | {"omega_shift[1]": 0.05}
    )
    fit = sv.evaluate(model, y.to_numpy(), x=x[:1000])
    paths = sv.simulate(fit, 5, n_paths=2, seed=3, x=x[1000:], start="last")
    # The filter, carried over a path, must find that path's own variances and innovations.
    longer = sv.update(fit, pd.Series(paths.data[1], x.index[1000:]), x=x)
    np.testing.assert_allclose(longer.variance[-5:], paths.variance[1])
    np.testing.assert_allclose(longer.std_resid[-5:], np.random.default_rng([3, 1]).normal(size=5))


def test_going_on_needs_a_fit_and_no_burn_in(y):
    with pytest.raises(sv.ModelError, match="needs a fit"):
        sv.simulate(IGARCH, 5, seed=1, start="last")
    with pytest.raises(sv.ModelError, match="takes no burn"):
        sv.simulate(sv.evaluate(IGARCH, y), 5, seed=1, start="last", burn=10)


def test_the_command_goes_on_from_a_saved_fit(y, tmp_path, capsys):
    fit, file = sv.evaluate(IGARCH, y), tmp_path / "fit.stvol"
    sv.save(fit, file)
    code, output, _ = run_cli(capsys, "simulate", "--after", file, "--n-obs", 2, "--json")
    tomorrow = 0.01 + 0.06 * y.iloc[-1] ** 2 + 0.94 * fit.variance.iloc[-1]
    assert (code, json.loads(output)["variance"][0][0]) == (0, pytest.approx(tomorrow))
    code, _, errors = run_cli(capsys, "simulate", "--after", file, "-m", "GJR")
    assert code
    assert "leave out a model" in errors
