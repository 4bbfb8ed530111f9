"""What `forecast` returns."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import fraction, listed, one_of
from stvol.data.calendars.labels import targets
from stvol.data.labels import row_label
from stvol.data.series import Series, attempt
from stvol.errors import DataError, StvolError
from stvol.estimation.panel import without_refusals
from stvol.estimation.preparation import holds_levels
from stvol.estimation.result import require_ranges
from stvol.forecasting import risk
from stvol.forecasting.moments import Moments, median_variance
from stvol.forecasting.origin import Origin, Request
from stvol.runtime.parallel import spread

_MOMENTS = ("mean", "variance", "volatility", "cumulative_mean", "cumulative_variance")
_ERRORS = ("mean_error", "variance_error", "cumulative_variance_error")


@dataclasses.dataclass(frozen=True)
class SeriesForecast:
    """One series' forecast. `labels` are those of the days ahead, if x or a calendar gave them."""

    model_name: str
    series: Series
    origin: Origin
    request: Request
    moments: Moments
    labels: pd.Index | None
    notes: tuple[str, ...]

    @functools.cached_property
    def median_variance(self) -> np.ndarray:
        return median_variance(self.origin, self.request)

    @functools.cached_property
    def targets(self) -> pd.Index:
        given = self.labels
        return targets(self.series, self.request.horizon) if given is None else given

    def tail(self, probabilities: Sequence[float], cumulative: bool) -> risk.Tail:
        """Arrays of (probability, step), for the single days or for their sums."""
        kind = risk.CUMULATIVE if cumulative else risk.DAILY
        found = risk.tails(self.origin, self.request, self.moments.tomorrow, probabilities, [kind])
        return risk.Tail(*(figure[:, kind] for figure in found))


