"""Ask and tell."""

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

from stochopt import Optimizer, Truncation

from .helpers import Solver, answer, assert_same_run, every_solver, finish


@every_solver
def test_by_hand_it_is_the_same_run(solver):
    assert_same_run(finish(solver.optimizer(), solver.fun), solver())


@pytest.mark.parametrize("method", ["spsa", "robbins_monro"])
def test_mistakes_change_nothing(method):
    solver = Solver(method)
    optimizer = solver.optimizer()
    while not optimizer.done:
        with pytest.raises(RuntimeError, match="ask"):
            optimizer.tell([1.0])
        first = optimizer.ask()
        values = answer(first, solver.fun)
        for wrong in (values[1:], np.r_[values, values], [None] * len(first)):
            with pytest.raises((ValueError, TypeError), match=f"{len(first)} points"):
                optimizer.tell(wrong)
        points, first.points[:] = first.points.copy(), 0
        np.testing.assert_array_equal(optimizer.ask().points, points)
        assert not optimizer.result().success
        optimizer.tell(values)
    assert_same_run(optimizer.result(), solver())
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()


@every_solver
def test_it_can_be_saved_at_every_turn(solver, tmp_path):
    options = {"maxfev": 50, "history": True, "bound_schedule": Truncation(0.7, reset=[0.1, 0.4])}
    optimizer, path = solver.optimizer(**options), tmp_path / "run"
    while not optimizer.done:
        values = answer(optimizer.ask(), solver.fun)
        optimizer.save(path)
        optimizer = Optimizer.load(path)
        optimizer.tell(values)
    assert_same_run(optimizer.result(), solver(**options))


def test_load_names_the_callables_that_it_needs(tmp_path):
    solver, path = Solver("spsa", a=lambda k: 0.3 / k, c=[0.1, 0.2]), tmp_path / "run"
    solver.optimizer().save(path)
    with pytest.raises(TypeError, match=r"load\(path, a=\.\.\.\)"):
        Optimizer.load(path)
    assert_same_run(finish(Optimizer.load(path, a=solver.options["a"]), solver.fun), solver())


def test_its_checkpoint_holds_every_tell(tmp_path):
    solver = Solver("fdsa", maxfev=60, checkpoint=tmp_path / "run")
    for _ in range(20):
        if not (optimizer := solver.optimizer()).done:
            optimizer.tell(answer(optimizer.ask(), solver.fun))
    assert_same_run(optimizer.result(), solver(checkpoint=None))


def test_a_new_budget_waits_for_the_batch_under_way(tmp_path):
    solver, path = Solver("spsa", maxfev=20), tmp_path / "run"
    optimizer = solver.optimizer()
    optimizer.ask()
    optimizer.save(path)
    with pytest.raises(ValueError, match="awaits the values"):
        Optimizer.load(path, maxfev=60)
    finish(optimizer, solver.fun)
    optimizer.save(path)
    assert finish(Optimizer.load(path, maxfev=60), solver.fun).nfev == 60


def test_options_about_calling_get_a_warning():
    with pytest.warns(OptimizeWarning, match="workers is not used"):
        Optimizer([0], workers=2)
