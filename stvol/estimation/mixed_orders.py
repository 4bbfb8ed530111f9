"""Series with different autoregressive orders in one batch.

An AR(p) is an AR(P) whose last coefficients are zero, on a sample that begins with P - p rows
which nothing reads. Fitted in that form, all orders share one set of compiled kernels.
"""

import dataclasses
import functools

import numpy as np

from stvol.estimation import kernels
from stvol.estimation.planning import Job
from stvol.estimation.preparation import Prepared
from stvol.estimation.result import Fit
from stvol.models.means import ARMA, ConstantMean, Mean
from stvol.models.model import Model


def autoregression(order: int) -> Mean:
    return ARMA(order, 0) if order else ConstantMean()


def widened(data: Prepared, order: int, width: int) -> Job:
    """The job of an AR(`width`) that equals the AR(`order`) for which `data` was prepared."""
    sample = data.sample._replace(y=np.pad(data.sample.y, (width - order, 0)))
    zeros = {f"ar[{lag + 1}]": 0.0 for lag in range(order, width)}
    return Job(dataclasses.replace(data, sample=sample), fixed=zeros)


class Narrowed(Fit):
    """The fit of a widened job, in its own order. It goes on using the wide kernels."""

    def __init__(self, wide: Fit, data: Prepared) -> None:
        record = wide._record
        self._wide, self._kept = wide, ~record.fixed
        order = len(data.sample.y) - data.nobs
        own = {name: getattr(record, name)[self._kept] for name in ("theta", "fixed", "side")}
        template = Model(wide._template.volatility, autoregression(order), wide._template.dist)
        super().__init__(template, data, wide._options, dataclasses.replace(record, **own))

    @functools.cached_property
    def _filtered(self) -> kernels.Filtered:
        return self._wide._filtered

    @functools.cached_property
    def _curvature(self) -> kernels.Curvature:
        wide, pairs = self._wide._curvature, np.ix_(self._kept, self._kept)
        matrices = (matrix[pairs] for matrix in (wide.information, wide.opg, wide.hessian))
        return kernels.Curvature(*matrices, wide.restrictions[:, self._kept], None)
