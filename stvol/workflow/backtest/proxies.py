"""Whether a proxy measures the variance of the returns, as a fair ranking of forecasts needs."""

import numpy as np
import pandas as pd

from stvol._message import Advice, Message
from stvol.data.measures import doubt_about_measure
from stvol.data.series import Series

# A proxy is reported if it is out by this factor, and by so many standard errors.
_LEAST_FACTOR, _CLEAR = 1.1, 2.5
_SMOOTHING, _SETTLING = 0.06, 20


def scale_of_proxy(returns: Series, proxy: pd.Series) -> tuple[float, bool]:
    """The factor that brings the proxy to the squared returns, and whether it is clearly not 1.

    Each day is taken relative to the days before it, as in QLIKE, so that no crisis decides it.
    """
    both = pd.DataFrame({"squares": returns.y**2, "proxy": proxy.reindex(returns.index).to_numpy()})
    both = both.dropna()
    usual = both.mean(axis=1).ewm(alpha=_SMOOTHING).mean().shift()
    both = both.div(usual.where(usual > 0), axis=0)[_SETTLING:].dropna()
    if len(both) < _SETTLING or not (both.mean() > 0).all():
        return 1.0, False
    factor, gaps = both["squares"].mean() / both["proxy"].mean(), both["squares"] - both["proxy"]
    large = abs(np.log(factor)) > np.log(_LEAST_FACTOR)
    return float(factor), bool(large and abs(gaps.mean()) > _CLEAR * gaps.sem())


def doubt_about_proxy(returns: Series, proxy: pd.Series, given: object) -> str:
    """Why this daily proxy may misrank the forecasts, or "". `given` is the user's argument."""
    if (window := getattr(given, "attrs", {}).get("window", 1)) != 1:
        return (
            f"the proxy is a mean of {window} days, so it favours forecasts that follow the past "
            "slowly: compute it with window=1"
        )
    values = proxy.reindex(returns.index).fillna(0.0).to_numpy()
    if not isinstance(given, str) and (doubt := doubt_about_measure(returns.y, values)):
        return f"the proxy {doubt}"
    factor, is_clear = scale_of_proxy(returns, proxy)
    if not is_clear:
        return ""
    cause = ", as is usual where it misses the night" if 1 < factor < 4 else ""
    what = "forecasting.parkinson(ranges)" if isinstance(given, str) else "it"
    return Message(
        f"the proxy averages {1 / factor:.3g} times the squared returns{cause}, so it favours "
        f"models that forecast too {'little' if factor > 1 else 'much'}: ",
        Advice(f"pass {what} multiplied by {factor:.3g}", "add --scale-proxy"),
    )
