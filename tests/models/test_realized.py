"""Models of a return with a realised measure: their reference figures, and every verb."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol import diagnostics
from stvol.diagnostics.resampling import simulated
from stvol.estimation.result import row_of
from stvol.models.parameters import log_of
from tests.models.families.realized import heavy_parts, realized_parts
from tests.support import run_cli

MODELS = {"RealizedGARCH": (sv.RealizedGARCH(), realized_parts), "HEAVY": (sv.HEAVY(), heavy_parts)}
DAYS = pd.bdate_range("2015-01-01", periods=1000)


@pytest.fixture(scope="module")
def panel():
    paths = sv.simulate(sv.RealizedGARCH(), len(DAYS), n_paths=3, seed=4)
    return tuple(pd.DataFrame(a.T, DAYS, [*"abc"]) for a in (paths.data, paths.measure))


@pytest.fixture(scope="module")
def pair(panel):
    return panel[0]["a"], panel[1]["a"].rename("rv")


@pytest.fixture(scope="module")
def realized(pair):
    return sv.fit(sv.RealizedGARCH(), pair[0], x=pair[1])


@pytest.fixture(scope="module")
def heavy(pair):
    return sv.fit(sv.HEAVY(), pair[0], x=pair[1])


@pytest.fixture(scope="module")
def spy(data_dir):
    return pd.read_csv(data_dir / "spy_realized_2002_2008.csv", index_col="date", parse_dates=True)


def day_number(past, n):
    return jnp.round(past.time * n)


def test_the_fit_of_hansen_huang_and_shek(spy):
    class AsPublished(sv.RealizedGARCH):
        """The first log variance is a parameter, and the log measure before it is known."""

        first: float = sv.param(0.0, unit=None)
        before: float = sv.param(0.0, unit=None)

        def next_state(self, past, state):
            level, following = super().next_state(past, state)
            day = day_number(past, 1492)
            assumed = self.xi + self.phi * past.level[1]
            level += jnp.where(day == 2, self.alpha[1] * (self.before - assumed), 0.0)
            return jnp.where(day == 1, self.first, level), following

        def rescale(self, scale):
            shift = 2 * log_of(scale)
            moved = {"first": self.first + shift, "before": self.before + shift}
            return super().rescale(scale).replace(**moved)

    published = {"omega": 0.0412462, "alpha[1]": 0.4506768, "alpha[2]": -0.1760429}
    published |= {"beta[1]": 0.7012104, "xi": -0.1799949, "phi": 1.0374920, "tau1": -0.0678095}
    published |= {"tau2": 0.0701578, "s2": 0.1453698, "first": -0.2892138}
    known, days = {"before": np.log(spy["rk"].iloc[2])}, spy.iloc[3:1495]
    model = sv.Model(AsPublished(2, 1), sv.ZeroMean()).with_params(published | known)
    at = sv.evaluate(model, days["ret"], x=days["rk"])
    assert (at.loglik, at.partial_loglik) == pytest.approx((-2388.754, -1710.340), abs=5e-4)
    fit = sv.fit(model, days["ret"], x=days["rk"], fixed=known, starts=1)
    assert fit.params.drop("before").to_dict() == pytest.approx(published, abs=1e-4)


def test_heavy_equals_garchx_and_the_mem(spy):
    class FromTheMeans(sv.HEAVY):
        def next_state(self, past, state):
            level, following = super().next_state(past, state)
            first = day_number(past, len(spy)) == 1
            expected = jnp.where(first, state[0], following[0])
            return jnp.where(first, past.level[0], level), (expected, expected)

    fit = sv.fit(sv.Model(FromTheMeans(), sv.ZeroMean()), spy["ret"], x=spy["rk"], starts=1)
    expected = [0.0176385, 0.281525, 0.718731, 0.020432, 0.45431, 0.51812]
    np.testing.assert_allclose(fit.params.drop("shape"), expected, rtol=1e-4)
    assert fit.partial_loglik == pytest.approx(-1971.2519, abs=1e-4)
    # With a shape of 1 the density is the exponential quasi-likelihood's, here of ln x.
    quasi = sv.evaluate(fit.model.with_params({"shape": 1}), spy["ret"], x=spy["rk"])
    of_measure = quasi.loglik - quasi.partial_loglik - np.log(spy["rk"]).sum()
    assert of_measure == pytest.approx(-703.5250, abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_days_without_a_measure_run_on_its_expectation(name, pair):
    (model, parts), (y, x) = MODELS[name], pair
    gappy = x.drop(DAYS[[0, 500, 501]]).mask(x.index.to_series() == DAYS[700], 0.0)
    fit = sv.fit(model, y, x=gappy)
    of_returns, of_measure, sd = parts(fit.params, y, {"measure": gappy.reindex(DAYS).fillna(0)})
    np.testing.assert_allclose(fit.volatility, sd, rtol=1e-9)
    assert fit.partial_loglik == pytest.approx(of_returns.sum())
    assert fit.loglik == pytest.approx(of_returns.sum() + of_measure.sum())
    assert "missing or zero on 4 of 1,000 days (the first is 2015-01-01" in fit.notes[0]
    with pytest.warns(sv.StvolWarning, match="the last day, .* has no realised measure"):
        sv.forecast(sv.evaluate(fit.model, y, x=x[:-1]))


@pytest.mark.parametrize("name", MODELS)
def test_the_information_is_that_of_both_parts(name):
    """On the model's own paths it is the mean of the negative Hessian, and of the outer product."""
    model = MODELS[name][0]
    paths = sv.simulate(model, 1000, n_paths=60, seed=2)
    pairs = zip(paths.data, paths.measure, strict=True)
    sums = [row_of(sv.evaluate(model, y, x=x)).derivatives.curvature for y, x in pairs]
    information, opg, hessian = np.sum([one[:3] for one in sums], axis=0)
    width = np.sqrt(np.outer(*[np.diag(information)] * 2))
    assert np.abs((information + hessian) / width).max() < 0.03
    assert np.abs((information - opg) / width).max() < 0.06


