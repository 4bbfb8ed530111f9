"""`Pooled`: one model's dynamics for a whole panel."""

import dataclasses
from collections.abc import Callable, Hashable

import numpy as np

from stvol._checks import one_of
from stvol._message import Message
from stvol.data.alignment import lacks_timeline, strangers, timeline_of
from stvol.data.series import Series, attempt
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.panel_model import Given, Search, pooled
from stvol.estimation.pooling.estimate import NotFiniteError, estimate
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.preparation import MIN_OBSERVATIONS, Prepared, prepare, suspicion
from stvol.models.common import CommonFactor, WithFactor
from stvol.models.layout import layout_of
from stvol.models.measured import measure_name
from stvol.models.model import Model, PanelModel, as_model
from stvol.models.regimes import regimes_of
from stvol.models.volatility import Volatility

_PER_PARAMETER = 3


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Pooled(PanelModel):
    r"""One model's dynamics for a whole panel, with a level for each series.

    Stocks differ far more in their level of volatility than in how it moves. Sharing the dynamics
    takes the noise out of their estimates, and gives a forecast for a series too short to be fitted
    alone. With $\tilde\sigma_{it}$ what the model gives for series $i$ after dividing it by its
    level $s_i$, and by the common factor if there is one,

    $$
    \sigma_{it} = s_i \, \tilde\sigma_{it} \exp(f_t), \qquad
    f_{t+1} = \phi f_t + \kappa \bar u_t - \gamma \bar v_t
    $$

    $\bar u_t$ and $\bar v_t$ are the scores of the log density by the log scale and the location,
    averaged over the series that have a value on row $t$. Under the normal density they are the
    means of $z^2 - 1$ and of $z$. The three are reported as `factor_phi`, `factor_kappa` and
    `factor_gamma`. On a row where under half the usual number of series trade, as on one market's
    holiday, the factor takes a smaller step in proportion.

    Pass it to `fit_many` or `backtest`. The shared values maximise the sum of the series'
    log-likelihoods, and each level maximises that of its own series, given the factor. With
    `targeting` the level is the series' sample variance instead. The mean's parameters are shared
    in units of each series' standard deviation. `start` and `fixed` are for a series of the typical
    scale, which is the geometric mean of all. With five series or more and no transition, the
    search has four starts unless you give `starts`.

    Series may begin, end and pause as they like, and need 30 observations. One that looks like
    prices, or whose labels are of another kind than the rest, is left out with its reason. Outliers
    weigh on everyone's estimates, so `screen` first or use `StudentT`. `diagnostics.poolability`
    tests whether a series departs from the pool.

    Args:
        model: a `Model` or a bare equation, built in or your own.
        common: whether to add the factor. It needs an equation in logarithms, such as `ScoreDriven`
            or `EGARCH`. Forecasts beyond one step then draw the factor's news from past rows,
            together with the innovations.

    Attributes:
        model: the `Model` that is shared.
        common: whether there is a factor.

    Raises:
        ModelError: `common` is asked of an equation that is not in logarithms, or that has a
            realised measure.

    References:
        Pakel, Shephard and Sheppard (2011), Nuisance parameters, composite likelihoods and a panel
        of GARCH models, Statistica Sinica.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["garch", "garch_t"]]
        >>> fits = sv.fit_many(sv.Pooled(sv.GARCH()), returns)
        >>> fits.params.drop(columns="mu").round(2)
                 omega  alpha[1]  beta[1]
        garch     0.05      0.11     0.85
        garch_t   0.06      0.11     0.85
    """

    model: Model
    common: bool

    def __init__(self, model: Model | Volatility, common: bool = False) -> None:
        one_of("common", common, (False, True))
        model = as_model(model)
        if common and measure_name(model):
            raise ModelError(
                f"the common factor is driven by returns alone, and has no place in the equation "
                f"of the realised measure of {model.volatility.name}: leave out common"
            )
        if common and regimes_of(model.volatility):
            raise ModelError(
                f"the common factor is driven by shocks over one volatility, and "
                f"{model.volatility.name} has one for each regime: leave out common"
            )
        if common and not model.volatility.logarithmic:
            raise ModelError(
                f"the common factor is added to the logarithm of the volatility, and "
                f"{model.volatility.name} is not an equation in logarithms: use one such as "
                f"{'LogCARR' if model.is_range else 'ScoreDriven or EGARCH'}, or leave out common"
            )
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "common", bool(common))

    @property
    def name(self) -> str:
        """The model's name within `Pooled(...)`."""
        return f"Pooled({self.model.name}{', common=True' * self.common})"

    @property
    def is_range(self) -> bool:
        """Whether it is a model of ranges, and not of returns."""
        return self.model.is_range

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x` that the model reads."""
        return self.model.columns


def template_of(model: Pooled) -> Model:
    """The model of one series."""
    if not model.common:
        return model.model
    factor = CommonFactor(signed=not model.is_range)
    return model.model.replace(
        volatility=WithFactor(equation=model.model.volatility, factor=factor)
    )


def admitted(
    series: Given, model: Model, prepared: Callable[[Series], Prepared], strict: bool = False
) -> tuple[dict[Hashable, Prepared], dict[Hashable, StvolError]]:
    """The series that can join a pool, and why each of the others cannot.

    One that looks like other data than the model is for cannot. If all do, only `strict` refuses.
    """
    found = {
        n: attempt(prepared, one) if isinstance(one, Series) else one for n, one in series.items()
    }
    usable = {name: one.series for name, one in found.items() if isinstance(one, Prepared)}
    doubts = {name: doubt for name, one in usable.items() if (doubt := suspicion(one, model))}
    if strict or len(doubts) < len(usable):
        found |= {name: DataError(Message(doubt)) for name, doubt in doubts.items()}
        usable = {name: one for name, one in usable.items() if name not in doubts}
    found |= strangers(usable)
    refused = {name: why for name, why in found.items() if isinstance(why, StvolError)}
    if len(refused) == len(found):
        name, why = next(iter(refused.items()))
        raise (
            why
            if len(found) == 1
            else type(why)(Message(f"no series can be used; {name!r}: ", why))
        )
    return {name: one for name, one in found.items() if isinstance(one, Prepared)}, refused


@pooled.register
def _(model: Pooled, series: Given, search: Search, workers: int | None) -> Pool:
    template, layout = template_of(model), layout_of(model.model)
    data, refused = admitted(
        series,
        model.model,
        lambda one: prepare(one, model.model, search.options, MIN_OBSERVATIONS, layout),
    )
    if model.common:
        _require_company([one.series for one in data.values()])
    total, least = sum(one.nobs for one in data.values()), _PER_PARAMETER * len(layout)
    if total < least:
        raise DataError(f"the panel has {total} observations, and {model.name} needs {least}")
    members = list(data.values())
    try:
        found = estimate(template, members, timeline_of([one.series for one in members]), search)
    except NotFiniteError as error:
        if not 0 < len(error.series) < len(data):
            raise ModelError(*error.args) from None
        why = DataError("its likelihood is not finite at the shared values: screen it for outliers")
        rest = {**series, **{list(data)[k]: why for k in error.series}}
        return dataclasses.replace(pooled(model, rest, search, workers), given=series)
    record = found.shared.record.take([0] * len(members))
    record = dataclasses.replace(record, data=tuple(members), theta=np.array(found.theta))
    return Pool(model, series, refused, record, found).filtered()


def _require_company(series: list[Series]) -> None:
    if len(series) == 1:
        raise DataError("a common factor needs two series or more: leave out common")
    if lacks_timeline(series):
        raise DataError(
            "the series are plain values of unequal lengths, so a common factor cannot tell which "
            "fall on one day: label them by date, or fill them to one length with NaN"
        )
