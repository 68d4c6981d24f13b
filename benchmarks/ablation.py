"""What each heuristic of the default rule is worth: the digits lost when it is switched off."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from .peers.fields import FIELDS
from .peers.scoring import digits

NEVER = 1e99
# The names under stochopt._rules to replace, and the problems that a heuristic is meant for.
HEURISTICS = {
    "whitening": ({"adaptive.sizing.WHITENING": 0}, "tilted10 stretched10 powell4"),
    "outlier weights": ({"adaptive.outliers.FIT_FREEDOM": NEVER}, "cauchy4 lognormal4"),
    "screening of rare events": ({"rare.DWARFS": NEVER}, "crashes4"),
    "log scale": ({"adaptive.chart.DECADE": NEVER}, "rates3 crashing10"),
    "damping by doubt": ({"adaptive.goals.loss.DAMPING": 0}, "heavy"),
    "secant curvature": (
        {"adaptive.goals.loss.SECANT_SHARE": 0},
        "backlog5 worst-of5 powell4 kink10",
    ),
    "ratio test": ({"trust.ETA1": -NEVER}, "vqe150"),
    "shrinkage to x0": (
        {"adaptive.step.share_of_chance": lambda *_: 0},
        "engine6-wide engine6-free",
    ),
    "saturation": ({"rounds.SATURATED": 9}, "engine6-wide engine6-free"),
    "test of growth": ({"adaptive.width.growth": lambda _: NEVER}, "vqe24 vqe48 qaoa4"),
    "probes keep up with travel": (
        {"adaptive.width.TRAVELLING": NEVER},
        "far5 backlog5 rosenbrock2",
    ),
    "widening on ties": ({"adaptive.width.factor_for_ties": lambda *_: 0}, "shelves5"),
    "boldness": ({"adaptive.width.BOLDNESS": 0}, "sphere10 far5 tilted10"),
    "narrowing on misjudged noise": (
        {"adaptive.width.MISJUDGED": NEVER},
        "ripples5 backlog5 qaoa4",
    ),
    "lasting misfit": ({"adaptive.noise.LASTING": 0}, "vqe12 qaoa4 kleinman10 wall6"),
    "weight of repeats": ({"adaptive.model.REPEAT_WEIGHT": 1}, "vqe12 vqe24 qaoa4"),
    "iterated noise model": ({"adaptive.noise.ITERATIONS": 1}, "relative"),
    "suspected cubic terms": (
        {"adaptive.model.SUSPICION": 0, "adaptive.model.CUBIC_SHARE": 0},
        "kleinman10 newsvendor8 wall6",
    ),
    "unequal sweeps": ({"adaptive.rule.VARIED_FROM": NEVER}, "kleinman10 newsvendor8 wall6"),
    "diagonal of the sweeps": ({"sweeps.diagonal.Diagonal.take": lambda _: None}, "scaled150"),
}
LATE = ("lasting misfit", "suspected cubic terms", "unequal sweeps")


def score(heuristic: str | None, *run: object) -> float:
    with ExitStack() as stack:
        for name, value in HEURISTICS[heuristic][0].items() if heuristic else ():
            stack.enter_context(patch(f"stochopt._rules.{name}", value))
        return digits("spsa", *run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heuristics", nargs="*", default=list(HEURISTICS))
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--everywhere", action="store_true", help="on all problems and budgets")
    args = parser.parse_args()
    everything = [cell for field in FIELDS.values() for cell in field()]
    # Each small problem at its least budget, but for the heuristics that start late.
    least = {problem.name: (problem, budget) for problem, budget in everything[::-1]}
    print("| heuristic | problems | digits lost without it |\n| --- | --- | --- |")
    for heuristic in args.heuristics:
        names = set(HEURISTICS[heuristic][1].split())
        cells = (
            everything
            if args.everywhere
            else [
                (problem, budget * (4 if heuristic in LATE else 1))
                for problem, budget in least.values()
                if names & set(problem.name.split("/"))
                and (problem.x0.size <= 20 or problem.name in names)
            ]
        )
        runs = list(product((None, heuristic), cells, range(args.seeds)))
        scores = Parallel(-1)(delayed(score)(off, *cell, seed) for off, cell, seed in runs)
        lost = np.subtract(*np.reshape(scores, (2, -1)))
        error = lost.std(ddof=1) / lost.size**0.5
        where = "all" if args.everywhere else ", ".join(sorted(names))
        print(
            f"| {heuristic} | {where} | {lost.mean():.2f} ± {error:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
