"""The screen as it stood on each day: no return is judged by anything that came after it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stvol.data.alignment import timeline_of
from stvol.data.series import Series
from stvol.models.equations.combined import Action
from stvol.workflow.screening.findings import MENDED, SET_ASIDE
from stvol.workflow.screening.jumps import LONGEST_TICK, REVERSAL, Moves, jumps, trailing_scale
from stvol.workflow.screening.pauses import pauses_as_known
from stvol.workflow.screening.screen import FEWEST_SERIES

# A tick is judged by its own rows, and by a few before them.
_LOOK_BACK = LONGEST_TICK + 5


def actions_as_known(
    series: Sequence[Series], counts: Sequence[int], unit: float
) -> list[np.ndarray]:
    """An `Action` for each return. Each series' first `counts` were screened as a whole before.

    The last few of those can still be `SUSPECT`, since a tick among them may yet be undone.
    """
    actions = [np.where(one.y == 0, Action.ZERO, Action.USE) for one in series]
    if not (longer := [k for k, one in enumerate(series) if len(one.y) > counts[k]]):
        return actions
    timeline = timeline_of(series)
    first_row = min(
        timeline.places[k][max(counts[k] - LONGEST_TICK - _LOOK_BACK, 0)] for k in longer
    )
    scales = [
        trailing_scale(one.y, int(np.searchsorted(places, first_row)))
        for one, places in zip(series, timeline.places, strict=True)
    ]
    sizes = pd.DataFrame(timeline.table([o.y / s for o, s in zip(series, scales, strict=True)]))
    recent = sizes[first_row:]
    market = recent.median(axis=1).where(recent.count(axis=1) >= FEWEST_SERIES)
    by_row = market.reindex(sizes.index).to_numpy()
    for k in longer:
        actions[k][pauses_as_known(series[k], counts[k])] = Action.SKIP
        moves = Moves(series[k].y, scales[k], by_row[timeline.places[k]], unit)
        _judge_jumps(moves, max(counts[k] - LONGEST_TICK, 0), actions[k])
    return actions


def _judge_jumps(moves: Moves, first: int, actions: np.ndarray) -> None:
    """Fill in the action of each large return from position `first` on."""
    suspect = -1
    with np.errstate(invalid="ignore"):
        large = (np.abs(moves.y) >= REVERSAL * moves.scale) & (actions != Action.SKIP)
    for at in (first + np.flatnonzero(large[first:])).tolist():
        rows = slice(max(at - _LOOK_BACK, 0), at + 1)
        found = jumps(Moves(moves.y[rows], moves.scale[rows], moves.market[rows], moves.unit))
        own = next((k for k, one in enumerate(found) if rows.start + one.at[0] == at), None)
        if own is not None and found[own].action == MENDED:
            # The finding before it is the tick's first leg.
            undoes = rows.start + found[own - 1].at[0] == suspect
            actions[at], suspect = Action.UNDO if undoes else Action.SKIP, -1
        elif own is not None and found[own].action == SET_ASIDE:
            actions[at] = Action.SKIP
        else:
            actions[at], suspect = Action.SUSPECT, at
