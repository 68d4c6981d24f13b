"""Linear and nonlinear constraints."""

from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_matrix

import stochopt
from stochopt import Optimizer, minimize_fdsa, minimize_spsa

from .helpers import Recorder, Solver, assert_same_run, bowl, cases, every_solver, finish

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
SIMPLEX = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(4), 1, 1)}


def projected(x, **limits):
    return Optimizer(x, a=1, c=1, x_scale=None, **limits).result().x


def nearest_by_trying_all_faces(target, matrix, low, high):
    found = []
    for sides in product((None, 0, 1), repeat=len(matrix)):
        rows = [i for i, side in enumerate(sides) if side is not None]
        limits = np.array([(low, high)[sides[i]][i] for i in rows])
        if np.isfinite(limits).all():
            x = target + np.linalg.pinv(matrix[rows]) @ (limits - matrix[rows] @ target)
            if (matrix @ x >= low - 1e-9).all() and (matrix @ x <= high + 1e-9).all():
                found.append(x)
    return min(found, key=lambda x: np.linalg.norm(x - target))


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@example(seed=1, distance=1e3)  # where the nnls of SciPy 1.15 goes wrong
@given(seed=st.integers(0, 2**32), distance=st.sampled_from([0.1, 3, 1e3]))
def test_a_step_is_projected_exactly(seed, distance):
    rng = np.random.default_rng(seed)
    matrix, x0, step = rng.integers(-2, 3, (3, 3)), rng.normal(size=3), rng.normal(size=3)
    matrix = np.r_[np.eye(3), matrix]
    below, above = rng.choice([0, 0.5, 1, np.inf], (2, 6))
    low, high = matrix @ x0 - below, matrix @ x0 + above
    limits = {
        "bounds": Bounds(low[:3], high[:3]),
        "constraints": LinearConstraint(matrix[3:], low[3:], high[3:]),
    }
    x = stochopt.root_robbins_monro(lambda x: step, x0, a=lambda k: distance, maxiter=1, **limits).x
    assert_allclose(
        x, nearest_by_trying_all_faces(x0 - distance * step, matrix, low, high), atol=1e-8
    )


@pytest.mark.parametrize("distance", [1.001, 3, 1e4])
@pytest.mark.parametrize("radius", [1e-6, 1, 1e3])
def test_a_step_is_projected_onto_a_disc(distance, radius):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, radius**2)
    way = radius * np.array([0.6, -0.8])
    options = {"a": lambda k: distance, "maxiter": 1, "constraints": disc}
    result = stochopt.root_robbins_monro(lambda x: -way, [0, 0], **options)
    assert_allclose(result.x, way, rtol=1e-4)
    assert result.maxcv < 1e-13 * radius * max(radius, 1e-3)  # slope times rounding


@every_solver
@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (LinearConstraint([1, 1], ub=1), 0.5),
        (LinearConstraint(csr_matrix([[1, 1], [2, 2]]), [3, 6], [3, 6]), 1.5),
        (DISC, 0.5**0.5),
        ({"type": "eq", "fun": lambda x, r: x @ x - r**2, "args": (2,)}, 2**0.5),
        ([{"type": "ineq", "fun": lambda x: 1 - x.sum(), "jac": lambda x: [-1, -1]}, DISC], 0.5),
    ],
    ids=["half-plane", "line", "disc", "circle", "list"],
)
def test_every_form_with_every_solver(solver, constraints, best):
    result = solver(constraints=constraints)
    assert result.maxcv < 1e-8
    if (solver.method, result.rule) == ("robbins_monro", "adaptive"):
        return  # with no root in the set, its answer depends on how it weighs the equations
    # The textbook SPSA jitters along a limit, where the slope does not vanish.
    assert_allclose(result.x, best, atol=0.25 if result.rule == "textbook" else 0.03)


def test_unequal_gains_rest_at_the_right_point():
    options = {
        "a": [0.05, 0.5],
        "alpha": 0,
        "c": 0.1,
        "constraints": LinearConstraint([1, 1], ub=1),
    }
    assert_allclose(minimize_fdsa(lambda x: (x - 1) @ (x - 1), [0, 0], **options).x, 0.5)


