"""`screen`: the faults of a panel of returns, and the panel without them."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._warning import warn_caller
from stvol.data.frames import as_pandas, is_panel
from stvol.data.series import Series, one_series, panel
from stvol.errors import DataWarning, StvolError
from stvol.workflow.analyze.frequency import periods_per_year
from stvol.workflow.screening.findings import KEPT, MENDED, SET_ASIDE, Finding, applied
from stvol.workflow.screening.jumps import Moves, jumps, local_scale
from stvol.workflow.screening.pauses import pauses

Panel: TypeAlias = Mapping[Hashable, Series | StvolError]

_UNITS = {"percent": 0.01, "fraction": 1.0, "other": math.nan}
_COLUMNS = ("row", "kind", "value", "action", "replacement", "last_row", "count", "reason")
_FEWEST_SERIES = 3
# A typical yearly volatility is taken to lie between this and a hundred times as much.
_LEAST_VOLATILITY = 0.008


def screen(returns: Any, *, units: str | None = None) -> "Screening":
    """Find bad ticks, unadjusted splits, changes of unit, stale prices and returns over long gaps.

    A real crash is data. A move that the rest of the panel shares is kept, and so is one that
    cannot be told from a fault; such moves are listed too. The screen looks both ways in time, so
    do not screen the days on which you then judge a forecast.

    Args:
        returns: log returns, as a panel or one series. Three series or more serve as evidence
            about each other.
        units: `"percent"` or `"fraction"`, by which a split is recognised. By default the size of
            the returns decides. With `"other"`, as for changes of a yield, no split is sought.

    Returns:
        A `Screening`, with the `findings` and the `returns` to fit.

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
    refused = {n: why for n, why in screening._cleaned.items() if isinstance(why, StvolError)}
    if refused:
        name, why = next(iter(refused.items()))
        message = f"{len(refused)} series could not be screened; the first is {name!r}: {why}"
        warn_caller(message, DataWarning)
    return screening


def named_series(data: Any) -> Panel:
    """A panel's series by name. One series alone is a panel of one."""
    if is_panel(data):
        return panel(data)
    only = one_series(data)
    return {"series" if only.name is None else only.name: only}


class Screening:
    """What `screen` found. `analyze` takes it in place of returns, and reports its findings."""

    def __init__(self, returns: Any, units: str | None = None) -> None:
        self._single, self._given = not is_panel(returns), as_pandas(returns)
        given = named_series(returns)
        self._series = {name: one for name, one in given.items() if isinstance(one, Series)}
        self._found = _examine(self._series, units)
        cleaned = {name: _cleaned(one, self._found[name]) for name, one in self._series.items()}
        self._cleaned: Panel = {**given, **cleaned}

    def __repr__(self) -> str:
        findings = self.findings.drop(columns="reason")
        return self._account() + (f"\n{findings!r}" if len(findings) else "")

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each suspect observation or run.

        `kind` is `"tick"`, `"split"`, `"unit"`, `"stale"`, `"gap"` or, for a move that may be
        real, `"jump"`. `action` is `"set aside"`, `"mended"` (to `replacement`) or `"kept"`. A run
        has `count` observations from `row` to `last_row`, and `value` is its first.
        """
        return findings_table({name: self._rows(name) for name in self._series})

    @property
    def returns(self) -> Any:
        """The returns in order of time, mended, and with NaN for those that were set aside.

        They are a Series for one series, a dict for a mapping, and otherwise a DataFrame. A series
        that could not be screened is as it was given.
        """
        columns = {
            name: _with_gaps(one) if isinstance(one, Series) else self._as_given(name)
            for name, one in self._cleaned.items()
        }
        if self._single:
            return next(iter(columns.values()))
        if isinstance(self._given, Mapping):
            return columns
        table = pd.concat(list(columns.values()), axis=1, ignore_index=True, sort=False)
        rows = next((one.rows for one in self._series.values()), table.index)
        table = table if table.index.equals(rows) else table.reindex(rows)
        return table.set_axis(getattr(self._given, "columns", list(columns)), axis=1)

    def _account(self) -> str:
        total = sum(len(one.y) for one in self._series.values())
        return f"Of {total:,} returns, {tally(self.findings)}"

    def _as_given(self, name: Hashable) -> Any:
        labelled = isinstance(self._given, pd.DataFrame | Mapping)
        return self._given[name] if labelled else pd.DataFrame(np.asarray(self._given))[name]

    def _rows(self, name: Hashable) -> list[dict[str, Any]]:
        """One series' findings, with labels in place of positions."""
        if not self._found.get(name):
            return []
        series = self._series[name]
        last_move = np.flatnonzero(series.y)[-1]
        return [
            {
                **one._asdict(),
                "row": series.index[one.at[0]],
                "value": series.y[one.at[0]],
                "last_row": series.index[one.at[-1]],
                "count": len(one.at),
                "rows_after": len(series.y) - 1 - one.at[-1],
                "is_last": one.at[-1] >= last_move,
            }
            for one in self._found[name]
        ]


