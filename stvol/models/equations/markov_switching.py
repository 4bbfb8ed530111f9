"""Markov switching among copies of any equation."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models import markov
from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GARCH
from stvol.models.held import next_held
from stvol.models.layout import layout_of
from stvol.models.measured import Measured
from stvol.models.mixture import (
    MIXTURES,
    Mixture,
    Switches,
    bayes,
    begun,
    first_state,
    level_of,
    with_level,
)
from stvol.models.observation import observation_of_equation
from stvol.models.parameters import Scalar, param
from stvol.models.regimes import WithRegimes, chain_of, require_chain
from stvol.models.state import Past
from stvol.models.volatility import Volatility, first_level_of

_MOST_REGIMES = 6
# The least chance of any move, and of staying. It keeps every regime within reach of the others.
_LEAST = 1e-6
_USUAL_LEAVING = 0.02


class MarkovSwitching(WithRegimes):
    r"""Markov switching: a hidden chain chooses each day among several copies of an equation.

    Use it where calm and turbulent spells differ in the level or the memory of their volatility.
    Every regime $k$ runs its own equation on the observed shocks, every day, and so has its own
    variance $h_{kt}$. With `GARCH`,

    $$
    e_t = \sqrt{h_{S_t t}} \, z_t, \qquad
    h_{kt} = \omega_k + \alpha_k e_{t-1}^2 + \beta_k h_{k,t-1}
    $$

    The regime $S_t$ moves from $i$ to $j$ with the probability $p_{ij}$. Given the earlier days it
    is $k$ with the probability $\pi_{kt}$, so a shock has a mixture of the regimes' densities:

    $$
    f_t = \sum_k \pi_{kt} f_{kt}, \qquad \pi_{j,t+1} = \sum_i \frac{\pi_{it} f_{it}}{f_t} p_{ij}
    $$

    The regimes share the mean, the density and any regressors. `ConstantVariance()` gives
    Hamilton's model. The parameters are reported as `regime[1].omega` and so on, and $p_{ij}$ as
    `switch[i,j]`; the chance of staying is what is left. `Fit.volatility` is the root of
    $\sum_k \pi_{kt} h_{kt}$. `Fit.regime_probabilities` and `plot.regimes` say which regime held
    when.

    **Fitting.** Each regime meets the equation's constraints, and is stationary by itself. It
    begins as the equation alone would, with any slow factor at 1, and the chain begins at its
    long-run shares. The search goes on from the fit with a regime fewer, so as not to score below
    it. The persistence is the greatest of the regimes' and of the chain's: an upper bound.

    The summary gives each regime's long-run volatility, at which its equation would stay if it held
    for good; its volatility on its own days of the sample; its expected duration in days; and its
    long-run share of the days. Regimes are numbered by the first of those, unless `fixed` tells
    them apart.

    The likelihood has many maxima, and grows without limit as one regime's variance collapses onto
    a repeated value, such as the zero returns of a thinly traded stock. The search passes over
    such points. `starts=1` with `start=` climbs to the nearest maximum, whatever it is. The notes
    report a regime that has collapsed, is hardly ever visited, coincides with another, or may be
    chance.

    **The density matters.** Unlike GARCH, the model is not consistent under a wrong density, and
    nor are its robust errors and tests. Under `Normal`, regimes that last a day or two mostly stand
    for heavy tails: try `StudentT`.

    **Tests.** The number of regimes has no LM or chi-square test, since the chain is unidentified
    under the null. `likelihood_ratio` bootstraps it from the null's own residuals, so that heavy
    tails alone are no evidence of regimes; that refits both models 199 times. Tests and plots of
    residuals, and the bootstraps, use quantile residuals: the values at which the model's density
    has the distribution function that the day's mixture has at the shock. `Fit.std_resid` is still
    the residual over the volatility.

    **Forecasts.** Value-at-risk and expected shortfall are those of the mixture. Variances are
    exact where the equation's own are linear. With `EGARCH` they are infinite beyond two steps,
    since each regime takes the exponential of the others' shocks. `theory` gives the unconditional
    variance and the kurtosis; ask the rest of one regime's equation.

    Args:
        equation: any equation of returns or of ranges, by default `GARCH()`. The first regime holds
            its values, and each further one twice the volatility of the one before. Or a list with
            an equation for each regime, which may differ only in their values.
        regimes: how many, 2 to 6. By default 2, or as many as the list has.
        switch: the chance of each move to another regime, row by row: $(p_{12}, p_{21})$ for two
            regimes. One number serves for all. By default a regime lasts 50 days on average.

    Attributes:
        regime: a tuple with each regime's equation.

    Raises:
        ModelError: the equation has regimes or a realised measure of its own, the list mixes
            equations, or `switch` holds no probabilities.

    References:
        Haas, Mittnik and Paolella (2004), A new approach to Markov-switching GARCH models, Journal
        of Financial Econometrics.

        Hamilton (1989), A new approach to the economic analysis of nonstationary time series and
        the business cycle, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> model = sv.MarkovSwitching(sv.ConstantVariance(), switch=(0.01, 0.04))
        >>> fit = sv.fit(model, sv.simulate(model, 3000, seed=1).data[0])
        >>> fit.params.drop("mu").round(2).to_dict()
        {'regime[1].omega': 1.03, 'regime[2].omega': 3.84, 'switch[1,2]': 0.01, 'switch[2,1]': 0.05}
    """

    regime: tuple[Volatility, ...]
    switch: Scalar = param(
        _USUAL_LEAVING, lower=_LEAST, upper=1 - _LEAST, lags="_moves", domain=True
    )
    _dist: Distribution | None = eqx.field(default=None, repr=False)

    rugged: ClassVar[bool] = True

    def __init__(
        self,
        equation: Volatility | Sequence[Volatility] | None = None,
        regimes: int | None = None,
        *,
        switch: float | Sequence[float] | None = None,
    ) -> None:
        self.regime = _equations(GARCH() if equation is None else equation, regimes)
        self.switch, self._dist = _chances_of_moves(switch, len(self.regime)), None
        require_chain(self)

    @property
    def transition_matrix(self) -> np.ndarray:
        """The chance of each regime (columns) on the day after each regime (rows)."""
        return markov.as_array(np.array(self.switch), len(self.regime))

    def initial_state(self, level: Scalar) -> Switches:
        # At one scale the regimes are alike, so a shock before the sample favours none of them.
        return begun(self, [one.to_level(self.to_scale(level)) for one in self.regime])

    def next_state(self, past: Past, state: Switches) -> tuple[Scalar, Switches]:
        scales = self._observation.scales(self, self.to_scale(past.level[0]), state)
        dist = self._observation.quasi_density() if self._dist is None else self._dist
        filtered = bayes(dist, state.chances, scales, past.shock[0])[0]
        runs = tuple(
            next_held(one, past, with_level(run, one.to_level(scale)))
            for one, run, scale in zip(self.regime, state.runs, scales, strict=True)
        )
        state = Switches(markov.day_later(filtered, chain_of(self)), runs)
        return level_of(self, state), state

    def given(self, dist: Distribution) -> Self:
        return self._each(lambda one: one.given(dist)).replace(_dist=dist)

    def rescale(self, scale: Scalar) -> Self:
        return self._each(lambda one: one.rescale(scale))

    def constraints(self) -> Mapping[str, Scalar]:
        others = len(self.regime) - 1
        rows = [self.switch[k : k + others] for k in range(0, len(self.switch), others)]
        sums = {f"sum of switch[{i},j] < 1": 1 - _LEAST - sum(r) for i, r in enumerate(rows, 1)}
        return sums if others > 1 else {}

    def limits(self) -> Mapping[str, Volatility]:
        return {
            f"{label} in regime {k}": limit
            for k, one in enumerate(self.regime, 1)
            for label, limit in one.limits().items()
        }

    def faces(self) -> list[dict[str, float]]:
        first = self.regime[0]
        constant = {name: 0.0 for name, d in first.declarations() if d.lags in ("p", "q")}
        prefixes = ["", *(f"regime[{k}]." for k in range(1, len(self.regime) + 1))]
        return [
            {prefix + name: value for prefix in prefixes for name, value in face.items()}
            for face in (*first.faces(), constant)
            if face
        ]

    def embed(self, smaller: Volatility) -> Self | None:
        if not isinstance(smaller, MarkovSwitching) or len(smaller.regime) != len(self.regime):
            return None
        regime = tuple(
            one.embed(other) for one, other in zip(self.regime, smaller.regime, strict=True)
        )
        return None if None in regime else self.replace(regime=regime, switch=smaller.switch)

    def bound_note(self, field: str, upper: bool) -> str:
        if field == "switch":
            return "the regime never lasts a second day" if upper else "that move is never seen"
        return self.regime[0].bound_note(field, upper)

    def options(self) -> list[str]:
        return [self.regime[0].name] + [f"regimes={len(self.regime)}"] * (len(self.regime) > 2)

    @property
    def lags(self) -> tuple[int, int]:
        n_shocks, n_levels = self.regime[0].lags
        return max(n_shocks, 1), max(n_levels, 1)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.regime[0].columns

    @property
    def power(self) -> Scalar:
        return self.regime[0].power

    @property
    def rough(self) -> Scalar:
        return functools.reduce(operator.or_, (one.rough for one in self.regime))

    @property
    def is_range(self) -> bool:  # type: ignore[override]
        return self.regime[0].is_range

    @property
    def zero_rule(self) -> str:  # type: ignore[override]
        return self.regime[0].zero_rule

    @property
    def _observation(self) -> Mixture:
        return MIXTURES[observation_of_equation(self.regime[0])]

    @property
    def _moves(self) -> tuple[str, ...]:
        return tuple(f"{i + 1},{j + 1}" for i, j in markov.moves(len(self.regime)))

    def _first_level(self) -> Scalar | None:
        return None if first_level_of(self.regime[0]) is None else level_of(self, first_state(self))

    def _each(self, function: Callable[[Volatility], Volatility]) -> Self:
        return self.replace(regime=tuple(map(function, self.regime)))


def _equations(given: Any, count: int | None) -> tuple[Volatility, ...]:
    """Each regime's equation, from the arguments of the constructor."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for one in listed:
        if not isinstance(one, Volatility):
            found = f"the class {one.__name__}" if isinstance(one, type) else type(one).__name__
            raise ModelError(
                f"MarkovSwitching takes an equation such as stvol.GARCH(), not {found}: the mean "
                "and the density go in a Model around it"
            )
        if observation_of_equation(one) not in MIXTURES or isinstance(one, Measured):
            raise ModelError(
                f"{one.name} cannot be a regime, since it has regimes or a measure of its own: "
                "a regime is an equation of the returns, or of the ranges, alone"
            )
    if not isinstance(given, list | tuple):
        count = whole_number("regimes", 2 if count is None else count, 2, _MOST_REGIMES)
        layout = layout_of(given)
        values = zip(layout.parameters, layout.vector(given), strict=True)
        held = {parameter.name: value for parameter, value in values if parameter.held}
        return given, *(given.rescale(2.0**k).with_params(held) for k in range(1, count))
    if whole_number("regimes", len(listed), 2, _MOST_REGIMES) != (count or len(listed)):
        raise ModelError(f"there are {len(listed)} equations, and regimes is {count!r}")
    if any(layout_of(one) is not layout_of(listed[0]) for one in listed):
        names = " and ".join(dict.fromkeys(one.name for one in listed))
        raise ModelError(
            f"the regimes must be one equation at different values, not {names}: give each the "
            "larger equation, and use fixed= to restrict a regime"
        )
    return tuple(listed)


def _chances_of_moves(switch: Any, count: int) -> tuple[float, ...]:
    shape = count, count - 1
    try:
        given = np.asarray(_USUAL_LEAVING / (count - 1) if switch is None else switch, float)
        rows = given.reshape(shape) if given.ndim else np.full(shape, given)
    except (TypeError, ValueError):
        names = ", ".join(f"{i + 1} to {j + 1}" for i, j in markov.moves(count))
        raise ModelError(f"switch takes one number, or the chance of each move: {names}") from None
    return tuple(rows.ravel().tolist())
