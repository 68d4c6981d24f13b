"""What is sent to a worker, and what comes back."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any
from uuid import uuid4

from .parcels import Parcel, survives_pickling
from .randomness import seed_globals

_IMPORT = uuid4().int  # with the process id, tells this process from one on any machine


@dataclass(frozen=True)
class Task:
    id: int
    seed: int  # for the global generators of a worker process
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Lost:
    """In place of the value of a task that never ended."""

    reason: str
    timed_out: bool = False


@dataclass(frozen=True)
class Reply:
    id: int
    value: Any
    seconds: float
    error: BaseException | Parcel | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error.unpack() if isinstance(self.error, Parcel) else self.error
        return self.value


@dataclass(frozen=True)
class Runner:
    """Forked workers start with equal global generators, and would repeat each other's noise."""

    function: Callable[..., Any]
    token: str = ""  # new for each run, or Dask would replay what an earlier one got
    home: tuple[int, int] = field(default_factory=lambda: (_IMPORT, os.getpid()))

    def __call__(self, task: Task) -> Reply:
        away, start = (_IMPORT, os.getpid()) != self.home, perf_counter()
        if away:
            seed_globals(task.seed)
        try:
            return Reply(task.id, self.function(*task.arguments), perf_counter() - start)
        except StopIteration as error:  # a map would take it for the end of its tasks
            return Reply(task.id, None, 0, Parcel(error) if away else error)
        except Exception as error:
            if away and not survives_pickling(error):  # it would break the pool, or hang it
                return Reply(task.id, None, 0, Parcel(error))
            raise  # for the pool to see, which may be set to try again
        finally:
            if away and sys.stdout:  # a pool may end its workers without flushing
                sys.stdout.flush()
