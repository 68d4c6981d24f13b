"""Engines tuned by single games between two settings: the digits of the Elo gap removed."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator, default_rng
from scipy import special

import stochopt

from .peers.fields import FIELDS
from .peers.problems import Array, Problem
from .peers.solvers import engine_gains


def duel(problem: Problem, first: Array, second: Array, rng: Generator) -> float:
    """1 if the first side loses, else -1."""
    lead = problem.loss(second) - problem.loss(first)
    return -1.0 if rng.random() < special.expit(lead * np.log(10) / 400) else 1.0


def ours(problem: Problem, duels: int, seed: int, rule: str = "adaptive") -> Array:
    options = {"bounds": problem.bounds, "maxfev": duels, "rng": seed, "rule": rule}
    return stochopt.minimize_spsa(partial(duel, problem), problem.x0, pairwise=True, **options).x


def engine_spsa(problem: Problem, duels: int, seed: int, weight: float = 1) -> Array:
    x, rng = problem.x0, default_rng(seed)
    for k in range(1, duels + 1):
        a, c = engine_gains(problem.x0, k, duels)
        offset = c * rng.choice([-1, 1], x.size)
        x = x - weight * a * duel(problem, x + offset, x - offset, rng) / offset
    return x


SOLVERS = {
    "no gains": ours,
    "textbook, pilot": partial(ours, rule="textbook"),
    "engine authors' SPSA": engine_spsa,
    "the same, twice the step": partial(engine_spsa, weight=2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    print("| engine | duels |", " | ".join(SOLVERS), "|")
    for problem in {problem.name: problem for problem, _ in FIELDS["games"]()}.values():
        for duels in (4000, 20_000):
            digits = []
            for solve in SOLVERS.values():
                ends = Parallel(-1)(delayed(solve)(problem, duels, seed) for seed in range(seeds))
                digits.append(f"{-np.log10(np.median([problem.gap(x) for x in ends])):.2f}")
            print(f"| {problem.name} | {duels:,} |", " | ".join(digits), "|", flush=True)


if __name__ == "__main__":
    main()
