"""The search as a scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state, indexable
from sklearn.utils.metadata_routing import process_routing

from .._common import checks
from .._core.clock import Clock
from .._evaluation.progress import make_bar
from .budget import Budget
from .checkpoint import SearchCheckpoint, open_checkpoint
from .distributions import parse_spaces
from .failures import report_failures
from .fingerprint import fingerprints
from .fits import Fitter, make_pool, start_workers
from .log import Log
from .result import add_score, make_result
from .scoring import Data, scorers_of
from .space import Space
from .splits import Splits
from .stages import Stages
from .table import figures, tabulate

FEWEST_FITS = 20


class SPSASearchCV(BaseSearchCV):
    """Search a model's parameters with one fit a candidate, and pool what all fits show.

    Candidates race in heats, which are groups that are fitted on one split. A Gaussian process
    pools all their scores, and picks the challengers that should teach it the most. A small budget
    goes to this race alone. Half of a larger one goes to SPSA, which starts at the leader, compares
    pairs of fits and gives error bars; ``result_.message`` says how many fits that takes.

    Parameters
    ----------
    estimator : estimator
    param_distributions : dict or list of dict
        As for `sklearn.model_selection.RandomizedSearchCV`. A `scipy.stats` distribution is
        searched through its quantiles, and a list of numbers in the order of their size. Other
        lists, and the dicts of a list, are left to the race.
    max_fits : int
        The most fits, at least 20. The refit is not among them.
    max_time : float, optional
        Seconds for this call of `fit`, without the refit. The search shares out the fits that
        they should hold, and ends in time for the final ones. Fits in flight finish.
    checkpoint : path-like, optional
        A file that is written after each fit. If it exists, the search goes on from it and repeats
        no finished fit. Other data, another estimator or another space is refused.
    cv : int, splitter or iterable, optional
        By default each heat or pair gets a fresh shuffled 80/20 split, stratified for a classifier.
        Otherwise its splits are used in turn, and all errors are those of a mean over these
        splits: they say nothing of others.
    verbose : int
        Above 0, show a progress bar.
    error_score : "raise" or float
        What ``cv_results_`` shows for a fit or a metric that failed. It counts in
        ``best_score_``, but does not steer the search.
    scoring, refit, n_jobs, pre_dispatch, random_state, return_train_score
        As for `RandomizedSearchCV`. With several metrics, `refit` must name the one to search by.
        The answer does not depend on `n_jobs`.

    Attributes
    ----------
    best_params_, best_estimator_, best_index_, scorer_, multimetric_, refit_time_
        As in `RandomizedSearchCV`.
    best_score_ : float
        The mean of fresh fits at ``best_params_``, which took no part in choosing them. Its
        standard error is ``result_.fun_stderr``.
    cv_results_ : dict
        A row for each fit, with its ``stage`` and its ``splits``. The last row pools the fresh
        fits at the answer, and ranks first in the metric that was searched by, even where a single
        fit was luckier.
    n_splits_ : int
        The different splits that were used.
    result_ : OptimizeResult
        SPSA's run or else the race's, with ``x_stderr``, ``fun_stderr`` and ``diagnosis``, in the
        parameters' names and units. `stochopt.plot.slices` draws it along its ``scales``.

    Examples
    --------
    >>> import stochopt
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": loguniform(1e-3, 1e4), "gamma": loguniform(1e-6, 10)}
    >>> search = stochopt.SPSASearchCV(SVC(), space, max_fits=60, random_state=0)
    >>> search = search.fit(*load_iris(return_X_y=True))
    >>> search.best_score_ > 0.9, search.result_.fun_stderr < 0.05
    (True, True)
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        max_fits: int,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        max_time: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self.param_distributions = param_distributions
        self.max_fits = max_fits
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.random_state = random_state
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def fit(self, X: Any, y: Any = None, **params: Any) -> SPSASearchCV:
        """Search, and refit on all the data. `params` go where `RandomizedSearchCV` sends them."""
        self._validate_params()
        checks.count("max_fits", self.max_fits, FEWEST_FITS)
        if getattr(self, "_skl_callbacks", None):  # `set_callbacks` is inherited from 1.9 on
            checks.warn_unused("set_callbacks", "this search calls none. verbose=1 shows a bar")
        clock, scorers = self._start_clock(), scorers_of(self.estimator, self.scoring, self.refit)
        X, y = indexable(X, y)
        data, (for_fit, for_split) = Data(X, y, params), self._route(params)
        with open_checkpoint(self.checkpoint) as checkpoint:
            log = Log(np.random.default_rng(self._seed(checkpoint)))
            spaces = self._spaces(log.rng)
            splits = Splits(self.cv, self.estimator, (X, y), for_split, log.rng)
            if checkpoint:
                checkpoint.attach(log, spaces, fingerprints(self, data, spaces, splits))
            budget = Budget(int(self.max_fits), clock, len(splits.given), log)
            with self._fitter(data, splits, log, budget, checkpoint) as fitter:
                stages = Stages(spaces, splits, log, budget, fitter)
                stages.run()
        report_failures(log, self.error_score)
        self.scorer_, self.result_ = scorers, make_result(log, stages, budget, self.max_time)
        self._summarize(log, splits)
        self._select()
        if self.refit:
            self._refit(data, for_fit)
        return self

    def _start_clock(self) -> Clock | None:
        seconds = None if self.max_time is None else checks.time_limit("max_time", self.max_time)
        return Clock(seconds) if seconds else None

    def _seed(self, checkpoint: SearchCheckpoint | None) -> int:
        drawn = int(check_random_state(self.random_state).randint(2**31))
        is_fixed = isinstance(self.random_state, Integral)
        return checkpoint.seed(drawn, is_fixed) if checkpoint else drawn

    def _spaces(self, rng: np.random.Generator) -> list[Space]:
        spaces = parse_spaces(self.param_distributions, rng)
        for space in spaces:  # scikit-learn names a parameter that the estimator lacks
            params = space.candidate(np.zeros(space.size)).params
            clone(self.estimator).set_params(**clone(params, safe=False))
        return spaces

    def _route(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The `params` for the estimator's `fit`, and those for the splitter."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return routed.estimator.fit, routed.splitter.split
        others = {name: value for name, value in params.items() if name != "groups"}
        return others, {"groups": params.get("groups")}

    @contextmanager
    def _fitter(
        self,
        data: Data,
        splits: Splits,
        log: Log,
        budget: Budget,
        checkpoint: SearchCheckpoint | None,
    ) -> Iterator[Fitter]:
        bar = make_bar(
            total=self.max_fits, initial=log.finished, unit="fit", disable=not self.verbose
        )

        def on_change() -> None:
            if checkpoint:
                checkpoint.save()
            budget.keep_time()
            bar.update(log.finished - bar.n)

        with closing(bar), make_pool(self.n_jobs, self.pre_dispatch) as pool:
            if self.max_time:
                start_workers(pool, self.estimator)
            budget.start_pace()
            yield Fitter(self, data, splits, log, pool, on_change)
            bar.total = log.finished  # some may be left unused

    @property
    def _metric(self) -> str:
        return self.refit if self.multimetric_ else "score"

    def _summarize(self, log: Log, splits: Splits) -> None:
        self.multimetric_ = any(own.is_multimetric for own in log.outcomes)
        self.cv_results_ = tabulate(log, splits, self._metric, self.error_score)
        final = figures(log.rounds[-1].fits, f"test_{self._metric}", self.error_score)
        add_score(self.result_, final)
        self.n_splits_ = len({number for row in self.cv_results_["splits"] for number in row})
        if self.n_splits_ < len(splits.given):
            checks.warn(
                f"The search used only {self.n_splits_} of the {len(splits.given)} splits of cv,"
                f" and its final score rests on {final.size}. Give a cv with fewer and larger test"
                " sets, such as 5 folds, or more fits."
            )

    def _select(self) -> None:
        table = self.cv_results_
        self.best_index_ = self.refit(table) if callable(self.refit) else len(table["params"]) - 1
        if not isinstance(self.best_index_, Integral):
            raise TypeError(checks.complaint("What refit returns", self.best_index_, "an index"))
        self.best_params_ = table["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = self.result_.fun

    def _refit(self, data: Data, params: dict[str, Any]) -> None:
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        start = perf_counter()
        best.fit(*data[: 1 if data.y is None else 2], **params)
        self.best_estimator_, self.refit_time_ = best, perf_counter() - start
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
