import pytest
from matplotlib.figure import Figure

import stvol as sv
from tests.support import garch_series

VALUES = {"mu": 0.03, "omega": 0.05, "alpha[1]": 0.08, "beta[1]": 0.87}


@pytest.fixture
def ax():
    """Axes that are drawn once the test ends, since bad text fails only then."""
    axes = Figure(dpi=40).subplots()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(scope="session")
def garch():
    return sv.evaluate(sv.Model(sv.GARCH()).with_params(VALUES), garch_series())


@pytest.fixture(scope="session")
def smooth():
    model = sv.Model(sv.LSTGARCH()).with_params(VALUES | {"gamma[1]": -0.1, "slope": 2.0})
    return sv.evaluate(model, garch_series())


@pytest.fixture(scope="session")
def carr():
    return sv.evaluate(sv.CARR(), garch_series().abs() + 0.2)
