"""Making the fits of a round, side by side and for as long as there is time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._common.arrays import Array
from .log import Fit, Log, Outcome, Round
from .scoring import Data, grid_of_one, outcome_of, steering_score
from .splits import Splits


def make_pool(n_jobs: int | None, pre_dispatch: int | str) -> Parallel:
    """It hands over each fit as it ends, so that no finished one is lost to an interruption."""
    try:
        return Parallel(n_jobs, pre_dispatch=pre_dispatch, return_as="generator_unordered")
    except ValueError:  # joblib's "multiprocessing" backend can only return a whole round
        return Parallel(n_jobs, pre_dispatch=pre_dispatch)


def start_workers(pool: Parallel, estimator: Any) -> None:
    """Processes take seconds to start and to import the estimator, which is no part of the pace."""
    list(pool(delayed(_receive)(estimator) for _ in range(effective_n_jobs(pool.n_jobs))))


def _receive(estimator: Any) -> None:
    """Unpickling this function and its argument is the work."""


class Fitter:
    """It fills in the log, and calls `on_change` when a round is planned or a fit has ended."""

    def __init__(
        self,
        search: Any,
        data: Data,
        splits: Splits,
        log: Log,
        pool: Parallel,
        on_change: Callable[[], None],
    ) -> None:
        self._search, self._data, self._splits = search, data, splits
        self._log, self._pool, self._on_change = log, pool, on_change

    def plan(self, planned: Round) -> None:
        self._log.rounds.append(planned)
        self._on_change()

    def finish(self, may_start: Callable[[int], bool]) -> Array:
        """The scores of the last round, which is cut off at the first fit that may not start."""
        last = self._log.rounds[-1]
        for index, outcome in self._pool(self._tasks(last.fits, may_start)):
            last.fits[index].outcome = outcome
            self._log.finished += 1
            self._on_change()
        last.fits[:] = [fit for fit in last.fits if fit.outcome]
        if not last.fits:
            self._log.rounds.pop()
        return self.scores(last)

    def scores(self, of: Round) -> Array:
        refit = self._search.refit
        return np.array([steering_score(fit.outcome, refit) for fit in of.fits if fit.outcome])

    def _tasks(self, fits: list[Fit], may_start: Callable[[int], bool]) -> Iterator[Any]:
        # The gaps that interrupted workers left are always filled, so that no duel lacks a side.
        reached = max((index for index, fit in enumerate(fits) if fit.outcome), default=-1)
        for index, fit in enumerate(fits):
            if index > reached and not may_start(index):
                return
            if not fit.outcome:
                grid = grid_of_one(self._search, fit.candidate.params, self._splits.at(fit.turn))
                yield delayed(_numbered_outcome)(index, grid, self._data)


def _numbered_outcome(index: int, grid: Any, data: Data) -> tuple[int, Outcome]:
    return index, outcome_of(grid, data)
