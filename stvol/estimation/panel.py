"""A panel's series by name: each is a row of the record, or the error that kept it out."""

import bisect
import functools
import itertools
import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._warning import warn_of_series
from stvol.errors import StvolError, StvolWarning
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.record import Record
from stvol.estimation.rows import Row
from stvol.estimation.status import not_fitted
from stvol.models.model import Model


class FittedPanel(Mapping[Hashable, Row | StvolError]):
    """A mapping of every series, fitted or not.

    Attributes:
        model: the model that was asked for.
        records: one, or none if no series was fitted. Only a panel that is `gathered` from fits
            which were made apart has more.
        places: each series' row, counted through the records, or its error.
    """

    def __init__(
        self, model: Model, records: Sequence[Record], places: Mapping[Hashable, int | StvolError]
    ) -> None:
        self.model, self.records, self.places = model, tuple(records), places
        self._starts = [0, *itertools.accumulate(map(len, records))]

    def __getitem__(self, name: Hashable) -> Row | StvolError:
        place = self.places[name]
        if isinstance(place, StvolError):
            return place
        k = bisect.bisect(self._starts, place) - 1
        return Row(self.records[k], place - self._starts[k])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    def __reduce__(self) -> tuple[Any, ...]:
        """A few series of a large panel are pickled without the others."""
        if self._starts[-1] > len(self) - len(self.failures):
            return gathered, (self.model, self.members)
        return FittedPanel, (self.model, self.records, self.places)

    @functools.cached_property
    def failures(self) -> dict[Hashable, StvolError]:
        return {name: why for name, why in self.places.items() if isinstance(why, StvolError)}

    @functools.cached_property
    def members(self) -> dict[Hashable, Row | StvolError]:
        """The same as a dict, which is faster for a caller that goes through it repeatedly."""
        return dict(self)

    @functools.cached_property
    def rows(self) -> dict[Hashable, Row]:
        """The series that were fitted."""
        return {name: one for name, one in self.members.items() if isinstance(one, Row)}

    @property
    def index(self) -> pd.Index:
        return pd.Index(list(self.places))

    @property
    def is_fitted(self) -> np.ndarray:
        return self._positions >= 0

    def only(self) -> Row:
        """The row of a panel of one series. If that was refused, its error is raised."""
        (name,) = self.places
        one = self[name]
        if isinstance(one, StvolError):
            raise one
        return one

    def column(self, name: str, missing: Any = np.nan) -> np.ndarray:
        """The record's array of this name, with the row `missing` for each refused series."""
        arrays = [getattr(record, name) for record in self.records]
        return np.concatenate([*arrays, np.asarray(missing)[None]])[self._positions]

    def by_series(self, values: Sequence[Any], missing: Any = np.nan) -> np.ndarray:
        """An array over all series from a value for each fitted one, with `missing` elsewhere."""
        whole = np.full((len(self), *np.shape(missing)), missing)
        whole[self.is_fitted] = np.reshape(values, (len(values), *np.shape(missing)))
        return whole

    def status_text(self) -> np.ndarray:
        texts = self.column("status_text", np.array("", object))
        for at, why in zip(np.flatnonzero(~self.is_fitted), self.failures.values(), strict=True):
            texts[at] = not_fitted(why)
        return texts

    def unconverged(self) -> dict[Hashable, str]:
        """The status of each fit that is not a confirmed maximum."""
        names = itertools.compress(self, ~self.column("converged", True))
        return {name: str(self.rows[name].status) for name in names}

    def prepared(self) -> Iterator[tuple[Hashable, Prepared]]:
        """The name and the data of each series that was fitted."""
        data = [one for record in self.records for one in record.data]
        return ((name, data[at]) for name, at in self.places.items() if isinstance(at, int))

    def amended(self, names: Sequence[Hashable], **values: Any) -> "FittedPanel":
        """`Record.amended` for these series, in a panel of one record."""
        if not names:
            return self
        (record,) = self.records
        changed = record.amended([self.rows[name].at for name in names], **values)
        return FittedPanel(self.model, [changed], self.places)

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        return np.array([at if isinstance(at, int) else -1 for at in self.places.values()], int)


def merged(
    model: Model, options: Options, series: Mapping[Hashable, Any], parts: Sequence[FittedPanel]
) -> FittedPanel:
    """One record of these series, in their order, from panels that have fitted some of them.

    A later part overrules an earlier one. A series that is in no part must map to its error.
    """
    if len(parts) == 1 and len(parts[0]) == len(series) and all(map(operator.is_, *parts, series)):
        return parts[0]
    places = dict(series)
    records: list[Record] = []
    for part in parts:
        first = sum(map(len, records))
        places |= {n: first + at if isinstance(at, int) else at for n, at in part.places.items()}
        records += part.records
    fitted = {name: at for name, at in places.items() if isinstance(at, int)}
    if not fitted:
        return FittedPanel(model, [], places)
    record = Record.joined(model, options, records).take([*fitted.values()])
    return FittedPanel(model, [record], places | {name: k for k, name in enumerate(fitted)})


def gathered(model: Model, members: Mapping[Hashable, Row | StvolError]) -> FittedPanel:
    """A panel of rows that exist already. It shares their records, and what was derived of them."""
    records = dict.fromkeys(one.record for one in members.values() if isinstance(one, Row))
    starts = dict(zip(records, itertools.accumulate(map(len, records), initial=0), strict=False))
    places = {
        name: starts[one.record] + one.at if isinstance(one, Row) else one
        for name, one in members.items()
    }
    return FittedPanel(model, list(records), places)


def without_refusals(found: Mapping[Any, Any]) -> dict[Any, Any]:
    """A panel's figures. A series that was refused is warned of, unless all were."""
    refused = {name: why for name, why in found.items() if isinstance(why, StvolError)}
    if refused and len(refused) == len(found):
        raise next(iter(refused.values()))
    warn_of_series("have no such figure", refused, StvolWarning)
    return {name: figures for name, figures in found.items() if name not in refused}
