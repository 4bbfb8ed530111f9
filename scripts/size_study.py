"""How often each test rejects at 5%: under its null, and under an alternative of its own.

python scripts/size_study.py                       its table in docs/validation.md
python scripts/size_study.py -n 500 constancy sup  fewer replications, of the rows so named
"""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import stvol as sv
from stvol import diagnostics as d

N_OBS, LEVEL = 1000, 0.05
INNOVATIONS = ("normal", "t(6)")
PERSISTENCES = (0.95, 0.99)


class Design(NamedTuple):
    """A model to simulate, with any break in it."""

    model: Any
    breaks: Any = None
    cumulated: bool = False


class Row(NamedTuple):
    """A test, its null, and its alternative. `share` is the part of the replications it gets."""

    label: str
    test: Callable[..., sv.TestResult]
    null: str
    alternative: str
    has_forms: bool = True
    share: float = 1.0


GARCH = sv.GARCH(omega=0.05, alpha=0.08, beta=0.87)
STEEP = sv.Logistic(located=False, slope=3.0)
GARCH_99 = sv.GARCH(omega=0.01, alpha=0.05, beta=0.94)
AR = sv.Model(GARCH, sv.ARMA(1)).with_params({"ar[1]": 0.15})
STAR = sv.STAR(ar=0.1, mu_shift=-1.0, ar_shift=-0.6)
DESIGNS = {
    "constant": Design(sv.ConstantVariance()),
    "random walk": Design(sv.ConstantVariance(), cumulated=True),
    "GARCH": Design(GARCH),
    "GARCH 0.99": Design(GARCH_99),
    "CARR": Design(sv.CARR(omega=0.05, alpha=0.1, beta=0.85)),
    "CARR 0.99": Design(sv.CARR(omega=0.01, alpha=0.07, beta=0.92)),
    "LSTGARCH": Design(
        sv.LSTGARCH(omega=0.05, alpha=0.1, gamma=-0.15, beta=0.85, transition=STEEP)
    ),
    "LSTGARCH 0.99": Design(
        sv.LSTGARCH(omega=0.01, alpha=0.06, gamma=-0.09, beta=0.93, transition=STEEP)
    ),
    "AR": Design(AR),
    "AR 0.99": Design(AR.replace(volatility=GARCH_99)),
    "STAR": Design(sv.Model(GARCH, STAR)),
    "STAR 0.99": Design(sv.Model(GARCH_99, STAR)),
    "mild STAR": Design(sv.Model(GARCH, sv.STAR(ar=0.15, ar_shift=-0.4))),
    "delayed STAR": Design(sv.Model(GARCH, sv.STAR(delay=2, ar=0.15, ar_shift=-0.4))),
    "STAR(2)": Design(sv.Model(GARCH, sv.STAR(2, ar=(0.1, 0.15), mu_shift=-1.0, ar_shift=-0.6))),
    "mean break": Design(AR, {N_OBS // 2: {"ar[1]": -0.1}}),
    "Student": Design(sv.Model(sv.ConstantVariance(), dist=sv.StudentT(nu=10.0))),
    "GJR": Design(sv.GJR(omega=0.05, alpha=0.02, gamma=0.12, beta=0.87)),
    "brief GJR": Design(sv.GJR(omega=0.4, alpha=0.03, gamma=0.3, beta=0.4)),
    "GQARCH": Design(sv.GQARCH(omega=0.05, alpha=0.08, gamma=-0.1, beta=0.87)),
    "ESTGARCH": Design(
        sv.ESTGARCH(
            omega=0.1, alpha=0.6, gamma=-0.6, beta=0.6, transition=sv.Exponential(slope=0.5)
        )
    ),
    "second lag": Design(sv.GARCH(2, 1, omega=0.1, alpha=(0.03, 0.22), beta=0.65)),
    "rising level": Design(sv.Multiplicative(GARCH, size=3.0, slope=10.0)),
    "Multiplicative": Design(sv.Multiplicative(GARCH, size=3.0)),
    "Multiplicative 0.99": Design(
        sv.Multiplicative(sv.GARCH(omega=0.01, alpha=0.05, beta=0.94), size=3.0)
    ),
    "two transitions": Design(
        sv.Multiplicative(GARCH, [1, 1], size=(3.0, -3.0), location=(0.3, 0.7))
    ),
    "break": Design(GARCH, {N_OBS // 2: {"omega": 0.15}}),
    "range break": Design(sv.CARR(omega=0.1, alpha=0.1, beta=0.8), {N_OBS // 2: {"omega": 0.2}}),
    "range lag": Design(sv.CARR(2, 1, omega=0.1, alpha=(0.03, 0.17), beta=0.7)),
    "STCARR": Design(
        sv.Model(sv.STCARR()).with_params(
            {"omega": 0.1, "alpha[1]": 0.3, "gamma[1]": -0.4, "beta[1]": 0.7, "location[1]": 0.5}
        )
    ),
}
# What is fitted under each null. The other nulls are tested on the data themselves.
FITTED = {
    "GARCH": (sv.GARCH(), None),
    "CARR": (sv.CARR(), None),
    "LSTGARCH": (sv.LSTGARCH(), 1),
    "Multiplicative": (sv.Multiplicative(), None),
    "AR": (AR, None),
    "STAR": (sv.Model(GARCH, STAR), 1),
}


def beside(test: Callable[..., sv.TestResult], larger: Any, **options: Any) -> Callable[..., Any]:
    """A test of the null fits against fits of a larger model to the same data."""

    def run(fits: sv.Fits) -> sv.TestResult:
        data = {name: fit.resid + fit.params["mu"] for name, fit in fits.items()}
        return test(fits, sv.fit_many(larger, data, starts=1), **options)

    return run


def against(model: Any) -> Callable[..., sv.TestResult]:
    return partial(sv.lm_test, against=model)


FIVE_DELAYS = partial(d.mean_linearity, delay=range(1, 6))
ROWS = [
    Row("`box_pierce`", d.box_pierce, "constant", "AR", has_forms=False),
    Row("`ljung_box`", d.ljung_box, "constant", "AR", has_forms=False),
    Row("`jarque_bera`", d.jarque_bera, "constant", "Student", has_forms=False),
    Row("`adf(lags=1)`", partial(d.adf, lags=1), "random walk", "AR", has_forms=False),
    Row("`no_arch`", d.no_arch, "constant", "GARCH"),
    Row("`no_arch`, by ranks", partial(d.no_arch, form="rank"), "constant", "GARCH", False),
    *(
        Row(
            f'`no_smooth_arch(4, "{kind}")`',
            partial(d.no_smooth_arch, lags=4, transition=kind),
            "constant",
            other,
        )
        for kind, other in (
            ("logistic", "LSTGARCH"),
            ("exponential", "ESTGARCH"),
            ("both", "LSTGARCH"),
        )
    ),
    Row("`engle_ng` on data", d.engle_ng, "constant", "GJR"),
    Row("`richardson_smith`", d.richardson_smith, "GARCH", "AR", has_forms=False),
    Row("`lm_test(GQARCH())`", against(sv.GQARCH()), "GARCH", "GQARCH"),
    Row("`lm_test(LSTGARCH())`", against(sv.LSTGARCH()), "GARCH", "LSTGARCH"),
    Row("`lm_test(ESTGARCH())`", against(sv.ESTGARCH()), "GARCH", "ESTGARCH"),
    Row("`linearity(1)`", d.linearity, "GARCH", "LSTGARCH"),
    Row("`linearity(2)`", partial(d.linearity, order=2), "GARCH", "LSTGARCH"),
    Row("`linearity(delay=2)`", partial(d.linearity, delay=2), "GARCH", "second lag"),
    Row('`linearity(delay="unknown")`', partial(d.linearity, delay="unknown"), "GARCH", "LSTGARCH"),
    Row("`sign_bias`", d.sign_bias, "GARCH", "brief GJR"),
    Row("`engle_ng`", d.engle_ng, "GARCH", "brief GJR"),
    Row("`remaining_arch`", d.remaining_arch, "GARCH", "second lag"),
    Row("`li_mak`", d.li_mak, "GARCH", "second lag"),
    Row("`functional_form`", d.functional_form, "GARCH", "second lag"),
    Row("`higher_order`", d.higher_order, "GARCH", "second lag"),
    Row("`constancy(1)`", d.constancy, "GARCH", "break"),
    Row("`constancy(3)`", partial(d.constancy, order=3), "GARCH", "break"),
    Row('`constancy(1, "omega")`', partial(d.constancy, params="omega"), "GARCH", "break"),
    Row("`structural_break`", d.structural_break, "GARCH", "break"),
    Row("`another_transition`", d.another_transition, "GARCH", "rising level"),
    Row(
        "`sup_lm(LSTGARCH())`",
        partial(d.sup_lm, against=sv.LSTGARCH(), draws=199),
        "GARCH",
        "LSTGARCH",
    ),
    Row(
        "`likelihood_ratio`, to GJR",
        beside(d.likelihood_ratio, sv.GJR(), draws=19),
        "GARCH",
        "GJR",
        has_forms=False,
    ),
    Row("`wald`, in GJR", beside(d.wald, sv.GJR(), draws=19), "GARCH", "GJR", has_forms=False),
    Row(
        "`likelihood_ratio`, to GARCH(2, 1)",
        beside(d.likelihood_ratio, sv.GARCH(2, 1), draws=19),
        "GARCH",
        "second lag",
        has_forms=False,
        share=0.5,
    ),
    Row(
        "`bootstrap` of `linearity(2)`",
        partial(d.bootstrap, test=d.linearity, order=2, draws=19),
        "GARCH",
        "LSTGARCH",
        share=0.5,
    ),
    Row(
        "`another_transition`", d.another_transition, "Multiplicative", "two transitions", share=0.5
    ),
    Row("`remaining_transition`", d.remaining_transition, "LSTGARCH", "ESTGARCH"),
    *(
        Row(*row, share=0.5)
        for row in (
            ("`mean_linearity`", d.mean_linearity, "AR", "mild STAR"),
            ("`mean_linearity`, delays 1 to 5", FIVE_DELAYS, "AR", "delayed STAR"),
            (
                "`constancy` of the mean",
                partial(d.constancy, params=["mu", "ar"]),
                "AR",
                "mean break",
            ),
            ("`mean_linearity(2)`", partial(d.mean_linearity, delay=2), "STAR", "delayed STAR"),
            ("`remaining_autocorrelation`", d.remaining_autocorrelation, "STAR", "STAR(2)"),
        )
    ),
    Row("`linearity(1)`", d.linearity, "CARR", "STCARR"),
    Row("`linearity(2)`", partial(d.linearity, order=2), "CARR", "STCARR"),
    Row("`remaining_arch`", d.remaining_arch, "CARR", "range lag"),
    Row("`constancy(1)`", d.constancy, "CARR", "range break"),
]


@functools.lru_cache(maxsize=16)
def subjects(design: str, null: str, innovations: str, count: int) -> Any:
    """Simulated series, or the null's fits to them. All the tests of a null share these."""
    model, breaks, cumulated = DESIGNS[design]
    draw: Any = None
    if innovations == "t(6)":
        draw = _folded_t if model.is_range else sv.StudentT(nu=6.0)
    seed = INNOVATIONS.index(innovations)
    paths = sv.simulate(
        model, N_OBS, n_paths=count, seed=seed, innovations=draw, breaks=breaks
    ).data
    data = pd.DataFrame(paths.T.cumsum(0) if cumulated else paths.T)
    return sv.fit_many(FITTED[null][0], data, starts=FITTED[null][1]) if null in FITTED else data


def _folded_t(rng: np.random.Generator, size: int) -> np.ndarray:
    return np.abs(rng.standard_t(6, size)) / (3 * np.sqrt(6) / 8)


def rejections(row: Row, design: str, innovations: str, count: int, form: str = "robust") -> float:
    """The per cent of replications that reject, among those that have a p-value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.StvolWarning)
        given = subjects(design, row.null, innovations, round(count * row.share))
        pvalues = row.test(given, **({"form": form} if row.has_forms else {})).pvalue.dropna()
    if len(pvalues) < 0.98 * round(count * row.share):
        raise RuntimeError(f"{row.label} gave only {len(pvalues)} p-values")
    return 100 * float((pvalues <= LEVEL).mean())


def sizes(row: Row, count: int, form: str) -> Iterator[str]:
    """At each persistence, under each law. A null without ARCH has only the first pair."""
    for design in (row.null, f"{row.null} {PERSISTENCES[1]}"):
        for kind in INNOVATIONS:
            known = design in DESIGNS
            yield f"{rejections(row, design, kind, count, form):.1f}" if known else ""


def table(rows: Iterable[Row], count: int, form: str) -> Iterator[str]:
    heads = [f"{persistence}, {kind}" for persistence in PERSISTENCES for kind in INNOVATIONS]
    yield f"| test | null | {' | '.join(heads)} | alternative | power |"
    yield "|---|---|--:|--:|--:|--:|---|--:|"
    for row in rows:
        size = " | ".join(sizes(row, count, form))
        power = rejections(row, row.alternative, "normal", max(count // 10, 20), form)
        yield f"| {row.label} | {row.null} | {size} | {row.alternative} | {power:.0f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the labels of rows")
    parser.add_argument("-n", "--replications", type=int, default=2000)
    parser.add_argument("--form", default="robust", help="of the tests that have several")
    arguments = parser.parse_args()
    chosen = [row for row in ROWS if any(name in row.label for name in arguments.names)]
    for line in table(chosen, arguments.replications, arguments.form):
        print(line, flush=True)
