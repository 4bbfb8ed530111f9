"""What is wrong or ambiguous gets a message with its cause, and an option settles it."""

import pandas as pd
import pytest

import stvol as sv
from stvol.cli.inputs import Source
from stvol.io._reader import arranging, containers, sources

HEAD = "Date,A,B\n2024-01-12,1.5,2\n"
TAIL = "\n2024-01-17,1.5,2\n2024-01-18,1.75,3\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "2024-01-15,about 3,2" + TAIL, "line 3 has 'about 3' under A"),
        (HEAD + "2024-01-15,inf,2" + TAIL, "line 3 has 'inf'"),
        (HEAD + "2024-01-15,1.5¹,2" + TAIL, "line 3 has '1.5¹'"),
        (HEAD + '2024-01-15,"1,5",2' + TAIL, "line 3 has '1,5'"),
        (HEAD + "2024-01-15,1,234.5,2" + TAIL, "line 3 has 4 cells where 3"),
        (HEAD + '2024-01-15,"3,2' + TAIL, "line 3 .* quote"),
        (HEAD + "2024-02-30,3,2" + TAIL, "line 3 holds '2024-02-30'"),
        (HEAD + "holiday?,3,2" + TAIL, r"line 3 has 'holiday\?' for a date"),
        (HEAD + ",3,2" + TAIL, "line 3 has no date"),
        (HEAD + "2024-01-15;3;2" + TAIL, "line 3 has '2024-01-15;3;2'"),
        ("Date,A,B\n2024-O1-12,1.5,2" + TAIL, "line 2 has '2024-O1-12'"),
        (HEAD + "2024-01-12,3,2" + TAIL, "2024-01-12 stands on line 2 and again on line 3"),
        ("Date,A\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2", "line 4 holds '01/15/2024'"),
        ("Date A B\n2024-01-12 1 2\n2024-01-15   2\n2024-01-16 1 2", "line 3 has fewer"),
        ("Date,A,B\n2024-01-12,1.5,2.5p\n2024-01-15,1.5,2.6p", "line 2 has '2.5p' under B"),
        ("Date,Volume\n2024-01-12,100\n", "no one column of prices"),
        ("Date,2024-01-12,2024-01-15,2024-01-16\nA,1,2,3", "dates run along a row"),
        ("Date,A\n", "no row of numbers"),
        ("", "empty"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
    ],
)
def test_faults(file, text, message):
    with pytest.raises(sv.DataError, match=f"prices.csv: .*{message}"):
        sv.read_prices(file(text))


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("Date,A\n01/02/2024,1\n01/03/2024,2", {"dayfirst": True}, ("2024-02-01", 1)),
        ("Date,A\n01/02/2024,1\n01/03/2024,2", {"dayfirst": False}, ("2024-01-02", 1)),
        ('Date,A\n2024-01-12,"1,234"', {"decimal": "."}, ("2024-01-12", 1234)),
        ('Date,A\n2024-01-12,"1,234"', {"decimal": ","}, ("2024-01-12", 1.234)),
        ("Date;A\n2024-01-12;1.234", {"decimal": ","}, ("2024-01-12", 1234)),
        ("Date\tA\n2024-01-12\t1.004\n2024-01-15\t998", {"decimal": ","}, ("2024-01-12", 1004)),
        ("Date\tA\n15.01.2024\t1.004", {"decimal": ","}, ("2024-01-15", 1004)),
        ("Date,A\n240112,1\n240125,2", {"date_format": "%y%m%d"}, ("2024-01-12", 1)),
        (HEAD + "2024-01-15,x,2" + TAIL, {"missing": "x"}, ("2024-01-12", 1.5)),
        (HEAD + "x,3,2" + TAIL, {"skip_lines": "2-3"}, ("2024-01-17", 1.5)),
        ("Date,Id,P,Q\n2024-01-12,a,1,2\n2024-01-12,b,3,4", {"field": "Q"}, ("2024-01-12", 2)),
        ("Date,K,P\n2024-01-12,7,1\n2024-01-12,8,3", {"asset_column": "K"}, ("2024-01-12", 1)),
    ],
)
def test_the_message_names_the_option_that_settles_it(file, text, options, first):
    with pytest.raises(sv.DataError, match=f"{next(iter(options))}="):
        sv.read_prices(file(text))
    table = sv.read_prices(file(text), **options)
    assert (f"{table.index[0]:%F}", table.iloc[0, 0]) == first


