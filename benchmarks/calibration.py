"""`least_squares` beside the statistical limit and DFO-LS, and calls that know their error."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator, default_rng
from scipy import optimize

import stochopt

Array = np.ndarray
CALLS = 2000
TIMES = np.linspace(0, 4, 12)


@dataclass(frozen=True)
class Calibration:
    fun: Callable[[Array, Generator], Array]
    x0: Array
    solution: Array
    jacobian: Array | None  # at the solution; None where the limit does not hold
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def limit(self) -> float:
        """The root of trace(J+ Sigma J+^T) / n."""
        rng = default_rng(0)
        draws = np.array([self.fun(self.solution, rng) for _ in range(5000)])
        return np.sqrt((draws @ np.linalg.pinv(self.jacobian).T).var(0).sum() / CALLS)


def of_model(
    model: Callable, noise: Callable, x0: list, truth: list, misfit: float = 0, **more: object
) -> Calibration:
    data = model(np.array(truth, float))
    data = data + misfit * np.resize([1, 1, -1, -1], data.size)
    best = optimize.least_squares(lambda x: model(x) - data, truth, xtol=1e-14, ftol=1e-14)

    def fun(x: Array, rng: Generator) -> Array:
        return (mean := model(x)) + noise(mean, rng) - data

    return Calibration(fun, np.array(x0, float), best.x, None if misfit else best.jac, **more)


def decay(misfit: float = 0) -> Calibration:
    def model(x: Array) -> Array:
        return x[0] * np.exp(-x[1] * TIMES)

    def noise(mean: Array, rng: Generator) -> Array:
        return rng.normal(0, 0.1, mean.size)

    return of_model(model, noise, [2, 2], [5, 0.7], misfit, bounds=(0, 20))


def growth() -> Calibration:
    def model(x: Array) -> Array:
        return x[0] / (1 + np.exp(x[1] * (x[2] - TIMES)))

    def noise(mean: Array, rng: Generator) -> Array:
        return 0.2 * mean * rng.normal(size=mean.size)

    return of_model(model, noise, [5, 1, 1], [10, 2, 1.8], bounds=(0, 20))


def infected(x: Array, rng: Generator, size: int | None = None) -> Array:
    """A chain-binomial epidemic among 500, counted on every third day."""
    healthy, ill, counts = 480, 20, []
    for _ in range(24):
        new = rng.binomial(healthy, -np.expm1(-x[0] * ill / 500), size)
        healthy, ill = healthy - new, ill + new - rng.binomial(ill, -np.expm1(-x[1]), size)
        counts.append(ill)
    return np.array(counts[2::3], float)


def epidemic() -> Calibration:
    truth, rng = np.array([0.5, 0.2]), default_rng(1)
    data = infected(truth, rng, 10**6).mean(1)
    slopes = [
        (infected(truth + step, rng, 10**5) - infected(truth - step, rng, 10**5)).mean(1) / 0.02
        for step in 0.01 * np.eye(2)
    ]
    return Calibration(
        lambda x, rng: infected(x, rng) - data,
        np.array([0.9, 0.5]),
        truth,
        np.transpose(slopes),
        (0, 2),
    )


def traffic() -> Calibration:
    """Counts on 30 roads from 8 flows, with congestion. The day's weather moves them all."""
    rng = default_rng(2)
    routes = (rng.random((30, 8)) < 0.3) * 1.0

    def model(x: Array) -> Array:
        return 600 * np.tanh(routes @ x / 600)

    def noise(mean: Array, rng: Generator) -> Array:
        return 10 * rng.normal() + 5 * rng.normal(size=30)

    return of_model(model, noise, [100] * 8, rng.uniform(40, 160, 8), bounds=(0, 400))


def network() -> Calibration:
    rng = default_rng(3)
    weights = rng.normal(size=(50, 20)) / 20**0.5

    def model(x: Array) -> Array:
        return weights @ x + np.sin(weights @ x) / 2

    return of_model(model, lambda _, rng: rng.normal(0, 0.1, 50), [0] * 20, rng.normal(size=20))


PROBLEMS = {
    "decay, 2 variables": decay,
    "growth, 3, noise in proportion": growth,
    "simulated epidemic, 2": epidemic,
    "traffic, 8, correlated noise": traffic,
    "network, 20": network,
    "decay, residuals 10 times the noise": partial(decay, misfit=1.0),
}


