"""Fitting candidates on splits, and the table of all fits."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.utils.parallel import Parallel, delayed

from .._common.arrays import Array
from .splits import Split


class AllFitsFailed(ValueError, TypeError):
    """scikit-learn's searches raise either, by whether the data or the parameters are at fault."""


@dataclass(frozen=True)
class Fit:
    params: dict[str, Any]
    split: int
    stage: str
    figures: dict[str, float]  # such as fit_time and test_score; none if it failed
    error: str
    scorer: Any


class Fitter:
    """Each fit is a `GridSearchCV` of one point, so it scores and routes as that does."""

    def __init__(
        self,
        search: Any,
        data: tuple[Any, Any],
        metadata: dict[str, Any],
        parallel: Parallel,
        tick: Callable[[], Any],
    ) -> None:
        self._search, self._data, self._metadata = search, data, metadata
        self._parallel, self._tick = parallel, tick
        self.fits: list[Fit] = []

    def score(self, pairs: Sequence[tuple[dict[str, Any], Split]], stage: str) -> Array:
        """NaN for a fit that failed."""
        tolerates = self._search.error_score != "raise"
        tasks = (
            delayed(_fit)(self._grid(params, split), self._data, self._metadata, tolerates)
            for params, split in pairs
        )
        for (params, split), found in zip(pairs, self._parallel(tasks), strict=True):
            self.fits.append(Fit(params, split.number, stage, *found))
            self._tick()
        return np.array([self.steering(fit) for fit in self.fits[-len(pairs) :]])

    def _grid(self, params: dict[str, Any], split: Split) -> GridSearchCV:
        return GridSearchCV(
            self._search.estimator,
            {name: [value] for name, value in params.items()},
            scoring=self._search.scoring,
            refit=False,
            cv=split,
            error_score="raise",
            return_train_score=self._search.return_train_score,
        )

    def steering(self, fit: Fit) -> float:
        if not fit.figures or "test_score" in fit.figures:
            return fit.figures.get("test_score", np.nan)
        names = [name.removeprefix("test_") for name in fit.figures if name.startswith("test_")]
        require_metric(self._search.refit, names)
        return fit.figures[f"test_{self._search.refit}"]

    def report_failures(self) -> None:
        errors = Counter(fit.error for fit in self.fits if fit.error)
        details = "".join(f"\n{count} with {error}" for error, count in errors.items())
        advice = "Pass error_score='raise' to see where."
        if errors.total() == len(self.fits):
            raise AllFitsFailed(f"All the {len(self.fits)} fits failed. {advice}{details}")
        if errors:
            warnings.warn(
                f"{errors.total()} fits failed out of a total of {len(self.fits)}. The search went"
                f" on, and cv_results_ has {self._search.error_score} for them. {advice}" + details,
                FitFailedWarning,
                stacklevel=3,
            )


def require_metric(refit: Any, names: Any) -> None:
    if not isinstance(refit, str) or refit not in names:
        raise ValueError(
            f"With several metrics, refit must name the one to search by: one of {list(names)},"
            f" not {refit!r}."
        )


def _fit(
    grid: GridSearchCV, data: tuple[Any, Any], metadata: dict[str, Any], tolerates: bool
) -> tuple[dict[str, float], str, Any]:
    try:
        columns = grid.fit(*data, **metadata).cv_results_.items()
    except Exception as error:
        if not tolerates:
            raise
        return {}, f"{type(error).__name__}: {error}", None
    means = {name[5:]: column[0] for name, column in columns if name.startswith("mean_")}
    return means, "", grid.scorer_


def tabulate(fits: list[Fit], error_score: Any) -> dict[str, Any]:
    """A row for each fit, but one for all at the answer. That is the last, and ranks first."""
    rows = [[fit] for fit in fits if fit.stage != "final"]
    rows.append([fit for fit in fits if fit.stage == "final"])
    params = [row[0].params for row in rows]
    table: dict[str, Any] = {"params": params}
    for name in dict.fromkeys(name for own in params for name in own):
        table[f"param_{name}"] = _masked(params, name)
    table["stage"] = np.array([row[0].stage for row in rows])
    table["splits"] = [[fit.split for fit in row] for row in rows]
    for name in next(fit.figures for fit in fits if fit.figures):
        failed = [error_score if name.startswith(("test_", "train_")) else np.nan]
        samples = [[fit.figures[name] for fit in row if fit.figures] or failed for row in rows]
        means = table[f"mean_{name}"] = np.array([np.mean(own) for own in samples])
        table[f"std_{name}"] = np.array([np.std(own) for own in samples])
        if name.startswith("test_"):
            others = rankdata(np.where(np.isnan(means), np.inf, -means)[:-1], "min")
            table[f"rank_{name}"] = np.r_[others + 1, 1].astype(np.int32)
    return table


def _masked(params: list[dict[str, Any]], name: str) -> np.ma.MaskedArray[Any, Any]:
    given = {row: own[name] for row, own in enumerate(params) if name in own}
    kinds = set(map(type, given.values()))
    column = np.ma.masked_all(
        len(params), np.result_type(*kinds) if kinds <= {int, float} else object
    )
    for row, item in given.items():
        column[row] = item
    return column
