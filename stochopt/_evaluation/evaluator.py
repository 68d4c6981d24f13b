"""Measuring a batch of calls."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._common.arrays import Array
from .._core.batch import Calls
from .._options.settings import Settings
from .objective import Objective, Skipped
from .randomness import globals_restored
from .workers import Map


class Evaluator:
    """`final` measures the answer, where that takes another function than the search does."""

    def __init__(
        self,
        settings: Settings,
        search: Objective,
        final: Objective | None = None,
        workers: Map | None = None,
    ) -> None:
        self._search, self._final = search, final or search
        plain = partial(self._spread, workers) if workers else self._one_by_one
        self._measure = self._vectorized if settings.vectorized else plain
        self._borrows_globals = settings.crn == "global"

    def measure(self, calls: Calls) -> Array:
        """Values with shape (calls, *runs, outputs)."""
        objective = self._final if calls.final else self._search
        if not self._borrows_globals:
            return self._measure(objective, calls)
        with globals_restored():
            return self._measure(objective, calls)

    def _one_by_one(self, objective: Objective, calls: Calls) -> Array:
        points, seeded = calls.points, objective.takes_seed
        values = np.empty((len(points), objective.outputs))
        for index in range(len(points)):
            values[index] = value = objective(points[index], calls.seed_of(index) if seeded else 0)
            if type(value) is Skipped:
                calls.error = value.error
        return values

    def _spread(self, workers: Map, objective: Objective, calls: Calls) -> Array:
        tasks = [
            (calls.unshared_seed_of(index), np.array(point), calls.seed_of(index))
            for index, point in enumerate(calls.points)
        ]
        values = list(workers(objective, tasks))
        calls.error = next((value.error for value in values[::-1] if type(value) is Skipped), "")
        return np.array([np.broadcast_to(value, objective.outputs) for value in values], float)

    def _vectorized(self, objective: Objective, calls: Calls) -> Array:
        """Plus and minus probes that share random numbers go in two calls with one seed."""
        values, shared = np.empty((*calls.points.shape[:-1], objective.outputs)), calls.shared
        for rows in (slice(0, shared, 2), slice(1, shared, 2), slice(shared, len(values))):
            if rows.start < rows.stop:
                points = calls.points[rows].reshape(-1, calls.points.shape[-1])
                found = objective(points, calls.seed_of(rows.start))
                if type(found) is Skipped:
                    values[rows], calls.error = np.nan, found.error
                else:
                    values[rows] = found.reshape(values[rows].shape)
        return values
