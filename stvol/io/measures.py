"""Measures of each day's variance: realised ones from intraday prices, and estimates from bars."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, quoted, whole_number
from stvol._message import Advice, Message
from stvol._warning import warn_caller
from stvol.data.dates.recognise import dates_of
from stvol.data.frames import as_pandas
from stvol.data.labels import row_label
from stvol.errors import DataError, DataWarning, ModelError
from stvol.io.returns import Problems, logs_of, report_problems, table_of

REALISED = ("rv", "bv", "rq", "jump", "return", "count")
METHODS = ("yang_zhang", "parkinson", "garman_klass", "rogers_satchell")
_FIELDS = ("open", "high", "low", "close")
_FEWEST_RETURNS = 5
# A day's prices must span this share of the usual day's. A half day's do.
_LEAST_SPAN = 0.25
# A daily pause of this length, if it is longer than that over midnight, is the market's night.
_NIGHT = pd.Timedelta(hours=3)
_GIVE_ZONE = Advice(
    "give the exchange's zone, as in timezone='Australia/Sydney'",
    "give the exchange's zone, as in --timezone Australia/Sydney",
)
_USE_BARS = Advice("range_variance takes daily bars", "for daily bars give --kind yang-zhang")
# A bar's open or close may lie this far outside its range, in per cent, through rounding alone.
_ROUNDING = 1e-4


def realized_measures(
    prices: Any, interval: str | None = "5min", *, timezone: str | None = None
) -> pd.DataFrame:
    r"""Compute each day's realised variance, bipower variation, quarticity and jump.

    With $r_1, \ldots, r_n$ the day's log returns in per cent, as `log_returns` gives them,

    $$
    \text{RV} = \sum r_i^2, \qquad \text{BV} = \frac{\pi}{2} \sum |r_i r_{i-1}|, \qquad
    \text{RQ} = \frac{n}{3} \sum r_i^4
    $$

    and the jump is $\max(\text{RV} - \text{BV}, 0)$. No return spans two dates, so the night is
    left out. Within a day a return spans any gap, such as a lunch break. A day with fewer than five
    returns, or whose prices span less than a quarter of the usual day, is NaN.

    The realised covariance of two assets that have prices at the same times is
    $(\text{RV}(ab) - \text{RV}(a) - \text{RV}(b)) / 2$, with $ab$ the product of their prices.

    Args:
        prices: intraday prices of one asset or of a panel, labelled by date and time, in any form
            that `log_returns` takes. Of the prices that share a time, the last is used.
        interval: the sampling interval, such as `"1min"` or `"30s"`. The day's first price is
            kept, and the last up to each multiple of the interval on the clock. `None` keeps every
            price, which on tick data measures the bounce between bid and ask too.
        timezone: the exchange's, such as `"Asia/Tokyo"`, in which a day runs from midnight to
            midnight. Times without a zone are then taken as UTC. By default the times are used as
            they stand.

    Returns:
        A DataFrame with a row for each date, without a time zone. The columns are `rv`, `bv`, `rq`,
        `jump`, the `return` from the day's first price to its last, and the `count` of returns.
        For a panel each of those has a column for each asset, so that `result["rv"]` is shaped
        like the panel's daily returns.

    Raises:
        DataError: the labels are no times, a price is not positive, or no day has enough prices.
        ModelError: the interval or the zone is unknown.

    Warns:
        DataWarning: some days have too few prices; one asset of a panel is unusable, and is left
            empty; or the market's night seems to fall inside the days, for want of `timezone`.

    References:
        Andersen, Bollerslev, Diebold and Labys (2003), Modeling and forecasting realized
        volatility, Econometrica.

        Barndorff-Nielsen and Shephard (2004), Power and bipower variation with stochastic
        volatility and jumps, Journal of Financial Econometrics.

    Examples:
        >>> import pandas as pd
        >>> import stvol as sv
        >>> times = pd.date_range("2024-03-01 09:30", periods=7, freq="5min")
        >>> prices = pd.Series([100, 100.2, 100.1, 100.3, 102, 101.9, 102.1], times)
        >>> sv.realized_measures(prices).round(2)
                      rv    bv     rq  jump  return  count
        date
        2024-03-01  2.96  0.88  15.97  2.08    2.08      6
    """
    step, table = _interval(interval), table_of(prices, "prices")
    logs, problems = logs_of(_by_time(table, timezone))
    found = {}
    for position, name in enumerate(logs.columns):
        found[name] = _by_day(_sampled(100 * logs.iloc[:, position].dropna(), step))
        if name not in problems and found[name]["rv"].isna().all():
            sampling = f" at an interval of {interval}" if step else ""
            fault = f"no day has {_FEWEST_RETURNS} returns{sampling}: "
            problems[name] = Message(fault, "realised measures need intraday prices; ", _USE_BARS)
    report_problems(problems, len(found))
    _warn_of_night(logs.index)
    _warn_of_thin_days({name: days for name, days in found.items() if name not in problems})
    if len(found) == 1:
        return next(iter(found.values()))
    by_measure = {
        measure: pd.concat([days[measure] for days in found.values()], axis=1, sort=True)
        for measure in REALISED
    }
    return pd.concat(
        {k: one.set_axis(logs.columns, axis=1) for k, one in by_measure.items()}, axis=1
    )


def _interval(interval: Any) -> pd.Timedelta | None:
    if interval is None:
        return None
    fault = ModelError(f"interval is a time within a day, such as '5min', not {interval!r}")
    try:
        step = pd.Timedelta(interval)
    except (TypeError, ValueError):
        raise fault from None
    # A bare number would be read as nanoseconds.
    if not pd.Timedelta(milliseconds=1) <= step < pd.Timedelta(days=1):
        raise fault
    return step


def _by_time(table: pd.DataFrame, timezone: str | None) -> pd.DataFrame:
    """The prices in order of time, with a row for each time, in the exchange's zone."""
    if not table.columns.is_unique:
        raise DataError("more than one column of prices has the same name: rename them")
    times = dates_of(table.index)
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        raise DataError("intraday prices must be labelled by date and time, on every row")
    if timezone is not None:
        try:
            times = (times if times.tz else times.tz_localize("UTC")).tz_convert(timezone)
        except (KeyError, TypeError, ValueError):
            raise ModelError(
                f"unknown timezone {timezone!r}: write one such as 'Asia/Tokyo'"
            ) from None
    table = table.set_axis(times)
    if times.is_monotonic_decreasing:  # Then the last of the prices at one time comes first.
        table = table.iloc[::-1]
    return table.sort_index() if times.is_unique else table.groupby(level=0).last()


