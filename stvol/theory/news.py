"""How the next variance answers the last shock."""

from typing import Any

import numpy as np
import pandas as pd

from stvol.errors import ModelError
from stvol.theory.step import SIZES, Columns, LevelMap, Subject, numbers


def news_impact(
    model: Subject,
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
    step = LevelMap(model, x, time)
    scales = _scales(step, variance)
    if len(scales) > 1:
        raise ModelError("news_impact holds the variance at one value: call it once for each")
    signed = -1 in step.observation.signs
    usual = scales * np.linspace(-5 if signed else 0, 5, 201)
    shocks = usual if shocks is None else numbers("shocks", shocks)
    if not signed and shocks.min() < 0:
        raise ModelError(f"the shocks of {step.name} are ranges, which cannot be negative")
    level = _answers(step, scales[0], shocks / scales[0])
    # A variance that is not positive is shown as it is, where the equation is in the variance.
    values = (
        level
        if step.power == step.observation.power
        else np.exp(step.observation.power * step.log_scale(level))
    )
    index = pd.Index(shocks, name="range" if step.is_range else "shock")
    return pd.Series(values, index=index, name="expected_range" if step.is_range else "variance")


def reversal_probability(
    model: Subject, variance: Any = None, *, x: Columns = None, time: float = 1.0
) -> Any:
    """The chance of a shock whose size raises the variance more as good news than as bad.

    That reverses the usual asymmetry (Fornari and Mele, 1997). `variance` is the day's variance,
    by default as in `news_impact`. A list of them gives a Series.
    """
    step = LevelMap(model, x, time)
    if -1 not in step.observation.signs:
        raise ModelError(f"{step.name} is a model of ranges, which have no sign to reverse")
    masses = np.exp(step.log_masses).sum(0)
    between = (masses[1:] + masses[:-1]) / (2 * masses.sum())

    def chance(scale: float) -> float:
        good, bad = _answers(step, scale, SIZES), _answers(step, scale, -SIZES)
        excess = np.where(np.abs(good - bad) > 1e-13 * np.abs(good), good - bad, 0.0)
        above, size = np.maximum(excess, 0), np.abs(excess)
        # Where the excess changes sign between two points, the crossing is interpolated.
        return float(between @ ((above[1:] + above[:-1]) / (size[1:] + size[:-1] + 1e-300)))

    chances = [chance(scale) for scale in _scales(step, variance)]
    if np.ndim(variance) == 0:
        return chances[0]
    return pd.Series(chances, index=pd.Index(variance, name="variance"), name="reversal")


def _scales(step: LevelMap, variance: Any) -> np.ndarray:
    if variance is None:
        return np.array([step.usual_scale()])
    return numbers("variance", variance, positive=True) ** (1 / step.observation.power)


def _answers(step: LevelMap, scale: float, last: np.ndarray) -> np.ndarray:
    """The next level after each last innovation, averaged over those before it."""
    z, weights = step.nodes(step.power, stride=4) if step.order > 1 else (np.ones(1), np.ones(1))
    newest = np.arange(step.order)[:, None, None] == 0
    return step(np.full((1, 1, 1), scale), np.where(newest, last[:, None], z)) @ weights
