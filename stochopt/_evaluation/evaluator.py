"""Measuring the calls of a round."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._core.batch import SEARCH, Calls
from .._options.settings import Settings
from .objective import Objective, Skipped
from .randomness import globals_restored
from .tasks import Lost, Reply, Task
from .workers import Spread, in_turn

# Takes the rows of the calls that have just ended, their values, and the seconds that they took.
Report = Callable[[Array, Array, float], None]


class Evaluator:
    """`final` measures the answer, where that takes another function than the search does."""

    def __init__(
        self,
        settings: Settings,
        search: Objective,
        final: Objective | None = None,
        workers: Spread | None = None,
    ) -> None:
        self._settings, self._search, self._final = settings, search, final or search
        self._spread = workers or in_turn
        self._borrows_globals = settings.crn == "global"
        self._plain = not (workers or settings.vectorized or self._borrows_globals)

    def measure(self, calls: Calls) -> Array:
        """Values with shape (calls, *runs, outputs)."""
        objective, points = self._search if calls.purpose == SEARCH else self._final, calls.points
        values = np.empty((*points.shape[:-1], objective.outputs))
        if not self._plain:
            self.stream(
                calls, np.arange(len(points)), lambda rows, own, _: values.__setitem__(rows, own)
            )
            return values
        seeded = objective.takes_seed  # this loop spares a cheap function the cost of tasks
        for index in range(len(points)):
            values[index] = value = objective(points[index], calls.seed_of(index) if seeded else 0)
            if type(value) is Skipped:
                calls.error = value.error
        return values

    def stream(self, calls: Calls, rows: Array, report: Report) -> None:
        """Measure these calls of the round, and report each as soon as it has ended."""
        objective = self._search if calls.purpose == SEARCH else self._final
        groups = self._groups(calls, rows)
        tasks = [self._task(calls, own) for own in groups.values()]
        for replies in self._replies(objective, tasks):
            good = [reply for reply in replies if not self._is_fatal(reply)]
            if good:
                values = [
                    self._values(calls, groups[r.id], r.value, objective.outputs) for r in good
                ]
                done = np.concatenate([groups[reply.id] for reply in good])
                report(done, np.concatenate(values), sum(reply.seconds for reply in good))
            for reply in filter(self._is_fatal, replies):
                raise reply.error or self._death(calls, groups[reply.id])

    def _groups(self, calls: Calls, rows: Array) -> dict[int, Array]:
        """The rows of each task. Vectorized probes that share random numbers go in two."""
        if self._settings.vectorized:
            side = np.where(rows < calls.shared, rows % 2, 2)
            return {int(own[0]): own for own in (rows[side == k] for k in range(3)) if own.size}
        return dict(zip(rows.tolist(), rows[:, None], strict=True))

    def _task(self, calls: Calls, rows: Array) -> Task:
        first, points = int(rows[0]), calls.points[rows]
        x = points.reshape(-1, points.shape[-1]) if self._settings.vectorized else points[0]
        return Task(first, calls.unshared_seed_of(first), (x, calls.seed_of(first)))

    def _replies(self, objective: Objective, tasks: list[Task]) -> Iterator[list[Reply]]:
        stream = self._spread(objective, tasks)
        while True:  # between two calls the callback may run, and must meet the user's own state
            with globals_restored() if self._borrows_globals else nullcontext():
                replies = next(stream, None)
            if replies is None:
                return
            yield replies

    def _is_fatal(self, reply: Reply) -> bool:
        died = isinstance(reply.value, Lost) and not reply.value.timed_out
        return bool(reply.error) or (died and self._settings.on_error != "skip")

    def _values(self, calls: Calls, rows: Array, value: Any, outputs: int) -> Array:
        shape = (len(rows), *calls.points.shape[1:-1], outputs)
        if isinstance(value, Lost | Skipped):
            calls.error = value.error if isinstance(value, Skipped) else f"none, but {value.reason}"
            value = np.nan
        return np.reshape(value, shape) if np.ndim(value) else np.full(shape, value, float)

    def _death(self, calls: Calls, rows: Array) -> BrokenProcessPool:
        x = self._settings.layout.unpack(calls.points[rows[0]])
        return BrokenProcessPool(
            f"A worker died in the call at x={x}, with seed {calls.seed_of(int(rows[0]))}. Pass"
            ' on_error="skip" to count such a call as failed and go on.'
        )
