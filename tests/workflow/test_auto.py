import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.workflow.backtest import pools
from tests.panels import AutoLoop, factor_panel, ragged
from tests.support import garch_series

KNOWN = 750
SAVED = Path(__file__).parents[1] / "io" / "saved"


@pytest.fixture(scope="module")
def panel():
    data = ragged(factor_panel(1))
    data.iloc[3::11, 3] = 0.0
    return data.assign(B=data["B"] + 0.4)


@pytest.fixture(scope="module")
def fits(panel):
    return sv.fit_many(sv.Auto(), panel[:KNOWN])


def variances(fits):
    return pd.DataFrame({name: fit.variance for name, fit in fits.items()})


def tomorrow(fits):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.StvolWarning)
        return sv.forecast(fits).volatility.loc[1]


def test_the_variances_are_those_of_a_plain_loop(panel, fits):
    later, params = sv.update(fits, panel), fits.params
    loop, expected = AutoLoop(params, ((panel[:KNOWN] - params["mu"]) ** 2).mean()), []
    for y in panel.to_numpy():
        expected.append(np.where(np.isnan(y), np.nan, loop.variance))
        loop.take(y)
    assert np.allclose(variances(later).reindex(panel.index), expected, rtol=1e-10, equal_nan=True)
    assert np.allclose(tomorrow(later) ** 2, loop.variance, rtol=1e-10)
    assert np.allclose(params[["pooled_weight", "own_weight", "average_weight"]].sum(axis=1), 1)
    assert params["mu"]["B"] > 0.25
    assert (params["mu"].drop("B") == 0).all()
    assert "common factor that follows" in fits.description


def test_the_days_ahead_are_as_uncertain_as_the_days_that_came(panel, fits):
    ahead = sv.forecast(fits, 250, n_paths=500)
    assert (ahead.method == "bootstrap").all()
    assert np.allclose(ahead.volatility.loc[250] / panel.std(), 1, atol=0.35)
    for name, fit in fits.items():
        own = (ahead.mean[name][1] - ahead.quantile(0.05)[name][1]) / ahead.volatility[name][1]
        assert own == pytest.approx(-fit.std_resid.quantile(0.05), rel=0.2)
    with pytest.raises(sv.ModelError, match="no exact forecast"):
        sv.forecast(fits, 2, method="exact")


def test_a_fall_in_the_others_raises_a_series_forecast(panel, fits):
    row = -4 * panel[KNOWN : KNOWN + 1].abs().pow(0) * tomorrow(fits)
    calm, stormy = (tomorrow(sv.update(fits, (size * row).assign(A=0.3))) for size in (0.1, 1))
    assert stormy["A"] > 1.1 * calm["A"]


def test_unrelated_series_get_no_factor_and_lose_little_to_the_true_model():
    data = pd.DataFrame({k: garch_series(k, 2000, nu=7) for k in range(8)})
    fits = sv.update(sv.fit_many(sv.Auto(), data[:1250]), data)
    assert (fits.factor == 0).all()
    assert "no common factor" in fits.description
    truth = sv.Model(sv.GARCH(omega=0.05, alpha=0.08, beta=0.87), sv.ConstantMean(mu=0.03))
    true = pd.DataFrame({k: sv.evaluate(truth, data[k]).variance for k in data})
    ours, best = ((np.log(h) + data**2 / h)[1250:].mean(axis=None) for h in (variances(fits), true))
    assert ours - best < 0.01


@pytest.mark.parametrize(("rule", "count"), [("B", 60), ("W", 150), ("ME", 40)])
def test_one_short_series_at_any_frequency(rule, count, tmp_path):
    y = garch_series(3).resample(rule).sum()[-count:]
    sv.save(sv.update(sv.fit(sv.Auto(), y[:-2]), y), tmp_path / "one")
    ahead = sv.forecast(sv.load(tmp_path / "one"), 3)
    assert 0.5 < ahead.volatility[1] / y.std() < 2
    assert 2 < ahead.value_at_risk(0.01)[1] / ahead.volatility[1] < 3.5
    assert ahead.target[1] == y.index[-1] + y.index.freq
    assert any("rests on only" in note for note in ahead.notes)


