"""The textbook iterates, against steps worked out by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import stochopt
from stochopt import Truncation, minimize_fdsa, minimize_spsa, root_robbins_monro

from .helpers import FUNCTIONS, Recorder, assert_same_numbers, assert_same_run, bowl, slope

HARMONIC = {"a": 1, "A": 0, "alpha": 1}


def path(method, fun, x0, steps, **options):
    result = FUNCTIONS[method](fun, x0, maxiter=steps, final_calls=0, history=True, **options)
    return result.history["x"]


def lumpy(x, rng=None):
    return x[0] ** 3 + 2 * x[1] ** 2 + x[0] * x[2]


@pytest.mark.parametrize("perturbation", ["bernoulli", "double_triangular"])
def test_spsa_steps(perturbation):
    fun, a, c = Recorder(lumpy), np.array([0.1, 0.2, 0.05]), np.array([0.5, 0.1, 0.2])
    found = path("spsa", fun, [1, 2, 3], 4, a=a, c=c, A=2, perturbation=perturbation, rng=0)
    x = np.array([1.0, 2, 3])
    for k in range(1, 5):
        plus, minus = fun.points[2 * k - 2 : 2 * k]
        assert_allclose((plus + minus) / 2, x)
        if perturbation == "bernoulli":
            assert_allclose(np.abs(plus - x), c / k**0.101)
        x = x - a / (k + 2) ** 0.602 * (lumpy(plus) - lumpy(minus)) / (plus - minus)
        assert_allclose(found[k - 1], x)


def test_fdsa_steps():
    # The central difference of x**3 is 3 x**2 + c**2, and that of y**2 is 2 y.
    gains = {"a": lambda k: 0.1 / k, "c": lambda k: 1 / k}
    found = path("fdsa", lambda x: x[0] ** 3 + x[1] ** 2, [1, 2], 2, **gains)
    assert_allclose(found, [[0.6, 1.6], [0.6 - 0.05 * (1.08 + 0.25), 1.44]])


@pytest.mark.parametrize("method", ["spsa", "fdsa"])
def test_a_clipped_probe_keeps_the_nominal_divisor(method):
    # The probes are 1 and 0.4, so the slope comes out as 0.6 / (2 * 0.5).
    found = path(method, lambda x: x[0], 0.9, 1, c=0.5, bounds=[(0, 1)], **HARMONIC)
    assert_allclose(found, [[0.3]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [-6, 3, 0]),
        ({"bounds": [(-2, 5)]}, [-2, 1, 0]),
        ({"bound_schedule": 2}, [3 - 2 * math.log(2), 3 - 2 * math.log(3), 3 - 2 * math.log(4)]),
        ({"bound_schedule": lambda n: n}, [2, 1, 0]),
        ({"bound_schedule": lambda n: n, "bounds": [(1.5, 9)]}, [2, 1.5, 1.5]),
        ({"bound_schedule": Truncation(2)}, [3, 3, 0]),
        ({"bound_schedule": Truncation(lambda n: 5 * n, center=0, reset=1)}, [1, -0.5, 0]),
    ],
)
@pytest.mark.parametrize("method", FUNCTIONS)
def test_each_region_with_each_method(method, options, expected):
    """The gradient is 3 x, so from 3 the k-th step aims for x (1 - 3 / k)."""
    if method == "robbins_monro":
        found = path(method, lambda x: 3 * x, 3, 3, **HARMONIC, **options)
    elif "bounds" in options:  # at a bound one probe is clipped, which halves the slope
        found = path(method, lambda x: 1.5 * x[0] ** 2, 3, 3, c=1e-7, **HARMONIC, **options)
        expected = [-2, -0.5, 0] if expected[0] == -2 else expected
    else:
        found = path(method, lambda x: 1.5 * x[0] ** 2, 3, 3, c=0.1, **HARMONIC, **options)
    assert_allclose(found[:, 0], expected, atol=1e-6)


def test_ball_and_box_together_give_the_nearest_point():
    options = {"bound_schedule": lambda n: 5, "bounds": [(None, 3), (None, None)], **HARMONIC}
    assert_allclose(path("robbins_monro", lambda x: x - 10, [0, 0], 1, **options), [[3, 4]])


def test_scaled_step():
    draws = iter([[3.0, 4.0], [0.0, 0.5]])
    found = path("robbins_monro", lambda x: next(draws), [0, 0], 1, scaled=2, **HARMONIC)
    assert_allclose(found, [[-3 / 2, -4 / 2 - 0.5 / 5]])


def test_replications_are_averaged():
    draws = iter([1.0, 2.0, 6.0])
    assert_allclose(
        path("robbins_monro", lambda x: next(draws), 0, 1, replications=3, **HARMONIC), -3
    )


@pytest.mark.parametrize("steps", [1, 2, 9, 100, 129, 255])
def test_average_covers_about_the_last_half(steps):
    # The iterates are 1, 2, 3, ..., so their mean tells where the average began.
    result = root_robbins_monro(lambda x: -1, 0, a=1, alpha=0, average=True, maxiter=steps)
    averaged = steps - (2 * result.x[0] - steps) + 1
    assert steps / 2 <= averaged <= 5 / 8 * steps + 1


def test_default_stability_constant_is_a_tenth_of_the_iterations():
    result = minimize_fdsa(bowl, [0, 0], a=0.1, c=0.1, maxfev=410, final_calls=10, rng=0)
    assert result.gains == {"a": 0.1, "A": 10, "alpha": 0.602, "c": 0.1, "gamma": 0.101}


def test_calibrated_gains_repeat_the_search():
    def exact(x):
        return ((x - 1) ** 2).sum()

    first = minimize_spsa(exact, [0, 5], rule="textbook", maxiter=50, rng=0)
    again = minimize_spsa(exact, [0, 5], maxiter=50, rng=0, **first.gains)
    assert_same_numbers(again.x, first.x, rtol=1e-7)
    assert again.nfev < first.nfev


@pytest.mark.parametrize("method", ["spsa", "fdsa"])
@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_pilot_is_indifferent_to_the_scale_of_fun(method, factor):
    def scaled(x, rng):
        return factor * bowl(x, rng)

    options = {"rule": "textbook", "maxfev": 1000, "rng": 0}
    result = FUNCTIONS[method](scaled, np.zeros(4), **options)
    assert_allclose(result.x, FUNCTIONS[method](bowl, np.zeros(4), **options).x, rtol=1e-6)
    assert_allclose(result.x, 1, atol=0.1)


def test_pilot_widens_the_probes_with_the_noise():
    quiet, loud = (
        minimize_spsa(bowl, np.zeros(3), (), rule="textbook", rng=0).gains["c"]
        for bowl in (lambda x, rng, s=s: x @ x + s * rng.normal() for s in (1e-4, 1e-1))
    )
    assert loud > 5 * quiet  # the rise grows as c squared, so about 30 is expected


@pytest.mark.parametrize("sign", [1, -1])
def test_pilot_finds_the_sign_of_a_root(sign):
    def parabola(x, rng):
        return sign * (x**2 - 1) + 0.1 * rng.normal()

    result = root_robbins_monro(parabola, 2, bounds=[(0, 3)], rule="textbook", rng=0)
    again = root_robbins_monro(parabola, 2, bounds=[(0, 3)], rng=1, **result.gains)
    assert_allclose([result.x, again.x], 1, atol=0.1)


def test_fdsa_gives_one_answer_whatever_its_block_size():
    options = {"a": 0.1, "c": 0.1, "maxiter": 5}
    whole = minimize_fdsa(lumpy, [1, 2, 3], **options)
    assert_same_run(minimize_fdsa(lumpy, [1, 2, 3], batch_size=4, **options), whole)


def test_minimizing_by_gradient_is_the_same_search_as_the_root():
    options = {"a": 0.3, "maxfev": 100, "rng": 0}
    result = minimize(bowl, [0, 0], jac=slope, method=stochopt.robbins_monro, options=options)
    assert_same_numbers(result.x, root_robbins_monro(slope, [0, 0], **options).x, rtol=1e-7)
    assert (result.njev, result.nfev) == (96, 4)