def test_the_measure_is_found_in_any_form(pair, realized):
    (y, x), model = pair, realized.model
    named = sv.RealizedGARCH(measure="rv").with_params(realized.params)
    table = pd.DataFrame({"bv": x / 2, "rv": x})
    for own, given in (
        (model, x.to_numpy()),
        (model, x[::-1].to_frame()),
        (model, {"rk": x}),
        (model, x.rename_axis("date").reset_index()),
        (model, table.rename(columns={"rv": "a"})),
        (named, table),
        (named, x.rename(None)),
        (named, pd.concat({"rv": pd.DataFrame({"b": 2 * x, "a": x})}, axis=1)),
    ):
        assert sv.evaluate(own, y, x=given).loglik == pytest.approx(realized.loglik)
    with pytest.raises(sv.DataError, match="'bv', 'rv', and one is to be the realised measure"):
        sv.evaluate(model, y, x=table)
    for source in (y, np.exp(y.cumsum() / 100)):
        with pytest.raises(sv.DataError, match="'a', 'rv', and one is to be"):
            sv.evaluate(model, y, x=pd.concat([source, x], axis=1))
    with pytest.raises(sv.DataError, match="no column 'rv'"):
        sv.evaluate(named, y, x=table["bv"])


def test_each_series_of_a_panel_has_its_own(panel, realized):
    (returns, measures), model = panel, sv.RealizedGARCH()
    late = returns.assign(b=returns["b"][300:])
    fits = sv.fit_many(model, late, x=measures[["c", "b", "a"]], workers=1)
    assert fits["a"].loglik == pytest.approx(realized.loglik)
    assert fits["b"].loglik == pytest.approx(sv.fit(model, late["b"], x=measures["b"]).loglik)
    for given in (dict(measures), measures.to_numpy(), pd.concat({"measure": measures}, axis=1)):
        assert sv.fit_many(model, late, x=given, workers=1).loglik.equals(fits.loglik)
    with pytest.warns(sv.DataWarning, match="2 series could not be fitted"):
        spoilt = sv.fit_many(model, late, x=measures.drop(columns="b") * [1, -1], workers=1)
    assert "no realised measure for 'b'" in spoilt.failures["b"]
    assert "look like returns" in spoilt.failures["c"]
    for shared in (measures["a"], measures["a"].to_frame("measure"), measures["a"].to_numpy()):
        with pytest.raises(sv.DataError, match="a realised measure of its own"):
            sv.fit_many(model, late, x=shared)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: None, "needs each day's realised measure"),
        (lambda x: x.mask(x.index == DAYS[9], -1.0), "measure of 2015-01-14 is -1"),
        (np.log, "returns or logarithms"),
        (lambda x: x[600:], "missing or zero on 600 of 1,000 days"),
        (lambda x: x.reset_index(drop=True), "check that it has the data's dates"),
        (lambda x: x * 0 + 1, "constant"),
        (lambda x: x / 1e4, "multiply it by 10,000"),
        (lambda x: x * 252, "annualised"),
        (lambda x: x**0.5 / 100, "like a volatility"),
    ],
)
def test_an_unusable_measure_is_refused(pair, spoil, message):
    with pytest.raises(sv.DataError, match=message):
        sv.fit(sv.RealizedGARCH(), pair[0], x=spoil(pair[1]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.sqrt, "like a volatility"),
        (lambda x: x.shift(), "a day late"),
        (lambda x: x.shift(-1), "a day early"),
        (lambda x: x[300:], "on so many days"),
    ],
)
def test_a_doubtful_measure_is_warned_of(pair, realized, spoil, message):
    with pytest.warns(sv.DataWarning, match=message):
        fit = sv.evaluate(realized.model, pair[0], x=spoil(pair[1]))
    assert message in fit.notes[0]


