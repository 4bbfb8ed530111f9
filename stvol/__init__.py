"""Volatility models on JAX: estimate, test, rank and forecast, for one series or thousands.

The names in `__all__`, and those of `stvol.core`, `stvol.diagnostics` and `stvol.theory`, are the
public interface. They load on first use, so importing stvol is quick and starts nothing.
"""

import lazy_loader

# These two watch for a fork and for a change of the source, which they must do from the start.
from stvol.runtime import fork as _fork  # noqa: F401
from stvol.runtime import source as _source  # noqa: F401

__version__ = "0.1.0"

# The stub beside this file is the one list of public names.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
