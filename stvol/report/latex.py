"""`to_latex`: fits, tests and tables for a paper."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, whole_number
from stvol.data.labels import row_label
from stvol.diagnostics.result import TestResult
from stvol.errors import ModelError
from stvol.estimation.covariance import KINDS
from stvol.estimation.pooling.result import PooledFits, pool_of
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row
from stvol.estimation.summary import Summary
from stvol.models.measured import measure_name
from stvol.report import tex
from stvol.report.labels import distinct, gathered, labelled
from stvol.workflow.auto.auto import Auto

_STARS = (0.1, 0.05, 0.01)
_STARS_NOTE = r"$^{*}$, $^{**}$, $^{***}$: $p < 0.1$, $0.05$, $0.01$."
_ERRORS = {"robust": "Robust", "hessian": "Hessian", "opg": "OPG", "information": "Information"}
_FIGURES = ["statistic", "df", "pvalue"]
_ROLES = ("mean", "mean_effects", "premium", "volatility", "variance_effects", "dist")

# A parameter's role and its name within that part, which are the same in every model that has it.
Key = tuple[str, str]


@dataclasses.dataclass
class _Table:
    """Every cell and note is LaTeX already. A rule parts one block of rows from the next."""

    head: list[str]
    blocks: list[list[list[str]]]
    alignment: str
    notes: list[str] = dataclasses.field(default_factory=list)


def to_latex(
    *results: Any,
    kind: str = "robust",
    digits: int = 4,
    stars: bool = False,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    r"""Make a LaTeX table of fits, of tests, or of any DataFrame.

    Fits stand side by side, with standard errors beneath the estimates, and then the
    log-likelihood, the BIC and the number of observations. A parameter that is fixed, on a bound or
    a constraint, a threshold or unidentified says so in place of its standard error, and gets no
    stars. If any fit did not converge, a row gives each one's status.

    The result of `Pooled` is one column, of the shared estimates, and several pools stand side by
    side. For a column of each series' own values, give `dict(fits)`. `Auto` has no estimates to
    report: give its `summary()`.

    Tests get a row each, with the statistic, the degrees of freedom and the p-value. Several
    batteries, or tests of a panel, stand side by side, with p-values beneath the statistics.

    The notes of fits and tests are left out, so read them first. The table needs
    `\usepackage{booktabs}`, and does not break across pages. Names and captions are taken as plain
    text, and escaped. Those outside the Latin alphabet need XeLaTeX or LuaLaTeX, and a font that
    has them.

    Args:
        *results: fits, or the result of `compare` on one series; or pools; or tests, or tables
            from `battery`; or any one DataFrame. Give several one by one, as a list, or as a
            mapping from your own labels.
        kind: the standard errors: `"robust"`, `"hessian"`, `"opg"` or `"information"`. A pool
            has only the first and the last.
        digits: significant digits of estimates, and of a DataFrame's numbers. A DataFrame's numbers
            from 100 to a billion, such as likelihoods, get two decimals instead.
        stars: mark p-values below 0.1, 0.05 and 0.01.
        caption: the table's caption. This or `label` puts the `tabular` in a floating `table`.
        label: the key for cross-references, such as `"tab:fits"`.

    Returns:
        The LaTeX source, to print or to write to a file.

    Raises:
        ModelError: the results are of mixed kinds or of `Auto`, or two tests would have the same
            label.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> print(sv.to_latex(sv.fit(sv.GARCH(), y), sv.fit(sv.GJR(), y), digits=2))
        \begin{tabular}{lcc}
        \toprule
         & GARCH & GJR \\
        ...
        $\beta_{1}$ & $0.77$ & $0.81$ \\
         & ($0.026$) & ($0.024$) \\
        ...
        \end{tabular}
    """
    one_of("kind", kind, KINDS)
    one_of("stars", stars, (False, True))
    style = f"#.{whole_number('digits', digits, 1, 17)}g"
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./ -]+", label)):
        raise ModelError(
            f"label is a key such as 'tab:fits', of letters, digits and :._-, not {label!r}"
        )
    # A pool is a mapping of its series, and is to stay whole.
    given = gathered([[one] if isinstance(one, PooledFits) else one for one in results])
    things = [one for _, one in given]
    if any(map(_is_of_auto, things)):
        raise ModelError(
            "Auto is a weighted mean of forecasts, and has no estimates or standard errors to "
            "report: give to_latex the summary() of fit_many's result, or that of a backtest"
        )
    if things and all(isinstance(one, PooledFits) for one in things):
        table = _of_pools(given, kind, style, stars)
    elif things and all(isinstance(one, Fit) for one in things):
        table = _of_fits(labelled("to_latex", results), kind, style, stars)
        table.notes += _not_fitted(results)
    elif things and all(isinstance(one, TestResult) or _is_battery(one) for one in things):
        table = _of_tests(given, stars)
    elif len(things) == 1 and isinstance(things[0], pd.DataFrame):
        table = _of_frame(things[0], style)
    else:
        found = " and ".join(dict.fromkeys(type(one).__name__ for one in things)) or "nothing"
        raise ModelError(
            f"to_latex takes fits, or pools, or tests, or one DataFrame such as a result's "
            f"summary(), and was given {found}"
        )
    return Summary(_written(table, caption, label))


def _is_of_auto(result: Any) -> bool:
    if isinstance(result, Fit):
        pool = row_of(result).record.pool
        return pool is not None and isinstance(pool.model, Auto)
    return isinstance(result, PooledFits) and isinstance(result.model, Auto)


def _not_fitted(results: Iterable[Any]) -> list[str]:
    return [
        f"Not fitted: {', '.join(map(tex.escape, panel.failures))}."
        for panel in results
        if isinstance(panel, Fits) and panel.failures
    ]


def _of_fits(fits: dict[str, Fit], kind: str, style: str, stars: bool) -> _Table:
    scores = [
        [title, *(tex.number(getattr(fit, field), form) for fit in fits.values())]
        for title, field, form in (
            ("Log-likelihood", "partial_loglik", ".2f"),
            ("BIC", "bic", ".2f"),
            ("Observations", "nobs", "d"),
        )
    ]
    columns = {label: (row_of(fit), fit.table(kind)) for label, fit in fits.items()}
    joint = [fit.loglik if measure_name(fit.model) else np.nan for fit in fits.values()]
    table = _side_by_side(columns, _with_joint(scores, joint), kind, style, stars)
    if not np.isnan(joint).all():
        table.notes.append("The log-likelihood and BIC are those of the returns alone.")
    return table


def _with_joint(scores: list[list[str]], joint: list[float]) -> list[list[str]]:
    """With a second row for the joint log-likelihoods of models with a realised measure, if any."""
    if np.isnan(joint).all():
        return scores
    row = ["Joint with the measure", *(tex.number(value, ".2f") for value in joint)]
    return [scores[0], row, *scores[1:]]


def _of_pools(given: list[tuple[str | None, Any]], kind: str, style: str, stars: bool) -> _Table:
    labels = distinct([pool.model.name if label is None else label for label, pool in given])
    pools = [pool for _, pool in given]
    scores = [
        [
            "Log-likelihood",
            *(tex.number(p.partial_loglik[list(p)].sum(skipna=False), ".2f") for p in pools),
        ],
        ["Series", *(tex.number(len(pool), "d") for pool in pools)],
        ["Observations", *(tex.number(pool.nobs.sum(), "d") for pool in pools)],
    ]
    measured = [measure_name(panel_of(pool).model) for pool in pools]
    totals = [pool.loglik[list(pool)].sum(skipna=False) for pool in pools]
    scores = _with_joint(scores, np.where(list(map(bool, measured)), totals, np.nan).tolist())
    shared = [(pool_of(pool).estimate.shared, pool.table(kind)) for pool in pools]
    table = _side_by_side(dict(zip(labels, shared, strict=True)), scores, kind, style, stars)
    table.notes.append("Estimates are shared, and in the units of the typical series.")
    table.notes += dict.fromkeys(_not_fitted(pools))
    return table


def _side_by_side(
    fits: dict[str, tuple[Row, pd.DataFrame]],
    scores: list[list[str]],
    kind: str,
    style: str,
    stars: bool,
) -> _Table:
    """A column for each fit and its table of estimates, above the rows of `scores`."""
    columns = [_estimates(fit, table, style, stars) for fit, table in fits.values()]
    estimates = []
    for key, name in _parameters(columns).items():
        above, beneath = zip(*(column.get(key, ("", "")) for column in columns), strict=True)
        estimates += [[tex.symbol(name), *above], ["", *beneath]]
    if not all(fit.converged for fit, _ in fits.values()):
        statuses = [fit.status for fit, _ in fits.values()]
        words = [status.headline if status.is_sound else "not converged" for status in statuses]
        scores = [*scores, ["Status", *words]]
    notes = [f"{_ERRORS[kind]} standard errors in parentheses.", *[_STARS_NOTE] * stars]
    return _Table(["", *map(tex.escape, fits)], [estimates, scores], "l" + "c" * len(fits), notes)


def _estimates(
    fit: Row, table: pd.DataFrame, style: str, stars: bool
) -> dict[Key, tuple[str, str]]:
    """Each parameter's estimate, and what stands beneath it."""
    cells = {}
    for p, row in zip(fit.layout.parameters, table.itertuples(), strict=True):
        estimate = tex.number(row.estimate, style, _stars(row.pvalue) * stars)
        cells[p.role, p.own_name] = estimate, f"({row.remark or tex.number(row.std_error, style)})"
    return cells