def test_the_same_days_measure_is_never_a_regressor(realized):
    with pytest.raises(sv.ModelError, match="not known before that day's return"):
        sv.Model(sv.HEAVY(measure="rv"), variance_regressors="rv")
    with pytest.raises(sv.DataError, match="not known before that day's return"):
        sv.lm_test(realized, sv.Terms(lambda past: past.x["measure"]))


def test_only_the_part_for_the_returns_meets_other_models(pair, realized):
    comparison = sv.compare([sv.GARCH(), sv.RealizedGARCH()], pair[0], x=pair[1], by="loglik")
    garch, row = comparison.fits["GARCH"], comparison.table.loc["RealizedGARCH"]
    assert realized.loglik < garch.loglik == garch.partial_loglik < realized.partial_loglik
    assert (row["rank"], row["n_params"]) == (1, 4)
    assert (row["loglik"], row["joint_loglik"]) == (realized.partial_loglik, realized.loglik)
    assert realized.bic == pytest.approx(4 * np.log(1000) - 2 * realized.partial_loglik)
    assert realized.aic == pytest.approx(8 - 2 * realized.partial_loglik)
    latex = sv.to_latex(comparison)
    assert f"${garch.loglik:.2f}$ & ${realized.partial_loglik:.2f}$" in latex
    assert f"Joint with the measure & -- & ${realized.loglik:.2f}$" in latex
    assert f"{realized.partial_loglik:.3f}" in realized.summary()
    for test in (diagnostics.likelihood_ratio, lambda null, fit: sv.lm_test(null, fit.model)):
        with pytest.raises(sv.ModelError, match="neither is nested"):
            test(garch, realized)


def test_an_lm_test_is_near_the_likelihood_ratio(pair, realized):
    null = sv.fit(sv.RealizedGARCH(), pair[0], x=pair[1], fixed={"phi": 0.85})
    ratio = diagnostics.likelihood_ratio(null, realized)
    score = sv.lm_test(null, sv.RealizedGARCH(), form="score")
    assert score.statistic == pytest.approx(ratio.unscaled, rel=0.2)
    assert 0.3 < ratio.pvalue / ratio.asymptotic_pvalue < 3
    with pytest.raises(sv.ModelError, match="regression of one equation"):
        sv.lm_test(null, sv.RealizedGARCH(), form="tr2")


def test_heavy_is_forecast_exactly(pair, heavy):
    p, x = heavy.params, pair[1]
    m = last = x.mean()
    for measure in x:
        m, last = p["omega_m"] + p["alpha_m"] * last + p["beta_m"] * m, measure
    expected = [heavy.variance.iloc[-1]]
    for _ in range(20):
        expected.append(p["omega"] + p["alpha"] * last + p["beta"] * expected[-1])
        m = last = p["omega_m"] + p["alpha_m"] * last + p["beta_m"] * m
    np.testing.assert_allclose(sv.forecast(heavy, 20, method="exact").variance, expected[1:])
    for method in ("simulation", "bootstrap"):
        drawn = sv.forecast(heavy, 20, method=method).variance
        np.testing.assert_allclose(drawn, expected[1:], rtol=0.03)
    rest = p["omega_m"] / (1 - p["alpha_m"] - p["beta_m"])
    variance = (p["omega"] + p["alpha"] * rest) / (1 - p["beta"])
    assert sv.theory.unconditional_variance(heavy) == pytest.approx(variance)
    assert heavy.persistence == pytest.approx(max(p["beta"], p["alpha_m"] + p["beta_m"]))
    with pytest.raises(sv.DataError, match="forecasts its realised measure too"):
        sv.forecast(heavy, 2, x=x)


def test_realized_garch_is_forecast_with_both_of_its_shocks(realized):
    p, ahead = realized.params, sv.forecast(realized, 2, n_paths=100_000)
    alpha, persistence = p["alpha[1]"], p["beta[1]"] + p["phi"] * p["alpha[1]"]
    a, b = alpha * p["tau1"], alpha * p["tau2"]
    of_z = a**2 / (2 - 4 * b) - b - np.log(1 - 2 * b) / 2
    log_mean = p["omega"] + alpha * p["xi"] + persistence * np.log(ahead.variance[1])
    expected = np.exp(log_mean + of_z + alpha**2 * p["s2"] / 2)
    assert ahead.variance[2] == pytest.approx(expected, rel=2e-3)
    assert realized.persistence == pytest.approx(persistence)


