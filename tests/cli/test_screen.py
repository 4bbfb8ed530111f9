import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series, run_cli


@pytest.fixture
def prices(tmp_path):
    returns = pd.DataFrame({"=1+1": garch_series(1), "b": garch_series(2)})
    table = 100 * np.exp(returns.cumsum() / 100)
    table.iloc[500:, 0] /= 2
    table.assign(broken="none").to_csv(tmp_path / "prices.csv", index_label="Date")
    return tmp_path / "prices.csv"


def test_findings_are_shown_and_written(capsys, prices, tmp_path):
    files = tmp_path / "findings.csv", tmp_path / "returns.csv"
    code, out, _ = run_cli(capsys, "screen", prices, "--out", files[0], "--returns", files[1])
    day = str(garch_series().index[500].date())
    assert (code, out.splitlines()[1].split()[:3]) == (0, ["=1+1", day, "split"])
    assert "set aside 1, mended 0" in out
    assert pd.read_csv(files[0])["series"].tolist() == ["'=1+1"]
    written = pd.read_csv(files[1], index_col=0)
    expected = sv.screen(sv.log_returns(sv.read_prices(prices)[["=1+1", "b"]])).returns
    np.testing.assert_allclose(written.iloc[:, :2], expected)


def test_json_and_adjusted_prices(capsys, prices):
    (finding,) = json.loads(run_cli(capsys, "screen", prices, "--json")[1])["findings"]
    assert (finding["kind"], finding["action"]) == ("split", "set aside")
    assert "set aside 0" in run_cli(capsys, "screen", prices, "--no-splits")[1]


def test_the_data_are_not_written_over(capsys, prices):
    code, _, err = run_cli(capsys, "screen", prices, "--returns", prices)
    assert (code, "is read by this command" in err) == (2, True)
