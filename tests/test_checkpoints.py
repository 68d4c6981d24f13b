"""Resuming from a file."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize

import stochopt
from stochopt._storage import checkpoint

from .helpers import Recorder, Solver, assert_same_run, bowl, every_solver, slope

SPSA = Solver("spsa")
LARGE = [
    Solver("spsa", size=40, maxfev=400),  # no whole Hessian
    Solver("spsa", size=130, maxfev=600),  # sweeps
    Solver("robbins_monro", size=60),
    Solver("fdsa", size=9, a=0.3, c=0.1, batch_size=4),  # a gradient in several batches
    Solver("robbins_monro", maxfev=2000, tol=0.001),
]


class Breaking(Recorder):
    def __init__(self, fun, after=np.inf, error=RuntimeError):
        super().__init__(fun)
        self.after, self.error = after, error

    def __call__(self, x, rng):
        if len(self.points) >= self.after:
            raise self.error("broken")
        return super().__call__(x, rng)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def run_in_pieces(solver, path, calls):
    for _ in range(100):
        try:
            return solver(Breaking(solver.fun, calls, KeyboardInterrupt), checkpoint=path)
        except KeyboardInterrupt:
            pass
    raise AssertionError("the run makes no headway")


@every_solver
def test_an_interrupted_run_ends_as_an_unbroken_one(solver, path):
    result = run_in_pieces(solver, path, 33)
    assert_same_run(result, solver())
    assert f"resumed from {path}" in result.message


@pytest.mark.parametrize("solver", LARGE, ids=repr)
def test_so_do_the_other_rules(solver, path):
    assert_same_run(run_in_pieces(solver, path, 70), solver())


def test_so_does_a_run_on_gradients(path):
    def solve(jac, **options):
        options |= {"maxfev": 100, "rng": 0}
        return minimize(bowl, [0, 0], jac=jac, method=stochopt.robbins_monro, options=options)

    with pytest.raises(RuntimeError):
        solve(Breaking(slope, 50), checkpoint=path)
    assert_same_run(solve(Breaking(slope), checkpoint=path), solve(slope))


def test_an_exception_costs_only_its_batch(path):
    solver, again = Solver("spsa", a=0.2, c=0.1), Breaking(bowl)
    with pytest.raises(RuntimeError, match="broken"):
        solver(Breaking(bowl, 101), checkpoint=path)
    assert solver(again, checkpoint=path).nfev == 100 + len(again.points)


def test_ctrl_c_in_the_middle_of_an_update_waits_for_its_end(path):
    interrupts = [20]

    def gain(k):
        if k in interrupts:
            interrupts.clear()
            signal.raise_signal(signal.SIGINT)
        return 0.2 / k

    solver = Solver("spsa", a=gain, c=0.1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver(checkpoint=path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert stochopt.Optimizer.load(path, a=gain).result().nit == 20
    assert_same_run(solver(checkpoint=path), solver())


@pytest.mark.parametrize(("call_seconds", "writes"), [(1e-5, 2), (0.1, 1 + 98 + 1)])
def test_writes_are_paced(path, monkeypatch, call_seconds, writes):
    clock, written = [0.0], []

    def save(*args):
        clock[0] += 0.01
        written.append(args)

    def fun(x):
        clock[0] += call_seconds
        return x @ x

    monkeypatch.setattr(checkpoint, "save", save)
    monkeypatch.setattr(checkpoint, "perf_counter", lambda: clock[0])
    assert Solver("spsa", a=0.2, c=0.1)(fun, checkpoint=path).nit == 98
    assert len(written) == writes


@every_solver
def test_a_finished_run_makes_no_calls_or_goes_on(solver, path):
    first, fun = solver(Recorder(solver.fun), checkpoint=path), Recorder(solver.fun)
    assert "resumed" not in first.message
    assert_same_run(solver(fun, checkpoint=path, rng=None), first)
    assert_same_run(solver(fun, checkpoint=path, maxfev=100), first)
    assert not fun.points
    longer = solver(fun, checkpoint=path, maxfev=400)
    assert 390 < longer.nfev == first.nfev + len(fun.points) <= 400
    np.testing.assert_equal(longer.get("gains"), first.get("gains"))


def test_a_smaller_budget_is_still_hard(path):
    with pytest.raises(RuntimeError):
        SPSA(Breaking(bowl, 100), checkpoint=path)
    done = stochopt.Optimizer.load(path).result().nfev
    assert SPSA(Breaking(bowl), checkpoint=path, maxfev=done + 2).nfev == done + 2


def test_a_run_that_gave_up_goes_on_once_fun_is_mended(path):
    assert SPSA(Breaking(bowl, 60), checkpoint=path, on_error="skip").status == 3
    assert SPSA(Breaking(bowl), checkpoint=path, maxfev=600).success


def rewritten(path, name, content, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {own: archive.read(own) for own in archive.namelist()}
    members[name] = content(members[name])
    with zipfile.ZipFile(path, "w", compression) as archive:
        for own, data in members.items():
            archive.writestr(own, data)


def npy(array=None, claimed=None):
    buffer = io.BytesIO()
    if claimed:
        header = {"descr": "<f8", "fortran_order": False, "shape": claimed}
        np.lib.format.write_array_header_1_0(buffer, header)
    else:
        np.save(buffer, array)
    return lambda _: buffer.getvalue()


def flip_a_byte_of_x(path):
    with zipfile.ZipFile(path) as archive:
        x, data = archive.read("state.rule.x.npy"), path.read_bytes()
    path.write_bytes(data.replace(x, x[:-3] + bytes([x[-3] ^ 1]) + x[-2:]))


X, POINTS = "state.rule.x.npy", "state.rule.archive.points.npy"
DAMAGE = [
    ("truncated", lambda path: path.write_bytes(path.read_bytes()[:-100])),
    ("truncated", lambda path: path.write_bytes(b"")),
    ("damaged", flip_a_byte_of_x),
    ("not a stochopt", lambda path: path.write_text("my thesis")),
    ("not a stochopt", lambda path: np.savez(path, x=[1.0])),
    ("newer", lambda path: rewritten(path, "header.json", newer)),
    ("larger than", lambda path: rewritten(path, POINTS, npy(claimed=(2, 10**12, 2)))),
    ("larger than", lambda path: rewritten(path, X, npy(np.zeros(10**6)), zipfile.ZIP_DEFLATED)),
    ("larger than", lambda path: rewritten(path, POINTS, npy(np.zeros((2, 10**5, 2))))),
    ("does not fit", lambda path: rewritten(path, X, npy(np.zeros(3)))),
    ("pickle", lambda path: rewritten(path, X, npy(np.array([print, 0], object)))),
]


def newer(header):
    return json.dumps(json.loads(header) | {"version": 1000})


def assert_refused(path, cause, solver=SPSA, **options):
    before, fun = path.read_bytes(), options.pop("fun", Recorder(bowl))
    with pytest.raises(ValueError, match=cause):
        solver(fun, checkpoint=path, **options)
    assert not fun.points
    assert path.read_bytes() == before


@pytest.mark.parametrize(("cause", "damage"), DAMAGE)
def test_a_bad_file_is_refused_and_left_alone(path, cause, damage):
    SPSA(Recorder(bowl), checkpoint=path, maxfev=30)
    damage(path)
    assert_refused(path, cause)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("x0", [0, 0.6]),
        ("bounds", [(-5, 5)] * 2),
        ("rng", 1),
        ("crn", True),
        ("x_scale", [1, 2]),
        ("rule", "textbook"),
        ("perturbation", "split_uniform"),
        ("fun", Breaking(bowl)),
    ],
)
def test_another_problem_is_refused(path, name, value):
    SPSA(Recorder(bowl), checkpoint=path, maxfev=30)
    assert_refused(path, f"its {name} ", **{name: value})


def test_a_path_that_cannot_be_written_fails_before_any_call(tmp_path):
    fun = Recorder(bowl)
    with pytest.raises(OSError, match="Cannot write"):
        SPSA(fun, checkpoint=tmp_path / "missing" / "run")
    with pytest.raises(ValueError, match="directory"):
        SPSA(fun, checkpoint=tmp_path)
    assert not fun.points


def test_a_full_disk_costs_neither_the_run_nor_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.warns(OptimizeWarning, match="No space left"):
        result = SPSA(checkpoint=path, callback=lambda x: monkeypatch.setattr(os, "fsync", full))
    assert_same_run(result, SPSA())
    assert list(path.parent.iterdir()) == [path]
    assert not stochopt.Optimizer.load(path, callback=None).done


KILLED = """
import os, sys, time, numpy as np, stochopt
from stochopt._storage import checkpoint

