"""Keeping a file up to date while a run goes on."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from .._core.run import Run
from .._options.settings import Settings
from .file import Entries, Updates
from .snapshot import ANY_FUN, Snapshot, save

PATIENCE = 40  # cheap calls go on for so many times the cost of a write, before the next
SLOW_CALL = 0.01  # seconds; a call this slow is worth a write of its own


def open_run(settings: Settings, fun: Entries = ANY_FUN) -> Run:
    """A new run, or the one in the checkpoint."""
    if settings.checkpoint and settings.checkpoint.exists():
        return Snapshot.read(settings.checkpoint).resume(settings, fun)
    return Run(settings)


class Checkpoint:
    """It writes at once, so that a path that cannot be written fails before the first call."""

    def __init__(self, run: Run, path: Path, fun: Entries = ANY_FUN) -> None:
        self._run, self._path, self._fun = run, path, fun
        self._updates = Updates("run")
        self._held_interrupt: Callable[[], Any] | None = None
        self._write()

    def update(self, seconds: float = math.inf) -> None:
        """To be called as values come in, with the time that they took."""
        if interrupt := self._held_interrupt:
            self._held_interrupt = None
            interrupt()
        overdue = perf_counter() - self._written_at > PATIENCE * self._cost
        if seconds >= SLOW_CALL or overdue or self._run.done:
            self._try_write()

    def note_changes(self, fun: Entries) -> None:
        """`fun` may write to its own args, and a repeated call is still the same."""
        if changed := {
            f"{name}.at_end": own for name, own in fun.items() if own != self._fun[name]
        }:
            self._fun = self._fun | changed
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
            save(self._run, self._path, self._fun)
        finally:
            self._written_at = perf_counter()
            self._cost = self._written_at - start

    def _try_write(self) -> None:
        self._updates.attempt(self._write)
