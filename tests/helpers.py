"""The table of solvers that the general tests run over, and small objectives for them."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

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


def assert_same_numbers(actual, desired, rtol=0.0):
    """NumPy's own assertions take NaN to equal NaN, so two broken results would pass them."""
    assert np.isfinite(desired).all()
    np.testing.assert_allclose(actual, desired, rtol=rtol)


def assert_same_run(one, other):
    """A NaN may match a NaN only where the result accounts for it."""
    assert np.isfinite(one.x).all()
    assert np.isfinite(one.fun).all() or one.final_calls == 0
    assert np.isfinite(one.fun_stderr).all() or one.final_calls < 2
    assert np.isfinite(one.x_stderr).all() or set(one.diagnosis) - {"improving"}
    for field in ("x", "x_stderr", "fun", "fun_stderr", "nit", "nfev", "nfail", "status"):
        np.testing.assert_array_equal(one[field], other[field], err_msg=field)
    if "history" in one and "history" in other:
        np.testing.assert_equal(one.history, other.history)
        np.testing.assert_equal(one.measurements, other.measurements)


def assert_mean_near(sample, expected, slack=0.0):
    """Within 4.5 standard errors, plus any rounding or sampling error of `expected` itself."""
    sample = np.asarray(sample)
    assert np.isfinite(sample).all()
    stderr = sample.std(axis=0, ddof=1) / len(sample) ** 0.5
    np.testing.assert_array_less(np.abs(sample.mean(axis=0) - expected), 4.5 * stderr + slack)


def assert_calibrated(runs, solution, widths=(1.0, 1.2)):
    """The runs' `x_stderr` is between `widths` times their real error, and never NaN.

    With exact bars and independent errors, the squares of (x - solution) / x_stderr sum to a
    chi-square variable, and each limit below is passed once in 10,000 times. At the default
    `widths`, it takes 120 errors for doubled or halved bars to fail as surely.
    """
    scores = np.array([(run.x - solution) / run.x_stderr for run in runs])
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], scores.size) / scores.size)
    assert low / widths[1] < np.sqrt(np.mean(scores**2)) < high / widths[0]


def assert_typical_bar_is(runs, exact):
    """For runs in one variable, whose `exact` standard error is known.

    Each bar has the error of a fitted slope, and a run that doubts its model widens it, so the
    median is judged. A NaN counts as too wide. The limits lie midway, in ratio, between 1.2 times
    `exact` and the half and the double of that.
    """
    bars = np.nan_to_num([run.x_stderr[0] for run in runs], nan=np.inf)
    assert 1.2 / 2**0.5 < np.median(bars) / exact < 1.2 * 2**0.5
