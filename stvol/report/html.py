"""`write_report`: an analysis as one HTML page."""

import functools
import math
import os
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from stvol import __version__
from stvol._files import atomically
from stvol._text import formatted
from stvol.data.labels import row_label
from stvol.errors import ModelError
from stvol.estimation.notes import all_notes
from stvol.estimation.result import Fit
from stvol.estimation.rows import Row
from stvol.estimation.summary import estimates_table
from stvol.report import charts, wording
from stvol.runtime.parallel import spread
from stvol.theory import news_impact
from stvol.workflow.analyze.analysis import Analysis, cases_of
from stvol.workflow.analyze.cases import Case, were_screened
from stvol.workflow.analyze.mixed_orders import wide_form
from stvol.workflow.analyze.risk_summary import all_alerts, leading_alerts, periods_in_year
from stvol.workflow.analyze.verdicts import briefly, caveats
from stvol.workflow.screening.findings import tally

_SHOCKS = np.linspace(-4, 4, 41)


def write_report(
    analysis: Analysis, path: str | os.PathLike[str], *, title: str = "Volatility report"
) -> Path:
    """Write the result of `analyze` as one HTML page.

    The page opens with a row for each series: its risk by `Auto`, its model, a small picture of its
    volatility and any alert. Then come what `Auto` is made of, the evidence of the tests, and a
    guide to the terms. Each series has a section with `Auto`'s next ten periods, its returns and
    news impact curve, its tests, the chosen model's estimates, the ranking of all that were fitted,
    and what the screen found. A series that could not be analysed appears with the reason. The
    other models' estimates are in `Analysis.estimates`. Where `Auto` did not run, the risk is that
    of the chosen models.

    The page runs no script and loads nothing, so it can be mailed or printed. Its size depends on
    the number of series and not on their length: a chart has a bar every two pixels, which keeps
    the extremes of the days that it covers. The charts do show the shape of your data, which
    matters if a licence limits what you may pass on.

    Args:
        analysis: what `analyze` returned.
        path: the file to write. Missing folders are made. A file that is there already is replaced
            only once the new one is complete.
        title: the page's heading. Like the names of series, it is shown as plain text.

    Returns:
        The path of the page.

    Raises:
        ModelError: `analysis` is another kind of result. For a fit, use its `summary` or
            `to_latex`.

    Examples:
        >>> import stvol as sv
        >>> analysis = sv.analyze(sv.log_returns(sv.example("simulated"))["garch"])
        >>> page = sv.write_report(analysis, "report.html", title="Risk on Monday")
        >>> "Risk on Monday" in page.read_text(encoding="utf-8")
        True
    """
    if not isinstance(analysis, Analysis):
        raise ModelError(
            f"write_report takes the result of analyze, not {type(analysis).__name__}; for a fit, "
            "use its summary() or to_latex"
        )
    verdicts = analysis.verdicts.to_dict("records")
    cases = cases_of(analysis)
    rows = [
        (name, case, verdict | {"alerts": briefly(leading_alerts(case))})
        for (name, case), verdict in zip(cases.items(), verdicts, strict=True)
    ]
    # Compiling is most of the work. One series of each model is done ahead, on several threads.
    firsts = {(row[2]["model"], row[1].is_gaussian): row for row in rows}
    spread(lambda first: _section(*first), firsts.values())
    found = [one for case in cases.values() for one in case.findings or ()]
    page = _template().generate(
        title=title,
        version=__version__,
        auto="" if analysis.auto is None else analysis.auto.description,
        settings=next(iter(cases.values())).settings,
        verdicts=[(name, verdict, _sparkline(case)) for name, case, verdict in rows],
        screened=tally(found) if were_screened(cases) else "",
        spark_size=(charts.SPARK_WIDTH, charts.SPARK_HEIGHT),
        findings=Counter(verdict["evidence"] for verdict in verdicts).most_common(),
        winners=Counter(v["model"] for v in verdicts if v["nobs"]).most_common(),
        # A generator, so that a large panel's page is never all in memory.
        sections=(_section(*row) for row in rows),
    )
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        atomically(target) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace") as file,
    ):
        file.writelines(page)
    return target


def _section(name: Hashable, case: Case, verdict: dict[str, Any]) -> dict[str, Any]:
    """What the template shows of one series."""
    urgent = [note.text for note in leading_alerts(case)]
    texts = dict.fromkeys(note.text for note in all_alerts(case) + caveats(case))
    notes = [text for text in texts if text not in urgent]
    section = {"name": name, "verdict": verdict, "alerts": urgent, "notes": notes, "fit": None}
    section |= {"findings": case.findings or [], "auto": _auto(case)}
    if not case.candidates:
        return section
    order = case.ranking
    fit = case.candidates[order[0]].fit
    notes += [note.text for note in all_notes(fit) if note.text not in notes + urgent]
    return section | {
        "fit": fit,
        "period": (row_label(fit.index[0]), row_label(fit.index[-1])),
        "usual_volatility": fit.data.scale,
        "tests": case.tests,
        "estimates": list(estimates_table(fit, "robust").itertuples()),
        "roles": {p.name: wording.ROLES.get(p.field, "") for p in fit.layout.parameters},
        "candidates": {model: case.candidates[model] for model in order},
        "history": _history(fit),
        "news": _news(case, order[0]),
    }


def _auto(case: Case) -> dict[str, Any] | None:
    if (auto := case.auto) is None:
        return None
    return {
        "ahead": auto.ahead,
        "periods": periods_in_year(case),
        "blend": wording.blend(dict(zip(auto.fit.layout.names, auto.fit.theta, strict=True))),
        "is_raised": auto.time_of_day > 1,
    }


def _sparkline(case: Case) -> str:
    if not case.candidates:
        return ""
    scale = case.best.fit.path.scale
    return charts.sparkline(scale) if np.isfinite(scale).all() else ""


def _history(fit: Row) -> charts.Chart | None:
    mean, scale = fit.path.mean[:-1], fit.path.scale[:-1]
    if not np.isfinite(mean + scale).all():
        return None
    return charts.history(fit.index, fit.y, mean - 2 * scale, mean + 2 * scale)


def _news(case: Case, chosen: str) -> charts.Chart | None:
    """The chosen model's next volatility by the last shock, over GARCH's."""
    fit = case.candidates[chosen].fit
    if not any(fit.template.volatility.lags):
        return None
    shocks, lines = fit.data.scale * _SHOCKS, {}
    for model, style in ({"GARCH": "rival"} | {chosen: "band"}).items():
        if model in case.candidates:
            own = case.candidates[model].fit
            # The wide form of a fit has the same curve, from a kernel that all AR orders share.
            variance = news_impact(Fit(wide_form(own)), shocks).to_numpy()
            lines[style] = np.sqrt(np.maximum(variance, 0))
    return charts.curves(shocks, lines) if np.isfinite(list(lines.values())).all() else None


def _number(value: float, style: str = "3s") -> str:
    return formatted(value, style).rstrip(".") if math.isfinite(value) else "–"


def _sentence(text: str) -> str:
    return text if text.endswith(".") else text + "."


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stvol.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "row": row_label, "sentence": _sentence}
    environment.globals["wording"] = wording
    return environment.get_template("report.html")
