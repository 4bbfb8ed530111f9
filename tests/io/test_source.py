"""What the commands are given to model."""

import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.cli.inputs import Source
from tests.support import run_cli


@pytest.fixture
def prices(y):
    return 100 * np.exp(y.cumsum() / 100)


def test_prices_become_returns_and_returns_stay(file, y, prices, capsys):
    np.testing.assert_allclose(Source([file(prices.to_csv())]).load()["Y"], y[1:], atol=1e-10)
    np.testing.assert_array_equal(Source([file(y.to_csv())]).load()["Y"], y)
    first, second = capsys.readouterr().err.splitlines()
    assert "1 series of prices" in first
    assert "1 series of returns" in second


def test_doubts_are_voiced_and_holds_settles_them(file, y, capsys):
    fractions, ranges = file((y / 100).to_csv(), "f.csv"), file((y.abs() + 0.1).to_csv(), "r.csv")
    Source([fractions]).load()
    Source([ranges]).load()
    said = capsys.readouterr().err
    assert "--holds fractions" in said
    assert "--holds ranges" in said
    np.testing.assert_allclose(Source([fractions], holds="fractions").load()["Y"], y)
    np.testing.assert_allclose(Source([ranges], holds="ranges").load(True)["Y"], y.abs() + 0.1)
    with pytest.raises(sv.DataError, match="--holds ranges"):
        Source([ranges]).load(ranges=True)


def test_bars_give_returns_or_ranges():
    bars, source = sv.example("sp500"), Source(example="sp500")
    np.testing.assert_allclose(source.load()["sp500"], 100 * np.diff(np.log(bars["close"])))
    np.testing.assert_allclose(source.load(True)["sp500"], 100 * np.log(bars.high / bars.low))


def test_a_dummy_is_a_regressor_and_no_series(file, y):
    path = str(
        file(
            pd.DataFrame({"rate": y, "monday": 1 * (y.index.day_of_week == 0)}).to_csv(index=False)
        )
    )
    source = Source([path], x=path)
    assert source.load().columns.tolist() == ["rate"]
    assert source.regressors()["monday"].sum() == 200


def test_a_bad_column_is_reported_and_the_others_are_fitted(file, prices, capsys):
    table = pd.DataFrame({"good": prices, "typo": prices.astype(object), "zero": prices})
    table.iloc[8, 1], table.iloc[9, 2] = "1O1", 0
    path = file(table.to_csv())
    code, out, err = run_cli(capsys, "fit", path, "--json")
    assert code == 0
    assert "line 10 has '1O1' under typo" in err
    assert "zero is left empty: the price on 2015-01-14 is 0" in err
    assert all(name in json.dumps(json.loads(out)) for name in table)
    assert run_cli(capsys, "fit", path, "-c", "typo")[0] == 2


@pytest.mark.parametrize(
    "arguments",
    [["absent.csv"], [], ["--example", "nothing"], ["--example", "simulated", "-c", "x"]],
)
def test_bad_input_is_one_line_and_exit_code_2(arguments, capsys):
    code, out, err = run_cli(capsys, "fit", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [("dem_gbp_returns", (1974, 1), 0.12533286), ("nikkei_returns_1984_2000", (4246, 1), 0.201268)],
)
def test_real_files_of_returns(data_dir, name, shape, first):
    data = Source([data_dir / f"{name}.csv"]).load()
    assert (data.shape, data.iloc[0, 0]) == (shape, first)
