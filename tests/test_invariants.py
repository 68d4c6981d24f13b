"""Properties that hold for any bounds, budget and seed."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from .helpers import SOLVERS, Recorder, assert_same_run

variable = st.tuples(
    st.floats(-100, 100), st.floats(0, 10) | st.just(np.inf), st.floats(0, 10) | st.just(np.inf)
)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    solver=st.sampled_from(SOLVERS),
    variables=st.lists(variable, min_size=1, max_size=4),
    maxfev=st.integers(40, 120),
    seed=st.integers(0, 2**32),
    batch_size=st.none() | st.integers(1, 12),
    schedule=st.none() | st.floats(0.1, 10),
)
def test_bounds_budget_and_seed(solver, variables, maxfev, seed, batch_size, schedule):
    x0, below, above = np.transpose(variables)
    low, high = x0 - below, x0 + above
    options = {"maxfev": maxfev, "rng": seed, "batch_size": batch_size, "bound_schedule": schedule}
    fun = Recorder(solver.fun)
    result = solver(fun, x0, bounds=np.transpose([low, high]), **options)
    points = np.array([*fun.points, result.x])
    assert ((low <= points) & (points <= high)).all()
    assert len(fun.points) == result.nfev <= maxfev
    if schedule:
        assert np.linalg.norm(result.x - x0) <= schedule * np.log(result.nit + 1) + 1e-9
    assert_same_run(solver(None, x0, bounds=np.transpose([low, high]), **options), result)