@every_solver
def test_probes_keep_to_equalities_and_to_what_is_marked(solver):
    fun, loose = Recorder(solver.fun), Recorder(solver.fun)
    ball = NonlinearConstraint(lambda x: x @ x, 0, 0.5, keep_feasible=True)
    cap = LinearConstraint([1, 0, 0, 0], ub=0.1, keep_feasible=True)
    constraints = [SIMPLEX["constraints"], ball, cap]
    solver(fun, [1, 0, 0, 0], bounds=Bounds(0, 1), constraints=constraints, maxfev=80)
    points = np.array(fun.points)
    assert_allclose(points.sum(1), 1, atol=1e-12)
    assert points.min() >= 0
    assert points[:, 0].max() <= 0.1
    assert max(x @ x for x in points) <= 0.5
    if solver.method != "robbins_monro":
        solver(loose, constraints=LinearConstraint([1, 1], ub=1))
        assert np.sum(loose.points, axis=1).max() > 1.01


@cases("solve", [minimize_spsa, minimize_fdsa], quick=(0,), ids=None)
def test_an_optimum_on_a_face_of_the_simplex(solve):
    def fun(x, rng):
        return np.sum((x - [0.8, 0.4, -0.3, -0.1]) ** 2) + 0.01 * rng.normal()

    result = solve(fun, np.full(4, 0.25), rng=0, **SIMPLEX)
    assert_allclose(result.x, [0.7, 0.3, 0, 0], atol=0.01)
    assert (result.x_stderr > 0).tolist() == [True, True, False, False]


def test_many_variables_on_a_plane():
    plane = LinearConstraint(np.ones(150), 75, 75)
    result = minimize_spsa(bowl, np.linspace(0, 1, 150), constraints=plane, maxfev=1500, rng=0)
    assert np.mean((result.x - 0.5) ** 2) < 0.002  # from 0.08


@every_solver
def test_a_set_of_one_point(solver):
    assert_allclose(solver(constraints=LinearConstraint(np.eye(2), 3, 3), maxfev=60).x, 3)


@every_solver
def test_with_a_growing_ball(solver):
    line = LinearConstraint([1, -2], -1, -1)
    result = solver(constraints=line, bound_schedule=lambda n: 0.1, maxfev=40)
    assert np.linalg.norm(result.x - [0, 0.5]) < 0.1 + 1e-9
    assert result.maxcv < 1e-12


def test_a_step_that_cannot_be_projected_is_skipped():
    undefined_beyond_3 = NonlinearConstraint(lambda x: x[0] if x[0] < 3 else np.nan, -np.inf, 9)
    options = {"a": lambda k: 1, "maxiter": 5, "constraints": undefined_beyond_3}
    assert 2 <= stochopt.root_robbins_monro(lambda x: -1.0, 0, **options).x[0] < 3


def test_runs_in_lockstep():
    options = {"a": 0.1, "c": 0.1, "maxiter": 5, "vectorized": True, "rng": 0, **SIMPLEX}
    assert_allclose(stochopt.replicate(bowl, [1, 0, 0, 0], 3, **options).x.sum(1), 1)


def test_a_start_where_the_constraint_has_no_slope():
    ring = NonlinearConstraint(lambda x: x @ x, 4, 9)
    assert 2 - 1e-9 < np.linalg.norm(projected([0, 0], constraints=ring)) < 3


@pytest.mark.parametrize(
    "limits",
    [
        {"constraints": LinearConstraint([1, 1], 3), "bounds": Bounds(0, 1)},
        {"constraints": LinearConstraint([[1, 1], [1, 1]], [0, 1], [0, 1])},
        {"constraints": LinearConstraint([0, 0], 1)},
        {"constraints": [DISC, LinearConstraint([1, 0], 2)]},
        {"constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, -1)},
        {"constraints": NonlinearConstraint(lambda x: np.nan, 0, 1)},
        {
            "constraints": LinearConstraint([2, 2], 1, 1),
            "integrality": True,
            "bounds": Bounds(-9, 9),
        },
    ],
)
def test_an_empty_set_is_an_error_before_any_call(limits):
    fun = Recorder(bowl)
    with pytest.raises(ValueError, match="No feasible point"):
        minimize_spsa(fun, [0, 0], **limits)
    assert not fun.points


@cases("constraints", [LinearConstraint([1, 1], ub=1), DISC], quick=(0,), ids=None)
def test_they_are_part_of_a_saved_run(constraints, tmp_path):
    solver, path = Solver("spsa", constraints=constraints, integrality=[1, 0]), tmp_path / "run"
    solver.optimizer().save(path)
    again = {"constraints": DISC} if constraints is DISC else {}
    assert_same_run(finish(Optimizer.load(path, **again), bowl), solver())
    with pytest.raises(ValueError, match="its constraints"):
        solver(constraints=LinearConstraint([1, 1], ub=2), checkpoint=path)
