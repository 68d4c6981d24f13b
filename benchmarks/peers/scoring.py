"""The decimal digits of the starting loss gap that a run removes, from -1 to 6."""

from __future__ import annotations

import warnings

import numpy as np

from .problems import Array, Problem
from .solvers import SOLVERS


def digits(solver: str, problem: Problem, budget: int, seed: int, failing: float = 0) -> float:
    noise, failures = np.random.default_rng([seed, budget]), np.random.default_rng([seed, 1])

    def inside(x: Array) -> Array:  # some peers know no bounds
        return np.ravel(x) if problem.bounds is None else np.clip(np.ravel(x), *problem.bounds.T)

    def fun(x: Array) -> float:
        return np.nan if failures.random() < failing else float(problem.sample(inside(x), noise))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gap = problem.gap(inside(SOLVERS[solver](fun, problem, budget, seed)))
    return float(-np.log10(np.clip(np.nan_to_num(gap, nan=10), 1e-6, 10)))
