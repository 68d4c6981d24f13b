"""One BLAS thread for our own linear algebra, whose matrices are too small to gain from more.

The limit is the whole process's. Where two threads each save, set and restore it, one can save
the other's 1 and restore that for good. So only the main thread sets it, and only while no other
thread has a run, whose `fun` may set limits too.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from weakref import WeakSet

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are looked for)
from threadpoolctl import ThreadpoolController

_threads_with_runs: WeakSet[threading.Thread] = WeakSet()  # besides the main one


@contextmanager
def quiet_algebra() -> Iterator[None]:
    """On one thread, and with no warnings of the NaN that failed calls and overflows leave."""
    thread = threading.current_thread()
    is_main = thread is threading.main_thread()
    if not is_main and thread not in _threads_with_runs:
        with _guard(os.getpid()):
            _threads_with_runs.add(thread)
    with _one_thread() if is_main else nullcontext(), np.errstate(all="ignore"):
        yield


@contextmanager
def _one_thread() -> Iterator[None]:
    with _guard(os.getpid()):
        is_alone = not any(thread.is_alive() for thread in _threads_with_runs)
        # A 1 that is there already may be another thread's, and is not ours to restore.
        is_needed = any(library.get_num_threads() != 1 for library in _blas().lib_controllers)
        with _blas().limit(limits=1) if is_alone and is_needed else nullcontext():
            yield


@cache  # one for each process, as a fork could inherit it locked
def _guard(pid: int) -> threading.RLock:
    """Held with the limit, so that a run in a new thread waits until that is lifted."""
    return threading.RLock()


@cache  # finding the libraries takes milliseconds
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