def _parameters(columns: Sequence[Iterable[Key]]) -> dict[Key, str]:
    """The name of each row, in an order that keeps each model's own.

    Parameters of different parts never share a row. Where they share a name, it is qualified.
    """
    keys: list[Key] = []
    for column in columns:
        at = 0
        for key in column:
            if key not in keys:
                keys.insert(at, key)
            at = keys.index(key) + 1
    keys.sort(key=lambda key: _ROLES.index(key[0]))
    uses = Counter(name for _, name in keys)
    return {(role, name): f"{role}.{name}" if uses[name] > 1 else name for role, name in keys}


def _stars(pvalue: float) -> str:
    return "*" * sum(bool(pvalue < level) for level in _STARS)


def _is_battery(table: Any) -> bool:
    if not isinstance(table, pd.DataFrame) or table.empty:
        return False
    by_test = table.index.names in (["test"], ["series", "test"])
    return by_test and set(_FIGURES) <= set(table.columns)


def _test_figures(given: list[tuple[str | None, Any]]) -> Iterator[tuple[str, str, list[Any]]]:
    """Each test's name, the series or battery that it is of, and its figures."""
    results = [(label, one) for label, one in given if isinstance(one, TestResult)]
    if results:
        names = [one.name for _, one in results]
        if len(set(names)) < len(names):
            names = [one.name + (f" ({one.form})" if one.form else "") for _, one in results]
        names = [
            name if own is None else own for name, (own, _) in zip(names, results, strict=True)
        ]
        for name, (_, result) in zip(distinct(names), results, strict=True):
            for series, *figures in result.table()[_FIGURES].itertuples():
                yield name, str(series) if np.ndim(result.pvalue) else "", figures
    batteries = [(label, one) for label, one in given if not isinstance(one, TestResult)]
    for number, (label, battery) in enumerate(batteries, start=1):
        own = (f"({number})" if len(batteries) > 1 else "") if label is None else label
        for key, *figures in battery[_FIGURES].itertuples():
            series, test = key if battery.index.nlevels == 2 else ("", key)
            yield str(test), f"{own} {series}".strip(), figures


