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
from stvol.workflow.monte_carlo.design import Design, Replications
from stvol.workflow.monte_carlo.running import run
from stvol.workflow.monte_carlo.truth import true_values
from stvol.workflow.monte_carlo.user_tests import FIT_STEP
from stvol.workflow.progress import reporting

LEVELS = (0.10, 0.05, 0.01)
Levels = float | Iterable[float]
Truth: TypeAlias = Mapping[str, float] | pd.Series | None


class MonteCarlo:
    """The result of `monte_carlo`: a row for each replication, and the figures over them.

    `rejection_rates` gives the size or the power of the tests, and `summary` the properties of the
    estimates. The tables are indexed by replication, counted from 0.

    A path whose variance turns negative or overflows keeps its row, as NaN. A fit that did not
    converge keeps its estimates, and is tested. Both count in `n_failed`, and are listed in
    `failures`. Rates and moments are over the replications that have a value.

    Examples:
        >>> import stvol as sv
        >>> garch = sv.GARCH(omega=0.1, alpha=0.15, beta=0.75)
        >>> study = sv.monte_carlo(garch, n_obs=1000, n_reps=20, seed=1)
        >>> study.params.shape, study.n_failed
        ((20, 4), 0)
        >>> study.rmse().round(2).to_dict()
        {'mu': 0.03, 'omega': 0.02, 'alpha[1]': 0.02, 'beta[1]': 0.03}
    """

    def __init__(self, design: Design, rows: Replications) -> None:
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
        """The length of each path."""
        return self._design.simulator.n_obs

    @property
    def n_reps(self) -> int:
        """The number of replications."""
        return len(self._rows.replication)

    @property
    def params(self) -> pd.DataFrame:
        """Each replication's estimates, with a column for each parameter."""
        return self._table(self._rows.params, self._design.names)

    @property
    def statistics(self) -> pd.DataFrame:
        """The statistics, with a column for each test; NaN for one that returns a p-value alone."""
        return self._table(self._rows.statistics, self._labels)

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values, with a column for each test."""
        return self._table(self._rows.pvalues, self._labels)

    @property
    def loglik(self) -> pd.Series:
        """Each replication's log-likelihood."""
        return self._table(self._rows.loglik, ["loglik"])["loglik"]

    @property
    def status(self) -> pd.Series:
        """How each replication's fit ended, in words: `"converged"`, or what went wrong."""
        return self._table(np.frompyfunc(str, 1, 1)(self._rows.status), ["status"])["status"]

    @property
    def converged(self) -> pd.Series:
        """Whether each replication's fit confirmed a maximum."""
        return self._table(self._rows.converged, ["converged"])["converged"]

    @property
    def n_failed(self) -> int:
        """How many replications have no fit, or one that did not converge."""
        return int((~self._rows.converged).sum())

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each failed fit, and for each test that a fitted replication could not give.

        The columns are `replication`, `step` (`"fit"`, or the test's label) and `reason`.
        """
        rows = self._rows
        found = [(i, FIT_STEP, str(rows.status[i])) for i in np.flatnonzero(~rows.converged)]
        found += [
            (i, self._labels[k], rows.faults[i, k]) for i, k in np.argwhere(rows.faults != "")
        ]
        table = pd.DataFrame(found, columns=["replication", "step", "reason"])
        return table.sort_values("replication", kind="stable", ignore_index=True)

    def rejection_rates(self, levels: Levels = LEVELS) -> pd.DataFrame:
        """The share of p-values at or below each level: the size of the tests, or their power.

        Args:
            levels: one nominal level, or several.

        Returns:
            Fractions, with a row for each test and a column for each level.
        """
        levels = checked_levels(levels)
        return self._rates(levels, np.tile(levels, (len(self._labels), 1)), np.less_equal)

    def rejection_errors(self, levels: Levels = LEVELS) -> pd.DataFrame:
        r"""The Monte Carlo standard error of each rejection rate.

        For a rate $r$ from $n$ p-values it is $\sqrt{r (1 - r) / n}$.

        Args:
            levels: one nominal level, or several.

        Returns:
            A table shaped like that of `rejection_rates`.
        """
        rates = self.rejection_rates(levels)
        return (rates * (1 - rates)).div(self.pvalues.count().to_numpy(), axis=0) ** 0.5

    def size_adjusted_power(self, null: "MonteCarlo", levels: Levels = LEVELS) -> pd.DataFrame:
        """Rejection rates at the critical values that give each test its level in `null`.

        Args:
            null: a study of the same tests, fitted model and length, where the null holds.
            levels: one level, or several.

        Returns:
            A table shaped like that of `rejection_rates`. It is NaN at a level below one over the
            number of replications in `null`, which has no critical value.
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
        """The true value of each fitted parameter, or NaN where it has none.

        There are true values only if the fitted model, holding the process's values under the same
        names, makes the same paths. That is checked by simulating both. Terms that the process
        lacks are zero. Other innovations do not matter, if they are standardised; those of a
        function are checked on 200,000 draws, to 2% or five standard errors.

        Otherwise, and for a process with breaks, pass `truth={name: value}` to `bias`, `rmse`,
        `coverage` or `summary`.
        """
        return self._truth.copy()

    def bias(self, truth: Truth = None) -> pd.Series:
        """The mean of each estimate, less its true value.

        Args:
            truth: values by name, which replace or complete those of `MonteCarlo.truth`.

        Returns:
            A Series by parameter, with NaN where there is no true value.

        Raises:
            ModelError: no parameter has a true value.
        """
        return (self.params - self._known(truth)).mean().rename("bias")

    def rmse(self, truth: Truth = None) -> pd.Series:
        """The root of each estimate's mean squared error.

        Args:
            truth: values by name, as for `bias`.

        Returns:
            A Series by parameter, with NaN where there is no true value.
        """
        return (((self.params - self._known(truth)) ** 2).mean() ** 0.5).rename("rmse")

    def std_errors(self, kind: str = "robust") -> pd.DataFrame:
        """Each replication's standard errors.

        Unless `monte_carlo` was given this kind as `std_errors=`, the first call repeats the fits,
        in this process. A fit that then ends elsewhere gets no standard errors.

        Args:
            kind: `"robust"`, `"hessian"`, `"opg"` or `"information"`.

        Returns:
            A table shaped like `params`.

        Raises:
            ModelError: most repeated fits end elsewhere, as when a function given as `innovations=`
                has changed since.
        """
        one_of("kind", kind, KINDS)
        if kind not in self._errors:
            self._errors[kind] = self._repeated_errors(kind)
        return self._table(self._errors[kind], self._design.names)

    def coverage(self, level: float = 0.95, kind: str = "robust", truth: Truth = None) -> pd.Series:
        """How often the normal interval holds the true value, among the fits that have one.

        An estimate on a bound has no standard error, and so no interval; `summary` counts the
        fits that have one. The fits may have to be repeated first: see `std_errors`.

        Args:
            level: the interval's nominal coverage.
            kind: that of the standard errors.
            truth: values by name, as for `bias`.

        Returns:
            A Series of fractions by parameter.
        """
        reach = special.ndtri((1 + fraction("level", level)) / 2)
        distance = (self.params - self._known(truth)).abs()
        margin = reach * self.std_errors(kind) - distance
        return (margin >= 0).astype(float).where(margin.notna()).mean().rename("coverage")

    def summary(
        self, level: float = 0.95, kind: str = "robust", truth: Truth = None
    ) -> pd.DataFrame:
        """The moments, the bias, the RMSE and the coverage of each parameter's estimates.

        Args:
            level: the nominal coverage of the intervals.
            kind: that of the standard errors, for which the fits may have to be repeated.
            truth: values by name, as for `bias`.

        Returns:
            A row for each parameter. The columns are `true`, `mean`, `std`, `bias`, its Monte Carlo
            standard error `bias_error`, `rmse`, `coverage`, `n_estimates` and `n_intervals`.
            Without true values they are only `mean`, `std` and `n_estimates`.
        """
        params, true = self.params, self._true(truth)
        moments = {"mean": params.mean(), "std": params.std()}
        if true.isna().all():
            return pd.DataFrame(moments | {"n_estimates": params.count()}).rename_axis("parameter")
        columns = {
            "true": true,
            **moments,
            "bias": self.bias(truth),
            "bias_error": moments["std"] / params.count() ** 0.5,
            "rmse": self.rmse(truth),
            "coverage": self.coverage(level, kind, truth),
            "n_estimates": params.count(),
            "n_intervals": self.std_errors(kind).count(),
        }
        return pd.DataFrame(columns).rename_axis("parameter")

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
