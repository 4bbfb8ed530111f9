"""Series with different autoregressive orders, and with or without skew, in one batch.

An AR(p) is an AR(P) whose last coefficients are zero, on a sample that begins with P - p rows
which nothing reads. Student's t is the skewed t with a skew of zero. Call that larger model the
wide form, and P its width. Fitted in the wide form, all such models share one set of compiled
kernels. Each fit is then narrowed to its own order and density.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from stvol.estimation.planning import Job
from stvol.estimation.preparation import Prepared
from stvol.estimation.record import Record
from stvol.estimation.rows import Row
from stvol.models.densities import SkewT, StudentT
from stvol.models.distribution import Distribution
from stvol.models.layout import layout_of
from stvol.models.means import ARMA, ConstantMean, Mean


def autoregression(order: int) -> Mean:
    return ARMA(order, 0) if order else ConstantMean()


def wide_density(dist: Distribution) -> Distribution:
    return SkewT() if isinstance(dist, StudentT) else dist


def widened(data: Prepared, width: int, dist: Distribution) -> Job:
    """The job of an AR(`width`) in the wide density, which equals `data`'s own AR with `dist`."""
    order = _order(data)
    sample = data.sample._replace(y=np.pad(data.sample.y, (width - order, 0)))
    zeros = {f"ar[{lag + 1}]": 0.0 for lag in range(order, width)}
    zeros |= {"skew": 0.0} if isinstance(dist, StudentT) else {}
    return Job(dataclasses.replace(data, sample=sample), fixed=zeros)


def narrowed(fitted: Record, data: Sequence[Prepared], width: int, dist: Distribution) -> Record:
    """The fits of widened jobs, in the order and the density that all of `data` share.

    The record keeps them as an AR(`width`) in the wide density too, whose kernels serve for
    everything after the fit.
    """
    own = _as_model(fitted, _order(data[0]), dist, data)
    return dataclasses.replace(own, wider=_with_lags(own, width, wide_density(dist)))


def wide_form(fit: Row) -> Row:
    """A narrowed fit as the AR of the highest order in the wide density."""
    assert fit.record.wider is not None
    return Row(fit.record.wider, fit.at)


def with_all_lags(fit: Row) -> Row:
    """A narrowed fit as the AR of the highest order in its own density."""
    width = wide_form(fit).template.mean.lags[0]
    return Row(_with_lags(fit.record.take([fit.at]), width, fit.template.dist), 0)


def _order(data: Prepared) -> int:
    return len(data.sample.y) - data.nobs


def _with_lags(record: Record, width: int, dist: Distribution) -> Record:
    return _as_model(record, width, dist, [widened(one, width, dist).data for one in record.data])


def _as_model(record: Record, order: int, dist: Distribution, data: Sequence[Prepared]) -> Record:
    """The record for another order and density. The parameters that it lacks are fixed at zero."""
    template, known = record.template.replace(mean=_mean(order), dist=dist), record.layout.names
    at = [known.index(name) if name in known else -1 for name in layout_of(template).names]

    def columns(array: np.ndarray, lacking: float) -> np.ndarray:
        return np.pad(array, ((0, 0), (0, 1)), constant_values=lacking).take(at, axis=1)

    return dataclasses.replace(
        record,
        template=template,
        data=tuple(data),
        theta=columns(record.theta, 0.0),
        fixed=columns(record.fixed, True),
        side=columns(record.side, 0),
        wider=None,
    )


# A mean is slow to build, and a large panel would build one for each series.
_mean = functools.cache(autoregression)
