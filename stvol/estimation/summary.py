"""A fit as a table and as text, and the tables of a panel."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from stvol._text import formatted
from stvol.data.measures import UNNAMED
from stvol.estimation import derived
from stvol.estimation.covariance import Covariances
from stvol.estimation.notes import all_notes, weakly_identified
from stvol.estimation.panel import FittedPanel
from stvol.estimation.regimes import regime_table
from stvol.estimation.rows import Row, checked_covariances, derive
from stvol.models.layout import layout_of
from stvol.models.measured import measure_name
from stvol.runtime.parallel import spread

_WIDTH = 78
OF_RETURNS = (
    "only the returns' part of the log-likelihood can be compared with a model of returns alone; "
    "AIC and BIC are of that part"
)


class Summary(str):
    """Text that also shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def estimates_table(fit: Row, kind: str) -> pd.DataFrame:
    (covariances,) = checked_covariances([fit], kind)
    doubtful = covariances.unidentified.copy()
    for members in weakly_identified(fit).values():
        doubtful[members] = True
    if fit.common_roots:
        doubtful |= fit.common_roots.parameters
    if fit.regimes:
        doubtful |= fit.regimes.meaningless
    return table_of(fit, covariances, kind, doubtful)


def table_of(fit: Row, covariances: Covariances, kind: str, doubtful: np.ndarray) -> pd.DataFrame:
    """`doubtful` marks the parameters that may be unidentified."""
    errors = covariances.std_errors(kind)
    remarks = np.select(
        [fit.fixed, fit.side != 0, covariances.restricted, doubtful, fit.thresholds],
        ["fixed", "on a bound", "on a constraint", "unidentified", "a threshold"],
        "",
    )
    ordinary = (remarks == "") & (errors > 0)
    ratio = np.divide(fit.theta, errors, out=np.full(len(errors), np.nan), where=ordinary)
    columns = {
        "estimate": fit.theta,
        "std_error": errors,
        "t_ratio": ratio,
        "pvalue": [math.erfc(abs(t) / math.sqrt(2)) for t in ratio],
        "remark": remarks,
    }
    return pd.DataFrame(columns, index=pd.Index(fit.layout.names, name="parameter"))


def summarise(fit: Row, kind: str) -> Summary:
    # Each of these may have a kernel to compile, so they run side by side.
    spread(lambda function: function(fit.record, [fit.at]), [derived.paths, derived.covariances])
    model, series = fit.model, fit.series
    first = series.label(len(series.y) - fit.nobs)
    # The title has the whole name, where that is too long for its column.
    mean = model.mean.name if len(model.mean.name) <= 32 else type(model.mean).__name__
    facts = [
        ("Mean", mean, "Log-likelihood", f"{fit.loglik:.3f}"),
        ("Density", model.dist.name, "AIC", _figure(fit.aic, 3)),
        ("Observations", f"{fit.nobs:,}", "BIC", _figure(fit.bic, 3)),
        (
            "Sample",
            f"{first} to {series.label(-1)}",
            "Persistence",
            _figure(fit.path.persistence, 6),
        ),
        ("Status", fit.status.headline, "Standard errors", kind),
    ]
    notes = [note.text for note in all_notes(fit)]
    if measure := measure_name(model):
        facts[:1] = [
            ("Mean", mean, "Joint log-lik.", f"{fit.loglik:.3f}"),
            (
                "Measure",
                "from x" if measure == UNNAMED else measure,
                "Returns' part",
                f"{fit.partial_loglik:.3f}",
            ),
        ]
        notes.append(OF_RETURNS)
    table = estimates_table(fit, kind)
    width = max(12, *map(len, table.index))
    heads = (("estimate", ".6g"), ("std. error", ".6g"), ("t-ratio", ".2f"), ("p-value", "p4"))
    lines = [
        fit.model_name + ("" if series.name is None else f" on {series.name}"),
        "=" * _WIDTH,
        *(f"{a:<14}{b:<32} {c:<16}{d:>15}" for a, b, c, d in facts),
        "-" * _WIDTH,
        " " * width + "".join(f"{head:>13}" for head, _ in heads),
    ]
    for name, *values, remark in table.itertuples():
        cells = [
            formatted(value, style) if np.isfinite(value) else "-"
            for value, (_, style) in zip(values, heads, strict=True)
        ]
        lines.append(f"{name:<{width}}{''.join(f'{c:>13}' for c in cells)}  {remark}".rstrip())
    if (by_regime := regimes_table(fit)) is not None:
        lines += ["-" * _WIDTH, "regime" + "".join(f"{head:>14}" for head in by_regime)]
        for number, *cells in by_regime.itertuples():
            lines.append(f"{number:<6}{''.join(f'{cell:>14}' for cell in cells)}")
    lines.append("=" * _WIDTH)
    lines += [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in notes]
    return Summary("\n".join(lines))


def regimes_table(fit: Row) -> pd.DataFrame | None:
    """Each hidden regime in figures, as text. None where there are none."""
    if fit.regimes is None:
        return None
    table = regime_table(fit.layout, fit.theta, fit.data, fit.path, fit.regimes)
    styles = dict(zip(table, (".4g", ".4g", ".4f", ",.1f", ".1%"), strict=True))
    return table.apply(lambda c: [f"{v:{styles[c.name]}}" if np.isfinite(v) else "-" for v in c])


def _figure(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"


def filled(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def panel_summary(panel: FittedPanel) -> pd.DataFrame:
    persistence = [path.persistence for path in derive(derived.paths, panel.rows.values())]
    columns = [
        params_table(panel),
        pd.Series(panel.by_series(persistence), index=panel.index, name="persistence"),
        panel_column(panel, "loglik"),
        *([panel_column(panel, "partial_loglik")] if measure_name(panel.model) else []),
        panel_column(panel, "bic"),
        panel_column(panel, "nobs", 0),
        status_column(panel),
    ]
    return pd.concat(columns, axis=1)


def params_table(panel: FittedPanel) -> pd.DataFrame:
    names = list(layout_of(panel.model).names)
    theta = panel.column("theta", np.full(len(names), np.nan))
    return pd.DataFrame(theta, index=panel.index, columns=names)


def panel_column(panel: FittedPanel, name: str, missing: Any = np.nan) -> pd.Series:
    return pd.Series(panel.column(name, missing), index=panel.index, name=name)


def status_column(panel: FittedPanel) -> pd.Series:
    return pd.Series([*map(str, panel.status_text())], index=panel.index, name="status")
