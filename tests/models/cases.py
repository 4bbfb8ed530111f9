"""The models of the conformance suite, each with true values and its plain loop."""

from typing import NamedTuple

import numpy as np

import stvol as sv
from stvol.data.measures import regressors_among
from stvol.models.layout import layout_of
from stvol.models.model import as_model
from tests.models import loops as eq
from tests.models.loops import Loop
from tests.models.users import NGARCH, Arctan, Rebound, Secant

N_OBS = 3000
_RNG = np.random.default_rng(5)
_COLUMNS = {"news": _RNG.standard_normal(N_OBS), "fear": _RNG.exponential(size=N_OBS)}


class Case(NamedTuple):
    model: sv.Model
    loop: Loop

    @property
    def x(self):
        return {name: _COLUMNS[name] for name in regressors_among(self.model.columns)} or None

    def x_of(self, paths, number, unit=1.0):
        """The columns of one simulated path whose data are multiplied by `unit`."""
        if not hasattr(paths, "measure"):
            return self.x
        return (self.x or {}) | {"measure": unit**2 * paths.measure[number]}

    def x_of_all(self, paths):
        if not hasattr(paths, "measure"):
            return self.x
        return {number: self.x_of(paths, number) for number in range(len(paths.data))}

    @property
    def truth(self):
        layout = layout_of(self.model)
        return dict(zip(layout.names, layout.vector(self.model).tolist(), strict=True))


def case(model, values, *loop, **options):
    """`values` are in the order of the parameters."""
    model = as_model(model)
    model = model.with_params(dict(zip(layout_of(model).names, values, strict=True)))
    return Case(model, Loop(*loop, **options))


def no_mean(volatility):
    """Where sign(e) makes the likelihood jump in the mean, that has no normal limit to cover."""
    return sv.Model(volatility, sv.ZeroMean())


def rebound(p, y, e):
    return p["mu"] + p["rebound"] * min(y[0], 0)


