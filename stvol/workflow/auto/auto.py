"""`Auto`, and its estimation."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from stvol.data.alignment import Timeline, lacks_timeline, timeline_of
from stvol.data.frequency import periods_per_year
from stvol.data.series import Series
from stvol.errors import DataError, ModelError
from stvol.estimation.options import Options
from stvol.estimation.panel_model import Given, Search, pooled
from stvol.estimation.pooling.estimate import Estimate, estimate
from stvol.estimation.pooling.pool import with_column
from stvol.estimation.pooling.pooled import Pooled, admitted, template_of
from stvol.estimation.preparation import MIN_OBSERVATIONS, Prepared, prepare
from stvol.estimation.record import Record
from stvol.estimation.verbs import fit_series
from stvol.models.densities import StudentT
from stvol.models.equations.combined import ACTION, Action, Combined
from stvol.models.equations.garch import GJR
from stvol.models.equations.score_driven import ScoreDriven
from stvol.models.layout import layout_of
from stvol.models.means import ZeroMean
from stvol.models.model import Model, PanelModel
from stvol.runtime.parallel import spread
from stvol.workflow.auto import recipe
from stvol.workflow.auto.pool import AutoPool, action_column
from stvol.workflow.screening.screen import ScreenedPanel, screened_series

_FEWEST_MOVES = 20


@dataclasses.dataclass(frozen=True, repr=False)
class Auto(PanelModel):
    r"""The forecast that we recommend, for returns of one series or of thousands.

    Pass it to `fit_many`, `fit` or `backtest`. It has no options. The result goes to `forecast`,
    `update` and `save`, and its `description` says what it is made of for your data.

    The variance is a weighted mean of three unlike forecasts, which is better than any of them:

    $$
    h_{it} = w_1 c_i h^{\text{pooled}}_{it} + w_2 h^{\text{GJR}}_{it} + w_3 h^{\text{EWMA}}_{it}
    $$

    - About 70% is `Pooled` with `ScoreDriven(components=2)`, and with a common factor as far as the
      series' volatilities move together. Unrelated series, or one alone, get none. Its estimates
      are shrunk towards those that are usual at the data's frequency, and $c_i$ makes it unbiased.
    - Up to 25% is the series' own GJR with Student's t: less for a short series, and none under 100
      observations or where that fit is poor.
    - 8% is a moving average of squares with a decay of 0.94.

    The mean is zero, unless the sample's is over three standard errors from that. The tails come
    from the data: value-at-risk, shortfall and the paths ahead draw on the series' own standardised
    residuals and on 2,000 that stand for the whole panel's. So `forecast` always takes the method
    `"bootstrap"`, unless you ask for `"gpd"`.

    The data are screened first, as by `screen`, and the returns that it sets aside have no row in
    the fit. Rows that arrive later, by `update` or in a backtest, all have one, and are judged only
    by what was known on their day. A bad tick then raises the next forecast, and is forgotten once
    it has reversed. A forecast warns of any recent return that was set aside, as it may be real.

    A series needs 30 observations, of which 20 are not zero. Undated series are taken as daily.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))
        >>> fits = sv.fit_many(sv.Auto(), returns)
        >>> sv.forecast(fits).volatility.loc[1, ["garch", "gjr"]].round(1).to_dict()
        {'garch': 0.9, 'gjr': 1.0}
        >>> print(fits.description)
        Auto's variance is a weighted mean. On average 70% is a score-driven equation ...
    """

    @property
    def name(self) -> str:
        """It is `"Auto"`."""
        return "Auto"

    @property
    def is_range(self) -> bool:
        """False: it is a model of returns."""
        return False

    @property
    def columns(self) -> tuple[str, ...]:
        """Empty: it reads no column of `x`."""
        return ()


@pooled.register
def _(model: Auto, series: Given, search: Search, workers: int | None) -> AutoPool:
    if search != Search():
        raise ModelError("Auto makes its own choices, and takes no options of estimation")
    return auto_pool(series, screened_series(series), workers)


def auto_pool(given: Given, screening: ScreenedPanel | None, workers: int | None) -> AutoPool:
    """`Auto` on the series that the screen has left, or without one on those given."""
    template = Model(Combined(), dist=StudentT())
    layout = layout_of(template)

    def prepared(series: Series) -> Prepared:
        data = prepare(series, template, Options(), MIN_OBSERVATIONS, layout, name="Auto")
        if (moves := np.count_nonzero(series.y)) < _FEWEST_MOVES:
            raise DataError(f"the price moves on only {moves} rows, and Auto needs {_FEWEST_MOVES}")
        return with_column(
            data, ACTION, *action_column(np.where(series.y, Action.USE, Action.ZERO))
        )

    members, refused = admitted(
        screening.series if screening else given, template, prepared, strict=True
    )
    data = list(members.values())
    means = np.array([recipe.mean_of(one.series.y) for one in data])
    shocks = [
        dataclasses.replace(d.series, y=d.series.y - m) for d, m in zip(data, means, strict=True)
    ]
    parts: list[Callable[[], Any]] = [
        lambda: _shared(shocks, [one.series.y != 0 for one in data]),
        lambda: _own(shocks, workers),
    ]
    shared, (own, has_own) = spread(lambda part: part(), parts, workers)
    # Until it is weighted, the variance is the pooled one alone.
    values: dict[str, Any] = {"mu": means, "decay": recipe.DECAY, "calibration": 1.0, **own}
    values |= {"pooled_weight": 1.0, "own_weight": 0.0, "average_weight": 0.0}
    for name, column in zip(shared.shared.layout.names, shared.theta.T, strict=True):
        values["pooled.omega" if name == "omega" else name] = column
    theta = np.column_stack([np.broadcast_to(values[name], len(data)) for name in layout.names])
    code, held = shared.shared.status.code, [True] * len(layout)
    record = Record.unsearched(template, Options(), data, theta, held, code)
    unit = screening.unit if screening else math.nan
    pool = AutoPool(Auto(), given, refused, record, shared, unit, screens=screening is not None)
    return _weighted(pool, has_own).with_later_rows().filtered()


def _shared(shocks: Sequence[Series], moved: Sequence[np.ndarray]) -> Estimate:
    """The pooled equation, on the days when each price moved."""
    model = Model(ScoreDriven(2), ZeroMean(), StudentT())
    template, layout, whole = (
        template_of(Pooled(model, common=True)),
        layout_of(model),
        timeline_of(shocks),
    )
    timeline = Timeline(
        whole.rows, [at[kept] for at, kept in zip(whole.places, moved, strict=True)]
    )
    values = [one.y[kept] for one, kept in zip(shocks, moved, strict=True)]
    share = 0.0 if lacks_timeline(shocks) else recipe.common_share(timeline.table(values))
    longest = max(shocks, key=lambda one: len(one.y))
    beliefs = recipe.beliefs(share, periods_per_year(longest.index, approximate=True))
    start = {name: belief.mean for name, belief in beliefs.items()}
    fixed = {"nu": recipe.DEGREES}
    if not share:
        fixed |= {name: start.pop(name) for name in list(start) if name.startswith("factor_")}
    options = Options(starts=1, constraints="positive")
    data = [
        prepare(Series(None, y, whole.rows[: len(y)]), model, options, 1, layout) for y in values
    ]
    search = Search(options, start, fixed)
    return estimate(template, data, timeline, search, beliefs)


def _own(shocks: Sequence[Series], workers: int | None) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The values of each series' GJR by name, and which have one. The others get a constant."""
    long: dict[Hashable, Series] = {
        k: one for k, one in enumerate(shocks) if len(one.y) >= recipe.FEWEST_FOR_OWN
    }
    theta = np.array([[np.mean(one.y**2), 0.0, 0.0, 0.0, np.nan] for one in shocks])
    fits = fit_series(Model(GJR(), ZeroMean(), StudentT()), long, Options(), workers=workers)
    for k, fit in fits.rows.items():
        theta[k] = fit.theta  # type: ignore[call-overload]
    names = "own.omega", "alpha[1]", "gamma[1]", "beta[1]"
    return dict(zip(names, theta.T, strict=False)), np.isfinite(theta[:, -1])


def _weighted(pool: AutoPool, has_own: np.ndarray) -> AutoPool:
    """The pool with its calibrations and weights, from how each variance did in the sample."""
    record, layout = pool.record, pool.record.layout
    (at_mean,) = layout.positions(["mu"])
    squares = np.empty((2, len(record)))
    for k, (log_scale, own) in enumerate(pool.path.reported):
        shocks = record.data[k].sample.y - record.theta[k, at_mean]
        squares[:, k] = [recipe.mean_square(shocks / s) for s in (np.exp(log_scale), np.sqrt(own))]
    own_weight = has_own * recipe.own_weights(squares[1], record.nobs)
    values = {
        "calibration": recipe.calibrations(squares[0], record.nobs),
        "pooled_weight": 1 - own_weight - recipe.AVERAGE_WEIGHT,
        "own_weight": own_weight,
        "average_weight": np.full(len(record), recipe.AVERAGE_WEIGHT),
    }
    theta = record.theta.copy()
    theta[:, layout.positions(values)] = np.column_stack(list(values.values()))
    return dataclasses.replace(pool, record=dataclasses.replace(record, theta=theta))
