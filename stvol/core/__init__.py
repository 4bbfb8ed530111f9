"""The engine: pure JAX, arrays in and arrays out, in float64.

`loglik`, `estimate` and `Estimate` are public. The modules of this package are not.
"""

import importlib
from typing import Any

__all__ = ["Estimate", "estimate", "loglik"]


def __getattr__(name: str) -> Any:
    # These need the solver, which is built on this package, so they load on first use.
    if name in __all__:
        return getattr(importlib.import_module("stvol.solver.transformable"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
