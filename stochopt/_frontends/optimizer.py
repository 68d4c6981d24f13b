"""Ask and tell, for objectives that are measured outside Python."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.arrays import Array
from .._core.batch import HANDED_OUT
from .._core.result import results
from .._core.run import Run
from .._core.timing import keep_time
from .._evaluation.progress import Progress
from .._options.parse import parse_settings
from .._options.settings import DEFAULTS
from .._storage.checkpoint import Checkpoint, open_run
from .._storage.lock import locked
from .._storage.problem import BUDGET, callables_of, options_of, start_of
from .._storage.snapshot import Snapshot, save
from .told import parse_ids, parse_points, parse_values

FOR_CALLING = ("workers", "vectorized", "on_error", "timeout")
NO_MODEL = (
    "x goes only into the record: with so many variables, or so few calls for each, no model is"
    " fitted, and the search takes a miss for noise."
)


@dataclass(frozen=True, eq=False)
class Batch:
    """What `Optimizer.ask` returns.

    Attributes
    ----------
    points : ndarray or list of dict
        Where to measure: each item has the form of ``x0``, or with ``pairwise`` is two of those.
    seeds : ndarray
        A seed below 2**31 for each point. With ``crn=True`` the two of a pair are equal.
    ids : ndarray
        A number for each point, by which `Optimizer.tell` takes its value.
    """

    points: Any
    seeds: Array
    ids: Array

    def __len__(self) -> int:
        return len(self.points)


class Optimizer:
    """A run that asks for measurements and is told their values.

    With the same `rng`, and ``numpy.random.default_rng(seed)`` as each call's generator, it is
    the same run as that of `minimize_spsa`, `minimize_fdsa` or `root_robbins_monro`.

    Parameters
    ----------
    x0 : array_like or dict
        The start.
    method : {"spsa", "fdsa", "robbins_monro", "least_squares"}
        With the last two, each measurement is a row of residuals.
    **options
        Those of `minimize_spsa`, with ``bounds``, ``constraints``, ``tol`` and ``callback``,
        but for those about calling: ``workers``, ``vectorized``, ``on_error`` and ``timeout``. A
        ``checkpoint`` is written at every `ask` and `tell`.

    Examples
    --------
    >>> import stochopt
    >>> optimizer = stochopt.Optimizer([0, 0], maxfev=200, rng=0)
    >>> while not optimizer.done:
    ...     batch = optimizer.ask()
    ...     optimizer.tell(((batch.points - 3) ** 2).sum(axis=1))
    >>> optimizer.result().x.round(2)
    array([3., 3.])
    """

    def __init__(self, x0: Any, method: Any = "spsa", **options: Any) -> None:
        for name in FOR_CALLING:
            if options.pop(name, None) not in (None, DEFAULTS[name]):
                checks.warn_unused(name, "with an Optimizer, the calls are yours to make")
        self._start(open_run(parse_settings(method, x0, options)))

    def _start(self, run: Run) -> None:
        path = run.settings.checkpoint
        self._run = run
        with locked(path) if path else nullcontext():
            self._checkpoint = Checkpoint(run, path) if path and not run.done else None
        self._progress = Progress(run) if run.settings.disp and not run.done else None

    @property
    def done(self) -> bool:
        """Whether the run is over, final calls and all."""
        return self._run.done

    def ask(self, count: int | None = None) -> Batch:
        """The next points to measure.

        Parameters
        ----------
        count : int, optional
            Hand out up to so many new points, whatever is still out. There are fewer, or none,
            when the run must wait for values. With no count it gives all the points that await a
            value, again and again, or else the next round.
        """
        count = None if count is None else checks.count("count", count, 0)
        if self.done:
            raise RuntimeError("The run is done, so there is nothing to ask. Call result().")
        with self._saving():
            calls = self._run.hand_out(count)
        return Batch(self._run.settings.layout.unpack_calls(calls["x"]), calls["seed"], calls["id"])

    def tell(self, values: Any, ids: ArrayLike | None = None, x: Any = None) -> None:
        """Take measured values. A mistake in them raises an error and changes nothing.

        Parameters
        ----------
        values : array_like
            One for each point, which may be a `Measurement`. NaN marks a failed measurement, or
            one that will never come.
        ids : array_like of int, optional
            Any of the points that await a value, in any order. By default all of them, in the
            order in which they were handed out.
        x : array_like or list of dict, optional
            The points that were really measured, one for each value and in the form of
            ``Batch.points``. The record and the model use them. The textbook rule refuses it.
        """
        awaited = self._run.record.select(HANDED_OUT)["id"]
        if ids is None and not awaited.size:
            raise RuntimeError("There is no batch to tell the values of. Call ask() first.")
        told = awaited if ids is None else parse_ids(ids, awaited)
        lone = isinstance(ids, int | np.integer)
        array, row = parse_values([values] if lone else values, told, self._run.settings)
        if x is not None:
            x = parse_points([x] if lone else x, len(told), self._run.settings)
            if not self._run.rule.judges_accuracy:
                checks.warn(NO_MODEL)
        with self._saving():
            self._run.tell(array, row, told, x)
            keep_time(self._run)
        if self._progress:
            self._progress.update()
            if self.done:
                self._progress.close()

    @contextmanager
    def _saving(self) -> Iterator[None]:
        """Always, as the program may end at any turn."""
        if not self._checkpoint or not self._run.settings.checkpoint:
            yield
            return
        with locked(self._run.settings.checkpoint), self._checkpoint.guard():
            yield
            self._checkpoint.update()

    def result(self) -> OptimizeResult:
        """The result, as `minimize_spsa` gives it. Before `done`, that of the run so far."""
        return results(self._run)[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, atomically. That may be between `ask` and `tell`."""
        with locked(target := checks.path("path", path)):
            save(self._run, target)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **callables: Any) -> Optimizer:
        """Take up a run from a file that `save` or the ``checkpoint`` option wrote.

        Parameters
        ----------
        path : path-like
        **callables
            Each option that was or held a callable, again, since a file holds no code. The
            error for a missing one names it. A new ``maxfev`` or ``maxiter`` may be given too, or
            None to lift one. The time of ``maxtime`` begins anew, but a search that it has ended
            goes on only if it is given again.

        Returns
        -------
        Optimizer
        """
        snapshot = Snapshot.read(checks.path("path", path))
        problem = snapshot.problem
        if missing := sorted(callables_of(problem) - callables.keys()):
            again = ", ".join(f"{name}=..." for name in missing)
            raise TypeError(f"A file holds no callables. Call Optimizer.load(path, {again}).")
        settings = parse_settings(
            problem["method"], start_of(problem), options_of(problem) | callables
        )
        run = snapshot.resume(
            settings, keeps_plan=callables.keys().isdisjoint([*BUDGET, "maxtime"])
        )
        if run.record.count(HANDED_OUT) and any(
            getattr(settings, n) != problem.get(n) for n in BUDGET
        ):
            raise ValueError(
                "The saved run awaits the values of a batch, which another budget might not ask"
                " for. Load it as it is, tell them, save it, and then load it with the new budget."
            )
        optimizer = cls.__new__(cls)
        optimizer._start(run)
        return optimizer
