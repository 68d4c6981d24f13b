"""Runs leave the process's BLAS limit as they found it.

The order in which threads enter and leave is forced, as runs meet a bad one only by chance.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier, local

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from stochopt import minimize_spsa
from stochopt._common.threads import quiet_algebra
from stochopt._rules.adaptive.model import polynomial

from .helpers import bowl


def limits():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_blas_threads():
    def set_from_a_passing_thread(count):  # threadpoolctl heeds only one living thread at a time
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    before = max(limits())
    set_from_a_passing_thread(2)
    assert limits() == {2}
    yield
    set_from_a_passing_thread(before)


def users_limit():
    return threadpool_limits(1, "blas")


class Other:
    """A thread that enters and leaves a context when it is told to."""

    def __init__(self, pool):
        self.pool, self.stack = pool, ExitStack()

    def enter(self, context):
        self.pool.submit(lambda: self.stack.enter_context(context())).result()

    def leave(self):
        self.pool.submit(self.stack.close).result()


@pytest.fixture
def others():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        yield Other(one), Other(two)


@pytest.mark.parametrize("first", [quiet_algebra, users_limit])
def test_a_run_in_a_thread_overlaps_another_or_the_users_limit(first, others):
    for contexts in (first, quiet_algebra), (quiet_algebra, first):
        for thread, context in zip(others, contexts, strict=True):
            thread.enter(context)
        for thread in others:
            thread.leave()
        assert limits() == {2}


def test_the_main_run_overlaps_a_limit_in_the_fun_of_another(others):
    other = others[0]
    other.enter(quiet_algebra)
    other.leave()
    with quiet_algebra():
        other.enter(users_limit)
    other.leave()
    assert limits() == {2}


def test_the_main_run_outlasts_a_limit_in_another_thread(others):
    others[0].enter(users_limit)
    with quiet_algebra():
        others[0].leave()
    assert limits() == {2}


def test_the_user_sets_a_limit_while_two_runs_fit_their_models(monkeypatch):
    real, meeting, own = polynomial.Posterior, Barrier(3, timeout=120), local()

    def regress(*args):
        if not hasattr(own, "has_met"):
            own.has_met = True
            meeting.wait()  # both runs are in their algebra
            meeting.wait()  # the user's limit is set
        return real(*args)

    monkeypatch.setattr(polynomial, "Posterior", regress)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(minimize_spsa, bowl, [0, 0], maxfev=30, rng=seed) for seed in (0, 1)]
        meeting.wait()
        with users_limit():
            meeting.wait()
            for run in runs:
                run.result()
    assert limits() == {2}