def test_a_listing_of_sixty_days_gets_a_forecast_near_its_peers(panel):
    listed = panel.assign(new=panel["F"].shift(1)[-60:], newer=panel["F"][-5:])
    with pytest.warns(sv.DataWarning, match="'newer': the series has 5 observations"):
        fits = sv.fit_many(sv.Auto(), listed)
    assert tomorrow(fits)["new"] == pytest.approx(tomorrow(fits)["F"], rel=0.25)
    more = pd.DataFrame(
        factor_panel(2, 40, 8).to_numpy(), pd.bdate_range("2018-06-14", periods=40), listed.columns
    )
    assert "newer" in sv.update(fits, more, refit=True)


def tick(y, at, wait=1):
    y.iloc[at] += 60
    y.iloc[at + wait] -= 60


def split(y, at):
    y.iloc[at] -= 100 * np.log(2)


def change_of_unit(y, at):
    y.iloc[at] += 100 * np.log(100)


def suspension(y, at):
    y.iloc[at - 30 : at] = 0.0


FAULTS = [tick, lambda y, at: tick(y, at - 4, 5), split, change_of_unit, suspension]


def with_fault(panel, fault, at):
    column = panel["A"].copy()
    fault(column, at)
    return panel.assign(A=column)


@pytest.mark.filterwarnings("ignore::stvol.DataWarning")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("at", [KNOWN - 40, KNOWN - 1, KNOWN + 40])
def test_a_fault_that_is_known_leaves_the_forecast_as_if_its_days_were_missing(panel, fault, at):
    end, spoilt = max(at + 3, KNOWN + 3), with_fault(panel, fault, at)
    days = np.flatnonzero((spoilt["A"] - panel["A"]).fillna(0))
    without = panel.copy()
    without.iloc[days[0] : days[-1] + 1, 0] = np.nan
    found, clean = (
        tomorrow(sv.update(sv.fit_many(sv.Auto(), data[:KNOWN]), data[KNOWN:end]))
        for data in (spoilt, without)
    )
    assert found["A"] == pytest.approx(clean["A"], rel=0.1)
    assert np.allclose(found[1:], clean[1:], rtol=0.06)


@pytest.mark.filterwarnings("ignore::stvol.DataWarning")
def test_a_tick_counts_as_real_until_it_reverses_and_a_split_is_warned_of(panel, fits):
    new, clean = panel[KNOWN : KNOWN + 1], tomorrow(fits)["A"]
    assert tomorrow(sv.update(fits, new.assign(A=-25.0)))["A"] > 1.3 * clean
    halved = panel[: KNOWN + 1].copy()
    halved.iloc[-1, 0] = -100 * np.log(2)
    for found in (sv.update(fits, halved), sv.fit_many(sv.Auto(), halved)):
        with pytest.warns(sv.StvolWarning, match="check the price of 2017-11-16"):
            ahead = sv.forecast(found["A"])
        assert ahead.origin == halved.index[-1]
        assert ahead.volatility[1] < 1.2 * clean


@pytest.mark.filterwarnings("ignore::stvol.DataWarning")
def test_a_forecast_names_the_day_of_a_tick_and_a_price_that_stands_still(panel, fits):
    later = with_fault(panel, tick, KNOWN + 10)[: KNOWN + 15]
    later.iloc[KNOWN:, 3] = 0.0
    later = sv.update(fits, later)
    with pytest.warns(
        sv.StvolWarning, match=f"check the price of {panel.index[KNOWN + 10].date()}"
    ):
        sv.forecast(later["A"])
    with pytest.warns(sv.StvolWarning, match="stood still for 1. rows.*ordinary period"):
        sv.forecast(later["D"])


@pytest.fixture(scope="module")
def dirty(panel):
    data = panel.copy()
    for name, fault, at in zip("ACDEF", FAULTS, (800, 812, 790, 799, 805), strict=True):
        column = data[name].copy()
        fault(column, at)
        data[name] = column
    return data


@pytest.mark.filterwarnings("ignore::stvol.StvolWarning")
def test_rows_one_at_a_time_give_what_all_at_once_do(dirty, fits):
    whole, stepwise = sv.update(fits, dirty[:816]), sv.update(fits, dirty[:788])
    for end in range(789, 817):
        ahead = tomorrow(stepwise)
        stepwise = sv.update(stepwise, dirty.iloc[end - 1])
        made = variances(whole).loc[dirty.index[end - 1]].dropna()
        assert np.allclose(ahead[made.index] ** 2, made, rtol=1e-12)
    assert variances(stepwise).equals(variances(whole))


