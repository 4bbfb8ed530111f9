"""`compare`: several models on the same observations, ranked."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, quoted
from stvol._warning import warn_of_first
from stvol.data.frames import is_panel
from stvol.data.series import Series, one_series, panel, with_columns
from stvol.data.slow import days_without_history
from stvol.errors import ConvergenceWarning, DataWarning, ModelError, StvolError
from stvol.estimation.display import as_text
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel
from stvol.estimation.result import Fit, Fits, panel_of
from stvol.estimation.verbs import doubts_of, fit_series, panel_with_columns
from stvol.models.measured import measure_name
from stvol.models.model import Model, as_model
from stvol.models.volatility import Volatility
from stvol.workflow.progress import Progress, reporting

CRITERIA = ("bic", "aic", "loglik")


class Comparison:
    """The result of `compare`: models ranked on one series, or on each series of a panel.

    Printing it shows `summary()`. `to_latex` and the plots take a comparison on one series in place
    of its fits, and `plot.heatmap` shows a panel's ranks.

    Attributes:
        by: the criterion of the ranking: `"bic"`, `"aic"` or `"loglik"`.
        hold_back: how many first observations every likelihood leaves out.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["garch", "gjr"]]
        >>> comparison = sv.compare([sv.GARCH(), sv.GJR()], returns)
        >>> comparison.best.to_dict()
        {'garch': 'GARCH', 'gjr': 'GJR'}
        >>> comparison.fits["GJR"].params["gamma[1]"].round(2).to_dict()
        {'garch': 0.03, 'gjr': 0.25}
    """

    def __init__(
        self, fits: Mapping[Hashable, Fits], by: str, hold_back: int, single: bool
    ) -> None:
        self._fits, self.by, self.hold_back, self._single = dict(fits), by, hold_back, single

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return as_text(self.summary().to_html(float_format="{:.3f}".format))

    @property
    def fits(self) -> dict[Hashable, Any]:
        """By label, each model's `Fit`, unless it could not be fitted; for a panel, its `Fits`."""
        if not self._single:
            return dict(self._fits)
        return {label: fit for label, fits in self._fits.items() for fit in fits.values()}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model, the best first; for a panel, for each series and model.

        The columns are `rank`, `loglik`, `aic`, `bic`, `behind` (the distance from the best, in the
        criterion), `n_params`, `nobs` and `status`. A model that could not be fitted has no rank,
        and the reason in `status`.

        For a model with a realised measure, these are of the returns alone: `loglik` is its
        `Fit.partial_loglik`, and `n_params` leaves out the measure's equation. The last column is
        then `joint_loglik`.
        """
        scores, ranks = self._scores(), self._ranks().to_numpy()
        sizes = [panel_of(fits).column("n_of_returns") for fits in self._fits.values()]
        fields = {
            "rank": ranks,
            "loglik": self._wide("partial_loglik"),
            "aic": self._wide("aic"),
            "bic": self._wide("bic"),
            "behind": scores.sub(scores.min(axis=1), axis=0),
            "n_params": np.transpose(sizes),
            "nobs": self._wide("nobs"),
            "status": self._wide("status"),
        }
        if any(joint := [bool(measure_name(fits.model)) for fits in self._fits.values()]):
            fields["joint_loglik"] = np.where(joint, self._wide("loglik"), np.nan)
        order = np.argsort(ranks, axis=1, kind="stable")
        table = pd.DataFrame(
            {k: np.take_along_axis(np.asarray(v), order, 1).ravel() for k, v in fields.items()},
            index=scores.columns[order.ravel()],
        ).astype({"rank": "Int64", "n_params": "Int64"})
        if not self._single:
            series = scores.index.repeat(len(self._fits))
            table.index = pd.MultiIndex.from_arrays([series, table.index])
        return table

    @property
    def best(self) -> Any:
        """The best model's label; for a panel, a Series of them, missing where none was fitted."""
        ranks = self._ranks()
        labels = pd.Series(list(self._fits), dtype=object)  # or whole numbers might turn to floats
        first = labels.iloc[ranks.fillna(np.inf).to_numpy().argmin(1)]
        if self._single:
            return first.iloc[0]
        return first.set_axis(ranks.index).where(ranks.notna().any(axis=1)).rename("best")

    def summary(self) -> pd.DataFrame:
        """The ranking in brief.

        Returns:
            For one series, `table`. For a panel, a row for each model in order of mean rank. Its
            `wins`, `mean_rank` and `mean_behind` are over the series on which every model was
            fitted, and `fitted` and `converged` count its own fits.
        """
        if self._single:
            return self.table
        scores, ranks = self._scores().dropna(), self._ranks().dropna()
        columns = {
            "wins": (ranks == 1).sum(),
            "mean_rank": ranks.mean(),
            "mean_behind": scores.sub(scores.min(axis=1), axis=0).mean(),
            "fitted": self._ranks().count(),
            "converged": self._wide("converged").sum(),
        }
        return pd.DataFrame(columns).sort_values("mean_rank", kind="stable")

    def _wide(self, field: str) -> pd.DataFrame:
        """An attribute of the fits, with a row for each series and a column for each model."""
        columns = [getattr(fits, field) for fits in self._fits.values()]
        return pd.DataFrame(
            np.transpose(columns),
            index=columns[0].index.to_flat_index().rename("series"),
            columns=pd.Index(list(self._fits), name="model", tupleize_cols=False),
        )

    def _scores(self) -> pd.DataFrame:
        """Lower is better."""
        return -self._wide("partial_loglik") if self.by == "loglik" else self._wide(self.by)

    def _ranks(self) -> pd.DataFrame:
        return self._scores().rank(axis=1, method="first")


