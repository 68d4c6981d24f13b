"""Ending a worker process together with the programs that it started."""

from __future__ import annotations

import os
import signal
import threading
import time
from contextlib import suppress
from typing import NoReturn

import psutil

PARENT_CHECK = 0.2  # seconds


def children_of(process: psutil.Process) -> list[psutil.Process]:
    try:
        return process.children()
    except psutil.Error:
        return []


def kill_tree(process: psutil.Process) -> None:
    """Each process is halted first, or it could answer the death of a child with a new one."""
    with suppress(psutil.Error):  # it has ended already, or is another user's
        try:
            process.suspend()
            for child in children_of(process):
                kill_tree(child)
        finally:
            process.kill()


def end_with(parent: int) -> None:
    """In a worker: end with all its programs on SIGTERM, or when `parent` is gone."""
    signal.signal(signal.SIGTERM, lambda *_: _end_now())
    # Ctrl-C is left to the run. Here, `subprocess.run` would answer it by killing a wrapper script,
    # whose programs could then not be traced. SIG_IGN would be inherited by them.
    signal.signal(signal.SIGINT, lambda *_: None)
    if hasattr(os, "register_at_fork"):  # a pool that `fun` forks must end when it is told to
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_CHECK)
    _end_now()


def _end_now() -> NoReturn:
    for child in children_of(psutil.Process()):
        kill_tree(child)
    os._exit(1)
