"""Running a design's replications in batches, wherever there are workers."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from stvol._warning import warn_caller
from stvol.errors import StvolWarning
from stvol.runtime.executors.parcels import sending_once
from stvol.runtime.executors.remote import finished_chunks, map_chunks, slots
from stvol.workflow.monte_carlo.checkpoints import Checkpoint
from stvol.workflow.monte_carlo.design import PILOT, Design, Replications, joined
from stvol.workflow.progress import Report

# Lanes stand idle while a batch's last fits finish, so a batch has several fits for each lane.
_CPU_BATCH, _FITS_PER_LANE = 512, 4
_BATCH_OBSERVATIONS = 4_000_000
_ASYMPTOTIC = (
    "the checkpoint {} is from a release whose p-values were all asymptotic, so this study goes on "
    "with those; give another path for calibrated ones"
)


@sending_once()
def run(
    design: Design,
    n_reps: int,
    report: Report,
    executor: Any = None,
    workers: int | None = None,
    batch_size: int | None = None,
    checkpoint: Checkpoint | None = None,
) -> Replications:
    """The rows of the first `n_reps` replications."""
    at_once = slots(executor, workers)
    report(0, n_reps)
    design, first = _piloted(design, executor)
    if checkpoint and checkpoint.predates_corrections and checkpoint.difference(first):
        # The first release calibrated no p-value. Without calibration its rows may be reproduced.
        plain, rows = _piloted(dataclasses.replace(design, calibrated=False), executor)
        if not checkpoint.difference(rows):
            design, first = plain, rows
            warn_caller(_ASYMPTOTIC.format(checkpoint.path), StvolWarning)
    parts = [checkpoint.resume(first, n_reps, design.was_corrected) if checkpoint else first]
    missing = np.setdiff1d(np.arange(n_reps), parts[0].replication)
    size = batch_size or _batch_size(design, len(missing), at_once)
    batches = [missing[at : at + size].tolist() for at in range(0, len(missing), size)]
    done = n_reps - len(missing)
    try:
        if checkpoint:
            checkpoint.save(parts)
        report(done, n_reps)
        finished = finished_chunks(design.replicate, batches, executor, workers)
        with contextlib.closing(finished):
            for _, rows in finished:
                parts.append(rows)
                done += len(rows.replication)
                if checkpoint:
                    checkpoint.save(parts)
                report(done, n_reps)
    finally:
        if checkpoint:
            checkpoint.save(parts, force=True)
    return joined(parts).take(slice(n_reps))


def _piloted(design: Design, executor: Any) -> tuple[Design, Replications]:
    batched, rows = map_chunks(design.pilot, [range(PILOT)], executor)[0]
    return dataclasses.replace(design, batched=batched), rows


def _batch_size(design: Design, count: int, at_once: int) -> int:
    """Equal batches, the same number for each worker, and none too large for memory."""
    lanes = design.lanes
    fitting = max(lanes, _BATCH_OBSERVATIONS // design.simulator.n_obs)
    most = max(min(_CPU_BATCH, fitting), _FITS_PER_LANE * lanes if lanes > 1 else 1)
    if not all(design.batched):
        # Testing one fit at a time is slow, and with smaller batches the progress still shows.
        most = min(most, _FITS_PER_LANE * lanes)
    batches = at_once * max(1, math.ceil(count / (most * at_once)))
    return max(math.ceil(count / batches), lanes)