# These are simulated, fitted and put through every check.
FITTED = {
    "ConstantVariance": case(sv.ConstantVariance(), [0.1, 1.5], eq.garch),
    "ARCH(2)": case(sv.ARCH(2), [0.05, 0.5, 0.3, 0.2], eq.garch, lags=2),
    "GARCH": case(sv.GARCH(), [0.05, 0.1, 0.12, 0.78], eq.garch),
    "GJR-skewt": case(
        sv.Model(sv.GJR(), dist=sv.SkewT()),
        [0.05, 0.08, 0.08, 0.12, 0.78, 7, -0.2],
        eq.gjr,
        eq.skewed,
    ),
    "GQARCH-t": case(
        sv.Model(sv.GQARCH(), dist=sv.StudentT()),
        [0.05, 0.1, 0.14, -0.08, 0.76, 7],
        eq.gqarch,
        eq.student,
    ),
    "VSARCH": case(sv.VSARCH(), [0.05, 0.2, 0.2, -0.04, 0.62], eq.vsarch),
    "EGARCH": case(sv.EGARCH(), [0.05, 0.02, 0.25, -0.1, 0.9], eq.egarch, power=0),
    "ScoreDriven-t": case(
        sv.Model(sv.ScoreDriven(), dist=sv.StudentT()),
        [0.05, 0.2, 0.93, 0.08, 0.03, 7],
        eq.score_driven,
        eq.student,
        0,
    ),
    "TGARCH-ged": case(
        sv.Model(sv.TGARCH(), dist=sv.GED()),
        [0.05, 0.1, 0.08, 0.12, 0.8, 1.6],
        eq.tgarch,
        eq.ged,
        1,
    ),
    "APARCH": case(sv.APARCH(), [0.05, 0.08, 0.18, 0.35, 0.76, 1.6], eq.aparch, power="delta"),
    "SignSwitching": case(no_mean(sv.SignSwitching()), [0.2, 0.15, -0.06, 0.65], eq.sign_switching),
    "VolatilitySwitching": case(
        no_mean(sv.VolatilitySwitching()),
        [0.25, 0.2, 0.55, -0.1, 0.15, -0.05],
        eq.volatility_switching,
    ),
    "LSTGARCH": case(sv.LSTGARCH(), [0.05, 0.1, 0.2, -0.3, 0.7, 2], eq.stgarch(eq.logistic)),
    "ESTGARCH": case(sv.ESTGARCH(), [0.05, 0.1, 0.7, -0.6, 0.55, 0.5], eq.stgarch(eq.exponential)),
    "STGARCH-column": case(
        sv.STGARCH(variable="news"),
        [0.05, 0.15, 0.3, 0.45, 0.45, 3, 0.2],
        eq.stgarch(eq.logistic, "news"),
    ),
    "STGARCH-threshold": case(
        sv.STGARCH(transition=sv.Threshold()),
        [0.05, 0.1, 0.15, -0.14, 0.75],
        eq.stgarch(eq.threshold),
    ),
    "TVGARCH": case(sv.TVGARCH(params="omega"), [0.05, 0.4, 0.2, 0.5, 0.5, 15, 0.5], eq.tvgarch),
    "CARR": case(sv.CARR(), [0.15, 0.2, 0.7], eq.carr, eq.unit_exponential, 1),
    "LogCARR-weibull": case(
        sv.Model(sv.LogCARR(), dist=sv.Weibull()),
        [0.06, 0.15, 0.75, 2.2],
        eq.log_carr,
        eq.weibull,
        0,
    ),
    "STCARR-gamma": case(
        sv.Model(sv.STCARR(), dist=sv.Gamma()),
        [0.35, 0.3, 0.3, 0.35, 10, 0, 8],
        eq.stcarr(eq.logistic),
        eq.gamma,
        1,
    ),
    "ThresholdCARR": case(
        sv.ThresholdCARR([1.0]),
        [0.2, 0.5, 0.4, 0.15, 0.55, 0.5, 1.0],
        eq.threshold_carr,
        eq.unit_exponential,
        1,
    ),
    "ARMA": case(
        sv.Model(sv.GARCH(), sv.ARMA(1, 1)),
        [0.05, 0.5, 0.3, 0.1, 0.12, 0.78],
        eq.garch,
        conditioning=1,
    ),
    "regressors": case(
        sv.Model(sv.GARCH(), mean_regressors="news", variance_regressors="fear"),
        [0.05, 0.3, 0.15, 0.15, 0.6, 0.15],
        eq.garch,
    ),
    "user-transition": case(
        sv.STGARCH(transition=Arctan()), [0.05, 0.1, 0.2, -0.3, 0.7, 6], eq.stgarch(eq.arctan)
    ),
    "user-equation": case(NGARCH(), [0.05, 0.08, 0.12, 0.6, 0.75], eq.ngarch),
    "user-mean-and-density": case(
        sv.Model(sv.GARCH(), Rebound(), Secant()),
        [0.05, -0.3, 0.1, 0.12, 0.78],
        eq.garch,
        eq.hyperbolic_secant,
        mean=rebound,
        conditioning=1,
    ),
}

