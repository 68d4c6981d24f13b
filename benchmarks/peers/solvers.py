"""Each solver with the settings that its manual suggests for a noisy objective."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

import stochopt

from .problems import Array, Problem

Objective = Callable[[Array], float]
Solver = Callable[[Objective, Problem, int, int], Array]  # the last two: budget and seed


def ours(
    method: Callable, fun: Objective, problem: Problem, budget: int, seed: int, **extra: object
) -> Array:
    options = {"maxfev": budget, "rng": seed, **extra}
    return minimize(fun, problem.x0, method=method, bounds=problem.bounds, options=options).x


def nelder_mead(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    options = {"maxfev": budget}
    return minimize(fun, problem.x0, method="Nelder-Mead", bounds=problem.bounds, options=options).x


def noisyopt(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    from noisyopt import minimizeSPSA

    np.random.seed(seed)
    steps = (budget - 1) // 2
    return minimizeSPSA(fun, problem.x0.copy(), bounds=problem.bounds, niter=steps, paired=False).x


def qiskit(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    from qiskit_algorithms.optimizers import SPSA
    from qiskit_algorithms.utils import algorithm_globals

    algorithm_globals.random_seed = seed
    calibration = 51
    return SPSA(maxiter=(budget - calibration) // 2).minimize(fun, problem.x0.copy()).x


def pycma(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    import cma

    size = problem.x0.size
    variables = np.arange(max(size, 2)) % size  # it needs two, so a lone one gets an idle twin
    widths = np.full(size, max(1, np.abs(problem.x0).max()) / 2)
    options: dict[str, object] = {"maxfevals": budget, "seed": seed + 1, "verbose": -9}
    if problem.bounds is not None:
        ranges = np.ptp(problem.bounds, axis=1)
        widths = np.where(np.isfinite(ranges), ranges / 5, widths)
        options["bounds"] = problem.bounds[variables].T.tolist()
    options["CMA_stds"] = widths[variables]
    search = cma.fmin2(lambda x: fun(x[:size]), problem.x0[variables], 1.0, options)[1]
    return search.result.xfavorite[:size]


def nft(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    from qiskit_algorithms.optimizers import NFT

    return NFT(maxiter=budget, maxfev=budget).minimize(fun, problem.x0.copy()).x


def engine_gains(x0: Array, k: int, steps: int) -> tuple[Array, Array]:
    """As engine authors set them: c ends at a tenth of each value, and a / c**2 at 0.002."""
    last_c = x0 / 10
    return 0.002 * last_c**2 * (1.1 / (0.1 + k / steps)) ** 0.602, last_c * (steps / k) ** 0.101


def engine_spsa(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    x, rng = problem.x0, np.random.default_rng(seed)
    for k in range(1, budget // 2 + 1):
        a, c = engine_gains(problem.x0, k, budget // 2)
        offset = c * rng.choice([-1, 1], x.size)
        x = x - 2 * a * (fun(x + offset) - fun(x - offset)) / offset
    return x


def optuna_tpe(fun: Objective, problem: Problem, budget: int, seed: int) -> Array:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ranges = {f"x{i}": ends for i, ends in enumerate(problem.bounds)}
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(dict(zip(ranges, problem.x0, strict=True)))
    study.optimize(
        lambda t: fun([t.suggest_float(name, *ends) for name, ends in ranges.items()]), budget
    )
    return np.array([study.best_params[name] for name in ranges])


SOLVERS: dict[str, Solver] = {
    "spsa": partial(ours, stochopt.spsa),
    "fdsa": partial(ours, stochopt.fdsa),
    "spsa-textbook": partial(ours, stochopt.spsa, rule="textbook"),
    "pycma": pycma,
    "qiskit-spsa": qiskit,
    "nelder-mead": nelder_mead,
    "noisyopt": noisyopt,
    "nft": nft,
    "engine-spsa": engine_spsa,
    "optuna-tpe": optuna_tpe,
}
