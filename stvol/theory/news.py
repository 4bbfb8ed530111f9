"""How the next variance depends on the last shock."""

from typing import Any

import numpy as np
import pandas as pd

from stvol.errors import ModelError
from stvol.theory.arguments import Columns, ModelOrFit, numbers
from stvol.theory.frozen import SIZES, FrozenModel
from stvol.theory.regimes import require_one_regime


def news_impact(
    model: ModelOrFit,
    shocks: Any = None,
    *,
    variance: float | None = None,
    x: Columns = None,
    time: float = 1.0,
) -> pd.Series:
    r"""The news impact curve: the next variance as a function of the last shock.

    With earlier variances held at $\bar h$ = `variance`, it is

    $$
    f(e) = E[h_t \mid e_{t-1} = e, h_{t-1} = h_{t-2} = \dots = \bar h]
    $$

    Shocks at longer lags are averaged over the density, in the equation's own terms: for EGARCH,
    in the log variance. For a range model it is the next expected range, by the last range.

    Args:
        model: a model or a fit.
        shocks: in the data's units. By default 201, within five standard deviations of zero.
        variance: where earlier variances, or expected ranges, are held. By default, for a fit at
            the sample's, and for a model at the level that it is expected to keep.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A Series of variances indexed by the shock, or of expected ranges indexed by the range.

    References:
        Engle and Ng (1993), Measuring and testing the impact of news on volatility, Journal of
        Finance.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GJR(omega=0.05, alpha=0.03, gamma=0.1, beta=0.87)
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(2).to_dict()
        {-2.0: 1.44, 0.0: 0.92, 2.0: 1.04}
    """
    frozen = FrozenModel(model, x, time)
    require_one_regime(frozen.model, "the response to a shock")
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
    r"""The chance of a shock whose size raises the variance more as good news than as bad.

    That reverses the usual asymmetry. With $f$ the `news_impact` curve, it is the probability that
    $f(|e|) > f(-|e|)$. For `VolatilitySwitching` with normal innovations and $\delta_0 < 0$, at
    the variance $h$, that is

    $$
    \Pr \left( \chi_1^2 < \frac{\delta_1 + \delta_2 / h}{\delta_0} \right)
    $$

    Args:
        model: a model of returns, or a fit of one.
        variance: the day's variance, or a list of them. By default as in `news_impact`.
        x: the value at which each of the model's columns is held, as in `{"vix": 20}`. For a fit,
            by default its sample mean.
        time: the value at which t / T is held, for a model that moves with it.

    Returns:
        A float, or for a list of variances a Series indexed by them.

    References:
        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and applications
        to international stock markets, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.VolatilitySwitching(delta0=-0.04, delta1=0.0, delta2=-0.04)
        >>> sv.theory.reversal_probability(model, [0.5, 1.0, 2.0]).round(2).to_dict()
        {0.5: 0.84, 1.0: 0.68, 2.0: 0.52}
    """
    frozen = FrozenModel(model, x, time)
    require_one_regime(frozen.model, "the response to a shock")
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
