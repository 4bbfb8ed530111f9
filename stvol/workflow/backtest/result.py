"""`Backtest`: the forecasts, the estimates behind them, and the tests of them."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, quoted, whole_number
from stvol.data.series import attempt
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import ModelError
from stvol.estimation.panel import without_refusals
from stvol.estimation.result import require_ranges
from stvol.forecasting import accuracy, coverage, risk
from stvol.models.layout import layout_of
from stvol.models.measured import measure_name
from stvol.runtime.parallel import spread
from stvol.workflow.backtest.evaluation import BASELINE, LOSSES, RiskTest, of_breaches, of_shortfall
from stvol.workflow.backtest.record import BacktestRecord, Key
from stvol.workflow.backtest.windows import Windows


class Backtest:
    """The result of `backtest`: out-of-sample forecasts, and tests of them.

    Forecasts are in the data's units, and are indexed by the day that they are for. They are a
    Series for one model on one series. Otherwise they are a DataFrame with a column for each
    model, each series, or each (series, model). A series that a model cannot take is NaN, with the
    reason in `failures`.

    Start with `summary`. Variances are judged by their `losses` against a proxy, on the days that
    every model has, and beside the baseline `"EWMA"`. The value-at-risk is judged by its breaches.
    At a horizon of h those tests take every h-th day, since forecasts that overlap are breached
    together. Each test is the function of the same name in `stvol.forecasting`, which gives its
    statistic and its reference.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> result = sv.backtest([sv.GARCH(), sv.GJR()], y, window=1000, refit_every=250)
        >>> result.volatility.iloc[-1].round(2).to_dict()  # the forecasts for the last day
        {'GARCH': 0.82, 'GJR': 0.84}
        >>> round(result.diebold_mariano("GJR", "GARCH").statistic, 1)  # negative favours GJR
        -3.3
    """

    def __init__(self, record: BacktestRecord) -> None:
        self._record = record

    def __repr__(self) -> str:
        record, scheme = self._record, self._record.scheme
        kind = "an expanding window from" if scheme.expanding else "a rolling window of"
        return (
            f"<Backtest: {len(record.models)} model(s) on {len(record.series)} series, {kind} "
            f"{scheme.window:,}, refitted every {scheme.refit_every}, "
            f"{scheme.request.horizon} step(s) ahead>"
        )

    @property
    def mean(self) -> Any:
        """The expected value of each day: its return, its range, or for `HAR` its variance."""
        return self._record.by_day(lambda one: one.mean)

    @property
    def variance(self) -> Any:
        """The variance that was forecast for each day, as `Forecast.variance` defines it.

        Where the expected variance does not exist, the median stands in, and `notes` says so. For
        a cumulative forecast that is the sum of the daily medians.
        """
        return self._record.by_day(lambda one: one.variance)

    @property
    def volatility(self) -> Any:
        """The square root of `variance`."""
        return self.variance**0.5

    @property
    def expected_range(self) -> Any:
        """The range that was forecast for each day. Every model must be one of ranges."""
        for (_, model), one in self._record.of_models.items():
            require_ranges(one.is_range, model)
        return self.mean

    @property
    def actual(self) -> Any:
        """The data that followed, summed if the forecasts are cumulative.

        It is a Series, or for a panel a DataFrame with a column for each series.
        """
        return self._record.by_day(lambda one: one.actual, baseline=True)

    @property
    def origin(self) -> Any:
        """The label of the last observation that each day's forecast had seen. Like `actual`."""
        return self._record.by_day(lambda one: one.origins, baseline=True)

    @property
    def baseline(self) -> Any:
        """The variances that the baseline `"EWMA"` forecast, shaped like `actual`."""
        return self._record.by_day(
            lambda one: one.mean if one.is_level else one.variance, baseline=True
        )

    def value_at_risk(self, level: float = 0.01) -> Any:
        """The loss that each day's return was to exceed with a given probability.

        Args:
            level: that probability. 0.99 means the same as 0.01.

        Returns:
            Losses as positive numbers, shaped like `variance`. A range model's are NaN.

        Raises:
            ModelError: there are only range models, or `n_paths` is too small for this level.
        """
        return self._risk(level, 0)

    def expected_shortfall(self, level: float = 0.01) -> Any:
        """The expected loss on each day, given that it exceeds the value-at-risk.

        Args:
            level: that of the value-at-risk.

        Returns:
            Losses as positive numbers, shaped like `variance`. A range model's are NaN.
        """
        return self._risk(level, 1)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates in force after each window, with a column for each parameter.

        The rows are labelled by each window's last day, under the series and the model where there
        are several. A window that failed shows the last good estimates, which stayed in use.
        """

        def estimates(windows: Windows) -> pd.DataFrame:
            theta = np.where(windows.converged[:, None], windows.theta, np.nan)
            return pd.DataFrame(theta, columns=list(layout_of(windows.model).names)).ffill()

        return self._record.by_window(estimates)

    @property
    def refits(self) -> pd.DataFrame:
        """How each window's fit went, with the rows of `params`.

        The columns are `start` (the window's first day), `nobs`, `loglik`, `converged` and
        `status`. A model with a realised measure has `joint_loglik` in place of `loglik`.
        """

        def facts(windows: Windows) -> pd.DataFrame:
            columns = {
                "start": windows.days[0],
                "nobs": windows.ends - windows.starts - windows.model.mean.lags[0],
                "joint_loglik" if measure_name(windows.model) else "loglik": windows.loglik,
                "converged": windows.converged,
                "status": [*map(str, windows.status)],
            }
            return pd.DataFrame(columns)

        return self._record.by_window(facts)

    @property
    def failures(self) -> dict[Key, str]:
        """Why a series has no forecasts at all from a model, by (series, model)."""
        return {key: str(why) for key, why in self._record.refusals.items()}

    @property
    def notes(self) -> list[str]:
        """Failed windows, missing forecasts and other caveats, in plain words."""
        return [*map(str, self._record.notes())]

    def table(self, level: float | None = None) -> pd.DataFrame:
        """Every forecast in one long table, the baseline's too.

        Args:
            level: that of a value-at-risk and an expected shortfall to add.

        Returns:
            A row for each forecast, with the columns `series` (for a panel), `model`, `origin`,
            `target`, `actual`, `mean` and `variance`. With a level, `value_at_risk` and
            `expected_shortfall` follow.
        """
        share = None if level is None else self._record.probability(level)

        def rows(key: Key) -> pd.DataFrame:
            (series, model), one = key, self._record.forecasts[key]
            columns = {"series": [series] * len(one.mean), "model": [model] * len(one.mean)}
            figures = {"actual": one.actual, "mean": one.mean, "variance": one.variance}
            if share is not None and not (one.is_range or one.is_level):
                figures["value_at_risk"], figures["expected_shortfall"] = one.risk_figures(share)
            return pd.DataFrame(columns | {"origin": one.origins, "target": one.days} | figures)

        table = pd.concat(spread(rows, self._record.forecasts), ignore_index=True)
        return table if self._record.is_panel else table.drop(columns="series")

    def summary(self, level: float = 0.01, *, proxy: Any = None) -> pd.DataFrame:
        """The mean losses and the p-values of every test, for each model and the baseline.

        | column | holds |
        |---|---|
        | `days` | how many days the losses cover |
        | `failed_windows` | how many fits failed or did not converge |
        | `qlike`, `squared_error` | the mean losses; lower is better |
        | `dm_statistic`, `dm_pvalue` | Diebold-Mariano on QLIKE; negative beats the baseline |
        | `mcs_pvalue` | that of the model confidence set on QLIKE |
        | `breach_rate` | the share of days that breached the value-at-risk |
        | `kupiec_pvalue`, `christoffersen_pvalue` | those tests of the breaches |
        | `dynamic_quantile_pvalue`, `shortfall_pvalue` | likewise |
        | `tick`, `fissler_ziegel` | the mean losses of the risk figures; lower is better |
        | `basel_zone` | the Basel traffic light: 0 is green, 1 yellow and 2 red |

        For `HAR` the losses are those of `mean`, and the two tests compare squared errors. `qlike`
        is NaN unless all values are positive, and there are no figures of risk.

        The zone is yellow once the chance of no more breaches than were seen reaches 95%, and red
        from 99.99%. It counts all the days that the tests of breaches take. In 250 days at 1%,
        yellow begins at 5 breaches and red at 10.

        Args:
            level: that of the value-at-risk.
            proxy: what measures each day's variance, as for `losses`.

        Returns:
            A row for each model, or for a panel each (series, model). Range models have no figures
            from `breach_rate` on, and a test that has too few days or breaches is NaN.
        """
        share = self._record.probability(level)
        return self._record.by_series(lambda one, own: one.summary(share, own), proxy)

    def losses(
        self, loss: str = "qlike", *, proxy: Any = None, risk_level: float = 0.01
    ) -> pd.DataFrame:
        r"""Each day's loss, on the days that every model has. Lower is better.

        With $h_t$ the variance that was forecast and $v_t$ the proxy,

        $$
        \text{QLIKE} = \ln h_t + \frac{v_t}{h_t}, \qquad \text{squared error} = (v_t - h_t)^2
        $$

        The losses of risk figures are `forecasting.tick_loss` and `forecasting.fissler_ziegel`.
        They need no proxy, and leave out range models.

        Args:
            loss: `"qlike"`, `"squared_error"`, `"tick"` or `"fissler_ziegel"`.
            proxy: `"squared"` returns, which is the default; `"range"`, for
                `forecasting.parkinson` of the ranges, which is the default where the data are
                ranges; or your own daily realised variances, shaped like the data and in their
                units squared. For a cumulative forecast it is summed over the days.
            risk_level: that of the value-at-risk, for the last two losses.

        Returns:
            A row for each day, and a column for each model and the baseline. For a panel the
            columns are (series, model).

        Raises:
            DataError: the proxy is negative, is in other units or does not cover the forecasts.

        Warns:
            DataWarning: the proxy may misrank the models. It is clearly below or above the squared
                returns, as one is that misses the night, and the message gives the factor that
                mends that. Or it looks like a volatility, or shifted by a day, or it is a
                `range_variance` of several days.
        """
        one_of("loss", loss, LOSSES)
        return self._record.by_series(
            lambda one, own: one.losses(loss, own, risk_level), proxy, across=True
        )

    def diebold_mariano(
        self,
        first: Hashable = None,
        second: Hashable = BASELINE,
        *,
        loss: str = "qlike",
        proxy: Any = None,
        risk_level: float = 0.01,
    ) -> TestResult:
        """Test whether two models have the same expected loss.

        The test compares methods of forecasting on rolling windows. Between nested models on an
        expanding window its p-value is unreliable.

        Args:
            first: a model's label. By default each model in turn.
            second: the label of the model to compare it with. By default the baseline.
            loss: `"qlike"`, `"squared_error"`, `"tick"` or `"fissler_ziegel"`.
            proxy: what measures each day's variance, as for `losses`.
            risk_level: that of the value-at-risk, for the last two losses.

        Returns:
            A two-sided test, by series and model where there are several. A negative statistic
            favours `first`.
        """
        one_of("loss", loss, LOSSES)
        record, known = self._record, [*self._record.models, BASELINE]
        if unknown := [name for name in (first, second) if name not in (None, *known)]:
            raise ModelError(f"unknown model {quoted(unknown)}: this backtest has {quoted(known)}")
        second = BASELINE if second is None else second
        models = [name for name in record.models if name != second] if first is None else [first]
        record.warn_of_proxy(proxy)

        @functools.cache
        def losses(series: Hashable) -> pd.DataFrame:
            return record.evaluators[series].losses(
                loss, record.proxy_of(series, proxy), risk_level
            )

        def test(series: Hashable, model: Hashable) -> Finding:
            return record.evaluators[series].compare(losses(series), model, second)

        return record.tested(accuracy.DIEBOLD_MARIANO, test, models or [BASELINE])

    def model_confidence_set(
        self,
        level: float = 0.1,
        *,
        loss: str = "qlike",
        proxy: Any = None,
        seed: int = 0,
        risk_level: float = 0.01,
    ) -> pd.DataFrame:
        """Find the models, the baseline among them, that cannot be told from the best.

        Args:
            level: a model is included if its p-value is at least this.
            loss: `"qlike"`, `"squared_error"`, `"tick"` or `"fissler_ziegel"`.
            proxy: what measures each day's variance, as for `losses`.
            seed: of the block bootstrap.
            risk_level: that of the value-at-risk, for the last two losses.

        Returns:
            A row for each model, or for a panel each (series, model), with its mean `loss`, its
            `pvalue` and whether it is `included`.
        """
        one_of("loss", loss, LOSSES)
        return self._record.by_series(
            lambda one, own: one.confidence_set(one.losses(loss, own, risk_level), level, seed),
            proxy,
        )

    def kupiec(self, level: float = 0.01) -> TestResult:
        """Test whether the value-at-risk is breached as often as it should be.

        Args:
            level: that of the value-at-risk.

        Returns:
            A likelihood-ratio test, by series and model where there are several.
        """
        return self._risk_test(coverage.KUPIEC, level, of_breaches(coverage.frequency))

    def christoffersen(self, level: float = 0.01, *, kind: str = "conditional") -> TestResult:
        """Test whether breaches of the value-at-risk come in clusters.

        Args:
            level: that of the value-at-risk.
            kind: `"independence"` tests clustering alone, and `"conditional"` the share of
                breaches too.

        Returns:
            A likelihood-ratio test, by series and model where there are several.
        """
        one_of("kind", kind, coverage.CHRISTOFFERSEN)
        test = of_breaches(coverage.clustering, kind=kind)
        return self._risk_test(coverage.CHRISTOFFERSEN[kind], level, test)

    def dynamic_quantile(self, level: float = 0.01, *, lags: int = 4) -> TestResult:
        """Test whether earlier breaches, or the value-at-risk itself, predict a breach.

        Args:
            level: that of the value-at-risk.
            lags: how many earlier days' breaches are regressors, from 0 to 100.

        Returns:
            A chi-square test, by series and model where there are several.
        """
        test = of_breaches(coverage.predictability, lags=whole_number("lags", lags, 0, 100))
        return self._risk_test(coverage.DYNAMIC_QUANTILE, level, test)

    def shortfall_test(self, level: float = 0.01, *, seed: int = 0) -> TestResult:
        """Test whether losses beyond the value-at-risk were larger than the expected shortfall.

        Args:
            level: that of the value-at-risk.
            seed: of the bootstrap.

        Returns:
            A one-sided test, by series and model where there are several. A positive statistic
            means that the risk was understated.
        """
        test = of_shortfall(whole_number("seed", seed, 0))
        return self._risk_test(coverage.SHORTFALL, level, test)

    def _risk(self, level: float, row: int) -> Any:
        """One row of `risk_figures`. It is NaN for the forecasts that have none."""
        share = self._record.probability(level)
        wanted = {key: one for key, one in self._record.of_models.items() if not one.is_range}
        risk.require_returns(not wanted, str(self._record.models[0]))
        found = spread(lambda one: attempt(one.risk_figures, share), wanted.values())
        kept = without_refusals(dict(zip(wanted, found, strict=True)))
        known: dict[object, Any] = {wanted[key]: losses[row] for key, losses in kept.items()}
        return self._record.by_day(lambda one: known.get(one, np.nan))

    def _risk_test(self, title: tuple[str, str], level: float, test: RiskTest) -> TestResult:
        record, share = self._record, self._record.probability(level)

        def of_one(series: Hashable, model: Hashable) -> Finding:
            return record.evaluators[series].risk_test(model, share, test)

        return record.tested(title, of_one, record.models)


def record_of(backtest: Backtest) -> BacktestRecord:
    return backtest._record
