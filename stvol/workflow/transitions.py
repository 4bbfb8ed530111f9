"""`choose_transitions`: how many transitions a slowly moving level needs, and of what orders."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import fraction, whole_number
from stvol._warning import warn_caller, warn_of_series
from stvol.data.frames import is_panel
from stvol.data.series import Series, one_series, panel, with_columns
from stvol.diagnostics.level import another_transition
from stvol.diagnostics.result import joined
from stvol.errors import ConvergenceWarning, DataWarning, ModelError, StvolError
from stvol.estimation.display import as_text
from stvol.estimation.notes import has_run_to_one
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel
from stvol.estimation.result import Fit, Fits, NotForThisModel, row_of
from stvol.estimation.verbs import (
    Values,
    doubts_of,
    fit_series,
    panel_with_columns,
    warn_of_panel,
    warn_of_status,
)
from stvol.models.equations.multiplicative import MOST_TRANSITIONS, Multiplicative
from stvol.models.model import Model, as_model
from stvol.models.volatility import Volatility

Orders = tuple[int, ...]
_COLUMNS = ("orders", "loglik", "bic", "persistence", "statistic", "pvalue", "level", "add", "note")


@dataclasses.dataclass
class _Sequence:
    """One series' steps so far, each a row of the table, and the fit of the last."""

    steps: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    fit: Fit | None = None


