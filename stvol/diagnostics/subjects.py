"""What a test runs on: one series or fit, or those of a panel, each with a result or an error."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._warning import warn_caller
from stvol.data import frames
from stvol.data import series as reading
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import DataError, ModelError, StvolError, StvolWarning
from stvol.estimation import derived
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row, derive, stacked
from stvol.models.layout import Parameter, layout_of
from stvol.models.model import Model
from stvol.runtime import parallel

# Values that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-10


@dataclasses.dataclass(frozen=True)
class Subjects:
    """A value for each series, by name, or the error that stands in its place.

    A test begins with fits or series, maps them step by step to a `Finding` each, and collects
    those. For a `single` series, an error is raised instead of kept.
    """

    members: Mapping[Hashable, Any]
    single: bool
    # The labels of a result's rows, where they are not the names of the members.
    index: pd.Index | None = None

    @classmethod
    def of_fits(cls, fit: Fit | Fits, pooled: bool = False) -> "Subjects":
        """With `pooled`, they need not have estimates of their own."""
        _require_fits(fit, pooled)
        if isinstance(fit, Fit):
            return cls({fit.name: row_of(fit)}, single=True)
        return cls(panel_of(fit).members, single=False)

    @classmethod
    def of_paths(cls, fit: Fit | Fits, function: Callable[[Row], Any]) -> "Subjects":
        """`function` of each fit, once the residuals of all have been computed in one batch."""
        subjects = cls.of_fits(fit, pooled=True)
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
        """`function` of each usable member. On a panel, a `StvolError` stays with its series."""
        if self.single:
            return Subjects({name: function(one) for name, one in self.members.items()}, True)

        def each(one: Any) -> Any:
            return one if isinstance(one, StvolError) else reading.attempt(function, one)

        members = self.members.values()
        found = parallel.spread(each, members) if threads else map(each, members)
        return Subjects(dict(zip(self.members, found, strict=True)), single=False)

    def map_all(self, function: Callable[[list[Any]], Iterable[Any]]) -> "Subjects":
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

    def collect(
        self,
        name: str,
        null: str,
        form: str = "",
        keys: Sequence[str] = (),
        scheme: str = "residuals",
    ) -> TestResult:
        """The result, where each usable member is a `Finding` whose details have these `keys`."""
        found: list[Finding] = [
            Finding(note=f"not tested: {one}") if isinstance(one, StvolError) else one
            for one in self.members.values()
        ]
        statistic, pvalue, df = np.array([one[:3] for one in found], float).reshape(-1, 3).T
        columns: dict[str, Any] = {"statistic": statistic, "pvalue": pvalue, "df": df.astype(int)}
        columns["note"] = [one.note for one in found]
        columns |= {key: [one.details.get(key, np.nan) for one in found] for key in keys}
        if self.single:
            if np.isnan(pvalue[0]):
                warn_caller(f"{name}: {found[0].note}", StvolWarning)
            fields = {k: v.item() if isinstance(v, np.number) else v for k, (v,) in columns.items()}
        else:
            index = pd.Index(list(self.members)) if self.index is None else self.index
            fields = {key: pd.Series(values, index, name=key) for key, values in columns.items()}
        details = {key: fields.pop(key) for key in keys}
        return TestResult(name, null, form=form, details=details, _scheme=scheme, **fields)


def _require_fits(fit: object, pooled: bool = False) -> None:
    if not isinstance(fit, Fit | Fits):
        raise ModelError(f"this test takes the result of fit or fit_many, not {type(fit).__name__}")
    records = [row_of(fit).record] if isinstance(fit, Fit) else panel_of(fit).records
    if not pooled and (pool := next((one.pool for one in records if one.pool), None)):
        raise ModelError(
            f"this test rests on each series' own estimates, and {pool.model.name} shares them: "
            "fit the series alone, or test the residuals, as ljung_box and jarque_bera do"
            + ("" if pool.resamples else "; poolability tests a series against its pool")
        )


def model_of(fit: Fit | Fits) -> Model:
    """The model of a fit or of a panel's fits, or an error that says what a test takes."""
    _require_fits(fit)
    return fit.model


def estimated_in(fit: Fit | Fits) -> list[Parameter]:
    """The parameters that the fit estimated, or that any of a panel's fits did."""
    fits = Subjects.of_fits(fit, pooled=True).usable
    if not fits:
        return list(layout_of(fit.model).parameters)
    parameters = fits[0].layout.parameters
    return [parameters[k] for k in np.flatnonzero(~stacked(fits, "fixed").all(0))]


def values_of(
    data: Any, of_fit: Callable[[Row], np.ndarray] = lambda fit: fit.innovations
) -> Subjects:
    """Each series' observations, or by default each fit's innovations."""
    if isinstance(data, Fit | Fits):
        return Subjects.of_paths(data, of_fit)
    return Subjects.of_data(data).map(lambda series: series.y)


def require_varying(y: np.ndarray, least: int = 1, what: str = "the series") -> None:
    if len(y) < least:
        raise DataError(f"this needs a minimum of {least} observations, not {len(y)}")
    if not np.isfinite(y).all():
        raise DataError("the fit's residuals are not finite")
    if np.ptp(y) <= _ROUNDING * np.abs(y).max():
        raise DataError(f"{what} is constant (every value is {y[0]:g})")


def standardised(y: np.ndarray, least: int = 1, what: str = "the series") -> np.ndarray:
    """With mean 0 and variance 1, whatever its size. It must have `least` values, which vary."""
    require_varying(y, least, what)
    y = y / np.abs(y).max()
    return (y - y.mean()) / y.std()
