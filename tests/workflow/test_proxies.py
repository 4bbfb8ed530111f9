"""A proxy that would misrank the models is reported, in the library and on the command line."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import intraday_prices, run_cli

WINDOWS = {"window": 800, "refit_every": 200}


@pytest.fixture(scope="module")
def prices():
    return intraday_prices(days=1000, minutes=5)


@pytest.fixture(scope="module")
def bars(prices):
    return prices.resample("D").ohlc().dropna().rename_axis("date")


@pytest.fixture(scope="module")
def result(bars):
    return sv.backtest(sv.GARCH(), sv.log_returns(bars["close"]), **WINDOWS)


def test_a_proxy_that_misses_the_night_is_warned_of_with_its_cure(prices, bars, result):
    realised = sv.realized_measures(prices)["rv"]
    for judge in (result.summary, result.losses, result.diebold_mariano):
        with pytest.warns(sv.DataWarning, match="misses the night.* too little") as caught:
            judge(proxy=realised)
    factor = float(re.search(r"multiplied by (.*)", str(caught[0].message))[1])
    assert factor == pytest.approx(1.5, rel=0.1)
    result.summary(proxy=factor * realised)


def test_other_doubtful_proxies_are_warned_of(prices, bars, result):
    realised = 1.5 * sv.realized_measures(prices)["rv"]
    for proxy, message in (
        (sv.range_variance(bars, window=20), "a mean of 20 days"),
        (realised**0.5, "like a volatility"),
        (realised.shift(), "a day late"),
        (realised.shift(-1), "a day early"),
        (realised * 10, "forecast too much"),
    ):
        with pytest.warns(sv.DataWarning, match=message):
            result.losses(proxy=proxy)


def test_the_commands_measure_and_scale(capsys, tmp_path, prices, bars, result):
    files = {name: tmp_path / f"{name}.csv" for name in ("prices", "bars", "rv", "gk")}
    prices[:2000].rename_axis("time").to_csv(files["prices"])
    bars.to_csv(files["bars"])
    assert (
        run_cli(capsys, "measure", files["prices"], "--interval", "10min", "-o", files["rv"])[0]
        == 0
    )
    expected = sv.realized_measures(prices[:2000], "10min")["rv"]
    np.testing.assert_allclose(pd.read_csv(files["rv"])["rv"], expected)
    run_cli(capsys, "measure", files["bars"], "--kind", "garman-klass", "-o", files["gk"])
    command = (
        "backtest",
        files["bars"],
        "--window",
        800,
        "--refit-every",
        200,
        "--proxy",
        files["gk"],
    )
    assert "add --scale-proxy" in run_cli(capsys, *command)[2]
    code, out, err = run_cli(capsys, *command, "--scale-proxy", "--json")
    assert (code, "warning" in err) == (0, False)
    factor = float(re.search(r"multiplied by ([\d.]+) for", err)[1])
    losses = result.losses(proxy=factor * sv.range_variance(bars, "garman_klass"))
    assert json.loads(out)["summary"][0]["qlike"] == pytest.approx(losses["GARCH"].mean(), abs=0.01)
    code, _, err = run_cli(capsys, "measure", files["bars"])
    assert (code, "need intraday prices" in err) == (2, True)