def fun(x, rng):
    time.sleep(0.001)
    return ((x - 1) ** 4).sum() + rng.normal()

checkpoint.PATIENCE = 1  # so that many of the kills land in a write
for _ in sys.stdin:
    if (child := os.fork()) == 0:
        result = stochopt.minimize_spsa(fun, [0, 0], checkpoint=sys.argv[1], **eval(sys.argv[2]))
        os._exit(0)
    print(child, flush=True)
    sys.stdin.readline()
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize("rule", ["adaptive", "textbook"])
def test_a_process_that_is_killed_again_and_again(rule, path):
    def fun(x, rng):
        return ((x - 1) ** 4).sum() + rng.normal()

    def reply():
        print(file=parent.stdin, flush=True)
        return int(parent.stdout.readline())

    options, rng = (
        {"rule": rule, "maxfev": 900, "rng": 0, "history": True},
        np.random.default_rng(0),
    )
    command = [sys.executable, "-c", KILLED, path, repr(options)]  # forks, to import only once
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as parent:
        for kills in range(1000):
            child = reply()
            time.sleep(rng.uniform(0, 0.15 + 0.002 * kills))
            os.kill(child, signal.SIGKILL)
            if (code := reply()) != -signal.SIGKILL:
                break
    assert code == 0
    assert kills >= 5
    unbroken = stochopt.minimize_spsa(fun, [0, 0], **options)
    assert_same_run(stochopt.Optimizer.load(path).result(), unbroken)
