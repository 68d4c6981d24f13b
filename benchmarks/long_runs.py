"""What workers gain, what the writes of a checkpoint add, and how well a run keeps to its time."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

from stochopt import minimize_spsa, problems, replicate
from stochopt._storage import checkpoint

KLEINMAN = problems.kleinman()
PROBLEM = {"x0": KLEINMAN.x0, "bounds": KLEINMAN.bounds, "rng": 0}


def seconds(fun: Callable, **options: object) -> float:
    start = time.perf_counter()
    minimize_spsa(fun, **PROBLEM | options)
    return time.perf_counter() - start


def computing(x: np.ndarray, rng: Generator) -> float:
    end = time.thread_time() + 0.05
    while time.thread_time() < end:
        pass
    return KLEINMAN.fun(x, rng)


def sleeping(x: np.ndarray, rng: Generator, duration: float = 0.05) -> float:
    time.sleep(duration)
    return KLEINMAN.fun(x, rng)


def processes(calls: int = 500) -> None:
    one, two = (seconds(computing, maxfev=calls, workers=workers) for workers in (1, 2))
    print(f"{calls} calls of 50 ms: two processes are {one / two:.2f} times as fast as one")


def digits(calls: int, batch_size: int | None, **options: object) -> float:
    """Of the starting gap that the median run removes. Workers do not change the answer."""
    options = PROBLEM | options | {"maxfev": calls, "batch_size": batch_size, "workers": -1}
    runs = replicate(KLEINMAN.fun, n_runs=30, loss=KLEINMAN.loss, **options)
    start, end = KLEINMAN.loss(KLEINMAN.x0), np.median(runs.fun)
    return -np.log10((end - KLEINMAN.loss_opt) / (start - KLEINMAN.loss_opt))


def threads(calls: int = 1000) -> None:
    serial = seconds(sleeping, maxfev=calls)
    print("| threads and batch_size | speed-up | digits, adaptive | digits, textbook |")
    print("| --- " * 4 + "|")
    for count in (None, 8, 32):
        with ThreadPoolExecutor(count) as pool:
            spread = {"workers": pool.map, "batch_size": count}
            gain = serial / seconds(sleeping, maxfev=calls, **spread) if count else 1
        adaptive, textbook = (digits(calls, count, rule=rule) for rule in ("adaptive", "textbook"))
        print(f"| {count or 'serial'} | {gain:.1f} | {adaptive:.2f} | {textbook:.2f} |", flush=True)


def writing_share(**options: object) -> float:
    """The writes are timed themselves, as two whole runs differ by more than the writes cost."""
    save, spent = checkpoint.save, []

    def timed_save(*args: object) -> None:
        start = time.perf_counter()
        save(*args)
        spent.append(time.perf_counter() - start)

    with tempfile.TemporaryDirectory() as folder, patch.object(checkpoint, "save", timed_save):
        whole = seconds(KLEINMAN.fun, checkpoint=Path(folder, "run"), **options)
    return sum(spent) / (whole - sum(spent))


def checkpoints() -> None:
    for options in ({"a": 0.1, "c": 0.2, "maxfev": 100_000}, {"maxfev": 5000}):
        print(f"{options}: writing a checkpoint adds {writing_share(**options):.1%}")


def clock(maxtime: float = 3) -> None:
    fun = partial(sleeping, duration=0.02)
    for options in ({}, {"workers": 2}, {"rule": "textbook", "average": True, "maxfev": 200}):
        start = time.perf_counter()
        result = minimize_spsa(fun, maxtime=maxtime, **PROBLEM | options)
        print(
            f"maxtime={maxtime}, calls of 20 ms, {options}: {time.perf_counter() - start:.2f} s,"
            f" {result.nfev} calls, fun {result.fun:.2f} +- {result.fun_stderr:.2f},"
            f" largest x_stderr {result.x_stderr.max():.2g}"
        )


if __name__ == "__main__":
    for part in (clock, processes, threads, checkpoints):
        part()
