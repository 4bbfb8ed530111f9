import pickle
import threading
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

import stvol as sv
from stvol import forecasting
from stvol.runtime.parallel import as_worker
from stvol.workflow.backtest import forecasts
from stvol.workflow.backtest.result import record_of
from tests.models.test_state import TwoSpeeds
from tests.support import garch_series

WITH_COLUMN = sv.Model(sv.GARCH(), variance_regressors="v")
AR_T = sv.Model(sv.GJR(), sv.ARMA(1, 0), sv.StudentT())
TWO_WINDOWS = {"window": 900, "refit_every": 50}


def by_hand(model, y, window, day, refit_every, horizon=1, expanding=False, **options):
    """The forecast for row `day`, from the verbs that a user would call on that morning."""
    seen = day - horizon + 1
    end = seen - (seen - window) % refit_every
    fit = sv.fit(model, y[0 if expanding else end - window : end])
    return sv.forecast(sv.update(fit, y[end:seen]), horizon, **options)


@pytest.mark.parametrize("expanding", [False, True])
def test_forecasts_are_those_of_fit_update_and_forecast(y, expanding):
    result = sv.backtest(sv.GARCH(), y, window=800, refit_every=7, expanding=expanding)
    assert result.variance.index.equals(y.index[800:])
    assert result.actual.equals(y[800:])
    assert list(result.origin) == list(y.index[799:-1])
    assert list(result.params.index) == list(result.refits.index) == list(y.index[799:-1:7])
    assert result.refits["nobs"].iloc[-1] == (996 if expanding else 800)
    for day in (800, 806, 807, 900, 999):
        expected = by_hand(sv.GARCH(), y, 800, day, 7, expanding=expanding)
        assert expected.target[1] == y.index[day]
        for ours, theirs in (
            (result.variance, expected.variance),
            (result.mean, expected.mean),
            (result.value_at_risk(0.05), expected.value_at_risk(0.05)),
            (result.expected_shortfall(0.05), expected.expected_shortfall(0.05)),
        ):
            assert ours[y.index[day]] == pytest.approx(theirs[1], rel=1e-4)


@pytest.mark.parametrize("cumulative", [False, True])
def test_several_steps_ahead(cumulative):
    y = garch_series(nu=6, gamma=0.05)
    result = sv.backtest(AR_T, y, window=980, refit_every=6, horizon=5, cumulative=cumulative)
    assert result.variance.index.equals(y.index[984:])
    assert list(result.origin) == list(y.index[979:-5])
    np.testing.assert_allclose(result.actual, (y.rolling(5).sum() if cumulative else y)[984:])
    days = 5 if cumulative else 1
    np.testing.assert_allclose(result.baseline, days * forecasting.ewma(y)[980:-4])
    for day in (984, 993, 999):
        expected = by_hand(AR_T, y, 980, day, 6, 5, n_paths=100_000)
        variance = expected.cumulative_variance if cumulative else expected.variance
        assert result.variance[y.index[day]] == pytest.approx(variance[5], rel=1e-4)
        var = expected.value_at_risk(0.05, cumulative=cumulative)[5]
        assert result.value_at_risk(0.05)[y.index[day]] == pytest.approx(var, rel=0.07)


def test_a_parts_own_state_is_carried_to_each_origin(y):
    fixed = {"gamma": 0.15, "rho": 0.95}
    result = sv.backtest(TwoSpeeds(), y, window=980, refit_every=20, horizon=5, fixed=fixed)
    fit = sv.evaluate(sv.Model(TwoSpeeds()).with_params(result.params.iloc[0]), y[:980])
    for seen in (980, 987, 995):
        expected = sv.forecast(sv.update(fit, y[980:seen]), 5)
        assert result.variance[expected.target[5]] == pytest.approx(expected.variance[5], rel=1e-10)


def test_risk_from_the_residuals(y):
    result = sv.backtest(sv.GARCH(), y, window=980, refit_every=10, method="bootstrap")
    expected = by_hand(sv.GARCH(), y, 980, 995, 10, method="bootstrap").value_at_risk(0.01)[1]
    assert result.value_at_risk(0.01)[y.index[995]] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sv.GARCH(), {}),
        (sv.GARCH(), {"refit_every": 9, "method": "bootstrap"}),
        (sv.GARCH(), {"refit_every": 500, "expanding": True}),
        (AR_T, {"refit_every": 10, "horizon": 3, "method": "simulation", "n_paths": 500}),
        (WITH_COLUMN, {"refit_every": 10, "horizon": 3, "n_paths": 500}),
    ],
)
def test_later_data_do_not_move_a_forecast_by_a_bit(y, model, options):
    x = pd.Series(np.random.default_rng(1).random(1000), y.index, name="v")
    last, horizon = 934, options.get("horizon", 1)

    def run(data, column):
        given = column if model is WITH_COLUMN else None
        return sv.backtest(model, data, window=900, x=given, **options).table(0.05)

    def known(table):
        return table[table["origin"] <= y.index[last]].drop(columns="actual").reset_index(drop=True)

    base, later = run(y, x), np.arange(1000) > last
    changed = run(y.mask(later, 4 * y + 1), x.mask(np.arange(1000) > last + 1, 3 * x))
    assert known(base)["target"].max() == y.index[last + horizon]
    for other in (changed, run(y[: last + 1 + horizon], x)):
        pd.testing.assert_frame_equal(known(other), known(base), check_exact=True)
    following = base["origin"] == y.index[last + 1]
    assert (base["variance"][following] != changed["variance"][following]).all()