def findings_table(rows: Mapping[Hashable, list[dict[str, Any]]]) -> pd.DataFrame:
    flat = [(name, *map(row.get, _COLUMNS)) for name, own in rows.items() for row in own]
    table = pd.DataFrame(flat, columns=["series", *_COLUMNS])
    return table.astype({"value": float, "replacement": float, "count": int})


def tally(findings: pd.DataFrame) -> str:
    """What a table of findings comes to, as a clause."""
    if findings.empty:
        return "the screen found none suspect"
    counts = findings.groupby("action")["count"].sum()
    aside, mended, kept = (counts.get(action, 0) for action in (SET_ASIDE, MENDED, KEPT))
    return f"the screen set aside {aside:,}, mended {mended:,}, and kept {kept:,} that it doubts"


def _examine(series: Mapping[Hashable, Series], units: str | None) -> dict[Hashable, list[Finding]]:
    """Pauses come first, since a return that spans one is large for a known reason."""
    found = {name: pauses(one) for name, one in series.items()}
    left = {name: applied(one.y, found[name]) for name, one in series.items()}
    scales = {name: local_scale(y) for name, y in left.items()}
    market = _market(series, {name: left[name] / scales[name] for name in series})
    unit = _likely_unit(series, scales) if units is None else _UNITS[units]
    for name, y in left.items():
        kept = np.flatnonzero(~np.isnan(y))
        moves = Moves(y[kept], scales[name][kept], market[name][kept], unit)
        found[name] += [one._replace(at=kept[one.at]) for one in jumps(moves)]
        found[name].sort(key=lambda one: one.at[0])
    return found


def _market(
    series: Mapping[Hashable, Series], sizes: Mapping[Hashable, np.ndarray]
) -> dict[Hashable, np.ndarray]:
    """For each series' rows, the median standardised return of all series that have that row."""
    if len(series) < _FEWEST_SERIES:
        return {name: np.full(len(z), np.nan) for name, z in sizes.items()}
    first = next(iter(series.values())).rows
    if all(one.rows.equals(first) for one in series.values()):
        every = np.arange(len(first))
        places = [every if one.present is None else every[one.present] for one in series.values()]
    else:
        labels = np.concatenate([one.index.to_numpy(dtype=object) for one in series.values()])
        ends = np.cumsum([len(one.y) for one in series.values()])
        places = np.split(pd.factorize(labels, use_na_sentinel=False)[0], ends[:-1])
    by_row = pd.Series(np.concatenate([*sizes.values()])).groupby(np.concatenate(places))
    median = by_row.median().where(by_row.count() >= _FEWEST_SERIES)
    return {name: median.loc[rows].to_numpy() for name, rows in zip(series, places, strict=True)}


def _likely_unit(series: Mapping[Hashable, Series], scales: Mapping[Hashable, np.ndarray]) -> float:
    """The power of 100 that gives the median series a plausible yearly volatility.

    Undated rows are taken to be days.
    """
    yearly = [
        np.median(scales[name])
        * math.sqrt(np.nan_to_num(periods_per_year(one.index, rough=True), nan=252))
        for name, one in series.items()
        if np.isfinite(scales[name][0])
    ]
    if not yearly:
        return math.nan
    return min(1.0, 100.0 ** -math.floor(math.log(np.median(yearly) / _LEAST_VOLATILITY, 100)))


def _cleaned(series: Series, found: list[Finding]) -> Series:
    y = applied(series.y, found)
    kept = ~np.isnan(y)
    if kept.all():
        return dataclasses.replace(series, y=y)
    present = np.ones(len(series.rows), bool) if series.present is None else series.present.copy()
    present[present] = kept
    return dataclasses.replace(series, y=y[kept], present=present)


def _with_gaps(series: Series) -> pd.Series:
    values = np.full(len(series.rows), np.nan)
    values[slice(None) if series.present is None else series.present] = series.y
    return pd.Series(values, series.rows, name=series.name)
