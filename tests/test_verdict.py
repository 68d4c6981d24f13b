"""What a run notices, and says."""

from itertools import count

import numpy as np
import pytest
from scipy import stats

from stochopt import Optimizer, minimize_spsa, root_robbins_monro
from stochopt._core.diagnosis import MEANINGS

from .helpers import answer, bowl, every_solver, slope
from .test_accuracy import assert_mostly


def quantile(x, rng, size=None):
    return (rng.normal(size=size) < x) - 0.95


@pytest.mark.slow
def test_a_quantile_is_not_cut_short():
    runs = [root_robbins_monro(quantile, 0, tol=0.25, maxfev=1500, rng=seed) for seed in range(8)]
    assert_mostly([abs(run.x[0] - stats.norm.ppf(0.95)) < 0.25 for run in runs], 0.95)


@pytest.mark.parametrize("options", [{}, {"a": 2.0}])
def test_final_calls_that_agree_prove_nothing(options):
    runs = [root_robbins_monro(quantile, 0, maxfev=300, rng=seed, **options) for seed in range(6)]
    assert (agreed := [run for run in runs if run.fun_stderr[0] < 1e-9])
    assert not any("not zero" in run.message for run in agreed)


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x, rng: x**2 + 1 + 0.1 * rng.normal(), 2),
        (lambda x, rng: x.sum() - np.array([0, 2]) + 0.1 * rng.normal(size=2), [3, 0]),
        (lambda x: x**2 + 1, 2),
    ],
)
def test_no_root(fun, x0):
    result = root_robbins_monro(fun, x0, rng=0)
    assert (result.status, result.success, result.diagnosis) == (4, False, ("no_root",))


@pytest.mark.parametrize("calls", [300, 2000])
def test_a_plane_is_unbounded(calls):
    result = minimize_spsa(lambda x, rng: x.sum() + 0.1 * rng.normal(), [0, 0], maxfev=calls, rng=0)
    assert (result.status, result.diagnosis) == (4, ("unbounded",))
    assert "more budget" not in result.message


@pytest.mark.parametrize("options", [{}, {"a": 0.1, "c": 0.1}])
def test_a_level_that_rises_is_drift_and_no_divergence(options):
    calls = count()
    result = minimize_spsa(
        lambda x, rng: bowl(x, rng) + next(calls) / 1000, [1.05, 1], maxfev=1000, rng=0, **options
    )
    assert (result.success, "drift" in result.diagnosis) == (True, True)
    np.testing.assert_allclose(result.x, 1, atol=0.05)


@pytest.mark.parametrize("path", [lambda t: t / 2, lambda t: (t > 0.5) / 2])
def test_an_optimum_that_moves_gets_no_narrow_error(path):
    calls = count()
    result = minimize_spsa(lambda x, rng: bowl(x - path(next(calls) / 1000), rng, 0.3), 0, rng=0)
    assert "drift" in result.diagnosis
    assert abs(result.x[0] - 1.5) < 2.5 * result.x_stderr[0]


def test_crashes_are_rare_events():
    result = minimize_spsa(
        lambda x, rng: 1e6 if rng.random() < 0.05 else bowl(x, rng), [0, 0], rng=0
    )
    assert (result.success, "rare_events" in result.diagnosis) == (True, True)
    assert "return NaN" in result.message


@pytest.mark.slow
def test_pure_noise_has_no_signal():
    runs = [
        minimize_spsa(lambda x, rng: rng.normal(), [0, 0], maxfev=300, rng=s) for s in range(12)
    ]
    assert_mostly(["no_signal" in run.diagnosis for run in runs], 0.95)


def runs_on_a_lopsided_kink():
    def fun(x, rng):
        return np.maximum(x - 1, 10 * (1 - x)).sum() + 0.1 * rng.normal()

    return [minimize_spsa(fun, 0, maxfev=800, rng=seed) for seed in range(8)]


@pytest.mark.slow
def test_a_lopsided_kink_is_covered():
    runs = runs_on_a_lopsided_kink()
    assert_mostly([abs(run.x[0] - 1) < 1.96 * run.x_stderr[0] for run in runs], 0.9)


@pytest.mark.slow
def test_a_lopsided_kink_is_not_smooth():
    assert_mostly(["not_smooth" in run.diagnosis for run in runs_on_a_lopsided_kink()], 0.8)


@pytest.mark.slow
def test_many_variables_get_errors_or_the_reason():
    root = np.linalg.qr(np.random.default_rng(0).normal(size=(64, 64)))[0] * np.geomspace(1, 3, 64)
    result = minimize_spsa(
        lambda x, rng: np.sum((x - 1) @ root @ root.T * (x - 1)) + rng.normal(),
        np.zeros(64),
        maxfev=1000,
        rng=0,
    )
    assert np.isfinite(result.x_stderr).all() or "There is no x_stderr, as" in result.message
    assert "flat" not in result.diagnosis  # which a Hessian that is only partly known cannot show


@every_solver
@pytest.mark.parametrize("calls", [24, 200])
def test_a_missing_error_has_its_reason_and_each_word_its_remedy(solver, calls):
    result = solver(maxfev=calls)
    assert np.isfinite(result.x_stderr).all() or set(result.diagnosis) - {"improving"}
    if result.rule == "adaptive" and calls == 200:  # enough to judge so plain a problem
        assert (result.x_stderr > 0).all()
    assert all(MEANINGS[word][:20] in result.message for word in result.diagnosis)


def test_an_idle_variable_is_flat():
    runs = [
        minimize_spsa(lambda x, rng: bowl(x[:1], rng), [0, 0], maxfev=400, rng=k) for k in range(8)
    ]
    # In about one run in five, noise passes for a curvature. The bar then dwarfs the scale.
    others = [run for run in runs if "flat" not in run.diagnosis]
    assert len(others) <= 5  # 6 have a chance of 0.1%
    assert all(run.x_stderr[1] > 1 for run in others)


@pytest.mark.parametrize(("solve", "fun"), [(minimize_spsa, bowl), (root_robbins_monro, slope)])
def test_with_no_noise_tol_still_ends_a_run_soon(solve, fun):
    result = solve(lambda x, rng: fun(np.exp(x), rng, 0), 0.5, tol=1e-3, rng=0)
    assert (result.status, result.diagnosis) == (1, ())
    assert 150 <= result.nfev <= 220


def test_tol_does_not_stand_beside_a_residual_that_contradicts_it():
    optimizer, shift = Optimizer(0, "robbins_monro", tol=0.05, maxfev=3000, rng=0), 0
    while not optimizer.done:
        batch = optimizer.ask()
        shift = shift or optimizer.result().status == 1  # from the final calls on
        optimizer.tell(answer(batch, slope) + shift)
    assert optimizer.result().nfev > 220
    assert optimizer.result().status != 1 or abs(optimizer.result().x[0] - 0.5) < 0.05


def test_a_round_of_equal_outcomes_does_not_erase_what_was_learnt():
    optimizer, rng = Optimizer(0, "robbins_monro", maxfev=2000, rng=0), np.random.default_rng(0)
    for _ in range(40):
        optimizer.tell(quantile(points := optimizer.ask().points, rng, points.shape))
    before = optimizer.result().x
    optimizer.tell(np.full(len(optimizer.ask()), 1 - 0.95))
    assert abs(optimizer.result().x - before) < 0.5
