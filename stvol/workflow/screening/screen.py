"""`screen`: the faults of a panel of returns, and the panel without them."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._warning import warn_of_series
from stvol.data.frames import as_pandas, is_panel
from stvol.data.frequency import periods_per_year
from stvol.data.series import Series, one_series, panel
from stvol.errors import DataWarning, StvolError
from stvol.workflow.screening.findings import (
    ScreenFinding,
    applied,
    findings_table,
    labelled,
    tally,
)
from stvol.workflow.screening.jumps import Moves, jumps, local_scale
from stvol.workflow.screening.pauses import pauses

Panel: TypeAlias = Mapping[Hashable, Series | StvolError]

_UNITS = {"percent": 0.01, "fraction": 1.0, "other": math.nan}
FEWEST_SERIES = 3
# A typical yearly volatility is taken to lie between this and a hundred times as much.
_LEAST_VOLATILITY = 0.008


def screen(returns: Any, *, units: str | None = None) -> "Screening":
    """Find bad ticks, unadjusted splits, changes of unit, stale prices and returns over long gaps.

    One bad price, years ago, can set today's forecast. `analyze` screens its data by default, while
    `fit`, `forecast` and `backtest` take theirs as given. Sizes are measured in local standard
    deviations (sd), from the median size of the 61 nearest moves. A finding is of one of six kinds:

    - `"tick"`: a jump that is undone within 10 rows, with calm in between. Both moves are of 10 sd,
      or of 8 on neighbouring rows if the panel was calm. A smaller one counts if three large ones
      have just its size. The first return is set aside, and the second is mended to the sum of
      both.
    - `"split"`: a jump of 15 sd that matches a usual split, or that at least halves or quadruples
      the price. It is set aside. A split of 5 for 4 or of 4 for 3 is not recognised, and is kept.
    - `"unit"`: the price changes by a factor of 100, 1,000 and so on. It is set aside.
    - `"stale"`: 10 zeros in a row, or from 5 where zeros are rare, or zeros on every Saturday, say.
      They are set aside, unless the price seldom moves anyway.
    - `"gap"`: a return that ends a stale run, or spans more than 14 days and 5 usual steps (without
      dates, 10 missing rows). It is set aside.
    - `"jump"`: a move that may be a fault, and may be real. It is kept.

    A return that is set aside becomes NaN, which the models skip. A real crash is data, so a jump
    is kept, and listed with the doubt, when

    - the rest of the panel moved with it. That takes three series, and a median move beyond 30 sd
      counts as a fault in the whole row;
    - turbulence follows it, as it follows news and not a split;
    - the series is so volatile that the ratio proves nothing, as for Apple's fall by half in 2000;
    - it is among the last five returns, so has had no time to be undone, and has not the size of a
      split. One that has is set aside, though it may be a collapse, and `analyze` asks you to check
      it.

    Two kinds of real data are taken for faults. A fall of just a half or a third, with calm after
    it, looks like a split, and its reason says that it may be real: if you know that the prices are
    adjusted, give `units="other"`. A rate at its lower bound or a pegged currency looks like a
    stale price, and so does the move that ends the run: to model those days, do not screen.

    The screen looks both ways in time, so do not screen the days on which you then judge a
    forecast.

    Args:
        returns: log returns, as a panel or one series. Three series or more serve as evidence
            about each other.
        units: `"percent"` or `"fraction"`, by which a split is recognised. By default they are
            inferred, taking the typical volatility to be between 0.8% and 80% a year. With
            `"other"` no split is sought, as suits adjusted prices or the changes of a yield.

    Returns:
        A `Screening`, with the `findings` and the `returns` to fit.

    Raises:
        DataError: the data are no series or panel, or the only series cannot be used.

    Warns:
        DataWarning: some series of a panel could not be screened. They are left as they were.

    Examples:
        >>> import stvol as sv
        >>> prices = sv.example("simulated")
        >>> prices.loc["2020-06-01":, "gjr"] /= 2
        >>> sv.screen(sv.log_returns(prices)).findings[["series", "row", "kind", "action"]]
          series        row   kind     action
        0    gjr 2020-06-01  split  set aside
    """
    one_of("units", units, (None, *_UNITS))
    screening = Screening(returns, units)
    series = screened_panel(screening).series
    refused = {name: why for name, why in series.items() if isinstance(why, StvolError)}
    warn_of_series("could not be screened", refused, DataWarning)
    return screening


class ScreenedPanel(NamedTuple):
    """The screen's result, as the rest of the package uses it.

    Attributes:
        series: each series without its faults, or the error that kept it from being screened.
        findings: those of each series that was screened.
        single: one series was given, and not a panel.
        account: one line on what was found.
        unit: the log price change that a return of 1 was taken to stand for.
    """

    series: Panel
    findings: Mapping[Hashable, list[ScreenFinding]]
    single: bool
    account: str
    unit: float


def screened_panel(data: Any) -> ScreenedPanel:
    """The result inside a `Screening`, or that of screening these returns."""
    return data._panel if isinstance(data, Screening) else _screened(data, None)


def named_series(data: Any) -> Panel:
    """A panel's series by name. One series alone is a panel of one."""
    if is_panel(data):
        return panel(data)
    only = one_series(data)
    return {"series" if only.name is None else only.name: only}


