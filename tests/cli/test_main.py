import inspect
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import stvol as sv
from stvol.cli.main import application
from stvol.cli.naming import assignments, part
from stvol.cli.output import plain
from stvol.models.catalogue import BUILT_IN
from tests.support import garch_series, run_cli

ODD = "<b>A&B</b>[red]"


@pytest.fixture
def prices(tmp_path):
    returns = pd.DataFrame(
        {"=1+1": garch_series(2, 2000), ODD: garch_series(1, 1500, alpha=0.0, beta=0.0)}
    )
    path = tmp_path / "prices.csv"
    (100 * np.exp(returns.cumsum() / 100)).assign(flat=5.0).to_csv(path, index_label="Date")
    return path


@pytest.mark.xdist_group("analysis")
def test_analyze_prints_a_verdict_for_each_series(capsys, prices, tmp_path):
    code, out, _ = run_cli(capsys, "analyze", prices, "--out", tmp_path / "out")
    rows = [line.split()[0:5:4] for line in out.splitlines()[1:4]]
    assert (code, rows) == (0, [["=1+1", "GARCH"], [ODD, "ConstantVariance"], ["flat", "none"]])
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"verdicts.csv", "estimates.csv", "forecasts.csv", "report.html"} <= written
    prices.write_text(prices.read_text().replace(",5.0\n", ",#REF!\n", 1))
    verdicts = json.loads(run_cli(capsys, "analyze", prices, "--json")[1])["verdicts"]
    assert verdicts[0]["auto_volatility"] > 0
    assert [row["model"] for row in verdicts] == [row[1] for row in rows]
    assert "line 2 has '#REF!' under flat" in verdicts[2]["caveats"]


@pytest.mark.xdist_group("analysis")
def test_analyze_leads_with_risk_and_the_papers_procedure_with_tests(capsys, prices):
    heads, first = run_cli(capsys, "analyze", prices)[1].splitlines()[:2]
    verdict = sv.analyze(sv.log_returns(sv.read_prices(prices))).verdicts.iloc[0]
    columns = ["auto_volatility", "auto_annual_volatility", "auto_value_at_risk", "next_volatility"]
    assert heads.split()[:3] == ["series", "Auto", "vol"]
    shown = np.array(first.split())[[1, 2, 3, 6]].astype(float)
    np.testing.assert_allclose(shown, verdict[columns].astype(float), rtol=5e-3)
    heads, first = run_cli(capsys, "analyze", prices, "--procedure", "hagerud")[1].splitlines()[:2]
    assert (heads.split()[3], first.split()[3]) == ("p(ARCH)", "<0.001")


def test_fit_gives_the_librarys_numbers(capsys, prices):
    code, out, _ = run_cli(capsys, "fit", prices, "-m", "gjr", "--fixed", "mu=0", "--json")
    document = json.loads(out)
    fit = sv.fit(sv.GJR(), sv.log_returns(sv.read_prices(prices))["=1+1"], fixed={"mu": 0})
    assert code == 0
    assert document["fits"][0]["params"] == pytest.approx(fit.params.to_dict())
    assert document["fits"][0]["std_errors"]["mu"] is None
    assert "constant" in document["failures"]["flat"]


def test_fit_shows_a_summary_a_panel_or_a_ranking(capsys, prices):
    assert "std. error" in run_cli(capsys, "fit", prices, "--column", "=1+1")[1]
    assert "GARCH on 3 series" in run_cli(capsys, "fit", prices)[1]
    ranking = run_cli(capsys, "fit", prices, "--column", "=1+1", "-m", "GJR", "-m", "GARCH")[1]
    assert ranking.index("GARCH") < ranking.index("GJR")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["analyze", "nowhere.csv"], "nowhere.csv"),
        (["fit", "."], "."),
        (["fit"], "--example"),
        (["fit", "--example", "simulated", "-m", "GRACH"], "choose from APARCH"),
        (["fit", "--example", "simulated", "-m", "GARCH(__import__('os'))"], "cannot build"),
        (["fit", "--example", "simulated", "-m", "CARR", "--dist", "t"], "Weibull"),
        (["fit", "--example", "simulated", "--fixed", "mu"], "NAME=NUMBER"),
        (["fit", "--example", "simulated", "--starts", "0"], "--starts must be"),
        (["fit", "--example", "simulated", "--mean-regressor", "vix"], "with --x"),
        (["forecast", "--example", "simulated", "--n-paths", "0"], "--n-paths must be"),
        (["analyze", "--example", "simulated", "--out", __file__], "test_main.py"),
    ],
)
def test_bad_input_is_one_line_and_code_2(capsys, arguments, words):
    code, out, err = run_cli(capsys, *arguments)
    (line,) = (line for line in err.splitlines() if not line.startswith("simulated"))
    assert (code, out) == (2, "")
    assert words in line


