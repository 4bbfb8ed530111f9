"""The heterogeneous autoregression, for a realised variance or its logarithm."""

import itertools
from collections.abc import Iterable, Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import ascending_lags
from stvol.data.series import Series
from stvol.errors import DataError, ModelError
from stvol.models.means import (
    Mean,
    check_columns,
    design_of,
    is_for_levels,
    lagged,
    lagged_columns_of,
    without_lagged_columns,
)
from stvol.models.parameters import Scalar, param
from stvol.models.state import Past

# A year of trading days, or a little more.
_LONGEST = 264


class HAR(Mean):
    r"""The heterogeneous autoregression: a realised variance follows averages of its own past.

    The data are a realised variance, or its logarithm or square root, and not returns. With
    $\bar{y}_{t,k}$ the average of the $k$ observations before day $t$, and $a_k$ for `ar[k]`,

    $$
    y_t = \mu + \sum_k a_k \bar{y}_{t,k} + a^\ast \sqrt{Q_{t-1}} \, y_{t-1} + e_t
    $$

    With `ConstantVariance` the estimates are those of least squares, and with `GARCH` the model is
    HAR-GARCH. The likelihood is conditional on the first `max(lags)` observations. Stationarity is
    not imposed, and the fit's notes say if the mean is explosive.

    **The forecast of the variance is `forecast(fit).mean`.** The `variance`, `volatility` and
    `persistence` of a fit or a forecast describe the shock $e_t$. Nothing keeps $y_t$ positive, so
    for intervals and simulation fit the logarithm: the exponential of a quantile is then a quantile
    of the variance. `backtest` judges the mean against the data, and there is no value-at-risk.

    **HARQ.** With a `quarticity` $Q$, a day that was measured badly gets less weight, if $a^\ast$,
    which is `ar_shift[1]`, is negative. Do not lag that column: give each day's quarticity in the
    row of that day's variance. Unlike other columns, it acts on the *next* row, and a forecast
    needs no `x`. Step 1 takes the last quarticity. Later ones are unknown, so later steps replace
    the term by its regression on the averages, and leave the error of that regression out of their
    variance. $\sqrt{Q}$ is not centred. Where its mean $m$ is subtracted, as is common, the first
    coefficient is our $a_1 + a^\ast m$.

    Args:
        lags: the lengths of the averages, ascending, each from 1 to 264. Default `(1, 5, 22)`: a
            day, a week and a month.
        quarticity: the name of a column of `x` that holds the realised quarticity, in any units.
            `lags` must then begin with 1. By default there is none.
        mu: the intercept, in the data's units. Default 0.0.
        ar: the coefficient of each average. Default 0.0.
        ar_shift: the change in `ar[1]` for each unit of $\sqrt{Q}$. Default 0.0.

    Attributes:
        lengths: the argument `lags`, as a tuple.

    References:
        Corsi (2009), A simple approximate long-memory model of realized volatility, Journal of
        Financial Econometrics.

        Bollerslev, Patton and Quaedvlieg (2016), Exploiting the errors: a simple approach for
        improved volatility forecasting, Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> truth = sv.Model(sv.ConstantVariance(omega=0.2), sv.HAR(ar=(0.4, 0.3, 0.2)))
        >>> log_variance = sv.simulate(truth, 2000, seed=1).data[0]
        >>> fit = sv.fit(sv.Model(sv.ConstantVariance(), sv.HAR()), log_variance)
        >>> fit.params[["ar[1]", "ar[5]", "ar[22]"]].round(1).tolist()
        [0.5, 0.2, 0.2]
        >>> sv.forecast(fit, 22).mean[[1, 5, 22]].round(2).tolist()  # the log variances ahead
        [0.05, -0.06, -0.06]
    """

    mu: Scalar = param(0.0, unit=1, null=0.0)
    ar: Scalar = param(0.0, lags="lengths", null=0.0)
    ar_shift: Scalar = param(0.0, lags="_n_shifts", null=0.0)
    lengths: tuple[int, ...] = eqx.field(static=True, default=(1, 5, 22))
    quarticity: str | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        lags: Iterable[int] = (1, 5, 22),
        quarticity: str | None = None,
        *,
        mu: Scalar = 0.0,
        ar: Scalar = 0.0,
        ar_shift: Scalar = 0.0,
    ) -> None:
        self.lengths = ascending_lags(lags, _LONGEST)
        if not isinstance(quarticity, str | None):
            raise ModelError(
                "quarticity must be the name of a column: pass the column itself as x="
            )
        if quarticity is not None and self.lengths[0] != 1:
            raise ModelError("a quarticity moves the weight of the last day: begin lags with 1")
        self.quarticity, self.mu, self.ar, self.ar_shift = quarticity, mu, ar, ar_shift

    def predict(self, past: Past) -> Scalar:
        sums = list(itertools.accumulate(past.data))
        mean = self.mu + sum(
            a * sums[k - 1] / k for a, k in zip(self.ar, self.lengths, strict=True)
        )
        for shift, name in zip(self.ar_shift, self.columns, strict=True):
            mean += shift * jnp.sqrt(past.x[name]) * past.data[0]
        return mean

    @property
    def lags(self) -> tuple[int, int]:
        return self.lengths[-1], 0

    @property
    def columns(self) -> tuple[str, ...]:
        return () if self.quarticity is None else (self.quarticity,)

    @property
    def _n_shifts(self) -> int:
        return len(self.columns)

    def design(self, y: np.ndarray) -> Mapping[str, np.ndarray | float]:
        latest_first = np.lib.stride_tricks.sliding_window_view(y[:-1], self.lags[0])[:, ::-1]
        return {"mu": 1.0} | {f"ar[{k}]": latest_first[:, :k].mean(1) for k in self.lengths}

    def options(self) -> list[str]:
        lags = [] if self.lengths == (1, 5, 22) else [f"lags={self.lengths}"]
        return lags + [f"quarticity={name!r}" for name in self.columns]


@design_of.register
def _regressors(
    mean: HAR, y: np.ndarray, x: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray | float]:
    design = dict(mean.design(y))
    if mean.quarticity is not None:
        design["ar_shift[1]"] = lagged(np.sqrt(x[mean.quarticity]) * y, 1, mean.lags[0])
    return design


@is_for_levels.register
def _(mean: HAR) -> bool:
    return True


@lagged_columns_of.register
def _(mean: HAR) -> tuple[str, ...]:
    return mean.columns


@without_lagged_columns.register
def _(mean: HAR, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Mean:
    """The term in the quarticity gives way to its regression on the averages."""
    *averages, product = np.broadcast_arrays(*_regressors(mean, y, x).values())
    added = mean.ar_shift[0] * np.linalg.lstsq(np.column_stack(averages), product)[0]
    return HAR(mean.lengths, mu=mean.mu + added[0], ar=tuple(np.add(mean.ar, added[1:])))


@check_columns.register
def _(mean: HAR, series: Series) -> None:
    for name in mean.columns:
        if (negative := series.x[name] < 0).any():
            raise DataError(
                f"column {name!r} of x is negative for {series.label(int(negative.argmax()))}: "
                "give the quarticity itself, not its logarithm or its deviation from a mean"
            )
