"""`analyze` with the procedure of Hagerud (1997)."""

import csv
import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series

pytestmark = pytest.mark.xdist_group("analysis")

analyze = functools.partial(sv.analyze, procedure="hagerud")

SEVEN = {"EGARCH", "GJR", "TGARCH", "APARCH", "GQARCH", "VSARCH", "LSTGARCH"}


@pytest.fixture(scope="module")
def panel():
    lagged = garch_series(4, 2000, alpha=0.0, gamma=0.2, beta=0.85)
    for t in range(2, len(lagged)):
        lagged.iloc[t] += 0.2 * lagged.iloc[t - 1] - 0.2 * lagged.iloc[t - 2]
    return pd.DataFrame(
        {
            "noise": garch_series(1, 1500, alpha=0.0, beta=0.0),
            "garch": garch_series(2, 2000),
            "=1+1": garch_series(3, 2000, alpha=0.0, gamma=0.2, beta=0.85),
            "lagged": lagged,
            "flat": 1.0,
        }
    )


@pytest.fixture(scope="module")
def analysis(panel):
    return analyze(panel)


def test_every_series_gets_the_verdict_of_its_process(analysis):
    verdicts = analysis.verdicts
    assert verdicts["model"].tolist() == ["ConstantVariance", "GARCH", "GJR", "GJR", "none"]
    assert verdicts["mean"].tolist() == ["constant"] * 3 + ["AR(2)", ""]
    assert "constant" in verdicts.loc["flat", "caveats"]
    assert set(analysis.fits["garch"]) == {"GARCH"}
    assert set(analysis.fits["=1+1"]) == SEVEN | {"GARCH"}


@pytest.mark.parametrize(("name", "mean"), [("=1+1", sv.ConstantMean()), ("lagged", sv.ARMA(2, 0))])
def test_the_tables_hold_what_the_verbs_give(panel, analysis, name, mean):
    garch, gjr = (sv.fit(sv.Model(kind(), mean), panel[name]) for kind in (sv.GARCH, sv.GJR))
    chosen, row = analysis.best[name], analysis.verdicts.loc[name]
    pd.testing.assert_frame_equal(chosen.table(), gjr.table(), rtol=1e-4, atol=1e-6)
    pd.testing.assert_series_equal(chosen.variance, gjr.variance, rtol=1e-5)
    assert chosen.bic == pytest.approx(gjr.bic, abs=1e-6)
    assert row["gqarch_pvalue"] == pytest.approx(sv.lm_test(garch, sv.GQARCH()).pvalue, 1e-3)
    assert row["next_volatility"] == pytest.approx(sv.forecast(gjr, 1).volatility[1], 1e-5)
    checks = analysis.models.loc[name, "GJR"]
    assert checks["sign_bias_pvalue"] == pytest.approx(sv.diagnostics.sign_bias(gjr).pvalue, 1e-3)
    assert checks["excess_kurtosis"] == pytest.approx(gjr.std_resid.kurt(), abs=0.01)
    ranks = analysis.models.xs(name)
    assert ranks["bic"].is_monotonic_increasing
    assert ranks.sort_values("rank_loglik")["loglik"].is_monotonic_decreasing


def test_the_papers_procedure_runs_no_auto(analysis):
    assert analysis.auto is None
    assert not any("auto" in column for table in analysis.tables().values() for column in table)


def test_all_models_fits_all_nine(panel):
    found = analyze(panel["garch"], all_models=True)
    assert set(found.fits["garch"]) == SEVEN | {"GARCH", "ConstantVariance"}
    assert found.verdicts.loc["garch", "model"] == "GARCH"


def test_an_executor_gives_the_same_tables(panel, analysis):
    steps = []
    with ThreadPoolExecutor(1) as pool:
        found = analyze(panel, executor=pool, progress=lambda *step: steps.append(step))
    pd.testing.assert_frame_equal(found.models, analysis.models)
    assert steps[-1][0] == steps[-1][1]


def test_tables_are_written_with_names_as_text(panel, tmp_path):
    found = analyze(panel[["noise", "garch", "flat"]].rename(columns={"garch": "=1+1"}))
    found.to_csv(tmp_path / "new")
    for name in found.tables():
        with (tmp_path / "new" / f"{name}.csv").open() as file:
            names = {row["series"] for row in csv.DictReader(file)}
        assert names
        assert names <= {"noise", "'=1+1", "flat"}
    tomorrow = found.forecasts.xs(1, level="step")["volatility"]
    np.testing.assert_allclose(tomorrow, found.verdicts["next_volatility"].dropna())


def test_one_bad_series_alone_is_an_error(panel):
    with pytest.raises(sv.DataError, match="constant"):
        analyze(panel["flat"])
    with pytest.raises(sv.ModelError, match="between 0 and 1"):
        analyze(panel, level=5)


def test_changing_a_table_does_not_change_the_analysis(panel, analysis):
    table = analysis.verdicts
    table.index = table.index[::-1]
    assert analysis.verdicts.index.tolist() == panel.columns.tolist()


def test_progress_may_be_a_bar(panel, capsys):
    analyze(panel["noise"], progress=True)
    assert "9/9" in capsys.readouterr().err
