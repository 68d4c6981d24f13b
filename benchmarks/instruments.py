"""What a grid, a limit on the step and a knob that misses do to the answer and to its errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import OptimizeResult

from stochopt import Optimizer

BEST, START = np.array([1.03, -0.58, 0.31]), np.array([-1.0, 1.0, 2.0])
HESSIAN = np.array([[2.0, 0.6, 0.0], [0.6, 1.0, 0.3], [0.0, 0.3, 3.0]])
NOISE, CALLS, RUNS = 0.1, 600, 40

Knob = Callable[[np.ndarray, Generator], np.ndarray]


def loss(x: np.ndarray) -> np.ndarray:
    return np.sum((x - BEST) @ HESSIAN * (x - BEST), axis=-1) / 2


def jitter(x: np.ndarray, rng: Generator) -> np.ndarray:
    return x + 0.1 * rng.normal(size=x.shape)


def offset(x: np.ndarray, rng: Generator) -> np.ndarray:
    return jitter(x, rng) + 0.3


def clicks(x: np.ndarray, rng: Generator) -> np.ndarray:
    return np.round(x / 0.25) * 0.25


def run(seed: int, knob: Knob | None = None, told: bool = False, **options: Any) -> OptimizeResult:
    optimizer, rng = (
        Optimizer(START, maxfev=CALLS, rng=seed, **options),
        np.random.default_rng(seed),
    )
    while not optimizer.done:
        asked = optimizer.ask().points
        x = knob(asked, rng) if knob else asked
        optimizer.tell(loss(x) + NOISE * rng.normal(size=len(x)), x=x if told else None)
    return optimizer.result()


CASES: dict[str, dict[str, Any]] = {
    "no option": {},
    **{f"granularity={step}": {"granularity": step} for step in (0.001, 0.1, 0.5)},
    **{f"max_step={most}": {"max_step": most} for most in (1, 0.3, 0.1)},
    "granularity=0.1, max_step=0.3": {"granularity": 0.1, "max_step": 0.3},
    **{
        f"{knob.__name__}, {'told' if told else 'not told'}": {"knob": knob, "told": told}
        for knob in (jitter, offset, clicks)
        for told in (False, True)
    },
    "textbook": {"average": True},
    "textbook, granularity=0.1": {"average": True, "granularity": 0.1},
    "textbook, max_step=0.3": {"average": True, "max_step": 0.3},
}


def report(name: str, runs: int, **options: Any) -> None:
    results = [run(seed, **options) for seed in range(runs)]
    x, errors = (np.array([own[field] for own in results]) for field in ("x", "x_stderr"))
    is_given = np.isfinite(errors)
    covered = np.abs(x - BEST)[is_given] <= 1.96 * errors[is_given]
    held = f"{covered.mean():.0%}" if covered.size else ""
    print(f"| {name} | {np.median(loss(x)):.2g} | {is_given.mean():.0%} | {held} |", flush=True)


if __name__ == "__main__":
    print("| case | median loss | errors given | 95% intervals that hold |\n" + "| --- " * 4 + "|")
    for name, options in CASES.items():
        report(name, RUNS, **options)
