"""Inside other people's drivers."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import stochopt

methods = pytest.mark.parametrize("method", [stochopt.spsa, stochopt.fdsa])
BOUNDS, OPTIONS = [(-3, 3)] * 2, {"maxfev": 200, "rng": 0}


@pytest.fixture
def wells():
    """A deep well at (1, 0.5) and a shallow one near (-1, 0.5)."""
    rng = np.random.default_rng(0)
    return lambda x: (
        (x[0] ** 2 - 1) ** 2 + (x[0] - 1) ** 2 / 8 + (x[1] - 0.5) ** 2 + 1e-3 * rng.normal()
    )


@pytest.mark.slow
@methods
def test_basinhopping(method, wells):
    local = {"method": method, "options": OPTIONS}
    np.random.seed(0)
    result = optimize.basinhopping(wells, [-1, 0], 8, stepsize=2.5, minimizer_kwargs=local)
    assert_allclose(result.x, [1, 0.5], atol=0.05)
    assert result.lowest_optimization_result.fun_stderr > 0


@methods
def test_dual_annealing(method, wells):
    local = {"method": method, "bounds": BOUNDS, "options": OPTIONS}
    result = optimize.dual_annealing(wells, BOUNDS, maxiter=5, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, [1, 0.5], atol=0.05)


@pytest.mark.skipif(
    "polish : {bool, callable}" not in inspect.getdoc(optimize.differential_evolution),
    reason="polish takes a callable from SciPy 1.17",
)
@pytest.mark.parametrize(
    "polish",
    [
        partial(optimize.minimize, method=stochopt.spsa, options=OPTIONS),
        partial(stochopt.minimize_fdsa, **OPTIONS),
    ],
)
@pytest.mark.parametrize("top", [None, 0.3])
def test_differential_evolution(polish, top, wells):
    constraints = optimize.LinearConstraint([0, 1], ub=top) if top else ()
    result = optimize.differential_evolution(
        wells, BOUNDS, maxiter=3, polish=polish, constraints=constraints, rng=0
    )
    assert_allclose(result.x, [1, top or 0.5], atol=0.02)


@methods
@pytest.mark.parametrize(
    "where", [{}, {"bounds": (0, 5)}, {"bracket": (10, 20)}, {"bracket": (0, 1, 5), "tol": 0.1}]
)
def test_minimize_scalar(method, where):
    def fun(x, shift, rng):
        assert isinstance(x, float)
        return (x - shift) ** 2 + 0.01 * rng.normal()

    result = optimize.minimize_scalar(fun, args=(2,), method=method, options=OPTIONS, **where)
    assert isinstance(result.x, float)
    assert result.x == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("vectorized", [False, "rows"])
def test_vqe(vectorized):
    algorithms = pytest.importorskip("qiskit_algorithms")
    from qiskit.circuit.library import real_amplitudes
    from qiskit.primitives import StatevectorEstimator
    from qiskit.quantum_info import SparsePauliOp

    hamiltonian = SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.5, 0.5])
    estimator = StatevectorEstimator(default_precision=0.02, seed=np.random.default_rng(0))
    jobs, submit, rounds = [], estimator.run, []
    estimator.run = lambda *args: jobs.append(None) or submit(*args)
    options = {"maxfev": 400, "vectorized": vectorized, "callback": rounds.append, "rng": 0}
    optimizer = partial(stochopt.minimize_spsa, **options)
    vqe = algorithms.VQE(estimator, real_amplitudes(2, reps=1), optimizer, initial_point=[0.5] * 4)
    lowest = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    assert vqe.compute_minimum_eigenvalue(hamiltonian).eigenvalue == pytest.approx(lowest, abs=0.05)
    assert len(jobs) == (len(rounds) + 1 if vectorized else 400)  # one more for the final value


def test_a_pennylane_circuit():
    qml = pytest.importorskip("pennylane")
    hamiltonian = qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0) + 0.5 * qml.X(1)

    @qml.set_shots(1000)
    @qml.qnode(qml.device("default.qubit", wires=2, seed=0))
    def circuit(weights):
        qml.StronglyEntanglingLayers(weights, wires=[0, 1])
        return qml.expval(hamiltonian)

    weights = qml.numpy.array(np.random.default_rng(0).uniform(-1, 1, (2, 2, 3)))
    result = stochopt.minimize_spsa(circuit, weights, maxfev=800, rng=0)
    assert result.x.shape == (2, 2, 3)
    assert result.fun == pytest.approx(-(2**0.5), abs=0.1)
