"""The four covariance matrices of the estimates, within whatever constraints bind."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stvol.estimation.kernels import Curvature, Slopes
from stvol.estimation.leverage import Leverage, leverage
from stvol.estimation.preparation import Prepared
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.structure import regressors

KINDS = ("robust", "hessian", "opg", "information")
# An eigenvalue of the information, scaled to a unit diagonal, below which a direction is flat.
_FLAT = 1e-11
# Displacements of the mean, in standard errors, just large enough to move off a cusp.
_OFFSETS = (0.03, -0.05, 0.08)
# A mean's curvature that is this many times more or less than expected rests on a few residuals.
_DISTORTED = 1.5


class Derivatives(NamedTuple):
    """What one fit's standard errors are made of.

    Attributes:
        beside_cusp: the curvature is from a point just beside the estimates, which lie on a cusp.
        sparse: the parameters whose estimates may rest on few days.
        slopes: computes each day's part, which only the correction for leverage needs.
    """

    curvature: Curvature
    beside_cusp: bool
    sparse: np.ndarray
    slopes: Callable[[], Slopes]


def beside(model: Model, data: Prepared, theta: np.ndarray, of_mean: np.ndarray) -> np.ndarray:
    """Rows of values whose residuals differ very slightly from these, in any regressor's units."""
    layout, sample = layout_of(model), data.scaled()
    # The weights are unequal, or a dummy of -1 would cancel the intercept.
    direction = np.sqrt(np.cumsum(of_mean)) * of_mean
    direction /= np.linalg.norm(direction) * np.sqrt(data.nobs)
    for name, column in regressors(layout, sample.y, sample.x).items():
        direction[layout.names.index(name)] /= np.sqrt(np.mean(np.square(column))) or 1.0
    scale = np.full(len(_OFFSETS), data.scale)
    points = layout.rescale(theta[None], 1 / scale[:1]) + np.outer(_OFFSETS, direction)
    return layout.rescale(points, scale)


def off_cusp(curvatures: Sequence[Curvature], of_mean: np.ndarray) -> int:
    """Which curvature to use: the first, at the estimates, or one of those beside them.

    A maximum tends to lie where some residual is all but zero. If the likelihood has a cusp there,
    that one observation's unbounded slope makes the mean look exactly known.
    """
    here, *nearby = curvatures

    def excess(other: Curvature) -> float:
        with np.errstate(all="ignore"):
            ratios = np.diag(here.information) / np.diag(other.information)
        return float(np.nan_to_num(np.log(ratios[of_mean]).mean(), nan=0.0))

    excesses = [excess(other) for other in nearby]
    return 1 + int(np.argmax(excesses)) if max(excesses) > np.log(_DISTORTED) else 0


def without_spike(curvature: Curvature, of_mean: np.ndarray) -> Curvature:
    """The same, with NaN for a Hessian that is far from its expectation in the mean's parameters.

    |e|^p with p < 2 has unbounded curvature at zero. The Hessian then says how near to zero the
    nearest residual happens to lie, and little of how well the mean is known.
    """
    observed, expected = (np.diag(m)[of_mean] for m in (-curvature.hessian, curvature.information))
    if ((observed > _DISTORTED * expected) | (_DISTORTED * observed < expected)).any():
        return curvature._replace(hessian=np.full_like(curvature.hessian, np.nan))
    return curvature


