"""What a result says where scripts/size_study.py finds its robust form outside 3.5% to 6.5%."""

import dataclasses

import numpy as np

from stvol.diagnostics.result import TestResult, joined

SKEWED = (
    "this robust form can reject too often (up to {}% at the 5% level), since squared shocks are "
    "skewed: confirm a close result with bootstrap"
)
PERSISTENT = (
    "where volatility is persistent this can reject too often (up to {}% at the 5% level): "
    "confirm a close result with bootstrap"
)
HEAVY_TAILS = "with heavy tails it rejects too seldom"


def with_caveat(result: TestResult, *caveats: str) -> TestResult:
    """The result with these added to the note of every series that has a p-value."""
    if not np.ndim(result.pvalue):
        note = result.note if np.isnan(result.pvalue) else joined(result.note, *caveats)
    else:
        longer = result.note.map(lambda own: joined(own, *caveats))
        note = result.note.where(result.pvalue.isna(), longer)
    return dataclasses.replace(result, note=note)


def without_caveats(note: str) -> str:
    """A note as it stands once a bootstrap has corrected the size."""
    kept = [
        part for part in note.split("; ") if "with bootstrap" not in part and part != HEAVY_TAILS
    ]
    return joined(*kept)