# These differ from one above in an order or an option, and are simulated and evaluated.
VARIANTS = {
    "GARCH(2,3)": case(sv.GARCH(2, 3), [0.05, 0.1, 0.08, 0.05, 0.4, 0.2, 0.15], eq.garch, lags=3),
    "GJR(2,1)-ARMA(2,2)": case(
        sv.Model(sv.GJR(2, 1), sv.ARMA(2, 2)),
        [0.05, 0.3, -0.2, 0.2, 0.1, 0.1, 0.04, 0.03, 0.08, 0.04, 0.75],
        eq.gjr,
        conditioning=2,
        lags=2,
    ),
    "GQARCH(2,1)": case(
        sv.GQARCH(2, 1), [0.05, 0.1, 0.08, 0.05, -0.05, -0.03, 0.75], eq.gqarch, lags=2
    ),
    "VSARCH(2,1)": case(
        sv.VSARCH(2, 1), [0.05, 0.2, 0.1, 0.1, -0.02, 0.01, 0.6], eq.vsarch, lags=2
    ),
    "EGARCH(2,2)-t": case(
        sv.Model(sv.EGARCH(2, 2), dist=sv.StudentT()),
        [0.05, 0.02, 0.15, 0.05, -0.1, 0.03, 0.6, 0.3, 7],
        eq.egarch,
        eq.student,
        0,
        lags=2,
    ),
    "ScoreDriven-normal": case(
        sv.ScoreDriven(), [0.05, 0.2, 0.9, 0.03, 0.01], eq.score_driven, power=0
    ),
    "TGARCH(1,2)": case(
        sv.TGARCH(1, 2), [0.05, 0.1, 0.08, 0.1, 0.5, 0.3], eq.tgarch, power=1, lags=2
    ),
    "APARCH(2,1)": case(
        sv.APARCH(2, 1),
        [0.05, 0.1, 0.08, 0.05, 0.4, -0.2, 0.75, 0.8],
        eq.aparch,
        power="delta",
        lags=2,
    ),
    "SignSwitching-r2": case(
        sv.SignSwitching(r=2), [0.05, 0.2, 0.15, -0.06, 0.03, 0.65], eq.sign_switching, lags=2
    ),
    "VolatilitySwitching(2,2)": case(
        sv.VolatilitySwitching(2, 2),
        [0.05, 0.2, 0.1, 0.05, 0.4, 0.2, -0.08, 0.25, -0.15],
        eq.volatility_switching,
        lags=2,
    ),
    "ST-ARCH(2)-shift": case(
        sv.LSTGARCH(2, 0, shift_intercept=True),
        [0.05, 0.5, 0.2, 0.15, -0.2, 0.1, 0.1, -0.2, 2],
        eq.stgarch(eq.logistic),
        lags=2,
    ),
    "STGARCH-delay-order2": case(
        sv.STGARCH(transition=sv.Logistic(2), delay=2, shift_intercept=True),
        [0.05, 0.1, 0.1, 0.1, 0.75, 0.05, 2, -1, 0.5],
        eq.stgarch(eq.logistic, delay=2),
        lags=2,
    ),
    "STGARCH-time": case(
        sv.STGARCH(transition=sv.Exponential(located=True), variable="time"),
        [0.05, 0.1, 0.05, 0.1, 0.75, 9, 0.4],
        eq.stgarch(eq.exponential, "time"),
    ),
    "TVGARCH-all-order3": case(
        sv.TVGARCH(order=3), [0.05, 0.1, 0.1, 0.7, 0.1, 0.1, -0.2, 90, 0.2, 0.5, 0.8], eq.tvgarch
    ),
    "CARR(2,2)-regressor": case(
        sv.Model(sv.CARR(2, 2), variance_regressors="fear"),
        [0.1, 0.15, 0.05, 0.4, 0.2, 0.1],
        eq.carr,
        eq.unit_exponential,
        1,
        lags=2,
    ),
    "LogCARR(2,1)": case(
        sv.LogCARR(2, 1), [0.1, 0.1, 0.05, 0.7], eq.log_carr, eq.unit_exponential, 0, lags=2
    ),
    "STCARR-order2": case(
        sv.STCARR(2),
        [0.1, 0.15, 0.1, 0.75, 1, -0.5, 2],
        eq.stcarr(eq.logistic),
        eq.unit_exponential,
        1,
    ),
    "STCARR-unlocated": case(
        sv.STCARR(transition=sv.Exponential()),
        [0.1, 0.25, -0.15, 0.7, 1, 1.3],
        eq.stcarr(eq.exponential),
        eq.unit_exponential,
        1,
    ),
    "ThresholdCARR-3-regimes": case(
        sv.ThresholdCARR(regimes=3, p=2),
        [0.05, 0.1, 0.2, 0.2, 0.02, 0.15, 0.03, 0.1, 0.04, 0.85, 0.7, 0.6, 0.25, 1.5],
        eq.threshold_carr,
        eq.unit_exponential,
        1,
        lags=2,
    ),
    "volatility-in-mean": case(
        sv.Model(sv.GARCH(), in_mean="volatility"), [0.05, 0.2, 0.1, 0.12, 0.78], eq.garch
    ),
    "variance-in-mean-EGARCH-regressor": case(
        sv.Model(sv.EGARCH(), in_mean="variance", variance_regressors="news"),
        [0.05, 0.1, 0.02, 0.2, -0.1, 0.9, 0.05],
        eq.egarch,
        power=0,
    ),
}
