"""How often the error bars cover the truth, and whether `tol` keeps its word."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator, default_rng
from scipy import stats

from stochopt import minimize_spsa, problems, replicate

from .peers.generator import SHAPES, draw

Array = np.ndarray
CALLS = 2000
DRAWN = range(20_000, 20_300)  # seeds of problems on which no check was developed
FAR = 4.5  # standard errors; so many are rare even among 30 variables
KINDS = ("smooth", "awkward", "drawn")


@dataclass(frozen=True)
class Case:
    mean: Callable[[Array], Array] | None
    fun: Callable[[Array, Generator], Array]
    x0: Array
    solution: Array
    options: dict = field(default_factory=dict)


def additive(mean: Callable, solution: Array, heavy: bool = False, **options: object) -> Case:
    def fun(x: Array, rng: Generator) -> Array:
        value = mean(x)
        size = np.shape(value)
        return value + (rng.standard_t(3, size) if heavy else rng.standard_normal(size))

    return Case(mean, fun, solution + 2, solution, options)


def rotation(size: int, seed: int) -> Array:
    return np.linalg.qr(default_rng([size, seed]).normal(size=(size, size)))[0]


def quadratic(size: int, condition: float = 10, **options: object) -> Case:
    root, centre = (
        rotation(size, 0) * np.geomspace(1, condition, size) ** 0.5,
        np.linspace(-1, 1, size),
    )
    return additive(lambda x: np.sum(((x - centre) @ root) ** 2), centre, **options)


def linear_root(twist: float, **options: object) -> Case:
    jacobian, root = np.diag([1.0, 2, 3]) + twist * rotation(3, 1), np.array([1.0, -2, 0.5])
    return additive(lambda x: jacobian @ (x - root), root, method="robbins_monro", **options)


def kleinman(crn: bool) -> Case:
    problem = problems.kleinman()
    return Case(
        problem.loss, problem.fun, problem.x0, problem.x_opt, {"crn": crn, "bounds": problem.bounds}
    )


CASES = {
    "quadratic 2": quadratic(2),
    "quadratic 2, heavy tails": quadratic(2, heavy=True),
    "quadratic 10": quadratic(10),
    "quadratic 10, heavy tails": quadratic(10, heavy=True),
    "Kleinman": kleinman(False),
    "Kleinman, crn": kleinman(True),
    "sum of exp(2x) - 2x": additive(
        lambda x: np.sum(np.exp(np.minimum(2 * x, 300)) - 2 * x), np.zeros(3)
    ),
    "linear root": linear_root(0.5),
    "nonlinear root": additive(
        lambda x: np.expm1(np.minimum(x, 300)) + x[::-1] / 3, np.zeros(2), method="robbins_monro"
    ),
    "averaged textbook, quadratic 4": quadratic(4, 2, average=True),
    "averaged textbook, linear root": linear_root(0.5, average=True),
}


def plain(fun: Callable, x0: list, solution: float, **options: object) -> Case:
    """A case whose mean is not at hand."""
    return Case(None, fun, np.array(x0, float), np.full(len(x0), solution), options)


def root(fun: Callable, x0: float, solution: float) -> Case:
    return plain(fun, [x0], solution, method="robbins_monro")


def squares(x: Array) -> float:
    return np.sum((x - 1) ** 2)


def lost_sale(x: Array, rng: Generator) -> float:
    return -x[0] * (rng.random() < np.exp(-x[0] / 20))


def stock_cost(x: Array, rng: Generator) -> float:
    short = rng.exponential(10, x.size) - x
    return np.sum(np.where(short > 0, 9 * short, -short))


def with_fines(x: Array, rng: Generator) -> float:
    is_fined = rng.random() < np.clip(x[0] + 1, 0, 4) / 50
    return squares(x) + 50 * is_fined + rng.normal(0, 0.1)


def loses(x: Array, rng: Generator) -> float:
    return float(rng.random() > 0.5 + np.exp(-squares(x) / 2) / 5)


def loses_lopsidedly(x: Array, rng: Generator) -> float:
    return float(rng.logistic() < np.sum(np.maximum(x - 1, 6 - 6 * x)) - 1)


# Each with a tol.
AWKWARD = {
    "90% quantile": (root(lambda x, rng: (rng.exponential(10) < x) - 0.9, 5, np.log(10) * 10), 2),
    "95% quantile": (root(lambda x, rng: (rng.normal() < x) - 0.95, 0, stats.norm.ppf(0.95)), 0.15),
    "flat root": (root(lambda x, rng: rng.normal((x - 1) ** 3, 0.1), 5, 1), 0.05),
    "price, crn": (plain(lost_sale, [10], 20, bounds=[(0, 100)], crn=True), 3),
    "counts, crn": (plain(lambda x, rng: rng.poisson(squares(x) + 0.1), [0, 0], 1, crn=True), 0.05),
    "kink": (
        plain(lambda x, rng: rng.normal(np.sum(np.maximum(x - 1, 10 - 10 * x)), 0.1), [0, 0], 1),
        0.01,
    ),
    "stock": (plain(stock_cost, [5, 5], np.log(10) * 10, bounds=[(0, 100)] * 2), 3),
    "rare cost": (plain(with_fines, [0], 0.5), 0.05),
    "rare cost, crn": (plain(with_fines, [0], 0.5, crn=True), 0.05),
    "win or lose": (plain(loses, [0, 0], 1, bounds=[(-3, 3)] * 2), 0.3),
    "win or lose, lopsided": (plain(loses_lopsidedly, [2, 2], 1, bounds=[(-3, 3)] * 2), 0.3),
}


def runs_of(case: Case, count: int, **options: object) -> dict[str, Array]:
    study = replicate(
        case.fun, case.x0, count, score_calls=1, rng=0, workers=-1, **case.options | options
    )
    fields = ("x", "x_stderr", "fun", "fun_stderr", "final_calls", "status", "nfev")
    runs = {name: np.array([result[name] for result in study.results]) for name in fields}
    return runs | {"diagnosed": np.array([bool(result.diagnosis) for result in study.results])}


def coverage(case: Case, count: int) -> str:
    runs = runs_of(case, count, maxfev=CALLS)
    errors, known = np.abs(runs["x"] - case.solution), np.isfinite(runs["x_stderr"])
    covered = np.mean((errors <= 1.96 * runs["x_stderr"])[known])
    ratio = np.median((runs["x_stderr"] / np.sqrt(np.mean(errors**2, axis=0)))[known])
    return (
        f"{known.mean():.0%} | {covered:.1%} | {ratio:.2f} | {runs['diagnosed'].mean():.0%} | "
        + (f"{value_coverage(case.mean, runs):.0%}" if case.mean else "")
    )


def value_coverage(mean: Callable, runs: dict[str, Array]) -> float:
    misses = np.abs(runs["fun"] - [mean(x) for x in runs["x"]]) / runs["fun_stderr"]
    return np.mean(stats.t.ppf(0.975, runs["final_calls"] - 1) >= misses.T)


def stopping(case: Case, tol: float, count: int) -> str:
    runs = runs_of(case, count, maxfev=CALLS, tol=tol)
    stopped, beyond = runs["status"] == 1, np.abs(runs["x"] - case.solution).max(1) > tol
    return f"{tol} | {stopped.mean():.0%} | {(stopped & beyond).mean():.0%}"


def misses_on(seed: int) -> Array:
    """In standard errors, for each variable of a drawn problem."""
    problem, budget = draw(seed)
    result = minimize_spsa(
        problem.sample, problem.x0, bounds=problem.bounds, maxfev=budget, rng=seed
    )
    return np.abs(result.x - problem.solution) / result.x_stderr


def drawn(only: str) -> None:
    """One run of each problem. Ripples are left out, as any of their minima is a right answer."""
    print("| shape | problems | judged | x covered | far off |\n" + "| --- " * 5 + "|")
    names = {seed: draw(seed)[0].name for seed in DRAWN}
    for shape in (shape for shape in SHAPES if shape != "ripples" and only in shape):
        seeds = [seed for seed, name in names.items() if name.startswith(shape)]
        runs = Parallel(-1)(delayed(misses_on)(seed) for seed in seeds)
        judged = np.mean([np.mean(~np.isnan(run)) for run in runs])
        known = [own for run in runs if (own := run[~np.isnan(run)]).size]
        covered = np.mean([np.mean(run < 1.96) for run in known])
        far = sum(run.max() > FAR for run in known)
        print(f"| {shape} | {len(runs)} | {judged:.0%} | {covered:.0%} | {far} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    args = parser.parse_args()
    columns = "problem | judged | x covered | x_stderr / real error | diagnosed | fun covered"
    print(f"| {columns} | tol | stopped | wrongly |\n" + "| --- " * 9 + "|")
    kinds = {"smooth": {name: (case, None) for name, case in CASES.items()}, "awkward": AWKWARD}
    for name, (case, tol) in (item for kind in args.kinds for item in kinds.get(kind, {}).items()):
        if args.only in name:
            stops = stopping(case, tol, args.runs) if tol else " | | "
            print(f"| {name} | {coverage(case, args.runs)} | {stops} |", flush=True)
    if "drawn" in args.kinds:
        drawn(args.only)


if __name__ == "__main__":
    main()