class Screening:
    """The result of `screen`: the suspect returns, and the data without their faults.

    `findings` lists what was found, and `returns` is what to fit. `analyze` takes a `Screening` in
    place of returns, and reports its findings. Printing it gives a count and the findings.

    Args:
        returns: log returns, as for `screen`, which is the usual way to make one.
        units: as for `screen`.

    Examples:
        >>> import stvol as sv
        >>> prices = sv.example("simulated")["garch"]
        >>> prices.loc["2020-06-01"] *= 10
        >>> screening = sv.screen(sv.log_returns(prices))
        >>> screening.findings[["row", "kind", "action"]]
                 row  kind     action
        0 2020-06-01  tick  set aside
        1 2020-06-02  tick     mended
        >>> screening.returns["2020-06-01":"2020-06-02"].round(2).tolist()
        [nan, -0.14]
    """

    def __init__(self, returns: Any, units: str | None = None) -> None:
        self._given, self._panel = as_pandas(returns), _screened(returns, units)

    def __repr__(self) -> str:
        findings = self.findings.drop(columns="reason")
        return self._panel.account + (f"\n{findings!r}" if len(findings) else "")

    @property
    def findings(self) -> pd.DataFrame:
        """A DataFrame with a row for each suspect observation or whole run, and these columns.

        - `series`: the name of the series.
        - `row`, `last_row`: the labels of the first and the last observation.
        - `kind`: `"tick"`, `"split"`, `"unit"`, `"stale"`, `"gap"` or, for a move that may be
          real, `"jump"`. See `screen`.
        - `value`: the first return, as it was given.
        - `action`: `"set aside"`, `"mended"` or `"kept"`.
        - `replacement`: the new value of a mended return, and otherwise NaN.
        - `count`: the number of observations.
        - `reason`: the evidence, in words.
        """
        return findings_table(self._panel.findings)

    @property
    def returns(self) -> Any:
        """The returns in order of time, mended, and with NaN for those that were set aside.

        They are a Series for one series, a dict for a mapping, and otherwise a DataFrame. A series
        that could not be screened is as it was given.
        """
        series = self._panel.series
        columns = {name: self._column(name, one) for name, one in series.items()}
        if self._panel.single:
            return next(iter(columns.values()))
        if isinstance(self._given, Mapping):
            return columns
        table = pd.concat(list(columns.values()), axis=1, ignore_index=True, sort=False)
        rows = next((one.rows for one in series.values() if isinstance(one, Series)), table.index)
        table = table if table.index.equals(rows) else table.reindex(rows)
        return table.set_axis(getattr(self._given, "columns", list(columns)), axis=1)

    def _column(self, name: Hashable, series: Series | StvolError) -> Any:
        if isinstance(series, Series):
            return pd.Series(series.with_gaps(), series.rows, name=series.name)
        named = isinstance(self._given, pd.DataFrame | Mapping)
        return self._given[name] if named else pd.DataFrame(np.asarray(self._given))[name]


