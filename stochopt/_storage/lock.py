"""Keeping two live runs from one file."""

from __future__ import annotations

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# The system's locks end with their process, however it dies, but do not tell threads apart.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Where no lock can be made, as on some network drives, it goes on without one."""
    key, lock = (os.getpid(), path), path.with_name(f".{path.name}.lock")
    with _guard:
        if key in _held:
            raise _in_use(path)
        descriptor = _acquire(lock, path)
        _held.add(key)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):  # Windows removes no open file
                lock.unlink()
            os.close(descriptor)
        _held.discard(key)


def _acquire(lock: Path, path: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        except OSError:
            return None
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _in_use(path) from None
        with suppress(FileNotFoundError):  # its last holder may have just removed it
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _in_use(path: Path) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is in use by another run. Give each run a path of its own."
    )
