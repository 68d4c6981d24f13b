"""`cv_results_`, from the log."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._common.arrays import Array
from .log import Fit, Log, Round
from .splits import Splits


def tabulate(log: Log, splits: Splits, metric: str, error_score: Any) -> dict[str, Any]:
    """A row for each fit, but one for all the final fits of a call. The last is the answer's."""
    rows = [row for own in log.rounds for row in _rows_of(own)]
    params = [row.fits[0].candidate.params for row in rows]
    table: dict[str, Any] = {"params": params}
    for name in dict.fromkeys(name for own in params for name in own):
        table[f"param_{name}"] = _parameter_column(params, name)
    table["stage"] = np.array([row.stage for row in rows])
    table["splits"] = [[splits.number(fit.turn) for fit in row.fits] for row in rows]
    for name in _figure_names(log):
        samples = [figures(row.fits, name, error_score) for row in rows]
        with np.errstate(invalid="ignore"):  # error_score may be infinite
            means = table[f"mean_{name}"] = np.array([own.mean() for own in samples])
            table[f"std_{name}"] = np.array([own.std() for own in samples])
        if name.startswith("test_"):
            # The answer was chosen by all fits together, and no single lucky one outranks it.
            ranks = np.r_[_ranks(means[:-1]) + 1, 1] if name == f"test_{metric}" else _ranks(means)
            table[f"rank_{name}"] = ranks.astype(np.int32)
    return table


def figures(fits: list[Fit], name: str, error_score: Any) -> Array:
    """One for each fit. A failure's score is `error_score`, and it has no time."""
    found = [fit.outcome.figures.get(name) for fit in fits if fit.outcome]
    if not name.startswith(("test_", "train_")):
        return np.array([own for own in found if own is not None] or [np.nan])
    failed = np.nan if error_score == "raise" else error_score  # an earlier call may have let it go
    return np.array([failed if own is None else own for own in found], float)


def _rows_of(own: Round) -> list[Round]:
    return [own] if own.stage == "final" else [Round(own.stage, [fit]) for fit in own.fits]


def _figure_names(log: Log) -> list[str]:
    """Where a callable with several metrics raises, it passes for one with a single metric."""
    worked = [own for own in log.outcomes if own.figures]
    return list(max(worked, key=lambda own: own.is_multimetric).figures)


def _ranks(means: Array) -> Array:
    """NaN ties for the last place."""
    ranks = rankdata(-means, "min", nan_policy="omit")
    return np.where(np.isnan(means), np.sum(~np.isnan(means)) + 1, ranks)


def _parameter_column(params: list[dict[str, Any]], name: str) -> np.ma.MaskedArray[Any, Any]:
    """Masked where a candidate lacks the parameter."""
    given = {row: own[name] for row, own in enumerate(params) if name in own}
    is_numeric = all(isinstance(own, int | float | np.number | np.bool_) for own in given.values())
    dtype = np.array([*given.values()]).dtype if is_numeric else object
    column = np.ma.masked_all(len(params), dtype)
    for row, item in given.items():
        column[row] = item
    return column
