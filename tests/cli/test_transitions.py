import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import run_cli


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    brief = sv.GARCH(omega=0.2, alpha=0.08, beta=0.7)
    models = {"rising": sv.Multiplicative(brief, size=3.0, slope=10.0), "steady": brief}
    returns = pd.DataFrame(
        {name: sv.simulate(model, 2000, seed=1).data[0] for name, model in models.items()},
        pd.bdate_range("2015-01-01", periods=2000, name="date"),
    )
    path = tmp_path_factory.mktemp("level") / "prices.csv"
    (100 * np.exp(returns.cumsum() / 100)).to_csv(path)
    return path


def test_a_panel_gives_its_steps_and_fits(capsys, prices):
    code, out, _ = run_cli(capsys, "transitions", prices, "--json")
    document = json.loads(out)
    assert code == 0
    assert [step["orders"] for step in document["steps"]] == [[], [1], []]
    assert [fit["model"] for fit in document["fits"]] == ["Multiplicative(GARCH)", "GARCH"]


def test_only_one_series_choice_is_saved(capsys, prices, tmp_path):
    target = tmp_path / "fit.stvol"
    code, _, err = run_cli(capsys, "transitions", prices, "--save", target)
    assert (code, "--column" in err) == (2, True)
    code, out, _ = run_cli(capsys, "transitions", prices, "--column", "rising", "--save", target)
    assert (code, "location[1,1]" in out) == (0, True)
    assert sv.load(target).model.name == "Multiplicative(GARCH)"


@pytest.mark.parametrize(
    ("model", "advice"),
    [("GARCH", "Multiplicative"), ("Multiplicative(garch, orders=[1])", "")],
)
def test_the_test_alone(capsys, prices, model, advice):
    only = ("--only", "another_transition", "--column", "rising", "--json")
    code, out, _ = run_cli(capsys, "test", prices, "-m", model, *only)
    assert (code, json.loads(out)["tests"][0]["try_next"]) == (0, advice)
