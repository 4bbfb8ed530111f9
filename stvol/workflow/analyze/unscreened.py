"""The series that a `Screening` was made from, recovered from its findings."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from stvol.data.series import Series
from stvol.workflow.screening.findings import SET_ASIDE, ScreenFinding
from stvol.workflow.screening.screen import Panel, ScreenedPanel


def unscreened(screening: ScreenedPanel) -> Panel:
    return {
        name: _restored(one, screening.findings[name]) if isinstance(one, Series) else one
        for name, one in screening.series.items()
    }


def _restored(series: Series, findings: Sequence[ScreenFinding]) -> Series:
    """A finding is of one return or of several zeros, and it labels the first and the last.

    The zeros between those take the earliest free rows, even if a missing value lay among them.
    """
    aside = [one for one in findings if one.action == SET_ASIDE]
    kept = np.ones(len(series.y) + sum(one.count for one in aside), bool)
    labels: dict[int, Hashable] = {}
    for one in aside:
        kept[one.at] = False
        labels |= {one.at[0]: one.row, one.at[-1]: one.last_row}
    y, places = np.zeros(len(kept)), np.zeros(len(kept), int)
    y[kept], places[kept] = series.y, np.flatnonzero(series.observed)
    for one in findings:
        y[one.at] = one.value
    for at in np.flatnonzero(~kept).tolist():
        places[at] = places[at - 1] + 1 if at else 0
        if at in labels:
            places[at] += series.rows[places[at] :].get_indexer_for([labels[at]])[0]
    present = np.isin(np.arange(len(series.rows)), places)
    return dataclasses.replace(series, y=y, present=None if present.all() else present)
