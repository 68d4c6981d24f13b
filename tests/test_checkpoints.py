"""Resuming from a file."""

import errno
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.optimize import OptimizeWarning, minimize, minimize_scalar

import stochopt
from stochopt._evaluation import tasks
from stochopt._storage import checkpoint, file

from .helpers import (
    SOLVERS,
    Recorder,
    Solver,
    assert_same_run,
    bowl,
    cases,
    every_solver,
    finish,
    slope,
)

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


@cases("solver", LARGE, quick=(1, 3))
def test_so_do_the_other_rules(solver, path):
    assert_same_run(run_in_pieces(solver, path, 70), solver())


def test_so_does_a_run_on_gradients(path):
    def solve(jac, **options):
        options |= {"maxfev": 100, "rng": 0}
        return minimize(bowl, [0, 0], jac=jac, method=stochopt.robbins_monro, options=options)

    with pytest.raises(RuntimeError):
        solve(Breaking(slope, 50), checkpoint=path)
    assert_same_run(solve(Breaking(slope), checkpoint=path), solve(slope))


def test_an_exception_costs_only_its_call(path):
    solver, again = Solver("spsa", a=0.2, c=0.1), Breaking(bowl)
    with pytest.raises(RuntimeError, match="broken"):
        solver(Breaking(bowl, 101), checkpoint=path)
    assert solver(again, checkpoint=path).nfev == 101 + len(again.points)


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


@pytest.mark.parametrize(("call_seconds", "writes"), [(1e-5, 2), (0.1, 1 + 200)])
def test_writes_are_paced(path, monkeypatch, call_seconds, writes):
    clock, written = [0.0], []

    def save(*args):
        clock[0] += 0.01
        written.append(args)

    def fun(x):
        clock[0] += call_seconds
        return x @ x

    monkeypatch.setattr(checkpoint, "save", save)
    for module in checkpoint, tasks:
        monkeypatch.setattr(module, "perf_counter", lambda: clock[0])
    assert Solver("spsa", a=0.2, c=0.1)(fun, checkpoint=path).nit == 98
    assert len(written) == writes


