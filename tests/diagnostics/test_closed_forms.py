"""The papers' own formulas, in plain NumPy, against the automatic statistics."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv
from stvol import diagnostics as d

FORMS = ("score", "tr2", "robust", "f")


def lagged(x, lag=1, before=0.0):
    return np.concatenate([np.full(lag, before), x[:-lag]])


def fed_back(x, beta):
    total = np.array(x, dtype=float)
    for t in range(1, len(x)):
        total[t] += beta * total[t - 1]
    return total


def residuals(y, x):
    return y - x @ np.linalg.lstsq(x, y)[0]


def closed_forms(u, own, added, variance=2.0):
    """`u` is e² / h - 1. The regressors are derivatives of h, divided by h."""
    own, added = np.column_stack(own), np.column_stack(added)
    n, k, m = len(u), own.shape[1], added.shape[1]
    before, after = (np.sum(residuals(u, x) ** 2) for x in (own, np.hstack([own, added])))
    purged = residuals(added, own)
    return {
        "score": u @ purged @ np.linalg.solve(purged.T @ purged, purged.T @ u) / variance,
        "tr2": n * (before - after) / before,
        "f": (before - after) / m / (after / (n - k - m)),
        "robust": n - np.sum(residuals(np.ones(n), purged * u[:, None]) ** 2),
    }


class Recursion:
    """h = omega + alpha news + beta h by a loop, with the derivatives of ln h."""

    def __init__(self, fit, news):
        omega, alpha, self.beta = fit.params
        v = news.mean()
        first = omega + alpha * lagged(news, before=v)
        first[0] += self.beta * v
        self.h = fed_back(first, self.beta)
        self.u = news / self.h - 1
        self.z = [np.ones(len(news)), lagged(news, before=v), lagged(self.h, before=v)]
        self.own = [self.inside(term) for term in self.z]

    def inside(self, term):
        return fed_back(term, self.beta) / self.h


@pytest.fixture(scope="module")
def e(returns):
    return (returns - returns.mean()).to_numpy()


@pytest.fixture(scope="module")
def garch(zero_mean, e):
    return Recursion(zero_mean, e**2)


def chi_square(result):
    """The papers' p-value, which the robust form may keep beside a simulated one."""
    if result.form == "robust":
        return result.details.get("asymptotic_pvalue", result.pvalue)
    return result.pvalue


def agree(test, expected, df):
    for form in FORMS:
        result = test(form=form)
        assert result.statistic == pytest.approx(expected[form], rel=1e-7), form
        assert result.df == df
        if form != "f":
            assert chi_square(result) == pytest.approx(stats.chi2.sf(expected[form], df), rel=1e-5)


@pytest.mark.parametrize(
    ("transition", "powers"),
    [(None, [2]), ("logistic", [2, 3]), (sv.Exponential(), [2, 4]), ("both", [2, 3, 4])],
    ids=["H97 (13)", "H96 (13, 14)", "H96 (15)", "H96 (18)"],
)
def test_constant_variance(returns, e, transition, powers):
    added = [lagged(e**k, lag)[2:] for k in powers for lag in (1, 2)]
    expected = closed_forms((e**2 / e.var() - 1)[2:], [np.ones(len(e) - 2)], added)

    def test(form):
        if transition is None:
            return d.no_arch(returns, 2, form=form)
        return d.no_smooth_arch(returns, 2, transition, form=form)

    agree(test, expected, len(added))


def test_wooldridge_no_arch_as_printed(returns, e):
    """H97 (13) centres every lag on the one sample variance, which matters at order 1 / T."""
    excess = e**2 - e.var()
    products = np.column_stack([excess * lagged(excess, lag) for lag in (1, 2)])[2:]
    printed = len(products) - np.sum(residuals(np.ones(len(products)), products) ** 2)
    assert d.no_arch(returns, 2).statistic == pytest.approx(printed, rel=0.01)


def test_arch_against_smooth_transition_arch(e):
    """H96 (16, 17), as the full quadratic form that the paper prints."""
    fit = sv.fit(sv.Model(sv.ARCH(2), sv.ZeroMean()), e)
    w = [np.ones(len(e)), *(lagged(e**2, lag, np.mean(e**2)) for lag in (1, 2))]
    h = np.column_stack(w) @ fit.params.to_numpy()
    x = np.column_stack([*w, lagged(e**3), lagged(e**3, 2)]) / h[:, None]
    total = (e**2 / h - 1) @ x
    result = sv.lm_test(fit, sv.LSTGARCH(2, 0), form="score")
    assert result.statistic == pytest.approx(total @ np.linalg.solve(x.T @ x, total) / 2, abs=1e-4)
    assert result.df == 2