def compare(
    models: Iterable[Model | Volatility] | Mapping[Any, Model | Volatility],
    data: Any,
    *,
    x: Any = None,
    by: str = "bic",
    starts: int | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    hold_back: int = 0,
    workers: int | None = None,
    progress: Progress = False,
) -> Comparison:
    r"""Fit several models to a series or a panel, and rank them.

    Every likelihood covers the same observations: all leave out as many first ones as the longest
    autoregression among the models needs. With the log-likelihood $\ell$, $k$ estimated parameters
    and $T$ observations, the criteria are

    $$
    \text{BIC} = k \ln T - 2 \ell, \qquad \text{AIC} = 2 k - 2 \ell
    $$

    and the lowest ranks first. A model with a realised measure is ranked by the part of its
    likelihood for the returns. To rank forecasts out of sample, use `backtest`.

    Args:
        models: a list of models or equations, or a mapping from your own labels to them.
        data: one series, or a panel as for `fit_many`.
        x: the columns that any of the models names.
        by: `"bic"`, `"aic"`, or `"loglik"`, of which the highest ranks first.
        starts: how many starting points each fit has, as for `fit`.
        constraints: `"stationary"`, `"positive"` or `"none"`, as for `fit`.
        presample: the variance before the sample, as for `fit`.
        hold_back: leave at least this many first observations out of every likelihood.
        workers: how many threads to use on a panel. By default one for each core.
        progress: True for a bar, or a function of (done, total), which count models.

    Returns:
        A `Comparison`, with the ranking as `table`, the `best` model and all the `fits`.

    Raises:
        ModelError: models of returns and of ranges are given together, whose likelihoods are of
            different data; or two models have one name.
        DataError: the data are one series, and no model can be fitted to it.

    Warns:
        DataWarning: some fits could not be made, and have no rank; or the data look wrong.
        ConvergenceWarning: some fits did not converge, and may rank too low.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> sv.compare([sv.GARCH(), sv.GJR()], y).table[["rank", "bic", "behind"]].round(1)
               rank     bic  behind
        model
        GJR       1  4316.6     0.0
        GARCH     2  4355.5    38.9
    """
    one_of("by", by, CRITERIA)
    labelled = _labelled(models)
    options = Options(starts, constraints, presample, hold_back)
    single = not is_panel(data)
    one = one_series(data) if single else None
    series = panel(data) if one is None else {one.name: one}
    reads = any(model.columns for model in labelled.values())

    def with_its_columns(model: Model) -> Mapping[Hashable, Series | StvolError]:
        # Where no model reads a column, `x` is passed on to be refused.
        own = x if model.columns or not reads else None
        if one is None:
            return panel_with_columns(series, model, own)
        return {one.name: with_columns(one, model.columns, own)}

    inputs = {label: with_its_columns(model) for label, model in labelled.items()}
    longest = max(_first_term(model, inputs[label]) for label, model in labelled.items())
    hold_back = max(int(hold_back), longest)
    options = dataclasses.replace(options, hold_back=hold_back)
    found: dict[Hashable, FittedPanel] = {}
    with reporting(progress, "models") as report:
        for label, model in labelled.items():
            lanes = 1 if single else None
            found[label] = fit_series(model, inputs[label], options, workers=workers, lanes=lanes)
            report(len(found), len(labelled))
    if one is not None and all(fitted.failures for fitted in found.values()):
        raise next(iter(found.values())).failures[one.name]
    _warn(found, single)
    fits = {label: Fits(fitted.model, fitted) for label, fitted in found.items()}
    return Comparison(fits, by, hold_back, single)


