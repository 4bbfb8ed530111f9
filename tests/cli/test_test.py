import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series, run_cli


@pytest.fixture
def prices(tmp_path):
    returns = pd.DataFrame({"=A": garch_series(1, alpha=0.02, gamma=0.15), "B": garch_series(2)})
    path = tmp_path / "prices.csv"
    (100 * np.exp(returns.cumsum() / 100)).rename_axis("date").to_csv(path)
    return path


def test_the_table_of_one_series(capsys, prices):
    code, out, _ = run_cli(capsys, "test", prices, "--column", "=A")
    assert code == 0
    assert "no ARCH is left up to lag 5" in out
    assert next(line for line in out.splitlines() if "(GQARCH)" in line).endswith("GQARCH")
    assert "adjusted" not in out


def test_a_panel_ends_with_counts(capsys, prices):
    code, out, _ = run_cli(capsys, "test", prices, "--only", "lm_test(GQARCH)")
    assert code == 0
    assert out.splitlines()[-1].split() == ["lm_test(GQARCH)", "1", "1", "2"]


def test_json_and_csv_hold_the_librarys_numbers(capsys, prices, tmp_path):
    options = ["--only", "sign-bias", "--against", "GJR", "--form", "tr2", "--json"]
    code, out, _ = run_cli(capsys, "test", prices, *options, "--out", tmp_path / "tests.csv")
    rows = json.loads(out)["tests"]
    fit = sv.fit(sv.GARCH(), sv.log_returns(sv.read_prices(prices))["B"])
    assert (code, [row["test"] for row in rows]) == (0, ["sign_bias", "lm_test(GJR)"] * 2)
    assert rows[3]["statistic"] == pytest.approx(
        sv.lm_test(fit, sv.GJR(), form="tr2").statistic, 1e-3
    )
    assert list(pd.read_csv(tmp_path / "tests.csv")["series"]) == ["'=A", "'=A", "B", "B"]


def test_bootstrap(capsys, prices):
    options = ["--only", "lm_test(GQARCH)", "--bootstrap", 19, "--json"]
    assert json.loads(run_cli(capsys, "test", prices, *options)[1])["tests"][0]["pvalue"] == 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "chow"], "choose from"),
        (["--form", "wald"], "form must be"),
        (["--level", "5"], "between 0 and 1"),
        (["--only", "sign_bias", "--against", "EGARCH"], "not a special case"),
    ],
)
def test_bad_options(capsys, prices, options, message):
    code, out, err = run_cli(capsys, "test", prices, *options)
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]
