import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series


@pytest.fixture(scope="session")
def returns():
    return garch_series(seed=3, nu=8)


@pytest.fixture(scope="session")
def fit(returns):
    return sv.fit(sv.GARCH(), returns)


@pytest.fixture(scope="session")
def zero_mean(returns):
    """The papers test residuals, whose mean they do not estimate."""
    return sv.fit(sv.Model(sv.GARCH(), sv.ZeroMean()), returns - returns.mean())


@pytest.fixture(scope="session")
def leveraged():
    return garch_series(seed=1, n=2000, alpha=0.03, gamma=0.14, beta=0.85)


@pytest.fixture(scope="session")
def ranges():
    rng, values, m = np.random.default_rng(5), [], 1.0
    for _ in range(1500):
        values.append(m * rng.gamma(4, 1 / 4))
        m = 0.1 + 0.2 * values[-1] + 0.72 * m
    return pd.Series(values)


@pytest.fixture(scope="session")
def carr(ranges):
    return sv.fit(sv.CARR(), ranges)


@pytest.fixture(scope="session")
def panel():
    """Three ragged series, and one that cannot be fitted."""
    columns = {f"S{i}": garch_series(seed=i)[100 * i :] for i in range(3)}
    return pd.DataFrame(columns).assign(flat=1.0)[["S0", "flat", "S1", "S2"]]


@pytest.fixture(scope="session")
def fits(panel):
    with pytest.warns(sv.DataWarning):
        return sv.fit_many(sv.GARCH(), panel)
