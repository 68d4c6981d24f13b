"""The search as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state, indexable
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.parallel import Parallel

from .._common import checks
from .._common.arrays import Array
from .._common.moments import Moments
from .._evaluation.progress import make_bar
from .climb import climb, share_of_spsa, stay
from .distributions import parse_spaces
from .fits import Fitter, require_metric, tabulate
from .race import Race
from .space import Candidate, Space
from .splits import Split, make_splits

FEWEST_FITS = 20
FINAL_SHARE, FEWEST_FINAL = 0.05, 3


class SPSASearchCV(BaseSearchCV):
    """Search a model's parameters with one fit a candidate, and pool what all fits show.

    Candidates race in heats, each on one split. A Gaussian process pools all their scores, and
    picks the challengers that should teach it the most. From about 110 fits, half of them go to
    SPSA, which starts at the leader and gives error bars. The two probes of a pair share a split.

    Parameters
    ----------
    estimator : estimator
    param_distributions : dict or list of dict
        As for `sklearn.model_selection.RandomizedSearchCV`. A `scipy.stats` distribution is
        searched through its quantiles, and a list of numbers in the order of their size. Other
        lists, and the dicts of a list, are left to the race.
    max_fits : int
        The most fits, at least 20. The refit is not among them.
    cv : int, splitter or iterable, optional
        By default each heat or pair gets a fresh shuffled 80/20 split, stratified for a classifier.
        Otherwise its splits are used in turn, and all errors are those of a mean over these
        splits: they say nothing of others.
    verbose : int
        Above 0, show a progress bar.
    error_score : "raise" or float
        What ``cv_results_`` shows for a fit that failed. It does not steer the search.
    scoring, refit, n_jobs, pre_dispatch, random_state, return_train_score
        As for `RandomizedSearchCV`. With several metrics, `refit` must name the one to search by.
        The answer does not depend on `n_jobs`.

    Attributes
    ----------
    best_params_, best_estimator_, best_index_, scorer_, multimetric_, refit_time_
        As in `RandomizedSearchCV`.
    best_score_ : float
        The mean of fresh fits at ``best_params_``, which took no part in choosing them.
    cv_results_ : dict
        A row for each fit, with its ``stage`` and its ``splits``. The last row pools the fresh
        fits at the answer, and ranks first even where a single fit was luckier.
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
    >>> search.fit(*load_iris(return_X_y=True)).best_score_ > 0.9
    True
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
    ) -> None:
        self.param_distributions = param_distributions
        self.max_fits = max_fits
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
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        spaces, data = self._check(rng), tuple(indexable(X, y))
        for_fit, for_split = self._route(params)
        splits, n_splits = make_splits(self.cv, self.estimator, data, for_split, rng)
        with (
            Parallel(self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel,
            closing(make_bar(total=self.max_fits, unit="fit", disable=not self.verbose)) as bar,
        ):
            fitter = Fitter(self, data, params, parallel, bar.update)
            self.result_ = self._search(spaces, fitter, splits, n_splits, rng)
            bar.total = len(fitter.fits)  # an odd one may be left unused
        fitter.report_failures()
        self._summarize(fitter)
        if self.refit:
            self._refit(data, for_fit)
        return self

    def _check(self, rng: np.random.Generator) -> list[Space]:
        self._validate_params()
        checks.count("max_fits", self.max_fits, FEWEST_FITS)
        if isinstance(self.scoring, list | tuple | Mapping):
            require_metric(self.refit, self.scoring)
        spaces = parse_spaces(self.param_distributions, rng)
        for space in spaces:  # scikit-learn names a parameter that the estimator lacks
            params = space.candidate(np.zeros(space.size)).params
            clone(self.estimator).set_params(**clone(params, safe=False))
        return spaces

    def _route(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those for the estimator's `fit`, and those for the splitter."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return routed.estimator.fit, routed.splitter.split
        others = {name: value for name, value in params.items() if name != "groups"}
        return others, {"groups": params.get("groups")}

    def _search(
        self,
        spaces: list[Space],
        fitter: Fitter,
        splits: Iterator[Split],
        n_splits: int | None,
        rng: np.random.Generator,
    ) -> Any:
        def heat(field: list[Candidate]) -> tuple[int, Array]:
            split = next(splits)
            return split.number, fitter.score([(own.params, split) for own in field], "race")

        fits = int(self.max_fits)
        final = max(FEWEST_FINAL, round(FINAL_SHARE * fits))
        final = n_splits if n_splits and n_splits <= max(final, fits / 4) else final
        race, for_spsa = Race(spaces, rng), share_of_spsa(spaces, fits - final)
        start = race.run(heat, fits - final - for_spsa)
        if for_spsa and start.space.scales:
            result = climb(start, fitter, splits, fits - final - len(fitter.fits), rng)
        else:
            result = stay(start, race)
        answer = start.params | result.x
        scores = Moments.of(fitter.score([(answer, next(splits)) for _ in range(final)], "final"))
        result.update(fun=float(scores.mean), fun_stderr=float(scores.stderr), final_calls=final)
        return result

    def _summarize(self, fitter: Fitter) -> None:
        self.cv_results_ = table = tabulate(fitter.fits, self.error_score)
        self.scorer_ = next(fit.scorer for fit in fitter.fits if fit.figures)
        self.multimetric_ = "mean_test_score" not in table
        self.n_splits_ = len({fit.split for fit in fitter.fits})
        self.best_index_ = self.refit(table) if callable(self.refit) else len(table["params"]) - 1
        if not isinstance(self.best_index_, Integral):
            raise TypeError(checks.complaint("What refit returns", self.best_index_, "an index"))
        self.best_params_ = table["params"][self.best_index_]
        if not callable(self.refit):
            metric = self.refit if self.multimetric_ else "score"
            self.best_score_ = float(table[f"mean_test_{metric}"][-1])

    def _refit(self, data: tuple[Any, Any], params: dict[str, Any]) -> None:
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        start = perf_counter()
        best.fit(*data[: 1 if data[1] is None else 2], **params)
        self.best_estimator_, self.refit_time_ = best, perf_counter() - start
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
