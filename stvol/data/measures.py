"""Finding a realised measure in the user's `x`, and telling whether it goes with the returns.

In a series' columns, a measure of zero stands for a day that has none.
"""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted
from stvol._message import Advice, Message
from stvol.data.columns import column_keys, is_by_series
from stvol.data.frames import converted, from_matrix, indexed_by_dates, is_panel
from stvol.errors import DataError

# The name of a measure that the user did not name.
UNNAMED = "measure"
NAME_IT = Advice("name it, as in measure='rv'", """name it, as in -m 'HEAVY(measure="rv")'""")
# A measure this many times the variance of the returns, or this small a part, is in other units.
_OTHER_UNITS = 20
_FEWEST_TO_JUDGE = 200
# Days are pooled in spells of this length, over which the squared returns are less noisy.
_SPELL = 10
# So many standard errors leave little doubt.
_CLEAR = 3.0
# A measure whose logarithm changes by less than this from day to day is a smoothed one.
_SMOOTH = 0.3
# By less than this, it is a price.
_PRICES = 0.05


class MeasureName(str):
    """Among the names of a model's columns, that of a measure which is observed with the data."""

    __slots__ = ()


def measure_among(names: Sequence[str]) -> str | None:
    return next((name for name in names if isinstance(name, MeasureName)), None)


def regressors_among(names: Sequence[str]) -> tuple[str, ...]:
    """The columns that are known before a day's return is."""
    return tuple(name for name in names if not isinstance(name, MeasureName))


def with_measure_named(x: Any, names: Sequence[str], series: Hashable) -> Any:
    """One series' `x`, in which the measure is the column of its name.

    Failing that name, it is the column of the series' name, or the only one that is no regressor.
    """
    name, table = measure_among(names), _unstacked(converted(x))
    if name is None:
        return x
    if isinstance(x, Real):
        return [x]
    if isinstance(table, pd.Series):
        is_it = len(names) == 1 and (name == UNNAMED or table.name in (None, series))
        return {name: x} if is_it else x
    if not isinstance(table, pd.DataFrame | Mapping):
        return x
    key = _key_of_measure(table, names, series)
    if isinstance(table, pd.DataFrame):
        return x if key == name else table.rename(columns={key: name})
    entry = table[key]
    if is_panel(entry) and np.ndim(entry) != 1:
        entry = _own_column(converted(entry), name, series)
    return {**table, name: [entry] if isinstance(entry, Real) else entry}


def with_own_measures(x: Any, names: Sequence[str], members: Sequence[Hashable]) -> Any:
    """A panel's `x` as a mapping by series, if the model reads a measure, which no two share."""
    name = measure_among(names)
    if name is None or x is None:
        return x
    table = _unstacked(converted(x))
    if isinstance(table, pd.Series) and table.name not in members and {*table.index} <= {*members}:
        table = table.to_dict() if table.name is None else table.to_frame().T  # one row of a table
    if isinstance(table, np.ndarray) and len(names) == 1 and table.shape[1:] == (len(members),):
        return dict(zip(members, table.T, strict=True))
    if isinstance(table, Mapping) and is_by_series(table, names) and table.keys() & {*members}:
        return {member: table.get(member, {}) for member in members}
    if len(members) == 1:
        return {members[0]: table if isinstance(table, pd.DataFrame | Mapping) else x}
    named = isinstance(table, pd.DataFrame | Mapping) and column_keys(table, [name])
    measures = converted(table[named[name]]) if named else table
    if named and isinstance(measures, np.ndarray) and measures.shape[1:] == (len(members),):
        columns = dict(zip(members, measures.T, strict=True))
    elif isinstance(measures, pd.DataFrame | Mapping) and any(m in measures for m in members):
        dated = indexed_by_dates(measures) if isinstance(measures, pd.DataFrame) else measures
        columns = {member: dated[member] for member in members if member in dated}
    else:
        raise DataError(
            "each series of a panel needs a realised measure of its own: give a table of them "
            f"whose columns are named as the series are ({quoted(members[:3])})"
        )
    shared = {n: table[key] for n, key in column_keys(table, regressors_among(names)).items()}
    return {m: shared | ({name: columns[m]} if m in columns else {}) for m in members}


def _unstacked(table: Any) -> Any:
    """A table with columns by measure and then by asset, as a mapping of measure to table."""
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:
        return {name: table[name] for name in table.columns.unique(0)}
    return table


def _key_of_measure(table: Any, names: Sequence[str], series: Hashable) -> Hashable:
    name, keys = str(measure_among(names)), column_keys(table, names)
    if name in keys:
        return keys[name]
    dated = indexed_by_dates(table, keep=names) if isinstance(table, pd.DataFrame) else table
    others = [key for key in dated if key not in keys.values()]
    if (
        series is not None
        and series in others
        and (len(others) == 1 or not _is_data(table[series]))
    ):
        return series
    if not others:
        raise DataError("x has no realised measure" + f" for {series!r}" * (series is not None))
    if name != UNNAMED:
        raise DataError(f"x has no column {name!r}: it has {quoted(others[:12])}")
    if len(others) > 1:
        fault = f"x has the columns {quoted(others[:12])}, and one is to be the realised measure: "
        raise DataError(Message(fault, NAME_IT))
    return others[0]


