"""Errors and warnings about options, and the meeting with SciPy."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

import stochopt
from stochopt import Truncation, minimize_spsa

from .helpers import FUNCTIONS, Recorder, assert_same_run, bowl, slope

BAD = {
    "a": [0, -1, "big", [1, 2, 3], np.nan, lambda k: None],
    "c": [0, [1, -1], lambda k: 0],
    "A": [-1, "x"],
    "alpha": [-0.1, np.inf],
    "gamma": [-1],
    "rule": ["clever"],
    "maxiter": [0, 2.5, "10", True],
    "maxfev": [0, 1],
    "maxtime": [0, -1, "1h", np.nan, True],
    "final_calls": [-1],
    "replications": [0],
    "batch_size": [0],
    "tol": [-1],
    "rng": [-1, "seed", 0.5],
    "crn": ["yes"],
    "x_scale": [0, [1, 2, 3]],
    "bounds": [[(1, 0), (0, 1)], [(0, 1)] * 3, [0, 1], [(0, np.nan)] * 2, "wide"],
    "bound_schedule": [-1, "log", lambda n: -1],
    "perturbation": ["normal", 3],
    "average": ["yes"],
    "callback": [3, lambda x, state: None],
    "integrality": [[1, 0, 1], "all", [0.5, 1]],
    "granularity": [-0.1, [1, 2, 3], "fine", np.nan, np.inf, {"a": 1}],
    "max_step": [0, [1, -1], [1, 2, 3], "short", np.nan, {"a": 1}],
    "constraints": [
        "x > 0",
        {"type": "less", "fun": sum},
        LinearConstraint([1, 1, 1], 0, 1),
        NonlinearConstraint(sum, 1, 0),
        NonlinearConstraint(sum, [0, 0], 1),
        NonlinearConstraint(lambda x: np.random.random(), 0, 1),
    ],
    "workers": [0, -2, 1.5],
    "checkpoint": [3],
    "timeout": [0, "long"],
    "warm_start": [
        [1.0],
        {"x": [[0, 0]]},
        {"x": [[0, 0, 0]], "fun": [1]},
        {"x": [[0, 0]], "fun": [1, 2]},
        {"x": [[0, 0]], "fun": ["one"]},
        {"x": [[0, np.nan]], "fun": [1]},
    ],
    "on_error": ["ignore"],
    "x0": [[], [[1, 2], [3]], [np.nan, 0], "one", [1j, 0], None],
}


@pytest.mark.parametrize(("name", "value"), [(n, v) for n, values in BAD.items() for v in values])
def test_bad_input_is_refused_by_name_before_any_call(name, value):
    fun = Recorder(bowl)
    with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b"):
        minimize_spsa(fun, **{"x0": [0, 0], name: value})
    assert not fun.points


def test_bad_truncation():
    with pytest.raises(ValueError, match="radius"):
        Truncation(0)
    with pytest.raises(ValueError, match="center"):
        minimize_spsa(bowl, [0, 0], bound_schedule=Truncation(1, center=[1, 2, 3]))


@pytest.mark.parametrize(
    ("method", "options", "match"),
    [
        ("spsa", {"options": {"xatol": 1e-3}}, "Unknown solver options: xatol"),
        ("spsa", {"maxitre": 3}, "'maxiter'"),
        ("spsa", {"seed": 3}, "'rng'"),
        ("spsa", {"scaled": True}, "scaled is not used"),
        ("spsa", {"a": lambda k: 0.1, "alpha": 1}, "alpha is not used"),
        ("spsa", {"a": 0.1, "c": 0.1, "x_scale": 2}, "x_scale is not used"),
        ("spsa", {"a": 0.1, "tol": 0.1}, "tol is not used"),
        ("spsa", {"a": 1, "warm_start": {"x": [], "fun": []}}, "warm_start is not used"),
        ("spsa", {"method": "Nelder-Mead"}, "Nelder-Mead"),
        ("spsa", {"rule": "adaptive", "a": 1}, "a is not used"),
        ("spsa", {"jac": slope}, "jac is not used"),
        ("spsa", {"vectorized": True, "workers": 2}, "workers is not used"),
        ("spsa", {"hess": slope}, "hess is not used"),
        ("fdsa", {"perturbation": "split_uniform"}, "perturbation is not used"),
        ("robbins_monro", {"c": 1}, "c is not used"),
    ],
)
def test_no_argument_is_ignored_in_silence(method, options, match):
    fun = slope if method == "robbins_monro" else bowl
    with pytest.warns(OptimizeWarning, match=match) as caught:
        FUNCTIONS[method](fun, [0, 0], maxfev=30, **options)
    assert [warning.filename for warning in caught] == [__file__]


def test_rng_before_the_args():
    with pytest.raises(TypeError, match="Put rng last"):
        minimize_spsa(lambda x, rng, data: 0, [0], args=(1,))


def test_an_option_given_twice():
    with pytest.raises(TypeError, match="maxiter is given both"):
        minimize_spsa(bowl, [0], maxiter=3, options={"maxiter": 4})


def test_a_count_may_be_a_float():
    assert minimize_spsa(bowl, [0], a=0.1, c=0.1, maxiter=1e2).nit == 100


@pytest.mark.parametrize("function", FUNCTIONS.values())
def test_signature_is_scipys_followed_by_documented_options(function):
    ours, theirs = (list(inspect.signature(f).parameters) for f in (function, minimize))
    assert ours[: len(theirs)] == theirs
    for name in ours[len(theirs) : -1]:
        assert f"\n{name} : " in function.__doc__


@pytest.mark.parametrize("method", ["spsa", "fdsa"])
def test_method_and_function_agree(method):
    options, bounds = {"maxfev": 100, "rng": 0}, [(0, 2)] * 2
    result = minimize(
        bowl, [0, 0], method=getattr(stochopt, method), bounds=bounds, options=options
    )
    assert_same_run(result, FUNCTIONS[method](bowl, [0, 0], bounds=bounds, options=options))


def test_jac_true_gets_fresh_noise_at_a_repeated_point():
    def both(x, rng):
        return bowl(x, rng), slope(x, rng)

    result = minimize(both, [0, 0], jac=True, method=stochopt.robbins_monro, options={"rng": 0})
    assert result.fun_stderr > 0
    assert result.nfev == result.njev + result.final_calls
    assert_allclose(result.x, 1, atol=0.05)
    with pytest.warns(RuntimeWarning, match="jac is not used"):
        assert minimize(both, [0, 0], jac=True, method=stochopt.spsa).fun_stderr > 0


def test_jac_belongs_to_the_method_and_not_the_root():
    with pytest.raises(ValueError, match=r"stochopt\.robbins_monro"):
        stochopt.root_robbins_monro(slope, [0], jac=slope)
    with pytest.raises(ValueError, match="jac must be"):
        minimize(bowl, [0], method=stochopt.robbins_monro)


def test_import_is_light():
    heavy = "{'sklearn', 'matplotlib', 'scipy.stats'}"
    code = f"import sys, stochopt; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
