"""Estimates and seeded paths are those of the first release, which wrote first_release.json."""

import json
from pathlib import Path

import numpy as np
import pytest

import stvol as sv
from tests.support import garch_series

RETURNS = garch_series(seed=3, gamma=0.08, beta=0.84, nu=7).to_numpy()
RANGES = np.abs(RETURNS) + np.abs(np.roll(RETURNS, 1))
MODELS = {
    "GARCH": sv.Model(sv.GARCH()),
    "GJR": sv.Model(sv.GJR(gamma=0.05), dist=sv.StudentT()),
    "EGARCH": sv.Model(sv.EGARCH(gamma=-0.05), sv.ARMA(1, 0)),
    "LSTGARCH": sv.Model(sv.LSTGARCH(gamma=-0.1)),
    "CARR": sv.Model(sv.CARR()),
}


def figures(model):
    fit = sv.fit(model, RANGES if model.is_range else RETURNS)
    paths = sv.simulate(model, 100, n_paths=2, seed=5).data
    return {"estimates": fit.params.tolist(), "paths": paths[:, ::33].tolist()}


@pytest.mark.parametrize("name", MODELS)
def test_the_figures_are_the_same(name):
    released = json.loads(Path(__file__).with_name("first_release.json").read_text())[name]
    now = figures(MODELS[name])
    np.testing.assert_allclose(now["estimates"], released["estimates"], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(now["paths"], released["paths"], rtol=1e-10)
