import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.estimation.kernels import _curvature_kernel, _filter_kernel
from stvol.report import charts, html, wording
from stvol.theory.frozen import _step_kernel
from stvol.workflow.analyze import procedure
from stvol.workflow.analyze.analysis import cases_of
from tests.report.pages import parse, rows, text
from tests.support import garch_series

MARKUP, SCRIPT = "<b>A&B</b>", '"><script>alert(1)</script>{{ 1 + 1 }}'


def with_memory(y, lags):
    values = y.to_numpy(copy=True)
    for t in range(lags, len(values)):
        values[t] += 0.3 * values[t - lags]
    return pd.Series(values, y.index)


@pytest.fixture(scope="module")
def analysis():
    y = garch_series(alpha=0.15, beta=0.8)
    data = {
        MARKUP: y.where(y.index != y.index[300], -69.3),
        "=1+1": with_memory(y, 1),
        "second order": with_memory(y, 2),
        ("a", 1): np.random.default_rng(0).normal(size=200) / 100,
        "young": y[-40:],
        SCRIPT: pd.Series([1.0, "<i>oops</i>"] * 50),
    }
    return sv.analyze(data, max_ar=2, level=0.01)


@pytest.fixture(scope="module")
def page(analysis, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "new" / "report.html"
    assert sv.write_report(analysis, str(path), title="<Q&A>") == path
    return parse(path.read_text(encoding="utf-8"))


def test_the_verdicts_come_first_and_lead_to_each_series(analysis, page):
    assert [text(h) for h in page.iter("h2")] == [
        "Verdicts",
        "The evidence",
        "How to read this",
        "Each series",
    ]
    panel = page.find(".//table[@id='panel']")
    for row, verdict in zip(rows(panel)[1:5], analysis.verdicts.itertuples(), strict=False):
        assert (row[0], row[4]) == (str(verdict.Index), verdict.model)
        assert float(row[6]) == pytest.approx(verdict.next_volatility, rel=5e-3)
        if np.isnan(verdict.auto_volatility):
            assert (row[1:4], row[7]) == (["–"] * 3, f"no Auto forecast; {verdict.alerts}")
        else:
            assert float(row[1]) == pytest.approx(verdict.auto_volatility, rel=5e-3)
            assert float(row[3]) == pytest.approx(verdict.auto_value_at_risk, rel=5e-3)
            assert row[7] == verdict.alerts
    assert len(panel.findall(".//svg")) == 4
    for link in panel.iter("a"):
        section = page.find(f".//section[@id='{link.get('href')[1:]}']")
        assert text(section.find("h3/span")) == text(link)


def test_a_series_has_its_tests_estimates_plots_and_caveats(analysis, page):
    section = page.findall(".//section")[2]
    _, tests, estimates, models = (rows(table)[1:] for table in section.iter("table"))
    expected = analysis.tests.loc["second order"]
    assert [row[2] for row in tests] == list(expected.index)
    assert [row[1] == "yes" for row in tests] == list(expected["pvalue"] < 0.01)
    np.testing.assert_allclose([float(row[3]) for row in tests], expected["statistic"], atol=0.005)
    assert all(note in text(section) for note in expected["note"])
    fit = analysis.best["second order"]
    assert [row[0] for row in estimates] == list(fit.params.index)
    shown = np.array([row[2:4] for row in estimates], dtype=float).T
    np.testing.assert_allclose(shown, [fit.params, fit.std_errors()], rtol=5e-3)
    assert float(models[0][1]) == pytest.approx(fit.bic, abs=0.05)
    assert len(section.findall(".//svg")) == 2
    assert f"with a {wording.DENSITIES[fit.model.dist.name]} density" in text(section)
    assert "only 200 observations" in text(page.findall(".//section")[3])


@pytest.mark.parametrize(("place", "name"), [(2, "second order"), (4, "young")])
def test_a_series_leads_with_autos_ten_days(analysis, page, place, name):
    section, ahead = page.findall(".//section")[place], sv.forecast(analysis.auto[name], 10)
    assert float(text(section.find("p/b"))) == pytest.approx(ahead.volatility[1], rel=5e-3)
    shown = np.array([row[1:] for row in rows(section.find(".//table"))[1:]], dtype=float)
    expected = [ahead.volatility, ahead.value_at_risk(cumulative=True)]
    np.testing.assert_allclose(shown, expected, rtol=5e-3)
    assert analysis.auto.description in text(page.find(".//p[@id='auto']"))


def test_an_alert_on_the_chosen_model_alone_is_not_shown_beside_autos_figures(analysis):
    case = cases_of(analysis)["second order"]
    flawed = {model: one._replace(flaw="it is odd") for model, one in case.candidates.items()}
    found = sv.Analysis({"odd": dataclasses.replace(case, candidates=flawed)}, analysis.auto)
    assert "bad fit" in found.verdicts.loc["odd", "alerts"]
    assert "bad fit" not in repr(found)
    assert any("rely on the chosen model's figures" in note for note in found.notes["note"])


def test_what_the_screen_set_aside_is_listed(analysis, page):
    (finding,) = analysis.findings.itertuples()
    listed = rows(page.findall(".//section")[0].find("details//table"))[1]
    assert listed == [str(finding.row.date()), "split", "-69.3", "set aside", finding.reason + "."]


def test_no_pvalue_is_shown_as_zero(page):
    cells = {text(cell) for cell in page.iter("td") if cell.get("class") == "yes"}
    assert "<0.001" in cells
    assert "0.000" not in cells


def test_a_sparkline_keeps_the_peak_and_ends_at_the_forecast():
    values = np.ones(5000)
    values[1234], values[-1] = 11.0, 5.5
    steps = np.array(re.findall(r"-?\d+", charts.sparkline(values)), dtype=int).reshape(-1, 2)
    x, y = steps.cumsum(0).T
    assert (y.min(), x[y.argmin()], x[-1], y[-1]) == (0, 33, 140, 11)


def test_a_series_that_failed_appears_with_its_reason(page):
    reason = "Not analysed: row 1 holds text ('<i>oops</i>')"
    assert reason in rows(page.find(".//table[@id='panel']"))[-1][1]
    assert reason in text(page.findall(".//section")[-1])


def test_names_stay_text(page):
    names = [text(section.find("h3/span")) for section in page.iter("section")]
    assert names == [MARKUP, "=1+1", "second order", "('a', 1)", "young", SCRIPT]
    assert text(page.find("head/title")) == "<Q&A>"
    assert not {"script", "i"} & {element.tag for element in page.iter()}


def test_the_page_needs_nothing_else(page):
    targets = {"#" + element.get("id") for element in page.iter() if element.get("id")}
    assert {element.get("href") for element in page.iter() if element.get("href")} <= targets
    assert not any(element.get("src") for element in page.iter())
    assert not re.search(r"url\(|@import", page.find("head/style").text)


def test_a_panel_with_no_usable_series_still_has_a_report(tmp_path):
    path = sv.write_report(sv.analyze({"flat": np.zeros(100)}), tmp_path / "report.html")
    assert "the series is constant" in path.read_text(encoding="utf-8")


def test_all_orders_of_the_mean_share_their_kernels(tmp_path):
    y = garch_series(alpha=0.15, beta=0.8)
    data = {0: y, 1: with_memory(y, 1), 2: with_memory(y, 2)}
    analysis = sv.analyze(data, max_ar=2, level=0.01, procedure="hagerud")
    assert list(analysis.verdicts["mean"]) == ["constant", "AR(1)", "AR(2)"]
    makers = (_curvature_kernel, _step_kernel, _filter_kernel)
    for maker in makers:
        maker.cache_clear()
    sv.write_report(analysis, tmp_path / "report.html")
    assert [maker.cache_info().misses for maker in makers] == [1, 1, 0]


@pytest.mark.parametrize("before", [[], ["old"]])
def test_an_interrupted_report_leaves_no_part_of_itself(analysis, tmp_path, monkeypatch, before):
    path, sizes, section = tmp_path / "report.html", [], html._section

    def interrupted_once_writing(*arguments, **options):
        sizes.extend(file.stat().st_size for file in tmp_path.iterdir() if file != path)
        if any(sizes):
            raise KeyboardInterrupt
        return section(*arguments, **options)

    monkeypatch.setattr(html, "_section", interrupted_once_writing)
    for content in before:
        path.write_text(content)
    with pytest.raises(KeyboardInterrupt):
        sv.write_report(analysis, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == before


def test_only_an_analysis_has_a_report(analysis, tmp_path):
    with pytest.raises(sv.ModelError, match="result of analyze"):
        sv.write_report(analysis.best[MARKUP], tmp_path / "report.html")


def test_every_candidate_and_parameter_is_explained():
    for kind in (*procedure.ASYMMETRIC, sv.ScoreDriven, sv.GARCH, sv.ConstantVariance):
        equation = wording.MODELS[kind().name].equation
        for name, _ in kind().declarations():
            assert name in equation or not np.size(getattr(kind(), name))
            assert wording.ROLES.get(name) or name not in equation


@pytest.mark.parametrize("length", [60, 1000, 1_000_000])
def test_a_chart_has_a_bounded_size_and_loses_no_spike(length):
    y = np.random.default_rng(0).uniform(-1, 1, length)
    y[length // 3 + 1], y[-1] = 50.0, -25.0
    chart = charts.history(pd.RangeIndex(length), y, -np.ones(length), np.ones(length))
    assert sum(map(len, chart.paths.values())) < 6000
    moves = np.array(re.findall(r"m(\d+) (-?\d+)v(\d+)", chart.paths["bars"]), dtype=int)
    x, bottom = moves[:, 0].cumsum(), moves[:, 1:].sum(1).cumsum()
    top = bottom - moves[:, 2]
    assert (top.min(), bottom[-1]) == (0, chart.height)
    assert x[top.argmin()] == pytest.approx(chart.width * (length // 3 + 1) / length, abs=2.5)
    assert {label: at for at, label in chart.y_ticks} == {"-20": 140, "0": 100, "20": 60, "40": 20}


def test_years_are_marked_where_they_begin():
    days, ones = pd.date_range("2001-01-01", "2004-12-31"), np.ones(1461)
    ticks = charts.history(days, ones, -ones, ones).x_ticks
    assert ticks == [(150, "2002"), (300, "2003"), (450, "2004")]
