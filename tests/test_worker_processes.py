"""How worker processes end, what ends with them, and how their exceptions come back."""

import configparser
import errno
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from contextlib import contextmanager, suppress

import psutil
import pytest

from stochopt._evaluation import worker
from stochopt._evaluation.parcels import Parcel

from .helpers import Solver, assert_same_run, bowl
from .test_docs import ROOT

SPSA = Solver("spsa", a=0.2, c=0.1, maxfev=20)
PATIENCE = 120  # seconds; only a test that fails waits so long
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and sh")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def noted(folder):
    """The processes that have left a file with their id, and are still there."""
    processes = []
    for path in folder.glob("*.pid"):
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(int(path.stem)))
    return processes


LOGGING = """
import atexit, os

log = open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.log"), "w")
atexit.register(print, "exit", file=log)

def fun(x, rng):
    print("call", file=log)
    return x @ x
"""


@pytest.mark.slow
def test_workers_exit_normally_and_lose_no_line_of_a_log(tmp_path, monkeypatch):
    (tmp_path / "logging_model.py").write_text(LOGGING)
    monkeypatch.syspath_prepend(tmp_path)

    def fun(x, rng):
        return __import__("logging_model").fun(x, rng)

    result = SPSA(fun, workers=2)
    logs = [path.read_text().split() for path in tmp_path.glob("*.log")]
    assert sum(log.count("call") for log in logs) == result.nfev
    assert {log[-1] for log in logs} == {"exit"}


@pytest.mark.slow
@posix
def test_a_thread_or_program_that_fun_left_does_not_outlast_the_run(tmp_path, monkeypatch):
    def fun(x, rng):
        threading.Thread(target=time.sleep, args=(10 * PATIENCE,)).start()
        for pid in os.getpid(), os.spawnlp(os.P_NOWAIT, "sleep", "sleep", str(10 * PATIENCE)):
            (tmp_path / f"{pid}.pid").touch()
        return bowl(x, rng)

    monkeypatch.setattr(worker, "EXIT_PATIENCE", 0.2)
    assert SPSA(fun, workers=2, maxfev=8).nfail == 0
    wait_until(lambda: all(map(has_ended, noted(tmp_path))))


@pytest.mark.slow
def test_a_worker_whose_memory_grows_is_replaced_and_the_run_goes_on(tmp_path):
    def fun(x, rng):
        with (tmp_path / "calls").open("a") as calls:
            print(os.getpid(), file=calls)
        if len((tmp_path / "calls").read_text().split()) == 3:
            sys.leak = b"x" * 350_000_000
            time.sleep(1.1)  # loky looks at the memory once a second
        return bowl(x, rng)

    assert_same_run(SPSA(fun, timeout=PATIENCE), SPSA())  # a timeout makes it one worker
    pids = (tmp_path / "calls").read_text().split()
    assert pids == [pids[0]] * 3 + [pids[-1]] * 17
    assert pids[0] != pids[-1]


SIMULATING = """
import signal, subprocess, time, stochopt

def fun(x, rng):  # a wrapper script, which starts the simulator
    script = "sleep 1000 & : > $!.pid; : > $$.pid; : > $PPID.pid; wait"
    subprocess.run(script, shell=True, start_new_session=True)

def interrupt(*_):  # late, as when a large checkpoint is saved first
    time.sleep(1)
    raise KeyboardInterrupt

signal.signal(signal.SIGINT, interrupt)
stochopt.minimize_spsa(fun, [0, 0], a=0.2, c=0.1, workers=2)
"""


@contextmanager
def simulating(folder):
    """A run with two calls in flight, and its two workers, scripts and simulators."""
    command, processes = [sys.executable, "-c", SIMULATING], []
    with subprocess.Popen(command, cwd=folder, start_new_session=True) as run:
        try:
            wait_until(lambda: len(noted(folder)) == 6)
            yield run, (processes := noted(folder))
        finally:
            run.kill()
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
@pytest.mark.parametrize("send", ["kill", "killpg"])  # a terminal or a scheduler signals the group
def test_simulators_end_with_the_run(tmp_path, name, send):
    with simulating(tmp_path) as (run, processes):
        getattr(os, send)(run.pid, getattr(signal, name))
        wait_until(lambda: all(map(has_ended, processes)))  # while nobody has reaped the run


