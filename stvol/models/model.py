"""A whole model: a mean, a variance or range equation, and a density."""

import abc
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral
from typing import Any, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stvol._checks import one_of
from stvol._message import Advice, Message
from stvol.errors import ModelError
from stvol.models import mixture
from stvol.models.densities import Normal, UnitExponential
from stvol.models.distribution import Distribution
from stvol.models.integrated import MovingAverage
from stvol.models.layout import Layout, layout_of
from stvol.models.means import ConstantMean, Effects, Mean, ZeroMean, lagged_columns_of
from stvol.models.measured import check_measure, measure_name
from stvol.models.observation import observation_of
from stvol.models.parameters import Scalar
from stvol.models.part import Part, completed
from stvol.models.regimes import regimes_of
from stvol.models.slow_factor import times_factor
from stvol.models.state import Past
from stvol.models.volatility import Volatility

Regressors: TypeAlias = str | int | Sequence[str | int]

_IN_MEAN_POWERS = {"volatility": 1, "variance": 2}
_DEFAULTS: dict[tuple[bool, type], "Model"] = {}


class Model(Part):
    r"""A conditional mean, a variance or range equation, and a density, estimated jointly.

    A return $y_t$ is its conditional mean $\mu_t$ plus a shock $e_t$, whose conditional variance
    $h_t$ follows the equation. The innovations $z_t$ are independent draws from the density:

    $$
    y_t = \mu_t + e_t, \qquad e_t = \sqrt{h_t} \, z_t
    $$

    A range is its conditional expectation times the innovation, and has no separate mean.

    Every function that takes a model also takes a bare equation, such as `GARCH()`, and gives it
    the default mean and density. A model cannot be changed; `with_params` gives a copy with other
    values. The parameters and options of its parts are their attributes, as in
    `fit.model.volatility.alpha`, which is a tuple with an entry for each lag.

    Regressors are named here, and their values are passed to `fit` as `x`. A row of `x` acts on the
    same row of the data, so lag what is not known in advance. Pandas input is aligned by label, and
    a gap is an error that names the row.

    Args:
        volatility: the variance or range equation, such as `GJR()` or `CARR()`.
        mean: `ConstantMean()`, the default for returns; `ZeroMean()`, the only one for ranges and
            the default for `EWMA`; `ARMA(ar, ma)`, `STAR()` or `HAR()`; or a `Mean` of your own.
        dist: the density. For returns `Normal()`, the default, `StudentT()`, `SkewT()`, `GED()`,
            `SkewGED()`, `JohnsonSU()` or `NIG()`. For ranges `UnitExponential()`, the default,
            `Weibull()` or `Gamma()`. Or a `Distribution` of your own.
        mean_regressors: the name or names of columns of `x` that are added to the mean. Their
            coefficients are reported as `mean[column]`. A column numbered 0 is `0` or `"0"`.
        variance_regressors: those added to the right side of the equation, so that their effect
            carries over through its lags. The coefficients, `variance[column]`, are at least 0,
            unless the equation is in logarithms or `constraints="none"`.
        in_mean: `"volatility"` adds that day's conditional standard deviation to the mean, and
            `"variance"` its variance. The coefficient is `in_mean[volatility]` or
            `in_mean[variance]`, and is positive for a risk premium. By default there is none.
        targeting: whether to set `omega` so that the equation is expected to stay at a target, in
            place of estimating it. The target is the mean range, or the mean square of the
            least-squares residuals; with a moving average, an in-mean term, a fixed value in the
            mean or a mean of your own, of the fit's own residuals. The unconditional variance
            equals it only where the expected variance is linear, as in GARCH and GJR. Standard
            errors take it as known. Default False.

    Attributes:
        mean_effects: the regressors of the mean. It has their names in `columns`, and in
            `coefficient` a value for each.
        variance_effects: the same for the regressors of the equation.
        premium: the same for the in-mean term.

    Raises:
        ModelError: the parts do not go together, as a range equation and a density of returns; a
            class was given in place of an instance; or `targeting` finds no single `omega`.

    References:
        Engle, Lilien and Robins (1987), Estimating time varying risk premia in the term structure:
        the ARCH-M model, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch_t"])
        >>> fit = sv.fit(sv.Model(sv.GARCH(), dist=sv.StudentT()), returns)
        >>> round(fit.model.dist.nu, 1)
        5.9
        >>> sv.Model(sv.GJR(), sv.ARMA(1, 0), variance_regressors="vix", in_mean="volatility").name
        'GJR + ARMA(1, 0) + in_mean[volatility] + variance[vix]'
    """

    mean: Mean
    mean_effects: Effects
    premium: Effects
    volatility: Volatility
    variance_effects: Effects
    dist: Distribution
    targeting: bool = eqx.field(static=True)

    def __init__(
        self,
        volatility: Volatility,
        mean: Mean | None = None,
        dist: Distribution | None = None,
        *,
        mean_regressors: Regressors = (),
        variance_regressors: Regressors = (),
        in_mean: str | None = None,
        targeting: bool = False,
    ) -> None:
        _require("the model", volatility, Volatility, "GARCH()")
        one_of("in_mean", in_mean, (None, *_IN_MEAN_POWERS))
        self.volatility = volatility
        self.mean = _usual_mean(volatility)() if mean is None else mean
        self.dist = observation_of(self).quasi_density() if dist is None else dist
        self.mean_effects = Effects("mean", _names(mean_regressors))
        self.variance_effects = Effects("variance", _names(variance_regressors))
        self.premium = Effects("in_mean", (in_mean,) if in_mean else ())
        self.targeting = bool(targeting)

    def __check_init__(self) -> None:
        _require("mean", self.mean, Mean, "ConstantMean()")
        _require("dist", self.dist, Distribution, "StudentT()")
        name = self.volatility.name
        if self.is_range != self.dist.is_range:
            kind, choices = (
                ("ranges", "UnitExponential, Weibull or Gamma")
                if self.is_range
                else ("returns", "Normal, StudentT, SkewT, GED, SkewGED, JohnsonSU or NIG")
            )
            raise ModelError(
                f"{name} is a model of {kind}, and {self.dist.name} is no density of {kind}: "
                f"use {choices}"
            )
        extras = self.mean_effects.columns or self.premium.columns
        if self.is_range and (extras or not isinstance(self.mean, ZeroMean)):
            cause = f"{name} models the mean of the range itself: leave out the mean, and "
            advice = Advice(
                "give regressors as variance_regressors",
                "name regressors with --variance-regressor",
            )
            raise ModelError(Message(cause, advice))
        others = (self.mean_effects, self.variance_effects, self.volatility)
        for column in lagged_columns_of(self.mean):
            if any(column in part.columns for part in others):
                raise ModelError(
                    f"{self.mean.name} takes {column!r} as known only after its row, so nothing "
                    "else can read it there: give a lagged copy under another name"
                )
        readers = (self.mean_effects, self.variance_effects, self.mean)
        check_measure(self.volatility, tuple(name for part in readers for name in part.columns))
        if regimes_of(self.volatility):
            self._check_regimes()
        if self.targeting and intercept_of(layout_of(self)) is None:
            raise ModelError(f"targeting needs one intercept named omega, which {name} lacks")

    def _check_regimes(self) -> None:
        name = self.volatility.name
        if self.targeting:
            raise ModelError(
                f"each regime of {name} has a level of its own, so one target cannot set them: "
                "leave targeting out"
            )
        if self.variance_effects.columns and not isinstance(self.volatility.power, int):
            raise ModelError(
                f"each regime of {name} has a power of its own, so they cannot share the "
                "coefficient of a variance regressor: use an equation such as GJR or TGARCH"
            )

    @property
    def is_range(self) -> bool:
        """Whether it is a model of ranges, and not of returns."""
        return self.volatility.is_range

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x` that the model reads. A realised measure is the last."""
        parts = (self.mean_effects, self.variance_effects, self.volatility, self.mean)
        regressors = tuple(dict.fromkeys(name for part in parts for name in part.columns))
        return (*regressors, measure) if (measure := measure_name(self)) else regressors

    @property
    def name(self) -> str:
        """The equation's name, and whatever differs from the defaults, as in `GJR + StudentT`."""
        usual = _usual_mean(self.volatility), UnitExponential if self.is_range else Normal
        extras = [part.name for part in (self.mean, self.dist) if type(part) not in usual]
        for effects in (self.mean_effects, self.premium, self.variance_effects):
            extras += [f"{effects.prefix}[{column}]" for column in effects.columns]
        return " + ".join([self.volatility.name, *extras, *(["targeting"] * self.targeting)])

    def next_level(self, past: Past) -> Scalar:
        """The next level, with regressors. Not for an equation that has a state.

        Args:
            past: what is known before the coming day.
        """
        return _whole_level(self, self.volatility.given(self.dist).next_level(past), past)

    def next_mean(self, past: Past, scale: Scalar) -> Scalar:
        """The next mean, with regressors and in-mean term. Not for a mean that has a state.

        Args:
            past: what is known before the coming day.
            scale: that day's conditional standard deviation.
        """
        return _whole_mean(self, self.mean.predict(past), past, scale)

    def rescale(self, scale: Scalar) -> Self:
        """The same model for data in other units. The columns of `x` keep theirs.

        Args:
            scale: what the data are multiplied by, such as 100 from fractions to per cent.
        """
        power = sum(_IN_MEAN_POWERS[name] for name in self.premium.columns)
        return self.replace(
            mean=self.mean.rescale(scale),
            mean_effects=self.mean_effects.times(scale),
            premium=self.premium.times(scale ** (1 - power)),
            volatility=self.volatility.rescale(scale),
            variance_effects=self.variance_effects.times(scale**self.volatility.power),
            dist=self.dist.rescale(scale),
        )


class PanelModel(abc.ABC):
    """A model that is estimated on a whole panel at once."""

    def __repr__(self) -> str:
        return self.name

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @property
    @abc.abstractmethod
    def is_range(self) -> bool: ...

    @property
    @abc.abstractmethod
    def columns(self) -> tuple[str, ...]: ...


def as_model(model: Model | Volatility) -> Model:
    """A bare equation gets the default mean and density."""
    if isinstance(model, Model):
        return model
    if isinstance(model, PanelModel):
        raise ModelError(
            f"{model.name} is estimated on a whole panel, and this takes the model of one series: "
            "it goes to fit_many and backtest, and their results to forecast, update and save"
        )
    _require("the model", model, Volatility, "GARCH()")
    check_measure(model)
    # Building the default parts anew would take a sixth of the time of a whole fit.
    if (kind := (model.is_range, _usual_mean(model))) not in _DEFAULTS:
        _DEFAULTS[kind] = Model(model)
    return _DEFAULTS[kind].replace(volatility=model)


def _usual_mean(equation: Volatility) -> type[Mean]:
    return ZeroMean if equation.is_range or isinstance(equation, MovingAverage) else ConstantMean


def intercept_of(layout: Layout) -> int | None:
    """The position of the `omega` that variance targeting sets; None without a single one."""
    named = [k for k, p in enumerate(layout.parameters) if p.plain_name == "omega"]
    own = [k for k in named if layout.parameters[k].role == "volatility"] or named
    return own[0] if len(own) == 1 else None


@completed.register
def _(part: Volatility, names: Collection[str]) -> Part:
    """An equation has no `mu`, so one that is given it stands for its default `Model`."""
    return Model(part) if "mu" in names and "mu" not in layout_of(part).names else part


def level_and_state(model: Model, past: Past, state: Any) -> tuple[Scalar, Any]:
    """The equation's next level, with its regressors added, and its next state."""
    level, state = _checked_step(model.volatility.given(model.dist), past, state)
    if model.variance_effects.columns and regimes_of(model.volatility):
        return mixture.raised(model.volatility, state, model.variance_effects.total(past.x))
    return _whole_level(model, level, past), state


def mean_and_state(model: Model, past: Past, state: Any, scale: Scalar) -> tuple[Scalar, Any]:
    """The next mean, with its regressors and in-mean term added, and the mean's next state.

    `scale` is that day's conditional standard deviation.
    """
    mean, state = _checked_step(model.mean, past, state)
    return _whole_mean(model, mean, past, scale), state


def _whole_level(model: Model, level: Scalar, past: Past) -> Scalar:
    effects = model.variance_effects.total(past.x)
    if model.variance_effects.columns:
        effects = times_factor(model.volatility, effects, past.time, past.x)
    return level + effects + jnp.zeros(())


def _whole_mean(model: Model, mean: Scalar, past: Past, scale: Scalar) -> Scalar:
    risk = {name: scale**power for name, power in _IN_MEAN_POWERS.items()}
    return mean + (model.mean_effects.total(past.x) + model.premium.total(risk)) + jnp.zeros(())


def _checked_step(part: Mean | Volatility, past: Past, state: Any) -> tuple[Scalar, Any]:
    """`part.next_state`, with a clear error for each usual mistake in a user's part."""
    name = type(part).__name__
    try:
        found = part.next_state(past, state)
    except IndexError as error:
        raise ModelError(
            f"{name} reads further back than its `lags` declares: it is given "
            f"{len(past.shock)} shock(s) and {len(past.level)} level(s), and the "
            f"{len(past.data)} earlier observation(s) that the mean's `lags` declares"
        ) from error
    except (TypeError, AttributeError) as error:
        if state is not None or "NoneType" not in str(error) or not _defines_next_state(part):
            raise
        raise ModelError(
            f"{name}.next_state is given no state: define initial_state, and return one from it"
        ) from error
    if not (isinstance(found, tuple) and len(found) == 2):
        raise ModelError(f"{name}.next_state must return two things: the value, and the state")
    value, following = found
    if isinstance(value, tuple | list) or np.ndim(value):
        raise ModelError(
            f"{name} must give one number for each day: keep any others in its state, with "
            "initial_state and next_state"
        )
    if (before := _shapes(state)) != (after := _shapes(following)):
        raise ModelError(
            f"{name}.next_state must return a state like that of initial_state, which has the "
            f"shapes {before}, and not {after}"
        )
    return value, jax.tree.map(lambda leaf: jnp.asarray(leaf, float), following)


def _defines_next_state(part: Mean | Volatility) -> bool:
    return type(part).next_state not in (Mean.next_state, Volatility.next_state)


def _shapes(state: Any) -> str:
    leaves, structure = jax.tree.flatten(state)
    return f"{[np.shape(leaf) for leaf in leaves]} in {structure}" if leaves else "None"


def _require(what: str, part: object, kind: type, example: str) -> None:
    if kind is Volatility and isinstance(part, Mean):
        raise ModelError(
            f"{part.name} is a mean, and needs a variance equation beside it: write "
            f"Model(GARCH(), {type(part).__name__}()), or ConstantVariance() for least squares"
        )
    if not isinstance(part, kind):
        found = f"the class {part.__name__}" if isinstance(part, type) else type(part).__name__
        raise ModelError(f"{what} must be an instance such as stvol.{example}, not {found}")


def _names(columns: Regressors) -> tuple[str, ...]:
    """Regressors' names as text. A numbered column, as from `get_dummies`, gets its digits."""
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    labels: list[Any] = [columns] if single else list(columns)  # type: ignore[arg-type]
    names = tuple(map(str, labels))
    # A Series of whole numbers is a regressor's values, passed by mistake, and not its names.
    kinds = str if hasattr(columns, "iloc") and np.ndim(columns) == 1 else str | Integral
    if not all(isinstance(label, kinds) for label in labels) or len(set(names)) < len(names):
        advice = Advice("; pass the columns to fit() as x=", " of the file given with --x")
        raise ModelError(
            Message("regressors are distinct column names, as text or whole numbers", advice)
        )
    return names
