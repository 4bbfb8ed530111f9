"""`PooledFits`: the public view of a pool."""

from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._warning import warn_caller, warn_of_series
from stvol.errors import ConvergenceWarning, DataWarning
from stvol.estimation import display, summary
from stvol.estimation.covariance import KINDS
from stvol.estimation.pooling.pool import Pool
from stvol.estimation.preparation import suspicion
from stvol.estimation.result import Fits, NotForThisModel, panel_of


class PooledFits(Fits):
    """What `fit_many` returns for `Pooled` and `Auto`: a `Fits` whose series were estimated as one.

    It has all that `Fits` has. `params` holds each series' own values, in its own units, and
    `table()` those that they share. `fits[name]` is a `Fit`, with that series' volatility and
    residuals. Pass the whole to `update` and `save`, since a series depends on the others.

    Each series' `aic` and `bic` count its level and an equal share of the other parameters. `Auto`
    maximises no one likelihood, so it has neither those nor standard errors.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["garch", "garch_t"]]
        >>> fits = sv.fit_many(sv.Pooled(sv.GARCH()), returns)
        >>> fits.table().loc["alpha[1]":, ["estimate", "std_error"]].round(2)
                   estimate  std_error
        parameter
        alpha[1]       0.11       0.01
        beta[1]        0.85       0.02
    """

    def __init__(self, pool: Pool) -> None:
        super().__init__(pool.record.template, pool.members())
        self._pool = pool

    def __reduce__(self) -> tuple[Any, ...]:
        return PooledFits, (self._pool,)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), summary.filled(self.description)])

    def _repr_html_(self) -> str:
        title = f"{self.model.name} on {len(panel_of(self)):,} series"
        return display.table_html(title, [self.description], self.summary(), self.notes)

    @property
    def model(self) -> Any:
        """The `Pooled` or the `Auto` that was asked for."""
        return self._pool.model

    @property
    def description(self) -> str:
        """What the forecasts are made of, in plain words."""
        return self._pool.description()

    @property
    def notes(self) -> list[str]:
        """Caveats of the whole panel, in plain words. Each series' `Fit` has its own."""
        return [note.text for note in self._pool.notes()]

    @property
    def levels(self) -> pd.Series:
        """Each series' level of volatility, as a multiple of that of the typical series."""
        estimate, panel = self._pool.estimate, panel_of(self)
        levels = panel.by_series(list(estimate.sizes * np.exp(estimate.log_levels)))
        return pd.Series(levels, index=panel.index, name="level")

    @property
    def factor(self) -> pd.Series:
        """The common factor on each row, as known the row before.

        A value of 0.1 raises every volatility by about a tenth. Only a model with one has it.
        """
        if not self._pool.has_factor:
            raise NotForThisModel(f"{self.model.name} has no common factor: give it common=True")
        return pd.Series(
            self._pool.path.factor[:-1], self._pool.timeline.rows, name="factor", copy=True
        )

    def table(self, kind: str = "robust") -> pd.DataFrame:
        """The shared estimates, with their standard errors and tests against zero.

        Those that have units, such as `omega`, are for a series of the typical level. The robust
        errors allow for any dependence among the series on one row, for a wrong density and for
        the estimation of the levels. Their bread is the expected information.

        They do not allow for the bias that estimating a level for each series brings. It lowers the
        persistence, in inverse proportion to the length of a series. That matters beside a standard
        error only where many short series are nearly independent.

        Args:
            kind: `"robust"`, or `"information"`, which takes the series to be independent.

        Returns:
            A DataFrame with a row for each parameter, as `Fit.table` gives it.
        """
        one_of("kind", kind, KINDS)
        shared, covariances = self._pool.estimate.shared, self._pool.shared_covariances()
        return summary.table_of(shared, covariances, kind, covariances.unidentified)

    def summary(self) -> pd.DataFrame:
        """The panel's fits in one table.

        Returns:
            A DataFrame with a row for each series. For `Pooled` it is that of `Fits.summary`. For
            `Auto` it has the `next_volatility`, the weights of its three variances, `nobs` and
            `status`.
        """
        return self._pool.summary(panel_of(self))


def pool_of(fits: PooledFits) -> Pool:
    return fits._pool


def warn_of_pool(pool: Pool) -> None:
    """One warning of each kind."""
    warn_of_series("could not be fitted", pool.refused, DataWarning)
    pairs = zip(pool.positions, pool.record.data, strict=True)
    doubts = {
        name: doubt for name, one in pairs if (doubt := suspicion(one.series, pool.record.template))
    }
    warn_of_series("look wrong", pool.doubts() | doubts, DataWarning)
    if not (shared := pool.estimate.shared).converged:
        warn_caller(f"{pool.model.name}: {shared.status}", ConvergenceWarning)
