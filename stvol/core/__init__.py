"""The engine: pure JAX, arrays in and arrays out, in float64.

`loglik` and `estimate` are public. The modules of this package are not.
"""

from stvol.core.transformable import Estimate, estimate, loglik

__all__ = ["Estimate", "estimate", "loglik"]
