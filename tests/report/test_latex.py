import re
import shutil
import string
import subprocess

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.report import tex
from tests.models.test_state import Band
from tests.support import garch_series


def cells(latex):
    """The rows of the body, with numbers as they would be typed."""
    lines = [line.removesuffix(r" \\") for line in latex.splitlines() if " & " in line]
    typed = [re.sub(r" \\times 10\^\{(-?\d+)\}", r"e\1", line) for line in lines]
    return [[cell.replace("$", "") for cell in line.split(" & ")] for line in typed]


@pytest.fixture(scope="module")
def fits():
    y = garch_series(gamma=0.1, alpha=0.03) / 100
    return sv.fit(sv.GARCH(), y), sv.fit(sv.GJR(), y, fixed={"mu": 0.0})


@pytest.fixture(scope="module")
def battery():
    """Constant variance has the shortest battery, and compiles least."""
    data = {"A_1": garch_series(), "B": garch_series(1)}
    return sv.diagnostics.battery(sv.fit_many(sv.ConstantVariance(), data))


def test_a_row_holds_one_parts_parameter_whatever_each_model_calls_it(y):
    band = Band(shift=-0.2, transition=sv.Logistic(2, slope=4.0))
    smooth = sv.STGARCH(gamma=-0.05, transition=sv.Logistic(slope=2.0))
    models = sv.Model(sv.GARCH(), band), smooth, sv.Model(smooth, band)
    table = sv.to_latex([sv.evaluate(model, y) for model in models], digits=2)
    assert [row for row in cells(table) if "slope" in row[0]] == [
        ["mean.slope", "4.0", "", "4.0"],
        ["volatility.slope", "", "2.0", "2.0"],
    ]


def test_fits_stand_side_by_side_with_errors_beneath(fits):
    garch, gjr = fits
    head, *body = cells(sv.to_latex(garch, gjr, kind="opg"))
    assert head == ["", "GARCH", "GJR"]
    names = [r"\mu", r"\omega", r"\alpha_{1}", r"\gamma_{1}", r"\beta_{1}"]
    assert [row[0] for row in body if row[0]] == [*names, "Log-likelihood", "BIC", "Observations"]
    assert (body[1][2], body[6][1]) == ("(fixed)", "")
    estimates = [float(body[k][1]) for k in (0, 2, 4, 8)]
    errors = [float(body[k][1].strip("()")) for k in (1, 3, 5, 9)]
    np.testing.assert_allclose([estimates, errors], [garch.params, garch.std_errors("opg")], 5e-4)
    assert body[-2] == ["BIC", f"{garch.bic:.2f}", f"{gjr.bic:.2f}"]
    assert sv.to_latex([garch, gjr]) == sv.to_latex({"GARCH": garch, "GJR": gjr})


def test_stars_follow_the_pvalues(fits):
    body = cells(sv.to_latex(fits[0], stars=True))[1:9:2]
    expected = [(p < 0.1) + (p < 0.05) + (p < 0.01) for p in fits[0].table()["pvalue"]]
    assert [row[1].count("*") for row in body] == expected
    assert "*" not in sv.to_latex(fits[0])


def test_values_that_were_not_estimated_and_series_that_failed_are_owned_up_to(y):
    assert ["Status", "evaluated"] in cells(sv.to_latex(sv.evaluate(sv.GARCH(), y)))
    with pytest.warns(sv.DataWarning):
        panel = sv.fit_many(sv.GARCH(), {"a": y, "b_2": 0 * y})
    assert r"Not fitted: b\_2." in sv.to_latex(panel)


def test_tests_are_rows(y):
    tests = [sv.diagnostics.ljung_box(y, lags) for lags in (5, 10)]
    _, *body = cells(sv.to_latex(tests))
    assert [row[1:] for row in body] == [
        [f"{test.statistic:.2f}", str(test.df), f"{test.pvalue:.3f}"] for test in tests
    ]


def test_batteries_stand_side_by_side(battery):
    head, statistics, pvalues, *_ = table = cells(sv.to_latex(battery))
    assert head == ["", r"A\_1", "B"]
    first = battery.xs("richardson_smith", level="test")
    assert statistics == [r"richardson\_smith", *(f"{x:.2f}" for x in first["statistic"])]
    assert pvalues == ["", *(f"[{p:.3f}]" for p in first["pvalue"])]
    assert cells(sv.to_latex({name: battery.loc[name] for name in ("A_1", "B")})) == table


def test_a_test_of_many_series_has_a_row_for_each(y):
    result = sv.diagnostics.ljung_box({f"s{k}": y.iloc[k:] for k in range(8)} | {"flat": 0 * y})
    _, *body = cells(sv.to_latex(result))
    assert [row[0] for row in body] == list(result.pvalue.index)
    assert body[-1] == ["flat", "--", "--", "--"]


