"""A series is one firm's, whatever became of its ticker."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv

DAYS = pd.bdate_range("2019-06-03", periods=4)


def rows(number, tickers, first_price):
    """A firm's days, with a ticker for each or a dash where it is not listed."""
    table = pd.DataFrame({"permno": number, "date": DAYS, "ticker": tickers.split(" ")})
    return table.assign(prc=first_price + np.arange(4))[table["ticker"] != "-"]


def prices(*sources, **options):
    return {n: c.dropna().tolist() for n, c in sv.read_prices(*sources, **options).items()}


OLD, NEW, OTHER = rows(11, "T T - -", 10), rows(22, "- - T T", 50), rows(33, "K K K K", 70)


def test_firms_that_shared_a_ticker_go_by_their_numbers_and_others_keep_theirs():
    assert prices(pd.concat([OLD, NEW])) == {"11": [10, 11], "22": [52, 53]}
    right = {"11": [10, 11], "22": [52, 53], "K": [70, 71, 72, 73]}
    assert prices(pd.concat([OLD, NEW, OTHER])) == right
    assert prices(pd.concat([OLD, OTHER[:2]]), pd.concat([NEW, OTHER[2:]])) == right


def test_the_codes_beside_one_firm_are_no_series():
    assert prices(OTHER.assign(siccd=2080, shrcd=11)) == {"K": [70, 71, 72, 73]}


def test_two_classes_under_one_ticker_are_two_series():
    assert list(prices(pd.concat([rows(1, "B B B B", 5), rows(2, "B B B B", 9)]))) == ["1", "2"]


def test_a_firm_that_changed_its_ticker_is_one_series_under_the_latest():
    table = pd.concat([rows(5, " FB MT MT", 20), OTHER]).iloc[::-1]
    assert prices(table)["MT"] == [20, 21, 22, 23]
    assert "MT was FB" in sv.read_prices(table).attrs["understood"]


def test_a_splice_that_the_numbers_do_not_settle_gets_a_warning():
    table = pd.concat([OLD, NEW])
    with pytest.warns(sv.DataWarning, match="T: one name stands with more than one permno"):
        sv.read_prices(table, asset_column="ticker")
    with pytest.warns(sv.DataWarning, match="asset_column='isin'"):
        sv.read_prices(table.assign(isin="XS" + table.pop("permno").astype(str)))


def test_a_negative_crsp_price_is_a_midpoint_and_other_signs_stay():
    table = OTHER.assign(prc=[70, -71, 0, 73], shrout=900, retx=0.01)
    assert prices(table) == {"K": [70, 71, 73]}
    assert "bid-ask midpoint" in sv.read_prices(table).attrs["understood"]
    assert prices(table.rename(columns={"prc": "price"})) == {"K": [70, -71, 0, 73]}


@pytest.mark.parametrize("repeat", [False, True])
def test_names_to_the_left_of_tables_side_by_side(file, repeat):
    later = ("Gold", "Oil") if repeat else ("", "")
    text = "Gold,2024-01-12,1,Oil,2024-01-12,5\n{},2024-01-15,2,{},2024-01-16,6\n".format(*later)
    assert prices(file(text)) == {"Gold": [1, 2], "Oil": [5, 6]}


def test_lines_that_describe_a_series_do_not_name_it(file):
    head = ",RATE.A,RATE.A_FLAGS\n,A made-up rate,\nunit,percent,\nscale,one,\n"
    for stamp in ("", "fetched,2024-01-20 08:00:00,\n"):
        assert prices(file(f"{head}{stamp}2024-01-12,1,\n2024-01-15,2,\n")) == {"RATE.A": [1, 2]}