def test_a_longer_buffer_gives_the_same_bits():
    y = garch_series(n=2100)
    whole, part = (
        sv.backtest(sv.GARCH(), data, window=2000, refit_every=10, expanding=True).variance
        for data in (y, y[:2035])
    )
    assert part.equals(whole[:35])


def test_columns_known_ahead(y):
    x = pd.Series(y.index.day_of_week == 0, y.index, name="v") * 1.0
    y = y * (1 + x)
    options = {"window": 990, "refit_every": 10, "horizon": 3, "x": x}
    fit = sv.fit(WITH_COLUMN, y[:990], x=x)
    for ahead, future in ((True, x), (False, [x.iloc[990]] * 3)):
        result = sv.backtest(WITH_COLUMN, y, x_known_ahead=ahead, **options)
        expected = sv.forecast(fit, 3, x=future).variance[3]
        assert result.variance.iloc[0] == pytest.approx(expected, rel=1e-4)


def test_warm_starts_reach_the_likelihoods_of_full_searches_and_of_arch(y):
    warm, cold = (sv.backtest(sv.GARCH(), y, window=800, warm_start=flag) for flag in (True, False))
    np.testing.assert_allclose(warm.refits["loglik"], cold.refits["loglik"], atol=1e-6, rtol=0)
    passes = [
        record_of(result).of_models["Y", "GARCH"].windows.passes.sum() for result in (warm, cold)
    ]
    assert passes[0] < passes[1] / 2
    ours = sv.backtest(sv.GARCH(), y, window=800, presample="backcast").refits["loglik"]
    for k in (0, 19, 115):
        assert ours.iloc[k] > arch_model(y[k : k + 800]).fit(disp="off").loglikelihood - 1e-6


def test_a_failed_window_carries_the_last_good_estimates(y):
    y.iloc[400:600] = 0.0
    with pytest.warns(sv.StvolWarning, match="1 of 4 window.* failed.*constant"):
        result = sv.backtest(sv.GARCH(), y, window=200, refit_every=200)
    assert list(result.refits["converged"]) == [True, True, False, True]
    assert result.params.iloc[2].equals(result.params.iloc[1])
    carried = sv.update(sv.fit(sv.GARCH(), y[200:400]), y[400:800]).variance
    np.testing.assert_allclose(result.variance[200:600], carried[200:], rtol=1e-3)
    assert result.summary().loc["GARCH", "failed_windows"] == 1


def test_there_is_no_forecast_before_the_first_good_window(y):
    y.iloc[:200] = 0.0
    with pytest.warns(sv.StvolWarning, match="failed"):
        result = sv.backtest(sv.GARCH(), y, window=200, refit_every=200)
    assert result.variance[:200].isna().all()
    assert result.variance[200:].notna().all()
    assert "200 day(s) have no forecast" in result.notes[1]
    assert (result.summary()["days"] == 600).all()


def test_one_per_cent_of_student_t_days_breach():
    y = garch_series(n=21_000, nu=5)
    models = {"t": sv.Model(sv.GARCH(), dist=sv.StudentT()), "normal": sv.GARCH()}
    result = sv.backtest(models, y, window=1000, refit_every=500)
    rate = result.value_at_risk(0.01).lt(-result.actual, axis=0).mean()
    assert 0.008 < rate["t"] < 0.0125
    assert rate["normal"] > 0.0135
    summary = result.summary(0.01)
    np.testing.assert_allclose(summary["breach_rate"][:2], rate)
    for test in ("kupiec", "shortfall"):
        assert summary[f"{test}_pvalue"]["t"] > 0.01 > summary[f"{test}_pvalue"]["normal"]
    assert summary["dm_statistic"]["t"] < -3
    assert summary["mcs_pvalue"]["EWMA"] < 0.01


