"""The loop that joins a run to its objective."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._common.arrays import Array
from .._core.batch import TOLD, Calls
from .._core.run import Run
from .._core.timing import keep_time
from .evaluator import Evaluator

Watcher = Callable[[float], None]  # called as values come in, with the seconds that they took


def drive(
    run: Run, evaluator: Evaluator, watchers: Sequence[Watcher] = (), until: float = math.inf
) -> None:
    """Go on to the end, or stop before the round that would pass `until` calls."""
    is_first = True
    while not run.done:
        calls = run.ask()
        if run.nfev + len(calls.points) > until:
            return
        most = _most_in_one_go(run, calls) if run.clock else None
        if watchers or calls.ledger or most:
            rows = np.flatnonzero(calls.itemized(run.record.width).stage < TOLD)[:most]
            evaluator.stream(calls, rows, partial(_report, run, evaluator, calls.start, watchers))
        else:
            run.tell(evaluator.measure(calls), evaluator.reader.row)
        if run.clock:
            if is_first and most:  # the first calls may have started workers, or compiled code
                run.clock.count_from(run.calls_made)
            is_first = False
            keep_time(run)
            for watcher in watchers:
                watcher(0.0)


def _most_in_one_go(run: Run, calls: Calls) -> int | None:
    """The calls to make before the next look at the clock. None for the whole round."""
    at_once = run.settings.calls_at_once
    if not (run.clock and at_once and run.searching):
        return None
    # A quarter of the time left, so that calls which turn out slower do not overrun it.
    safe = run.clock.calls_left() / 4 if run.clock.knows_pace else 0
    most = max(1, int(safe) // at_once) * at_once
    return most if most < len(calls.points) else None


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
