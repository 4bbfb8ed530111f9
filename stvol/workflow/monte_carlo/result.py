"""What a Monte Carlo study found."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from stvol._checks import fraction, listed, one_of, quoted
from stvol.errors import ModelError
from stvol.estimation.covariance import KINDS
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.parameters import named_values
from stvol.runtime.executors import shipping
from stvol.workflow.monte_carlo.design import Design, Rows
from stvol.workflow.monte_carlo.running import run
from stvol.workflow.monte_carlo.tests import FIT_STEP
from stvol.workflow.monte_carlo.truth import true_values
from stvol.workflow.progress import reporting

LEVELS = (0.10, 0.05, 0.01)
Levels = float | Iterable[float]
Truth: TypeAlias = Mapping[str, float] | pd.Series | None


class MonteCarlo:
    """What `monte_carlo` returns. Its tables have a row for every replication, failed or not.

    Rates and moments are over the replications that have a value, which include fits that ended
    without confirming a maximum. `failures` lists every such case.
    """

    def __init__(self, design: Design, rows: Rows) -> None:
        self._labels = list(design.tests)
        # The tests are not needed again, and may hold anything.
        self._design, self._rows = dataclasses.replace(design, tests={}), rows
        self._errors = {design.errors: rows.std_errors}

    def __getstate__(self) -> dict[str, Any]:
        """Plain pickle refuses an optax optimizer, and innovations given as a lambda."""
        return vars(self) | {"_design": shipping.dumps(self._design)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _design=shipping.loads(state["_design"]))

    def __repr__(self) -> str:
        title = (
            f"Monte Carlo: {self.n_reps:,} replications of {self.n_obs:,} from {self.dgp.name}, "
            f"fitted as {self.model.name}; {self.n_failed} failed fit(s)"
        )
        return f"{title}\n{self.rejection_rates().round(4)}" if self._labels else title

    @property
    def dgp(self) -> Model:
        """The generating process."""
        return self._design.simulator.model

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._design.model

    @property
    def n_obs(self) -> int:
        return self._design.simulator.n_obs

    @property
    def n_reps(self) -> int:
        return len(self._rows.replication)

    @property
    def params(self) -> pd.DataFrame:
        return self._table(self._rows.params, self._design.names)

    @property
    def statistics(self) -> pd.DataFrame:
        """NaN for a test that returns a p-value alone."""
        return self._table(self._rows.statistics, self._labels)

    @property
    def pvalues(self) -> pd.DataFrame:
        return self._table(self._rows.pvalues, self._labels)

    @property
    def loglik(self) -> pd.Series:
        return self._table(self._rows.loglik, ["loglik"])["loglik"]

    @property
    def status(self) -> pd.Series:
        return self._table(np.frompyfunc(str, 1, 1)(self._rows.status), ["status"])["status"]

    @property
    def converged(self) -> pd.Series:
        return self._table(self._rows.converged, ["converged"])["converged"]

    @property
    def n_failed(self) -> int:
        """How many replications have no fit, or one that did not converge."""
        return int((~self._rows.converged).sum())

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each failed fit, and for each test that a fitted replication could not give."""
        rows = self._rows
        found = [(i, FIT_STEP, str(rows.status[i])) for i in np.flatnonzero(~rows.converged)]
        found += [
            (i, self._labels[k], rows.faults[i, k]) for i, k in np.argwhere(rows.faults != "")
        ]
        table = pd.DataFrame(found, columns=["replication", "step", "reason"])
        return table.sort_values("replication", kind="stable", ignore_index=True)

    def rejection_rates(self, levels: Levels = LEVELS) -> pd.DataFrame:
        """Tests by levels: the share of p-values at or below each level."""
        levels = checked_levels(levels)
        return self._rates(levels, np.tile(levels, (len(self._labels), 1)), np.less_equal)

    def rejection_errors(self, levels: Levels = LEVELS) -> pd.DataFrame:
        """The Monte Carlo standard error of each rejection rate."""
        rates = self.rejection_rates(levels)
        return (rates * (1 - rates)).div(self.pvalues.count().to_numpy(), axis=0) ** 0.5

    def size_adjusted_power(self, null: "MonteCarlo", levels: Levels = LEVELS) -> pd.DataFrame:
        """Rejection rates at the critical values that give each test its level in `null`.

        Args:
            null: a study of the same tests, fitted model and length, where the null holds.
        """
        if not isinstance(null, MonteCarlo):
            raise ModelError("null must be the result of monte_carlo under the null hypothesis")
        if absent := [label for label in self._labels if label not in list(null.pvalues)]:
            raise ModelError(f"the null study lacks the test(s) {quoted(absent)}")
        if null.n_obs != self.n_obs:
            raise ModelError(f"the null study has n_obs={null.n_obs}, and this one {self.n_obs}")
        if null.model.name != self.model.name:
            raise ModelError(
                f"the null study fitted {null.model.name}, and this one {self.model.name}"
            )
        levels, critical = checked_levels(levels), []
        for label in self._labels:
            ordered = np.sort(null.pvalues[label].dropna())
            ranks = (np.array(levels) * len(ordered) + 1e-9).astype(int)
            # With too few null replications for a level, there is no critical value.
            critical.append([ordered[rank] if rank else np.nan for rank in ranks])
        return self._rates(levels, np.reshape(critical, (-1, len(levels))), np.less)

    @property
    def truth(self) -> pd.Series:
        """The fitted parameters' true values. NaN where none is known."""
        return self._truth.copy()

    def bias(self, truth: Truth = None) -> pd.Series:
        """The mean error of each estimate. `truth` replaces or completes the true values."""
        return (self.params - self._known(truth)).mean().rename("bias")

    def rmse(self, truth: Truth = None) -> pd.Series:
        return (((self.params - self._known(truth)) ** 2).mean() ** 0.5).rename("rmse")

    def std_errors(self, kind: str = "robust") -> pd.DataFrame:
        """Each replication's standard errors.

        Unless the study kept this kind, its fits are repeated here, in this process, to get them.
        """
        one_of("kind", kind, KINDS)
        if kind not in self._errors:
            self._errors[kind] = self._repeated_errors(kind)
        return self._table(self._errors[kind], self._design.names)

    def coverage(self, level: float = 0.95, kind: str = "robust", truth: Truth = None) -> pd.Series:
        """How often the normal interval holds the true value, among the fits that have one.

        An estimate on a bound has no standard error, and so no interval; `summary` counts them.
        """
        reach = special.ndtri((1 + fraction("level", level)) / 2)
        distance = (self.params - self._known(truth)).abs()
        margin = reach * self.std_errors(kind) - distance
        return (margin >= 0).astype(float).where(margin.notna()).mean().rename("coverage")

    def summary(
        self, level: float = 0.95, kind: str = "robust", truth: Truth = None
    ) -> pd.DataFrame:
        """A row for each parameter: its estimates' moments, bias, RMSE and coverage."""
        params, true = self.params, self._true(truth)
        table = pd.DataFrame({"true": true, "mean": params.mean(), "std": params.std()})
        table["bias_error"] = table["std"] / params.count() ** 0.5
        table["n_estimates"] = params.count()
        if true.notna().any():
            table["bias"], table["rmse"] = self.bias(truth), self.rmse(truth)
            table["coverage"] = self.coverage(level, kind, truth)
            table["n_intervals"] = self.std_errors(kind).count()
        else:
            table = table.drop(columns=["true", "bias_error"])
        order = ["true", "mean", "std", "bias", "bias_error", "rmse", "coverage"]
        columns = [name for name in (*order, "n_estimates", "n_intervals") if name in table]
        return table[columns].rename_axis("parameter")

    @functools.cached_property
    def _truth(self) -> pd.Series:
        return true_values(self._design)

    def _repeated_errors(self, kind: str) -> np.ndarray:
        with reporting(None, "standard errors") as report:
            again = run(dataclasses.replace(self._design, errors=kind), self.n_reps, report)
        # On another processor than the study's, a rare fit may end on another maximum.
        same = np.isclose(again.loglik, self._rows.loglik, rtol=0, atol=0.01)
        if 2 * same.sum() < np.isfinite(self._rows.loglik).sum():
            raise ModelError(
                "repeating the study for its standard errors gave other fits, so the innovations "
                "or the model depend on something that has changed, or on other random numbers "
                f"than their rng: run it with std_errors={kind!r}"
            )
        return np.where(same[:, None], again.std_errors, np.nan)

    def _true(self, given: Truth) -> pd.Series:
        values = {} if given is None else named_values("truth", given)
        layout_of(self.model).positions(values)
        return pd.Series({**self._truth, **values}, dtype=float)

    def _known(self, given: Truth) -> pd.Series:
        true = self._true(given)
        if true.isna().all():
            raise ModelError(
                f"{self.model.name} has no true values here: it does not contain the generating "
                "process under the same names, or that has breaks, or innovations that are not "
                "standardised. Give them as truth={name: value}"
            )
        return true

    def _rates(self, levels: list[float], critical: np.ndarray, rejects: Any) -> pd.DataFrame:
        pvalues = self._rows.pvalues
        counts = np.isfinite(pvalues).sum(0)[:, None]
        rates = rejects(pvalues[:, :, None], critical).sum(0) / np.where(counts, counts, np.nan)
        return pd.DataFrame(
            np.where(np.isnan(critical), np.nan, rates),
            index=pd.Index(self._labels, name="test", tupleize_cols=False),
            columns=pd.Index(levels, name="level"),
        )

    def _table(self, values: np.ndarray, columns: Sequence[Hashable]) -> pd.DataFrame:
        index = pd.RangeIndex(self.n_reps, name="replication")
        return pd.DataFrame(values, index, pd.Index(columns, tupleize_cols=False), copy=True)


def checked_levels(levels: Any) -> list[float]:
    checked = [fraction("a level", level) for level in listed(levels)]
    if not checked:
        raise ModelError("levels is empty: give at least one, such as 0.05")
    return checked