def ours(problem: Calibration, calls: int, seed: int) -> tuple[Array, Array]:
    result = stochopt.least_squares(
        problem.fun, problem.x0, bounds=problem.bounds, max_nfev=calls, rng=seed
    )
    return result.x - problem.solution, result.x_stderr


def dfols(problem: Calibration, calls: int, seed: int) -> Array:
    import dfols

    np.random.seed(seed)
    fun, ends = partial(problem.fun, rng=default_rng(seed)), np.outer(problem.bounds, problem.x0**0)
    options = (
        {"bounds": tuple(ends), "scaling_within_bounds": True} if np.isfinite(ends).all() else {}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = dfols.solve(fun, problem.x0, maxfun=calls, objfun_has_noise=True, **options).x
    return x - problem.solution


def over_seeds(run: Callable, problem: Calibration, calls: int, seeds: int) -> Array:
    return np.array(Parallel(-1)(delayed(run)(problem, calls, seed) for seed in range(seeds)))


def rms(errors: Array) -> float:
    return np.sqrt((errors**2).sum(1).mean())


def row(problem: Calibration, seeds: int, peer_seeds: int) -> str:
    short, long = (over_seeds(ours, problem, calls, seeds).swapaxes(0, 1) for calls in (200, CALLS))
    ratio = "" if problem.jacobian is None else f"{rms(long[0]) / problem.limit():.2f}"
    cells = [ratio, f"{np.mean(np.abs(long[0]) < 1.96 * long[1]):.1%}"]
    for calls, (errors, _) in ((200, short), (CALLS, long)) if peer_seeds else ():
        cells.append(f"{rms(over_seeds(dfols, problem, calls, peer_seeds)) / rms(errors):.1f}")
    return " | ".join(cells)


def large() -> None:
    rng = default_rng(4)
    matrix, truth = rng.normal(size=(400, 200)) / 200**0.5, rng.normal(size=200)
    start = matrix @ truth
    deviation, clock = 0.1 * np.sqrt(np.mean(start**2)), time.perf_counter()
    x = stochopt.least_squares(
        lambda x, rng: rng.normal(matrix @ x - start, deviation), 0 * truth, max_nfev=CALLS, rng=0
    ).x
    left = np.sum((matrix @ x - start) ** 2) / (start @ start)
    print(f"200 variables: {left:.1e} of the gap left, in {time.perf_counter() - clock:.0f} s")


def uneven(x: Array, rng: Generator) -> stochopt.Measurement:
    stderr = 10 ** rng.uniform(-1, 1)
    return stochopt.Measurement(rng.normal(np.sum((x - 1) ** 2), stderr), stderr)


def skewed(x: Array, rng: Generator) -> stochopt.Measurement:
    draws = rng.exponential(np.exp(np.minimum(x, 9)), 10)
    return stochopt.Measurement(draws.mean() - np.e, draws.std(ddof=1) / 10**0.5)


def known_errors(seeds: int) -> None:
    for fun, x0, method in (uneven, np.zeros(4), "spsa"), (skewed, 0, "robbins_monro"):
        for name, own in ("with", fun), ("without", lambda x, rng, fun=fun: fun(x, rng).value):
            study = stochopt.replicate(own, x0, seeds, method, maxfev=1000, rng=0, workers=-1)
            errors, bars = study.x - 1, np.array([result.x_stderr for result in study.results])
            print(
                f"{fun.__name__}, {name} stderr: error {rms(errors):.4f}, bias {errors.mean():.4f}"
                f" ± {errors.std() / errors.size**0.5:.4f},"
                f" covered {np.mean(np.abs(errors) < 1.96 * bars):.0%}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--peer-seeds", type=int, default=2)
    parser.add_argument("--only", default="", help="problems whose name contains this")
    args = parser.parse_args()
    print("| problem | error / limit | covered | DFO-LS's error / ours, 200 calls | 2,000 calls |")
    for name, make in PROBLEMS.items():
        if args.only in name:
            print(f"| {name} | {row(make(), args.seeds, args.peer_seeds)} |", flush=True)
    if not args.only:
        large()
        known_errors(args.seeds)


if __name__ == "__main__":
    main()
