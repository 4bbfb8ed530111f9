"""A fit as a table and as text."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stvol._text import formatted
from stvol.estimation.notes import gated
from stvol.runtime.parallel import spread

if TYPE_CHECKING:
    from stvol.estimation.result import Fit

_WIDTH = 78


class Summary(str):
    """Text that also shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def estimates_table(fit: "Fit", kind: str) -> pd.DataFrame:
    record, errors = fit._record, fit.std_errors(kind).to_numpy()
    doubtful = fit._covariances.unidentified.copy()
    for members in gated(fit).values():
        doubtful[members] = True
    if fit._cancelling:
        doubtful |= fit._cancelling.parameters
    remarks = np.select(
        [record.fixed, record.side != 0, fit._covariances.restricted, doubtful, fit._thresholds],
        ["fixed", "on a bound", "on a constraint", "unidentified", "a threshold"],
        "",
    )
    ordinary = (remarks == "") & (errors > 0)
    ratio = np.divide(record.theta, errors, out=np.full(len(errors), np.nan), where=ordinary)
    columns = {
        "estimate": record.theta,
        "std_error": errors,
        "t_ratio": ratio,
        "pvalue": [math.erfc(abs(t) / math.sqrt(2)) for t in ratio],
        "remark": remarks,
    }
    return pd.DataFrame(columns, index=pd.Index(fit._layout.names, name="parameter"))


def summarise(fit: "Fit", kind: str) -> Summary:
    # Each may have a kernel to compile, and they can do so at once.
    spread(lambda name: getattr(fit, name), sorted({"_filtered", "_measured"} - vars(fit).keys()))
    model, series = fit.model, fit._data.series
    first = series.label(len(series.y) - fit.nobs)
    facts = [
        ("Mean", model.mean.name, "Log-likelihood", f"{fit.loglik:.3f}"),
        ("Density", model.dist.name, "AIC", f"{fit.aic:.3f}"),
        ("Observations", f"{fit.nobs:,}", "BIC", f"{fit.bic:.3f}"),
        ("Sample", f"{first} to {series.label(-1)}", "Persistence", f"{fit.persistence:.6f}"),
        ("Status", fit.status.partition(":")[0], "Standard errors", kind),
    ]
    table = fit.table(kind)
    width = max(12, *map(len, table.index))
    heads = (("estimate", ".6g"), ("std. error", ".6g"), ("t-ratio", ".2f"), ("p-value", "p4"))
    lines = [
        model.name + ("" if fit.name is None else f" on {fit.name}"),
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
    lines.append("=" * _WIDTH)
    lines += [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in fit.notes]
    return Summary("\n".join(lines))