def _is_data(column: Any) -> bool:
    """Whether it holds returns or prices, as when `x` is the table that the series came from."""
    values = pd.to_numeric(pd.Series(np.ravel(column)), errors="coerce").dropna()
    changes = np.log(values[values > 0]).diff()
    return bool((values < 0).mean() > 0.2 or (len(changes) > _SPELL and changes.std() < _PRICES))


def _own_column(table: Any, name: str, series: Hashable) -> Any:
    table = from_matrix(table) if isinstance(table, np.ndarray) else table
    if series in table:
        return table[series]
    if len(keys := list(table)) == 1:
        return table[keys[0]]
    raise DataError(f"x has {name!r} for {quoted(keys[:5])}, and not for the series {series!r}")


def units_fault(returns: np.ndarray, measure: np.ndarray) -> str:
    """That the measure cannot be a daily variance in the units of the returns, if it cannot."""
    present = measure > 0
    # Sizes, unlike squares, are not decided by one bad price.
    size = np.sqrt(np.pi / 2) * np.abs(returns[present] - returns[present].mean()).mean()
    ratio = (np.sqrt(measure[present]).mean() / size) ** 2 if size else 1.0
    if 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        return ""
    causes = {
        1e-4: "it looks like squared fractions beside returns in per cent: multiply it by 10,000",
        1e4: "it looks like per cent squared beside returns in fractions: divide it by 10,000",
        252.0: "it looks annualised: divide it by the days in a year",
        0.0252: "it looks annualised, and in squared fractions beside returns in per cent",
    }
    likely = [cause for factor, cause in causes.items() if 0.25 < ratio / factor < 2]
    if is_volatility(returns, measure):
        likely = ["it moves like a volatility: square it, in the returns' units"]
    return (
        f"is {ratio:.3g} times the variance of the returns, and must be a daily variance in their "
        "units squared" + "".join(f"; {cause}" for cause in likely)
    )


def doubt_about_measure(returns: np.ndarray, measure: np.ndarray) -> str:
    """What the measure looks like, if not each day's own variance. It follows "the measure"."""
    if is_volatility(returns, measure):
        return "moves like a volatility, half as much as the variance of the returns: square it"
    shift = _shift(returns, measure)
    if shift > 0:
        return (
            "looks a day late, since each return goes with the next row's value: put it on the "
            "row of the day that it measures, and do not lag it"
        )
    if shift < 0:
        return (
            "looks a day early, since each return goes with the previous row's value, so that "
            "forecasts would see the future: put it on the row of the day that it measures"
        )
    return ""


def is_volatility(returns: np.ndarray, measure: np.ndarray) -> bool:
    """Whether the returns' log variance moves twice as much as the log measure, and not equally."""
    present = (measure > 0) & (returns != 0)
    if (count := int(present.sum())) < _FEWEST_TO_JUDGE:
        return False
    squares, measured = (
        np.log(values[present][count % _SPELL :].reshape(-1, _SPELL).mean(1))
        for values in (returns**2, measure)
    )
    (slope,), covariance = _regression(squares, measured[:, None])
    return bool(slope > 1.5 and slope - 1.2 > _CLEAR * np.sqrt(covariance[0, 0]))


def _shift(returns: np.ndarray, measure: np.ndarray) -> int:
    """How many rows after a return its measure stands: -1, 0 or 1."""
    present = measure > 0
    if present.sum() < _FEWEST_TO_JUDGE:
        return 0
    shocks, logs = returns[present] - np.median(returns), np.log(measure[present])
    if np.diff(logs).std() < _SMOOTH:
        return 0
    return _shift_of_sizes(shocks, logs) or -int(_foretells_falls(shocks, logs))


def _shift_of_sizes(shocks: np.ndarray, logs: np.ndarray) -> int:
    """A shock's size grows with the root of its own day's measure, and far less with the others."""
    usual = pd.Series(logs).rolling(2 * _SPELL + 1, min_periods=1, center=True).mean().to_numpy()
    sizes = np.abs(shocks) * np.exp(-usual / 2)
    sizes = np.minimum(sizes / (sizes.mean() or 1.0), 5.0)[1:-1]
    around = np.column_stack([logs[:-2], logs[1:-1], logs[2:]]) - usual[1:-1, None]
    slopes, covariance = _regression(sizes, around / 2)
    best = int(np.argmax(slopes))
    contrast = np.eye(3)[best] - np.eye(3)[1]
    clear = contrast @ slopes > _CLEAR * np.sqrt(abs(contrast @ covariance @ contrast))
    return best - 1 if clear and slopes[best] > 0.6 else 0


def _foretells_falls(shocks: np.ndarray, logs: np.ndarray) -> bool:
    """Falls come with a high measure, but a measure that is already known does not predict them."""
    usual = pd.Series(logs).ewm(alpha=3 / _SPELL).mean().to_numpy()[:-2]
    (slope,), covariance = _regression(
        shocks[2:] * np.exp(-usual / 2), (logs[1:-1] - usual)[:, None]
    )
    return bool(slope < -(_CLEAR + 1) * np.sqrt(covariance[0, 0]))


def _regression(target: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of least squares with an intercept, and White's covariance of them."""
    columns, target = columns - columns.mean(0), target - target.mean()
    weights = np.linalg.pinv(columns.T @ columns) @ columns.T
    slopes = weights @ target
    errors = weights * (target - columns @ slopes)
    return slopes, errors @ errors.T
