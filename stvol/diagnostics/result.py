"""The result of a test, on one series or on a panel."""

import dataclasses
import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from stvol._warning import warn_caller
from stvol.data import frames
from stvol.data import series as reading
from stvol.errors import ModelError, StvolError, StvolWarning
from stvol.estimation import derived
from stvol.estimation.display import as_text
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row, derive
from stvol.runtime import parallel

# The detail that holds the p-value from the limiting distribution, beside a simulated one.
ASYMPTOTIC = "asymptotic_pvalue"


@dataclasses.dataclass(frozen=True, eq=False)
class TestResult:
    """A test. For a panel, `statistic`, `pvalue`, `df` and `note` are Series by name.

    Attributes:
        name: what was tested.
        null: the null hypothesis, in plain words.
        statistic: NaN only where `note` gives the reason.
        pvalue: the probability of so large a statistic under the null.
        df: the degrees of freedom; for an F form, those of the numerator.
        form: which form of the statistic this is.
        note: a caveat, or why there is no statistic. It is empty otherwise.
        details: what else the test found, such as the `date` of a break. Each entry is also an
            attribute. A test that can simulate its p-value has the `asymptotic_pvalue` here.
    """

    __test__: ClassVar[bool] = False  # Test runners would collect a class of this name.

    name: str
    null: str
    statistic: Any
    pvalue: Any
    df: Any
    form: str = ""
    note: Any = ""
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # What a bootstrap must draw from for the null to hold: a fit's "residuals" or its "density",
    # the residuals of a "constant" variance, a "normal" density, or "none" of these. A test of two
    # fits has its "own".
    _scheme: str = "residuals"

    def __getattr__(self, name: str) -> Any:
        details = self.__dict__.get("details", {})
        if name not in details:
            raise AttributeError(f"this result has no {name!r}")
        return details[name]

    def table(self) -> pd.DataFrame:
        """A row for each series."""
        columns = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        columns |= {**self.details, "note": self.note}
        if np.ndim(self.pvalue):
            return pd.DataFrame(columns)
        return pd.DataFrame([columns], index=[self.name])

    def _repr_html_(self) -> str:
        title = self.name + (f" ({self.form})" if self.form else "")
        heading = f"<p><b>{html.escape(title)}</b><br>Null: {html.escape(self.null)}</p>"
        return as_text(heading + self.table().to_html(max_rows=60, float_format="{:.4g}".format))

    def __repr__(self) -> str:
        title = self.name + (f" ({self.form})" if self.form else "") + f"\nNull: {self.null}\n"
        if np.ndim(self.pvalue):
            return title + repr(self.table())
        figures = f"statistic {self.statistic:.4f}, df {self.df}, p-value {self.pvalue:.4g}"
        for key, value in self.details.items():
            if key == ASYMPTOTIC and not abs(value - self.pvalue) > 0:
                continue
            shown = f"{value:.4g}" if isinstance(value, float) else value
            figures += f"\n{key}: {reading.row_label(value) if key == 'date' else shown}"
        return title + figures + (f"\nNote: {self.note}" if self.note else "")


def scheme_of(result: TestResult) -> str:
    """What a bootstrap must draw from for the test's null to hold."""
    return result._scheme


class Finding(NamedTuple):
    """One test on one series. Without a statistic, `note` gives the reason."""

    statistic: float = np.nan
    pvalue: float = np.nan
    df: int = 0
    note: str = ""
    details: Mapping[str, Any] = {}


def require_fits(fit: object) -> None:
    if not isinstance(fit, Fit | Fits):
        raise ModelError(f"this test takes the result of fit or fit_many, not {type(fit).__name__}")


def joined(*notes: str) -> str:
    return "; ".join(note for note in notes if note)


