"""Series with different autoregressive orders, and with or without skew, in one batch.

An AR(p) is an AR(P) whose last coefficients are zero, on a sample that begins with P - p rows
which nothing reads. Student's t is the skewed t with a skew of zero. Fitted in that wide form, all
such models share one set of compiled kernels.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from stvol.estimation import kernels
from stvol.estimation.planning import Job
from stvol.estimation.preparation import Prepared
from stvol.estimation.result import Fit, Record
from stvol.models.densities import SkewT, StudentT
from stvol.models.distribution import Distribution
from stvol.models.layout import layout_of
from stvol.models.means import ARMA, ConstantMean, Mean
from stvol.models.model import Model


def autoregression(order: int) -> Mean:
    return ARMA(order, 0) if order else ConstantMean()


def wide_density(dist: Distribution) -> Distribution:
    return SkewT() if isinstance(dist, StudentT) else dist


def widened(data: Prepared, width: int, dist: Distribution) -> Job:
    """The job of an AR(`width`) in the wide density, which equals `data`'s own AR with `dist`."""
    order = len(data.sample.y) - data.nobs
    sample = data.sample._replace(y=np.pad(data.sample.y, (width - order, 0)))
    zeros = {f"ar[{lag + 1}]": 0.0 for lag in range(order, width)}
    zeros |= {"skew": 0.0} if isinstance(dist, StudentT) else {}
    return Job(dataclasses.replace(data, sample=sample), fixed=zeros)


class Narrowed(Fit):
    """The fit of a widened job, in its own order and density.

    Attributes:
        wide: the same fit as an AR(`width`) in the wide density, whose kernels serve for
            everything after the fit.
    """

    def __init__(self, fitted: Fit, data: Prepared, width: int, dist: Distribution) -> None:
        order = len(data.sample.y) - data.nobs
        template = _template(fitted._template, order, dist)
        super().__init__(template, data, fitted._options, _record_for(template, fitted))
        self._width = width
        self.wide = self.with_all_lags(wide_density(dist))

    def __reduce__(self) -> tuple[Any, ...]:
        return Narrowed, (self.wide, self._data, self._width, self._template.dist)

    def with_all_lags(self, dist: Distribution) -> Fit:
        """The same fit as an AR(`width`) with this density."""
        template = _template(self._template, self._width, dist)
        data = widened(self._data, self._width, dist).data
        return Fit(template, data, self._options, _record_for(template, self))

    @functools.cached_property
    def _filtered(self) -> kernels.Filtered:
        return self.wide._filtered

    def _curvature_at(self, theta: np.ndarray) -> kernels.Curvature:
        padded, kept = self.wide._record.theta.copy(), ~self.wide._record.fixed
        padded[kept] = theta
        wide = self.wide._curvature_at(padded)
        matrices = (m[np.ix_(kept, kept)] for m in (wide.information, wide.opg, wide.hessian))
        return kernels.Curvature._make([*matrices, wide.restrictions[:, kept], None])


def _template(like: Model, order: int, dist: Distribution) -> Model:
    return like.replace(mean=_mean(order), dist=dist)


_mean = functools.cache(autoregression)


def _record_for(template: Model, fit: Fit) -> Record:
    """The fit's record for another model's parameters. Those that it lacks are fixed at zero."""
    known, record = fit._layout.names, fit._record
    at = [known.index(name) if name in known else -1 for name in layout_of(template).names]
    return dataclasses.replace(
        record,
        theta=np.append(record.theta, 0.0)[at],
        fixed=np.append(record.fixed, True)[at],
        side=np.append(record.side, 0)[at],
    )