@pytest.mark.parametrize(
    "command", [("fit", "--save"), ("test", "--out"), ("forecast", "--out"), ("backtest", "--out")]
)
def test_a_file_to_write_is_checked_before_the_data_are_read(capsys, prices, command):
    before = prices.read_bytes()
    for target, words in (
        (prices, "is read by this command"),
        (prices.parent, "is a folder"),
        (prices.parent / "absent" / "out.csv", "there is no folder"),
    ):
        code, _, err = run_cli(capsys, *command, target, prices)
        assert (code, err.count("\n"), words in err) == (2, 1, True)
    for source in (prices.parent, prices.with_name("*.csv")):
        assert "is read by this command" in run_cli(capsys, *command, prices, source)[2]
    assert prices.read_bytes() == before


@pytest.mark.parametrize("name", ["forecasts.csv", "report.html"])
def test_analyze_writes_over_none_of_its_data(capsys, prices, name):
    before, path = prices.read_bytes(), prices.rename(prices.with_name(name))
    code, _, err = run_cli(capsys, "analyze", path, "--out", path.parent)
    assert (code, "is read by this command" in err, path.read_bytes()) == (2, True, before)


def test_regressors_without_a_use_are_refused_in_the_words_of_the_options(capsys, prices):
    code, _, err = run_cli(capsys, "fit", prices, "--x", prices)
    assert (code, "--variance-regressor" in err, "Model(" in err) == (2, True, False)


@pytest.mark.parametrize(("cell", "reason"), [("#REF!", "#REF!"), ("5.0", "is constant")])
def test_a_faulty_series_is_warned_of_once(capsys, prices, cell, reason):
    prices.write_text(prices.read_text().replace(",5.0\n", f",{cell}\n", 1))
    for command in (["forecast", "--horizon", 1], ["fit", "-m", "GARCH", "-m", "GJR"]):
        code, out, err = run_cli(capsys, *command, prices)
        assert (code, err.count(reason), reason in out) == (0, 1, True)


def test_backtest_has_the_librarys_defaults():
    options = {p.name: p.default for p in get_command(application()).commands["backtest"].params}
    parameters = inspect.signature(sv.backtest).parameters
    shared = options.keys() & parameters.keys() - {"model", "window"}
    assert "refit_every" in shared
    assert {n: options[n] for n in shared} == {n: parameters[n].default for n in shared}


def test_a_series_may_be_called_columns():
    assert plain(pd.Series({"columns": "converged"})) == {"columns": "converged"}


def test_a_fault_of_ours_is_code_1(capsys, prices, monkeypatch):
    monkeypatch.setattr("stvol.cli.commands.analyze.connect", lambda _: 1 / 0)
    code, _, err = run_cli(capsys, "analyze", prices)
    assert code == 1
    assert "ZeroDivisionError" in err


def test_every_part_is_reached_by_name():
    for name, kind in BUILT_IN.items():
        family = next(
            f
            for f in (sv.Volatility, sv.Mean, sv.Distribution, sv.Transition)
            if issubclass(kind, f)
        )
        assert type(part(name.lower(), family)) is kind
    built = part("stgarch(2, 0, transition=Logistic(2), delay=3)", sv.Volatility)
    assert built == sv.STGARCH(2, 0, transition=sv.Logistic(2), delay=3)
    assert assignments("", ["alpha[1,2]=1,mu=2"]) == {"alpha[1,2]": 1, "mu": 2}


def test_a_terminal_gets_a_progress_bar(prices):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "stvol", "analyze", prices, "--column", ODD]
    terminal = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        seen = b""
        with open(ours, "rb", buffering=0) as screen, pytest.raises(OSError):  # noqa: PT011, PT012
            while True:  # Reading a terminal whose other end has closed is an error.
                seen += screen.read(4096)
        assert b"ConstantVariance" in process.stdout.read()
    assert b"analysing" in seen


def test_ctrl_c_does_not_wait_for_a_thread_that_cannot_be_stopped():
    code = """
import threading, time, stvol, stvol.cli.main

def interrupted(*_, **__):
    threading.Thread(target=time.sleep, args=(600,)).start()
    print("so far", end="")
    raise KeyboardInterrupt

stvol.analyze = interrupted
stvol.cli.main.program()
"""
    command = [sys.executable, "-c", code, "analyze", "--example", "simulated"]
    ended = subprocess.run(command, capture_output=True, timeout=120, check=False)
    assert (ended.returncode, ended.stdout) == (130, b"so far")
