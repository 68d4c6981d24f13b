"""The table of solvers that the general tests run over, and small objectives for them."""

from functools import partial

import numpy as np
import pytest

import stochopt

FUNCTIONS = {
    "spsa": stochopt.minimize_spsa,
    "fdsa": stochopt.minimize_fdsa,
    "robbins_monro": stochopt.root_robbins_monro,
}


def bowl(x, rng, noise=0.01):
    return ((x.T - 1) ** 2).sum(-1) + noise * rng.standard_normal(x.shape[1:])


def slope(x, rng, noise=0.01):
    return 2 * (x - 1) + noise * rng.standard_normal(x.shape)


class Solver:
    """A method with its options, and an objective whose solution is all ones."""

    def __init__(self, method, size=None, maxfev=200, **options):
        self.method, self.maxfev, self.options = method, maxfev, options
        self.fun = slope if method == "robbins_monro" else bowl
        self.x0 = np.zeros(size) if size else (0.0, 0.5)
        self.solve = partial(FUNCTIONS[method], **{"maxfev": maxfev, "rng": 0, **options})

    def __call__(self, fun=None, x0=..., **options):
        return self.solve(fun or self.fun, self.x0 if x0 is ... else x0, **options)

    def optimizer(self, **options):
        return stochopt.Optimizer(self.x0, self.method, **self.solve.keywords | options)

    def __repr__(self):
        return "-".join([self.method, *(f"{k}={v}" for k, v in self.options.items())])


SOLVERS = [  # the adaptive rule needs fewer calls, and takes longer over each
    Solver("spsa", maxfev=80),
    Solver("spsa", maxfev=160, crn=True, replications=2, perturbation="bernoulli"),
    Solver("fdsa", maxfev=80),
    Solver("robbins_monro", maxfev=80),
    Solver("spsa", a=0.2, c=0.1),
    Solver("spsa", rule="textbook", perturbation="split_uniform"),
    Solver("spsa", average=True, crn=True, replications=2),
    Solver("fdsa", a=0.3, c=0.1),
    Solver("fdsa", rule="textbook"),
    Solver("robbins_monro", a=0.3),
    Solver("robbins_monro", average=True),
    Solver("robbins_monro", scaled=True),
]


def cases(name, values, quick, ids=repr):
    """Parametrize a test. The values whose positions are not in `quick` count as slow."""
    marked = [
        pytest.param(value, marks=[] if k in quick else pytest.mark.slow)
        for k, value in enumerate(values)
    ]
    return pytest.mark.parametrize(name, marked, ids=ids)


every_solver = cases("solver", SOLVERS, quick=(0, 3, 6, 8, 11))


class Recorder:
    """Notes each point that `fun` is called at."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, rng):
        self.points.append(x.copy())
        return self.fun(x, rng)


def answer(batch, fun):
    calls = zip(batch.points, batch.seeds, strict=True)
    return np.array([fun(x, np.random.default_rng(seed)) for x, seed in calls])


def finish(optimizer, fun):
    while not optimizer.done:
        optimizer.tell(answer(optimizer.ask(), fun))
    return optimizer.result()


def assert_same_run(one, other):
    for field in ("x", "x_stderr", "fun", "fun_stderr", "nit", "nfev", "nfail", "status"):
        np.testing.assert_array_equal(one[field], other[field], err_msg=field)
    if "history" in one and "history" in other:
        np.testing.assert_equal(one.history, other.history)
        np.testing.assert_equal(one.measurements, other.measurements)


def assert_mean_near(sample, expected, slack=0.0):
    """Within 4.5 standard errors, plus any rounding or sampling error of `expected` itself."""
    sample = np.asarray(sample)
    stderr = sample.std(axis=0, ddof=1) / len(sample) ** 0.5
    np.testing.assert_array_less(np.abs(sample.mean(axis=0) - expected), 4.5 * stderr + slack)
