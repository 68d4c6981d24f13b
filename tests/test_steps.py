"""Knobs that move in steps, and must not jump: `granularity` and `max_step`."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, minimize_scalar

import stochopt
from stochopt import Measurement, Optimizer, OutcomeConstraint, Truncation, minimize_spsa

from .helpers import (
    SOLVERS,
    Recorder,
    Solver,
    answer,
    assert_calibrated,
    assert_same_run,
    bowl,
    cases,
    every_solver,
    slope,
)

GRID, MOST = np.array([0.05, 0]), np.array([0.2, 0.15])
START = np.array([-0.5, 2.0])
LIMITS = {"granularity": GRID, "max_step": MOST}


class Watch(Recorder):
    """With `callback`, it notes how far each call and each move lie from the iterate."""

    def __init__(self, fun, start=START):
        super().__init__(fun)
        self.x, self.gaps = np.array(start), []

    def __call__(self, x, rng):
        self.gaps.append(np.abs(x - self.x))
        return super().__call__(x, rng)

    def callback(self, x):
        self.gaps.append(np.abs(x - self.x))
        self.x = np.array(x)

    def assert_within(self, most):
        """The limit must also have been met, or the run would show nothing."""
        assert np.max(np.divide(self.gaps, most)) == pytest.approx(1, abs=1e-12)


def assert_on_grid(values, per_unit=20):
    """As people write them: 0.15, and not 0.15000000000000002."""
    assert_array_equal(values, np.rint(np.multiply(values, per_unit)) / per_unit)


def bold(solver):
    """Given gains begin undamped, so that they too would pass the limit."""
    return {"A": 0} if "a" in solver.options else {}


@every_solver
def test_every_call_is_on_the_grid_and_within_reach(solver):
    fun, options = Watch(solver.fun), LIMITS | bold(solver)
    result = solver(fun, START, maxfev=2 * solver.maxfev, callback=fun.callback, **options)
    assert len(fun.points) == result.nfev
    assert result.final_calls
    assert_on_grid(np.array(fun.points)[:, 0])
    fun.assert_within(MOST)
    assert np.linalg.norm(result.x - 1) < np.linalg.norm(START - 1) / 4


@every_solver
def test_max_step_alone_holds_the_opening_and_the_pilot_too(solver):
    fun, bounds = Watch(solver.fun), [(-0.55, 9), (-9, 2)]
    solver(fun, START, max_step=MOST, bounds=bounds, callback=fun.callback, **bold(solver))
    fun.assert_within(MOST)


def with_outcome(x, rng):
    return Measurement(bowl(x, rng), outcomes=[x[0] + 0.01 * rng.normal()])


def with_a_wall(x, rng):
    return np.nan if x[0] > 0.5 else bowl(x, rng)


EARLIER = np.random.default_rng(0).normal(1, 0.5, (40, 2))
OTHERS = {
    "warm start": (bowl, {"warm_start": {"x": EARLIER, "fun": ((EARLIER - 1) ** 2).sum(1)}}),
    "failures": (with_a_wall, {}),
    "least squares": (slope, {"solve": stochopt.least_squares}),
    "outcome": (with_outcome, {"constraints": OutcomeConstraint(ub=0.5)}),
    "equality": (bowl, {"constraints": LinearConstraint([1, 1], 1.5, 1.5)}),
    "disc": (bowl, {"constraints": NonlinearConstraint(lambda x: x @ x, 2.5, 9)}),
    "ball": (bowl, {"bound_schedule": lambda k: 0.3 * k}),
    "wild gains": (bowl, {"a": 50, "c": 5, "average": True}),
}


@cases("kind", OTHERS, quick=(0, 1, 7), ids=str)
@pytest.mark.parametrize("grid", [None, GRID], ids=["continuous", "grid"])
def test_the_limits_hold_with_other_options(kind, grid):
    fun, options = Watch(OTHERS[kind][0]), {"maxfev": 120, "rng": 0, **OTHERS[kind][1]}
    solve = options.pop("solve", minimize_spsa)
    solve(fun, START, granularity=grid, max_step=MOST, callback=fun.callback, **options)
    fun.assert_within(MOST)
    if grid is not None:
        assert_on_grid(np.array(fun.points)[:, 0])


def test_they_hold_with_too_many_variables_for_a_fit():
    fun = Watch(bowl, start := np.zeros(140))
    options = {"granularity": 0.05, "max_step": 0.2, "callback": fun.callback}
    assert minimize_spsa(fun, start, maxfev=1500, rng=0, **options).fun < 140 / 2
    fun.assert_within(0.2)
    assert_on_grid(fun.points)


def test_duels_get_no_final_calls_as_those_jump_to_the_start():
    watch = Watch(bowl)
    options = {"pairwise": True, "callback": watch.callback, "maxfev": 60, "rng": 0, **LIMITS}
    result = minimize_spsa(lambda a, b, rng: watch(a, rng) - watch(b, rng), START, **options)
    watch.assert_within(MOST)
    assert result.final_calls == 0


def test_through_scipy():
    fun = Watch(bowl)
    options = {"maxfev": 60, "rng": 0}
    minimize(fun, START, method=stochopt.spsa, callback=fun.callback, options=options | LIMITS)
    fun.assert_within(MOST)
    assert_on_grid(np.array(fun.points)[:, 0])
    options |= {"granularity": 0.25}
    assert (
        minimize_scalar(lambda x: (x - 0.8) ** 2, method=stochopt.spsa, options=options).x == 0.75
    )


def test_in_lockstep_each_run_keeps_to_them():
    fun = Recorder(bowl)
    options = {"a": 5, "c": 1, "maxiter": 3, "final_calls": 0, "vectorized": True, "rng": 0}
    study = stochopt.replicate(fun, START, 4, **options, **LIMITS)
    assert_on_grid(np.concatenate([x[0].ravel() for x in fun.points]))
    assert np.max(np.abs(study.x - START) / MOST) == pytest.approx(3)


def test_by_name():
    def beam(p):
        calls.append([p["volts"], p["tilt"]])
        return (p["volts"] - 2.02) ** 2 + (p["tilt"] - 1) ** 2

    calls, options = [], {"granularity": {"volts": 0.05}, "max_step": {"tilt": 0.2}}
    result = minimize_spsa(beam, {"volts": 0.51, "tilt": 0}, maxfev=120, history=True, **options)
    assert result.x == {"volts": 2, "tilt": pytest.approx(1, abs=1e-3)}
    assert_on_grid(np.array(calls)[:, 0])
    volts, tilt = np.abs(np.diff(result.history["x"], axis=0)).max(0)
    assert tilt <= 0.2 < volts


@pytest.mark.parametrize("rule", ["adaptive", "textbook"])
def test_integrality_is_a_granularity_of_one(rule):
    solver = Solver("spsa", maxfev=60, rule=rule)
    assert_same_run(solver(x0=[5, 3], integrality=[1, 0]), solver(x0=[5, 3], granularity=[1, 0]))


def test_a_bound_on_the_grid_is_reached_and_never_passed():
    fun = Recorder(bowl)  # 3 * 0.1 > 0.3, and 0.3 / 0.1 < 3
    assert minimize_spsa(fun, 0, bounds=[(-0.27, 0.3)], granularity=0.1, maxfev=40, rng=0).x == 0.3
    assert -0.2 <= np.min(fun.points) < np.max(fun.points) <= 0.3


def test_the_textbook_quotient_divides_by_the_distance_that_was_probed():
    options = {"a": lambda k: 0.01, "c": 5, "maxiter": 1, "max_step": 0.5}
    assert_allclose(stochopt.minimize_fdsa(lambda x: x @ x, 7, **options).x, 7 - 0.01 * 14)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"granularity": {"b": -0.1}}, r"granularity of b .*-0\.1"),
        ({"granularity": {"c": 0.1}}, "granularity.*'c'"),
        ({"granularity": 0.5, "bounds": {"b": (0.1, 0.4)}}, r"of b .* no multiple .* 0\.5"),
        ({"granularity": 0.5, "integrality": {"b": True}}, "granularity of b .*whole"),
        ({"granularity": 0.5, "max_step": {"b": 0.2}}, "max_step of b .*its granularity"),
        ({"max_step": 1, "restarts": 2}, "max_step does not go with restarts=2"),
        ({"max_step": 1, "pairwise": True, "final_calls": 4}, "not go with final_calls"),
        ({"max_step": 1, "a": 1, "bound_schedule": Truncation(1)}, "not go with a Truncation"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        Optimizer({"a": 0, "b": 0.2}, **options)


@cases("solver", SOLVERS, quick=(0, 8))
def test_a_run_that_is_loaded_at_every_turn_is_the_same(solver, tmp_path):
    optimizer, path = solver.optimizer(maxfev=60, **LIMITS), tmp_path / "run"
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.save(path)
        optimizer = Optimizer.load(path)
        optimizer.tell(answer(batch, solver.fun))
    assert_same_run(optimizer.result(), solver(maxfev=60, **LIMITS))


KILLED = """
import itertools, os, signal, sys, time, stochopt

