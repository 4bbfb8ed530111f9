"""How the next variance depends on the last shock."""

from typing import Any

import numpy as np
import pandas as pd

from stvol.errors import ModelError
from stvol.theory.arguments import Columns, ModelOrFit, numbers
from stvol.theory.frozen import SIZES, FrozenModel


def news_impact(
    model: ModelOrFit,
    shocks: Any = None,
    *,
    variance: float | None = None,
    x: Columns = None,
    time: float = 1.0,
) -> pd.Series:
    """The news impact curve of Engle and Ng (1993): the next variance, by the last shock.

    For a range model it is the next expected range, by the last range. Shocks at longer lags are
    averaged over the density.

    Args:
        model: a model or a fit.
        shocks: in the data's units. By default 201, within five standard deviations of zero.
        variance: where earlier variances (or expected ranges) are held. By default, for a fit at
            the sample's, and for a model at the level that it is expected to keep.
        x: where the model's columns are held. For a fit, by default at their sample means.
        time: where t / T is held, for a model that moves with it.
    """
    frozen = FrozenModel(model, x, time)
    scales = _scales(frozen, variance)
    if len(scales) > 1:
        raise ModelError("news_impact holds the variance at one value: call it once for each")
    signed = -1 in frozen.observation.signs
    usual = scales * np.linspace(-5 if signed else 0, 5, 201)
    shocks = usual if shocks is None else numbers("shocks", shocks)
    if not signed and shocks.min() < 0:
        raise ModelError(f"the shocks of {frozen.name} are ranges, which cannot be negative")
    level = _next_levels(frozen, scales[0], shocks / scales[0])
    # Where the equation is in the variance, one that is not positive is shown as it is.
    power = frozen.observation.power
    values = level if frozen.power == power else np.exp(power * frozen.log_scale(level))
    index = pd.Index(shocks, name="range" if frozen.is_range else "shock")
    return pd.Series(values, index=index, name="expected_range" if frozen.is_range else "variance")


def reversal_probability(
    model: ModelOrFit, variance: Any = None, *, x: Columns = None, time: float = 1.0
) -> Any:
    """The chance of a shock whose size raises the variance more as good news than as bad.

    That reverses the usual asymmetry (Fornari and Mele, 1997). `variance` is the day's variance,
    by default as in `news_impact`. A list of them gives a Series.
    """
    frozen = FrozenModel(model, x, time)
    if -1 not in frozen.observation.signs:
        raise ModelError(f"{frozen.name} is a model of ranges, which have no sign to reverse")
    masses = np.exp(frozen.log_masses).sum(0)
    between = (masses[1:] + masses[:-1]) / (2 * masses.sum())

    def chance(scale: float) -> float:
        good, bad = _next_levels(frozen, scale, SIZES), _next_levels(frozen, scale, -SIZES)
        excess = np.where(np.abs(good - bad) > 1e-13 * np.abs(good), good - bad, 0.0)
        above, size = np.maximum(excess, 0), np.abs(excess)
        # Where the excess changes sign between two points, the crossing is interpolated.
        return float(between @ ((above[1:] + above[:-1]) / (size[1:] + size[:-1] + 1e-300)))

    chances = [chance(scale) for scale in _scales(frozen, variance)]
    if np.ndim(variance) == 0:
        return chances[0]
    return pd.Series(chances, index=pd.Index(variance, name="variance"), name="reversal")


def _scales(frozen: FrozenModel, variance: Any) -> np.ndarray:
    if variance is None:
        return np.array([frozen.usual_scale()])
    return numbers("variance", variance, positive=True) ** (1 / frozen.observation.power)


def _next_levels(frozen: FrozenModel, scale: float, last: np.ndarray) -> np.ndarray:
    """The next level after each last innovation, averaged over those before it."""
    z, weights = frozen.nodes(frozen.power, stride=4) if frozen.order > 1 else np.ones((2, 1))
    innovations = np.where(np.arange(frozen.order)[:, None, None] == 0, last[:, None], z)
    return frozen.next_level(np.full((1, 1, 1), scale), innovations) @ weights