@pytest.mark.parametrize(
    ("larger", "powers"),
    [
        (sv.GQARCH(), [1]),
        (sv.LSTGARCH(), [3]),
        (sv.ESTGARCH(), [4]),
        (sv.STGARCH(transition=sv.Logistic(2)), [3, 4]),
    ],
    ids=["H97 (14)", "H96 (19), H97 (15)", "H96 (20)", "logistic and exponential"],
)
def test_garch_against_a_larger_model(zero_mean, garch, e, larger, powers):
    expected = closed_forms(garch.u, garch.own, [garch.inside(lagged(e**k)) for k in powers])
    agree(lambda form: sv.lm_test(zero_mean, larger, form=form), expected, len(powers))


def test_sign_bias_is_h97_16(zero_mean, garch, e):
    expected = closed_forms(garch.u, garch.own, [garch.inside(lagged(e < 0))])
    agree(lambda form: d.sign_bias(zero_mean, form=form), expected, 1)


@pytest.mark.parametrize(("test", "centre"), [(d.remaining_arch, 0), (d.li_mak, 1)])
def test_remaining_arch_is_lt_3_4_and_li_mak_3_6(zero_mean, garch, test, centre):
    added = [lagged(garch.u + 1 - centre, lag) for lag in range(1, 6)]
    agree(lambda form: test(zero_mean, form=form), closed_forms(garch.u, garch.own, added), 5)


def test_functional_form(zero_mean, garch):
    expected = closed_forms(garch.u, garch.own, [lagged(garch.h) / garch.h])
    agree(lambda form: d.functional_form(zero_mean, form=form), expected, 1)


def test_higher_order(zero_mean, garch, e):
    expected = closed_forms(garch.u, garch.own, [garch.inside(lagged(e**2, 2))])
    agree(lambda form: d.higher_order(zero_mean, p=2, form=form), expected, 1)


@pytest.mark.parametrize(
    ("order", "delay", "powers"),
    [
        (2, None, [(1, 0), (3, 0), (4, 0)]),
        (1, 2, [(0, 1), (0, 2), (0, 3), (2, 1)]),
        (1, (1, 2), [(1, 0), (3, 0), (0, 1), (0, 2), (0, 3), (2, 1)]),
    ],
)
def test_linearity_is_lt_4_3(zero_mean, garch, e, order, delay, powers):
    added = [garch.inside(lagged(e) ** i * lagged(e, 2) ** j) for i, j in powers]
    expected = closed_forms(garch.u, garch.own, added)
    agree(lambda form: d.linearity(zero_mean, order, delay=delay, form=form), expected, len(added))


@pytest.mark.parametrize(("order", "params", "at"), [(1, None, (0, 1, 2)), (2, "alpha", (1,))])
def test_constancy_is_lt_4_4(zero_mean, garch, e, order, params, at):
    time = np.arange(1, len(e) + 1) / len(e)
    time[0] = 0
    added = [garch.inside(garch.z[i] * time**k) for i in at for k in range(1, order + 1)]
    expected = closed_forms(garch.u, garch.own, added)
    agree(lambda form: d.constancy(zero_mean, order, params, form=form), expected, len(added))


@pytest.mark.parametrize("order", [1, 2])
def test_range_linearity_is_cy_12_to_14(carr, ranges, order):
    r = ranges.to_numpy()
    by_loop = Recursion(carr, r)
    added = [by_loop.inside(lagged(r * np.log(r) ** k)) for k in range(1, order + 1)]
    expected = closed_forms(by_loop.u, by_loop.own, added, variance=1.0)
    agree(lambda form: d.linearity(carr, order, form=form), expected, order)
    agree(lambda form: sv.lm_test(carr, sv.STCARR(order), form=form), expected, order)
    tail = stats.f.sf(expected["f"], order, len(r) - 3 - order)
    assert d.linearity(carr, order, form="f").pvalue == pytest.approx(tail, rel=1e-5)


