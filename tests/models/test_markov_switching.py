"""Markov switching: published fits, and all that must not take a mixture for one scale."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stvol as sv
from stvol.estimation.result import row_of
from tests.models import loops
from tests.models.families.regimes import Switching, hamilton, long_run_shares
from tests.support import run_cli

HAMILTON = sv.MarkovSwitching(
    [sv.ConstantVariance(omega=0.5), sv.ConstantVariance(omega=4.5)], switch=(0.02, 0.1)
)
OMEGA, ALPHA, BETA = np.array([[0.02, 0.5], [0.04, 0.25], [0.9, 0.6]])
GARCHES = sv.MarkovSwitching(
    [sv.GARCH(omega=w, alpha=a, beta=b) for w, a, b in zip(OMEGA, ALPHA, BETA, strict=True)],
    switch=(0.03, 0.2),
)


@pytest.fixture(scope="module")
def returns():
    days = pd.bdate_range("2015-01-01", periods=2100)
    return pd.Series(sv.simulate(HAMILTON, len(days), seed=3).data[0], days, name="Y")


@pytest.fixture(scope="module")
def fit(returns):
    return sv.fit(HAMILTON, returns)


def tomorrow(fit):
    """The chances and the standard deviations of the regimes after a fit's last day."""
    longer, p = np.append(fit.resid + fit.params["mu"], 0.0), fit.params.to_dict()
    densities, scales = Switching(loops.Loop(loops.garch)).regimes(p, longer)
    return hamilton(densities, fit.model.volatility.transition_matrix)[0][-1], scales[-1]


def normal_tail(chances, sds, probability):
    """A normal mixture's quantile, and its mean below that."""
    chances, sds = np.ravel(chances), np.ravel(sds)
    q = optimize.brentq(lambda q: chances @ stats.norm.cdf(q / sds) - probability, -50, 50)
    return np.array([q, -chances @ (sds * stats.norm.pdf(q / sds)) / probability])


class FromLongRun(sv.GARCH):
    """As in MSGARCH: a first return, at the unconditional variance, is outside the likelihood."""

    first: float = sv.param(0.0, unit=1)

    def held(self):
        return ("first",)

    def _first_level(self):
        one = self.at_lag(0)
        memory = (one.step(1.0, 1.0) + one.step(1.0, -1.0)) / 2 - self.omega
        return one.step(self.omega / (1 - memory), self.first)


class GJRFromLongRun(FromLongRun):
    gamma: float = sv.param(0.0, lags="p")

    def step(self, variance, shock):
        return super().step(variance, shock) + self.gamma * jnp.minimum(shock, 0.0) ** 2


@pytest.fixture(scope="module")
def smi(data_dir):
    return pd.read_csv(data_dir / "smi_1990_2000.csv")["ret"].to_numpy()


def test_the_published_fit_of_the_smi(smi):
    regimes = [
        GJRFromLongRun(omega=0.2071, alpha=0.0005, gamma=0.2137, beta=0.5264, first=smi[0]),
        GJRFromLongRun(omega=0.0922, alpha=0.0052, gamma=0.1516, beta=0.8716, first=smi[0]),
    ]
    equation = sv.MarkovSwitching(regimes, switch=(1 - 0.9977, 0.0027))
    found = sv.evaluate(sv.Model(equation, sv.ZeroMean(), sv.StudentT(nu=9.2469)), smi[1:])
    assert found.loglik == pytest.approx(-3350.847, abs=1e-3)


def test_the_published_fit_of_dem_gbp(dem_gbp):
    model = sv.Model(sv.MarkovSwitching(FromLongRun(first=dem_gbp[0])), sv.ZeroMean())
    found = sv.fit(model, dem_gbp[1:])
    assert found.loglik == pytest.approx(-971.911, abs=1e-3)
    published = [0.0007, 0.0515, 0.9178, 0.2813, 0.4805, 0.3996, 1 - 0.9109, 0.5947]
    np.testing.assert_allclose(found.params.filter(regex="(?<!first)$"), published, atol=1e-3)


def test_the_search_finds_the_published_maximum_that_random_starts_miss(smi):
    model = sv.Model(sv.MarkovSwitching(FromLongRun(first=smi[0])), sv.ZeroMean())
    found = sv.fit(model, smi[1:])
    assert found.loglik == pytest.approx(-3389.2962, abs=3e-3)
    assert found.params["switch[2,1]"] > 0.999