def test_a_bootstrap_draws_returns_and_measures_in_pairs(heavy):
    """Falls raise these data's measure, which only the pairs tell HEAVY."""
    for from_density, low, high in ((True, -0.03, 0.03), (False, -0.3, -0.05)):
        (paths,) = simulated(row_of(heavy), 30, 0, from_density)
        rises = np.diff(np.log(paths.measure))
        assert (
            low < np.corrcoef((paths.data / paths.scale)[:, 1:].ravel(), rises.ravel())[0, 1] < high
        )


def test_update_and_save(panel, tmp_path):
    returns, measures = panel
    fits = sv.fit_many(sv.RealizedGARCH(), returns[:-3], x=measures, workers=1)
    sv.save(fits, tmp_path / "fits.stvol")
    later = sv.update(sv.load(tmp_path / "fits.stvol"), returns[-3:-1], x=measures)
    later = sv.update(later, returns.iloc[-1], x=measures.iloc[-1])["b"]
    sd = realized_parts(later.params, returns["b"], {"measure": measures["b"]})[2]
    np.testing.assert_allclose(later.volatility[-3:], sd[-3:])
    one = sv.update(fits["b"], returns["b"].iloc[-3], x=measures["b"].iloc[-3])
    assert sv.forecast(one).volatility[1] == pytest.approx(sd[-2])
    for stale, message in ((measures[:-1], "no realised measure for 1"), (measures * 1e4, "units")):
        with pytest.warns(sv.DataWarning, match=message):
            sv.update(fits["b"], returns["b"][-3:], x=stale)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_sees_no_later_measure(pair, horizon):
    (y, x), options = pair, {"window": 960, "refit_every": 20, "horizon": horizon, "workers": 1}
    changed = x * np.where(np.arange(1000) < 970, 1, 3)
    first, second = (sv.backtest(sv.HEAVY(), y, x=own, **options) for own in (x, changed))
    assert first.variance[:11].equals(second.variance[:11])
    assert second.variance.iloc[11] > first.variance.iloc[11]
    by_hand = sv.update(sv.fit(sv.HEAVY(), y[:960], x=x), y[960:970], x=x)
    expected = sv.forecast(by_hand, horizon).variance[horizon]
    assert first.variance.iloc[10] == pytest.approx(expected, rel=1e-4)


def test_a_study_draws_the_measures_afresh():
    study = sv.monte_carlo(sv.RealizedGARCH(), n_obs=1000, n_reps=8, seed=4, workers=1)
    assert study.summary()["true"]["tau2"] == 0.07
    assert study.params["s2"].mean() == pytest.approx(0.15, rel=0.05)
    with pytest.raises(sv.ModelError, match="GARCH makes none"):
        sv.monte_carlo(sv.GARCH(), fit=sv.HEAVY(), n_obs=500, n_reps=8, seed=1)
    with pytest.raises(sv.ModelError, match="has no realised measure"):
        _ = sv.simulate(sv.GARCH(), 10, seed=1).measure


def test_a_pool_gives_each_series_the_level_of_its_returns(panel):
    """The measures cover different shares of the day, and the series are in different units."""
    returns, measures = panel[0] * [1, 0.01, 5], panel[1] * [1, 0.5e-4, 40]
    fits = sv.fit_many(sv.Pooled(sv.RealizedGARCH()), returns, x=measures, workers=1)
    for name, fit in fits.items():
        assert fit.std_resid.std() == pytest.approx(1, abs=0.04)
        parts = realized_parts(fit.params, returns[name], {"measure": measures[name]})
        assert fit.partial_loglik == pytest.approx(parts[0].sum())
    with pytest.raises(sv.ModelError, match="leave out common"):
        sv.Pooled(sv.RealizedGARCH(), common=True)


def test_the_commands(capsys, tmp_path, pair, heavy):
    files = tmp_path / "returns.csv", tmp_path / "rv.csv"
    for series, file in zip(pair, files, strict=True):
        series.rename_axis("date").to_csv(file)
    given = files[0], "--x", files[1], "-m", "HEAVY", "--json"
    (fit,) = json.loads(run_cli(capsys, "fit", *given)[1])["fits"]
    assert fit["partial_loglik"] == pytest.approx(heavy.partial_loglik)
    ahead = json.loads(run_cli(capsys, "forecast", *given, "--horizon", 1)[1])["forecasts"]
    assert ahead[0]["variance"] == pytest.approx(sv.forecast(heavy).variance[1], rel=1e-5)
    drawn = json.loads(run_cli(capsys, "simulate", "-m", "HEAVY", "--json")[1])
    np.testing.assert_allclose(drawn["measure"], sv.simulate(sv.HEAVY(), 1000, seed=0).measure)