class TransitionChoice:
    """The result of `choose_transitions`: the chosen fits, and the steps that led to them.

    Printing it shows `table`, with its notes below.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["garch", "gjr"]]
        >>> choice = sv.choose_transitions(sv.GARCH(), returns)
        >>> choice.table[["orders", "level", "add"]]
                    orders  level   add
        series step
        garch  0        []   0.05  <NA>
        gjr    0        []   0.05  <NA>
        >>> choice.fits["gjr"].model.name
        'GARCH'
    """

    def __init__(self, sequences: Mapping[Hashable, _Sequence], single: bool) -> None:
        self._sequences, self._single = dict(sequences), single

    def __repr__(self) -> str:
        table = self.table
        figures = table.drop(columns="note").to_string(float_format="{:.4f}".format)
        return "\n".join([figures, *note_lines(table)])

    def _repr_html_(self) -> str:
        return as_text(self.table.to_html(max_rows=60, float_format="{:.4f}".format))

    @property
    def fit(self) -> Fit:
        """The chosen fit of one series: a `Multiplicative`, or the model as it was given."""
        if not self._single:
            raise NotForThisModel("each series of a panel has its own model: use .fits[name]")
        return next(iter(self.fits.values()))

    @property
    def fits(self) -> dict[Hashable, Fit]:
        """By name, the chosen fit of each series that could be fitted."""
        return {name: one.fit for name, one in self._sequences.items() if one.fit is not None}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each step; for a panel, for each series and step. The last is the choice.

        `orders`, `loglik`, `bic` and `persistence` describe the step's fit. `statistic` and
        `pvalue` are those of `diagnostics.another_transition` on it, and `level` is that of the
        test. `add` is the order that it chose, and is missing where it accepted. `note` has any
        caveat, or the reason why a series has no fit.
        """
        sequences = self._sequences.items()
        keys = [(name, step) for name, one in sequences for step in range(len(one.steps))]
        rows = [row for _, one in sequences for row in one.steps]
        index = pd.MultiIndex.from_tuples(keys, names=["series", "step"])
        table = pd.DataFrame(rows, index, _COLUMNS).astype({"add": "Int64"})
        return table.droplevel("series") if self._single else table


def note_lines(table: pd.DataFrame) -> list[str]:
    """The notes in a table of steps, each after the series and the step that it is about."""
    labels = (
        f"{key[0]}, step {key[1]}" if isinstance(key, tuple) else f"step {key}"
        for key in table.index
    )
    return [f"{label}: {note}" for label, note in zip(labels, table["note"], strict=True) if note]


def choose_transitions(
    model: Model | Volatility,
    data: Any,
    *,
    x: Any = None,
    level: float = 0.05,
    max_transitions: int = 3,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    hold_back: int = 0,
    workers: int | None = None,
) -> TransitionChoice:
    """Choose the number and the orders of the transitions of `Multiplicative`, by tests.

    It fits the model, and tests it with `diagnostics.another_transition`. If that rejects, it adds
    a transition of the order that the test chose, fits everything again, halves the level, and
    tests again. It stops at the first test that accepts. So a model with a constant level is given
    a transition with the probability `level`. Orders are listed from low to high.

    The test loses power where the first fit's persistence is near 1, and a note says so. Each
    new list of orders is compiled, which takes some seconds.

    Args:
        model: the model or the equation that the level is to multiply, such as `GJR()`.
        data: one series, or a panel as for `fit_many`. Each series gets its own choice.
        x: the columns that the model names.
        level: that of the first test.
        max_transitions: the most to add, 1 to 4. A note says if the test still rejects then.
        starts: how many starting points each fit has, as for `fit`.
        start: starting values of the parameters of `model`, as for `fit`.
        fixed: values of the parameters of `model` that are held, as for `fit`.
        constraints: `"stationary"`, `"positive"` or `"none"`, as for `fit`.
        presample: the variance before the sample, as for `fit`.
        hold_back: leave at least this many first observations out of every likelihood.
        workers: how many threads fit a panel. By default one for each core.

    Returns:
        A `TransitionChoice`, with the `fit` (for a panel, `fits`) and the steps as `table`.

    Raises:
        ModelError: the model is a `Multiplicative` already, or is one that it cannot hold.
        DataError: the data are one series, and the model cannot be fitted to it.

    Warns:
        DataWarning: some series of a panel could not be fitted; or the data look wrong.
        ConvergenceWarning: a fit did not converge.

    References:
        Amado and Teräsvirta (2017), Specification and testing of multiplicative time-varying GARCH
        models with applications, Econometric Reviews.

    Examples:
        >>> import stvol as sv
        >>> truth = sv.Multiplicative(sv.GARCH(beta=0.7), size=3.0, slope=10.0, location=0.5)
        >>> choice = sv.choose_transitions(sv.GARCH(), sv.simulate(truth, 2000, seed=1).data[0])
        >>> choice.table[["orders", "persistence", "level", "add"]].round(3)
             orders  persistence  level   add
        step
        0        []        0.989  0.050     1
        1       [1]        0.809  0.025  <NA>
        >>> choice.fit.model.name
        'Multiplicative(GARCH)'
    """
    model, single = _checked(model), not is_panel(data)
    fraction("level", level)
    most = whole_number("max_transitions", max_transitions, 1, MOST_TRANSITIONS)
    options = Options(starts, constraints, presample, hold_back)
    series = _with_columns(data, model, x)

    def fitted(orders: Orders, names: list[Hashable]) -> FittedPanel:
        equation = Multiplicative(model.volatility, orders) if orders else model.volatility
        own = {name: series[name] for name in names}
        whole = model.replace(volatility=equation)
        return fit_series(whole, own, options, start, fixed, workers=workers)

    first = fitted((), list(series))
    (_warn_of_one if single else warn_of_panel)(first)
    sequences = _grown(first, fitted, level, most)
    chosen = [one.fit for one in sequences.values() if len(one.steps) > 1 and one.fit is not None]
    if single and chosen:
        warn_of_status(row_of(chosen[0]), ConvergenceWarning)
    elif unconverged := {fit.name: fit.status for fit in chosen if not fit.converged}:
        warn_of_series("did not converge with their transitions", unconverged, ConvergenceWarning)
    return TransitionChoice(sequences, single)


def _checked(given: Model | Volatility) -> Model:
    model = as_model(given)
    if isinstance(equation := model.volatility, Multiplicative):
        raise ModelError(
            f"choose_transitions adds the level itself: give it {equation.equation.name} in place "
            f"of {equation.name}"
        )
    Multiplicative(equation)  # It refuses an equation that it cannot hold, before any is fitted.
    return model


def _with_columns(data: Any, model: Model, x: Any) -> Mapping[Hashable, Series | StvolError]:
    if is_panel(data):
        return panel_with_columns(panel(data), model, x)
    one = one_series(data)
    return {one.name: with_columns(one, model.columns, x)}


def _warn_of_one(found: FittedPanel) -> None:
    for error in found.failures.values():
        raise error
    for doubt in doubts_of(found).values():
        warn_caller(doubt, DataWarning)
    for row in found.rows.values():
        warn_of_status(row, ConvergenceWarning)


def _grown(
    first: FittedPanel,
    fitted: Callable[[Orders, list[Hashable]], FittedPanel],
    level: float,
    most: int,
) -> dict[Hashable, _Sequence]:
    """Every series' sequence. Those that have come to the same orders are one batch."""
    sequences = {name: _Sequence() for name in first}
    batches: dict[Orders, FittedPanel] = {(): first}
    for count in range(most + 1):
        wanted = defaultdict(list)
        for orders, found in batches.items():
            for name, why in found.failures.items():
                _record_failure(sequences[name], why)
            fits = Fits(found.model, found)
            for name, step in _steps(fits, orders, level / 2**count, count == most).items():
                sequences[name].steps.append(step)
                sequences[name].fit = fits[name]
                if step["add"] and count < most:
                    wanted[tuple(sorted((*orders, step["add"])))].append(name)
        batches = {orders: fitted(orders, names) for orders, names in wanted.items()}
    return sequences


def _record_failure(sequence: _Sequence, why: StvolError) -> None:
    if not sequence.steps:
        sequence.steps.append({"note": f"not fitted: {why}"})
        return
    last = sequence.steps[-1]
    last["note"] = joined(last["note"], f"one more transition could not be fitted: {why}")


def _steps(fits: Fits, orders: Orders, level: float, is_last: bool) -> dict[Hashable, Any]:
    """A row of the table for each series that has a fit."""
    tests = dict(zip(fits.status.index, another_transition(fits).table().itertuples(), strict=True))

    def step(fit: Fit, test: Any) -> dict[str, Any]:
        rejects = test.pvalue <= level
        notes = {
            fit.status: not fit.converged,
            test.note: np.isnan(test.pvalue),
            "the test still rejects, but no more are allowed": rejects and is_last,
            "persistence is near 1, where the test loses power: try one more and compare "
            "the BIC": not rejects and has_run_to_one(row_of(fit)),
        }
        figures = fit.loglik, fit.bic, fit.persistence, test.statistic, test.pvalue, level
        add = int(test.order) if rejects else None
        note = joined(*(text for text, applies in notes.items() if applies))
        return dict(zip(_COLUMNS, (list(orders), *figures, add, note), strict=True))

    return {name: step(fit, tests[name]) for name, fit in fits.items()}
