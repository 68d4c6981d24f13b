"""Parallel calls, failing calls and the progress bar."""

import multiprocessing
import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy.optimize import OptimizeWarning, minimize_scalar
from sklearn.model_selection import GridSearchCV

import stochopt
from stochopt._evaluation import processes

from .helpers import (
    Recorder,
    Solver,
    assert_same_numbers,
    assert_same_run,
    bowl,
    cases,
    every_solver,
)
from .test_docs import ROOT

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


@cases("solver", FEW, quick=())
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


@pytest.mark.slow
def test_studies_and_searches_on_dask(client):
    options = {"a": 0.2, "c": 0.1, "maxfev": 40}
    serial, spread = (
        stochopt.replicate(bowl, [0, 0], 4, rng=0, workers=workers, **options)
        for workers in (1, client)
    )
    assert_same_numbers(serial.x, spread.x)
    estimator, seeds = stochopt.GainEstimator(bowl, [0, 0], **options), np.arange(6)[:, None]
    search = GridSearchCV(estimator, {"a": [0.01, 0.2]}, cv=2)
    scores = search.fit(seeds).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        search.set_params(n_jobs=-1).fit(seeds)
    assert_same_numbers(search.cv_results_["mean_test_score"], scores)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [lambda: np.random.random(), lambda: random.random()])
def test_workers_do_not_repeat_each_others_global_noise(client, draw):
    for workers in (2, client):
        with pytest.warns(OptimizeWarning, match="neither rng nor seed"):
            result = stochopt.root_robbins_monro(
                lambda x: draw(), 0, a=lambda k: 1, maxiter=30, history=True, workers=workers,
            )  # fmt: skip
        assert len(set(result.history["fun"].ravel())) == 30


@pytest.mark.slow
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


def test_results_are_matched_by_id():
    def backwards(function, tasks):
        return map(function, tasks[::-1])

    assert_same_run(FEW[0](workers=backwards), FEW[0]())
    with pytest.raises(RuntimeError, match="no result for 1 of"):
        FEW[0](workers=lambda function, tasks: map(function, tasks[1:]))


@pytest.mark.slow
def test_the_manuals_loop_on_a_cluster(client):
    page = (ROOT / "docs" / "long-runs.md").read_text(encoding="utf-8")
    scope = {"client": client, "stochopt": stochopt, "np": np, "cost": lambda x, rng: bowl(x, rng)}
    exec(
        next(block for block in page.split("```py\n") if "as_completed()" in block).split("```")[0],
        scope,
    )
    result = scope["optimizer"].result()
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=0.02)


@pytest.mark.slow
def test_dask_runs_a_mended_function_anew(client, tmp_path):
    def fun(x, rng):
        return bowl(x, rng) + float((tmp_path / "data").read_text())

    with pytest.raises(FileNotFoundError) as kept:  # as a notebook keeps it, with its futures
        FEW[0](fun, workers=client.map)
    (tmp_path / "data").write_text("0")
    assert_same_run(FEW[0](fun, workers=client.map), FEW[0]())
    assert kept.traceback


@pytest.mark.slow
def test_crashes_and_hangs_are_failed_calls_of_their_own(tmp_path):
    solver = Solver("spsa", maxfev=60, history=True)
    crash, hang = solver().measurements["seed"][[3, 20]]

    def fun(x, seed):
        (tmp_path / str(os.getpid())).touch()
        if seed == crash:
            os._exit(1)
        time.sleep(1000 * (seed == hang))
        return bowl(x, np.random.default_rng(seed))

    def marked(x, seed):
        return np.nan if seed in (crash, hang) else bowl(x, np.random.default_rng(seed))

    options = {"workers": 2, "timeout": 1, "checkpoint": tmp_path / "run"}
    with pytest.raises(RuntimeError, match=rf"died in the call at x=\[.*seed {crash}"):
        solver(fun, **options)
    result = solver(fun, on_error="skip", **options)
    assert result.nfail == 2
    assert_same_run(result, solver(marked))
    assert not any(psutil.pid_exists(int(own.name)) for own in tmp_path.glob("[0-9]*"))


def test_a_timeout_needs_processes_of_our_own():
    with pytest.raises(ValueError, match="timeout cannot"):
        FEW[0](timeout=1, workers=map)


IN_WORKERS = """
import stochopt, threadpoolctl

def fun(x, rng):
    print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
    return x @ x

stochopt.minimize_spsa(fun, [1, 1], maxfev=60, workers=2)
"""


@pytest.mark.slow
def test_workers_print_all_and_share_the_cores():
    unset = ("PYTHONUNBUFFERED", *processes.THREAD_LIMITS)
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    lines = subprocess.check_output([sys.executable, "-c", IN_WORKERS], env=environment).split()
    assert len(lines) == 60
    assert max(map(int, lines)) <= max(1, joblib.cpu_count() // 2)


def parabola(x, rng):
    return (x - 1) ** 2 + 0.01 * rng.normal()


def nested_run():
    with pytest.warns(OptimizeWarning, match="daemon"):
        return FEW[0](workers=2)


@pytest.mark.slow
def test_with_a_pool_and_inside_one():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same_run(pool.apply(nested_run), FEW[0]())
        options = {"maxfev": 60, "workers": pool.map, "rng": 0}
        result = minimize_scalar(parabola, method=stochopt.spsa, options=options)
    assert result.x == pytest.approx(1, abs=0.05)