class Covariances:
    """One fit's covariance matrices.

    The estimates are taken to vary only along directions that no binding restriction blocks and
    that the data identify.

    Attributes:
        restricted: parameters that take part in a joint constraint that binds.
        unidentified: parameters along which the likelihood is flat.
        concave: whether the Hessian is negative definite along the other directions.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        held: np.ndarray,
        active: np.ndarray,
        on_kink: bool,
        withheld: np.ndarray | bool = False,
    ) -> None:
        """`withheld` marks parameters that vary, but whose own standard errors would mislead."""
        self._derivatives, self._on_kink = derivatives, on_kink or derivatives.beside_cusp
        curvature = self._curvature = derivatives.curvature
        size = len(held)
        self.restricted, self.unidentified = np.zeros((2, size), dtype=bool)
        self._basis, self._unknown, self.concave = np.zeros((size, 0)), np.ones(size, bool), False
        free = ~held & (np.diag(curvature.information) > 0)
        if not np.isfinite(curvature.information[np.ix_(~held, ~held)]).all():
            return
        self.unidentified = ~held & ~free
        width = np.sqrt(np.diag(curvature.information)[free])

        rows = curvature.restrictions[np.flatnonzero(active)][:, free] / width
        self.restricted[free] = (np.abs(_unit_rows(rows)) > 1e-7).any(0)
        if curvature.targeting is not None:
            rows = np.vstack([rows, curvature.targeting[free] / width])
        _, singular, turn = np.linalg.svd(_unit_rows(rows))
        allowed = turn[(singular > 1e-7).sum() :].T

        scaled = curvature.information[np.ix_(free, free)] / np.outer(width, width)
        values, vectors = np.linalg.eigh(allowed.T @ scaled @ allowed)
        directions, flat = allowed @ vectors, values < _FLAT
        self.unidentified[free] = (np.abs(directions[:, flat]) > 1e-3).any(1)
        self._unknown = held | self.unidentified | withheld
        self._unknown[free] |= np.linalg.norm(allowed, axis=1) < 1e-7
        self._free = free
        # In this basis the information is the identity, so the other matrices are well scaled.
        self._basis = np.zeros((size, (~flat).sum()))
        self._basis[free] = directions[:, ~flat] / np.sqrt(values[~flat]) / width[:, None]
        hessian = self._within(-curvature.hessian)
        self.concave = bool(np.isfinite(hessian).all() and (np.linalg.eigvalsh(hessian) > 0).all())

    @property
    def known(self) -> np.ndarray:
        """The parameters that have standard errors."""
        return ~self._unknown

    @property
    def directions(self) -> np.ndarray:
        """A row for each direction in which the estimates vary."""
        return self._basis.T

    @property
    def uses_information(self) -> bool:
        """Whether the robust matrix is built on the information, since the Hessian is unfit."""
        return self._on_kink or not self.concave

    def matrix(self, kind: str) -> np.ndarray:
        """NaN marks the parameters that have no standard error."""
        count = self._basis.shape[1]
        inner = np.eye(count)
        if count and kind == "opg":
            inner = np.linalg.pinv(self._within(self._curvature.opg), hermitian=True)
        elif count and kind == "hessian":
            hessian = self._within(-self._curvature.hessian)
            inner = np.linalg.inv(hessian) if self.concave else inner * np.nan
        elif count and kind == "robust":
            inner = self._sandwich()
        matrix = self._basis @ inner @ self._basis.T
        matrix[self._unknown] = matrix[:, self._unknown] = np.nan
        return matrix

    def std_errors(self, kind: str) -> np.ndarray:
        return np.sqrt(np.abs(np.diag(self.matrix(kind))))

    @functools.cached_property
    def leverage(self) -> Leverage | None:
        *_, sparse, slopes = self._derivatives
        return leverage(slopes(), self._basis, sparse) if self._basis[sparse].any() else None

    def _sandwich(self) -> np.ndarray:
        opg = self._within(self._curvature.opg)
        hessian = (
            np.eye(len(opg)) if self.uses_information else self._within(-self._curvature.hessian)
        )
        if self.leverage is not None and len(self.leverage.shares):
            hessian, opg = self.leverage.corrected(hessian, opg)
        inverse = np.linalg.inv(hessian)
        return inverse @ opg @ inverse

    def _within(self, matrix: np.ndarray) -> np.ndarray:
        basis = self._basis[self._free]
        return basis.T @ matrix[np.ix_(self._free, self._free)] @ basis


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
