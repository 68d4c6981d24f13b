"""A search for the textbook gains `a` and `c`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import checks
from .._common.arrays import Array
from .._common.streams import Stream, child_seed, generator, parse_seed
from .experiment import Experiment, Lab, open_lab
from .replicate import Replication, summarize
from .report import Report, parse_confidence

DECADES = {"a": (-2, -1, 0, 1, 2), "c": (-1, 0, 1)}  # of the pilot, around the first guess
PILOT_SHARE, PILOT_ITERATIONS = 0.1, 10  # of a full run, and at the least
FINALISTS = 3  # short runs favour bold gains, so several get a full one
FIRST_SPREAD, AFTER_GAIN, AFTER_LOSS = 0.4, 1.3, 0.93  # decades, and how each trial changes them


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Report):
    """What `tune_gains` returns. It prints the winner, and a table of all that was tried.

    Attributes
    ----------
    gains : dict
        The winner, ready for ``**tuning.gains``.
    replication : Replication
        New runs of the winner. Its score in the search is flattered by having been picked.
    trials : dict of str to ndarray
        The columns stage ("pilot" or "search"), a, c and score. For gains that differ between
        the variables, a and c are geometric means. A root has no c.
    """

    gains: dict[str, Any]
    replication: Replication
    trials: dict[str, Array]

    def to_dict(self) -> dict[str, Array]:
        """The columns of `trials`."""
        return dict(self.trials)

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\nBest gains: {self.gains}\nAgain, on {self.replication}"


class _Search:
    """Scores gains, with lower for better. They are given as decades from a first guess."""

    def __init__(self, experiment: Experiment, lab: Lab, seed: int, n_runs: int) -> None:
        self._experiment, self._lab, self._seed, self._n_runs = experiment, lab, seed, n_runs
        self.names = tuned_gains(experiment)
        (first,) = lab.run(experiment, seed, 1).results
        if callable(first.gains["a"]):
            raise ValueError(
                "fun decreases through its root, so no positive a suits it. Negate fun."
            )
        self._guess, self._iterations = first.gains, first.nit
        if not first.success:  # it may have stopped early
            self._iterations = PILOT_ITERATIONS
        self.rows: list[tuple[Any, ...]] = []

    def gains(self, decades: Array) -> dict[str, Any]:
        """`A` stays as the user left it, since the default follows the length of the run."""
        factors = zip(self.names, decades.tolist(), strict=True)
        gains = self._guess | {name: self._guess[name] * 10**decade for name, decade in factors}
        return {
            k: v for k, v in gains.items() if k != "A" or self._experiment.settings.A is not None
        }

    def variant(self, decades: Array, **changes: Any) -> Experiment:
        experiment = copy.copy(self._experiment)
        experiment.settings = replace(experiment.settings, **self.gains(decades) | changes)
        return experiment

    def score(self, decades: Array, stage: str = "search") -> float:
        short = min(self._iterations, max(PILOT_ITERATIONS, int(PILOT_SHARE * self._iterations)))
        changes = {"maxiter": short, "A": self._guess["A"]} if stage == "pilot" else {}
        outcome = self._lab.run(self.variant(decades, **changes), self._seed, self._n_runs)
        score, gains = float(outcome.scores.mean()), self.gains(decades)
        self.rows.append((stage, *(np.exp(np.mean(np.log(gains[n]))) for n in self.names), score))
        return self._experiment.settings.sign * score

    def find(self, n_trials: int) -> Array:
        grid = np.array(list(product(*(DECADES[name] for name in self.names))), float)
        finalists = grid[np.argsort([self.score(point, "pilot") for point in grid])[:FINALISTS]]
        scores = [self.score(point) for point in finalists]
        best, lowest = finalists[np.argmin(scores)], min(scores)
        spread, rng = FIRST_SPREAD, generator(self._seed, Stream.SEARCH)
        for _ in range(n_trials):
            trial = best + spread * rng.standard_normal(best.size)
            if (score := self.score(trial)) < lowest:
                best, lowest, spread = trial, score, spread * AFTER_GAIN
            else:
                spread *= AFTER_LOSS
        return best


def tuned_gains(experiment: Experiment) -> tuple[str, ...]:
    return ("a", "c") if experiment.settings.measure == "value" else ("a",)


def tune_gains(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, ArrayLike],
    method: Any = "spsa",
    loss: Callable[..., Any] | None = None,
    *,
    n_runs: int = 10,
    n_trials: int = 30,
    confidence: float = 0.95,
    score_calls: int = 20,
    rng: Any = None,
    workers: Any = 1,
    disp: bool = False,
    **options: Any,
) -> Tuning:
    """Search for the best `a` and `c` of the textbook rule.

    Short runs try five decades of `a` and three of `c` around the calibrated gains, as in
    Japundzic's pilot. Hutchison's localized random search goes on from the best of them.

    Parameters
    ----------
    fun, x0, method, loss, confidence, score_calls, rng, workers, disp
        As for `replicate`.
    n_runs : int
        The runs behind each score.
    n_trials : int
        The steps of the random search.
    **options
        The options of every run. An ``a`` or ``c`` among them is the first guess.

    Returns
    -------
    Tuning

    Examples
    --------
    >>> import stochopt
    >>> queue = stochopt.problems.queue(100)
    >>> options = {"bounds": queue.bounds, "maxiter": 20, "vectorized": True}
    >>> tuning = stochopt.tune_gains(queue.fun, 0.5, loss=queue.loss, rng=0, **options)
    >>> sorted(tuning.gains)
    ['a', 'alpha', 'c', 'gamma']
    """
    n_runs, n_trials = checks.count("n_runs", n_runs), checks.count("n_trials", n_trials, 0)
    confidence, score_calls = parse_confidence(confidence), checks.count("score_calls", score_calls)
    checks.choice("rule", options.get("rule", "auto"), ("auto", "textbook"))
    for name in filter(lambda name: callable(options.get(name)), DECADES):
        raise TypeError(checks.complaint(name, options[name], "a number, to start the search from"))
    options = {**options, "method": method, "rule": "textbook"}
    experiment, seed = Experiment(fun, x0, options, loss, score_calls), parse_seed("rng", rng)
    pilots = int(np.prod([len(DECADES[name]) for name in tuned_gains(experiment)]))
    with open_lab(workers, disp, 1 + n_runs * (pilots + FINALISTS + n_trials + 1)) as lab:
        search = _Search(experiment, lab, seed, n_runs)
        best = search.find(n_trials)
        again = lab.run(search.variant(best), child_seed(seed, Stream.SCORES), n_runs)
    columns = map(np.array, zip(*search.rows, strict=True))
    trials = dict(zip(("stage", *search.names, "score"), columns, strict=True))
    return Tuning(search.gains(best), summarize(experiment, again, [], confidence), trials)