def _sampled(logs: pd.Series, step: pd.Timedelta | None) -> pd.Series:
    """The prices that are used, by the exchange's clock."""
    logs = logs.set_axis(logs.index.tz_localize(None))
    if step is None or logs.empty:
        return logs
    days = logs.index.normalize()
    slots = np.ceil((logs.index - days) / step)
    new_day, new_slot = days[1:] != days[:-1], slots[1:] != slots[:-1]
    return logs[np.append(True, new_day) | np.append(new_day | new_slot, True)]


def _by_day(logs: pd.Series) -> pd.DataFrame:
    days = logs.index.normalize().rename("date")
    returns = logs.groupby(days).diff()
    terms = {
        "rv": returns**2,
        "bv": math.pi / 2 * (returns * returns.shift()).abs(),
        "rq": returns**4 / 3,
        "return": returns,
        "count": returns.notna(),
    }
    sums = pd.DataFrame({name: one.to_numpy() for name, one in terms.items()}).groupby(days).sum()
    sums["rq"] *= sums["count"]
    sums["jump"] = (sums["rv"] - sums["bv"]).clip(lower=0.0)
    times = pd.Series(logs.index).groupby(days)
    span = times.max() - times.min()
    thin = (sums["count"] < _FEWEST_RETURNS) | (span < _LEAST_SPAN * span.median())
    sums.loc[thin, sums.columns != "count"] = np.nan
    return sums[list(REALISED)]


