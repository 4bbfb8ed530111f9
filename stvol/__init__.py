"""Volatility models on JAX: estimate, test, rank and forecast, for one series or thousands.

A model is a variance equation, a mean and a density. A bare equation stands for a whole model:

    import stvol as sv

    returns = sv.log_returns(sv.example("simulated")["gjr"])
    fit = sv.fit(sv.GJR(), returns)
    print(fit.summary())
    sv.forecast(fit, 10).value_at_risk(0.01)

Where to look, with `help` on each name:

- Data: `read_prices`, `read_ohlc`, `log_returns`, `log_range`, `screen`.
- Models: `Model`, and equations such as `GARCH`, `GJR`, `EGARCH`, `STGARCH` and `CARR`.
- Panels: `Auto` is the forecast that we recommend, and `Pooled` shares any model's dynamics.
- Estimates: `fit`, `fit_many`, `compare`; `analyze` chooses a model for each series.
- Tests: `lm_test` and `stvol.diagnostics`.
- Forecasts: `forecast`, `update`, `backtest` and `stvol.forecasting`.
- Simulation and theory: `simulate`, `monte_carlo`, `power_curve` and `stvol.theory`.
- Output: `save`, `load`, `write_report`, `to_latex` and `stvol.plot`.

The names in `__all__`, here and in `stvol.core`, `stvol.diagnostics`, `stvol.forecasting`,
`stvol.plot` and `stvol.theory`, are the public interface. They load on first use, so importing
stvol is quick and starts nothing.
"""

import lazy_loader

# These two watch for a fork and for a change of the source, which they must do from the start.
from stvol.runtime import fork as _fork  # noqa: F401
from stvol.runtime import source as _source  # noqa: F401

__version__ = "0.1.0"

# The stub beside this file is the one list of public names.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
