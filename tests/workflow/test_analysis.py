"""The default procedure. That of Hagerud has a file of its own."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv
from stvol.workflow.analyze import auto_forecast
from stvol.workflow.analyze.unscreened import unscreened
from stvol.workflow.screening.screen import named_series, screened_series

pytestmark = pytest.mark.xdist_group("default analysis")

N = 1500
DAYS = pd.bdate_range("2015-01-01", periods=N)
GJR = sv.GJR(omega=0.05, alpha=0.01, gamma=0.2, beta=0.85)
HEAVY = {"GARCH", "GJR", "TGARCH", "ScoreDriven"}
AUTO = [
    "auto_volatility",
    "auto_annual_volatility",
    "auto_value_at_risk",
    "auto_expected_shortfall",
]


def drawn(volatility, dist, seed):
    return sv.simulate(sv.Model(volatility, dist=dist), N, seed=seed).data[0]


@pytest.fixture(scope="module")
def panel():
    t = sv.StudentT(nu=5.0)
    score = sv.ScoreDriven(phi=0.96, kappa=0.1, gamma=0.03)
    columns = {
        "noise": np.random.default_rng(1).standard_t(4, N),
        "t": drawn(GJR, t, 1),
        "skewed": drawn(GJR, sv.SkewT(nu=6.0, skew=-0.3), 2),
        "score": drawn(score, sv.StudentT(nu=4.0), 3),
    }
    table = pd.DataFrame(columns, DAYS)
    for name in ("split", "tick", "late jump", "delisted"):
        table[name] = table["t"]
    table.loc[DAYS[1400], "split"] -= 100 * np.log(2)
    table.loc[DAYS[1490:1492], "tick"] += [40, -40]
    table.loc[DAYS[-1], "late jump"] = 18.0
    table.loc[DAYS[-100:], "delisted"] = np.nan
    table["young"] = table["score"][-40:]
    return table.assign(flat=1.0)


@pytest.fixture
def without_auto(monkeypatch):
    """Auto fails at once, which spares a test of the chosen models its compilation."""
    monkeypatch.setattr(auto_forecast, "auto_pool", lambda *_: 1 / 0)


@pytest.fixture(scope="module")
def analysis(panel):
    return sv.analyze(panel, max_ar=0)


def test_each_series_gets_its_equation_and_density(analysis):
    verdicts = analysis.verdicts.loc[["noise", "t", "skewed", "score", "flat"]]
    assert verdicts["model"].tolist() == ["ConstantVariance", "GJR", "GJR", "ScoreDriven", "none"]
    assert verdicts["density"].tolist() == ["StudentT", "StudentT", "SkewT", "StudentT", ""]
    assert verdicts["evidence"].tolist()[:3] == ["no ARCH found", *["asymmetric ARCH"] * 2]
    assert set(analysis.fits["t"]) == HEAVY
    assert set(analysis.fits["noise"]) == HEAVY | {"ConstantVariance"}


@pytest.mark.parametrize(("name", "dist"), [("t", sv.StudentT()), ("skewed", sv.SkewT())])
def test_the_tables_hold_what_the_verbs_give(panel, analysis, name, dist):
    garch, gjr = (sv.fit(sv.Model(kind, dist=dist), panel[name]) for kind in (sv.GARCH(), sv.GJR()))
    row, ahead = analysis.verdicts.loc[name], sv.forecast(gjr, 10)
    pd.testing.assert_frame_equal(analysis.best[name].table(), gjr.table(), rtol=1e-4, atol=1e-6)
    assert analysis.best[name].bic == pytest.approx(gjr.bic, abs=1e-6)
    figures = [ahead.volatility[1], ahead.value_at_risk()[1], ahead.expected_shortfall()[1]]
    shown = row[["next_volatility", "value_at_risk", "expected_shortfall"]].astype(float)
    np.testing.assert_allclose(shown, figures, rtol=1e-5)
    assert row["annual_volatility"] == pytest.approx(figures[0] * np.sqrt(252), rel=1e-5)
    assert row["gqarch_pvalue"] == pytest.approx(sv.lm_test(garch, sv.GQARCH()).pvalue, rel=1e-3)
    assert row["rank_pvalue"] == pytest.approx(
        sv.diagnostics.no_arch(panel[name], form="rank").pvalue
    )
    np.testing.assert_allclose(analysis.forecasts.loc[name, "volatility"], ahead.volatility, 1e-4)


def test_the_value_at_risk_is_a_quantile_of_the_fitted_t(analysis):
    row, params = analysis.verdicts.loc["t"], analysis.best["t"].params
    scale = row["next_volatility"] * np.sqrt(1 - 2 / params["nu"])
    loss = -stats.t.ppf(0.01, params["nu"], params["mu"], scale)
    assert row["value_at_risk"] == pytest.approx(loss)


def test_bad_prices_are_listed_and_hardly_move_the_forecast(panel, analysis):
    forecasts = analysis.verdicts["next_volatility"]
    np.testing.assert_allclose(forecasts[["split", "tick"]], forecasts["t"], rtol=0.1)
    assert analysis.findings["kind"].tolist() == ["split", "tick", "tick", "jump"]
    assert analysis.tables()["findings"].index.tolist() == ["split", "tick", "tick", "late jump"]
    trusting = sv.analyze(panel.iloc[:, 1:-1], max_ar=0, screen=False)
    assert "findings" not in trusting.tables()
    assert trusting.best["tick"].nobs == trusting.auto["tick"].nobs == N
    assert trusting.auto.description.endswith("not screened.")
    assert trusting.verdicts.loc["tick", "alerts"].startswith("outlier")


def test_alerts_are_only_what_changes_the_action(analysis):
    alerts = analysis.verdicts["alerts"]
    assert not alerts[["noise", "t", "skewed", "score", "split"]].any()
    assert alerts["late jump"] == f"check {DAYS[-1].date()}"
    assert alerts["tick"] == f"check {DAYS[1490].date()}"
    assert alerts["delisted"] == f"ends {DAYS[-101].date()}"
    assert "too high" in analysis.notes.loc["late jump", "note"].iloc[0]


def test_autos_figures_are_those_of_the_verbs(panel, analysis):
    with pytest.warns(sv.DataWarning, match="flat"):
        fits = sv.fit_many(sv.Auto(), panel)
    with pytest.warns(sv.StvolWarning):
        ahead, again = (sv.forecast(one, 10) for one in (fits, analysis.auto))
    volatility, at_risk = ahead.volatility, ahead.value_at_risk()
    figures = [volatility, volatility * np.sqrt(252), at_risk, ahead.expected_shortfall()]
    expected = np.column_stack([figure.loc[1] for figure in figures])
    np.testing.assert_allclose(analysis.verdicts[AUTO], expected, rtol=1e-9)
    np.testing.assert_allclose(again.volatility, volatility, rtol=1e-9)
    shown = analysis.forecasts["auto_volatility"].unstack("series")
    np.testing.assert_allclose(shown, volatility[shown.columns], rtol=1e-9)


def test_autos_columns_come_last_but_are_shown_first(analysis, tmp_path):
    columns = list(analysis.verdicts)
    assert (columns[0], columns[-5:]) == ("model", ["alerts", *AUTO])
    assert repr(analysis).split()[0] == "auto_volatility"
    analysis.to_csv(tmp_path)
    assert list(pd.read_csv(tmp_path / "verdicts.csv")) == ["series", *columns]
    assert pd.read_csv(tmp_path / "forecasts.csv").columns[-1] == "auto_volatility"


def test_a_series_too_short_for_the_tests_has_autos_figures(panel, analysis):
    row = analysis.verdicts.loc["young"]
    assert row["model"] == "none"
    assert 0.5 < row["auto_volatility"] / panel["young"].std() < 2
    rough, refusal = analysis.notes.loc["young", "note"]
    assert (rough.startswith("only 40 observations"), refusal) == (True, row["caveats"])


def test_autos_fits_can_be_saved_and_updated(panel, analysis, tmp_path):
    sv.save(analysis.auto, tmp_path / "auto.stvol")
    tomorrow = pd.DataFrame(-9.0, [DAYS[-1] + DAYS.freq], panel.columns[:-1])
    with pytest.warns(sv.DataWarning, match="delisted"):
        later = sv.update(sv.load(tmp_path / "auto.stvol"), tomorrow).summary()
    assert later.loc["t", "next_volatility"] > 1.5 * analysis.verdicts.loc["t", "auto_volatility"]


def test_a_failure_of_auto_is_noted_and_spoils_nothing(panel, analysis, without_auto):
    found = sv.analyze(panel, max_ar=0, workers=1)
    assert found.auto is None
    assert found.verdicts[AUTO].isna().all(axis=None)
    others = (one.verdicts.drop(columns=AUTO) for one in (found, analysis))
    pd.testing.assert_frame_equal(*others, rtol=1e-5)
    assert "ZeroDivisionError" in found.notes.loc[["t"], "note"].iloc[0]
    assert repr(found).split()[0] == "model"
    with pytest.raises(sv.DataError, match="40 observations"):
        sv.analyze(panel["young"])


def test_the_series_behind_a_screening_are_recovered(panel):
    faulty = panel[["split", "tick", "delisted"]].copy()
    faulty.iloc[200:230, 0], faulty.iloc[300:340, 1], faulty.iloc[-20:, 0] = 0.0, np.nan, 0.0
    for table in (faulty, faulty[["split"]].asfreq("D", fill_value=0.0)):
        screening = screened_series(named_series(table))
        assert {one.kind for one in screening.findings["split"]} >= {"stale", "gap", "split"}
        for name, found in unscreened(screening).items():
            np.testing.assert_array_equal(found.with_gaps(), table[name])


def test_a_screening_can_stand_for_the_data(panel, analysis):
    with ThreadPoolExecutor(1) as pool:
        found = sv.analyze(sv.screen(panel), max_ar=0, executor=pool)
    pd.testing.assert_frame_equal(found.verdicts, analysis.verdicts, rtol=1e-5)
    pd.testing.assert_frame_equal(found.findings, analysis.findings)


def test_a_screening_cannot_be_analysed_as_unscreened(panel):
    with pytest.raises(sv.ModelError, match="screened already"):
        sv.analyze(sv.screen(panel), screen=False)


def test_the_chosen_fit_is_an_ordinary_one(analysis, tmp_path):
    fit = analysis.best["t"]
    sv.save(fit, tmp_path / "t.stvol")
    for copy in (sv.load(tmp_path / "t.stvol"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(copy.params, fit.params)
        assert copy.model.name == "GJR + StudentT"
    assert sv.update(fit, 1.0).nobs == N + 1


def test_undated_series_have_an_annual_volatility_only_if_told_how(panel):
    undated = panel.iloc[:, :8].to_numpy()
    assert sv.analyze(undated, max_ar=0).verdicts["annual_volatility"].isna().all()
    told = sv.analyze(undated, max_ar=0, periods_per_year=52).verdicts
    np.testing.assert_allclose(told["annual_volatility"], told["next_volatility"] * np.sqrt(52))
    np.testing.assert_allclose(told[AUTO[1]], told["auto_volatility"] * np.sqrt(52))


def test_heavy_tailed_noise_is_mostly_called_constant(without_auto):
    noise = np.random.default_rng(0).standard_t(4, (1000, 100))
    verdicts = sv.analyze(noise, max_ar=0).verdicts
    assert (verdicts["model"] == "ConstantVariance").mean() >= 0.9


def test_a_price_that_seldom_moves_gets_no_spike_of_the_likelihood(panel, without_auto):
    """A heavy-tailed density gains without limit as its scale shrinks on a run of zeros."""
    y = panel["t"].copy()
    y.iloc[:600] *= np.random.default_rng(0).random(600) < 0.05
    analysis = sv.analyze(y, max_ar=0)
    row = analysis.verdicts.iloc[0]
    assert (row["density"], "Gaussian fallback" in row["caveats"]) == ("Normal", True)
    assert 0.5 < row["next_volatility"] / row["recent_volatility"] < 2
    fit = analysis.best["t"]
    bootstrapped = sv.forecast(fit, method="bootstrap").value_at_risk()[1]
    assert row["value_at_risk"] == pytest.approx(bootstrapped, rel=0.02)


def test_the_simulated_example_keeps_its_asymmetric_series(without_auto):
    verdicts = sv.analyze(sv.log_returns(sv.example("simulated"))).verdicts
    assert verdicts["model"].tolist()[:4] == ["ConstantVariance", "GARCH", "GARCH", "GARCH"]
    assert verdicts["density"].tolist() == ["Normal"] * 2 + ["StudentT"] + ["Normal"] * 5
    assert (verdicts["evidence"][4:] == "asymmetric ARCH").all()
    assert set(verdicts["model"][4:]) <= {"GJR", "TGARCH", "EGARCH"}


@pytest.mark.parametrize(
    "options", [{"procedure": "Hagerud"}, {"screen": "no"}, {"periods_per_year": 0}]
)
def test_bad_options_are_named(panel, options):
    with pytest.raises(sv.ModelError, match=next(iter(options))):
        sv.analyze(panel, **options)


def test_row_numbers_stay_whole_beside_a_series_that_fails(panel, without_auto):
    verdicts = sv.analyze(panel.to_numpy(), max_ar=0).verdicts
    assert str(verdicts.loc[0, "last_row"]) == str(N - 1)


def test_a_persistence_at_one_points_to_a_moving_level():
    y = np.random.default_rng(0).standard_normal(1000) * np.repeat([1, 8], 500)
    assert "try Multiplicative" in sv.analyze(y, screen=False).verdicts["caveats"].item()
