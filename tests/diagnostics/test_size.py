"""A small, seeded run of scripts/size_study.py."""

import runpy
from pathlib import Path

import pytest

from stvol import diagnostics as d

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "size_study.py"))
# The rows that have half the replications are left to the full study, but for one of the mean.
ROWS = [row for row in STUDY["ROWS"] if row.share == 1]
ROWS += [row._replace(share=1) for row in STUDY["ROWS"] if row.test is STUDY["FIVE_DELAYS"]]


@pytest.mark.parametrize("row", ROWS, ids=[f"{row.null} {row.label}" for row in ROWS])
def test_size_and_power(row):
    innovations = "normal" if row.test is d.jarque_bera else "t(6)"
    size = STUDY["rejections"](row, row.null, innovations, 190)
    power = STUDY["rejections"](row, row.alternative, "normal", 40)
    # Three standard errors above the level.
    assert 0 < size < 10
    # At its true size, constancy(3) has a power of only 25 in the full study.
    assert power >= (15 if row.label == "`constancy(3)`" else 25)
