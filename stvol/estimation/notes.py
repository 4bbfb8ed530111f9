"""The caveats of a fit, in plain words."""

import enum
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from stvol.core.steady import has_persistence
from stvol.data.labels import row_label
from stvol.data.slow import days_without_history
from stvol.estimation import derived
from stvol.estimation.explosion import explosions
from stvol.estimation.measures import remarks_on_measure
from stvol.estimation.preparation import holds_levels, suspicion
from stvol.estimation.record import Record
from stvol.estimation.regime_notes import remarks_on_regimes
from stvol.estimation.rows import Row
from stvol.models.integrated import is_integrated
from stvol.models.slow_factor import SlowFactor, can_take_factor
from stvol.models.structure import dependences, of_transition
from stvol.models.transitions import slope_note
from stvol.models.volatility import Volatility

_SHORT = 250
_MANY_ZEROS = 0.1
_OUTLIER = 10.0
_SIGNIFICANT = 1.96
_FEW_DAYS = 20
# A half-life of 700 days, which no usual sample tells from a unit root.
_NEARLY_ONE = 0.999


class Kind(enum.Enum):
    """What a note is about, so that a caller can pick out the notes on outliers."""

    GENERAL = enum.auto()
    OUTLIER = enum.auto()
    SHORT = enum.auto()


class Note(NamedTuple):
    """A caveat in full, and in a few words for a table. Minor ones have no short form."""

    text: str
    brief: str = ""
    kind: Kind = Kind.GENERAL


def all_notes(fit: Row) -> list[Note]:
    if fit.record.pool is not None:
        return fit.record.pool.notes_of(fit)
    return [*plain_notes(fit.record, [fit.at])[0], *inference_notes(fit.record, [fit.at])[0]]


@derived.once_per_row
def plain_notes(record: Record, rows: Sequence[int]) -> list[tuple[Note, ...]]:
    """The notes that need no standard errors."""
    derived.paths(record, rows)
    sources = (status_notes, doubt_notes, data_notes, constraint_notes, mean_notes, path_notes)
    return [tuple(note for notes in sources for note in notes(Row(record, row))) for row in rows]


@derived.once_per_row
def inference_notes(record: Record, rows: Sequence[int]) -> list[tuple[Note, ...]]:
    """The notes on standard errors. A fit without a likelihood has none."""
    derived.covariances(record, [row for row in rows if np.isfinite(record.loglik[row])])
    return [tuple(_inference_notes(Row(record, row))) for row in rows]


def status_notes(fit: Row) -> Iterator[Note]:
    if not fit.status.is_sound:
        yield Note(str(fit.status), fit.status.headline)


def doubt_notes(fit: Row) -> Iterator[Note]:
    """That the data do not look like what the model is for, if they do not."""
    if doubt := suspicion(fit.series, fit.template):
        yield Note(doubt, "not returns?")


def data_notes(fit: Row) -> Iterator[Note]:
    series, model = fit.series, fit.template
    if series.reordered:
        yield Note("the dates were not in ascending order, and were sorted")
    if series.present is not None:
        missing = len(series.rows) - len(series.y)
        inside = int(np.ptp(np.flatnonzero(series.present))) + 1 - len(series.y)
        yield Note(
            f"{missing} missing value(s) were skipped"
            + ("" if inside == missing else f", {inside} of them inside the series")
        )
    if early := days_without_history(model.columns, series.x):
        yield Note(
            f"the first {early} observations are left out, since the slow column does not reach "
            "far enough back for them: give its earlier values to use them"
        )
    yield from map(Note, remarks_on_measure(series, model))
    if later := fit.nobs - int(fit.data.sample.span):
        yield Note(
            f"the values are from the first {fit.nobs - later} observations; the last {later} "
            "arrived later, and were only filtered"
        )
    if fit.nobs < _SHORT and fit.passes:
        yield Note(
            f"only {fit.nobs} observations: estimates, standard errors and tests are unreliable "
            f"in samples shorter than {_SHORT}",
            "short sample",
            Kind.SHORT,
        )
    zeros = int((series.y == 0).sum())
    share = zeros / len(series.y)
    if zeros and model.volatility.zero_rule:
        yield Note(f"{zeros} day(s) have a range of zero: {model.volatility.zero_rule}")
    if share >= _MANY_ZEROS:
        yield Note(
            f"{share:.0%} of the values are exactly zero, as when prices are stale; no continuous "
            "density describes that, so the likelihood can mislead",
            f"{share:.0%} zeros",
        )


