"""The result of `Auto`: how it takes in later rows, and what it says of itself."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from stvol.data.labels import row_label
from stvol.data.series import Series
from stvol.estimation import derived, notes, summary
from stvol.estimation.notes import Note
from stvol.estimation.panel import FittedPanel
from stvol.estimation.panel_model import Given, Search
from stvol.estimation.pooling.inference import PoolCovariances, without_errors
from stvol.estimation.pooling.pool import Pool, lengthened, with_column
from stvol.estimation.pooling.scenarios import Days, Scenarios
from stvol.estimation.preparation import Prepared
from stvol.estimation.rows import Row, derive
from stvol.models.densities import StudentT
from stvol.models.distribution import Distribution
from stvol.models.equations.combined import ACTION, Action
from stvol.workflow.screening.as_known import actions_as_known

# A return that was set aside so recently would still move the forecast, if it were real.
_RECENT = 20
_WEIGHTS = ("pooled_weight", "own_weight", "average_weight")


@dataclasses.dataclass(frozen=True, eq=False)
class AutoPool(Pool):
    """A member's data are the screened ones that it was estimated on, and later ones as given.

    Attributes:
        unit: the log price change that a return of 1 stands for, by which a split is known.
        screens: whether the data are screened.
    """

    unit: float = math.nan
    screens: bool = True

    resamples: ClassVar[bool] = True
    passes_over_zeros: ClassVar[bool] = True

    @property
    def parameters_per_series(self) -> float:
        return math.nan

    @property
    def search(self) -> Search:
        return Search()

    def with_later_rows(self) -> Self:
        """A series whose last returns were set aside still ends on the day of the last of them."""
        data = tuple(self._longer_data(self.given))
        return dataclasses.replace(self, record=dataclasses.replace(self.record, data=data))

    def covariances(self, names: Sequence[Hashable]) -> list[PoolCovariances]:
        return [without_errors(len(self.record.layout))] * len(names)

    def shared_covariances(self) -> PoolCovariances:
        return without_errors(len(self.estimate.shared.layout))

    def scenarios(self, name: Hashable) -> Scenarios | None:
        days, decay = super().scenarios(name)  # type: ignore[misc]
        return Scenarios(days._replace(z=days.z - days.z.mean()), decay)

    def description(self) -> str:
        count, shares = len(self.record), self._weights.mean()
        factor = self.common_factor
        pooled = "a score-driven equation with a fast and a slow component"
        if count > 1:
            pooled += f", whose dynamics the {count:,} series share"
        if factor.factor_kappa or factor.factor_gamma:
            pooled += ", times a common factor that follows the moves of them all"
        elif count > 1:
            pooled += (
                " (with no common factor, as their volatilities are not seen to move together)"
            )
        own = "each series' own" if count > 1 else "a"
        parts = [pooled, f"{own} GJR with Student's t", "a moving average of squared returns"]
        listed = [
            f"{share:.0%} is {part}" for share, part in zip(shares, parts, strict=True) if share
        ]
        of_panel = ", and those of the whole panel" * (count > 1)
        text = (
            f"Auto's variance is a weighted mean. {'On average ' * (count > 1)}"
            f"{'; '.join(listed[:-1])}; and {listed[-1]}. "
            f"Its tails come from the series' past standardised returns{of_panel}."
        )
        if not self.screens:
            return text + " The data were not screened."
        aside = self._n_set_aside
        return text + f" The screen set aside {aside:,} return{'s' * (aside != 1)}."

    def summary(self, members: FittedPanel) -> pd.DataFrame:
        ahead = [path.scale[-1] for path in derive(derived.paths, members.rows.values())]
        columns = [
            pd.Series(members.by_series(ahead), members.index, name="next_volatility"),
            summary.params_table(members)[list(_WEIGHTS)],
            summary.panel_column(members, "nobs", 0),
            summary.status_column(members),
        ]
        return pd.concat(columns, axis=1)

    def notes(self) -> list[Note]:
        return list(notes.status_notes(self.estimate.shared))

    def notes_of(self, fit: Row) -> list[Note]:
        text = (
            "the values are set by Auto, which shrinks and weighs them, and have no standard errors"
        )
        found = [
            *notes.status_notes(fit),
            Note(self.description()),
            Note(text),
            *notes.doubt_notes(fit),
        ]
        if len(self.given) > 1 and (aside := len(self._set_aside(fit.series.name))):
            found.append(Note(f"{aside:,} of the returns that were set aside are this series'"))
        return found + [Note(text) for text in self.remarks_ahead(fit.series.name)]

    def doubts(self) -> dict[Hashable, str]:
        return {}  # No one return can move its estimates far.

    def warnings_ahead(self, name: Hashable) -> Iterator[str]:
        yield from super().warnings_ahead(name)
        given: Any = self.given[name]
        aside = self._set_aside(name)
        if len(recent := aside[(aside >= len(given.y) - _RECENT) & (given.y[aside] != 0)]):
            sizes = np.abs(given.y[recent])
            at = recent[np.argmax(sizes > sizes.max() / 2)]  # Of a tick's two legs, the first.
            yield (
                f"check the price of {row_label(given.index[at])}: its return of {given.y[at]:.3g} "
                "was set aside, and if it is real the forecast is too low"
            )

    @functools.cached_property
    def _weights(self) -> pd.DataFrame:
        return pd.DataFrame(self.record.theta[:, self.record.layout.positions(_WEIGHTS)])

    @functools.cached_property
    def _n_set_aside(self) -> int:
        return sum(len(self._set_aside(name)) for name in self.positions)

    def _set_aside(self, name: Hashable) -> np.ndarray:
        """The positions of those returns in the series as it was given."""
        data, given = self.record.data[self.positions[name]], self.given[name]
        assert isinstance(given, Series)
        used = np.zeros(len(given.rows), bool)
        actions = _actions(data)
        skipped, suspects = actions == Action.SKIP, np.flatnonzero(actions == Action.SUSPECT)
        skipped[suspects[np.searchsorted(suspects, np.flatnonzero(actions == Action.UNDO)) - 1]] = (
            True
        )
        used[np.flatnonzero(data.series.observed)[~skipped]] = True
        return np.flatnonzero(~used[given.observed])

    def _drives(self) -> list[np.ndarray]:
        return [np.isin(_actions(one), (Action.USE, Action.SUSPECT)) for one in self.record.data]

    def _days(self, k: int) -> Days:
        days = super()._days(k)
        still = self.record.data[k].sample.y[: len(days.z)] == 0
        return days._replace(columns={**days.columns, ACTION: np.where(still, Action.ZERO, 0.0)})

    @property
    def _usual_density(self) -> Distribution:
        return StudentT(nu=5.0)

    def _longer_data(self, given: Given) -> Iterator[Prepared]:
        series: list[Any] = [given[name] for name in self.positions]
        screened = [
            np.flatnonzero(d.series.observed)[: int(d.sample.span)] for d in self.record.data
        ]
        counts = [
            int(s.observed[: at[-1] + 1].sum()) for s, at in zip(series, screened, strict=True)
        ]
        actions = [np.where(one.y, Action.USE, Action.ZERO) for one in series]
        if self.screens:
            actions = actions_as_known(series, counts, self.unit)
        for found in zip(self.record.data, series, screened, counts, actions, strict=True):
            yield _joined(*found)


def action_column(actions: np.ndarray) -> tuple[np.ndarray, float]:
    """Each day is told what to do with the day before. The next day's value is given apart."""
    return np.append(Action.SKIP, actions[:-1]).astype(float), float(actions[-1])


