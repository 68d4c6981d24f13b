"""Independent runs of one setting."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.arrays import Array
from .._common.streams import parse_seed
from .._core.status import FAILURES
from .experiment import Experiment, Outcome, open_lab
from .report import Report, parse_confidence, t_interval


@dataclass(frozen=True, repr=False, eq=False)
class Replication(Report):
    """What `replicate` returns. It prints as a table with a row for each budget.

    Attributes
    ----------
    results : list of OptimizeResult
        One for each run.
    budgets : ndarray
        The chosen numbers of calls, then the most that a run took.
    x_by_budget, fun_by_budget : ndarray
        Shapes (runs, budgets, variables) and (runs, budgets).
    confidence : float
        The level of the intervals.
    """

    results: list[OptimizeResult]
    budgets: Array
    x_by_budget: Array
    fun_by_budget: Array
    confidence: float
    _sign: int = 1

    @property
    def failed(self) -> Array:
        """Which runs failed, and were not just stopped by the callback."""
        return np.array([result.status in FAILURES for result in self.results])

    @property
    def x(self) -> Array:
        """The answers, a flat row a run. `results` has them in the form of ``x0``."""
        return self.x_by_budget[:, -1]

    @property
    def fun(self) -> Array:
        """The score of each answer: 1e100 where it is not finite, or -1e100 with ``maximize``."""
        return self.fun_by_budget[:, -1]

    @property
    def interval(self) -> tuple[float, float]:
        """The t interval for the mean of `fun`."""
        low, high = t_interval(self.fun, self.confidence)
        return float(low), float(high)

    def to_dict(self) -> dict[str, Array]:
        """The columns nfev, mean, low, high and median."""
        scores = self.fun_by_budget
        low, high = t_interval(scores, self.confidence)
        middle = np.median(scores, axis=0)
        return {
            "nfev": self.budgets,
            "mean": scores.mean(0),
            "low": low,
            "high": high,
            "median": middle,
        }

    def __repr__(self) -> str:
        title = f"{len(self.results)} runs, {self.failed.sum()} failed"
        if nfail := sum(result.nfail for result in self.results):
            title += f"; {nfail} of {sum(result.nfev for result in self.results)} calls failed"
        title += f"; {self.confidence:.0%} t intervals"
        return f"{title}\n{super().__repr__()}"


def parse_budgets(budgets: Any, maxfev: float) -> list[int]:
    given = np.ravel(checks.listed(budgets)).tolist()
    stops = sorted({checks.count("budgets", budget, 0, np.inf) for budget in given})
    if stops and stops[-1] > maxfev:
        raise ValueError(
            f"budgets has {stops[-1]}, but no run may take more than {maxfev} calls. Raise maxfev."
        )
    return stops


def summarize(
    experiment: Experiment, outcome: Outcome, budgets: list[int], confidence: float
) -> Replication:
    most = max(result.nfev for result in outcome.results)
    if experiment.settings.maxiter is None:  # runs that met `tol` early could have gone on
        most = max([most, *(budget for budget in budgets if budget <= experiment.maxfev)])
    calls = np.array([*budgets, most])
    kept = np.r_[calls[:-1] < most, True]  # a budget that is the end stands once
    x, scores = outcome.x[:, kept], outcome.scores[:, kept]
    return Replication(
        outcome.results, calls[kept], x, scores, confidence, experiment.settings.sign
    )


def replicate(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, ArrayLike],
    n_runs: int,
    method: Any = "spsa",
    loss: Callable[..., Any] | None = None,
    *,
    budgets: ArrayLike = (),
    confidence: float = 0.95,
    score_calls: int = 20,
    rng: Any = None,
    workers: Any = 1,
    disp: bool = False,
    **options: Any,
) -> Replication:
    """Run one setting many times, to see how good and how steady it is.

    Textbook runs of a ``vectorized`` `fun` advance in lockstep, 250 to a call.

    Parameters
    ----------
    fun, x0
        As for `minimize_spsa`.
    n_runs : int
        The number of independent runs, at most a million.
    method : {"spsa", "fdsa", "robbins_monro", "least_squares"}
        With the last two, `fun` gives residuals.
    loss : callable, optional
        The true ``loss(x)``, by which to score the answers.
    budgets : sequence of int, optional
        Numbers of calls at which to score the runs on their way, too. None may pass ``maxfev``.
    confidence : float
        The level of the t intervals.
    score_calls : int
        Without `loss`, a score is the mean of so many fresh calls, which do not count against
        ``maxfev``. For residuals it is the squared length of that mean, and a duel's rival is `x0`.
    rng : int, SeedSequence or Generator, optional
        Fixes all the runs.
    workers : int or map-like callable
        Spreads the runs. The answer does not depend on it.
    disp : bool
        Show a progress bar.
    **options
        Those of `minimize_spsa`, with ``args`` and ``bounds``, but not ``checkpoint``,
        ``timeout`` or ``maxtime``.

    Returns
    -------
    Replication

    Examples
    --------
    >>> import stochopt
    >>> cubic = stochopt.problems.cubic()
    >>> runs = stochopt.replicate(
    ...     cubic.fun, 10, 1000, "robbins_monro", a=1, A=0, alpha=1, bound_schedule=10,
    ...     maxiter=20, vectorized=True, rng=0,
    ... )
    >>> round(float(runs.x.mean()), 1)
    -0.3
    """
    n_runs = checks.count("n_runs", n_runs)
    confidence, score_calls = parse_confidence(confidence), checks.count("score_calls", score_calls)
    experiment = Experiment(fun, x0, {**options, "method": method}, loss, score_calls)
    stops = parse_budgets(budgets, experiment.maxfev)
    with open_lab(workers, disp, n_runs) as lab:
        outcome = lab.run(experiment, parse_seed("rng", rng), n_runs, stops)
    return summarize(experiment, outcome, stops, confidence)
