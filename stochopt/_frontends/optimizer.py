"""Ask and tell, for objectives that are measured outside Python."""

from __future__ import annotations

import os
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.arrays import Array
from .._core.result import results
from .._core.run import Run
from .._evaluation.progress import Progress
from .._options.parse import parse_settings
from .._options.settings import DEFAULTS
from .._storage.checkpoint import Checkpoint, open_run
from .._storage.problem import BUDGET, callables_of, options_of, start_of
from .._storage.snapshot import Snapshot, save

FOR_CALLING = ("workers", "vectorized", "on_error")


@dataclass(frozen=True, eq=False)
class Batch:
    """What `Optimizer.ask` returns.

    Attributes
    ----------
    points : ndarray or list of dict
        Where to measure: each item has the form of ``x0``.
    seeds : ndarray
        A seed below 2**31 for each point. With ``crn=True`` the two of a pair are equal.
    """

    points: Any
    seeds: Array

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
    method : {"spsa", "fdsa", "robbins_monro"}
        With the last, each measurement is a row of residuals.
    **options
        Those of `minimize_spsa`, with ``bounds``, ``constraints``, ``tol`` and ``callback``,
        but for the three about calling: ``workers``, ``vectorized`` and ``on_error``. A
        ``checkpoint`` is written at every `tell`.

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
        self._checkpoint = Checkpoint(run, path) if path and not run.done else None
        self._progress = Progress(run) if run.settings.disp and not run.done else None

    @property
    def done(self) -> bool:
        """Whether the run is over, final calls and all."""
        return self._run.done

    def ask(self) -> Batch:
        """The next points to measure. Until `tell`, it gives the same batch again."""
        if self.done:
            raise RuntimeError("The run is done, so there is nothing to ask. Call result().")
        calls = self._run.ask()
        seeds = [calls.seed_of(index) for index in range(len(calls.points))]
        return Batch(self._run.settings.layout.unpack_rows(calls.points), np.array(seeds, np.int64))

    def tell(self, values: Any) -> None:
        """Take a value for each point of the batch, in order. NaN marks a failed measurement."""
        if not self._run.asked:
            raise RuntimeError("There is no batch to tell the values of. Call ask() first.")
        count, outputs = len(self._run.ask().points), self._run.settings.outputs
        each = "a number" if outputs == 1 else f"a row of {outputs} residuals"
        allowed = f"{each} for each of the batch's {count} points (NaN for a failure)"
        if self._run.settings.measure == "residual" and not self._run.settings.layout.flat:
            values = [self._run.settings.layout.pack("values", row) for row in values]
        array = checks.reals("values", values, allowed)
        if array.shape != (count, outputs) and (outputs, array.shape) != (1, (count,)):
            raise ValueError(checks.complaint("values", values, f"{allowed}, not {array.shape}"))
        with self._checkpoint.guard() if self._checkpoint else nullcontext():
            self._run.tell(np.ascontiguousarray(array.reshape(count, outputs)))
            if self._checkpoint:  # always, as the program may end after any tell
                self._checkpoint.update(at_once=True)
        if self._progress:
            self._progress.update()
            if self.done:
                self._progress.close()

    def result(self) -> OptimizeResult:
        """The result, as `minimize_spsa` gives it. Before `done`, that of the run so far."""
        return results(self._run)[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, atomically. That may be between `ask` and `tell`."""
        save(self._run, checks.path("path", path))

    @classmethod
    def load(cls, path: str | os.PathLike[str], **callables: Any) -> Optimizer:
        """Take up a run from a file that `save` or the ``checkpoint`` option wrote.

        Parameters
        ----------
        path : path-like
        **callables
            Each option that was or held a callable, again, since a file holds no code. The
            error for a missing one names it. A new ``maxfev`` or ``maxiter`` may be given too, or
            None to lift one.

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
        if snapshot.entries["asked"] and any(
            getattr(settings, n) != problem.get(n) for n in BUDGET
        ):
            raise ValueError(
                "The saved run awaits the values of a batch, which another budget might not ask"
                " for. Load it as it is, tell them, save it, and then load it with the new budget."
            )
        run, optimizer = snapshot.resume(settings), cls.__new__(cls)
        if snapshot.entries["asked"] and not run.done:
            run.ask()
        optimizer._start(run)
        return optimizer
