"""Measuring the calls of a round."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._common.arrays import Array, widened
from .._core.batch import SEARCH, Calls
from .._options.outputs import Outputs
from .._options.settings import Settings
from .objective import Objective, Skipped
from .randomness import globals_restored
from .readings import Reader, Reading
from .tasks import Lost, Reply, Task
from .workers import Spread, in_turn

BARE = Outputs(1, known=True)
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
        self.reader, self._spread = Reader(settings), workers or in_turn
        self._borrows_globals = settings.crn == "global"
        self._plain = not (workers or settings.vectorized or self._borrows_globals)

    def measure(self, calls: Calls) -> Array:
        """Values with shape (calls, *runs, outputs)."""
        objective, points = self._search if calls.purpose == SEARCH else self._final, calls.points
        if not self._plain:
            parts: list[tuple[Array, Array]] = []
            self.stream(calls, np.arange(len(points)), lambda *part: parts.append(part[:2]))
            order = np.argsort(np.concatenate([rows for rows, _ in parts]))
            return self.reader.join([values for _, values in parts])[order]
        seeded, is_bare = objective.takes_seed, self.reader.row == BARE
        values = np.empty((len(points), 1))
        for index in range(len(points)):  # this loop spares a cheap function the cost of tasks
            value = objective(points[index], calls.seed_of(index) if seeded else 0)
            if is_bare and isinstance(value, float) and type(value) is not Skipped:
                values[index, 0] = value
            else:
                own = self._values(calls, 1, value)
                values, is_bare = widened(values, own.shape[-1]), self.reader.row == BARE
                values[index] = own[0]
        return values

    def stream(self, calls: Calls, rows: Array, report: Report) -> None:
        """Measure these calls of the round, and report each as soon as it has ended."""
        objective = self._search if calls.purpose == SEARCH else self._final
        groups = self._groups(calls, rows)
        tasks = [self._task(calls, own) for own in groups.values()]
        for replies in self._replies(objective, tasks):
            good, values = [reply for reply in replies if not self._is_fatal(reply)], []
            try:
                for reply in good:
                    values.append(self._values(calls, len(groups[reply.id]), reply.value))
            finally:  # those before a faulty one are kept
                if good := good[: len(values)]:
                    done = np.concatenate([groups[reply.id] for reply in good])
                    report(done, self.reader.join(values), sum(reply.seconds for reply in good))
            for reply in filter(self._is_fatal, replies):
                reply.result()  # raises its error, if it has one
                raise self._death(calls, groups[reply.id])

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
        return reply.error is not None or (died and self._settings.on_error != "skip")

    def _values(self, calls: Calls, count: int, value: Any) -> Array:
        shape = (count, *calls.points.shape[1:-1])
        if isinstance(value, Lost | Skipped):
            calls.error = value.error if isinstance(value, Skipped) else f"none, but {value.reason}"
            return np.full((*shape, self.reader.row.width), np.nan)
        if isinstance(value, float):
            value = Reading(np.array([value]), *np.empty((2, 0)))
        return self.reader.read(value).reshape(*shape, -1)

    def _death(self, calls: Calls, rows: Array) -> BrokenProcessPool:
        (x,) = self._settings.layout.unpack_calls(calls.points[rows[:1]])
        return BrokenProcessPool(
            f"A worker died in the call at x={x}, with seed {calls.seed_of(int(rows[0]))}. Pass"
            ' on_error="skip" to count such a call as failed and go on.'
        )
