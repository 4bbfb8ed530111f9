"""`-m auto` and `-m 'Pooled(...)'` in every command."""

import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.cli.naming import ModelParts, named
from tests.support import run_cli

pytestmark = pytest.mark.xdist_group("pool commands")
SCHEDULE = ("--window", 500, "--refit-every", 100)


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    """Four series whose volatilities move together, of which one lists late, and a flat one."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2015-01-01", periods=700, name="date")
    common = pd.Series(rng.standard_normal(800)).ewm(alpha=0.05).mean().to_numpy()[100:, None]
    returns = pd.DataFrame(np.exp(3 * common) * rng.standard_normal((700, 4)), days, list("ABCD"))
    table = (100 * np.exp(returns.cumsum() / 100)).assign(flat=5.0)
    table.loc[: days[-81], "D"] = np.nan
    path = tmp_path_factory.mktemp("pools") / "prices.csv"
    table.to_csv(path)
    return path


@pytest.fixture(scope="module")
def returns(prices):
    return sv.log_returns(sv.read_prices(prices)).drop(columns="flat")


@pytest.fixture(scope="module")
def auto(returns):
    return sv.fit_many(sv.Auto(), returns)


@pytest.fixture(scope="module")
def pooled(returns):
    return sv.fit_many(sv.Pooled(sv.GARCH()), returns)


def text(capsys, *arguments):
    """Standard output on one line, however it was wrapped."""
    code, out, err = run_cli(capsys, *arguments)
    assert code == 0, err
    return " ".join(out.split())


def document(capsys, *arguments):
    return json.loads(text(capsys, *arguments, "--json"))


def next_variances(capsys, *arguments):
    rows = document(capsys, "forecast", *arguments, "--horizon", 1)["forecasts"]
    return {row["series"]: row["variance"] for row in rows}


def test_the_options_complete_the_model_inside_a_pool():
    inner = sv.Model(sv.ScoreDriven(2), sv.ZeroMean(), sv.StudentT())
    parts = ModelParts(mean="zero", dist="t")
    for name in ("Pooled(ScoreDriven(2), common=True)", "pooled(score_driven(2), True)"):
        assert parts.completed(named(name)) == sv.Pooled(inner, common=True)
    assert named("AUTO") == named("Auto()") == sv.Auto()


def test_a_fit_of_auto_shows_its_make_up_and_no_internal_value(capsys, prices, auto):
    out = text(capsys, "fit", prices, "-m", "auto")
    for words in ("Auto on 5 series", auto.description, "D: its level rests on only 79"):
        assert words in out
    assert "omega" not in out
    assert "--column" not in out
    found = document(capsys, "fit", prices, "-m", "auto")
    table = pd.DataFrame(found["fits"]).set_index("series")
    figures = auto.summary().drop(columns="status")
    np.testing.assert_allclose(table[figures.columns], figures)
    assert (found["description"], list(found["failures"])) == (auto.description, ["flat"])


def test_a_fit_of_a_pool_shows_the_shared_table_and_the_levels(capsys, prices, pooled):
    arguments = ("fit", prices, "-m", "Pooled(GARCH)", "--errors", "information")
    expected, found = pooled.table("information"), document(capsys, *arguments)
    np.testing.assert_allclose([row["std_error"] for row in found["shared"]], expected["std_error"])
    np.testing.assert_allclose([fit["level"] for fit in found["fits"]], pooled.levels)
    out, beta = text(capsys, *arguments), expected.loc["beta[1]"]
    assert f"beta[1] {beta['estimate']:.6g} {beta['std_error']:.6g}" in out
    assert f"B {pooled.levels['B']:.3f}" in out


def test_column_on_data_chooses_the_pool_and_says_so(capsys, prices, returns, auto):
    whole = next_variances(capsys, prices, "-m", "auto")
    assert whole == pytest.approx(sv.forecast(auto).variance.loc[1].to_dict())
    alone = sv.forecast(sv.fit(sv.Auto(), returns["B"])).variance[1]
    assert next_variances(capsys, prices, "-m", "auto", "-c", "B") == pytest.approx({"B": alone})
    out = text(capsys, "forecast", prices, "-m", "auto", "-c", "B", "--horizon", 1)
    assert out.startswith("Forecasts of Auto series")
    assert "Only the series of --column were read" in out


def test_a_saved_pool_is_updated_whole_and_then_cut(capsys, prices, returns, tmp_path):
    saved, older = tmp_path / "auto.stvol", tmp_path / "older.csv"
    sv.read_prices(prices)[:-10].to_csv(older)
    text(capsys, "fit", older, "-m", "auto", "--save", saved)
    before = sv.load(saved)
    stale = sv.forecast(before["B"]).variance[1]
    assert next_variances(capsys, saved, "-c", "B") == pytest.approx({"B": stale})
    later = sv.update(before, returns)
    fresh = sv.forecast(later["B"]).variance[1]
    assert next_variances(capsys, saved, prices, "-c", "b") == pytest.approx({"B": fresh})
    with pytest.warns(sv.DataWarning, match="left as they were"):
        partly = sv.update(before, returns[["B"]])
    assert sv.forecast(partly["B"]).variance[1] != pytest.approx(fresh)
    out = text(capsys, "forecast", saved, prices, "-c", "B", "--horizon", 1)
    assert later.description in out
    assert "All 4 saved series" in out
    code, _, err = run_cli(capsys, "forecast", saved, "--method", "simulation")
    assert (code, "bootstrap or gpd" in err) == (2, True)


def test_a_saved_auto_of_one_series_keeps_its_name(capsys, prices, tmp_path):
    saved = tmp_path / "one.stvol"
    assert "Auto on A " in text(capsys, "fit", prices, "-m", "auto", "-c", "A", "--save", saved)
    assert document(capsys, "forecast", saved, prices, "--horizon", 1)["model"] == "Auto"


def test_in_a_backtest_the_options_are_for_the_other_models(capsys, prices, returns):
    arguments = ("backtest", prices, "-c", "A,B,C", "-m", "auto", "-m", "GARCH", *SCHEDULE)
    found = document(capsys, *arguments, "--fixed", "mu=0")
    three, schedule = returns[["A", "B", "C"]], {"window": 500, "refit_every": 100}
    qlike = pd.DataFrame(found["summary"]).set_index(["model", "series"])["qlike"]
    for model, options in ((sv.Auto(), {}), (sv.GARCH(), {"fixed": {"mu": 0}})):
        losses = sv.backtest(model, three, **schedule, **options).losses().mean()
        np.testing.assert_allclose(qlike[model.name], losses[:, model.name])
    last = sv.fit_many(sv.Auto(), three[100:600])
    assert found["description"].endswith(f"{three.index[599]:%F}: {last.description}")
    wins = (qlike.unstack("model").idxmin(axis=1) == "Auto").sum()
    assert f"Auto on {wins}" in text(capsys, *arguments, "--fixed", "mu=0")


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [(["-m", "auto"], True), (["-m", "auto", "--refit-every", 5], False), (["-m", "GJR"], False)],
)
def test_a_long_wait_is_told_of_before_it_begins(capsys, prices, monkeypatch, arguments, warned):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(sv, "backtest", interrupted)
    err = run_cli(capsys, "backtest", prices, "--window", 500, *arguments)[2]
    assert ("199 windows" in err) == ("--refit-every 5 there would be 40" in err) == warned


def test_a_pool_is_tested_for_poolability(capsys, prices, pooled):
    arguments = ("test", prices, "-m", "Pooled(GARCH)", "--form", "score")
    table = pd.DataFrame(document(capsys, *arguments)["tests"]).set_index("series")
    expected = sv.diagnostics.poolability(pooled, form="score").pvalue
    np.testing.assert_allclose(table["pvalue"][expected.index], expected)
    assert f"Of 4 series tested, {(expected <= 0.05).sum()} reject" in text(capsys, *arguments)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit -m auto --dist t --starts 3 --errors opg", "no use for --dist, --starts, --errors"),
        ("forecast -m auto --in-mean variance", "no use for --in-mean"),
        ("forecast -m auto --method exact", "bootstrap or gpd"),
        ("backtest -m auto --fixed mu=0 --x vix.csv", "no use for --fixed, --x"),
        ("fit -m auto -m GJR", "with stvol backtest"),
        ("fit -m GJR -m Pooled(GJR)", "with stvol backtest"),
        ("fit -m Pooled(GJR) --errors hessian", "'robust', 'information'"),
        ("fit -m auto --scheduler=", "--scheduler cannot share out"),
        ("fit -m auto(1)", "no arguments"),
        ("fit -m Pooled", "write 'Pooled(GJR)'"),
        ("fit -m Pooled(GJR,dist='t')", "such as --dist"),
        ("fit -m Pooled(auto)", "the equation of one series"),
        ("fit -m Pooled(GJR,common=True)", "not an equation in logarithms"),
        ("fit -m atuo", "ARCH, Auto, CARR"),
        ("test -m auto", "with stvol backtest"),
        ("test -m Pooled(GARCH) --against GJR --lags 3", "no use for --against, --lags"),
        ("test -m Pooled(GARCH) --form f", "'robust', 'score'"),
        ("simulate -m auto", "no law of its own"),
        ("simulate -m Pooled(GJR)", "no law of its own"),
        ("simulate --fit auto", "the equation of one series"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_data_are_read(capsys, command, words):
    code, out, err = run_cli(capsys, *command.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