def test_probabilities_equal_a_plain_filter_and_kims_smoother(fit, returns):
    matrix = fit.model.volatility.transition_matrix
    densities, _ = Switching(loops.Loop(loops.garch)).regimes(fit.params.to_dict(), returns)
    predicted, filtered = hamilton(densities, matrix)
    smoothed = filtered.copy()
    for t, i in itertools.product(reversed(range(len(returns) - 1)), range(2)):
        later = (smoothed[t + 1, j] * matrix[i, j] / predicted[t + 1, j] for j in range(2))
        smoothed[t, i] = filtered[t, i] * sum(later)
    kinds = {"smoothed": smoothed, "filtered": filtered, "predicted": predicted}
    for kind, expected in kinds.items():
        found = fit.regime_probabilities(kind)
        assert found.index.equals(returns.index)
        assert list(found.columns) == [1, 2]
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_smoothed_probabilities_add_up_all_paths_of_regimes(y):
    short, matrix = sv.evaluate(GARCHES, y[:8]), GARCHES.transition_matrix
    densities, _ = Switching(loops.Loop(loops.garch)).regimes(short.params.to_dict(), y[:8])
    paths = np.array(list(itertools.product(range(2), repeat=8)))
    weights = long_run_shares(matrix)[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(1)
    weights *= densities[np.arange(8), paths].prod(1)
    assert short.loglik == pytest.approx(np.log(weights.sum()))
    np.testing.assert_allclose(short.regime_probabilities()[2], weights @ paths / weights.sum())


def test_the_summary_describes_each_regime(fit):
    low, high, up, down = fit.params.drop("mu")
    rows = [line.split() for line in fit.summary().splitlines() if line[:2] in ("1 ", "2 ")]
    for row, variance, leaving, entering in zip(
        rows, (low, high), (up, down), (down, up), strict=True
    ):
        assert float(row[1]) == pytest.approx(variance**0.5, rel=1e-3)
        assert row[-2:] == [f"{1 / leaving:.1f}", f"{entering / (up + down):.1%}"]
    assert fit.persistence == pytest.approx(1 - up - down)
    assert "Regime 2: long-run" in fit._repr_html_()


def test_regimes_are_numbered_by_their_variance_unless_a_fixed_value_names_them(fit, returns):
    swapped = {"regime[1].omega": 4.0, "regime[2].omega": 0.5, "switch[1,2]": 0.1}
    found = sv.fit(HAMILTON, returns, start=swapped, starts=1)
    np.testing.assert_allclose(found.params, fit.params, rtol=1e-4)
    named = sv.fit(HAMILTON, returns, fixed={"regime[1].omega": 4.0})
    assert named.params["regime[1].omega"] == 4.0 > named.params["regime[2].omega"]


def test_the_information_is_the_expected_product_of_the_scores(fit, returns):
    """Each day's score is taken by differences, on a grid of the values that it might have had."""
    grid, p = np.linspace(-20, 20, 401), fit.params

    def densities(p):
        own, scales = Switching(loops.Loop(loops.garch)).regimes(p.to_dict(), returns)
        chances, _ = hamilton(own, fit.model.with_params(p).volatility.transition_matrix)
        return chances @ stats.norm.pdf(grid, p["mu"], scales[0][:, None])

    slopes = np.array([(densities(p + d) - densities(p - d)) / 2e-6 for d in 1e-6 * np.eye(5)])
    information = np.einsum("itg,jtg->ij", slopes, slopes / densities(p)) * (grid[1] - grid[0])
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    np.testing.assert_allclose(fit.std_errors("information"), expected, rtol=1e-4)


def test_risk_one_step_ahead_is_that_of_the_mixture(fit):
    ahead = sv.forecast(fit, 1)
    for level in (0.05, 0.001):
        found = [ahead.value_at_risk(level)[1], ahead.expected_shortfall(level)[1]]
        expected = -fit.params["mu"] - normal_tail(*tomorrow(fit), level)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_risk_further_ahead_is_that_of_the_mixture(fit):
    ahead, (chances, sds) = sv.forecast(fit, 3), tomorrow(fit)
    table, matrix = ahead.table(0.01).iloc[-1], fit.model.volatility.transition_matrix
    paths = np.array(list(itertools.product(range(2), repeat=3)))
    weights = chances[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(1)
    for prefix, days in (("", paths[:, -1:]), ("cumulative_", paths)):
        tail = normal_tail(weights, np.sqrt((sds[days] ** 2).sum(1)), 0.01)
        for name, value in zip(("value_at_risk", "expected_shortfall"), tail, strict=True):
            key, expected = f"{prefix}{name}_0.01", -value - days.shape[1] * fit.params["mu"]
            assert abs(table[key] - expected) < 3 * table[f"{key}_error"] < 0.2 * expected


def test_residuals_are_resampled_as_innovations(fit):
    e, p = fit.resid.to_numpy()[:, None], fit.regime_probabilities("predicted").to_numpy()
    transformed = (p * stats.norm.cdf(e / tomorrow(fit)[1])).sum(1)
    np.testing.assert_allclose(row_of(fit).innovations, stats.norm.ppf(transformed), atol=1e-4)
    assert sv.diagnostics.jarque_bera(fit).pvalue > 0.05
    assert sv.diagnostics.jarque_bera(fit.std_resid).pvalue < 1e-6
    expected = sv.forecast(fit, 2).value_at_risk(0.025)
    for method in ("bootstrap", "gpd"):
        found = sv.forecast(fit, 2, method=method).value_at_risk(0.025)
        np.testing.assert_allclose(found, expected, rtol=0.07)


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
def test_a_backtest_has_the_risk_of_a_forecast(fit, returns, method):
    fixed = fit.params.to_dict()
    run = sv.backtest(HAMILTON, returns, window=2090, refit_every=20, fixed=fixed, method=method)
    ahead = sv.forecast(sv.evaluate(fit.model, returns[:-1]), method=method)
    assert run.value_at_risk().iloc[-1] == pytest.approx(ahead.value_at_risk()[1])
    assert run.expected_shortfall().iloc[-1] == pytest.approx(ahead.expected_shortfall()[1])


def test_variances_ahead_and_in_the_long_run_follow_the_papers_recursion(y):
    """Row j of `joint` is the expectation of both variances, times the indicator of regime j."""
    found, matrix = sv.evaluate(GARCHES, y), GARCHES.transition_matrix
    chances, sds = tomorrow(found)
    joint, expected = np.outer(chances, sds**2), []
    for _ in range(1000):
        expected.append(np.trace(joint))
        stepped = np.outer(chances, OMEGA) + np.outer(np.diag(joint), ALPHA) + joint * BETA
        chances, joint = chances @ matrix, matrix.T @ stepped
    np.testing.assert_allclose(sv.forecast(found, 1000).variance, expected, rtol=1e-9)
    assert sv.theory.unconditional_variance(GARCHES) == pytest.approx(expected[-1], rel=1e-9)


def test_exponential_regimes_have_no_variance_beyond_two_steps(y):
    found = sv.evaluate(sv.MarkovSwitching(sv.EGARCH()), y)
    with pytest.warns(sv.StvolWarning, match="beyond two steps"):
        ahead = sv.forecast(found, 3)
    assert np.isfinite(ahead.variance).tolist() == [True, True, False]
    assert np.isfinite(ahead.value_at_risk()).all()


def test_the_kurtosis_is_the_mixtures():
    shares, variances = np.array([5, 1]) / 6, np.array([0.5, 4.5])
    found = sv.theory.kurtosis(HAMILTON)
    expected = 3 * shares @ variances**2 / (shares @ variances) ** 2
    assert abs(found - expected) < 4 * found.error < 0.02 * expected


def test_the_number_of_regimes_gets_no_chi_square(fit, returns):
    null = sv.fit(sv.ConstantVariance(), returns)
    with pytest.raises(sv.ModelError, match="no LM test"):
        sv.lm_test(null, HAMILTON)
    with pytest.raises(sv.ModelError, match="use likelihood_ratio"):
        sv.diagnostics.wald(null, fit)
    found = sv.diagnostics.likelihood_ratio(null, fit, draws=19)
    assert found.pvalue == 1 / 20
    assert np.isnan(found.asymptotic_pvalue)
    assert "bootstrap" in found.note


def test_a_regime_does_not_collapse_onto_stale_prices(fit, returns):
    stale = returns.mask(np.random.default_rng(0).random(len(returns)) < 0.15, 0.0)
    found = sv.fit(HAMILTON, stale)
    assert found.params["regime[1].omega"] > 0.3
    assert "highest other maximum" in str(found.notes)
    start = {"mu": 0.0, "regime[1].omega": 1e-4, "switch[1,2]": 0.8, "switch[2,1]": 0.15}
    spike = sv.fit(HAMILTON, stale, start=start, starts=1)
    assert spike.loglik > found.loglik + 100
    assert "regime 1 has collapsed onto repeated values" in str(spike.notes)
    assert sv.fit(HAMILTON, stale, start=start).loglik == pytest.approx(found.loglik)


def test_regimes_that_coincide_score_as_one_and_say_so():
    """No mixture of normals suits values that are all of one size."""
    y = np.random.default_rng(0).choice([-1.0, 1.0], 2100)
    found = sv.fit(HAMILTON, y + np.linspace(0, 1e-6, len(y)), starts=2)
    assert found.loglik == pytest.approx(sv.fit(sv.ConstantVariance(), y).loglik, abs=1e-3)
    assert "regimes 1 and 2 coincide" in str(found.notes)
    assert found.std_errors().filter(like="switch").isna().all()


def test_regimes_that_may_be_chance_or_are_never_visited_are_reported(fit, returns):
    assert not fit.notes
    y = pd.Series(np.random.default_rng(1).standard_normal(len(returns)), returns.index)
    assert "may be chance" in str(sv.fit(HAMILTON, y, starts=2).notes)
    y["2017-03-01"] = 30.0
    values = {"regime[1].omega": 1.0, "regime[2].omega": 900.0, "switch[1,2]": 5e-4}
    found = sv.evaluate(HAMILTON.with_params(values), y)
    assert "visited (on about 1 of 2,100 days, above all on 2017-03-01" in str(found.notes)
    assert np.isnan(found.std_errors()["regime[2].omega"])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda y: sv.MarkovSwitching(sv.GARCH), "the class GARCH"),
        (lambda y: sv.MarkovSwitching(regimes=1), "regimes"),
        (lambda y: sv.MarkovSwitching(GARCHES), "cannot be a regime"),
        (lambda y: sv.MarkovSwitching([sv.GARCH(), sv.GJR()]), "one equation at different values"),
        (lambda y: sv.MarkovSwitching(switch=(0.1, 0.2, 0.3)), "1 to 2, 2 to 1"),
        (lambda y: sv.MarkovSwitching(regimes=3, switch=0.6), "sum to 1 at most"),
        (lambda y: sv.evaluate(GARCHES.with_params({"switch[1,2]": 1.5}), y), "unlike 1.5, 0.2"),
        (lambda y: sv.Model(GARCHES, targeting=True), "leave targeting out"),
        (lambda y: sv.Model(sv.MarkovSwitching(sv.APARCH()), variance_regressors="x"), "power"),
        (lambda y: sv.Pooled(sv.MarkovSwitching(sv.EGARCH()), common=True), "leave out common"),
        (lambda y: sv.evaluate(sv.GARCH(), y).regime_probabilities(), "no hidden regimes"),
        (lambda y: sv.evaluate(GARCHES, y).regime_probabilities("best"), "smoothed"),
        (lambda y: sv.theory.half_life(GARCHES), "one regime's equation"),
        (lambda y: sv.theory.news_impact(GARCHES), "one regime's equation"),
    ],
)
def test_what_has_no_meaning_is_refused(make, words, y):
    with pytest.raises(sv.ModelError, match=words):
        make(y)


