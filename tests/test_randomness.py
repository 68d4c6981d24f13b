"""Perturbations, and the random numbers that the objective gets."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.optimize import OptimizeWarning

from stochopt import minimize_fdsa, minimize_spsa

from .helpers import Recorder, assert_mean_near, bowl

STILL = {"a": 1e-300, "c": 1, "gamma": 0, "final_calls": 0, "rng": 0}


def draws(perturbation):
    fun = Recorder(lambda x, rng: 0)
    minimize_spsa(fun, np.zeros(500), perturbation=perturbation, maxiter=40, **STILL)
    return np.ravel(fun.points[0::2])


@pytest.mark.parametrize(
    ("name", "magnitude"),  # Hutchison's table 2
    [("split_uniform", 0.95), ("inverse_split_uniform", 0.973116), ("double_triangular", 0.970484)],
)
def test_named_perturbations_have_the_papers_moments_and_matched_signs(name, magnitude):
    sample = draws(name)
    assert_mean_near(sample, 0)
    assert_mean_near(sample**2, 1)
    assert_mean_near(np.abs(sample), magnitude)
    assert_array_equal(np.sign(sample), draws("bernoulli"))


@pytest.mark.parametrize(
    "perturbation",
    [
        stats.uniform(1, 2),
        stats.rv_discrete(values=([-3, -1, 1, 3], [0.25] * 4)),
        lambda rng, size: rng.uniform(1, 3, size),
        lambda rng, size: rng.choice([-3, -1, 1, 3], size),
    ],
)
def test_own_perturbations(perturbation):
    sample = draws(perturbation)
    assert_mean_near(sample, 0)
    assert_mean_near(np.abs(sample), 2)


@pytest.mark.parametrize(
    ("perturbation", "reason"),
    [
        (stats.norm(), "near zero"),
        (stats.uniform(-1, 2), "near zero"),
        (lambda rng, size: rng.normal(size=size), "near zero"),
        (stats.rv_discrete(values=([-1, 2], [2 / 3, 1 / 3])), "not symmetric"),
        (lambda rng, size: rng.choice([-1, 1, 1], size), "not symmetric"),
        (lambda rng, size: 1.0, "shape"),
    ],
)
def test_unfit_perturbations_are_refused(perturbation, reason):
    with pytest.raises(ValueError, match=reason):
        minimize_spsa(bowl, [0, 0], perturbation=perturbation)


@pytest.mark.parametrize("solve", [minimize_spsa, minimize_fdsa])
@pytest.mark.parametrize("source", ["rng", "seed", "numpy", "random"])
def test_each_pair_and_replication_shares_new_numbers(solve, source):
    seen = []
    fun, crn = {
        "rng": (lambda x, rng=1: seen.append(rng.random()) or 0, True),
        "seed": (lambda x, seed: seen.append(seed) or 0, True),
        "numpy": (lambda x: seen.append(np.random.random()) or 0, "global"),
        "random": (lambda x: seen.append(random.random()) or 0, "global"),
    }[source]
    before = np.random.get_state()[1].tolist(), random.getstate()
    solve(fun, [0, 0], crn=crn, replications=3, maxiter=5, **STILL)
    assert seen[0::2] == seen[1::2]
    assert len(set(seen)) == len(seen) // 2
    assert before == (np.random.get_state()[1].tolist(), random.getstate())


def test_vectorized_pairs_go_in_two_calls_with_equal_generators():
    seen = []

    def fun(x, rng):
        seen.append(rng.random(x.shape[1]))
        return seen[-1]

    minimize_fdsa(fun, [0, 0, 0], crn=True, vectorized=True, maxiter=2, **STILL)
    assert_array_equal(seen[0::2], seen[1::2])
    assert np.unique(seen).size == 6


def test_seeds_never_repeat_without_crn():
    seen = []
    minimize_spsa(lambda x, seed=None: seen.append(seed) or 0, [0], maxiter=5000, **STILL)
    assert len(set(seen)) == 10_000
    assert all(type(seed) is int and 0 <= seed < 2**31 for seed in seen)


def test_the_users_own_seed_is_left_alone():
    seen = set()
    with pytest.warns(OptimizeWarning, match="seed=7"):
        minimize_spsa(lambda x, seed=7: seen.add(seed) or 0, [0], maxiter=2, **STILL)
    minimize_spsa(lambda x, seed: seen.add(seed) or 0, [0], args=(8,), maxiter=2, **STILL)
    assert seen == {7, 8}


def test_crn_without_a_way_in_shows_both_fixes():
    with pytest.raises(TypeError, match=r'(?s)def fun\(x, rng\).*crn="global"'):
        minimize_spsa(lambda x: 0, [0], crn=True)


def test_global_crn_is_refused_in_threads():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="threads"):
        pool.submit(minimize_spsa, lambda x: 0, [0], crn="global").result()
