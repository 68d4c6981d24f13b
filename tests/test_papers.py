"""The papers' problems, and a quick figure from three of the papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stochopt import minimize_fdsa, minimize_spsa, problems, root_robbins_monro

from .helpers import assert_mean_near


def test_queue_matches_a_customer_by_customer_simulation():
    rng = np.random.default_rng(3)
    gaps, services = rng.standard_exponential(50), 0.7 * rng.standard_exponential(50)
    clock = free_at = time_in_system = 0
    for gap, service in zip(gaps, services, strict=True):
        clock += gap
        free_at = max(free_at, clock) + service
        time_in_system += free_at - clock
    found = problems.queue(50).fun([0.7], np.random.default_rng(3))
    assert found == pytest.approx(10 / 0.7 + time_in_system / free_at)


@pytest.mark.parametrize(
    "problem", [problems.queue(20_000), problems.kleinman("partial"), problems.rosenbrock(3)]
)
def test_vectorized_measurements_average_to_the_loss(problem):
    columns = np.repeat(problem.x0[:, None], 200, axis=1)
    assert_mean_near(problem.fun(columns, np.random.default_rng(0)), problem.loss(problem.x0))
    assert_allclose(problem.loss(columns), problem.loss(problem.x0))


def test_kleinmans_optimum():
    printed = [0.286, 0.229, 0.248, 0.211, 0.325, 0.263, 0.315, 0.327, 0.323, 0.256]
    assert_allclose(problems.kleinman().x_opt, printed, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("iterations", "paper"), [(10, 16.5647), (100, 16.4051), (500, 16.3782)])
def test_first_row_of_the_queue_table(iterations, paper):
    queue = problems.queue(100)
    options = {"a": 1e-4, "c": 1, "replications": 3, "maxiter": iterations, "vectorized": True}
    runs = [minimize_fdsa(queue.fun, 0.5, bounds=queue.bounds, rng=s, **options) for s in range(10)]
    # The paper does not say how its simulation starts or stops, which shifts the third decimal.
    assert_mean_near([queue.loss(run.x) for run in runs], paper, slack=0.005)


@pytest.mark.slow
def test_gain_from_common_random_numbers():
    """The paper's errors at 10,000 iterations, scaled back to 500 by the rates it proves."""
    for numbers, gamma, paper, rate in [
        ("independent", 0.167, 0.0190, 1 / 3),
        ("common", 0.49, 0.0065, 1 / 2),
    ]:
        problem = problems.kleinman(numbers)
        options = {"a": 0.7, "c": 0.5, "alpha": 1, "A": 0, "gamma": gamma, **problem.options}
        ends = [
            minimize_spsa(
                problem.fun, problem.x0, bounds=problem.bounds, maxiter=500, rng=s, **options
            ).x
            for s in range(20)
        ]
        errors = np.linalg.norm(ends - problem.x_opt, axis=1) / np.linalg.norm(1 - problem.x_opt)
        expected = paper * 20**rate
        assert_mean_near(errors, expected, slack=0.05 * expected)  # the paper's mean is of 100 runs


def test_cubic_after_20_projected_iterations():
    cubic = problems.cubic()
    options = {"a": 1, "A": 0, "alpha": 1, "bound_schedule": 10, "maxiter": 20, "final_calls": 0}
    ends = [root_robbins_monro(cubic.fun, 10, rng=seed, **options).x[0] for seed in range(300)]
    assert_mean_near(ends, -0.28, slack=0.016)  # the paper's own interval
