"""One asset's bars are one asset under any header, and a panel stays a panel."""

import itertools

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.cli.inputs import Source

FIELDS = ["open", "high", "low", "close"]
# Words that the reader has never met.
UNKNOWN = {"open": "ஆரம்பம்", "high": "உச்சம்", "low": "தாழ்வு", "close": "முடிவு", "volume": "அளவு"}


def made_bars(seed=0, n=40, level=80.0):
    """The first, highest, lowest and last of each day of a random walk, after a night's move."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.002, (n, 30))
    steps[:, 0] *= 2
    day = level * np.exp(steps.cumsum().reshape(n, -1))
    columns = [day[:, 0], day.max(1), day.min(1), day[:, -1], rng.integers(1e4, 1e6, n)]
    days = pd.bdate_range("2022-05-02", periods=n, name="Date")
    return pd.DataFrame(dict(zip([*FIELDS, "volume"], columns, strict=True)), days).round(2)


def assert_bars(source, bars, **options):
    np.testing.assert_array_equal(sv.read_prices(source, **options), bars[["close"]])
    np.testing.assert_array_equal(sv.read_ohlc(source, **options), bars[FIELDS])


@pytest.mark.parametrize("header", [True, False])
def test_any_order_of_columns_under_unknown_words_or_none(file, header):
    for seed, order in enumerate(itertools.permutations(FIELDS)):
        bars = made_bars(seed)
        table = bars[[*order, "volume"]].rename(columns=UNKNOWN).iloc[:: (-1) ** seed]
        assert_bars(file(table.to_csv(header=header)), bars)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日付,始値,高値,安値,終値,出来高", "cp932"),
        ("交易日期,开盘价,最高价,最低价,收盘价,成交量", "gbk"),
        ("日期,開盤價,最高價,最低價,收盤價,成交股數", "big5"),
        ("일자,시가,고가,저가,종가,거래량", "cp949"),
        ("Dato,Åpning,Høy,Lav,Slutt,Omsetning", "cp1252"),
        ("วันที่,ราคาเปิด,ราคาสูงสุด,ราคาต่ำสุด,ราคาปิด,ปริมาณ", "cp874"),
    ],
)
def test_known_words_need_no_arithmetic(file, header, encoding):
    bars = made_bars(n=2)
    assert_bars(file(f"{header}\n{bars.to_csv(header=False)}", encoding=encoding), bars)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("贵州茅台", "gbk"),
        ("삼성전자", "cp949"),
        ("トヨタ自動車", "cp932"),
        ("台積電", "big5"),
        ("比亚迪", "gbk"),
        ("Северсталь", "cp1251"),
    ],
)
def test_a_short_name_shows_its_code_page(file, name, encoding):
    assert name in sv.read_prices(file(f"Date,{name}\n2024-01-12,1\n", encoding=encoding))


def test_a_name_that_is_korean_as_well_as_chinese_gets_a_warning(file):
    with pytest.warns(sv.DataWarning, match="gb18030 is only a guess"):
        assert "华能" in sv.read_prices(file("Date,华能\n2024-01-12,1\n", encoding="gbk"))


@pytest.mark.parametrize("known", [["high", "low"], ["open", "high", "low"], ["close"], ["open"]])
def test_the_arithmetic_completes_a_header_that_is_half_known(known):
    bars = made_bars()
    assert_bars(bars.rename(columns={f: w for f, w in UNKNOWN.items() if f not in known}), bars)


def test_columns_that_follow_from_the_bars_are_passed_over():
    bars = made_bars(n=60)
    before = bars["close"].shift().bfill()
    table = bars.rename(columns=UNKNOWN).assign(
        α=before,
        β=(1.1 * before).round(2),
        γ=(0.9 * before).round(2),
        δ=bars[FIELDS].mean(axis=1),
        ε=bars["close"] - before,
        ζ=bars["close"] * 5e6,
    )
    assert_bars(table.iloc[:, ::-1], bars)


def test_a_closing_bid_is_not_taken_for_the_low():
    bars = made_bars(n=60)
    table = bars[FIELDS[1:]].rename(columns=UNKNOWN).assign(α=bars["close"] - 0.02)
    np.testing.assert_array_equal(sv.read_ohlc(table)["low"], bars["low"])


def test_joined_labels_need_no_guess():
    table = made_bars()[["open", "close"]].add_prefix("KO.")
    assert list(sv.read_prices(table)) == ["KO"]


def test_high_low_and_close_without_an_open():
    bars = made_bars(n=60)
    table = bars[["close", "low", "high"]].rename(columns=UNKNOWN)
    np.testing.assert_array_equal(sv.read_ohlc(table), bars[FIELDS].assign(open=np.nan))


def test_an_adjusted_close_is_told_by_its_factor():
    bars = made_bars()
    adjusted = bars["close"].copy()
    bars.iloc[:15, :4] *= 3
    table = bars.rename(columns=UNKNOWN).assign(α=adjusted)
    np.testing.assert_array_equal(sv.read_prices(table).iloc[:, 0], adjusted)
    np.testing.assert_array_equal(sv.read_prices(bars.assign(α=adjusted)).iloc[:, 0], adjusted)
    assert_bars(table, bars, close=UNKNOWN["close"])
    np.testing.assert_array_equal(sv.read_ohlc(table), bars[FIELDS])


def test_several_assets_in_any_layout(file):
    both = {"甲": made_bars(1), "乙": made_bars(2, level=900)}
    named = {name: bars.rename(columns=UNKNOWN) for name, bars in both.items()}
    wide = pd.concat(named, axis=1)
    joined = wide.set_axis([f"{name}_{field}" for name, field in wide], axis=1)
    long = pd.concat(named, names=["நிறுவனம்"]).reset_index().sort_values("Date")
    for table in (wide, wide.swaplevel(axis=1).sort_index(axis=1), joined, long):
        closes = sv.read_prices(file(table.to_csv(index=table is not long)))
        assert closes.to_dict("list") == {n: bars["close"].tolist() for n, bars in both.items()}


def panels(seed, n):
    rng = np.random.default_rng(seed)
    walk = 50 * np.exp(rng.normal(0, 0.01, (n, 1)).cumsum(0))
    slow = pd.DataFrame(rng.normal(0, 0.01, (n + 99, 4))).ewm(alpha=0.1).mean().to_numpy()[-n:]
    slope = 0.2 + 10 * slow[:, :1]
    return {
        "yields": walk / 12 + slope * [0.3, 1, 0, 0.6] + rng.normal(0, 0.004, (n, 4)),
        "share classes": walk * np.exp(slow + np.array([0.01, 0.03, 0, 0.02])),
        "quotes": walk + np.c_[rng.choice([-1, 1], n), np.ones(n), -np.ones(n), np.zeros(n)] / 50,
        "rebased": 100 * np.exp(rng.normal(0, 0.01, (n, 4)).cumsum(0)),
        "variances": np.exp(rng.normal(0, 0.5, (n, 1)))
        * rng.uniform([2, 8, 0, 2], [8, 9, 1, 8], (n, 4)),
    }


@pytest.mark.parametrize("n", [60, 600])
def test_a_panel_whose_columns_enclose_one_another_stays_a_panel(n):
    for seed in range(3):
        for kind, values in panels(seed, n).items():
            table = pd.DataFrame(values, pd.bdate_range("2020", periods=n), list("wxyz"))
            assert list(sv.read_prices(table)) == list("wxyz"), kind
            with pytest.raises(sv.DataError, match="no high and low"):
                sv.read_ohlc(table)


def test_a_ticker_that_is_a_word_for_the_close(file):
    assert list(sv.read_prices(file("Date,LOW,LUK,KO\n2024-01-12,1,2,3\n"))) == ["LOW", "LUK", "KO"]


@pytest.mark.parametrize("n", [3, 5, 9])
def test_few_rows_get_a_warning_that_an_option_settles(n):
    bars = made_bars(n=n)
    table = bars[["close", "open", "low", "high"]].rename(columns=UNKNOWN)
    with pytest.warns(sv.DataWarning, match="layout='wide'"):
        sv.read_prices(table)
    assert sv.read_prices(table, layout="wide").shape == (n, 4)
    assert_bars(table, bars, **{field: UNKNOWN[field] for field in FIELDS})
    assert_bars(table, bars, close=2, open=3, low=4, high=5)


@pytest.mark.parametrize("pair", [["close", "open"], ["low", "high"]])
def test_two_prices_of_one_asset_get_a_warning(pair):
    table = made_bars()[[*pair, "volume"]].rename(columns=UNKNOWN)
    with pytest.warns(sv.DataWarning, match="may be two prices of one asset"):
        assert sv.read_prices(table).shape[1] == 2
    assert sv.read_prices(table, field=UNKNOWN[pair[0]]).shape[1] == 1


def test_another_asset_beside_the_bars_is_not_dropped_in_silence():
    table = made_bars().rename(columns=UNKNOWN).assign(α=made_bars(5, level=3000)["close"])
    with pytest.warns(sv.DataWarning, match="α may be other assets' prices"):
        sv.read_prices(table)


def test_undated_bars_that_run_backwards_get_a_warning(file):
    with pytest.warns(sv.DataWarning, match="may be newest first"):
        sv.read_prices(file(made_bars()[::-1].to_csv(header=False, index=False)))


def test_bars_without_a_close_are_refused():
    bars = made_bars()
    for table in (bars.drop(columns="close"), bars.assign(close=np.nan), bars.iloc[:, :3]):
        with pytest.raises(sv.DataError, match=r"no close was found .* close= \(--close\)"):
            sv.read_ohlc(table)
    assert list(sv.read_ohlc(bars[["high", "low"]])) == ["high", "low"]


def test_options_overrule_the_header_and_serve_the_commands(file):
    bars = made_bars()
    mislabelled = bars.rename(columns={"open": "close", "close": "open"})
    assert_bars(mislabelled, bars, open="close", close="open")
    path = file(bars[["low", "high"]].set_axis(["p", "q"], axis=1).to_csv())
    ranges = Source([path], high="q", low="p").load(ranges=True).table
    np.testing.assert_allclose(ranges.iloc[:, 0], 100 * np.log(bars["high"] / bars["low"]))
    with pytest.raises(sv.DataError, match="Date holds no prices"):
        sv.read_ohlc(path, high="Date")


def test_a_column_may_be_given_by_its_number(file):
    path = file("Date,A,B\n2024-01-12,1.5,2.5\n")
    assert sv.read_prices(path, columns=3, date_column=1).to_dict("list") == {"B": [2.5]}
    assert sv.read_prices(path, field=2).iloc[0].tolist() == [1.5]
