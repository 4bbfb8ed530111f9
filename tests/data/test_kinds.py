"""Levels are told from returns and from prices, and paths along rows from a panel."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.cli.inputs import Source
from stvol.data.series import panel
from tests.support import garch_series


@pytest.fixture
def rate(y):
    """A yield in percent that spends months on each side of zero."""
    walk = 0.03 * (y - y.mean()).cumsum()
    return walk - walk.median()


def test_the_advice_for_levels_is_to_take_differences(rate):
    for levels in (rate, rate.clip(lower=0), rate - 9, rate[::20]):
        with pytest.raises(sv.DataError, match=r"look like levels.*\.diff\(\)"):
            sv.log_returns(levels)


def test_levels_fitted_as_returns_get_a_warning(rate):
    with pytest.warns(sv.DataWarning, match="fit their differences"):
        sv.evaluate(sv.GARCH(), rate)


def test_a_bad_tick_is_not_taken_for_a_level(y):
    for drift in (0, -0.6):
        prices = 100 * np.exp((y + drift).cumsum() / 100)
        prices.iloc[500] = 0
        with pytest.raises(sv.DataError, match="correct it"):
            sv.log_returns(prices)


def test_the_account_calls_series_what_the_user_says_they_are(rate, tmp_path, capsys):
    path = str(tmp_path / "yields.csv")
    pd.DataFrame({"short": rate, "long": rate + 20}).to_csv(path)
    Source([path], holds="levels").load()
    assert "2 series of levels (short, long)" in capsys.readouterr().err


def test_holds_levels_takes_differences_across_gaps(rate, tmp_path, capsys):
    table = pd.DataFrame({"short": rate, "long": (rate + 5).drop(rate.index[10])})
    table.iloc[::-1].to_csv(path := tmp_path / "yields.csv")
    found = Source([path], holds="levels").load().table
    for name, levels in table.items():
        np.testing.assert_allclose(found[name].dropna(), np.diff(levels.dropna()), atol=1e-12)
    assert "using differences" in capsys.readouterr().err
    assert "--holds levels" in Source([path]).load().faults["short"]


def test_a_spread_taken_for_returns_gets_a_warning(y, tmp_path, capsys):
    y.ewm(alpha=0.3).mean().to_csv(path := tmp_path / "spread.csv")
    Source([path]).load()
    assert "give --holds levels" in capsys.readouterr().err


@pytest.fixture(scope="module")
def paths():
    return np.array([garch_series(seed, n=150, alpha=0.15, beta=0.8) for seed in range(200)])


def test_paths_along_the_rows_get_a_warning(paths):
    noise = np.random.default_rng(0).normal(size=(50, 400))
    for sideways in (paths, paths[:100], paths[:1], pd.DataFrame(paths), noise):
        with pytest.warns(sv.DataWarning, match="time seems to run along its rows"):
            panel(sideways)
    with pytest.warns(sv.DataWarning, match="time seems to run along its rows"):
        panel(pd.DataFrame(paths[:40], columns=pd.bdate_range("2020", periods=150)))


def test_a_true_panel_gets_none_though_it_is_wide(paths):
    rng = np.random.default_rng(1)
    market = rng.normal(size=(400, 1)) + rng.normal(size=(400, 60)) * np.linspace(0.2, 3, 60)
    for upright in (paths.T, market):
        assert len(panel(upright)) == upright.shape[1]


def test_a_simulation_in_place_of_its_paths_is_told_what_to_pass():
    simulation = sv.simulate(sv.GARCH(), 50, seed=0)
    with pytest.raises(sv.DataError, match=r"\.data\.T"):
        sv.fit_many(sv.GARCH(), simulation)
    with pytest.raises(sv.DataError, match=r"\[0\]"):
        sv.fit(sv.GARCH(), simulation.data)