def test_a_fit_is_saved_and_plotted(fit, tmp_path):
    from matplotlib.figure import Figure

    sv.save(fit, tmp_path / "fit.stvol")
    loaded = sv.load(tmp_path / "fit.stvol")
    pd.testing.assert_frame_equal(loaded.regime_probabilities(), fit.regime_probabilities())
    (area,) = sv.plot.regimes(loaded, "filtered", ax=Figure().add_subplot()).collections
    heights = area.get_paths()[0].vertices[:, 1]
    assert np.isin(fit.regime_probabilities("filtered")[2], heights).all()


def test_the_command_writes_the_probabilities(capsys, fit, returns, tmp_path):
    data, table, figure = (tmp_path / name for name in ("y.csv", "regimes.csv", "regimes.svg"))
    returns.rename_axis("date").to_csv(data)
    for target in (table, figure):
        arguments = "-m", "MarkovSwitching(ConstantVariance)", "--regimes", target
        assert run_cli(capsys, "fit", data, *arguments)[0] == 0
    written = pd.read_csv(table)
    np.testing.assert_allclose(written["smoothed_2"], fit.regime_probabilities()[2], atol=1e-6)
    assert written["date"][0] == "2015-01-01"
    assert "<svg" in figure.read_text()
    code, _, error = run_cli(capsys, "fit", data, "--regimes", table)
    assert code == 2
    assert "one model with regimes" in error
