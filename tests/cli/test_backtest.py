import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series, run_cli

QUICK = ("--window", 800, "--refit-every", 100)


@pytest.fixture
def bars(tmp_path):
    y = garch_series()
    close = 100 * np.exp(y.cumsum() / 100)
    half = np.exp((y.abs() + 0.8) / 200)
    table = pd.DataFrame({"Open": close, "High": close * half, "Low": close / half, "Close": close})
    table.rename_axis("Date").to_csv(tmp_path / "bars.csv")
    return tmp_path / "bars.csv"


def summary(capsys, *arguments):
    code, out, err = run_cli(capsys, "backtest", *arguments, *QUICK, "--json")
    assert code == 0, err
    return pd.DataFrame(json.loads(out)["summary"]).set_index("model")


def test_the_figures_are_the_librarys(capsys, bars, tmp_path):
    table = sv.read_ohlc(bars)
    returns, ranges = sv.log_returns(table["close"]), sv.log_range(table["high"], table["low"])
    result = sv.backtest(
        [sv.GARCH(), sv.CARR()], returns, ranges=ranges, window=800, refit_every=100
    )
    found = summary(capsys, bars, "-m", "GARCH", "-m", "CARR", "--proxy", "range", "--level", 0.05)
    with pytest.warns(sv.DataWarning, match="times the squared returns"):
        expected = result.summary(0.05, proxy="range")
    np.testing.assert_allclose(found[expected.columns].astype(float), expected)
    realised = (returns**2).rolling(3).mean().dropna().rename("rv")
    realised.to_csv(tmp_path / "rv.csv")
    found = summary(capsys, bars, "--proxy", tmp_path / "rv.csv")
    assert found["qlike"]["GARCH"] == pytest.approx(result.losses(proxy=realised)["GARCH"].mean())


def test_the_text_and_the_file(capsys, bars, tmp_path):
    code, out, _ = run_cli(capsys, "backtest", bars, *QUICK, "--out", tmp_path / "days.csv")
    assert code == 0
    for words in ("rolling window of 800", "EWMA", "p(Kupiec)", "should be 1% of days"):
        assert words in out
    days = pd.read_csv(tmp_path / "days.csv")
    assert days.groupby("model").size().to_dict() == {"EWMA": 199, "GARCH": 199}
    assert (days["origin"] < days["target"]).all()
    assert (days["value_at_risk"] > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--window", 5000], "998 at most"),
        (["--window", 5], "at least 30"),
        (["--proxy", "realized"], "no file"),
        (["--level", 0], "between 0 and 1"),
    ],
)
def test_bad_options_exit_with_two(capsys, bars, arguments, message):
    code, out, err = run_cli(capsys, "backtest", bars, *arguments)
    assert (code, out) == (2, "")
    assert message in err
