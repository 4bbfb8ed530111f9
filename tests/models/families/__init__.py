"""The conformance cases of further families: a module for each, with its plain loops.

A module may define `FITTED` and `VARIANTS`, as tests/models/cases.py does, and `FORECASTS`, as
`CASES` in tests/forecasting/test_forecast.py.
"""

import importlib
import pkgutil


def gathered(table):
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return {name: case for module in modules for name, case in getattr(module, table, {}).items()}
