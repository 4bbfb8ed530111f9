"""MIDAS against mfGARCH, and its slow column through the verbs."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.models.families.midas import slow_factor

MONTHS = pd.period_range("2014-01", "2020-12", freq="M")
SLOW = pd.Series(np.random.default_rng(0).standard_normal(len(MONTHS)), MONTHS, name="stress")
DAYS = pd.bdate_range("2014-04-01", "2020-12-31")
MODEL = sv.MIDAS(sv.GARCH(omega=0.2, alpha=0.1, beta=0.7), n_lags=3, theta=0.8, w2=2)
FACTOR = pd.Series(
    [
        slow_factor(vars(MODEL), SLOW.to_numpy(), i, 3)
        for i in MONTHS.get_indexer(DAYS.to_period("M"))
    ],
    DAYS,
)


@pytest.fixture(scope="module")
def returns():
    return pd.Series(sv.simulate(MODEL, len(DAYS), x=SLOW, seed=1).data[0], DAYS)


@pytest.fixture(scope="module")
def fit(returns):
    return sv.fit(MODEL, returns, x=SLOW)


@pytest.fixture(scope="module")
def whole(returns):
    return sv.evaluate(MODEL, returns, x=SLOW, presample=1.0)


def until(returns, day, x=SLOW):
    return sv.evaluate(MODEL, returns[:day], x=x, presample=1.0)


def test_the_fit_of_mfgarch(data_dir):
    table = pd.read_csv(data_dir / "sp500_nfci_1971_2018.csv", index_col="date", parse_dates=True)

    class AsInR(sv.MIDAS):
        """A short run of mean 1 would start at the variance of all the returns."""

        def _first_level(self):
            own = self.equation
            mean = own.omega / (1 - own.alpha[0] - own.gamma[0] / 2 - own.beta[0])
            return table["ret"].var() * mean

    alpha, gamma, beta, m = 0.017918, 0.115600, 0.900306, -0.066833
    omega = np.exp(m) * (1 - alpha - gamma / 2 - beta)
    short_run = sv.GJR(omega=omega, alpha=alpha, gamma=gamma, beta=beta)
    equation = AsInR(short_run, "nfci", "W-THU", 52, theta=0.231739, w2=3.05891)
    model = sv.Model(equation, sv.ConstantMean(mu=0.031620))
    assert sv.evaluate(model, table["ret"], x=table).loglik == pytest.approx(-14483.9930, abs=1e-4)
    found = sv.fit(model, table["ret"], x=table, starts=1)
    assert found.loglik == pytest.approx(-14483.9926, abs=1e-4)
    p = found.params
    assert p["w2"] == pytest.approx(3.089, abs=1e-3)
    ours = np.log(p["omega"] / (1 - found.persistence)) - p["theta"] * p["centre"]
    assert ours == pytest.approx(m, abs=2e-3)


def test_a_day_reads_the_months_before_its_own(returns, whole):
    alone = sv.evaluate(MODEL.equation, returns / FACTOR**0.5, presample=1 / FACTOR.iloc[0])
    np.testing.assert_allclose(whole.variance, FACTOR * alone.variance, rtol=1e-12)
    changed = until(returns, None, SLOW.mask(MONTHS >= "2018-05", -SLOW)).variance
    assert changed[:"2018-05-31"].equals(whole.variance[:"2018-05-31"])
    assert changed["2018-06-01"] != whole.variance["2018-06-01"]


@pytest.mark.parametrize(
    "x",
    [
        SLOW.to_timestamp(how="start"),
        SLOW.to_timestamp(how="end").tz_localize("Asia/Tokyo")[::-1],
        SLOW.set_axis(MONTHS.strftime("%Y-%m")),
        SLOW.to_timestamp().rename_axis("date").reset_index(),
        SLOW.to_timestamp().reindex(pd.bdate_range("2014", "2020-12-31"), method="ffill"),
        {"any name": SLOW[:"2020-11"]},
    ],
    ids=["first days", "last days", "text", "a column of dates", "repeated", "a mapping"],
)
def test_every_form_of_the_column_gives_the_same(returns, whole, x):
    assert until(returns, None, x).loglik == whole.loglik


def test_the_units_and_the_origin_of_the_column_do_not_matter(returns, fit):
    other = sv.fit(MODEL, returns, x=1e-5 * (100 - SLOW))
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-7)
    expected = fit.params.drop("centre").to_dict() | {"theta": -1e5 * fit.params["theta"]}
    assert other.params.drop("centre").to_dict() == pytest.approx(expected, rel=1e-4)


def test_days_without_earlier_periods_are_left_out(returns, tmp_path):
    repeated = SLOW[DAYS.to_period("M")].to_numpy()
    short = sv.fit(MODEL, returns, x=repeated)
    assert short.volatility.index[0] == pd.Timestamp("2014-07-01")
    assert short.loglik == sv.fit(MODEL, returns["2014-07":], x=SLOW).loglik
    assert "the first 65 observations are left out" in short.notes[0]
    ranked = sv.compare([sv.GARCH(), MODEL], returns, x=repeated)
    assert set(ranked.table["nobs"]) == {short.nobs}
    with pytest.raises(sv.DataError, match="fit with hold_back=65"):
        sv.lm_test(sv.fit(sv.GARCH(), returns), MODEL, x=repeated)
    sv.save(short, tmp_path / "fit.stvol")
    loaded = sv.load(tmp_path / "fit.stvol")
    assert sv.forecast(loaded, 3).variance.equals(sv.forecast(short, 3).variance)


def test_a_week_without_trading_is_not_counted():
    days = pd.bdate_range("2020-01-06", periods=50).delete(range(20, 25))
    model = sv.MIDAS(sv.GARCH(), period="W", n_lags=3, theta=0.5)
    y, x = np.random.default_rng(0).standard_normal(45), np.repeat(SLOW.to_numpy()[:9], 5)
    found = sv.evaluate(model, pd.Series(y, days), x=x, presample=1.0)
    assert (
        found.loglik
        == sv.evaluate(
            model, pd.Series(y, pd.bdate_range("2020-01-06", periods=45)), x=x, presample=1.0
        ).loglik
    )
    first = sv.evaluate(model, pd.Series(y, days)[:28], x=x[:28], presample=1.0)
    assert sv.update(first, pd.Series(y, days)[28:], x=x[28:]).loglik == found.loglik
    with pytest.raises(sv.DataError, match="gap: no value for 2020-02-03/2020-02-09"):
        sv.evaluate(model, pd.Series(y, days), x=pd.Series(x, days)[::5])


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (SLOW.drop(MONTHS[30]), "has a gap: no value for 2016-07"),
        (SLOW.mask(MONTHS.year == 2017), "no value for 2017-01, nor for 11 more"),
        (pd.Series(np.arange(len(DAYS)), DAYS), "varies within a month.*such as its mean"),
        (pd.Series(DAYS.to_period("W-THU").asi8, DAYS), "fit period='W-THU'"),
        (pd.Series(MONTHS.asfreq("Q").asi8, MONTHS), "one value for each quarter"),
        (0 * SLOW + 2, "is constant"),
        (SLOW["2020-10":], "is too short: it begins with 2020-10"),
        (SLOW["2020-09":], "slow column is too short for the first"),
        (SLOW[:"2020-10"], "ends too early, with 2020-10, and the last day needs it for 2020-11"),
        (SLOW.to_numpy(), "84 rows and no dates"),
        (pd.DataFrame({"a": SLOW, "b": SLOW}), "name the slow one with variable="),
    ],
)
def test_a_faulty_column_is_refused_by_its_cause(returns, x, words):
    with pytest.raises(sv.DataError, match=words):
        sv.fit(MODEL, returns, x=x)


def test_impossible_options_are_refused(returns):
    with pytest.raises(sv.ModelError, match="period must be"):
        sv.MIDAS(period="D")
    with pytest.raises(sv.ModelError, match="delay must be"):
        sv.MIDAS(delay=0)
    with pytest.raises(sv.DataError, match="the data have no dates"):
        sv.fit(MODEL, returns.to_numpy(), x=SLOW)
    with pytest.raises(sv.ModelError, match="no one variance to target"):
        sv.fit(sv.Model(MODEL, targeting=True), returns, x=SLOW)


def test_a_ragged_panel_shares_the_column(returns):
    panel = pd.DataFrame(
        {"old": returns[:"2019"], "new": returns["2016":"2020-03"], "late": returns}
    )
    with pytest.warns(sv.DataWarning, match="late.*ends too early"):
        fits = sv.fit_many(MODEL, panel, x=SLOW[:"2020-02"], workers=1)
    for name in ("old", "new"):
        assert fits.loglik[name] == pytest.approx(
            sv.fit(MODEL, panel[name].dropna(), x=SLOW).loglik
        )


@pytest.mark.parametrize(
    ("origin", "step"), [("2018-05-24", "2018-05-25"), ("2018-05-31", "2018-06-01")]
)
def test_a_forecast_holds_the_factor_of_its_first_step(returns, whole, origin, step):
    found = sv.forecast(until(returns, origin), 30)
    factor, short_run = FACTOR[step], whole.variance[step] / FACTOR[step]
    np.testing.assert_allclose(
        found.variance, factor * (1 + 0.8 ** np.arange(30) * (short_run - 1))
    )
    assert found.method == "exact"
    assert "held at its last known value" in found.notes[-1]
    assert sv.forecast(until(returns, origin), 30, x=SLOW).variance.equals(found.variance)
    paths = sv.simulate(until(returns, origin), 30, start="last", seed=0)
    assert paths.variance[0, 0] == pytest.approx(found.variance[1])


def test_a_forecast_says_when_a_value_is_due(returns, whole):
    early = until(returns, "2018-05-31", SLOW[:"2018-04"])
    assert "no value for 2018-05, which is due" in sv.forecast(early).notes[-1]
    assert sv.forecast(early, x=SLOW).variance[1] == pytest.approx(whole.variance["2018-06-01"])


def test_an_update_needs_only_the_new_periods(returns, whole):
    first = until(returns, "2018-05-15", SLOW[:"2018-05"] + (MONTHS[:53] == "2018-05"))
    same_month = sv.update(first, returns[:"2018-05-31"])
    # The value that was given in the middle of May was not that of the whole month.
    with pytest.raises(sv.DataError, match="up to 2018-05: pass them as x="):
        sv.update(same_month, returns[:"2018-06-01"])
    assert sv.update(same_month, returns, x=SLOW["2018-05":]).loglik == whole.loglik


def test_plain_values_are_counted_in_rows(returns):
    model = sv.MIDAS(sv.GARCH(), period=20, n_lags=2, theta=0.5)
    y, x = returns.to_numpy()[:600], SLOW.to_numpy()[:30].repeat(20)
    whole, first = (sv.evaluate(model, y[:n], x=x[:n], presample=1.0) for n in (600, 490))
    assert whole.nobs == 560
    assert sv.update(first, y[490:], x=x[490:]).loglik == whole.loglik
    assert sv.update(first, y[490:], x=x).loglik == whole.loglik
    with pytest.raises(sv.DataError, match="repeat it on each row"):
        sv.evaluate(model, y, x=x[::20])


def test_a_backtest_does_not_look_ahead(returns):
    def variances(x):
        options = {"window": 1720, "refit_every": 100, "horizon": 5, "x_known_ahead": True}
        return sv.backtest(MODEL, returns, x=x, workers=1, **options).variance

    given, changed = variances(SLOW), variances(SLOW.mask(MONTHS >= "2020-11", 3.0))
    # The first forecast made at the end of November is for 7 December.
    assert given[:"2020-12-04"].equals(changed[:"2020-12-04"])
    assert (given["2020-12-07":] != changed["2020-12-07":]).all()


def test_the_weights_are_unidentified_without_an_effect(returns):
    null, noise = sv.fit(sv.GARCH(), returns), SLOW.sample(frac=1, random_state=1).set_axis(MONTHS)
    assert "w2 may be unidentified: theta cannot" in str(sv.fit(MODEL, returns, x=noise).notes)
    found = sv.lm_test(null, MODEL, x=SLOW)
    assert (found.df, found.pvalue < 1e-6) == (1, True)
    assert "w2 is held at one value" in found.note
    assert sv.lm_test(null, MODEL, x=50 + 3 * SLOW).statistic == pytest.approx(found.statistic)
    assert sv.diagnostics.sup_lm(null, MODEL, x=SLOW).pvalue == 0.001


def test_a_study_estimates_the_intercept_at_the_true_centre():
    longer = sv.MIDAS(sv.GARCH(), n_lags=4)
    study = sv.monte_carlo(MODEL, fit=longer, n_obs=1500, n_reps=8, x=SLOW + 1, seed=0, workers=1)
    assert (study.params["centre"] == 0).all()
    assert study.params["theta"].median() == pytest.approx(0.8, abs=0.1)


def test_a_file_may_name_the_month_of_each_day(returns, whole, tmp_path):
    months = DAYS.to_period("M")
    columns = {"ret": returns, "month": (months + 1).to_timestamp(), "stress": SLOW[months].values}
    pd.DataFrame(columns).to_csv(tmp_path / "both.csv", index_label="date")
    x = sv.read_prices(tmp_path / "both.csv", layout="wide")["stress"]
    assert until(returns, None, x).variance.iloc[-1] == pytest.approx(whole.variance.iloc[-1])


def test_theory_holds_every_lag():
    assert sv.theory.unconditional_variance(MODEL, x={"slow": 2.0}) == pytest.approx(np.exp(1.6))


def test_the_components_are_the_factor_and_the_rest(whole):
    parts = whole.components
    np.testing.assert_allclose(parts["long_run"], FACTOR, rtol=1e-12)
    np.testing.assert_allclose(parts.prod(axis=1), whole.variance, rtol=1e-12)