def _warn_of_night(times: pd.DatetimeIndex) -> None:
    clock = times.tz_localize(None)
    days, pauses = clock.normalize(), pd.Series(clock).diff()[1:]
    within = np.asarray(days[1:] == days[:-1])
    longest = pauses[within].groupby(days[1:][within]).max().median()
    if not within.all() and longest > max(pauses[~within].median(), _NIGHT):
        fault = (
            f"the prices pause for {longest / pd.Timedelta(hours=1):.1f} hours inside most dates, "
            "longer than over midnight, so each day's measures seem to span the market's night: "
        )
        warn_caller(Message(fault, _GIVE_ZONE), DataWarning)


def _warn_of_thin_days(found: dict[Any, pd.DataFrame]) -> None:
    thin = [(name, day) for name, days in found.items() for day in days.index[days["rv"].isna()]]
    if thin:
        name, day = thin[0]
        warn_caller(
            f"{len(thin):,} day(s) have too few prices, and are left empty; the first is "
            f"{row_label(day)}{f' of {name}' * (len(found) > 1)}",
            DataWarning,
        )


def range_variance(bars: Any, method: str = "yang_zhang", window: int = 1) -> Any:
    r"""Estimate each day's variance from its open, high, low and close.

    In per cent logarithms, let $u$, $d$ and $c$ be the high, the low and the close less the open,
    and $o$ the open less the last close. Each estimate is a mean over `window` bars:

    | `method` | mean of | covers the night |
    |---|---|---|
    | `"parkinson"` | $(u - d)^2 / (4 \ln 2)$ | no |
    | `"garman_klass"` | $(u - d)^2 / 2 - (2 \ln 2 - 1) c^2$ | no |
    | `"rogers_satchell"` | $\text{RS} = u (u - c) + d (d - c)$ | no |
    | `"yang_zhang"` | $o^2 + k c^2 + (1 - k) \text{RS}$ | yes |

    Over $n > 1$ bars, Yang-Zhang has the sample variances of $o$ and $c$ in place of their mean
    squares, and $k = 0.34 / (1.34 + (n + 1) / (n - 1))$. For a single bar their means are taken as
    zero, and $k$ is its limit, 0.145.

    Keep `window=1` for a model's measure or a backtest's proxy, which must be of one day alone.
    Rogers-Satchell is zero on a day that opens at one extreme and closes at the other.

    Args:
        bars: what `read_ohlc` gives: the columns `open`, `high`, `low` and `close`, in any case.
            For a panel each of those has a column for each asset. Parkinson needs only two.
        method: one of those in the table.
        window: over how many bars to average, up to and including each row's.

    Returns:
        Daily variances in per cent squared, the units of `log_returns` squared: a Series, or for a
        panel a DataFrame with a column for each asset. A day that lacks a price is NaN, and is
        passed over by the windows of the others.

    Raises:
        DataError: a column is absent, or no asset is usable. One is unusable if a price is not
            positive, or a high is below its low.

    Warns:
        DataWarning: an open or a close lies outside its day's range, and that day is NaN; or one
            asset of a panel is unusable, and is left empty.

    References:
        Parkinson (1980), The extreme value method for estimating the variance of the rate of
        return, Journal of Business.

        Garman and Klass (1980), On the estimation of security price volatilities from historical
        data, Journal of Business.

        Rogers and Satchell (1991), Estimating variance from high, low and closing prices, Annals of
        Applied Probability.

        Yang and Zhang (2000), Drift-independent volatility estimation based on high, low, open, and
        close prices, Journal of Business.

    Examples:
        >>> import stvol as sv
        >>> bars = sv.example("simulated")["garch"].resample("MS").ohlc()
        >>> sv.range_variance(bars, "garman_klass").head(3).round(1).tolist()
        [13.7, 70.4, 9.4]
    """
    one_of("method", method, METHODS)
    whole_number("window", window, 1)
    fields, single = _fields_of(bars, ("high", "low") if method == "parkinson" else _FIELDS)
    logs, problems = {}, Problems()
    for field, prices in fields.items():
        table, faults = logs_of(prices)
        logs[field], problems = 100 * table, faults | problems
    found = pd.DataFrame(np.nan, logs["high"].index, logs["high"].columns)
    for position, name in enumerate(found.columns):
        own = pd.DataFrame({field: one.iloc[:, position] for field, one in logs.items()})
        if fault := problems.get(name) or _fault_of_bars(own):
            problems[name] = fault
        else:
            own = _within_range(own, "" if single else f" of {name}")
            found.iloc[:, position] = _estimates(own, method, window).reindex(found.index)
    report_problems(problems, found.shape[1])
    result = found.iloc[:, 0].rename(None) if single else found
    result.attrs = {"window": window}  # A backtest warns of a proxy that is of several days.
    return result


