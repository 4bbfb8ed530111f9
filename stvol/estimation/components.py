"""A fit's variance as a slow factor times the rest."""

import jax
import numpy as np
import pandas as pd

from stvol.estimation.rows import Row
from stvol.models.observation import observation_of
from stvol.models.slow_factor import factor_of
from stvol.runtime.settings import own_settings


def components_of(fit: Row) -> pd.DataFrame:
    """The factor and the held equation's variance, or its expected range, on each day."""
    slow, whole = factor_by_day(fit), fit.path.scale[:-1] ** observation_of(fit.template).power
    return pd.DataFrame({"long_run": slow, "short_run": whole / slow}, index=fit.index)


def factor_by_day(fit: Row) -> np.ndarray:
    sample, equation = fit.data.sample, fit.model.volatility
    time = np.arange(1, fit.nobs + 1) / sample.span
    x = {name: column[-fit.nobs :] for name, column in sample.x.items()}
    with own_settings():
        return np.asarray(jax.jit(jax.vmap(lambda *today: factor_of(equation, *today)))(time, x))
