"""What each heuristic of the default rule is worth: the digits lost when it is switched off.

Every run switches off a random few, and a regression tells their effects apart. That takes far
fewer runs than one heuristic at a time. All fields and the generator's problems take part.
"""

from __future__ import annotations

import argparse
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from stochopt._rules.adaptive.tuning import TUNING

from .peers.fields import FIELDS
from .peers.scoring import digits

NEVER = 1e30
SHARE_OFF = 0.15
# The values of `Tuning` that switch each one off.
HEURISTICS: dict[str, dict[str, float]] = {
    "the opening": {"opening_rounds": NEVER},
    "momentum of the axis search": {"momentum": 0},
    "wider look": {"still_rounds": NEVER},
    "whitening": {"whitening": 0},
    "outlier weights": {"tail_freedom": 1e9},
    "screening of rare events": {"dwarfs": NEVER},
    "log scale": {"decade": NEVER},
    "damping by doubt": {"damping": 0},
    "secant curvature": {"secant_share": 0},
    "ratio test": {"poor_ratio": -NEVER},
    "saturation": {"saturated": NEVER},
    "boldness": {"boldness": 0},
    "systematic misfit": {"systematic_share": 0},
    "suspected higher terms": {"suspicion": 0},
    "unequal sweeps": {"shortest_sweep": 1},
}


def score(is_off: np.ndarray, *run: object) -> float:
    chosen = [values for values, off in zip(HEURISTICS.values(), is_off, strict=True) if off]
    with patch.dict(vars(TUNING), {name: own for values in chosen for name, own in values.items()}):
        return digits("spsa", *run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--fields", nargs="+", default=set(FIELDS) - {"held-out"}, choices=FIELDS)
    args = parser.parse_args()
    cells = [cell for field in sorted(args.fields) for cell in FIELDS[field]()]
    off = np.random.default_rng(0).random((len(cells), args.seeds, len(HEURISTICS))) < SHARE_OFF
    tasks = (delayed(score)(off[k, seed], *cells[k], seed) for k, seed in np.ndindex(off.shape[:2]))
    scores = np.reshape(Parallel(-1)(tasks), off.shape[:2])
    # Within each problem, so that its own level drops out.
    design = (off - off.mean(1, keepdims=True)).reshape(-1, len(HEURISTICS))
    changes = (scores - scores.mean(1, keepdims=True)).ravel()
    effects = (gain := np.linalg.pinv(design)) @ changes
    errors = np.sqrt(gain**2 @ (changes - design @ effects) ** 2 * args.seeds / (args.seeds - 1))
    print("| heuristic | digits lost without it |\n| --- | --- |")
    for name, effect, error in zip(HEURISTICS, effects, errors, strict=True):
        print(f"| {name} | {-effect:.2f} ± {error:.2f} |")


if __name__ == "__main__":
    main()
