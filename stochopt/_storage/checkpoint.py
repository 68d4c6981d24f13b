"""Keeping a file up to date while a run goes on."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from .._common.checks import warn
from .._core.run import Run
from .._options.settings import Settings
from .snapshot import Snapshot, save

PATIENCE = 40  # the run goes on for so many times the cost of a write, before the next
SLOW_CALL = 0.01  # seconds; calls this slow are worth a write after every batch


def open_run(settings: Settings, fun_name: str = "") -> Run:
    """A new run, or the one in the checkpoint."""
    if settings.checkpoint and settings.checkpoint.exists():
        return Snapshot.read(settings.checkpoint).resume(settings, fun_name)
    return Run(settings)


def qualified_name(fun: Any) -> str:
    while isinstance(fun, partial) or type(fun).__name__ == "_OnArray":
        fun = fun.func if isinstance(fun, partial) else fun.__wrapped__
    return getattr(fun, "__qualname__", type(fun).__qualname__)


class Checkpoint:
    """It writes at once, so that a path that cannot be written fails before the first call."""

    def __init__(self, run: Run, path: Path, fun_name: str = "") -> None:
        self._run, self._save = run, partial(save, run, path, fun_name)
        self._warned = False
        self._held_interrupt: Callable[[], Any] | None = None
        self._write()

    def update(self, at_once: bool = False) -> None:
        """To be called after each batch."""
        if interrupt := self._held_interrupt:
            self._held_interrupt = None
            interrupt()
        waited, calls = perf_counter() - self._written_at, self._run.nfev - self._written_nfev
        slow = waited > max(SLOW_CALL * calls, self._cost)
        if at_once or self._run.done or slow or waited > PATIENCE * self._cost:
            self._try_write()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Save on the way out of an exception. Ctrl-C waits while the state is half updated."""
        handler = signal.getsignal(signal.SIGINT)
        holds = callable(handler) and threading.current_thread() is threading.main_thread()
        if holds:
            signal.signal(signal.SIGINT, partial(self._interrupt, handler))
        try:
            yield
        except BaseException:
            if not self._run.updating:
                self._try_write()
            raise
        finally:
            if holds:
                signal.signal(signal.SIGINT, handler)

    def _interrupt(self, handler: Any, number: int, frame: Any) -> None:
        if self._run.updating and not self._held_interrupt:  # a second Ctrl-C does not wait
            self._held_interrupt = partial(handler, number, frame)
        else:
            handler(number, frame)

    def _write(self) -> None:
        start = perf_counter()
        try:
            self._save()
        finally:
            self._written_at, self._written_nfev = perf_counter(), self._run.nfev
            self._cost = self._written_at - start

    def _try_write(self) -> None:
        try:
            self._write()
        except OSError as error:  # a full disk must not cost the run as well
            if not self._warned:
                self._warned = True
                warn(f"{error}. The run goes on, and will try again.")