def test_any_frame_is_a_table():
    columns = {"a&b": [-1106.608, np.nan], "n": [1, 2], "ok": [True, False], "p": [1e-7, np.inf]}
    assert cells(sv.to_latex(pd.DataFrame(columns, pd.to_datetime(["2020-01-02"] * 2)))) == [
        ["", r"a\&b", "n", "ok", "p"],
        ["2020-01-02", "-1106.61", "1", "True", "1.000e-7"],
        ["2020-01-02", "--", "2", "False", r"\infty"],
    ]


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("=1+1", "=1+1"),
        ("<b>A&B</b>", r"\textless{}b\textgreater{}A\&B\textless{}/b\textgreater{}"),
        ("$x$", r"\$x\$"),
        (r"\input{a}", r"\textbackslash{}input\{a\}"),
        ("5%\n\n#1", r"5\%  \#1"),
        ("[a]---b", "{[}a{]}-{}-{}-b"),
    ],
)
def test_names_stay_text(fits, name, escaped):
    assert tex.escape(name) == escaped
    assert sv.to_latex({name: fits[0]}, caption=name).count(escaped) == 2


def test_what_makes_no_table_is_refused(fits, y):
    with pytest.raises(sv.ModelError, match="given Fit and TestResult"):
        sv.to_latex(fits[0], sv.diagnostics.ljung_box(y))
    with pytest.raises(sv.ModelError, match="label is a key"):
        sv.to_latex(fits, label="a}b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and booktabs")
def test_tex_accepts_every_table(fits, battery, tmp_path):
    awkward = [*(mark + "x" for mark in string.punctuation), "Ångström é"]
    tables = [
        sv.to_latex(fits, stars=True, caption=string.punctuation, label="tab:a_b"),
        sv.to_latex(battery, stars=True),
        sv.to_latex(battery.loc["B"]),
        sv.to_latex(pd.DataFrame({"text": awkward}, awkward)),
    ]
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n\n".join([opening, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-2000:]


def test_no_result_takes_the_place_of_another(y):
    with pytest.raises(sv.ModelError, match="both be labelled 'Ljung-Box 1'"):
        sv.to_latex(sv.diagnostics.ljung_box(pd.DataFrame({1: y, "1": y**2})))


def test_degrees_of_freedom_are_not_rounded():
    assert "$1234567$" in sv.to_latex(sv.TestResult("t", "null", 1.0, 0.3, 1_234_567))


def test_stars_are_on_or_off(y):
    with pytest.raises(sv.ModelError, match="stars must be"):
        sv.to_latex(sv.diagnostics.ljung_box(y), stars=3)


@pytest.fixture(scope="module")
def panel():
    return pd.DataFrame({"A": garch_series(1, 700), "B": 3 * garch_series(2, 700)})


@pytest.mark.xdist_group("pool commands")
def test_a_pool_is_one_column_of_its_shared_estimates(panel):
    with pytest.warns(sv.DataWarning, match="flat"):
        pool = sv.fit_many(sv.Pooled(sv.GARCH()), panel.assign(flat=0.0))
    latex, expected = sv.to_latex(pool, kind="information", digits=8), pool.table("information")
    head, *body, loglik, count, nobs = cells(latex)
    assert head == ["", "Pooled(GARCH)"]
    figures = np.reshape([float(row[1].strip("()")) for row in body], (-1, 2))
    np.testing.assert_allclose(figures, expected[["estimate", "std_error"]], rtol=1e-7)
    assert float(loglik[1]) == pytest.approx(pool.loglik.sum(), abs=0.005)
    assert (count, nobs) == (["Series", "2"], ["Observations", "1400"])
    assert "Not fitted: flat." in latex
    assert cells(sv.to_latex({"one": pool, "two": pool}))[0] == ["", "one", "two"]
    assert cells(sv.to_latex(dict(pool)))[0] == ["", "A", "B"]
    with pytest.raises(sv.ModelError, match="PooledFits and Fit"):
        sv.to_latex(pool, pool["A"])


@pytest.mark.xdist_group("pool commands")
def test_auto_has_no_estimates_to_report_but_has_a_summary(panel):
    fits = sv.fit_many(sv.Auto(), panel)
    for given in (fits, fits["A"], dict(fits)):
        with pytest.raises(sv.ModelError, match=r"no estimates .* summary\(\)"):
            sv.to_latex(given)
    assert [row[0] for row in cells(sv.to_latex(fits.summary()))[1:]] == ["A", "B"]
