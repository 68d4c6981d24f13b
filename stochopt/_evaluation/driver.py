"""The loop that joins a run to its objective."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._common.arrays import Array
from .._core.batch import TOLD
from .._core.run import Run
from .evaluator import Evaluator

Watcher = Callable[[float], None]  # called as values come in, with the seconds that they took


def drive(
    run: Run, evaluator: Evaluator, watchers: Sequence[Watcher] = (), until: float = math.inf
) -> None:
    """Go on to the end, or stop before the round that would pass `until` calls."""
    while not run.done:
        calls = run.ask()
        if run.nfev + len(calls.points) > until:
            return
        if watchers or calls.ledger:
            rows = np.flatnonzero(calls.itemized(run.record.width).stage < TOLD)
            evaluator.stream(calls, rows, partial(_report, run, evaluator, calls.start, watchers))
        else:
            run.tell(evaluator.measure(calls), evaluator.reader.row)


def _report(
    run: Run,
    evaluator: Evaluator,
    start: int,
    watchers: Sequence[Watcher],
    rows: Array,
    values: Array,
    seconds: float,
) -> None:
    run.tell(values, evaluator.reader.row, start + rows)
    for watcher in watchers:
        watcher(seconds)
