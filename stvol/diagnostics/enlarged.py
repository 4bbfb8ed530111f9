"""A fit as a point of a larger model: what the construction is handed."""

import dataclasses
import functools
import math
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stvol._checks import quoted
from stvol.core import likelihood
from stvol.core.recursion import Addition, Recursion
from stvol.data.columns import is_by_series
from stvol.data.series import with_columns
from stvol.errors import DataError
from stvol.estimation.result import Fit
from stvol.models.structure import of_transition
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array, Sample

# A column that terms may read without being given it: how many days of the sample have passed.
ELAPSED = "(days elapsed)"

_STANDARD: "weakref.WeakKeyDictionary[Fit, tuple[np.ndarray, np.ndarray]]" = (
    weakref.WeakKeyDictionary()
)


class Enlarged(NamedTuple):
    """One fit's model, enlarged and standing at the null.

    Attributes:
        fit: the null fit.
        recursion: the larger model, with any added terms. It is the same for a whole panel.
        theta: the larger model's K parameters.
        sample: the data.
        estimated: (rows, K): the directions that the null fit estimated.
        tested: (K,) which of the parameters are tested. Added terms always are.
        note: a caveat about this series, for the result.
    """

    fit: Fit
    recursion: Recursion
    theta: np.ndarray
    sample: Sample
    estimated: np.ndarray
    tested: np.ndarray
    note: str = ""

    def divided(self, unit: float) -> "Enlarged":
        """The same on data divided by `unit`, so that added terms do not depend on the units."""
        rows = self.theta[None]
        if self.fit._record.fixed.any():
            # To hold EGARCH's omega in the user's units is to tie it to beta in any others.
            steps = self.estimated * 1e-5 * np.where(self.theta == 0, 1e-3, np.abs(self.theta))
            rows = np.vstack([rows, self.theta + steps, self.theta - steps])
        scaled = self.recursion.layout.rescale(rows, np.full(len(rows), 1 / unit))
        estimated = np.subtract(*np.split(scaled[1:], 2)) if len(rows) > 1 else self.estimated
        sample = _scaled(self.fit, self.sample, unit)
        return self._replace(theta=scaled[0], sample=sample, estimated=estimated)


def with_addition(
    fit: Fit,
    addition: Addition | None,
    columns: Sequence[str] = (),
    x: Any = None,
    *,
    own_units: bool = False,
) -> Enlarged:
    """The fit's own model with terms added, at unit scale unless they need the data's units."""
    recursion = dataclasses.replace(fit._problem.recursion, addition=addition)
    free, sample = estimated_parameters(fit), sample_with(fit, columns, x)
    case = Enlarged(fit, recursion, fit._record.theta, sample, np.diag(free * 1.0), free & False)
    if own_units:
        return case
    if fit not in _STANDARD:
        standard = case.divided(unit_of(fit))
        _STANDARD[fit] = standard.theta, standard.estimated
    theta, estimated = _STANDARD[fit]
    return case._replace(
        theta=theta, estimated=estimated, sample=_scaled(fit, sample, unit_of(fit))
    )


def unit_of(fit: Fit) -> float:
    """What the data are divided by, to standardise them.

    A term in ln R that is zero before the sample depends a little on the unit of R. The papers
    use percent, so ranges are brought to that order of size, whether decimal or in basis points.
    """
    scale = fit._data.scale
    return 10.0 ** math.floor(math.log10(2 * scale)) if fit._template.is_range else scale


def estimated_parameters(fit: Fit) -> np.ndarray:
    """Those that were not fixed. A slope at its bound is left out, as in a threshold model."""
    record = fit._record
    steepest = [
        of_transition(p) and side > 0
        for p, side in zip(fit._layout.parameters, record.side, strict=True)
    ]
    return ~record.fixed & ~np.array(steepest)


def sample_with(fit: Fit, columns: Sequence[str], x: Any) -> Sample:
    """The fit's sample, with further columns from `x`, or from its entry for this series."""
    sample = fit._data.sample
    if ELAPSED in columns:
        elapsed = np.arange(len(sample.y)) - (len(sample.y) - sample.n)
        sample = sample._replace(x={**sample.x, ELAPSED: elapsed})
    needed = [name for name in columns if name not in sample.x]
    if not needed:
        if x is not None and not columns:
            raise DataError("x was given, but the alternative reads no column of it")
        return sample
    if is_by_series(x, needed):
        if fit.name not in x:
            raise DataError(f"x has neither {quoted(needed)} nor an entry for {fit.name!r}")
        x = x[fit.name]
    added = with_columns(fit._data.series, needed, x).x
    return sample._replace(
        x={name: c[-len(sample.y) :] for name, c in added.items()} | {**sample.x}
    )


@functools.lru_cache(maxsize=256)
def sums_kernel(recursion: Recursion) -> Kernel:
    """The blocks of an enlarged model, without the first `skip` terms."""

    def sums(sample: Sample, theta: Array, skip: Array) -> likelihood.Blocks:
        return likelihood.blocks(recursion, list(theta), sample, products=True, skip=skip)

    return Kernel(sums, inline=True)


def _scaled(fit: Fit, sample: Sample, unit: float) -> Sample:
    data = dataclasses.replace(fit._data, sample=sample, scale=unit)
    return data.scaled()
