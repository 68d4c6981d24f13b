"""Keeping two live runs from one file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock ends with its process, however that dies, and a fork does not inherit it.

    Its file stays, since two runs could each lock a file of that name if one were removed.
    """
    from filelock import FileLock, Timeout  # slow to import

    # A soft lock is the mere presence of a file, which a killed run would leave behind.
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0, fallback_to_soft=False)
    with ExitStack() as held:
        try:
            if path.parent.is_dir():  # filelock would create a mistyped folder
                held.enter_context(lock)
        except Timeout:
            raise ValueError(
                f"The checkpoint {path} is in use by another run. Give each run a path of its own."
            ) from None
        except OSError:  # some network drives have no locks, and the run goes on without one
            pass
        yield