class Forecast:
    r"""What `forecast` returns: figures for the days after `origin`, in the data's own units.

    Step 1 is the first observation after the origin. Figures are Series by step. For a panel they
    are DataFrames with a column for each series, `origin`, `method` and `notes` are Series, and
    `ahead[name]` picks one series. One without a forecast has NaN, and its reason in `failures`.

    Value-at-risk and expected shortfall are **losses, as positive numbers**. At the level $p$, and
    given the data up to the origin,

    $$
    \Pr(y < -\text{VaR}) = p, \qquad \text{ES} = -E[y \mid y < -\text{VaR}]
    $$

    After step 1 they and the quantiles are simulated. For a single day only the mean and the
    variance come from the paths, and the innovations' distribution is averaged over them, so the
    figures are smooth across the steps. Those of a sum of days are read off the paths. A tail
    probability $p$ needs $10 / p$ paths, and under the bootstrap $1 / p$ residuals.

    For GARCH and GJR, `mean`, `variance` and `residual_variance` are those of the `arch` package at
    the same parameters. Under a skewed density GJR's gamma is weighted by that density's
    $E[z^2 I(z < 0)]$.

    For a range model, `mean` is the expected range, `volatility` is that over $\sqrt{8 / \pi}$, and
    `quantile` is of the range. It has no density of returns, and so no value-at-risk.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> ahead = sv.forecast(sv.fit(sv.GJR(), returns), 10)
        >>> print(f"{ahead.value_at_risk(0.01)[1]:.2f} {ahead.expected_shortfall(0.01)[1]:.2f}")
        2.40 2.75
        >>> ahead.table()[["step", "target", "volatility"]].head(2).round({"volatility": 2})
           step     target  volatility
        0     1 2023-10-02        1.03
        1     2 2023-10-03        1.04
    """

    def __init__(
        self,
        members: Mapping[Hashable, SeriesForecast | StvolError],
        request: Request,
        single: bool,
    ) -> None:
        self._members, self._request, self._single = dict(members), request, single
        self._made = {name: one for name, one in members.items() if isinstance(one, SeriesForecast)}

    def __getitem__(self, name: Hashable) -> "Forecast":
        member = self._members[name]
        if not isinstance(member, SeriesForecast):
            raise DataError(f"{name!r} has no forecast: {member}")
        return Forecast({name: member}, self._request, single=True)

    __iter__ = None  # Otherwise Python would try the names 0, 1, 2 and so on.

    def __repr__(self) -> str:
        if not self._single:
            counts = f"{len(self._members)} series, {len(self.failures)} without one"
            return f"<Forecast: {self.horizon} step(s) for {counts}>"
        name = next(iter(self._made.values())).model_name
        title = f"Forecast of {name} made after {row_label(self.origin)} ({self.method})"
        table = self.table().drop(columns=["origin", "method"]).set_index("step")
        shown = table.drop(columns=[*_ERRORS] if self.method == "exact" else [*_ERRORS[::2]])
        return "\n".join([title, repr(shown), *(f"- {note}" for note in self.notes)])

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return self._request.horizon

    @property
    def origin(self) -> Any:
        """The label of the last observation used."""
        return self._by_series("origin", lambda one: one.series.index[-1])

    @property
    def target(self) -> Any:
        """The label that each step is for. Holidays are known only from `calendar` or `x`."""
        columns = {name: pd.Series(one.targets, self._steps) for name, one in self._made.items()}
        if self._single:
            return next(iter(columns.values())).rename("target")
        return pd.DataFrame(columns, index=self._steps, columns=self._names)

    @property
    def method(self) -> Any:
        """How the means and variances were found: `"exact"`, `"simulation"` or `"bootstrap"`."""
        return self._by_series("method", lambda one: one.moments.method)

    @property
    def notes(self) -> Any:
        """Caveats, in plain words: a list, or for a panel a Series of lists."""
        return self._by_series("notes", lambda one: list(one.notes))

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each series that has no forecast was refused."""
        return {name: str(why) for name, why in self._members.items() if name not in self._made}

    @property
    def mean(self) -> Any:
        """The expected value of each day: its return, its range, or for `HAR` its variance."""
        return self._field("mean")

    @property
    def variance(self) -> Any:
        """The variance of each day's return, given the origin.

        With ARMA or in-mean terms it includes what the days in between pass on through the mean;
        see `residual_variance`. For a range model it is (expected range / sqrt(8 / pi)) squared.
        """
        return self._field("variance")

    @property
    def residual_variance(self) -> Any:
        """The expected conditional variance of each day. With a constant mean it is `variance`."""
        return self._field("residual_variance")

    @property
    def volatility(self) -> Any:
        """The square root of `variance`."""
        return self._field("volatility")

    @property
    def expected_range(self) -> Any:
        """The expected range of each day, the same as `mean`. Only a range model has it."""
        for one in self._made.values():
            require_ranges(one.origin.template.is_range, one.origin.template.name)
        return self.mean

    @property
    def cumulative_mean(self) -> Any:
        """The expected sum of the days from step 1 to each step."""
        return self._field("cumulative_mean")

    @property
    def cumulative_variance(self) -> Any:
        """The variance of the sum of the returns from step 1 to each step."""
        return self._field("cumulative_variance")

    @property
    def simulation_error(self) -> Any:
        """The standard error of `variance`, zero where that is exact. `table` has the others."""
        return self._field("variance_error")

    @property
    def median_variance(self) -> Any:
        """The median of each day's conditional variance, by simulation. It always exists."""
        return self._by_step(lambda one: one.median_variance)

    def quantile(self, probability: float, *, cumulative: bool = False) -> Any:
        """The value that each day's return, or range, falls below with this probability.

        Args:
            probability: between 0 and 1.
            cumulative: take the sum of the days from step 1 to each step, and not that day alone.

        Returns:
            A Series by step, or for a panel a DataFrame with a column for each series.
        """
        return self._tail("quantile", fraction("probability", probability), cumulative)

    def value_at_risk(self, level: float = 0.01, *, cumulative: bool = False) -> Any:
        """The loss that is exceeded with probability `level`. A loss is a positive number.

        Args:
            level: the probability of such a loss. 0.99 means the same as 0.01.
            cumulative: take the sum of the days from step 1 to each step, and not that day alone.

        Returns:
            A Series by step, or for a panel a DataFrame with a column for each series.
        """
        return -self._tail("quantile", self._loss_probability(level), cumulative)

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> Any:
        """The mean of the losses beyond `value_at_risk`. A loss is a positive number.

        Args:
            level: the probability of such a loss. 0.99 means the same as 0.01.
            cumulative: take the sum of the days from step 1 to each step, and not that day alone.

        Returns:
            A Series by step, or for a panel a DataFrame with a column for each series.
        """
        return -self._tail("mean_below", self._loss_probability(level), cumulative)

    def table(self, levels: float | Iterable[float] = ()) -> pd.DataFrame:
        """The forecasts as one tidy table.

        Args:
            levels: each adds the value-at-risk and the expected shortfall, daily and cumulative, in
                columns such as `value_at_risk_0.01` and `cumulative_expected_shortfall_0.01`.

        Returns:
            A DataFrame with a row for each step, and for a panel each `series` that has a forecast.
            It has `origin`, `step`, `target`, `method`, `mean`, `variance`, `volatility`,
            `cumulative_mean` and `cumulative_variance`, and `median_variance` if a variance is
            infinite. Columns that end in `_error` are standard errors of simulation.
        """
        shares = list(dict.fromkeys(map(self._loss_probability, listed(levels))))
        parts = spread(_moment_columns, self._made.values())
        if shares:
            risks = self._each(lambda one: _risk_columns(one, shares))
            parts = [own | risks.get(name, {}) for name, own in zip(self._made, parts, strict=True)]
        keys = dict.fromkeys(key for part in sorted(parts, key=len, reverse=True) for key in part)
        blank = np.full(self.horizon, np.nan)
        made = list(self._made.values())
        labels = {
            "series": pd.Index(list(self._made), tupleize_cols=False).repeat(self.horizon),
            "origin": pd.Index([one.series.index[-1] for one in made]).repeat(self.horizon),
            "step": np.tile(self._steps, len(made)),
            "target": made[0].targets.append([one.targets for one in made[1:]]) if made else [],
            "method": np.repeat([one.moments.method for one in made], self.horizon),
        }
        figures = {key: np.concatenate([part.get(key, blank) for part in parts]) for key in keys}
        table = pd.DataFrame(labels | figures)
        return table.drop(columns="series") if self._single else table

    @property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(1, self.horizon + 1, name="step")

    @property
    def _names(self) -> pd.Index:
        return pd.Index(list(self._members))

    def _loss_probability(self, level: float) -> float:
        share = risk.tail_probability(level)
        risk.check_paths(self._request, share)
        for one in self._made.values():
            risk.require_returns(one.origin.template.is_range, one.origin.template.name)
            risk.refuse_levels(holds_levels(one.origin.template, one.series.y))
        return share

    def _tail(self, figure: str, share: float, cumulative: bool) -> Any:
        one_of("cumulative", cumulative, (False, True))
        return self._by_step(lambda one: getattr(one.tail([share], cumulative), figure)[0])

    def _field(self, field: str) -> Any:
        return self._by_step(lambda one: getattr(one.moments, field), workers=1)

    def _each(self, function: Callable[[SeriesForecast], Any], workers: int | None = None) -> dict:
        found = spread(functools.partial(attempt, function), self._made.values(), workers)
        return without_refusals(dict(zip(self._made, found, strict=True)))

    def _by_step(
        self, function: Callable[[SeriesForecast], np.ndarray], workers: int | None = None
    ) -> Any:
        if self._single:
            ((name, member),) = self._made.items()
            return pd.Series(function(member), index=self._steps, name=name, copy=True)
        columns, blank = self._each(function, workers), np.full(self.horizon, np.nan)
        values = np.column_stack([columns.get(name, blank) for name in self._members])
        return pd.DataFrame(values, index=self._steps, columns=self._names)

    def _by_series(self, label: str, function: Callable[[SeriesForecast], Any]) -> Any:
        values = [function(self._made[n]) if n in self._made else None for n in self._members]
        return values[0] if self._single else pd.Series(values, index=self._names, name=label)


def members_of(forecast: Forecast) -> Mapping[Hashable, SeriesForecast | StvolError]:
    """Each series' forecast, or why it has none."""
    return forecast._members


def _moment_columns(member: SeriesForecast) -> dict[str, np.ndarray]:
    moments = member.moments
    columns = {name: getattr(moments, name) for name in _MOMENTS}
    if np.isinf(moments.variance).any():
        columns["median_variance"] = member.median_variance
    return columns | {name: getattr(moments, name) for name in _ERRORS}


def _risk_columns(member: SeriesForecast, shares: list[float]) -> dict[str, np.ndarray]:
    found = risk.tails(member.origin, member.request, member.moments.tomorrow, shares)
    columns = {}
    for k, share in enumerate(shares):
        for side, prefix in enumerate(("", "cumulative_")):
            for j, name in enumerate(("value_at_risk", "expected_shortfall")):
                columns[f"{prefix}{name}_{share:g}"] = -found[j][k, side]
                columns[f"{prefix}{name}_{share:g}_error"] = found[j + 2][k, side]
    return columns
