"""Success, failure and the final value."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from stochopt import minimize_spsa, problems, root_robbins_monro

from .helpers import FUNCTIONS, assert_mean_near, bowl, slope


# Within bounds it takes the final calls, which measure the noise, to tell that the end is worse.
@pytest.mark.parametrize(
    ("final_calls", "bounds"), [(0, None), (None, None), (None, Bounds(-9, 9))]
)
@pytest.mark.parametrize("method", FUNCTIONS)
def test_a_far_too_large_gain_is_reported(method, final_calls, bounds):
    fun, width = (slope, {}) if method == "robbins_monro" else (bowl, {"c": 0.1})
    options = {"a": 1e4, "maxiter": 50, "final_calls": final_calls, "rng": 0, **width}
    result = FUNCTIONS[method](fun, [0, 0.5], bounds=bounds, **options)
    assert (result.success, result.status) == (False, 2)
    assert "diverged" in result.message
    assert np.isfinite(result.x).all()


def test_the_unprojected_cubic_diverges():
    cubic = problems.cubic()
    result = root_robbins_monro(cubic.fun, cubic.x0, a=1, A=0, alpha=1, maxiter=2000, rng=0)
    assert result.status == 2
    assert result.nit < 5


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"rule": "textbook"}, {}])
def test_pure_noise_reports_its_mean_and_does_not_diverge(options):
    runs = [
        minimize_spsa(lambda x, rng: 5 + rng.normal(), [0, 0], maxfev=100, rng=seed, **options)
        for seed in range(30)
    ]
    assert_mean_near([run.fun for run in runs], 5)
    assert sum(run.status == 0 for run in runs) >= 29
    successes = sum(run.success for run in runs)
    assert successes >= 29 if options else successes <= 8


@pytest.mark.parametrize("options", [{"rule": "textbook"}, {}])
def test_an_optimum_close_to_a_bound_is_found(options):
    def fun(x, rng):
        return (x[0] - 0.02) ** 2 + 1e-5 * rng.normal()

    result = minimize_spsa(fun, 0.5, bounds=[(0, 1)], rng=0, **options)
    assert result.x[0] == pytest.approx(0.02, abs=0.003)


def test_a_residual_that_stays_is_pointed_out():
    assert "not zero" in root_robbins_monro(slope, [0], bounds=[(-1, 0.5)], rng=0).message
    assert "not zero" not in root_robbins_monro(slope, [0], rng=0).message


def test_a_textbook_step_into_failure_is_taken_back():
    def fun(x):
        return np.nan if x[0] < -2 else x[0] ** 2

    result = minimize_spsa(fun, 1, a=3, A=0, alpha=1, c=0.1, maxiter=50, history=True)
    np.testing.assert_allclose(result.history["x"][:2, 0], [-5, 1])
    assert result.x[0] == pytest.approx(0, abs=1e-9)