def _of_tests(given: list[tuple[str | None, Any]], stars: bool) -> _Table:
    """A row for each test. Where there are several series or batteries, a column for each."""
    cells: dict[tuple[str, str], Any] = {}
    for test, subject, figures in _test_figures(given):
        if (test, subject) in cells:
            label = f"{test} {subject}".strip()
            raise ModelError(f"two results would both be labelled {label!r}: rename one of them")
        cells[test, subject] = figures
    rows, columns = (list(dict.fromkeys(labels)) for labels in zip(*cells, strict=True))
    # A page is longer than it is wide.
    if len(columns) > (max(len(rows), 6) if len(rows) > 1 else 1):
        cells = {(column, row): figures for (row, column), figures in cells.items()}
        rows, columns = columns, rows

    def texts(row: str, column: str) -> tuple[str, str, str]:
        statistic, df, pvalue = cells[row, column]
        shown = tex.number(statistic, ".2f", _stars(pvalue) * stars)
        return shown, tex.number(df or np.nan, ".10g"), tex.pvalue(pvalue)

    if len(columns) == 1:
        body = [[tex.escape(row), *texts(row, columns[0])] for row in rows]
        head = [tex.escape(columns[0]), "Statistic", "df", "$p$-value"]
        return _Table(head, [body], "lrrr", [_STARS_NOTE] * stars)
    body = []
    for row in rows:
        found = [texts(row, column) if (row, column) in cells else None for column in columns]
        body.append([tex.escape(row), *(one[0] if one else "" for one in found)])
        body.append(["", *(f"[{one[2]}]" if one else "" for one in found)])
    notes = ["Statistics, with $p$-values in brackets.", *[_STARS_NOTE] * stars]
    return _Table(["", *map(tex.escape, columns)], [body], "l" + "c" * len(columns), notes)


def _of_frame(frame: pd.DataFrame, style: str) -> _Table:
    def cell(value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(cell, value))
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return tex.MISSING
        if isinstance(value, Real) and not isinstance(value, bool):
            if isinstance(value, Integral):
                return f"${value}$"
            # Likelihoods differ in their last digits, which a count of digits would round away.
            return tex.number(float(value), ".2f" if 100 <= abs(float(value)) < 1e9 else style)
        return tex.escape(row_label(value) if isinstance(value, pd.Timestamp) else value)

    levels = frame.index.nlevels
    head = [*("" if name is None else name for name in frame.index.names), *frame.columns]
    body = [
        [cell(value) for value in (*(key if levels > 1 else [key]), *values)]
        for key, *values in frame.itertuples(name=None)
    ]
    alignment = "l" * levels + "".join("r" if t.kind in "fiu" else "l" for t in frame.dtypes)
    return _Table([cell(name) for name in head], [body], alignment)


def _written(table: _Table, caption: str | None, label: str | None) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [rf"\begin{{tabular}}{{{table.alignment}}}", r"\toprule", line(table.head)]
    for block in table.blocks:
        lines += [r"\midrule", *map(line, block)]
    lines.append(r"\bottomrule")
    across = rf"\multicolumn{{{len(table.head)}}}{{l}}"
    lines += [line([rf"{across}{{\footnotesize {note}}}"]) for note in table.notes]
    lines.append(r"\end{tabular}")
    if caption is not None or label is not None:
        # Without a caption, a label would refer to the section.
        opening = [r"\begin{table}", r"\centering", rf"\caption{{{tex.escape(caption or '')}}}"]
        opening += [] if label is None else [rf"\label{{{label}}}"]
        lines = [*opening, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"
