"""One worker process: what runs in it, and the handle by which the run starts and ends it."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil
from joblib.externals.loky import ProcessPoolExecutor, process_executor

from .lifetime import children_of, end_with, kill_tree
from .parcels import Parcel
from .tasks import Reply, Runner, Task

LEAK = 3e8  # bytes gained since a worker's first call, at which a fresh one is worth its start
EXIT_PATIENCE = 10.0  # seconds to close files; a thread that `fun` left can hold up an exit forever
_installed: list[Runner] = []  # in a worker, so that the function and its data travel only once


def _set_up(parent: int) -> None:
    end_with(parent)
    # loky would replace a grown process unseen, with a warning, and within the next call's timeout.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    if hasattr(sys.stdout, "reconfigure"):  # what a call prints before it crashes matters most
        sys.stdout.reconfigure(line_buffering=True)


def _install(runner: Runner) -> int:
    _installed[:] = [runner]
    return os.getpid()


def _perform(task: Task) -> Reply:
    try:
        return _installed[0](task)
    except BaseException as error:  # loky dies of one whose class the run cannot import
        return Reply(task.id, None, 0, Parcel(error))


class Worker:
    """A pool of one. Its `future` is that of `task`, or with no task that of `install`."""

    def __init__(self, environment: dict[str, str]) -> None:
        self._pool = ProcessPoolExecutor(
            1, initializer=_set_up, initargs=(os.getpid(),), env=environment
        )
        self._process: psutil.Process | None = None  # known once it has answered
        self._first_memory = 0
        self.function: Any = None
        self.future: Any = None
        self.task: Task | None = None
        self.started = 0.0

    def install(self, function: Callable[..., Any]) -> None:
        self.function, self.future = function, self._pool.submit(_install, Runner(function))

    def finish_install(self) -> None:
        future, self.future, self._first_memory = self.future, None, 0
        with suppress(psutil.NoSuchProcess):  # its death shows when it is next employed
            self._process = psutil.Process(future.result())

    def start(self, task: Task) -> None:
        self.future = self._pool.submit(_perform, task)
        self.task, self.started = task, time.perf_counter()

    def has_leaked(self) -> bool:
        """To be asked after each call. What the first one loads does not count."""
        with suppress(psutil.Error):
            memory = self._process.memory_info().rss if self._process else 0
            self._first_memory = self._first_memory or memory
            return memory - self._first_memory > LEAK
        return False

    def family(self) -> list[psutil.Process]:
        """With its programs, which can no longer be traced to it once it has exited."""
        return [self._process, *children_of(self._process)] if self._process else []

    def shut_down(self) -> None:
        """Between calls it exits as any program does, and so flushes its files."""
        is_calling = self.task is not None and not self.future.done()
        if is_calling and self._process:
            kill_tree(self._process)
        self._pool.shutdown(kill_workers=is_calling or not self._process)


def end_workers(workers: list[Worker]) -> None:
    """All at once. What is left of them and their programs after `EXIT_PATIENCE` is killed."""
    processes = [process for worker in workers for process in worker.family()]
    exits = [threading.Thread(target=worker.shut_down) for worker in workers]
    deadline = time.perf_counter() + EXIT_PATIENCE
    try:
        for thread in exits:
            thread.start()
        for thread in exits:
            thread.join(deadline - time.perf_counter())
    finally:
        for process in processes:
            kill_tree(process)
    for thread in exits:
        thread.join()
