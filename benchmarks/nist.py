"""`least_squares` beside DFO-LS on NIST's nonlinear regressions, from NIST's first start.

The data, the starts and the certified values are from the Statistical Reference Datasets of the
National Institute of Standards and Technology, https://www.itl.nist.gov/div898/strd/nls/.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator, default_rng
from scipy import optimize

import stochopt

Array = np.ndarray
BUDGETS = 15, 150  # calls a variable
NOISE = 1e-3  # on each residual, as a share of the root mean square of those at the start
MOST_DIGITS = 11  # as many as NIST certifies


@dataclass(frozen=True)
class Regression:
    model: Callable[[Array, Array], Array]  # of the parameters and the predictor
    predictor: list[float]
    response: list[float]
    x0: list[float]
    certified: list[float]

    def residuals(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.model(np.array(x, float), np.array(self.predictor)) - self.response

    def measure(self, x: Array, rng: Generator, noise: float) -> Array:
        size = np.sqrt(np.mean(self.residuals(self.x0) ** 2))
        return self.residuals(x) + rng.normal(0, noise * size, len(self.response))

    def gap_digits(self, x: Array) -> float:
        """Of the gap from the cost at the start to the certified one, by noise-free residuals."""
        first, last, least = (np.sum(self.residuals(p) ** 2) for p in (self.x0, x, self.certified))
        return digits((last - least) / (first - least))

    def x_digits(self, x: Array) -> float:
        """Of the parameter that agrees least with its certified value."""
        return digits(np.abs(x / self.certified - 1).max())


def digits(share: float) -> float:
    return -np.log10(max(share, 10.0**-MOST_DIGITS)) if share < 1 else 0.0


def saturation(b: Array, t: Array) -> Array:
    return b[0] * (1 - np.exp(-b[1] * t))


# fmt: off
PRESSURE = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1,
            689.1, 760.0]
VOLUME = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40,
          75.47, 81.78]
PROBLEMS = {
    "Misra1a": Regression(  # Misra (1978)
        saturation, PRESSURE, VOLUME, [500, 1e-4], [2.3894212918e02, 5.5015643181e-04],
    ),
    "Misra1b": Regression(
        lambda b, t: b[0] * (1 - (1 + b[1] * t / 2) ** -2),
        PRESSURE, VOLUME, [500, 1e-4], [3.3799746163e02, 3.9039091287e-04],
    ),
    "DanWood": Regression(  # Daniel and Wood (1980)
        lambda b, t: b[0] * t ** b[1],
        [1.309, 1.471, 1.490, 1.565, 1.611, 1.680],
        [2.138, 3.421, 3.597, 4.340, 4.882, 5.660],
        [1, 5], [7.6886226176e-01, 3.8604055871e00],
    ),
    "BoxBOD": Regression(  # Box, Hunter and Hunter (1978)
        saturation,
        [1, 2, 3, 5, 7, 10],
        [109, 149, 149, 191, 213, 224],
        [1, 1], [2.1380940889e02, 5.4723748542e-01],
    ),
    "Rat42": Regression(  # Ratkowsky (1983)
        lambda b, t: b[0] / (1 + np.exp(b[1] - b[2] * t)),
        [9, 14, 21, 28, 42, 57, 63, 70, 79],
        [8.93, 10.80, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08],
        [100, 1, 0.1], [7.2462237576e01, 2.6180768402e00, 6.7359200066e-02],
    ),
    "Rat43": Regression(
        lambda b, t: b[0] / (1 + np.exp(b[1] - b[2] * t)) ** (1 / b[3]),
        list(range(1, 16)),
        [16.08, 33.83, 65.80, 97.20, 191.55, 326.20, 386.87, 520.53, 590.03, 651.92, 724.93,
         699.56, 689.96, 637.56, 717.41],
        [100, 10, 1, 1], [6.9964151270e02, 5.2771253025e00, 7.5962938329e-01, 1.2792483859e00],
    ),
    "MGH09": Regression(  # Kowalik and Osborne (1978)
        lambda b, t: b[0] * (t**2 + t * b[1]) / (t**2 + t * b[2] + b[3]),
        [4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625],
        [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246],
        [25, 39, 41.5, 39],
        [1.9280693458e-01, 1.9128232873e-01, 1.2305650693e-01, 1.3606233068e-01],
    ),
}
# fmt: on


def check(problem: Regression) -> None:
    """A slip in the data or the model would move SciPy's answer off the certified one."""
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    near = 1.01 * np.array(problem.certified)
    found = optimize.least_squares(problem.residuals, near, "3-point", x_scale=near, **tight)
    np.testing.assert_allclose(found.x, problem.certified, rtol=1e-6)


def ours(problem: Regression, calls: int | None, noise: float, seed: int) -> Array:
    fun = partial(problem.measure, noise=noise)
    return stochopt.least_squares(fun, problem.x0, max_nfev=calls, rng=seed).x


def dfols(problem: Regression, calls: int | None, noise: float, seed: int) -> Array:
    """In units of x0, and told whether there is noise."""
    import dfols

    np.random.seed(seed)
    rng, units = default_rng(seed), np.array(problem.x0, float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = dfols.solve(
            lambda z: problem.measure(z * units, rng, noise),
            np.ones(units.size),
            maxfun=calls,
            objfun_has_noise=noise > 0,
        )
    return found.x * units


def cell(problem: Regression, score: Callable, calls: int | None, noise: float, seeds: int) -> str:
    medians = (
        np.median([score(solve(problem, calls, noise, seed)) for seed in range(seeds)])
        for solve in (ours, dfols)
    )
    return " / ".join(f"{median:.1f}" for median in medians)


def row(problem: Regression, seeds: int) -> str:
    cells = [
        cell(problem, problem.gap_digits, budget * len(problem.x0), noise, seeds)
        for noise in (0, NOISE)
        for budget in BUDGETS
    ]
    return " | ".join([*cells, cell(problem, problem.x_digits, None, 0, seeds)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="problems whose name contains this")
    args = parser.parse_args()
    heads = [f"{kind}, {budget}" for kind in ("no noise", "noise") for budget in BUDGETS]
    print(f"Digits, ours / DFO-LS's: the median of {args.seeds} seeds, by calls a variable.\n")
    print(f"| problem, variables | {' | '.join(heads)} | x, default budget |")
    print("| --- " * (len(heads) + 2) + "|")
    for name, problem in PROBLEMS.items():
        if args.only in name:
            check(problem)
            print(f"| {name}, {len(problem.x0)} | {row(problem, args.seeds)} |", flush=True)


if __name__ == "__main__":
    main()
