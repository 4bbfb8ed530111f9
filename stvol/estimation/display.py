"""Fits as HTML, for Jupyter."""

import itertools
from collections.abc import Iterable
from html import escape

import pandas as pd

from stvol._text import formatted
from stvol.data.labels import row_label
from stvol.estimation.notes import all_notes
from stvol.estimation.panel import FittedPanel
from stvol.estimation.rows import Row
from stvol.estimation.summary import OF_RETURNS, estimates_table, panel_summary, regimes_table
from stvol.models.measured import measure_name

_MOST_ROWS = 20
_ESTIMATES = {
    "estimate": ("estimate", ".6g"),
    "std_error": ("robust std. error", ".4g"),
    "t_ratio": ("t-ratio", ".2f"),
    "pvalue": ("p-value", "p4"),
}


def fit_html(fit: Row) -> str:
    name = "" if fit.series.name is None else f" on {fit.series.name}"
    first, last = row_label(fit.index[0]), row_label(fit.index[-1])
    loglik, notes = f"Log-likelihood {fit.loglik:.3f}", [note.text for note in all_notes(fit)]
    if measure_name(fit.template):
        loglik = f"Joint {loglik.lower()}, the returns' part {fit.partial_loglik:.3f}"
        notes.append(OF_RETURNS)
    facts = [
        f"{fit.nobs:,} observations, {first} to {last}; {fit.status.headline}",
        f"{loglik}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}, persistence {fit.path.persistence:.6f}",
    ]
    table = estimates_table(fit, "robust")
    shown = pd.DataFrame({head: _texts(table[key], to) for key, (head, to) in _ESTIMATES.items()})
    if (table["remark"] != "").any():
        shown["remark"] = table["remark"]
    if (by_regime := regimes_table(fit)) is not None:
        for number, cells in by_regime.iterrows():
            facts.append(f"Regime {number}: {', '.join(map(' '.join, cells.items()))}")
    return _block(fit.model_name + name, facts, shown, notes)


def panel_html(panel: FittedPanel) -> str:
    total, converged = len(panel), panel.column("converged", False).sum()
    facts = [f"{converged:,} converged, {len(panel.failures):,} not fitted"]
    # A row's persistence takes a pass over its data, so only the rows shown are worked out.
    first = dict(itertools.islice(panel.places.items(), _MOST_ROWS))
    table = panel_summary(FittedPanel(panel.model, panel.records, first))
    return table_html(f"{panel.model.name} on {total:,} series", facts, table, [], total)


def table_html(
    title: str, facts: list[str], table: pd.DataFrame, notes: Iterable[str], total: int = 0
) -> str:
    """The first rows of a panel's summary, which has `total` of them if the table is not whole."""
    if max(total, len(table)) > _MOST_ROWS:
        facts = [*facts, f"The first {_MOST_ROWS} are shown; summary() has them all"]
    styles = dict.fromkeys(("loglik", "partial_loglik", "bic"), ".2f") | {"nobs": ",", "status": ""}
    first = table[:_MOST_ROWS]
    shown = pd.DataFrame({key: _texts(first[key], styles.get(key, ".4g")) for key in table})
    return _block(title, facts, shown, notes)


def as_text(html: str) -> str:
    """Keep Jupyter from typesetting whatever lies between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _texts(column: pd.Series, style: str) -> pd.Series:
    return column.map(lambda value: "" if pd.isna(value) else formatted(value, style))


def _block(title: str, facts: Iterable[str], table: pd.DataFrame, notes: Iterable[str]) -> str:
    lines = "<br>".join([f"<strong>{escape(title)}</strong>", *map(escape, facts)])
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    listed = f"<ul>{items}</ul>" if items else ""
    return as_text(f"<p>{lines}</p>{table.to_html(index_names=False, border=0)}{listed}")