def test_the_methods_are_the_public_functions(y):
    result = sv.backtest(sv.GARCH(), y, window=500, refit_every=100)
    actual, var = result.actual, result.value_at_risk(0.05)
    losses = [forecasting.qlike(h, y**2) for h in (result.variance, result.baseline)]
    pairs = {
        "dm": (result.diebold_mariano(), forecasting.diebold_mariano(*losses)),
        "shortfall": (
            result.shortfall_test(0.05),
            forecasting.shortfall_test(actual, var, result.expected_shortfall(0.05)),
        ),
    }
    for name in ("kupiec", "christoffersen", "dynamic_quantile"):
        pairs[name] = getattr(result, name)(0.05), getattr(forecasting, name)(actual, var, 0.05)
    summary = pickle.loads(pickle.dumps(result)).summary(0.05)
    for name, (method, function) in pairs.items():
        assert method.pvalue == pytest.approx(function.pvalue)
        assert summary.loc["GARCH", f"{name}_pvalue"] == pytest.approx(function.pvalue)
    assert result.model_confidence_set().equals(forecasting.model_confidence_set(result.losses()))
    baseline = result.table(0.05).query("model == 'EWMA'")["value_at_risk"]
    np.testing.assert_allclose(baseline, stats.norm.ppf(0.95) * forecasting.ewma(y)[500:] ** 0.5)


def test_a_users_proxy(y):
    result = sv.backtest(sv.GARCH(), y, window=900, refit_every=50, horizon=2, cumulative=True)
    realised = (y**2).rolling(3).mean()
    expected = (realised.rolling(2).sum()[901:] - result.variance) ** 2
    for proxy in (realised, realised[::-1], realised.to_numpy()):
        np.testing.assert_allclose(result.losses("squared_error", proxy=proxy)["GARCH"], expected)
    for proxy, message in (
        (realised / 1e4, "units squared"),
        (y, "it is a variance"),
        (realised.reset_index(drop=True), "no day in common"),
        ("range", "ranges="),
        ("realized", "proxy must be"),
    ):
        with pytest.raises(sv.StvolError, match=message):
            result.summary(proxy=proxy)


def test_range_models_alone_and_beside_models_of_returns(y):
    ranges, options = y.abs() + 0.8, {"window": 900, "refit_every": 50}
    alone = sv.backtest(sv.CARR(), ranges, **options)
    expected = by_hand(sv.CARR(), ranges, 900, 970, 50)
    assert alone.expected_range.iloc[70] == pytest.approx(expected.expected_range[1], rel=1e-4)
    assert "breach_rate" not in alone.summary()
    with pytest.raises(sv.ModelError, match="model of the range"):
        alone.value_at_risk()
    both = sv.backtest([sv.GARCH(), sv.CARR()], y, ranges=ranges, **options)
    assert both.variance["CARR"].equals(alone.variance)
    with pytest.warns(sv.DataWarning, match=r"pass forecasting.parkinson\(ranges\) multiplied"):
        assert both.losses(proxy="range")["CARR"].equals(alone.losses()["CARR"])
    assert (
        list(both.kupiec().pvalue.isna())
        == list(both.value_at_risk().isna().all())
        == [False, True]
    )
    with pytest.raises(sv.ModelError, match="ranges="):
        sv.backtest([sv.GARCH(), sv.CARR()], y, **options)


def test_ranges_that_begin_earlier_leave_the_days_in_order(y):
    both = sv.backtest([sv.GARCH(), sv.CARR()], y[1:], ranges=y.abs() + 0.8, **TWO_WINDOWS)
    assert both.variance.index.equals(y.index[900:])


def test_doubtful_ranges_are_named(y):
    frame, ranges = pd.DataFrame({"a": y, "b": y}), (y.abs() + 0.8).to_frame("a")
    for factor in (100, 0.01):
        with pytest.warns(sv.DataWarning, match="'a': the ranges .* units"):
            result = sv.backtest(sv.GARCH(), frame, ranges=factor * ranges, **TWO_WINDOWS)
    with (
        pytest.warns(sv.StvolWarning, match="ranges has no series 'b'"),
        pytest.warns(sv.DataWarning, match="'a': the proxy averages"),
    ):
        result.losses(proxy="range")


def test_ranges_given_as_the_returns_too_are_warned_of(y):
    ranges = y.abs() + 0.8
    with pytest.warns(sv.DataWarning, match="none of them is negative$"):
        sv.backtest(sv.CARR(), ranges, ranges=ranges, **TWO_WINDOWS)


def test_a_proxy_must_reach_the_forecasts(y):
    with pytest.raises(sv.DataError, match=f"does not cover .* {y.index[900].date()} to"):
        sv.backtest(sv.GARCH(), y, **TWO_WINDOWS).losses(proxy=y[:900] ** 2)


def test_a_bar_is_drawn_on_request(y, capsys):
    sv.backtest(sv.GARCH(), y, **TWO_WINDOWS)
    assert capsys.readouterr().err == ""
    sv.backtest(sv.GARCH(), y, progress=True, **TWO_WINDOWS)
    assert "2/2" in capsys.readouterr().err


