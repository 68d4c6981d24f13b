"""Matched-pairs tests between settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, stdtr

from .._common import checks
from .._common.arrays import TINY, Array
from .._common.streams import parse_seed
from .experiment import Experiment, open_lab
from .replicate import Replication, parse_budgets, summarize
from .report import Report, format_table, parse_confidence, t_interval

FOOTNOTE = "p_value has Holm's correction. A failed run counts as a loss, in a sign test."


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Report):
    """What `compare` returns. It prints a table of the settings, and one of their pairs.

    Attributes
    ----------
    replications : dict of str to Replication
        Each setting's runs. Run i of each had the same random numbers.
    confidence : float
        The level of the intervals, which are not corrected for their number.
    """

    replications: dict[str, Replication]
    confidence: float

    @property
    def best(self) -> str:
        """Of the settings that failed least, that with the best mean, significant or not."""
        ranks = {n: (r.failed.sum(), r._sign * r.fun.mean()) for n, r in self.replications.items()}
        return min(ranks, key=ranks.__getitem__)

    def to_dict(self) -> dict[str, Array]:
        """A row a pair: first, second, their mean difference, low, high, p_value, significant.

        ``p_value`` is that of a paired t test, with Holm's correction for the number of pairs.
        Where runs failed it is that of a sign test, in which they count as losses.
        """
        pairs, runs = list(combinations(self.replications, 2)), self.replications
        differences = np.transpose([runs[one].fun - runs[other].fun for one, other in pairs])
        low, high = t_interval(differences, self.confidence)
        p_values = _holm(np.array([_p_value(runs[one], runs[other]) for one, other in pairs]))
        return {
            "first": np.array([pair[0] for pair in pairs]),
            "second": np.array([pair[1] for pair in pairs]),
            "difference": differences.mean(0),
            "low": low,
            "high": high,
            "p_value": p_values,
            "significant": p_values < 1 - self.confidence,
        }

    def __repr__(self) -> str:
        runs = self.replications.values()
        ends = [run.to_dict() for run in runs]
        settings = {
            "setting": np.array(list(self.replications)),
            **{name: np.array([end[name][-1] for end in ends]) for name in ends[0]},
            "failed": np.array([run.failed.sum() for run in runs]),
            "failed calls": np.array([sum(result.nfail for result in run.results) for run in runs]),
        }
        return f"{format_table(settings)}\n\n{super().__repr__()}\n{FOOTNOTE}"


def _p_value(one: Replication, other: Replication) -> float:
    """As `scipy.stats.ttest_rel`, but 1 and not NaN for settings that gave the same runs."""
    if one.failed.any() or other.failed.any():  # their scores would swamp the variance
        first, second = (np.where(r.failed, np.inf, r._sign * r.fun) for r in (one, other))
        wins, losses = (first < second).sum(), (first > second).sum()
        return min(1, 2 * bdtr(min(wins, losses), max(wins + losses, 1), 0.5))
    differences = one.fun - other.fun
    stderr = differences.std(ddof=1) / len(differences) ** 0.5
    return 2 * stdtr(len(differences) - 1, -abs(differences.mean()) / (stderr + TINY))


def _holm(p_values: Array) -> Array:
    order, corrected = np.argsort(p_values), np.empty_like(p_values)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def compare(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, ArrayLike],
    settings: Mapping[str, Mapping[str, Any]],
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
) -> Comparison:
    """Run several settings on matched random numbers, and test each pair of them.

    Parameters
    ----------
    fun, x0, n_runs, method, loss, budgets, confidence, score_calls, rng, workers, disp
        As for `replicate`.
    settings : dict of str to dict
        Each setting's name and its own options, which may include ``method`` and ``x0``.
    **options
        The options that the settings share.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import stochopt
    >>> problem = stochopt.problems.kleinman()
    >>> stochopt.compare(
    ...     problem.fun, problem.x0, {"plain": {}, "common": {"crn": True}}, 20, loss=problem.loss,
    ...     a=0.1, c=0.2, bounds=problem.bounds, maxiter=200, vectorized=True, rng=0,
    ... ).best
    'common'
    """
    named = isinstance(settings, Mapping) and all(isinstance(s, Mapping) for s in settings.values())
    if not named or len(settings) < 2:
        allowed = "a dict of two or more names, each with a dict of options"
        raise ValueError(checks.complaint("settings", settings, allowed))
    n_runs = checks.count("n_runs", n_runs, 2)
    confidence, score_calls = parse_confidence(confidence), checks.count("score_calls", score_calls)
    options = {
        name: checks.listed(value) for name, value in options.items()
    }  # each setting reads them
    experiments = {
        name: Experiment(fun, x0, {**options, "method": method, **own}, loss, score_calls)
        for name, own in settings.items()
    }
    if len({each.settings.maximize for each in experiments.values()}) > 1:
        raise ValueError("maximize must be the same for all settings. Pass it to compare itself.")
    stops = parse_budgets(budgets, max(each.maxfev for each in experiments.values()))
    seed = parse_seed("rng", rng)
    with open_lab(workers, disp, n_runs * len(experiments)) as lab:
        outcomes = {name: lab.run(each, seed, n_runs, stops) for name, each in experiments.items()}
    return Comparison(
        {name: summarize(experiments[name], o, stops, confidence) for name, o in outcomes.items()},
        confidence,
    )
