"""Independent runs of one setting, in lockstep where that is possible."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.arrays import Array, finite_mean
from .._common.streams import Stream, call_seed, child_seed
from .._core.batch import Calls
from .._core.duels import against
from .._core.failures import failed
from .._core.result import results
from .._core.run import Run
from .._evaluation.driver import drive
from .._evaluation.evaluator import Evaluator
from .._evaluation.objective import Objective
from .._evaluation.progress import make_bar
from .._evaluation.tasks import Lost, Task
from .._evaluation.workers import Spread, open_workers, warn_of_copied_noise
from .._options.parse import parse_settings

CHUNK = 250  # runs in lockstep; fixed, so that the answer does not depend on the workers
WORST = 1e100  # the score of a run that has none; scikit-learn can still square it
NOT_FOR_SINGLE_RUNS = {"rng", "workers", "disp", "checkpoint", "timeout", "maxtime", "fun", "loss"}


@dataclass(frozen=True)
class Outcome:
    """A row a run. `x` and `scores` have a column for each budget, then one for the end."""

    results: list[OptimizeResult]
    x: Array
    scores: Array


class Experiment:
    """A checked problem and setting. Without a `loss`, a point is scored by fresh calls."""

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        options: Mapping[str, Any],
        loss: Callable[..., Any] | None = None,
        score_calls: int = 0,
    ) -> None:
        options = dict(options)
        method, args = options.pop("method", "spsa"), options.pop("args", ())
        x0 = options.pop("x0", x0)
        for name in options.keys() & NOT_FOR_SINGLE_RUNS:
            raise ValueError(f"{name} cannot be set for the single runs of a study. Leave it out.")
        self.settings = parse_settings(method, x0, options)
        self.objective = Objective(fun, args, self.settings)
        # A diverging run is a finding of the study, and must not end it.
        self.objective.tolerate(OverflowError)
        self._loss = None if loss is None else checks.function("loss", loss)
        self._score_calls = score_calls
        run = Run(self.settings)  # which also checks the budget
        self._start = run.region.start
        self.settings, self.maxfev = run.settings, run.budget.search_calls + run.budget.final_calls

    def tasks(self, seed: int, n_runs: int) -> list[tuple[int, tuple[int, ...]]]:
        """The seed and the lockstep shape of each task."""
        settings = self.settings
        if (
            settings.vectorized
            and settings.rule == "textbook"
            and not (settings.callback or settings.tol)
        ):
            shapes: list[Any] = [(min(CHUNK, n_runs - done),) for done in range(0, n_runs, CHUNK)]
        else:
            shapes = [()] * n_runs
        return [(child_seed(seed, Stream.RUNS, i), shape) for i, shape in enumerate(shapes)]

    def perform(self, seed: int, runs: tuple[int, ...], budgets: Sequence[int]) -> Outcome:
        run = Run(replace(self.settings, seed=seed), runs)
        evaluator, stops = Evaluator(self.settings, self.objective), []
        with np.errstate(over="ignore", invalid="ignore"):
            for budget in (*budgets, np.inf):
                drive(run, evaluator, until=budget)
                stops.append(np.atleast_2d(run.rule.answer() if run.searching else run.outcome.x))
            scores = [self._score(x, child_seed(seed, Stream.SCORES)) for x in stops]
            return Outcome(results(run), np.stack(stops, 1), np.stack(scores, 1))

    def measure(self, points: Array, seed: int) -> Array:
        """One call at each row of `points`, with NaN for a failure."""
        evaluator = Evaluator(self.settings, self.objective)
        with np.errstate(over="ignore", invalid="ignore"):
            points = against(points, self._start) if self.settings.pairwise else points
            values, row = evaluator.measure(Calls(points, 0, seed)), evaluator.reader.row
        return np.where(
            failed(values, replace(self.settings, row=row))[:, None],
            np.nan,
            values[:, : row.values],
        )

    def reduce(self, values: Array) -> Array:
        """From (calls, runs, outputs) to each run's mean, or its squared length for a root."""
        mean = finite_mean(values)
        return self._bounded(mean[:, 0] if self.settings.measure == "value" else (mean**2).sum(1))

    def _score(self, x: Array, seed: int) -> Array:
        if self._loss:
            losses = [
                checks.reals(
                    "What loss returns", self._loss(self.settings.layout.unpack(row)), "a number"
                )
                for row in x
            ]
            return self._bounded(np.reshape(losses, len(x)))
        if not self._score_calls:
            return np.full(len(x), np.nan)
        values = self.measure(np.tile(x, (self._score_calls, 1)), seed)
        return self.reduce(values.reshape(self._score_calls, len(x), -1))

    def _bounded(self, scores: Array) -> Array:
        return np.where(np.abs(scores) < WORST, scores, self.settings.sign * WORST)


class Lab:
    """The workers and the progress bar of a study."""

    def __init__(self, mapper: Spread, bar: Any, parallel: bool) -> None:
        self._map, self._bar, self._may_copy_noise = mapper, bar, parallel

    def run(
        self, experiment: Experiment, seed: int, n_runs: int, budgets: Sequence[int] = ()
    ) -> Outcome:
        if self._may_copy_noise and not experiment.objective.takes_seed:
            warn_of_copied_noise("fun")
            self._may_copy_noise = False
        tasks = [
            Task(index, call_seed(own, -1), (own, runs, budgets))
            for index, (own, runs) in enumerate(experiment.tasks(seed, n_runs))
        ]
        done = {}
        for reply in chain.from_iterable(self._map(experiment.perform, tasks)):
            if isinstance(part := reply.result(), Lost):
                raise BrokenProcessPool(f"A run of the study was lost, as {part.reason}.")
            done[reply.id] = part
            if self._bar is not None:
                self._bar.update(len(part.results))
        parts = [done[task.id] for task in tasks]
        return Outcome(
            [result for part in parts for result in part.results],
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.scores for part in parts]),
        )


@contextmanager
def open_lab(workers: Any, disp: Any, total_runs: int) -> Iterator[Lab]:
    workers, disp = checks.workers("workers", workers), checks.flag("disp", disp)
    with (
        open_workers(workers) as mapper,
        make_bar(total=total_runs, unit="run") if disp else nullcontext() as bar,
    ):
        yield Lab(mapper, bar, workers != 1)
