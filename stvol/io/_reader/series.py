"""From files or an example to the series that a model reads."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._message import Message
from stvol.data.kinds import PERSISTENT, is_persistent, rank_autocorrelation
from stvol.errors import DataError
from stvol.io._messages import some
from stvol.io._reader.arranging import PRICE, RANGE
from stvol.io._reader.overrides import Overrides
from stvol.io._reader.reading import Reading, read
from stvol.io.returns import differences, ranges_of, returns_of

HOLDS = ("prices", "levels", "returns", "fractions", "ranges")
# Daily returns in percent are rarely this calm, and returns as fractions rarely wilder.
_FRACTIONS = 0.07


class LoadedSeries(NamedTuple):
    """Returns or ranges from the user's files.

    Attributes:
        table: a column for each series; a faulty one is empty.
        faults: why each faulty series cannot be used.
        first_prices: for returns made from prices, the row of the first price, which has none.
        account: one line on what was understood.
        warnings: what else the user should know.
    """

    table: pd.DataFrame
    faults: dict[Hashable, str]
    first_prices: dict[Hashable, Any]
    account: str
    warnings: list[str]

    @property
    def panel(self) -> pd.DataFrame | dict[Hashable, Any]:
        """The table as `fit_many` takes it, with an error in place of each faulty series."""
        if not self.faults:
            return self.table
        return dict(self.table.items()) | {
            name: DataError(why) for name, why in self.faults.items()
        }


def load_series(
    source: Any, overrides: Overrides, holds: str | None, ranges: bool, as_given: bool = False
) -> LoadedSeries:
    """The returns, or the ranges, of a command's files.

    With `as_given` the numbers stay as they are, unless `holds` calls them prices or fractions.
    A series with a fault stays among the others, so that every report has a row for it.
    """
    one_of("--holds", holds, (None, *HOLDS))
    as_given = as_given and holds not in ("prices", "fractions")
    if not as_given and holds not in (None, "prices") and ranges != (holds == "ranges"):
        model = "a range model such as CARR" if ranges else "a model of returns"
        raise DataError(f"--holds {holds} does not suit {model}: choose another model")
    if as_given:
        reading = read(source, PRICE, overrides, "values")
        made = LoadedSeries(reading.tables["price"], {}, {}, "using the values as they stand", [])
    elif ranges and holds != "ranges":
        reading = read(source, RANGE, overrides)
        table, faults = ranges_of(reading.tables["high"], reading.tables["low"])
        made = LoadedSeries(table, faults, {}, "using log ranges in percent", [])
    else:
        reading = read(source, PRICE, overrides, holds)
        made = _returns(reading, holds, asked=bool(overrides.columns))
    faults = made.faults | {n: why for n, why in reading.problems.items() if n in made.table}
    if len(faults) >= made.table.shape[1]:
        name, why = next(iter(faults.items()))
        raise DataError(why if name in reading.problems else Message(f"{name}: ", why))
    return made._replace(
        faults=faults,
        account=f"{reading.account}; {made.account}",
        warnings=[*made.warnings, *reading.caveats],
    )


def _returns(reading: Reading, holds: str | None, asked: bool) -> LoadedSeries:
    table, kinds = reading.tables["price"], reading.kinds
    dummies = [name for name in table if kinds[name] == "indicator" and not asked]
    if len(dummies) < table.shape[1]:
        table = table.drop(columns=dummies)
    # Undeclared levels are treated as prices. That fails, with the advice to give --holds levels.
    prices = [name for name in table if (holds or kinds[name]) in ("prices", "levels")]
    given = table.drop(columns=prices) * (100 if holds == "fractions" else 1)
    made, problems = (differences(table), {}) if holds == "levels" else returns_of(table[prices])
    data = pd.concat([given, made], axis=1, sort=False)[table.columns] if given.size else made
    changes = "differences, in the levels' units" if holds == "levels" else "log returns in percent"
    done = [changes] if prices else []
    if given.size:
        how = "times 100" if holds == "fractions" else "as they stand"
        done.append(f"the {'ranges' if holds == 'ranges' else 'returns'} {how}")
    account = "using " + " and ".join(done)
    if dummies and dummies[0] not in table:
        account += f"; {some(dummies)} left out (--column selects any series)"
    firsts: dict[Hashable, Any] = {name: table[name].first_valid_index() for name in prices}
    return LoadedSeries(
        data, problems, firsts, account, [] if holds else _doubts(table[prices], given)
    )


def _doubts(prices: pd.DataFrame, returns: pd.DataFrame) -> list[str]:
    doubts = []
    known = {name: column.dropna().to_numpy() for name, column in prices.items()}
    # The sample autocorrelation of a random walk falls short of 1 by a multiple of 1 / n.
    if odd := [
        name
        for name, v in known.items()
        if len(v) >= 100 and rank_autocorrelation(v) < PERSISTENT - 40 / len(v)
    ]:
        doubts.append(
            f"{some(odd)}: taken as prices, but too erratic to look like them; if they are not, "
            "give --holds returns or --holds ranges"
        )
    if slow := [
        name for name, column in returns.items() if _is_too_persistent(column.dropna().to_numpy())
    ]:
        doubts.append(
            f"{some(slow)}: taken as returns, but too persistent to look like them; if they are "
            "levels, such as yields, give --holds levels"
        )
    with np.errstate(all="ignore"):
        calm = returns.size and returns.std().median() < _FRACTIONS
    if calm:
        doubts.append(
            "the returns look like fractions, and results are in the same units; "
            "--holds fractions turns them into percent"
        )
    return doubts


def _is_too_persistent(values: np.ndarray) -> bool:
    """Whether the first autocorrelation is beyond what even smoothed returns show."""
    return len(values) >= 20 and values.min() < 0 and is_persistent(values, least=0.6)
