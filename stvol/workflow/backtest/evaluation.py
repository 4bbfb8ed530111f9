"""Losses and tests of the forecasts of one series, on the days that every model has."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.data.labels import row_label
from stvol.data.series import Series, attempt, one_series
from stvol.diagnostics.result import Finding
from stvol.errors import DataError, ModelError, StvolError
from stvol.forecasting import accuracy, coverage, risk
from stvol.forecasting.losses import fissler_ziegel, parkinson, qlike, squared_error, tick_loss
from stvol.workflow.backtest.forecasts import Forecasts
from stvol.workflow.backtest.windows import Scheme

BASELINE = "EWMA"
_OF_VARIANCE = {"qlike": qlike, "squared_error": squared_error}
# Each takes the returns, the value-at-risk, the expected shortfall and the tail's probability.
_OF_RISK: dict[str, Callable[..., pd.Series]] = {
    "tick": lambda returns, var, _, probability: tick_loss(returns, var, probability),
    "fissler_ziegel": fissler_ziegel,
}
LOSSES = (*_OF_VARIANCE, *_OF_RISK)
# A proxy this many times the forecasts, or this small a part of them, is in other units.
_OTHER_UNITS = 50

# A test of the returns, the value-at-risk, the expected shortfall and the tail's probability.
RiskTest = Callable[[np.ndarray, np.ndarray, np.ndarray, float], Finding]


@dataclasses.dataclass(frozen=True)
class Evaluator:
    """One series' forecasts by model, with the baseline last, and its ranges if they were given."""

    forecasts: Mapping[Hashable, Forecasts]
    ranges: Series | StvolError | None

    @property
    def scheme(self) -> Scheme:
        return self.forecasts[BASELINE].scheme

    def daily_proxy(self, proxy: Any) -> pd.Series:
        """Each day's measured variance."""
        data = self.forecasts[BASELINE]
        if data.is_level:
            raise DataError("the data are themselves what is forecast: give no proxy")
        if proxy is None:
            proxy = "range" if data.is_range else "squared"
        if not isinstance(proxy, str):
            return self._given_proxy(proxy)
        if proxy == "squared" and not data.is_range:
            return pd.Series(data.series.y**2, data.series.index)
        if proxy == "range" and isinstance(self.ranges, Series):
            return parkinson(pd.Series(self.ranges.y, self.ranges.index))
        if proxy == "range":
            absent = "proxy='range' needs the ranges: give them to backtest as ranges="
            raise DataError(Message(self.ranges if isinstance(self.ranges, StvolError) else absent))
        if proxy == "squared":
            raise DataError("the data are ranges: give the squared returns themselves as proxy=")
        raise ModelError(f"proxy must be 'squared', 'range' or a realised variance, not {proxy!r}")

    def warning_about_ranges(self) -> str:
        """A warning, if the data do not look like the returns that go with the ranges."""
        data = self.forecasts[BASELINE]
        if data.is_range or not isinstance(self.ranges, Series):
            return ""
        if data.series.y.min() >= 0:
            return "beside ranges= the data are taken as returns, but none of them is negative"
        # A day's range is about twice the size of its return, and units differ a hundredfold.
        ratio = self.ranges.y.mean() / np.abs(data.series.y).mean()
        if 0.1 < ratio < 40:
            return ""
        return f"the ranges are {ratio:.3g} times the size of the returns: are the units the same?"

    def losses(self, loss: str, proxy: Any, risk_level: float = 0.01) -> pd.DataFrame:
        if loss in _OF_RISK:
            return self._risk_losses(loss, risk.tail_probability(risk_level))
        if self.forecasts[BASELINE].is_level and proxy is None:
            return self._level_losses(loss)
        daily, columns = self.daily_proxy(proxy), {}
        for name, one in self.forecasts.items():
            own = daily if daily.index.equals(one.series.index) else _aligned(daily, one.series)
            measured = pd.Series(one.on_target(own.to_numpy()), one.days)
            if measured.isna().all():
                raise DataError(
                    f"the proxy does not cover the forecasts, from {row_label(one.days[0])} to "
                    f"{row_label(one.days[-1])}"
                )
            columns[name] = _OF_VARIANCE[loss](pd.Series(one.variance, one.days), measured)
        return _on_common_days(columns)

    def _level_losses(self, loss: str) -> pd.DataFrame:
        """Of each model's mean, against the data."""
        columns = {}
        for name, one in self.forecasts.items():
            mean, actual = (pd.Series(values, one.days) for values in (one.mean, one.actual))
            if loss == "qlike" and (actual.min() < 0 or mean.min() <= 0):
                what = "the data are" if actual.min() < 0 else f"the forecasts of {name} are"
                raise DataError(
                    f"QLIKE is for variances, and {what} not all positive: use loss='squared_error'"
                )
            columns[name] = (
                qlike(mean, actual) if loss == "qlike" else (actual - mean).dropna() ** 2
            )
        return _on_common_days(columns)

    def _risk_losses(self, loss: str, probability: float) -> pd.DataFrame:
        """Range models have no value-at-risk, and so no column."""
        risk.require_returns(self.forecasts[BASELINE].is_range, str(next(iter(self.forecasts))))
        risk.check_paths(self.scheme.request, probability)
        columns = {}
        for name, one in self.forecasts.items():
            if not one.is_range:
                rows = (one.actual, *one.risk_figures(probability))
                finite = [pd.Series(np.where(np.isinf(row), np.nan, row), one.days) for row in rows]
                columns[name] = _OF_RISK[loss](*finite, probability)
        return _on_common_days(columns)

    def compare(self, losses: pd.DataFrame, first: Hashable, second: Hashable) -> Finding:
        if absent := [name for name in (first, second) if name not in losses]:
            what = "value-at-risk" if absent[0] in self.forecasts else "forecasts for this series"
            raise DataError(f"{absent[0]} has no {what}")
        own, rival = (losses[name].to_numpy() for name in (first, second))
        return accuracy.equal_accuracy(own, rival, self.scheme.request.horizon)

    def confidence_set(self, losses: pd.DataFrame, level: float, seed: int) -> pd.DataFrame:
        # Forecasts that overlap have dependent losses, which a block must span.
        days = len(losses)
        block = min(max(math.isqrt(days), 2 * self.scheme.request.horizon), max(days // 2, 1))
        return accuracy.model_confidence_set(losses, level, block=block, seed=seed)

    def outcomes(self, name: Hashable, probability: float) -> np.ndarray:
        """Rows of returns, value-at-risk and shortfall, on days whose horizons do not overlap."""
        one = self.forecasts[name]
        risk.require_returns(one.is_range, str(name))
        rows = np.vstack([one.actual, one.risk_figures(probability)])
        rows = rows[:, :: self.scheme.request.horizon]
        return rows[:, np.isfinite(rows).all(0)]

    def risk_test(self, name: Hashable, probability: float, test: RiskTest) -> Finding:
        rows = self.outcomes(name, probability)
        if (days := rows.shape[1]) < accuracy.FEWEST_DAYS:
            return Finding(note=f"{days} days are too few: the test needs {accuracy.FEWEST_DAYS}")
        returns, value_at_risk, shortfall = rows
        return test(returns, value_at_risk, shortfall, probability)

    def summary(self, probability: float, proxy: Any) -> pd.DataFrame:
        # The forecasts of a level may be negative, so they are compared by their squared errors.
        is_level, rows = self.forecasts[BASELINE].is_level, {}
        losses = self.losses("squared_error" if is_level else "qlike", proxy)
        errors = self.losses("squared_error", proxy).mean()
        qlikes = attempt(self.losses, "qlike", proxy) if is_level else losses
        best = attempt(self.confidence_set, losses, 0.1, self.scheme.request.seed)
        of_risk = {loss: attempt(self.losses, loss, None, probability) for loss in _OF_RISK}
        for name, one in self.forecasts.items():
            versus = Finding() if name == BASELINE else self.compare(losses, name, BASELINE)
            rows[name] = {
                "days": len(losses),
                "failed_windows": one.n_failed_windows,
                "qlike": np.nan if isinstance(qlikes, StvolError) else qlikes[name].mean(),
                "squared_error": errors[name],
                "dm_statistic": versus.statistic,
                "dm_pvalue": versus.pvalue,
                "mcs_pvalue": best["pvalue"][name] if isinstance(best, pd.DataFrame) else np.nan,
            } | ({} if one.is_range or is_level else self._risk_summary(name, probability, of_risk))
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))

    def _risk_summary(
        self, name: Hashable, probability: float, losses: Mapping[str, Any]
    ) -> dict[str, Any]:
        returns, var, _ = self.outcomes(name, probability)
        breached = returns < -var
        row: dict[str, Any] = {"breach_rate": breached.mean() if len(var) else np.nan}
        for label, test in (
            ("kupiec", of_breaches(coverage.frequency)),
            ("christoffersen", of_breaches(coverage.clustering)),
            ("dynamic_quantile", of_breaches(coverage.predictability)),
            ("shortfall", of_shortfall(self.scheme.request.seed)),
        ):
            found = attempt(self.risk_test, name, probability, test)
            row[f"{label}_pvalue"] = np.nan if isinstance(found, StvolError) else found.pvalue
        for loss, table in losses.items():
            row[loss] = np.nan if isinstance(table, StvolError) else table[name].mean()
        zone = coverage.basel_zone(int(breached.sum()), len(var), probability)
        return row | {"basel_zone": zone if len(var) >= accuracy.FEWEST_DAYS else np.nan}

    def _given_proxy(self, proxy: Any) -> pd.Series:
        """The user's own realised variances, with the data's labels and in the data's units."""
        data = self.forecasts[BASELINE].series
        if not isinstance(proxy, pd.Series | pd.DataFrame):
            if np.ndim(proxy) != 1 or len(proxy) != len(data.rows) or data.reordered:
                raise DataError(
                    f"a proxy needs the data's labels, or a value for each of its {len(data.rows)} "
                    "rows in ascending order"
                )
            proxy = pd.Series(np.asarray(proxy), data.rows)
        try:
            clean = one_series(proxy)
        except DataError as error:
            raise DataError(f"proxy: {error}") from None
        daily = pd.Series(clean.y, clean.index)
        ratio = daily.mean() / self.daily_proxy(None).mean()
        if daily.min() >= 0 and not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            raise DataError(
                f"the proxy is {ratio:.3g} times the data's own variance: it must be a daily "
                "variance in the data's units squared (for returns in per cent, per cent squared)"
            )
        return daily


def of_breaches(test: Callable[..., Finding], **options: Any) -> RiskTest:
    return lambda returns, var, _, probability: test(returns, var, probability, **options)


def of_shortfall(seed: int) -> RiskTest:
    return lambda returns, var, shortfall, _: coverage.severity(returns, var, shortfall, seed=seed)


def _on_common_days(columns: Mapping[Hashable, pd.Series]) -> pd.DataFrame:
    return pd.concat(columns, axis=1, join="inner", sort=False).rename_axis(columns="model")


def _aligned(daily: pd.Series, series: Series) -> pd.Series:
    if not daily.index.is_unique:
        raise DataError("the proxy has repeated labels: keep one row for each day")
    aligned = daily.reindex(series.index)
    if aligned.isna().all():
        raise DataError("the proxy has no day in common with the data: check its labels")
    return aligned
