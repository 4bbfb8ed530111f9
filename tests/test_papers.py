"""The papers' scripts against the published figures. The whole studies are too long for here."""

import importlib
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts" / "papers"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)

    def load(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return importlib.import_module(name)

    return load


@pytest.mark.parametrize(("design", "n_obs"), [(0, 500), (2, 1500), (3, 500)])
def test_chou_and_yaos_rejection_rates_are_within_monte_carlo_error(script, design, n_obs):
    paper = script("chou_yao_2007")
    dgp, published = [*paper.DESIGNS.values()][design]
    table = paper.rejections(dgp, {n_obs: published[n_obs]}, reps=1000, seed=1)
    assert table.xs("z", axis=1, level=1).abs().max(axis=None) < 3


def test_linearity_beats_the_sign_bias_test_as_lundbergh_and_terasvirta_say(script, capsys):
    script("lundbergh_terasvirta_1999", "--only", 3, "--reps", 40).main()
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("-0.23"))
    linearity, sign_bias = map(float, row.split()[1:3])
    assert linearity > sign_bias + 20 > 40


def test_hageruds_omx_tests(script, data_dir):
    paper = script("hagerud_1996")
    found = paper.specification(paper.returns(None)["OMX"])
    assert found.tolist() == pytest.approx(paper.TABLE_1["OMX"], rel=0.1, abs=0)


def test_a_script_without_data_runs_on_an_example_and_says_so(
    script, capsys, monkeypatch, tmp_path
):
    monkeypatch.delenv("STVOL_DATA", raising=False)
    script("hagerud_1996", "--figures", tmp_path).main()
    out = capsys.readouterr().out
    assert "runs on an example" in out
    assert "Table 2. lstgarch" in out
    assert (tmp_path / "h96_lstgarch_news.png").stat().st_size > 10_000


def test_the_density_of_fornari_and_meles_figure_is_its_closed_form(script, capsys):
    script("fornari_mele_1997").stationary_density(None)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-5:]]
    assert [float(row[1]) for row in rows] == pytest.approx([float(row[2]) for row in rows], 1e-3)
