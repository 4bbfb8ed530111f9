"""A user's part stays theirs when a release gives a built-in part its name."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stvol as sv
from stvol.models.catalogue import BUILT_IN
from stvol.runtime import cache
from tests.io import namesakes

SAVED = Path(__file__).with_name("saved")


def test_a_fit_of_the_first_release_opens_as_theirs():
    fit = sv.load(SAVED / "namesakes-1.stvol", parts=[namesakes.NGARCH, namesakes.HAR])
    assert (type(fit.model.volatility), type(fit.model.mean)) == (namesakes.NGARCH, namesakes.HAR)
    assert sv.forecast(fit, 1).variance[1] == pytest.approx(1.1769429742715318, rel=1e-9)


@pytest.mark.parametrize("parts", [[], [sv.IGARCH], [sv.IGARCH()], {"IGARCH": sv.IGARCH}])
def test_the_built_in_part_never_stands_in(parts):
    with pytest.raises(sv.ModelError, match=r"your own IGARCH, and not stvol\.IGARCH: pass"):
        sv.load(SAVED / "namesake-igarch-1.stvol", parts=parts)


@pytest.mark.parametrize("name", BUILT_IN)
def test_any_built_in_name_may_be_a_users(name, tmp_path):
    theirs = type(name, (namesakes.NGARCH,), {"__module__": __name__})
    sv.save(theirs(gamma=0.3), tmp_path / "theirs.stvol")
    sv.save(BUILT_IN[name](), tmp_path / "ours.stvol")
    loaded = sv.load(tmp_path / "theirs.stvol", parts=[theirs])
    assert (type(loaded), loaded.gamma) == (theirs, 0.3)
    assert type(sv.load(tmp_path / "ours.stvol", parts=[theirs])) is BUILT_IN[name]
    assert cache.entry_for(theirs()) is None


def test_a_checkpoint_of_the_first_release_goes_on_with_theirs_alone(tmp_path):
    path = shutil.copy(SAVED / "namesakes-1.npz", tmp_path)
    design = {"n_obs": 2000, "seed": 1, "starts": 1, "workers": 1, "checkpoint": path}
    with pytest.raises(sv.ModelError, match="belongs to another design"):
        sv.monte_carlo(sv.NGARCH(alpha=0.05, gamma=0.5, beta=0.85), n_reps=12, **design)
    resumed = sv.monte_carlo(namesakes.NGARCH(), n_reps=12, **design)
    with np.load(SAVED / "namesakes-1.npz") as earlier:
        np.testing.assert_array_equal(resumed.params[:10], earlier["params"])
    assert len(resumed.params) == 12