def _screened(returns: Any, units: str | None) -> ScreenedPanel:
    return screened_series(named_series(returns), units)._replace(single=not is_panel(returns))


def screened_series(given: Panel, units: str | None = None) -> ScreenedPanel:
    series = {name: one for name, one in given.items() if isinstance(one, Series)}
    found, unit = _examine(series, units)
    cleaned = {name: _cleaned(one, found[name]) for name, one in series.items()}
    total = sum(len(one.y) for one in series.values())
    account = f"Of {total:,} returns, {tally([one for own in found.values() for one in own])}"
    return ScreenedPanel({**given, **cleaned}, found, False, account, unit)


def _examine(
    series: Mapping[Hashable, Series], units: str | None
) -> tuple[dict[Hashable, list[ScreenFinding]], float]:
    """Each series' findings, and the unit. Pauses come first: they explain the jump after them."""
    found = {name: pauses(one) for name, one in series.items()}
    left = {name: applied(one.y, found[name]) for name, one in series.items()}
    scales = {name: local_scale(y) for name, y in left.items()}
    market = _market(series, {name: left[name] / scales[name] for name in series})
    unit = _likely_unit(series, scales) if units is None else _UNITS[units]
    for name, y in left.items():
        kept = np.flatnonzero(~np.isnan(y))
        moves = Moves(y[kept], scales[name][kept], market[name][kept], unit)
        found[name] += [one.within(kept) for one in jumps(moves)]
    return {name: list(labelled(found[name], one)) for name, one in series.items()}, unit


def _market(
    series: Mapping[Hashable, Series], sizes: Mapping[Hashable, np.ndarray]
) -> dict[Hashable, np.ndarray]:
    """For each series' rows, the median standardised return of all series that have that row."""
    if len(series) < FEWEST_SERIES:
        return {name: np.full(len(z), np.nan) for name, z in sizes.items()}
    first = next(iter(series.values())).rows
    if all(one.rows.equals(first) for one in series.values()):
        places = [np.flatnonzero(one.observed) for one in series.values()]
    else:
        labels = np.concatenate([one.index.to_numpy(dtype=object) for one in series.values()])
        ends = np.cumsum([len(one.y) for one in series.values()])
        places = np.split(pd.factorize(labels, use_na_sentinel=False)[0], ends[:-1])
    by_row = pd.Series(np.concatenate([*sizes.values()])).groupby(np.concatenate(places))
    median = by_row.median().where(by_row.count() >= FEWEST_SERIES)
    return {name: median.loc[rows].to_numpy() for name, rows in zip(series, places, strict=True)}


def _likely_unit(series: Mapping[Hashable, Series], scales: Mapping[Hashable, np.ndarray]) -> float:
    """The power of 100 that gives the median series a plausible yearly volatility.

    Undated rows are taken to be days.
    """
    known = {name: one.index for name, one in series.items() if np.isfinite(scales[name][0])}
    distinct = {id(index): index for index in known.values()}
    periods = {key: periods_per_year(index, approximate=True) for key, index in distinct.items()}
    yearly = [
        np.median(scales[name]) * math.sqrt(np.nan_to_num(periods[id(index)], nan=252))
        for name, index in known.items()
    ]
    if not yearly:
        return math.nan
    return min(1.0, 100.0 ** -math.floor(math.log(np.median(yearly) / _LEAST_VOLATILITY, 100)))


def _cleaned(series: Series, found: list[ScreenFinding]) -> Series:
    y = applied(series.y, found)
    kept = ~np.isnan(y)
    if kept.all():
        return dataclasses.replace(series, y=y)
    present = series.observed.copy()
    present[present] = kept
    return dataclasses.replace(series, y=y[kept], present=present)