def _first_term(model: Model, series: Mapping[Hashable, Series | StvolError]) -> int:
    """The most first observations that the model must leave out of any series' likelihood."""
    usable = (one for one in series.values() if isinstance(one, Series))
    early = max((days_without_history(model.columns, one.x) for one in usable), default=0)
    return early + model.mean.lags[0]


def ranks_of(comparison: Comparison) -> pd.DataFrame:
    """The rank of each model on each series."""
    return comparison._ranks()


def is_of_one_series(comparison: Comparison) -> bool:
    return comparison._single


def _labelled(models: Any) -> dict[Hashable, Model]:
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise ModelError("models must be a list, such as [GARCH(), GJR()], or a mapping of labels")
    given = list(models.values() if isinstance(models, Mapping) else models)
    if any(isinstance(model, Fit | Fits) for model in given):
        raise ModelError("compare fits the models itself, on a common sample: pass each fit.model")
    whole = [as_model(model) for model in given]
    if not whole:
        raise ModelError("there is no model to compare")
    labels = list(models) if isinstance(models, Mapping) else [model.name for model in whole]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ModelError(
            f"more than one model is called {quoted(repeated)}: drop one, or pass a mapping from "
            "labels of your own"
        )
    kinds = {model.is_range: label for label, model in zip(labels, whole, strict=True)}
    if len(kinds) > 1:
        raise ModelError(
            f"{kinds[True]!r} is a model of ranges and {kinds[False]!r} one of returns, so their "
            "likelihoods are of different data and cannot be ranked: compare each kind apart, or "
            "their forecasts with backtest"
        )
    return dict(zip(labels, whole, strict=True))


def _warn(found: Mapping[Hashable, FittedPanel], single: bool) -> None:
    """One warning of each kind for the whole comparison."""

    def warn(what: str, reasons: Callable[[FittedPanel], Mapping], category: type[Warning]) -> None:
        cases = [
            (f"{label!r}" if single else f"{label!r} on {name!r}", reason)
            for label, fitted in found.items()
            for name, reason in reasons(fitted).items()
        ]
        if cases:
            warn_of_first(f"{len(cases)} fit(s) {what}", *cases[0], category)

    warn("could not be made, and have no rank", lambda fitted: fitted.failures, DataWarning)
    warn("are of data that look wrong", doubts_of, DataWarning)
    warn("did not converge, and may rank too low", FittedPanel.unconverged, ConvergenceWarning)
