"""Telling the user of the fits that failed."""

from __future__ import annotations

from collections import Counter
from typing import Any

from sklearn.exceptions import FitFailedWarning

from .._common.checks import warn
from .log import Log

ADVICE = "Pass error_score='raise' to stop at the first."


class AllFitsFailed(ValueError, TypeError):
    """scikit-learn's searches raise either, by whether the data or the parameters are at fault."""


def report_failures(log: Log, error_score: Any) -> None:
    errors = Counter(own.error for own in log.outcomes if own.error)
    details = "".join(f"\n{count} with this error:\n{error}" for error, count in errors.items())
    if errors.total() == log.finished:
        raise AllFitsFailed(f"All the {log.finished} fits failed. {ADVICE}{details}")
    if errors:
        warn(
            f"{errors.total()} fits failed out of a total of {log.finished}. The search went on,"
            f" and cv_results_ has {error_score} for them.{_at_answer(log)} {ADVICE}{details}",
            FitFailedWarning,
        )


def _at_answer(log: Log) -> str:
    final = log.rounds[-1].fits
    if failed := sum(bool(fit.outcome and fit.outcome.error) for fit in final):
        return f" That counts in best_score_, as {failed} of the {len(final)} final fits failed."
    return ""