@every_solver
def test_a_finished_run_makes_no_calls_or_goes_on(solver, path):
    first, fun = solver(Recorder(solver.fun), checkpoint=path), Recorder(solver.fun)
    assert "resumed" not in first.message
    assert_same_run(solver(fun, checkpoint=path, rng=None), first)
    assert_same_run(solver(fun, checkpoint=path, maxfev=solver.maxfev // 2), first)
    assert not fun.points
    longer = solver(fun, checkpoint=path, maxfev=(more := 2 * solver.maxfev))
    assert more - 10 < longer.nfev == first.nfev + len(fun.points) <= more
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
        x, data = archive.read(X), path.read_bytes()
    path.write_bytes(data.replace(x, x[:-3] + bytes([x[-3] ^ 1]) + x[-2:]))


X, POINTS = "run.rule.x.npy", "run.rule.archive.x.npy"
DAMAGE = [
    ("truncated", lambda path: path.write_bytes(path.read_bytes()[:-100])),
    ("truncated", lambda path: path.write_bytes(b"")),
    ("damaged", flip_a_byte_of_x),
    ("not a stochopt", lambda path: path.write_text("my thesis")),
    ("not a stochopt", lambda path: np.savez(path, x=[1.0])),
    ("newer", lambda path: rewritten(path, "header.json", newer)),
    ("larger than", lambda path: rewritten(path, POINTS, npy(claimed=(2, 10**12, 2)))),
    ("larger than", lambda path: rewritten(path, X, npy(np.zeros(10**6)), zipfile.ZIP_DEFLATED)),
    ("larger than", lambda path: rewritten(path, POINTS, npy(np.zeros((10**5, 2, 2))))),
    ("does not fit", lambda path: rewritten(path, X, npy(np.zeros(3)))),
    ("open calls", lambda path: rewritten(path, "open.x.npy", npy(np.zeros((1, 2))))),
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
    assert not (tmp_path / "missing").exists()


def test_a_full_disk_costs_neither_the_run_nor_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.warns(OptimizeWarning, match="No space left"):
        result = SPSA(checkpoint=path, callback=lambda x: monkeypatch.setattr(os, "fsync", full))
    assert_same_run(result, SPSA())
    assert {own.name for own in path.parent.iterdir()} <= {"run.npz", ".run.npz.lock"}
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
@cases("rule", ["adaptive", "textbook"], quick=())
def test_a_process_that_is_killed_again_and_again(rule, path):
    def fun(x, rng):
        return ((x - 1) ** 4).sum() + rng.normal()

    def reply():
        print(file=parent.stdin, flush=True)
        return int(parent.stdout.readline())

    options, rng = (
        {"rule": rule, "maxfev": 400, "rng": 0, "history": True},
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


def without_cache(path):
    """As a release with another cache revision finds it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    header["scalars"] = {k: v for k, v in header["scalars"].items() if not k.startswith("cache.")}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"header.json": json.dumps(header)}).items():
            if not name.startswith("cache."):
                archive.writestr(name, data)
    return path


@cases("solver", [*SOLVERS, *LARGE[1:4]], quick=(0, 4, 6, 8, 11))
def test_without_its_cache_a_run_goes_on_as_well(solver, path):
    def error(result):
        # Shared numbers cancel this noise, and a ratio of two rounding errors says nothing.
        return np.mean((result.x - 1) ** 2) + 1e-12

    ratios, calls = [], solver.maxfev
    for seed in range(5):
        path.unlink(missing_ok=True)
        with pytest.raises(RuntimeError):
            solver(Breaking(solver.fun, calls // 2 + 1), checkpoint=path, rng=seed)
        result = solver(Breaking(solver.fun), checkpoint=without_cache(path), rng=seed)
        if result.rule == "textbook":
            return assert_same_run(result, solver(rng=seed))
        ratios.append(error(result) / error(solver(rng=seed)))
        assert_same_run(stochopt.Optimizer.load(without_cache(path)).result(), result)
    # One ratio is F(2, 2) at worst, so a median of five passes 40 once in 7,000 times.
    assert np.median(ratios) < 40


def test_the_format_page_names_every_stable_entry(path):
    page = (Path(__file__).parent.parent / "docs" / "checkpoints.md").read_text(encoding="utf-8")
    for solver in SOLVERS:
        solver.optimizer(history=True, bound_schedule=stochopt.Truncation(1)).save(path)
        for name in file.read(path):
            if name.startswith(("run.", "open.")):
                assert re.search(rf"[`.]{name.split('.')[-1]}`", page), name


@pytest.mark.slow
def test_a_file_stays_level_in_a_long_run(path):
    sizes = []
    for calls in 5000, 15_000:
        Solver("spsa", average=True)(checkpoint=path, maxfev=calls)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.01 * sizes[0]


def shifted(x, shift, label="", rng=None):
    return bowl(x - shift, rng)


def scalar_run(fun, path):
    return minimize_scalar(fun, method=stochopt.spsa, options={"maxfev": 30, "checkpoint": path})


@pytest.mark.parametrize(
    "run",
    [
        lambda k, path: SPSA(shifted, args=(k,), checkpoint=path),
        lambda k, path: SPSA(shifted, args=(np.full(2, k),), checkpoint=path),
        lambda k, path: SPSA(lambda x: x @ x + k, checkpoint=path),
        lambda k, path: SPSA({1: lambda x: x @ x, 5: lambda x: x[0] ** 2}[k], checkpoint=path),
        lambda k, path: scalar_run(partial(lambda x, shift: (x - shift) ** 2, shift=k), path),
    ],
)
def test_a_finished_run_does_not_answer_for_another_objective(run, path):
    assert_same_run(run(1, path), run(1, path))
    before = path.read_bytes()
    with pytest.raises(ValueError, match="its fun "):
        run(5, path)
    assert path.read_bytes() == before


def test_other_changes_only_warn(path):
    SPSA(shifted, args=(1, "old/data.csv"), checkpoint=path)
    with pytest.warns(OptimizeWarning, match="other args"):
        assert SPSA(shifted, args=(1.0, "new/data.csv"), checkpoint=path).success
    path.unlink()
    with pytest.raises(ZeroDivisionError):
        SPSA(lambda x, rng: 1 / 0, checkpoint=path)
    with pytest.warns(OptimizeWarning, match="another lambda"):
        assert_same_run(SPSA(lambda x, rng: bowl(x, rng), checkpoint=path), SPSA())


def test_fun_may_write_to_its_args(path):
    def logging(x, log, rng):
        log.append(x[0])
        return bowl(x, rng)

    log = []
    for own in log, log, []:
        assert SPSA(logging, args=(own,), checkpoint=path, maxfev=30).success


SECOND = "import stochopt, sys; stochopt.Optimizer([0, 0.5], rng=0, checkpoint=sys.argv[1])"


def test_a_second_live_run_is_refused(path):
    def fun(x, rng):
        with pytest.raises(ValueError, match="in use"):
            SPSA(checkpoint=path)
        other = subprocess.run([sys.executable, "-c", SECOND, path], capture_output=True)
        raise KeyError(other.stderr)

    idle = SPSA.optimizer(checkpoint=path)
    with pytest.raises(KeyError, match="in use"):
        SPSA(fun, checkpoint=path)
    assert finish(idle, bowl).success


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_a_file_keeps_its_mode(path):
    SPSA(checkpoint=path, maxfev=30)
    path.chmod(0o600)
    SPSA(checkpoint=path, maxfev=60)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.slow
def test_the_lock_outlasts_a_copy_of_the_folder(path, tmp_path_factory):
    def back_up(xk):
        shutil.copytree(path.parent, tmp_path_factory.mktemp("backup"), dirs_exist_ok=True)
        other = subprocess.run([sys.executable, "-c", SECOND, path], capture_output=True)
        raise KeyError(other.stderr)

    with pytest.raises(KeyError, match="in use"):
        SPSA(checkpoint=path, callback=back_up)


FORKING = """
import os, sys, stochopt

def fun(x):
    if os.fork() == 0:
        sys.exit()  # through every `finally` of the run
    os.wait()
    if os.fork() == 0:
        print(os.getpid(), flush=True)
    sys.stdin.read()
    os._exit(0)

stochopt.minimize_spsa(fun, [0, 0.5], rng=0, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_neither_frees_the_lock_nor_keeps_it(path):
    command = [sys.executable, "-c", FORKING, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        fork = psutil.Process(int(run.stdout.readline()))
        with pytest.raises(ValueError, match="in use"):
            SPSA.optimizer().save(path)
        run.kill()
        run.wait()
        SPSA.optimizer().save(path)
        assert fork.status() != psutil.STATUS_ZOMBIE


@pytest.mark.skipif(os.name != "posix", reason="needs modes and flock")
@pytest.mark.parametrize(
    ("refused", "code"),
    [("os.chmod", errno.EPERM), ("fcntl.flock", errno.ENOSYS), ("fcntl.flock", errno.ENOLCK)],
)
def test_a_share_without_modes_or_locks_gets_its_checkpoint(path, monkeypatch, refused, code):
    def refuse(*args, **keywords):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(refused, refuse)
    result = SPSA(checkpoint=path, maxfev=30)
    assert_same_run(stochopt.Optimizer.load(path).result(), result)
