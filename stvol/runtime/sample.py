"""The data as the engine takes them: time first, lanes last."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

# A NumPy array on the way in, a traced one inside a kernel.
Array: TypeAlias = Any


class Sample(NamedTuple):
    """One series without gaps, or several side by side along a last axis of lanes.

    Attributes:
        y: the observations, beginning with those that an autoregression is conditional on.
            Rows past the end are padding.
        x: the user's columns, row for row.
        n: the number of terms in the likelihood.
        span: the number of first terms that fix the pre-sample value and the unit of time. It
            is less than `n` where data arrived after the fit.
        v: the pre-sample variance (for ranges, the mean range) where that is held fixed, and
            otherwise its value at the starting residuals.
    """

    y: Array
    x: Mapping[str, Array]
    n: Array
    span: Array
    v: Array
