"""One BLAS thread for our own linear algebra, whose matrices are too small to gain from more."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are looked for)
from threadpoolctl import ThreadpoolController

# The limit is the whole process's, so the first run to come sets it and the last one lifts it.
_guard, _limit, _inside = threading.Lock(), ExitStack(), 0
_libraries = cache(ThreadpoolController)  # finding them takes milliseconds


@contextmanager
def quiet_algebra() -> Iterator[None]:
    """On one thread, and with no warnings of the NaN that failed calls and overflows leave."""
    global _inside
    with _guard:
        if not _inside:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _inside += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _guard:
            _inside -= 1
            if not _inside:
                _limit.close()
