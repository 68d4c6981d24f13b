"""Worker processes that can hang or die one at a time, and leave the others at work."""

from __future__ import annotations

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

from joblib import cpu_count

from .tasks import Lost, Reply, Task
from .worker import Worker, end_workers

THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
)


class Processes:
    def __init__(self, count: int, timeout: float | None) -> None:
        self._count, self._timeout = cpu_count() if count == -1 else count, timeout or math.inf
        share = str(max(1, cpu_count() // self._count))
        self._environment = {name: os.environ.get(name, share) for name in THREAD_LIMITS}
        self._workers: list[Worker] = []

    def spread(self, function: Callable[..., Any], tasks: list[Task]) -> Iterator[list[Reply]]:
        queue, wanted = deque(tasks), min(self._count, len(tasks))
        while queue or any(worker.task for worker in self._workers):
            self._workers += [Worker(self._environment) for _ in range(wanted - len(self._workers))]
            for worker in [worker for worker in self._workers if worker.future is None]:
                self._employ(worker, function, queue)
            busy = [worker for worker in self._workers if worker.future]
            wait([worker.future for worker in busy], self._time_left(), FIRST_COMPLETED)
            if replies := [reply for worker in busy if (reply := self._collect(worker))]:
                yield replies

    def _employ(self, worker: Worker, function: Callable[..., Any], queue: deque[Task]) -> None:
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

    def _collect(self, worker: Worker) -> Reply | None:
        future, task, seconds = worker.future, worker.task, time.perf_counter() - worker.started
        if task is None:
            if future.done():
                worker.finish_install()
            return None
        if future.done():
            worker.future = worker.task = None
            if not isinstance(error := future.exception(), BrokenExecutor):
                if worker.has_leaked():
                    self._dismiss(worker)
                return Reply(task.id, None, seconds, error) if error else future.result()
            lost = Lost("its worker died")
        elif seconds >= self._timeout:
            lost = Lost(f"it took more than timeout={self._timeout:g} seconds", timed_out=True)
        else:
            return None
        self._dismiss(worker)
        return Reply(task.id, lost, seconds)

    def _dismiss(self, worker: Worker) -> None:
        self._workers.remove(worker)
        end_workers([worker])

    def close(self) -> None:
        workers, self._workers = self._workers, []
        end_workers(workers)
