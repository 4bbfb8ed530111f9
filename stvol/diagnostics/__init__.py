"""Specification tests. Each takes one series or fit, or a whole panel.

The names in `__all__` are public. The modules of this package are not.
"""

from stvol.diagnostics.asymmetry import sign_bias
from stvol.diagnostics.autocorrelation import richardson_smith
from stvol.diagnostics.heteroskedasticity import no_arch

__all__ = ["no_arch", "richardson_smith", "sign_bias"]
