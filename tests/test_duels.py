"""`pairwise=True`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from stochopt import minimize_fdsa, minimize_spsa, replicate


def loss(x):
    return np.sum((x.T - 1) ** 2, axis=-1)


def difference(first, second):
    return loss(first) - loss(second)


@pytest.mark.parametrize(("minimize", "duels"), [(minimize_spsa, 20), (minimize_fdsa, 40)])
def test_the_textbook_recursion_is_the_same_in_half_the_calls(minimize, duels):
    options = {"x0": [0, 3], "a": 0.1, "c": 0.2, "maxiter": 20, "final_calls": 2, "rng": 0}
    result = minimize(difference, pairwise=True, **options)
    assert_allclose(result.x, minimize(loss, **options).x, rtol=1e-12, equal_nan=False)
    assert result.nfev == duels + 2
    assert result.fun == pytest.approx(loss(result.x) - 5)


def test_the_pilot_finds_gains_also_in_lockstep():
    options = {"pairwise": True, "rule": "textbook", "vectorized": True, "maxfev": 200, "rng": 0}
    assert_allclose(replicate(difference, [0, 3], 3, **options).x, 1, atol=0.01)


def test_single_games_with_no_gains():
    def game(first, second, steepness, rng):
        return 1.0 if rng.random() < expit(-steepness * difference(first, second)) else -1.0

    result = minimize_spsa(
        game, [0, 2], args=(0.3,), pairwise=True, maximize=True, maxfev=1500, rng=0
    )
    assert (np.abs(result.x - 1) < 4.5 * result.x_stderr).all()
    assert loss(result.x) < 0.2
    assert abs(result.fun - np.tanh(0.15 * (2 - loss(result.x)))) < 4.5 / result.final_calls**0.5


def test_an_answer_that_loses_to_the_start_is_no_success():
    result = minimize_spsa(
        difference, [0, 3], pairwise=True, a=2, c=1, alpha=0, maxiter=3, final_calls=20, rng=0
    )
    assert (result.status, result.fun > 0) == (2, True)
