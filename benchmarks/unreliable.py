"""Runs whose calls come late, crash, hang or are cut off, and runs that start from old data."""

from __future__ import annotations

import heapq
import multiprocessing
import os
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from joblib import Parallel, delayed
from numpy.random import Generator, default_rng

from stochopt import Optimizer, minimize_spsa, problems
from stochopt._storage import snapshot

Array = np.ndarray
PROBLEMS = {"Kleinman": problems.kleinman(), "Rosenbrock": problems.rosenbrock(noise=0.1)}
WORKERS, CALLS, SEEDS = 32, 5000, range(24)


def digits(problem: problems.Problem, x: Array) -> float:
    best = problem.loss_opt
    return -np.log10((problem.loss(x) - best) / (problem.loss(problem.x0) - best))


def solve(problem: problems.Problem, seed: int, **options: object) -> float:
    options = {"bounds": problem.bounds, "maxfev": CALLS, "rng": seed, **options}
    return digits(problem, minimize_spsa(problem.fun, problem.x0, **options).x)


def simulate(problem: problems.Problem, seed: int) -> tuple[float, float]:
    """The digits, and the share of the time that the workers were busy."""
    optimizer = Optimizer(problem.x0, bounds=problem.bounds, maxfev=CALLS, rng=seed)
    running, now, worked, clock = [], 0.0, 0.0, default_rng(seed)
    while not optimizer.done:
        batch = optimizer.ask(WORKERS - len(running))
        for x, own, call in zip(batch.points, batch.seeds, batch.ids, strict=True):
            worked += (seconds := clock.lognormal())
            heapq.heappush(running, (now + seconds, call, problem.fun(x, default_rng(own))))
        now, call, value = heapq.heappop(running)
        optimizer.tell([value], ids=[call])
    return digits(problem, optimizer.result().x), worked / WORKERS / now


def without_cache(problem: problems.Problem, seed: int) -> float:
    def stop_halfway(intermediate_result: dict) -> None:
        if intermediate_result["nfev"] > CALLS / 2:
            raise InterruptedError

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run")
        with suppress(InterruptedError), patch.object(snapshot, "CACHE_REVISION", -1):
            solve(problem, seed, checkpoint=path, callback=stop_halfway)
        return solve(problem, seed, checkpoint=path)


def median(run: object, *args: object, **options: object) -> Array:
    return np.median(Parallel(-1)(delayed(run)(*args, seed, **options) for seed in SEEDS), axis=0)


def late_values() -> None:
    for name, problem in PROBLEMS.items():
        (late, busy), rounds = median(simulate, problem), median(solve, problem, batch_size=WORKERS)
        print(f"{name}: {busy:.1%} busy and {late:.2f} digits; in rounds of 32, {rounds:.2f}")
        broken, whole = median(without_cache, problem), median(solve, problem)
        print(f"{name}: {broken:.2f} digits without the cache from halfway; unbroken, {whole:.2f}")


def sphere(x: Array, rng: Generator) -> float:
    return ((x - 1) ** 2).sum(-1) + 0.05 * rng.normal(size=x.shape[:-1])


def gaps_warm_and_cold(seed: int) -> list[float]:
    x = (rng := default_rng(seed)).uniform(-1, 2, (400, 6))
    warm = {"warm_start": {"x": x, "fun": sphere(x, rng)}, "maxfev": 20}
    runs = (minimize_spsa(sphere, np.zeros(6), rng=seed, **own) for own in (warm, {"maxfev": 400}))
    return [((run.x - 1) ** 2).sum() for run in runs]


def warm_start() -> None:
    warm, cold = median(gaps_warm_and_cold)
    print(
        f"400 earlier calls and 20 new leave {warm:.1e}, {warm / cold:.1f} times a cold 400's gap"
    )


def slow(x: Array, rng: Generator, log: Path) -> float:
    with log.open("a") as file:
        file.write(".")
    time.sleep(0.1)
    return sphere(x, rng)


def kills(workers: int) -> None:
    options, rng, killed = {"maxfev": 200, "batch_size": 20, "rng": 0}, default_rng(0), 0
    with tempfile.TemporaryDirectory() as folder:
        log, own = Path(folder, "log"), {"workers": workers, "checkpoint": Path(folder, "run")}
        run = partial(minimize_spsa, partial(slow, log=log), np.zeros(4), **options | own)
        log.touch()
        while True:
            calls = log.stat().st_size
            (child := multiprocessing.get_context("fork").Process(target=run)).start()
            # The time counts from its first call, as workers may take longer than that to start.
            while child.is_alive() and log.stat().st_size == calls:
                time.sleep(0.01)
            child.join(rng.uniform(1.5, 4))
            if child.exitcode is not None:
                break
            child.kill()
            child.join()
            killed += 1
        result, calls = run(), len(log.read_text())
    same = (result.x == minimize_spsa(sphere, np.zeros(4), **options).x).all()
    print(f"workers={workers}: {killed} kills repeat {calls - result.nfev} calls; same x: {same}")


def treacherous(x: Array, rng: Generator) -> float:
    if (fate := rng.random()) < 0.02:
        os._exit(1)
    time.sleep(1000 * (fate > 0.98))
    return sphere(x, rng)


def crashes() -> None:
    before = set(psutil.Process().children())
    options = {"maxfev": 500, "workers": 2, "timeout": 1, "on_error": "skip", "rng": 0}
    result = minimize_spsa(treacherous, np.zeros(4), **options)
    left, error = set(psutil.Process().children()) - before, np.abs(result.x - 1).max()
    print(f"{result.nfail} crashes and hangs: x within {error:.1g}, {len(left)} processes left")


if __name__ == "__main__":
    for part in (partial(kills, 1), partial(kills, 2), late_values, warm_start, crashes):
        part()
