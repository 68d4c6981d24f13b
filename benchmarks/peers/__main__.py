"""Score solvers in each field: the mean over its problems of the median digits over the seeds."""

from __future__ import annotations

import argparse
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from .fields import FIELDS
from .scoring import digits

EVERYWHERE = ("spsa", "pycma", "qiskit-spsa")
SPECIALISTS = {"circuits": ("nft",), "games": ("engine-spsa",), "few": ("optuna-tpe",)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", help="of solvers.py; by default each field's own")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--fields", nargs="+", default=FIELDS, choices=FIELDS)
    parser.add_argument("--failing", type=float, default=0, help="share of calls that give NaN")
    parser.add_argument("--each", action="store_true", help="print every problem and budget")
    args = parser.parse_args()
    print(f"{'field':16}{'solver':15}{'score':>6}{'harm':>7}")
    for field in args.fields:
        cells = FIELDS[field]()
        for solver in args.solvers or (*EVERYWHERE, *SPECIALISTS.get(field, ())):
            runs = product(cells, range(args.seeds))
            tasks = (delayed(digits)(solver, *cell, seed, args.failing) for cell, seed in runs)
            scores = np.reshape(Parallel(-1)(tasks), (len(cells), -1))
            medians = np.median(scores, axis=1)
            print(
                f"{field:16}{solver:15}{medians.mean():6.2f}{(scores < 0).mean():7.1%}", flush=True
            )
            for (problem, budget), median in zip(cells, medians, strict=True) if args.each else ():
                print(f"    {problem.name:24}{budget:6}{median:7.2f}")


if __name__ == "__main__":
    main()
