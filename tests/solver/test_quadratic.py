import itertools

import jax
import numpy as np

from stvol.solver import quadratic


def by_enumeration(curvature, gradient, rows, lower, upper):
    """The best feasible stationary point over every choice of active limits."""
    every = np.vstack([np.eye(len(gradient)), rows])
    best = -np.inf
    for sides in itertools.product((0, 1, -1), repeat=len(every)):
        active = np.flatnonzero(sides)
        limits = np.where(np.array(sides) > 0, lower, upper)[active]
        if len(active) > len(gradient) or np.isinf(limits).any():
            continue
        a = every[active]
        system = np.block([[curvature, a.T], [a, np.zeros((len(a), len(a)))]])
        u = np.linalg.lstsq(system, np.r_[gradient, limits])[0][: len(gradient)]
        if (every @ u >= lower - 1e-9).all() and (every @ u <= upper + 1e-9).all():
            best = max(best, gradient @ u - u @ curvature @ u / 2)
    return best


def test_each_lane_reaches_the_optimum_found_by_enumeration():
    rng = np.random.default_rng(0)
    problems = []
    for lane in range(40):
        root = rng.normal(size=(3, 3)) * [1, 1, 1e-4 if lane % 3 == 0 else 1]
        curvature = root @ root.T
        curvature /= np.sqrt(np.outer(np.diag(curvature), np.diag(curvature)))
        rows = rng.normal(size=(2, 3))
        lower, upper = -rng.uniform(0, 1, 5), np.r_[rng.uniform(0, 1, 3), np.inf, np.inf]
        if lane % 2:  # three constraints meet in one edge, as |gamma| <= 2 alpha does at zero
            rows, lower[[0, 3, 4]] = np.array([[2.0, 1, 0], [2, -1, 0]]), 0
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        problems.append((curvature, 2 * rng.normal(size=3), rows, lower, upper))
    with jax.enable_x64(True):
        stacked = [np.stack(field, axis=-1) for field in zip(*problems, strict=True)]
        steps = np.asarray(jax.jit(quadratic.maximise)(*stacked).step).T
    for u, problem in zip(steps, problems, strict=True):
        curvature, gradient, rows, lower, upper = problem
        assert (np.r_[u, rows @ u] >= lower - 1e-10).all()
        assert (np.r_[u, rows @ u] <= upper + 1e-10).all()
        assert abs(gradient @ u - u @ curvature @ u / 2 - by_enumeration(*problem)) < 1e-8