def test_tuples_as_names_and_text_as_days(y):
    days = y.index.strftime("%d.%m.%Y")
    frame = pd.DataFrame({("b", 1): y.shift(5), ("a", 2): y}).set_axis(days)
    result = sv.backtest(sv.GARCH(), frame, **TWO_WINDOWS)
    for table in (result.variance, result.losses()):
        assert table.index.equals(days[900:])
    for labels in (result.params.index, result.summary().index, result.losses().columns):
        assert list(labels.unique("series")) == list(frame)
    orders = sv.backtest({(1, 1): sv.GARCH()}, pd.concat({"k": y}), **TWO_WINDOWS)
    assert orders.refits.index[0] == ((1, 1), ("k", y.index[899]))


def test_exact_forecasts_stop_when_their_caller_is_interrupted(y, monkeypatch):
    stop, calls, real = threading.Event(), [], forecasts.moments_ahead

    def moments_ahead(*arguments):
        calls.append(stop.set())
        return real(*arguments)

    monkeypatch.setattr(forecasts, "moments_ahead", moments_ahead)
    run = as_worker(lambda data: sv.backtest(sv.GARCH(), data, horizon=2, **TWO_WINDOWS), stop)
    with pytest.raises(CancelledError):
        run(y)
    assert len(calls) == 1


def test_many_series_and_models():
    frame = pd.DataFrame({"a": garch_series(1), "<b>": garch_series(2), "flat": 1.0})
    frame["short"] = frame["a"][:100]
    frame.iloc[[5, 950], 1] = np.nan
    models, options = {"plain": sv.GARCH(), "rich": AR_T}, {"window": 900, "refit_every": 10}
    calls = []
    with pytest.warns(sv.StvolWarning, match="plain on flat.*constant"):
        result = sv.backtest(models, frame, progress=lambda *n: calls.append(n), **options)
    assert calls[-1] == (40, 40)
    assert "99 at most" in result.failures["short", "rich"]
    assert list(result.variance.columns) == [(s, m) for s in frame for m in models]
    assert result.variance["flat"].isna().all(axis=None)
    for name in ("a", "<b>"):
        single = sv.backtest(models, frame[name], **options)
        assert result.variance[name].dropna().equals(single.variance)
        assert result.summary().loc[name].equals(single.summary())
        assert result.params.loc[name].equals(single.params)
        assert result.losses()[name].dropna().equals(single.losses())
        assert (
            result.diebold_mariano("plain", "rich").pvalue[name]
            == single.diebold_mariano("plain", "rich").pvalue
        )
        assert result.kupiec().pvalue[name, "rich"] == single.kupiec().pvalue["rich"]
    assert "constant" in result.kupiec().note["flat", "plain"]
    assert list(result.origin.columns) == list(frame)


def test_the_median_stands_in_for_a_variance_that_does_not_exist():
    model, y = sv.Model(sv.EGARCH(), dist=sv.StudentT()), garch_series(nu=6)
    with pytest.warns(sv.StvolWarning, match="median"):
        result = sv.backtest(model, y, window=995, refit_every=5, horizon=3)
    with pytest.warns(sv.StvolWarning, match="median"):
        expected = by_hand(model, y, 995, 997, 5, 3).median_variance[3]
    assert result.variance.iloc[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": 1000}, "999 at most"),
        ({"window": 13}, "at least 30"),
        ({"window": 0.5}, "whole number"),
        ({"horizon": 600}, "400 at most"),
        ({"horizon": 10**7}, "to 10,000"),
        ({"refit_every": 0}, "refit_every"),
        ({"n_paths": 10**9}, "1,000,000"),
        ({"fixed": {"alfa": 0.1}}, "unknown parameter"),
        ({"fixed": {"alpha[1]": -1}, "refit_every": 250}, "breaks the constraint"),
        ({"x": np.ones(1000)}, "reads no column"),
        ({"model": [sv.GARCH(), sv.GARCH()]}, "same name"),
        ({"model": {"EWMA": sv.GARCH()}}, "baseline"),
        ({"data": pd.Series(np.arange(600.0), [7] * 600)}, "row 7 appears more than once"),
        ({"progress": "yes"}, "progress must be"),
        ({"model": []}, "at least one"),
    ],
)
def test_what_cannot_be_done_is_refused(y, arguments, message):
    with pytest.raises(sv.StvolError, match=message):
        sv.backtest(**{"model": sv.GARCH(), "data": y, "window": 500} | arguments)


def test_too_many_forecasts_are_refused_before_any_fit():
    y = np.random.default_rng(0).standard_normal(500_000)
    with pytest.raises(sv.ModelError, match="limit is 20,000,000"):
        sv.backtest(dict.fromkeys(range(41), sv.GARCH()), y, window=500)
