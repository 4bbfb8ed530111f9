"""Whether a fitted mean's autoregressive and moving-average roots nearly cancel."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.structure import is_constant_of_mean, polynomials_of

# An AR and an MA root count as cancelling if the likelihood ratio against the model without them is
# below this, for real roots and for complex pairs. A chi-square's critical values would be far too
# low, since the search takes the best of many places for a common factor.
_REAL, _COMPLEX = 20.0, 35.0
# For roots within `_CLOSE` of each other the limit is `_MORE` times as high. Their estimates stay
# far from normal for longer, and under heavy tails white noise reaches a greater ratio near the
# unit circle.
_CLOSE, _MORE = 0.1, 2.5
_MOST_LAGS = 2000


class Cancelling(NamedTuple):
    """The two inverse roots, and the parameters that they leave unidentified."""

    ar: complex
    ma: complex
    parameters: np.ndarray


def cancelling_roots(model: Model, fixed: np.ndarray, nobs: int) -> Cancelling | None:
    """The two roots that are hardest to tell apart, if they are too close for this sample."""
    layout = layout_of(model)
    if (polynomials := polynomials_of(layout)) is None:
        return None
    theta, roots = layout.vector(model), []
    for at, sign in ((polynomials.ar, -1), (polynomials.ma, 1)):
        if fixed[at].all():
            return None
        # Last lags that are fixed at zero add no root.
        order = 1 + np.flatnonzero(~fixed[at] | (theta[at] != 0))[-1]
        roots.append(np.roots([1.0, *sign * theta[at[:order]]]).astype(complex))
    evidence, a, b = min(_evidence(roots[0], roots[1], nobs), key=lambda found: found[0])
    if evidence >= 1:
        return None
    involved = np.array([*map(is_constant_of_mean, layout.parameters)])
    involved[polynomials.ar + polynomials.ma] = True
    return Cancelling(a, b, involved & ~fixed)


def _evidence(ar: np.ndarray, ma: np.ndarray, nobs: int) -> Iterator[tuple[float, Any, Any]]:
    """For each two roots, the likelihood ratio against dropping them, divided by its limit.

    A root r adds r^k / k at lag k to the logarithm of the mean's filter, and the likelihood ratio
    between two filters is about n times their squared distance there. The roots that stay can move
    to make up for some of it.
    """
    lags, roots = np.arange(1, min(nobs, _MOST_LAGS))[:, None], np.concatenate([ar, ma])
    inside = roots / np.maximum(np.abs(roots), 1)
    slopes = inside ** (lags - 1) * np.sqrt(nobs - lags)
    for i, j in itertools.product(range(len(ar)), range(len(ar), len(roots))):
        if roots[i].imag < 0 or roots[j].imag < 0:
            continue
        gap = (slopes[:, i] * inside[i] - slopes[:, j] * inside[j]) / lags[:, 0]
        dropped, least = [i, j], _REAL
        if roots[i].imag and roots[j].imag:  # Each is followed by its conjugate.
            gap, dropped, least = 2 * gap.real, [i, i + 1, j, j + 1], _COMPLEX
        least *= _MORE if abs(roots[i] - roots[j]) < _CLOSE else 1
        others = np.delete(slopes, dropped, axis=1)
        gap = gap - others @ np.linalg.lstsq(others, gap)[0]
        yield float(np.linalg.norm(gap)) ** 2 / least, roots[i], roots[j]