def test_other_guesses_can_be_overruled(file):
    path = file("Paid,Date,Close,Volume\n2024-03-20,2024-01-12,2,9\n2024-03-21,2024-01-15,3,8")
    assert sv.read_prices(path).index[0] == pd.Timestamp("2024-01-12")
    assert sv.read_prices(path, date_column="Paid").index[0] == pd.Timestamp("2024-03-20")
    assert sv.read_prices(path, date_column="none").index.tolist() == [0, 1]
    assert sv.read_prices(path, layout="wide").columns.tolist() == ["Close", "Volume"]
    assert sv.read_prices(path, columns="Volume").iloc[:, 0].tolist() == [9, 8]
    assert sv.read_prices(file("1~2\n5~6"), separator="~", header=1).to_dict("list") == {
        "1": [5],
        "2": [6],
    }
    assert "Łódź" in sv.read_prices(file("Łódź\n1", encoding="cp1250"), encoding="cp1250")


def test_a_bad_cell_stops_only_those_who_need_it(file):
    path = file(HEAD + "2024-01-15,#REF!,2" + TAIL)
    assert sv.read_prices(path, columns="B")["B"].tolist() == [2, 2, 2, 3]
    with pytest.warns(sv.DataWarning, match="line 3 has '#REF!'"):
        assert sv.read_prices(path, unreadable="missing")["A"].isna().sum() == 1


def test_high_below_low_is_named_by_its_date(file):
    with pytest.warns(sv.DataWarning, match="below its low on 2024-01-15"):
        sv.read_ohlc(file("Date,High,Low\n2024-01-12,3,2\n2024-01-15,2,3"))
    with pytest.raises(sv.DataError, match="no high and low"):
        sv.read_ohlc(file(HEAD))


@pytest.mark.parametrize(
    "options", [{"sep": ";"}, {"decimal": "x"}, {"encoding": "hex"}, {"skip_lines": "a"}]
)
def test_impossible_options(file, options):
    with pytest.raises(sv.ModelError):
        sv.read_prices(file(HEAD), **options)


@pytest.mark.parametrize("source", ["absent.csv", "a\0b", None, 3, []])
def test_sources_that_are_none(source):
    with pytest.raises(sv.DataError):
        sv.read_prices(source)


def test_limits(file, monkeypatch):
    names = ",".join(f"s{k}" for k in range(12))
    monkeypatch.setattr(arranging, "MAX_SERIES", 10)
    with pytest.raises(sv.DataError, match="limit of 10 series"):
        sv.read_prices(file(f"Date,{names}\n2024-01-12{',1' * 12}"))
    monkeypatch.setattr(sources, "MAX_ROWS", 100)
    # The quote at the end would be an error of its own, if the reader got so far.
    with pytest.raises(sv.DataError, match="limit of 100 rows"):
        sv.read_prices(file("r\n" + "0.5\n" * 30_000 + '"\n1\n2'))
    monkeypatch.setattr(containers, "MAX_BYTES", 1000)
    with pytest.raises(sv.DataError, match="limit of 1,000 bytes"):
        sv.read_prices(file(containers.gzip.compress(b"1\n" * 1000)))


@pytest.mark.parametrize("lines", ["4-2", 0, [range(2, 9, 2)]])
def test_lines_that_would_not_be_skipped_as_written(file, lines):
    with pytest.raises(sv.ModelError, match="skip_lines takes"):
        sv.read_prices(file(HEAD), skip_lines=lines)


def long_table(*names):
    rows = (f"2024-01-{15 + k},{name},{k + 1}.5\n" for k, name in enumerate(names))
    return "Date,Ticker,Close\n2024-01-15,PG,9.5\n" + "".join(rows)


@pytest.mark.parametrize("slip", ["ko", "KO."])
def test_names_that_look_alike_are_two_assets_with_a_warning(file, slip):
    with pytest.warns(sv.DataWarning, match=f"'KO' on line 3 and '{slip}' on line 4"):
        prices = sv.read_prices(file(long_table("KO", slip, "KO")))
    assert prices.count().to_dict() == {"PG": 1, "KO": 2, slip: 1}


@pytest.mark.parametrize("form", ["Nestle\u0301", "\uff2eestlé"])
def test_unicode_forms_of_a_name_are_one_asset(file, form):
    prices = sv.read_prices(file(long_table("Nestlé", form, "Nestlé")))
    assert prices["Nestlé"].tolist() == [1.5, 2.5, 3.5]


def test_a_stray_byte_does_not_make_utf8_a_code_page(file):
    text = long_table("Société", "Société", "Soci?té").encode()
    with pytest.raises(sv.DataError, match="line 5 is not utf-8"):
        sv.read_prices(file(text.replace(b"?", b"\xe9")))


def test_only_a_command_is_told_of_its_options_for_ranges(file):
    path = file("Date,Close\n2024-01-15,1.5\n2024-01-16,2.5\n")
    with pytest.raises(sv.DataError, match=r"no high and low.*\(--low\)$"):
        sv.read_ohlc(path)
    with pytest.raises(sv.DataError, match=r"no high and low.*\(--low\)\. Give bars, as --example"):
        Source([path]).load(ranges=True)
