"""The least cost under an `OutcomeConstraint`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.stats import norm

from stochopt import Measurement, OutcomeConstraint, replicate

Array = np.ndarray


@dataclass(frozen=True)
class Case:
    cost: Callable[[Array], float]
    outcome: Callable[[Array, Generator], float]
    mean: Callable[[Array], float]  # of the outcome
    limit: float
    x0: Array
    solution: Array
    cost_noise: float = 0

    def fun(self, x: Array, rng: Generator) -> Measurement:
        cost = rng.normal(self.cost(x), self.cost_noise)
        return Measurement(cost, outcomes=[self.outcome(x, rng)])


def plane(x0: float, cost_noise: float = 0) -> Case:
    return Case(
        lambda x: np.sum((x - 2) ** 2),
        lambda x, rng: rng.normal(x.sum()),
        np.sum,
        4,
        np.full(4, float(x0)),
        np.ones(4),
        cost_noise,
    )


def stock(x0: float) -> Case:
    return Case(
        np.sum,
        lambda x, rng: (rng.normal(100, 30, 3) > x).any(),
        lambda x: 1 - norm.cdf(x, 100, 30).prod(),
        0.05,
        np.full(3, float(x0)),
        np.full(3, norm.ppf(0.95 ** (1 / 3), 100, 30)),
    )


def ball(limit: float) -> Case:
    solution = np.full(2, -((max(limit, 2) / 2) ** 0.5))
    return Case(
        np.sum, lambda x, rng: rng.normal(x @ x), lambda x: x @ x, limit, np.ones(2), solution
    )


CASES = {
    "bowl under a noisy plane": plane(0),
    "the same, noisy cost": plane(0, 1),
    "the same, infeasible start": plane(5),
    "three stocks from 250": stock(250),
    "three stocks from 100": stock(100),
    "plane on a noisy disc": ball(8),
    "a limit that cannot be met": ball(-1),
}


def row(case: Case, runs: int) -> str:
    limit = OutcomeConstraint(ub=case.limit)
    study = replicate(case.fun, case.x0, runs, constraints=limit, maxfev=3000, rng=0, workers=-1)
    costs, best = np.array([case.cost(x) for x in study.x]), case.cost(case.solution)
    holds = np.mean([case.mean(x) <= case.limit for x in study.x])
    excess = np.median(costs - best) / abs(case.cost(case.x0) - best)
    bars, statuses = (np.array([r[name] for r in study.results]) for name in ("x_stderr", "status"))
    judged = np.isfinite(bars)
    covered = np.sum(np.abs(study.x - case.solution) < 1.96 * bars) / max(judged.sum(), 1)
    shares = judged.mean(), covered, np.mean(statuses == 4)
    return f"{holds:.0%} | {excess:.1%} | " + " | ".join(f"{share:.0%}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    args = parser.parse_args()
    print("| problem | holds | excess cost | judged | x covered | status 4 |")
    for name, case in CASES.items():
        if args.only in name:
            print(f"| {name} | {row(case, args.runs)} |", flush=True)


if __name__ == "__main__":
    main()