def constraint_notes(fit: Row) -> Iterator[Note]:
    volatility = fit.template.volatility
    for k in np.flatnonzero(fit.side):
        parameter, upper = fit.layout.parameters[k], bool(fit.side[k] > 0)
        if parameter.role == "mean" and of_transition(parameter):
            meaning = slope_note(fit.layout.parts[parameter.path], parameter.field, upper)
        else:
            meaning = volatility.bound_note(parameter.field, upper)
        yield Note(
            f"{parameter.name} is on its {'upper' if upper else 'lower'} bound "
            f"({fit.theta[k]:.6g}), so it has no ordinary standard error or t-ratio"
            + (f"; {meaning}" if meaning else ""),
            f"{parameter.name} on bound",
        )
    for j in np.flatnonzero(fit.active):
        name = fit.problem.slack_names[j]
        integrated = j >= len(fit.problem.slack_names) - fit.problem.n_stationarity
        yield Note(
            f"the constraint {name} is active, so its parameters have no ordinary t-ratios"
            + (f"; {_why_at_one(volatility)}" if integrated else ""),
            "persistence at 1" if integrated else "on a positivity constraint",
        )
    if fit.passes and fit.problem.constraints == "stationary" and not has_persistence(fit.layout):
        yield Note(
            f"{volatility.name} is not linear in its state, so it has no persistence and "
            "stationarity was not imposed: state that condition in its constraints()",
            "stationarity not imposed",
        )
    if fit.on_kink:
        yield Note("the maximum lies on a kink or a jump of the likelihood")
    if fit.passes and fit.problem.recursion.n_mean > 1 and fit.model.volatility.rough:
        yield Note(
            "the likelihood has jumps or cusps in the mean parameters, too many to visit all: "
            "other values may score a little higher"
        )
    if found := fit.common_roots:
        ar, ma = (f"{root if root.imag else root.real:.3f}" for root in (found.ar, found.ma))
        yield Note(
            f"the roots of the autoregression ({ar}) and of the moving average ({ma}) nearly "
            f"cancel, for a sample of this length, "
            f"so {', '.join(np.array(fit.layout.names)[found.parameters])} are not "
            "identified, and have no standard errors or t-ratios: lower both orders",
            "roots cancel",
        )
    if fit.problem.targeted is not None:
        name = fit.layout.names[fit.problem.targeted]
        yield Note(f"{name} is set by targeting; the standard errors take that target as known")


def mean_notes(fit: Row) -> Iterator[Note]:
    if explosion := explosions(fit.record, [fit.at])[0]:
        yield Note(
            f"{explosion}; forecasts and simulations that run off cannot be trusted",
            "explosive mean",
        )
    if holds_levels(fit.template, fit.y) and fit.y.min() >= 0 > (mean := fit.path.mean).min():
        yield Note(
            f"the fitted mean is negative on {(mean < 0).sum()} day(s), and the data never are: "
            "fit their logarithm",
            "negative mean",
        )


def has_run_to_one(fit: Row) -> bool:
    """Whether the persistence was estimated, and is at or near 1."""
    return bool(fit.passes) and not is_integrated(fit.layout) and fit.path.persistence > _NEARLY_ONE


def _why_at_one(equation: Volatility) -> str:
    cause = "a break or an outlier often drives persistence to 1"
    if isinstance(equation, SlowFactor) or not can_take_factor(equation):
        return cause
    return f"{cause}: for a break in the level, try Multiplicative"