def _actions(data: Prepared) -> np.ndarray:
    return np.append(data.sample.x[ACTION][1:], data.following[ACTION])


def _joined(
    data: Prepared, given: Series, screened: np.ndarray, count: int, actions: np.ndarray
) -> Prepared:
    """The returns on the rows `screened`, and then those of `given` after its first `count`."""
    if len(given.y) == count:
        return data
    present, y = given.observed.copy(), data.series.y[: len(screened)]
    present[: screened[-1]] = False
    present[screened] = True
    earlier = np.where(y, Action.USE, Action.ZERO)
    as_known = actions[np.cumsum(given.observed)[screened] - 1]
    earlier[as_known == Action.SUSPECT] = Action.SUSPECT
    later = actions[count:].copy()
    # A first leg that the screen had set aside left nothing to undo.
    marked = np.flatnonzero(actions[:count] == Action.SUSPECT)
    if len(marked) and not present[np.flatnonzero(given.observed)[marked[-1]]]:
        first = np.flatnonzero(np.isin(later, (Action.SUSPECT, Action.UNDO)))[:1]
        later[first[later[first] == Action.UNDO]] = Action.SKIP
    series = dataclasses.replace(given, y=np.append(y, given.y[count:]), present=present)
    column = action_column(np.append(earlier, later))
    return with_column(lengthened(data, series), ACTION, *column)