@pytest.mark.filterwarnings("ignore::stvol.StvolWarning")
@pytest.mark.parametrize("model", [sv.Auto(), sv.Pooled(sv.GARCH())])
@pytest.mark.parametrize("day", [790, 799, 800, 808])
def test_no_forecast_moves_when_every_later_row_does(dirty, model, day):
    changed = dirty.copy()
    changed.iloc[day + 1 :] = -7 * dirty.iloc[day + 1 :] + 1
    changed.iloc[day + 2 :, 1], changed.iloc[day + 2 :, 4] = np.nan, 0.0
    first, second = (
        sv.backtest(model, d[:830], window=760, refit_every=40) for d in (dirty, changed)
    )
    until = slice(dirty.index[day + 1])
    assert first.variance[until].equals(second.variance[until])
    assert first.value_at_risk()[until].equals(second.value_at_risk()[until])
    assert not first.variance[: dirty.index[day + 2]].equals(
        second.variance[: dirty.index[day + 2]]
    )


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_backtest_gives_the_forecasts_that_would_have_been_made(panel, fits, horizon):
    options = {"n_paths": 1100, "seed": 4}
    found = sv.backtest(
        sv.Auto(),
        panel[:790],
        window=KNOWN,
        refit_every=100,
        horizon=horizon,
        cumulative=True,
        **options,
    )
    ahead = sv.forecast(sv.update(fits, panel[:770])["A"], horizon, **options)
    day = panel.index[769 + horizon]
    assert found.variance["A"][day] == pytest.approx(ahead.cumulative_variance[horizon], rel=1e-9)
    for figure in ("value_at_risk", "expected_shortfall"):
        expected = getattr(ahead, figure)(0.01, cumulative=True)[horizon]
        assert getattr(found, figure)(0.01)["A"][day] == pytest.approx(expected, rel=1e-9)


def test_a_backtests_windows_count_the_panels_rows(panel, monkeypatch):
    def run():
        return sv.backtest(
            {"auto": sv.Auto(), "garch": sv.GARCH()}, panel, window=310, refit_every=200
        )

    found = run()
    assert list(found.refits.loc["C", "auto"].index) == list(panel.index[[309, 509, 709]])
    assert found.variance["C", "auto"].first_valid_index() == panel.index[310]
    assert found.variance["B", "auto"].first_valid_index() == panel.index[510]
    assert found.summary().loc[("B", "auto"), "days"] == panel["B"].count() - 310
    monkeypatch.setattr(pools, "_MOST_KEPT", 0)
    again = run()
    assert all(again.value_at_risk(p).equals(found.value_at_risk(p)) for p in (0.01, 0.1))


def test_auto_takes_neither_prices_nor_options(panel):
    with pytest.raises(sv.DataError, match="look like prices"):
        sv.fit_many(sv.Auto(), 100 * np.exp(panel.cumsum() / 100))
    with pytest.raises(sv.ModelError, match="no options"):
        sv.fit_many(sv.Auto(), panel, starts=3)


@pytest.mark.filterwarnings("ignore::stvol.StvolWarning")
def test_a_saved_result_goes_on_as_the_original_does(dirty, fits, tmp_path):
    later = sv.update(fits, dirty[:801])
    sv.save(later, tmp_path / "auto")
    loaded = sv.load(tmp_path / "auto")
    assert loaded.description == later.description
    for new in (dirty[:801], dirty):
        ours, theirs = (sv.forecast(sv.update(one, new), 2).table(0.01) for one in (later, loaded))
        assert ours.equals(theirs)


@pytest.mark.filterwarnings("ignore::stvol.StvolWarning")
@pytest.mark.parametrize("name", ["auto-1", "pooled-1"])
def test_saved_pools_of_format_1_open_with_their_forecasts(name):
    expected = json.loads((SAVED / "expected-pools-1.json").read_text())[name]
    fits = sv.load(SAVED / f"{name}.stvol")
    assert fits.model.name == expected["model"]
    assert list(fits.failures) == ["short"]
    assert np.allclose(tomorrow(fits).dropna(), expected["volatility"], rtol=1e-9)
    later = sv.update(fits, dict.fromkeys(fits, -2.0))
    assert np.allclose(tomorrow(later).dropna(), expected["updated"], rtol=1e-9)
