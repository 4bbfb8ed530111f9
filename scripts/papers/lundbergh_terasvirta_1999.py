"""Lundbergh and Teräsvirta (1999), Evaluating GARCH Models: the seven power curves of section 5.

The paper gives curves and no numbers, so each table is followed by what its text says of them.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from common import add_figures, figure, parser, run, show

import stvol as sv
from stvol import diagnostics

LEVEL, BURN = 0.1, 200


class Experiment(NamedTuple):
    title: str
    dgp: Callable[..., Any]
    grid: dict[str, list[float]]
    tests: dict[str, Callable[..., Any]]
    n_obs: int
    claim: str


def scored(test: Callable[..., Any], **arguments: Any) -> Callable[..., Any]:
    """The paper computes every test by its (3.3), which is the score form."""
    return functools.partial(test, form="score", **arguments)


def zero_mean(volatility: sv.Volatility) -> sv.Model:
    return sv.Model(volatility, mean=sv.ZeroMean())


def second_shock(alpha: float) -> sv.Model:
    return zero_mean(sv.GARCH(2, 1, omega=0.5, alpha=(0.05, alpha), beta=0.9))


def second_variance(beta: float) -> sv.Model:
    return zero_mean(sv.GARCH(1, 2, omega=0.5, alpha=0.05, beta=(0.9, beta)))


def asymmetric(omega: float) -> sv.Model:
    """0.28 (|e| + omega e)², multiplied out."""
    return zero_mean(
        sv.GJR(omega=0.005, alpha=0.28 * (1 + omega) ** 2, gamma=-1.12 * omega, beta=0.7)
    )


def shifted(size: float, lasting: float, eta: float) -> dict[str, Any]:
    """The intercept is higher by `size` from the share `eta` of the sample, for `lasting`."""
    rows = {round(1000 * eta): 0.5 * (1 + size), round(1000 * (eta + lasting)): 0.5}
    breaks = {row: {"omega": omega} for row, omega in rows.items() if row < 1000}
    return {"dgp": zero_mean(sv.GARCH(omega=0.5, alpha=0.1, beta=0.8)), "breaks": breaks}


def lag_tests(**orders: int) -> dict[str, Callable[..., Any]]:
    return {
        "no ARCH": scored(diagnostics.remaining_arch, lags=1),
        "functional form": scored(diagnostics.functional_form, lags=1),
        "Bollerslev": scored(diagnostics.higher_order, **orders),
    }


def break_experiment(size: float, double: bool) -> Experiment:
    order = 2 if double else 1
    tests = {
        "constancy": scored(diagnostics.constancy, order=order),
        "intercept only": scored(diagnostics.constancy, order=order, params=["omega"]),
        "Chu": scored(diagnostics.structural_break),
    }
    claim = (
        "Constancy beats Chu's test at every double break. Chu's does well near the ends."
        if double
        else "Constancy at least matches Chu's test for 0.4 < eta < 0.8, and not elsewhere. "
        "With the intercept only, it wins almost everywhere."
    )
    return Experiment(
        f"{'Two breaks' if double else 'One break'} in the intercept, of {size:.0%}",
        functools.partial(shifted, size, 0.3 if double else 1.0),
        {"eta": [tenth / 10 for tenth in range(8 if double else 11)]},
        tests,
        1000,
        claim,
    )


def experiments() -> list[Experiment]:
    return [
        Experiment(
            "A second lagged shock, (5.2a)",
            second_shock,
            {"alpha": [-0.04, -0.03, -0.015, 0.0, 0.015, 0.03, 0.045]},
            lag_tests(p=2),
            2000,
            "Functional form has less power than Bollerslev's test, and no ARCH has the same.",
        ),
        Experiment(
            "A second lagged variance, (5.2b)",
            second_variance,
            # The paper goes on to 0.1, but from 0.05 the variance explodes.
            {"beta": [-0.2, -0.1, 0.0, 0.02, 0.04, 0.049]},
            lag_tests(q=2),
            2000,
            "Bollerslev's test and no ARCH have no power while the fourth moment exists. "
            "For positive beta, functional form does better.",
        ),
        Experiment(
            "Asymmetry, (5.3)",
            asymmetric,
            {"omega": [-0.26, -0.23, -0.15, -0.1, -0.05, 0.0]},
            {
                "linearity": scored(diagnostics.linearity, order=3),
                "sign bias": scored(diagnostics.engle_ng),
            },
            1000,
            "Linearity compares very favourably with the joint sign-bias test.",
        ),
        *(break_experiment(size, double) for double in (False, True) for size in (0.4, 0.8)),
    ]


def main() -> None:
    options = parser(__doc__, 1000)
    options.add_argument("--only", type=int, nargs="+", choices=range(1, 8), help="these figures")
    add_figures(options)
    given = options.parse_args()
    print(
        f"Rejections in per cent at the {LEVEL:.0%} level, from {given.reps:,} replications. "
        f"A Monte Carlo error is at most {50 / given.reps**0.5:.1f}."
    )
    # The tables count the replications that these warnings are about.
    warnings.simplefilter("ignore", sv.StvolWarning)
    for number, (title, dgp, grid, tests, n_obs, claim) in enumerate(experiments(), start=1):
        if given.only and number not in given.only:
            continue
        how = {"n_obs": n_obs, "n_reps": given.reps, "seed": given.seed, "burn": BURN}
        curve = sv.power_curve(
            dgp, grid, fit=zero_mean(sv.GARCH()), tests=tests, levels=LEVEL, **how
        )
        (name,) = grid
        power = 100 * curve.table.pivot(index=name, columns="test", values="power")[[*tests]]
        points = curve.table.groupby(name)
        lost = {
            "failed": points["n_failed"].first(),
            "untested": given.reps - points["n_tested"].min(),
        }
        show(f"Figure B.{number}. {title}", power.assign(**lost), ".1f")
        print(f"The paper: {claim}")
        if given.figures:
            labels = {"xlabel": name, "ylabel": "rejections, per cent"}
            with figure(given.figures, f"lt_b{number}", title, labels) as axes:
                axes.plot(power, marker="o", label=[*tests])
                axes.axhline(100 * LEVEL, color="grey", linewidth=0.5)


if __name__ == "__main__":
    run(main)
