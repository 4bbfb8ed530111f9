"""Seeded property tests: any dialect reads back, and any damage gives only our own errors."""

import csv
import io
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import stvol as sv

# For a longer search than CI can afford.
TRIALS = int(os.environ.get("STVOL_TRIALS", "100"))
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y"]
DATES += ["%B %d, %Y", "%Y/%m/%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT16:00:00Z", "%a %d %b %Y"]
FIELDS = [
    ["Open", "High", "Low", "Close", "Volume"],
    ["Eröffnung", "Hoch", "Tief", "Schluss", "Volumen"],
    ["Apertura", "Máximo", "Mínimo", "Cierre", "Vol."],
]


def made_up(seed, bars):
    rng = np.random.default_rng(seed)
    days = pd.bdate_range(f"{rng.integers(1980, 2024)}-0{rng.integers(1, 10)}-10", periods=40)
    levels = 10 ** rng.uniform(0, 4.5, 3) * np.exp(rng.normal(0, 0.02, (40, 3)).cumsum(axis=0))
    if bars:
        close = levels[:, 0]
        columns = [close * 1.01, close * 1.03, close * 0.97, close, rng.integers(1e3, 1e7, 40)]
        return pd.DataFrame(np.transpose(columns), days).round(2)
    levels[rng.random(levels.shape) < 0.1] = np.nan
    levels[: rng.integers(25), 1] = np.nan
    return pd.DataFrame(levels, days, ["Nestlé", "A, Inc.", "BRK.B"]).round(2)


def written(table, seed, bars):
    """The table as bytes, in a dialect chosen by the seed."""
    pick = random.Random(seed).choice
    mark = pick(".,")
    group = pick(["", "", "\xa0", "'", {".": ",", ",": "."}[mark]])
    money, missing = pick(["{}", "{}", "${}", "{} €"]), pick(["", "NA", "#N/A", "-", "null", "."])
    date, case = pick(DATES), pick([str, str.upper, str.lower])

    def number(value):
        text = f"{value:,.2f}".translate({ord(","): group, ord("."): mark})
        return missing if np.isnan(value) else money.format(text)

    rows = [[f"{day:{date}}", *map(number, row)] for day, row in table.iterrows()][:: pick([1, -1])]
    header = [case(pick(["Date", "Datum", "Fecha", ""]))]
    header += map(case, pick(FIELDS)) if bars else list(table)
    if not bars and pick([0, 0, 1]):
        rows = [[r[0], name, cell] for r in rows for name, cell in zip(table, r[1:], strict=True)]
        header = [header[0], case("Ticker"), case("Close")]
    rows = [header, *rows]
    if pick([0, 0, 1]):
        rows = [row[1:] + row[:1] for row in rows] if header[0] else rows
    rows.insert(pick(range(len(rows))), [])
    rows = (
        pick([[], [], [["Prices, daily"], []], [["Exported", "2024-05-06"], ["Rows", "40"]]]) + rows
    )
    rows += pick([[], [], [[], ["Source: an exchange, 2024"]], [["", "", ""]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",;\t|"),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=pick(["\n", "\r\n", "\r"]),
    ).writerows(rows)
    return text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("bars", [False, True], ids=["prices", "bars"])
def test_a_table_in_any_dialect_reads_back(bars):
    for seed in range(TRIALS):
        table = made_up(seed, bars)
        data = written(table, seed, bars)
        try:
            found = (sv.read_ohlc if bars else sv.read_prices)(io.BytesIO(data))
            assert found.index.tolist() == table.index.tolist()
            assert bars or found.columns.tolist() == table.columns.tolist()
            np.testing.assert_array_equal(found, table.iloc[:, :4])
        except (AssertionError, sv.StvolError) as error:
            pytest.fail(f"seed {seed}: {error}\n{data[:400]}")


def damaged(data, rng):
    pieces = [
        b'"',
        b"\n",
        b",",
        b";",
        b"\0",
        b"\xff",
        b"e999",
        b"-",
        b"9" * 25,
        b":",
        b"Date",
        b" ",
    ]
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3, 30])):
        at = rng.randrange(min(len(data), rng.choice([80, 10**6])) + 1)
        data[at : at + rng.choice([0, 0, 1, 9, 500])] = rng.choice([*pieces, b"", rng.randbytes(2)])
    return bytes(data)


def only_our_errors(data, rng):
    options = rng.choice(
        [{}] * 8
        + [{"header": 0}, {"header": 2}, {"layout": "long"}, {"layout": "bars"}, {"layout": "wide"}]
        + [{"date_column": "2"}, {"asset_column": "1"}, {"field": "1"}, {"date_format": "%Y%m%d"}]
        + [{"separator": " "}, {"skip_lines": "2-"}, {"unreadable": "missing"}, {"dayfirst": True}]
    )
    read = rng.choice([sv.read_prices, sv.read_prices, sv.read_ohlc])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.StvolWarning)
        try:
            table = read(io.BytesIO(data), **options)
        except sv.StvolError:
            return False
        except Exception as error:
            error.add_note(f"{options} {data[:300]}")
            raise
    assert table.index.is_monotonic_increasing
    assert table.index.is_unique
    assert not np.isinf(table.to_numpy()).any()
    return True


def test_damaged_text_gives_only_our_errors():
    rng, read = random.Random(0), 0
    for seed in range(TRIALS):
        data = written(made_up(seed, seed % 2)[:12], seed, seed % 2)
        read += sum(only_our_errors(damaged(data, rng), rng) for _ in range(3))
    assert 0 < read < 3 * TRIALS


def test_tables_of_arbitrary_cells_give_only_our_errors():
    cells = ["", "1", "2", "-0.5", "1,234", "NA", "x", "Date", "Close", "High", "Low", "Ticker"]
    cells += ["2024-01-12", "2024-01-13 25:00", "1/2/03", "20240112", "45303", "9:30", "Year"]
    cells += [
        "Month",
        "1e308",
        "0000-00-00",
        "9999-12-31",
        "1705017600",
        "Jan 2024",
        "A.Close",
        "#",
    ]
    rng, read = random.Random(1), 0
    for _ in range(4 * TRIALS):
        pools = [rng.sample(cells, rng.randint(1, 3)) for _ in range(rng.randint(1, 5))]
        rows = [[rng.choice(cells) for _ in pools] for _ in range(rng.randint(0, 2))]
        rows += [[rng.choice(pool) for pool in pools] for _ in range(rng.randint(0, 5))]
        read += only_our_errors("\n".join(map(";".join, rows)).encode(), rng)
    assert read


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_damaged_binary_files_give_only_our_errors(writer):
    rng, buffer = random.Random(2), io.BytesIO()
    getattr(made_up(0, False), writer)(buffer)
    assert sv.read_prices(io.BytesIO(buffer.getvalue())).shape == (40, 3)
    for _ in range(TRIALS // 3):
        data = bytearray(buffer.getvalue())
        data[rng.randrange(len(data))] = rng.randrange(256)
        only_our_errors(bytes(data), rng)
