"""`update` for a panel that was estimated as one."""

from collections.abc import Hashable, Mapping
from typing import Any

from stvol._warning import warn_of_series
from stvol.data.alignment import between, on_one_timeline, strangers
from stvol.data.columns import is_by_series
from stvol.data.measures import with_own_measures
from stvol.data.series import Series, attempt, one_series, with_columns
from stvol.errors import DataWarning, StvolError
from stvol.estimation.panel_model import Given, pooled
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.pooling.result import warn_of_pool
from stvol.forecasting.new_rows import doubt_about, extended


def updated_pool(
    pool: Pool,
    new: Mapping[Hashable, Any],
    x: Any,
    refit: bool,
    window: int | None,
    workers: int | None,
) -> Pool:
    """A series whose new rows are at fault stays as it was, since the others' past rests on it."""
    columns = pool.model.columns
    x = with_own_measures(x, columns, list(pool.given))

    def longer(name: Hashable) -> Series:
        old, own = pool.given[name], x[name] if is_by_series(x, columns) and name in x else x
        if isinstance(old, StvolError):
            return with_columns(one_series(new[name], name), columns, own)
        return extended(old, new[name], columns, own)

    found = {name: attempt(longer, name) for name in new}
    faults = {
        n: why for n, why in found.items() if isinstance(why, StvolError) and n in pool.positions
    }
    if faults and len(faults) == len(pool.positions):
        raise next(iter(faults.values()))
    absent = {name: "it is not in the data" for name in pool.positions if name not in new}
    warn_of_series("were left as they were", {**faults, **absent}, DataWarning)
    grown = {
        n: one for n, one in found.items() if isinstance(one, Series) and one is not pool.given[n]
    }
    before: Mapping[Hashable, Any] = pool.given
    doubts = {
        name: doubt_about(pool.record.template, before[name], one)
        for name, one in grown.items()
        if name in pool.positions
    }
    warn_of_series("look wrong", doubts, DataWarning)
    if not refit:
        later = pool.continued(grown) if grown else pool
        invalid = {
            n: str(row.status) for n, row in later.members().rows.items() if row.status.is_invalid
        }
        warn_of_series("could not be updated", invalid, DataWarning)
        return later
    given = {**pool.given, **grown}
    again = pooled(
        pool.model, given if window is None else _last(given, window), pool.search, workers
    )
    warn_of_pool(again)
    return again


def _last(given: Given, count: int) -> Given:
    """The panel's last rows."""
    usable = {name: one for name, one in given.items() if isinstance(one, Series)}
    apart = strangers(usable)
    aligned = on_one_timeline({name: one for name, one in usable.items() if name not in apart})
    end = max(int(one.observed.nonzero()[0][-1]) for one in aligned.values()) + 1
    return {**given, **apart, **between(aligned, max(end - count, 0), end)}
