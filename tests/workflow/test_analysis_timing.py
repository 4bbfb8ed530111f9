"""`analyze` and `forecast` on series that are not one return for each trading day."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv

pytestmark = pytest.mark.xdist_group("default analysis")

N = 1500
DAYS = pd.bdate_range("2015-01-01", periods=N)
BARS = pd.DatetimeIndex(
    [day + pd.Timedelta(minutes=600 + k) for day in DAYS[:30] for k in range(50)]
)
NIGHT = 8.0


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).standard_t(6, len(index)), index)


def with_nights():
    y = noise(BARS)
    y.iloc[::50] *= NIGHT
    return y


def suspended(y):
    return y.mask(np.arange(len(y)) >= len(y) - 40, 0.0)


@pytest.fixture(scope="module")
def analysis():
    every = pd.date_range(DAYS[0], "2020-09-27")
    months = pd.date_range(end="2020-09-01", periods=300, freq="MS")
    table = pd.concat(
        {
            "filled": noise(DAYS).reindex(every, fill_value=0.0),
            "filled, suspended": suspended(noise(DAYS).reindex(every, fill_value=0.0)),
            "monthly": noise(months),
            "monthly, ended": noise(months[:-3]),
        },
        axis=1,
        sort=True,
    )
    weeks = pd.date_range(end=DAYS[0], periods=200, freq="W")
    others = {
        "at the close": with_nights(),
        "at noon": with_nights()[:-25],
        "no nights": noise(BARS),
        "undated": suspended(noise(DAYS)).to_numpy(),
        "weeks, then days": noise(weeks.append(DAYS[:400])),
        "days, then months": noise(DAYS[:1000].append(months[-12:])),
        "floated": noise(DAYS).mask(np.arange(N) < N - 30, 0.0),
    }
    return sv.analyze({**dict(table.items()), **others}, max_ar=0)


def test_the_figures_at_the_close_are_for_the_night(analysis):
    row, nights = analysis.verdicts.loc["at the close"], with_nights()[::50]
    assert "time of day" in row["alerts"]
    assert row["next_volatility"] == pytest.approx(nights.std(), rel=0.2)
    assert (nights < -row["value_at_risk"]).sum() <= 1
    for name in ("at noon", "no nights"):
        assert "time of day" not in analysis.verdicts.loc[name, "alerts"]
        assert analysis.verdicts.loc[name, "next_volatility"] < nights.std() / 3


def test_forecast_warns_of_the_night_and_of_a_frozen_price(analysis):
    with pytest.warns(sv.StvolWarning, match="time of day"):
        sv.forecast(analysis.best["at the close"])
    assert not sv.forecast(analysis.best["at noon"]).notes
    with pytest.warns(sv.StvolWarning, match="stood still for 12 rows"):
        sv.forecast(sv.update(analysis.best["no nights"], np.zeros(12)))


def test_a_series_ends_early_only_if_an_observation_is_due(analysis):
    alerts = analysis.verdicts["alerts"]
    assert (alerts["monthly"], alerts["monthly, ended"]) == ("", "ends 2020-06-01")


def test_filled_weekends_are_no_cause_for_alarm(analysis):
    assert analysis.verdicts.loc["filled", "alerts"] == ""


@pytest.mark.parametrize("name", ["undated", "filled, suspended"])
def test_a_price_that_has_stopped_is_said_to_have(analysis, name):
    assert analysis.verdicts.loc[name, "alerts"].startswith("ends")
    alerts = (note for note in analysis.notes.loc[name, "note"] if "Auto has no" not in note)
    assert "has stood still since" in next(alerts)


def test_a_change_of_frequency_is_named(analysis):
    verdicts = analysis.verdicts
    assert verdicts.loc["weeks, then days", "alerts"] == "mixed frequencies"
    assert verdicts.loc["weeks, then days", "periods_per_year"] == 252
    assert verdicts.loc["days, then months", "alerts"].endswith("; check 12 prices")


def test_a_failure_that_the_screen_caused_says_so(analysis):
    assert "screen set aside 1,470" in analysis.verdicts.loc["floated", "alerts"]


def test_update_says_why_old_rows_differ(analysis):
    fit = analysis.best["filled"]
    y = noise(DAYS)[:"2020-09-27"]
    with pytest.raises(sv.DataError, match="the screen set it aside"):
        sv.update(fit, y.asfreq("D", fill_value=0.0))
    with pytest.raises(sv.DataError, match="in the same units"):
        sv.update(fit, y / 100)


def test_the_annual_volatility_of_bars_includes_the_nights(analysis):
    row = analysis.verdicts.loc["at noon"]
    realised = with_nights().std() * np.sqrt(row["periods_per_year"])
    assert row["annual_volatility"] == pytest.approx(realised, rel=0.1)


def test_autos_figures_allow_for_the_nights_too():
    """One series without a name, which is a panel of one to Auto."""
    analysis = sv.analyze(with_nights(), max_ar=0)
    row, nights = analysis.verdicts.iloc[0], with_nights()[::50]
    with pytest.warns(sv.StvolWarning, match="time of day"):
        ahead = sv.forecast(analysis.auto)
    factor = np.sqrt(np.mean(analysis.auto["series"].std_resid[50::50] ** 2))
    figures = [ahead.volatility, ahead.value_at_risk(), ahead.expected_shortfall()]
    shown = row[["auto_volatility", "auto_value_at_risk", "auto_expected_shortfall"]].astype(float)
    np.testing.assert_allclose(shown, factor * np.ravel(figures))
    assert row["auto_volatility"] == pytest.approx(nights.std(), rel=0.2)
    realised = with_nights().std() * np.sqrt(row["periods_per_year"])
    assert row["auto_annual_volatility"] == pytest.approx(realised, rel=0.2)
    (note,) = (text for text in analysis.notes["note"] if "time of day" in text)
    assert f"{factor:.1f} times" in note


def test_a_series_that_auto_refuses_is_told_to_go_by_its_model(analysis):
    row = analysis.verdicts.loc["undated"]
    assert (np.isnan(row["auto_volatility"]), row["next_volatility"] > 0) == (True, True)
    assert analysis.notes.loc["undated", "note"].iloc[0].startswith("Auto has no forecast")