def _fields_of(bars: Any, needed: tuple[str, ...]) -> tuple[dict[str, pd.DataFrame], bool]:
    """A table for each field, with a column for each asset, and whether there is only one."""
    bars = as_pandas(bars)
    if not isinstance(bars, pd.DataFrame):
        raise DataError(f"bars must be a table, as read_ohlc gives, not {type(bars).__name__}")
    labels = {str(label).lower(): label for label in bars.columns.unique(0)}
    if absent := [field for field in needed if field not in labels]:
        raise DataError(f"the bars have no {quoted(absent)}: they have {quoted([*labels][:12])}")
    single = bars.columns.nlevels == 1
    fields = {field: pd.DataFrame(bars[labels[field]]) for field in needed}
    assets = fields["high"].columns
    if not bars.index.is_unique or (single and any(t.shape[1] > 1 for t in fields.values())):
        raise DataError("the bars repeat a date or a column: keep one of each")
    if single:
        return {field: table.set_axis([0], axis=1) for field, table in fields.items()}, True
    return {field: table.reindex(columns=assets) for field, table in fields.items()}, False


def _fault_of_bars(logs: pd.DataFrame) -> str:
    if empty := [field for field in logs if logs[field].isna().all()]:
        return f"there is no {' or '.join(empty)} on any day"
    if (below := logs["high"] < logs["low"]).any():
        return (
            f"the high is below the low on {row_label(below.idxmax())} ({below.sum()} such rows): "
            "correct those rows, or make them empty"
        )
    return ""


def _within_range(logs: pd.DataFrame, whose: str) -> pd.DataFrame:
    """The bars that are whole and possible, with the last close before each."""
    if "close" not in logs:
        return logs.dropna()
    ends = logs[["open", "close"]]
    inside = ends.clip(logs["low"], logs["high"], axis=0)
    outside = ((ends - inside).abs() > _ROUNDING).any(axis=1)
    if outside.any():
        warn_caller(
            f"the open or the close{whose} lies outside the day's range on "
            f"{row_label(outside.idxmax())} ({outside.sum()} such rows), as when only the close is "
            "adjusted for dividends: those days are left empty",
            DataWarning,
        )
    bars = logs.assign(**inside, last=logs["close"].ffill().shift())
    return bars[~outside].dropna(subset=list(_FIELDS))


def _estimates(logs: pd.DataFrame, method: str, window: int) -> pd.Series:
    def mean(values: pd.Series) -> pd.Series:
        return values if window == 1 else values.rolling(window).mean()

    def variance(values: pd.Series) -> pd.Series:
        return values**2 if window == 1 else values.rolling(window).var()

    squared_range = (logs["high"] - logs["low"]) ** 2
    if method == "parkinson":
        return mean(squared_range / (4 * math.log(2)))
    u, d, c = (logs[field] - logs["open"] for field in ("high", "low", "close"))
    if method == "garman_klass":
        return mean(squared_range / 2 - (2 * math.log(2) - 1) * c**2)
    rogers_satchell = mean(u * (u - c) + d * (d - c))
    if method == "rogers_satchell":
        return rogers_satchell
    k = 0.34 / (1.34 + ((window + 1) / (window - 1) if window > 1 else 1))
    return variance(logs["open"] - logs["last"]) + k * variance(c) + (1 - k) * rogers_satchell
