"""Worker processes that can hang or die one at a time, and leave the others at work."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from .tasks import Lost, Reply, Runner, Task

THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
PARENT_CHECK = 0.2  # seconds
_installed: list[Runner] = []  # in a worker, so that the function and its data travel only once


def _set_up(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_CHECK)
        os._exit(1)

    if os.getppid() == parent:  # not so behind the launcher of a Windows environment
        threading.Thread(target=follow_parent, daemon=True).start()
    elif os.name == "posix":
        os._exit(1)
    if hasattr(sys.stdout, "reconfigure"):  # what a call prints before it crashes matters most
        sys.stdout.reconfigure(line_buffering=True)


def _install(runner: Runner) -> None:
    _installed[:] = [runner]


def _perform(task: Task) -> Reply:
    return _installed[0](task)


class _Worker:
    """A pool of one. Its `future` is that of `task`, or with no task that of its start."""

    def __init__(self, environment: dict[str, str]) -> None:
        self._pool = ProcessPoolExecutor(
            1, initializer=_set_up, initargs=(os.getpid(),), env=environment
        )
        self.function: Any = None
        self.future: Any = None
        self.task: Task | None = None
        self.started = 0.0

    def install(self, function: Callable[..., Any]) -> None:
        self.function, self.future = function, self._pool.submit(_install, Runner(function))

    def start(self, task: Task) -> None:
        self.future = self._pool.submit(_perform, task)
        self.task, self.started = task, time.perf_counter()

    def kill(self) -> None:
        self._pool.shutdown(kill_workers=True)  # with the processes that it started


class Processes:
    def __init__(self, count: int, timeout: float | None) -> None:
        self._count, self._timeout = cpu_count() if count == -1 else count, timeout or math.inf
        share = str(max(1, cpu_count() // self._count))
        self._environment = {name: os.environ.get(name, share) for name in THREAD_LIMITS}
        self._workers: list[_Worker] = []

    def spread(self, function: Callable[..., Any], tasks: list[Task]) -> Iterator[list[Reply]]:
        queue, wanted = deque(tasks), min(self._count, len(tasks))
        while queue or any(worker.task for worker in self._workers):
            self._workers += [
                _Worker(self._environment) for _ in range(wanted - len(self._workers))
            ]
            for worker in [worker for worker in self._workers if worker.future is None]:
                self._employ(worker, function, queue)
            busy = [worker for worker in self._workers if worker.future]
            wait([worker.future for worker in busy], self._time_left(), FIRST_COMPLETED)
            if replies := [reply for worker in busy if (reply := self._collect(worker))]:
                yield replies

    def _employ(self, worker: _Worker, function: Callable[..., Any], queue: deque[Task]) -> None:
        try:
            if worker.function != function:
                worker.install(function)
            elif queue:
                worker.start(queue[0])
                queue.popleft()
        except BrokenExecutor:  # it died while idle, through no fault of a call
            self._dismiss(worker)

    def _time_left(self) -> float | None:
        first = min((worker.started for worker in self._workers if worker.task), default=math.inf)
        left = first + self._timeout - time.perf_counter()
        return None if left == math.inf else min(max(left, 0), threading.TIMEOUT_MAX)

    def _collect(self, worker: _Worker) -> Reply | None:
        future, task, seconds = worker.future, worker.task, time.perf_counter() - worker.started
        if future.done():
            worker.future = worker.task = None
            if task is None or not (error := future.exception()):
                return future.result()
            if not isinstance(error, BrokenExecutor):
                return Reply(task.id, None, seconds, error)
            lost = Lost("its worker died")
        elif task and seconds >= self._timeout:
            lost = Lost(f"it took more than timeout={self._timeout:g} seconds", timed_out=True)
        else:
            return None
        self._dismiss(worker)
        return Reply(task.id, lost, seconds)

    def _dismiss(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        worker.kill()

    def close(self) -> None:
        for worker in self._workers[:]:
            self._dismiss(worker)