SLIM = """
import pathlib, subprocess, sys, stochopt

def fun(x, rng):
    if not list(pathlib.Path().glob("*.pid")):
        hanging = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"])
        pathlib.Path(f"{hanging.pid}.pid").touch()
        hanging.wait()
    return x @ x

print(stochopt.minimize_spsa(fun, [1, 1], a=0.2, c=0.1, maxfev=20, workers=2, timeout=2).nfail)
"""


@pytest.mark.slow
def test_workers_need_no_program_but_python(tmp_path):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert "psutil" in setup["options"]["install_requires"]  # without it, loky needs pgrep
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": str(tmp_path)}, "timeout": PATIENCE}
    assert int(subprocess.check_output([sys.executable, "-c", SLIM], **options)) >= 1
    wait_until(lambda: all(map(has_ended, noted(tmp_path))))


class Diverged(ArithmeticError):
    def __init__(self, step, residual):
        super().__init__(f"step {step} left {residual}")
        self.step = step


class Reworded(Exception):
    def __init__(self, step):
        super().__init__(f"at step {step}")


class NoDeck(OSError):
    def __init__(self, name, line):
        super().__init__(errno.ENOENT, f"line {line}", name)


class Holding(Exception):
    def __init__(self):
        self.step, self.lock = 7, threading.Lock()

    def __str__(self):
        return f"locked: {self.lock.locked()}"


def diverge(x, rng):
    raise Diverged(7, 0.5)


def assert_came_from(function, error):
    assert f"in {function}\n" in "".join(traceback.format_exception(error))


@pytest.mark.slow
def test_an_exception_with_two_arguments_comes_back_whole():
    class Local(Diverged):  # goes by value, as a class of a script or a notebook does
        pass

    def solve_deck(x, rng):
        raise Local(7, 0.5)

    with pytest.raises(Local, match=r"^step 7 left 0\.5$") as caught:
        SPSA(solve_deck, workers=2)
    assert (caught.type, caught.value.step) == (Local, 7)
    assert_came_from("solve_deck", caught.value)


@pytest.mark.slow
def test_so_it_does_from_a_pool_of_the_users():
    with multiprocessing.get_context("spawn").Pool(1) as pool:

        def patient_map(function, tasks):  # the pool hangs on what it cannot unpickle
            return pool.map_async(function, tasks).get(PATIENCE)

        with pytest.raises(Diverged, match=r"^step 7 left 0\.5$") as caught:
            SPSA(diverge, workers=patient_map)
    assert_came_from("diverge", caught.value)


def sent(error):
    try:
        raise error
    except BaseException:
        return pickle.dumps(Parcel(error))


@pytest.mark.parametrize(
    ("error", "text"),
    [
        (Diverged(7, 0.5), "step 7 left 0.5"),
        (Reworded(7), "at step 7"),
        (NoDeck("a.cir", 3), "[Errno 2] line 3: 'a.cir'"),
        (KeyError("gain"), "'gain'"),
        (SystemExit(3), "3"),
        (subprocess.CalledProcessError(2, "sim"), "Command 'sim' returned non-zero exit status 2."),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_parcel_keeps_type_text_and_traceback(error, text):
    arrived = pickle.loads(sent(error)).unpack()
    assert (type(arrived), str(arrived), vars(arrived)) == (type(error), text, vars(error))
    assert_came_from("sent", arrived)


def test_what_cannot_be_pickled_costs_only_itself():
    arrived = pickle.loads(sent(Holding())).unpack()
    assert isinstance(arrived, Holding)
    assert (str(arrived), arrived.step, arrived.lock) == ("locked: False", 7, None)


def test_a_class_that_only_the_worker_has_arrives_as_its_base(monkeypatch):
    data = sent(Diverged(7, 0.5))
    monkeypatch.delitem(globals(), "Diverged")
    arrived = pickle.loads(data).unpack()
    assert isinstance(arrived, ArithmeticError)
    assert (type(arrived).__name__, str(arrived)) == ("Diverged", "step 7 left 0.5")