def path_notes(fit: Row) -> Iterator[Note]:
    yield from (Note(*remark) for remark in remarks_on_regimes(fit))
    size = np.nan_to_num(np.abs(fit.z))
    # In a short sample an outlier inflates the fitted volatility, and so hides among the residuals.
    typical = np.median(np.abs(fit.y[fit.y != 0])) if fit.y.any() else 0.0
    extreme = (size > _OUTLIER) | ((size > _OUTLIER / 2) & (np.abs(fit.y) > 25 * typical))
    size, count = size * extreme, int(extreme.sum())
    if count:
        largest = np.argsort(-size)[: min(count, 3)]
        unit = "times the expected range" if fit.template.is_range else "standard deviations"
        listed = ", ".join(f"{row_label(fit.index[t])} ({size[t]:.0f} {unit})" for t in largest)
        cause = "may be a bad price or an unadjusted split and "
        yield Note(
            f"{count} extreme value(s), which {'' if holds_levels(fit.template, fit.y) else cause}"
            f"weigh heavily on the estimates: {listed}",
            f"outlier {row_label(fit.index[largest[0]])}",
            Kind.OUTLIER,
        )
    if fit.path.scale.min() < 0.01 * min(typical, fit.data.scale):
        yield Note(
            "the fitted volatility falls close to zero, so the likelihood may be a spike on "
            "repeated values rather than a description of the series",
            "volatility collapses",
        )


def _inference_notes(fit: Row) -> Iterator[Note]:
    if not np.isfinite(fit.loglik):
        return
    names = np.array(fit.layout.names)
    if fit.derivatives.beside_cusp:
        yield Note(
            "a residual lies on a cusp of the likelihood, so the standard errors are from just "
            "beside the estimates; those of the mean are only a guide"
        )
    if fit.thresholds.any():
        yield Note(
            f"no standard error for {', '.join(names[fit.thresholds])}: in so steep a transition "
            "a location is a threshold, and far less sure than the curvature says"
        )
    leverage = fit.covariances.leverage
    if leverage is not None and (few := (leverage.days < _FEW_DAYS) & fit.covariances.known).any():
        pairs = zip(names[few], leverage.days[few], strict=True)
        yield Note(
            "few days stand behind the estimate of "
            + ", ".join(f"{name} (about {days:.0f})" for name, days in pairs)
            + ": robust errors are corrected for that leverage, but the estimates are not normal "
            "and p-values are only a guide"
        )
    flat = fit.covariances.unidentified
    if flat.any():
        yield Note(f"not identified, as the likelihood is flat in them: {', '.join(names[flat])}")
    for others, members in weakly_identified(fit).items():
        yield Note(
            f"{', '.join(names[list(members)])} may be unidentified: "
            f"{', '.join(names[list(others)])} cannot be told from zero, where they have no effect"
        )
    if fit.covariances.uses_information and not fit.fixed.all():
        yield Note("the Hessian is unusable here, so robust errors use the expected information")


def weakly_identified(fit: Row) -> dict[tuple[int, ...], list[int]]:
    """Parameters that have no effect where some others are zero, if those are not significant.

    A transition's slope, for one, is unidentified at gamma = 0. The keys are those others.
    """
    if not fit.passes or fit.record.pool is not None:
        return {}
    cov = fit.covariances.matrix("robust")
    found: dict[tuple[int, ...], list[int]] = {}
    for members, others in dependences(fit.layout):
        members = tuple(k for k in members if not fit.fixed[k])
        # The coefficients of a mean differ in their units, so their sum says nothing.
        of_mean = fit.layout.parameters[others[0]].role == "mean"
        are_zero = _jointly_near_zero if of_mean else _all_near_zero
        if members and are_zero(fit.theta, cov, list(others)):
            found.setdefault(others, []).extend(members)
    return found


def _jointly_near_zero(theta: np.ndarray, cov: np.ndarray, others: list[int]) -> bool:
    """Wald's test of those that have standard errors does not reject, and the rest are zero."""
    known = [k for k in others if cov[k, k] > 0]
    if any(abs(theta[k]) > 1e-6 and k not in known for k in others):
        return False
    errors = np.sqrt(np.diag(cov)[known])
    ratios, correlation = (
        theta[known] / errors,
        cov[np.ix_(known, known)] / np.outer(errors, errors),
    )
    return (
        not known
        or special.chdtrc(len(known), ratios @ np.linalg.pinv(correlation) @ ratios) > 0.05
    )


def _all_near_zero(theta: np.ndarray, cov: np.ndarray, others: list[int]) -> bool:
    """None of these is significant, and nor is the sum of those that have standard errors."""
    known = [k for k in others if np.isfinite(cov[k, k])]
    if any(abs(theta[k]) > 1e-6 and k not in known for k in others):
        return False
    single = all(theta[k] ** 2 <= _SIGNIFICANT**2 * cov[k, k] for k in known)
    return single and theta[known].sum() ** 2 <= _SIGNIFICANT**2 * cov[np.ix_(known, known)].sum()
