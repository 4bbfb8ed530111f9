"""How far the errors of `Pooled` cover, and how often `poolability` rejects a true pool.

python scripts/pool_study.py [replications]      its table in docs/validation.md

Each series is a GARCH(1,1) at its own level. The innovations are Student's t with 8 degrees of
freedom, and the fit is Gaussian. Dependent ones are a multivariate t with correlations of a half.
In the last column one more series, with alpha 0.15 and beta 0.7, has joined the pool.
"""

import sys
import warnings

import numpy as np

import stvol as sv

ALPHA, BETA, DEGREES, BURN = 0.08, 0.87, 8, 300
DESIGNS = (
    (10, 1000, True),
    (40, 1000, True),
    (10, 1000, False),
    (40, 1000, False),
    (40, 250, False),
)


def simulated(rng: np.random.Generator, count: int, n: int, dependent: bool) -> np.ndarray:
    """(n, count + 1), of which the last series departs."""
    shape = (n + BURN, count + 1)
    z, mixing = rng.standard_normal(shape), rng.chisquare(DEGREES, shape) / (DEGREES - 2)
    if dependent:
        z, mixing = (z + rng.standard_normal((len(z), 1))) / np.sqrt(2), mixing[:, :1]
    alpha, beta = np.append(np.full(count, ALPHA), 0.15), np.append(np.full(count, BETA), 0.7)
    h, y = np.ones(count + 1), z / np.sqrt(mixing)
    for row in y:
        row *= np.sqrt(h)
        h = 1 - alpha - beta + alpha * row**2 + beta * h
    return y[BURN:] * np.linspace(0.5, 3, count + 1)


def replication(y: np.ndarray) -> list[float]:
    fits, truth = sv.fit_many(sv.Pooled(sv.GARCH()), y[:, :-1], starts=1), [ALPHA, BETA]
    robust, plain = (fits.table(kind).loc["alpha[1]":] for kind in ("robust", "information"))
    errors = robust["estimate"] - truth
    covered = [
        *(errors.abs() < 1.96 * robust["std_error"]),
        *(errors.abs() < 1.96 * plain["std_error"]),
    ]
    rejected = sv.diagnostics.poolability(fits).pvalue < 0.05
    departs = sv.diagnostics.poolability(sv.fit_many(sv.Pooled(sv.GARCH()), y, starts=1))
    return [*covered, errors.sum(), rejected.mean(), departs.pvalue.iloc[-1] < 0.05]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.StvolWarning)
    sv.use_cache()
    print(
        "| series | days | innovations | robust: alpha, beta | information | bias of persistence "
        "| size | power |"
    )
    print("|--:|--:|---|--:|--:|--:|--:|--:|")
    for count, n, dependent in DESIGNS:
        rng, n_reps = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 300
        found = np.mean(
            [replication(simulated(rng, count, n, dependent)) for _ in range(n_reps)], 0
        )
        a, b, plain_a, plain_b, bias, size, power = found
        print(
            f"| {count} | {n:,} | {'dependent' if dependent else 'independent'} | "
            f"{a:.0%}, {b:.0%} | {plain_a:.0%}, {plain_b:.0%} | {bias:+.4f} | "
            f"{size:.1%} | {power:.0%} |",
            flush=True,
        )
