"""A pool in a saved result. Its members are stored as any panel's are, and this is the rest."""

from typing import Any

import numpy as np

from stvol.data.series import Series
from stvol.errors import ModelError, StvolError
from stvol.estimation.panel import FittedPanel
from stvol.estimation.pooling.estimate import Estimate
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.pooling.pooled import Pooled
from stvol.io._archive import entry, from_float, require, to_float
from stvol.io._messages import clipped
from stvol.io._store.fits import FitReader, FitWriter, from_failure, to_failure
from stvol.models.common import FACTOR, WithFactor
from stvol.models.equations.combined import ACTION, Combined
from stvol.workflow.auto.auto import Auto
from stvol.workflow.auto.pool import AutoPool


def from_pool(pool: Pool, fits: FitWriter) -> dict[str, Any]:
    estimate = pool.estimate
    stored: dict[str, Any] = {
        "method": type(pool.model).__name__,
        "shared": fits.fit(estimate.shared),
        "sizes": [*map(from_float, estimate.sizes.tolist())],
        "log_levels": [*map(from_float, estimate.log_levels.tolist())],
        "given": [
            fits.series(one) if isinstance(one, Series) else from_failure(one)
            for one in pool.given.values()
        ],
    }
    if isinstance(pool, AutoPool):
        stored |= {"unit": from_float(pool.unit), "screens": pool.screens}
    return stored


def to_pool(stored: Any, members: FittedPanel, fits: FitReader) -> Pool:
    """`members` are the panel as it was read, and `fits` reads the shared values' model."""
    method, template = entry(stored, "method", str), members.model
    if method not in ("Pooled", "Auto"):
        raise ModelError(f"it holds a {clipped(method)}, which this release lacks: upgrade stvol")
    require(len(members.records) == 1, "the pool's series differ in their options")
    require(
        (method == "Auto") == isinstance(template.volatility, Combined), "the pool has no model"
    )
    (record,), listed = members.records, entry(stored, "given", list)
    own = {FACTOR, ACTION} if method == "Auto" else {FACTOR} & {*template.columns}
    require(all(one.following.keys() == own for one in record.data), "the pool has no next day")
    require(len(listed) == len(members), "the pool and its data differ in length")
    columns = {*template.columns} - own
    given: dict[Any, Series | StvolError] = {
        name: to_failure(one) if "failure" in one else fits.series(one, columns)
        for name, one in zip(members, listed, strict=True)
    }
    require(all(isinstance(given[name], Series) for name in members.rows), "a series has no data")
    sizes, log_levels = (
        np.array([*map(to_float, entry(stored, field, list))]) for field in ("sizes", "log_levels")
    )
    require(len(sizes) == len(log_levels) == len(record), "the levels do not match the series")
    estimate = Estimate(fits.panel({None: entry(stored, "shared")}).only(), sizes, log_levels)
    if method == "Auto":
        screen = to_float(entry(stored, "unit")), entry(stored, "screens", bool)
        return AutoPool(Auto(), given, members.failures, record, estimate, *screen)
    if common := isinstance(equation := template.volatility, WithFactor):
        template = template.replace(volatility=equation.equation)
    return Pool(Pooled(template, common), given, members.failures, record, estimate)