@dataclasses.dataclass(frozen=True)
class Subjects:
    """What a test runs on, by name: rows of a record or clean series, or errors in their place."""

    members: Mapping[Hashable, Any]
    single: bool
    # The labels of a result's rows, where they are not the names of the members.
    index: pd.Index | None = None

    @classmethod
    def of_fits(cls, fit: Fit | Fits) -> "Subjects":
        require_fits(fit)
        if isinstance(fit, Fit):
            return cls({fit.name: row_of(fit)}, single=True)
        return cls(panel_of(fit).members, single=False)

    @classmethod
    def of_paths(cls, fit: Fit | Fits, function: Callable[[Row], Any]) -> "Subjects":
        """`function` of each fit, which reads its filtered path. Those are made in one call."""
        subjects = cls.of_fits(fit)
        derive(derived.paths, subjects.usable)
        return subjects.map(function)

    @classmethod
    def of_data(cls, data: Any) -> "Subjects":
        if frames.is_panel(data):
            return cls(reading.panel(data), single=False)
        series = reading.one_series(data)
        return cls({series.name: series}, single=True)

    @property
    def usable(self) -> list[Any]:
        return [one for one in self.members.values() if not isinstance(one, StvolError)]

    def map(self, function: Any, threads: bool = False) -> "Subjects":
        """`function` of each usable member. On a panel, an error of ours stays with its series."""
        if self.single:
            return Subjects({name: function(one) for name, one in self.members.items()}, True)

        def each(one: Any) -> Any:
            return one if isinstance(one, StvolError) else reading.attempt(function, one)

        members = self.members.values()
        found = parallel.spread(each, members) if threads else map(each, members)
        return Subjects(dict(zip(self.members, found, strict=True)), single=False)

    def map_all(self, function: Callable[[list[Any]], Sequence[Any]]) -> "Subjects":
        """As `map`, but `function` takes all usable members, and gives each a value or an error."""
        usable = self.usable
        found = iter(function(usable) if usable else ())
        members = {
            name: one if isinstance(one, StvolError) else next(found)
            for name, one in self.members.items()
        }
        if self.single and isinstance(only := next(iter(members.values())), StvolError):
            raise only
        return Subjects(members, self.single)

    def collect(self, name: str, null: str, form: str = "", keys: Sequence[str] = ()) -> TestResult:
        """The result, where each usable member is a `Finding` whose details have these keys."""
        found: list[Finding] = self.usable
        statistic, pvalue, df = np.array([one[:3] for one in found]).reshape(-1, 3).T
        details = {key: [one.details.get(key, np.nan) for one in found] for key in keys}
        notes = [one.note for one in found]
        return self.result(
            name, null, statistic, pvalue, df.astype(int), form=form, notes=notes, details=details
        )

    def result(
        self,
        name: str,
        null: str,
        statistic: np.ndarray,
        pvalue: np.ndarray,
        df: np.ndarray | int,
        *,
        form: str = "",
        notes: Sequence[str] | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> TestResult:
        """The arrays, and the details, have an entry for each usable member."""
        df, notes = np.broadcast_to(df, len(statistic)), notes or [""] * len(statistic)
        details = details or {}
        if self.single:
            if np.isnan(pvalue[0]):
                warn_caller(f"{name}: {notes[0]}", StvolWarning)
            figures = float(statistic[0]), float(pvalue[0]), int(df[0])
            own = {key: values[0] for key, values in details.items()}
            own = {key: v.item() if isinstance(v, np.number) else v for key, v in own.items()}
            return TestResult(name, null, *figures, form, notes[0], own)
        index = pd.Index(list(self.members)) if self.index is None else self.index
        usable = np.array([not isinstance(one, StvolError) for one in self.members.values()])

        def spread(label: str, values: Any, missing: Any = None) -> pd.Series:
            full = pd.Series(values, index=np.flatnonzero(usable), name=label)
            return full.reindex(range(len(index)), fill_value=missing).set_axis(index)

        remaining = iter(notes)
        reasons = [
            next(remaining) if ok else f"not tested: {one}"
            for ok, one in zip(usable, self.members.values(), strict=True)
        ]
        return TestResult(
            name,
            null,
            spread("statistic", statistic, np.nan),
            spread("pvalue", pvalue, np.nan),
            spread("df", df.copy(), 0),
            form,
            pd.Series(reasons, index=index, name="note"),
            {key: spread(key, values) for key, values in details.items()},
        )
