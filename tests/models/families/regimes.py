"""Markov switching as a plain loop: Haas, Mittnik and Paolella (2004), with Hamilton's filter."""

import dataclasses

import numpy as np

import stvol as sv
from tests.models import loops as eq
from tests.models.cases import Case, case


def matrix_of(p):
    count = max(int(name[-2]) for name in p if name.startswith("switch"))
    numbers = range(1, count + 1)
    moves = np.array([[p.get(f"switch[{i},{j}]", 0.0) for j in numbers] for i in numbers])
    return moves + np.diag(1 - moves.sum(1))


def long_run_shares(matrix):
    equations = np.vstack([matrix.T - np.eye(len(matrix)), np.ones(len(matrix))])
    return np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]


def hamilton(densities, matrix):
    """From (days, regimes) densities: each day's chances given the earlier days, and given it."""
    chances, (predicted, filtered) = long_run_shares(matrix), np.empty((2, *densities.shape))
    for t, density in enumerate(densities):
        predicted[t], filtered[t] = chances, chances * density / (chances @ density)
        chances = filtered[t] @ matrix
    return predicted, filtered


@dataclasses.dataclass(frozen=True)
class Switching:
    """Each regime is the loop of one equation, run by itself on the same data."""

    alone: eq.Loop
    power: int = 2

    def regimes(self, p, y, x=None):
        """The densities and the scales, as (days, regimes)."""
        runs = [
            self.alone({name.removeprefix(f"regime[{k + 1}]."): v for name, v in p.items()}, y, x)
            for k in range(len(matrix_of(p)))
        ]
        terms, scales = np.transpose(runs, (1, 2, 0))
        return np.exp(terms), scales

    def __call__(self, p, y, x=None):
        p = dict(p)
        densities, scales = self.regimes(p, y, x)
        chances, _ = hamilton(densities, matrix_of(p))
        sizes = (chances * scales**self.power).sum(1)
        return np.log((chances * densities).sum(1)), sizes ** (1 / self.power)


def switching(model, values, *loop, **options):
    model, alone = case(model, values, *loop, **options)
    return Case(model, Switching(alone, 1 if model.is_range else 2))


FITTED = {
    "MarkovSwitching": switching(
        sv.MarkovSwitching(sv.ConstantVariance()), [0.05, 0.5, 3.0, 0.03, 0.06], eq.garch
    ),
}

VARIANTS = {
    "MarkovSwitching-3-GJR-t": switching(
        sv.Model(sv.MarkovSwitching(sv.GJR(), 3), dist=sv.StudentT()),
        [
            *(0.05, 0.02, 0.02, 0.05, 0.85, 0.1, 0.1, 0.1, 0.75, 2.0, 0.2, -0.1, 0.3),
            *(0.02, 0.01, 0.05, 0.03, 0.4, 0.2, 7),
        ],
        eq.gjr,
        eq.student,
    ),
    "MarkovSwitching-TGARCH(2,1)-regressor": switching(
        sv.Model(sv.MarkovSwitching(sv.TGARCH(2, 1)), variance_regressors="fear"),
        [0.05, 0.03, 0.04, 0.02, 0.05, 0.0, 0.8, 0.4, 0.1, 0.05, 0.2, 0.1, 0.5, 0.03, 0.1, 0.05],
        eq.tgarch,
        power=1,
        lags=2,
    ),
    "MarkovSwitching-ScoreDriven": switching(
        sv.Model(sv.MarkovSwitching(sv.ScoreDriven()), dist=sv.StudentT()),
        [0.05, -0.3, 0.9, 0.04, 0.01, 0.6, 0.8, 0.08, 0.03, 0.03, 0.1, 7],
        eq.score_driven,
        eq.student,
        0,
    ),
    "MarkovSwitching-CARR": switching(
        sv.MarkovSwitching(sv.CARR()),
        [0.05, 0.1, 0.75, 0.8, 0.3, 0.4, 0.03, 0.1],
        eq.carr,
        eq.unit_exponential,
        1,
    ),
}

FORECASTS = {"MarkovSwitching": ({}, True)}