def fun(x, rng, count=itertools.count(1)):
    print(*x, flush=True)
    if next(count) == 24:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.01)  # from this length on, each call is saved
    return ((x - 1) ** 2).sum() + 0.01 * rng.standard_normal()

stochopt.minimize_spsa(fun, [-0.5, 2], checkpoint=sys.argv[1], **eval(sys.argv[2]))
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize("rule", ["adaptive", "textbook"])
def test_a_kill_loses_only_the_call_in_flight(rule, tmp_path):
    options = {"rule": rule, "maxfev": 60, "maxtime": 1e6, "rng": 0, "history": True}
    options |= {name: limit.tolist() for name, limit in LIMITS.items()}
    command, calls = [sys.executable, "-c", KILLED, tmp_path / "run", repr(options)], []
    for code in -signal.SIGKILL, -signal.SIGKILL, 0:
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        calls += done.stdout.splitlines()[: -1 if code else None]
    unbroken = minimize_spsa(bowl, START, **options)
    assert_array_equal(np.loadtxt(calls), unbroken.measurements["x"])
    assert_same_run(Optimizer.load(tmp_path / "run").result(), unbroken)


def test_a_checkpoint_is_refused_under_other_limits(tmp_path):
    solver = Solver("spsa", maxfev=20, a=0.1, c=0.1, checkpoint=tmp_path / "run", **LIMITS)
    solver()
    for name in LIMITS:
        with pytest.raises(ValueError, match=f"its {name} is"):
            solver(**{name: 0.1})


def noisy_runs(best, count, noise=0.1, **options):
    def fun(x, rng):
        return bowl(x - best + 1, rng, noise)

    return [minimize_spsa(fun, [0, 0], maxfev=300, rng=seed, **options) for seed in range(count)]


@pytest.mark.slow
def test_a_coarse_grid_gives_its_best_point_and_the_distance_to_the_optimum():
    runs = noisy_runs(best := np.array([1.1, -1.9]), 20, granularity=0.5)
    assert_array_equal([run.x for run in runs], [[1, -2]] * 20)
    assert_calibrated(runs, best)


@pytest.mark.slow
def test_errors_are_honest_under_a_tight_limit():
    assert_calibrated(noisy_runs(1, 60, noise=0.01, max_step=0.15), 1)


@pytest.mark.slow
def test_probes_too_narrow_for_the_noise_give_no_errors_to_trust():
    # A curvature that shows by chance passes for far too high a one, and so gave narrow bars.
    runs = noisy_runs(0.5, 30, max_step=0.06)
    assert sum(np.isfinite(run.x_stderr).any() for run in runs) <= 3
    assert any("max_step" in run.message for run in runs)