def test_threshold_carr_adds_a_whole_regime(carr, ranges):
    r = ranges.to_numpy()
    by_loop = Recursion(carr, r)
    high = lagged(r, before=r.mean()) >= 1.2
    added = [by_loop.inside(term * high) for term in by_loop.z]
    expected = closed_forms(by_loop.u, by_loop.own, added, variance=1.0)
    agree(lambda form: sv.lm_test(carr, sv.ThresholdCARR(1.2), form=form), expected, 3)


def test_engle_ng_on_data_is_fm_35(returns, e):
    last, squares, one = e[:-1], e[1:] ** 2, np.ones(len(e) - 1)
    terms = [last < 0, (last < 0) * last, (last >= 0) * last]
    agree(
        lambda form: d.engle_ng(returns, form=form),
        closed_forms(squares / e.var() - 1, [one], terms),
        3,
    )
    lines = [stats.linregress(term, squares) for term in terms]
    result = d.engle_ng(returns, form="f")
    found = result.sign, result.negative_size, result.positive_size
    assert found == pytest.approx([line.slope / line.stderr for line in lines])


def test_engle_ng_on_a_fit(zero_mean, garch, e):
    added = [lagged(term) for term in (e < 0, (e < 0) * e, (e >= 0) * e)]
    agree(lambda form: d.engle_ng(zero_mean, form=form), closed_forms(garch.u, garch.own, added), 3)


def test_sup_lm_is_the_largest_statistic_on_its_grid(zero_mean, garch, e):
    slopes = [0.5, 3.0, 40.0]
    terms = [garch.inside(lagged(np.tanh(slope * e / 2) * e**2)) for slope in slopes]
    each = [closed_forms(garch.u, garch.own, [term])["robust"] for term in terms]
    result = d.sup_lm(zero_mean, sv.LSTGARCH(), grid={"slope": slopes})
    assert result.statistic == pytest.approx(max(each))
    assert result.slope == slopes[np.argmax(each)]


def test_structural_break_is_the_largest_statistic_over_dates(zero_mean, garch, returns):
    days = np.arange(len(returns))
    each = {
        returns.index[t]: closed_forms(garch.u, garch.own, [x * (days < t) for x in garch.own])
        for t in range(400, 601)
    }
    table = pd.DataFrame(each).T
    for form in ("score", "tr2", "f"):
        result = d.structural_break(zero_mean, trim=0.4, form=form)
        assert result.statistic == pytest.approx(table[form].max(), rel=1e-5)
        assert result.date == table[form].idxmax()


@pytest.mark.parametrize(
    ("larger", "published"),
    [
        (sv.GQARCH(), (5.287, 1.916, 1.744)),
        (sv.LSTGARCH(), (0.313, 0.114, 0.213)),
        (sv.ESTGARCH(), (7.600, 2.754, 8.018)),
    ],
)
def test_dem_gbp(dem_gbp, larger, published):
    fit = sv.fit(sv.Model(sv.GARCH(), sv.ZeroMean()), sv.fit(sv.GARCH(), dem_gbp).resid)
    found = [sv.lm_test(fit, larger, form=form).statistic for form in FORMS[:3]]
    assert found == pytest.approx(published, abs=1e-3)


def test_hagerud_omx(data_dir):
    closes = pd.read_csv(data_dir / "omxs30_1990_1996.csv", index_col=0).iloc[:, 0]
    r = np.diff(np.log(closes.loc["1991-01-03":"1996-07-15"].to_numpy()))
    e = residuals(r[1:], np.column_stack([np.ones(len(r) - 1), r[:-1]]))
    fit = sv.fit(sv.Model(sv.GARCH(), sv.ZeroMean()), e)
    assert sv.lm_test(fit, sv.LSTGARCH(), form="score").pvalue == pytest.approx(0.0131, abs=1e-4)
    assert sv.lm_test(fit, sv.ESTGARCH(), form="score").pvalue == pytest.approx(0.402, abs=1e-3)


def test_nikkei_range(data_dir):
    bars = pd.read_csv(data_dir / "nikkei225_ohlc_1991_2005.csv").rename(columns=str.lower)
    r = 100 * np.log(bars["high"] / bars["low"])
    found = [d.linearity(sv.fit(sv.CARR(), r), k, form="tr2").statistic for k in (1, 2)]
    assert found == pytest.approx([2.54, 4.01], abs=0.005)
    assert d.adf(r).statistic == pytest.approx(-10.51, abs=0.005)
