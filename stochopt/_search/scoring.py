"""One fit on one split, scored as scikit-learn's own searches score it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV

from .log import Outcome
from .splits import Split

# Stands in for `error_score`, which may be a number such as 0 that a real score can equal.
RAISED = -1.0987654321e300
# What scikit-learn says before the traceback of a fit that failed.
PREAMBLE = "fits failed with the following error:\n"


class Data(NamedTuple):
    X: Any
    y: Any
    metadata: dict[str, Any]


class _Raised(float):
    """It prints as the user's `error_score`, since scikit-learn's warning quotes it."""

    shown: Any

    def __format__(self, spec: str) -> str:
        return format(self.shown, spec)


def grid_of_one(search: Any, params: dict[str, Any], split: Split) -> GridSearchCV:
    """Unlike `cross_validate`, it also routes metadata as `RandomizedSearchCV` does."""
    marker = _Raised(RAISED)
    marker.shown = search.error_score
    return GridSearchCV(
        search.estimator,
        {name: [value] for name, value in params.items()},
        scoring=search.scoring,
        refit=False,
        cv=split,
        error_score="raise" if search.error_score == "raise" else marker,
        return_train_score=search.return_train_score,
    )


def outcome_of(grid: GridSearchCV, data: Data) -> Outcome:
    try:
        columns = grid.fit(data.X, data.y, **data.metadata).cv_results_
    except Exception as error:
        if grid.error_score == "raise":
            raise
        return Outcome({}, f"{type(error).__name__}: {error}".rpartition(PREAMBLE)[2], False)
    figures = {
        name.removeprefix("mean_"): None if column[0] == RAISED else float(column[0])
        for name, column in columns.items()
        if name.startswith("mean_")
    }
    return Outcome(figures, "", bool(grid.multimetric_))


def steering_score(outcome: Outcome, refit: Any) -> float:
    """That of the metric to search by, or NaN where the fit or that metric failed."""
    if outcome.is_multimetric:  # a callable shows its metrics only now
        tested = (name for name in outcome.figures if name.startswith("test_"))
        require_metric(refit, [name.removeprefix("test_") for name in tested])
    score = outcome.figures.get(f"test_{refit}" if outcome.is_multimetric else "test_score")
    return np.nan if score is None else score


def require_metric(refit: Any, names: Any) -> None:
    if not isinstance(refit, str) or refit not in names:
        raise ValueError(
            f"With several metrics, refit must name the one to search by: one of {list(names)},"
            f" not {refit!r}."
        )


def scorers_of(estimator: Any, scoring: Any, refit: Any) -> Any:
    """`scorer_`: a callable, or a dict of them for several named metrics."""
    if not isinstance(scoring, list | tuple | Mapping):
        return scoring if callable(scoring) else check_scoring(estimator, scoring)
    require_metric(refit, scoring)
    check_scoring(estimator, scoring)  # for its errors, as for a metric that is listed twice
    named = scoring if isinstance(scoring, Mapping) else {name: name for name in scoring}
    return {name: check_scoring(estimator, own) for name, own in named.items()}
