"""`choose_transitions`, and what points a user to `Multiplicative`."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv

BRIEF = sv.GARCH(omega=0.2, alpha=0.08, beta=0.7)


def simulated(model, n_obs=2000):
    return sv.simulate(model, n_obs, seed=1).data[0]


@pytest.fixture(scope="module")
def panel():
    rising = sv.Multiplicative(BRIEF, size=3.0, slope=10.0, location=0.5)
    return {"rising": simulated(rising), "flat": np.ones(300), "steady": simulated(BRIEF, 1200)}


@pytest.fixture(scope="module")
def choice(panel):
    with pytest.warns(sv.DataWarning, match="could not be fitted"):
        return sv.choose_transitions(sv.GARCH(), panel, workers=1)


def test_each_series_of_a_panel_gets_its_own_model(choice):
    names = {name: fit.model.name for name, fit in choice.fits.items()}
    assert names == {"rising": "Multiplicative(GARCH)", "steady": "GARCH"}
    steps = choice.table.loc["rising"]
    assert steps["orders"].tolist() == [[], [1]]
    assert steps["level"].tolist() == [0.05, 0.025]
    assert steps["add"].tolist() == [1, pd.NA]
    assert steps["pvalue"][1] == sv.diagnostics.another_transition(choice.fits["rising"]).pvalue
    assert "constant" in choice.table.loc[("flat", 0), "note"]
    with pytest.raises(sv.ModelError, match="its own model"):
        _ = choice.fit


def test_one_series_gives_the_same_and_says_where_it_had_to_stop(choice, panel):
    alone = sv.choose_transitions(sv.GARCH(), panel["rising"], level=0.9999, max_transitions=1)
    assert alone.fit.loglik == pytest.approx(choice.fits["rising"].loglik)
    assert "still rejects" in alone.table["note"][1]


def test_bad_input(panel):
    with pytest.raises(sv.DataError, match="constant"):
        sv.choose_transitions(sv.GARCH(), panel["flat"])
    with pytest.raises(sv.ModelError, match="give it GJR in place of"):
        sv.choose_transitions(sv.Multiplicative(sv.GJR()), panel)
    with pytest.raises(sv.ModelError, match="max_transitions"):
        sv.choose_transitions(sv.GARCH(), panel, max_transitions=5)


def test_a_persistence_at_one_points_to_a_moving_level():
    y = simulated(sv.Multiplicative(BRIEF, size=60.0, slope=250.0, location=0.5), 1000)
    fit = sv.fit(sv.GARCH(), y)
    assert "try Multiplicative" in str(fit.notes)
    assert "Multiplicative" in sv.diagnostics.battery(fit).loc["constancy", "try_next"]
    assert "try Multiplicative" not in sv.analyze(y, procedure="hagerud").verdicts["caveats"].item()
