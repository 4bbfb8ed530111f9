"""The result of a test, on one series or on a panel."""

import dataclasses
import html
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from stvol.data.labels import row_label
from stvol.estimation.display import as_text

# The detail that holds the p-value from the limiting distribution, beside a simulated one.
ASYMPTOTIC = "asymptotic_pvalue"


@dataclasses.dataclass(frozen=True, eq=False)
class TestResult:
    """The result of a test, on one series or on a panel.

    Every test takes one fit or series, or a whole panel. For a panel, `statistic`, `pvalue`, `df`,
    `note` and each detail are Series by name, and a series that cannot be tested has NaN and the
    reason in its `note`. For one series, bad input is an error, and a missing p-value comes with a
    `StvolWarning`.

    Attributes:
        name: what was tested.
        null: the null hypothesis, in plain words.
        statistic: the test statistic. It is NaN only where `note` gives the reason.
        pvalue: the probability of so extreme a statistic under the null.
        df: the degrees of freedom; for an F form, those of the numerator.
        form: which form of the statistic this is, such as `"robust"`.
        note: a caveat, or why there is no statistic. It is empty otherwise.
        details: what else the test found, such as the `date` of a break. Each entry is also an
            attribute. A test that can simulate its p-value has the `asymptotic_pvalue` here.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))
        >>> result = sv.diagnostics.richardson_smith(returns[["garch", "ar_garch"]])
        >>> result.null
        'no autocorrelation up to lag 8'
        >>> result.table()[["statistic", "df", "pvalue"]].round(2)
                  statistic  df  pvalue
        garch         10.38   8    0.24
        ar_garch      73.07   8    0.00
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
    # What a bootstrap must draw from for the null to hold: a fit's "residuals", its "density", the
    # residuals of a "constant" variance, or a "normal" density. With "none" no fit meets the null,
    # and with "own" the test has a bootstrap of its own.
    _scheme: str = "residuals"

    def __getattr__(self, name: str) -> Any:
        details = self.__dict__.get("details", {})
        if name not in details:
            raise AttributeError(f"this result has no {name!r}")
        return details[name]

    def table(self) -> pd.DataFrame:
        """The result as a table.

        Returns:
            A DataFrame with `statistic`, `df`, `pvalue`, each detail and `note`. It has a row for
            each series of a panel, or else one row under the test's name.
        """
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
            figures += f"\n{key}: {row_label(value) if key == 'date' else shown}"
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


def joined(*notes: str) -> str:
    return "; ".join(note for note in notes if note)
