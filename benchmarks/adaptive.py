"""The adaptive rule with common random numbers, on many variables and on roots, and its cost."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator, default_rng

from stochopt import minimize_spsa, problems, root_robbins_monro

from .peers.problems import Array, Problem, quadratic
from .peers.solvers import SOLVERS


def over_seeds(run: Callable[[int], object], count: int) -> Array:
    return np.array(Parallel(-1)(delayed(run)(seed) for seed in range(count)))


def common_numbers() -> None:
    problem = problems.kleinman()
    start_gap = problem.loss(problem.x0) - problem.loss_opt
    paper = {"a": 0.7, "c": 0.5, "A": 0, "alpha": 1, "gamma": 0.49, "crn": True}
    for name, options in [("no crn", {}), ("crn", {"crn": True}), ("the paper's gains", paper)]:

        def gap(seed: int, options: dict = options) -> float:
            x = minimize_spsa(
                problem.fun, problem.x0, bounds=problem.bounds, maxfev=3000, rng=seed, **options
            ).x
            return (problem.loss(x) - problem.loss_opt) / start_gap

        print(f"Kleinman, 3,000 calls, {name}: median gap {np.median(over_seeds(gap, 30)):.1e}")


def many_variables(size: int = 2000) -> None:
    def sphere(x: Array, rng: Generator) -> float:
        return x @ x + 1e-3 * size * rng.normal()

    x = over_seeds(lambda seed: minimize_spsa(sphere, np.ones(size), maxfev=20_000, rng=seed).x, 4)
    print(f"Sphere of {size}, 20,000 calls: {1 - np.median((x**2).mean(1)):.1%} of the gap removed")


def linear_root(size: int, seed: int, calls: int = 2000) -> float:
    """The squared error on a random rotating system, over its statistical limit."""
    rng = default_rng([size, seed])
    left, right = np.linalg.qr(rng.normal(size=(2, size, size)))[0]
    jacobian = (-1) ** seed * left * np.geomspace(0.5, 3, size) @ right
    root = 3 * rng.normal(size=size)

    def residual(x: Array, rng: Generator) -> Array:
        return jacobian @ (x - root) + rng.normal(size=size)

    x = root_robbins_monro(residual, np.zeros(size), maxfev=calls, rng=seed).x
    return ((x - root) ** 2).sum() / ((np.linalg.inv(jacobian) ** 2).sum() / calls)


def roots() -> None:
    cubic = problems.cubic()
    ends = np.abs(
        over_seeds(lambda seed: root_robbins_monro(cubic.fun, 10, maxfev=2000, rng=seed).x, 100)
    )
    print(f"Cubic, 2,000 calls: median |x| {np.median(ends):.2f}, largest {ends.max():.2f}")
    for size in (1, 2, 5, 10):
        ratios = over_seeds(lambda seed, size=size: linear_root(size, seed), 40)
        print(f"Linear root of {size}: error {ratios.mean() ** 0.5:.2f} times the limit")


def seconds_per_call(solver: str, size: int, budget: int) -> float:
    noise, calls = default_rng(0), []

    def fun(x: Array) -> float:
        calls.append(None)
        return x @ x + 1e-3 * size * noise.normal()

    start = time.perf_counter()
    SOLVERS[solver](fun, Problem("", fun, fun, np.ones(size), 0), budget, 0)
    return (time.perf_counter() - start) / len(calls)


def cost() -> None:
    seconds_per_call("pycma", 10, 100)  # for the imports
    for size in (10, 30, 37, 50, 100):  # the fit has the most terms at 37
        ours, theirs = (
            min(seconds_per_call(s, size, 3000) for _ in range(2)) for s in ("spsa", "pycma")
        )
        print(f"{size} variables: {ours * 1e3:.2f} ms a call, {ours / theirs:.1f} times pycma's")


def gap_left(size: int, rotated: bool, calls: int, seed: int) -> float:
    loss = quadratic(size, 1000, rotated)
    start = loss(np.ones(size))
    result = minimize_spsa(
        lambda x, rng: loss(x) + 1e-3 * start * rng.normal(), np.ones(size), maxfev=calls, rng=seed
    )
    return loss(result.x) / start


def one_more_variable() -> None:
    """Across the sizes at which the model changes."""
    for size, rotated, calls in product((32, 128), (False, True), (3000, 12_000)):
        gaps = (over_seeds(partial(gap_left, own, rotated, calls), 4) for own in (size, size + 1))
        before, after = (-np.log10(np.median(own)) for own in gaps)
        print(
            f"{size} and {size + 1} variables, {rotated=}, {calls=}: {before:.1f} and {after:.1f}"
        )


if __name__ == "__main__":
    for part in (cost, one_more_variable, common_numbers, many_variables, roots):
        part()
