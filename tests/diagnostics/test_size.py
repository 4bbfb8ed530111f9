"""A small, seeded run of scripts/size_study.py."""

import runpy
from pathlib import Path

import pytest

from stvol import diagnostics as d

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "size_study.py"))
# The rows that bootstrap every replication are left to the full study.
ROWS = [row for row in STUDY["ROWS"] if row.share == 1]


@pytest.mark.parametrize("row", ROWS, ids=[f"{row.null} {row.label}" for row in ROWS])
def test_size_and_power(row):
    innovations = "normal" if row.test is d.jarque_bera else "t(6)"
    size = STUDY["rejections"](row, row.null, innovations, 190)
    power = STUDY["rejections"](row, row.alternative, "normal", 40)
    # Three standard errors around the largest and the smallest size of the full study.
    assert 0 < size < (17 if row.null == "constant" else 12)
    assert power >= 25


def test_results_say_where_the_size_is_off(fit, returns):
    for result in (d.no_arch(returns), d.constancy(fit, 2, "alpha"), d.structural_break(fit)):
        assert "reject too often" in result.note
    assert d.linearity(fit).note == ""
