"""Parallel calls, failing calls and the progress bar."""

import multiprocessing
import os
import random
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.optimize import OptimizeWarning
from sklearn.model_selection import GridSearchCV

import stochopt

from .helpers import Recorder, Solver, assert_same_run, bowl, every_solver

FEW = [
    Solver("spsa", crn=True, maxfev=60),
    Solver("fdsa", a=0.3, c=0.1, batch_size=8, maxfev=60),
    Solver("robbins_monro", batch_size=6, maxfev=60),
]


@pytest.fixture(scope="module")
def client():
    # Any free port: with None, Dask still takes 8787, which another test process may hold.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@every_solver
@pytest.mark.parametrize("batch_size", [None, 16])
def test_threads_change_nothing(solver, batch_size):
    with ThreadPoolExecutor(3) as pool:
        assert_same_run(
            solver(workers=pool.map, batch_size=batch_size), solver(batch_size=batch_size)
        )


@pytest.mark.parametrize("solver", FEW, ids=repr)
def test_serial_processes_and_dask_agree(solver, client):
    serial = solver()
    assert_same_run(solver(lambda x, rng: solver.fun(x, rng), workers=2), serial)
    assert_same_run(solver(workers=client.map), serial)


def test_a_dask_run_survives_the_loss_of_a_worker(client, tmp_path):
    death = tmp_path / "death"

    def fatal_once(x, rng):
        if x[0] > 0.9 and not death.exists():
            death.touch()
            os._exit(1)
        return bowl(x, rng)

    assert_same_run(FEW[0](fatal_once, workers=client), FEW[0]())
    assert death.exists()


def test_studies_and_searches_on_dask(client):
    options = {"a": 0.2, "c": 0.1, "maxfev": 40}
    serial, spread = (
        stochopt.replicate(bowl, [0, 0], 4, rng=0, workers=workers, **options)
        for workers in (1, client)
    )
    np.testing.assert_array_equal(serial.x, spread.x)
    estimator, seeds = stochopt.GainEstimator(bowl, [0, 0], **options), np.arange(6)[:, None]
    search = GridSearchCV(estimator, {"a": [0.01, 0.2]}, cv=2)
    scores = search.fit(seeds).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        search.set_params(n_jobs=-1).fit(seeds)
    np.testing.assert_array_equal(search.cv_results_["mean_test_score"], scores)


@pytest.mark.parametrize("draw", [lambda: np.random.random(), lambda: random.random()])
def test_workers_do_not_repeat_each_others_global_noise(client, draw):
    for workers in (2, client):
        with pytest.warns(OptimizeWarning, match="neither rng nor seed"):
            result = stochopt.root_robbins_monro(
                lambda x: draw(), 0, a=lambda k: 1, maxiter=30, history=True, workers=workers,
            )  # fmt: skip
        assert len(set(result.history["fun"].ravel())) == 30


def test_global_common_numbers_in_processes():
    solver = Solver("spsa", crn="global", maxfev=40)
    one, two = (solver(lambda x: x @ x + np.random.normal(), workers=n) for n in (1, 2))
    assert_same_run(one, two)


def test_one_pool_serves_the_run_and_is_closed_after_an_exception(tmp_path):
    def fun(x, rng):
        (tmp_path / str(os.getpid())).touch()
        return bowl(x, rng)

    def callback(intermediate_result):
        if intermediate_result.nit == 5:
            raise KeyError

    with pytest.raises(KeyError):
        Solver("spsa")(fun, workers=2, callback=callback)
    used = {int(path.name) for path in tmp_path.iterdir()}
    assert 1 <= len(used - {os.getpid()}) == len(used) <= 2
    assert not used & {child.pid for child in multiprocessing.active_children()}


@pytest.mark.parametrize("method", ["spsa", "fdsa", "robbins_monro"])
@pytest.mark.parametrize("rule", ["adaptive", "textbook"])
def test_batch_size_sets_the_calls_of_a_round(method, rule):
    sizes = []

    def counting_map(function, tasks):
        sizes.append(len(tasks))
        return map(function, tasks)

    Solver(method, rule=rule)(maxfev=1000, batch_size=32, workers=counting_map)
    assert max(sizes) == np.median(sizes) == 32


@every_solver
def test_a_skipped_exception_is_a_nan(solver):
    def unreliable(failure):
        return lambda x, rng: failure(x) if rng.random() < 0.1 else solver.fun(x, rng)

    skipping = solver(unreliable(lambda x: 1 / 0), on_error="skip", workers=map)
    assert_same_run(skipping, solver(unreliable(lambda x: np.nan * solver.fun(x, np.random))))
    assert skipping.nfail > 0
    with pytest.raises(ZeroDivisionError):
        solver(unreliable(lambda x: 1 / 0))


@pytest.mark.parametrize("workers", [1, 2])
def test_when_all_calls_fail_the_message_has_the_exception(workers):
    result = Solver("spsa")(lambda x, rng: {}["licence"], on_error="skip", workers=workers)
    assert (result.status, result.nfail) == (3, result.nfev)
    assert "KeyError('licence')" in result.message


@every_solver
def test_the_bar_shows_on_request_only(solver, capsys):
    fun = Recorder(solver.fun)
    quiet = solver()
    assert capsys.readouterr() == ("", "")
    assert_same_run(solver(fun, disp=True), quiet)
    last = capsys.readouterr().err.split("\r")[-1]
    assert f"{quiet.nfev}/{quiet.nfev}" in last
    assert ("residual=" if solver.method == "robbins_monro" else "fun=") in last
    assert solver(disp=True, maxfev=None, maxiter=3).nit == 3
