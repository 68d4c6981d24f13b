"""Spreading tasks over processes, threads or a cluster."""

from __future__ import annotations

import concurrent.futures
import multiprocessing.pool
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any
from uuid import uuid4

from .._common import checks
from .tasks import Lost, Reply, Runner, Task

# It yields the replies in any order, as soon as there are some.
Spread = Callable[[Callable[..., Any], list[Task]], Iterator[list[Reply]]]


@contextmanager
def open_workers(
    workers: int | Callable[..., Any], timeout: float | None = None
) -> Iterator[Spread]:
    """Processes that are started here are ended on the way out."""
    if not callable(workers) and (workers != 1 or timeout) and _can_start_processes(timeout):
        from .processes import Processes  # joblib is slow to import

        with closing(Processes(workers, timeout)) as processes:
            yield processes.spread
    else:
        yield (
            partial(_through_map, _unordered(workers), uuid4().hex)
            if callable(workers)
            else in_turn
        )


def in_turn(function: Callable[..., Any], tasks: list[Task]) -> Iterator[list[Reply]]:
    runner = Runner(function)
    return ([runner(task)] for task in tasks)


def _can_start_processes(timeout: float | None) -> bool:
    if not multiprocessing.current_process().daemon:
        return True
    reason = "a daemon process, such as a worker of a Pool, cannot start processes"
    if timeout:
        raise ValueError(f"timeout cannot be kept, as {reason}. Use a ProcessPoolExecutor.")
    checks.warn_unused("workers", f"{reason}, so the calls are serial")
    return False


def _unordered(mapper: Callable[..., Any]) -> Callable[..., Any]:
    """The `map` of the standard pools would hold back finished calls behind a slow one."""
    pool: Any = getattr(mapper, "__self__", None)
    if getattr(mapper, "__func__", None) is multiprocessing.pool.Pool.map:
        return pool.imap_unordered
    if isinstance(pool, concurrent.futures.Executor) and mapper.__name__ == "map":
        return lambda function, tasks: [pool.submit(function, task) for task in tasks]
    return mapper


def _through_map(
    mapper: Callable[..., Any], token: str, function: Callable[..., Any], tasks: list[Task]
) -> Iterator[list[Reply]]:
    futures, missing = {}, {task.id for task in tasks}
    for task, outcome in zip(tasks, mapper(Runner(function, token), tasks), strict=False):
        if hasattr(outcome, "add_done_callback"):
            futures[outcome] = task.id
            missing.discard(task.id)
        elif isinstance(outcome, Reply) and outcome.id in missing:
            missing.remove(outcome.id)
            yield [outcome]
    yield from _as_completed(futures)
    if missing:
        raise RuntimeError(
            f"workers gave no result for {len(missing)} of {len(tasks)} tasks. Like map, it must"
            " give what the function returns for each, though in any order."
        )


def _as_completed(futures: dict[Any, int]) -> Iterator[list[Reply]]:
    """For the futures of Dask as for those of the standard library."""
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    try:
        while futures:
            some = [finished.get(), *(finished.get() for _ in range(finished.qsize()))]
            yield [_reply_of(future, futures.pop(future)) for future in some]
    finally:
        for future in futures:
            future.cancel()


def _reply_of(future: Any, task_id: int) -> Reply:
    try:
        return future.result()
    except Exception as error:
        died = type(error).__name__ == "KilledWorker"  # Dask's, after it has tried again
        return (
            Reply(task_id, Lost("its worker died"), 0) if died else Reply(task_id, None, 0, error)
        )


def warn_of_copied_noise(name: str) -> None:
    checks.warn(
        f"{name} takes neither rng nor seed. If it keeps a generator of its own, every worker gets"
        " a copy of it and repeats the same noise. Give it an rng parameter."
    )
