"""The tests that end a search before its budget does."""

from __future__ import annotations

from .._rules.base import Rule
from .failures import Failures
from .status import Status

TOL_CALLS = 150  # fewer could miss an event that comes once in 50 calls
TOL_HOLDS = 1.25  # times the calls by which tol was first met, so that fresh ones must confirm it


def reason_to_stop_early(
    rule: Rule, failures: Failures, nfev: int, last_beyond_tol: int
) -> Status | None:
    """None if the search may go on. Runs in lockstep stop only when all of them must.

    `last_beyond_tol` is what `nfev` was when x was last not known to within `tol`.
    """
    if failures.any_hopeless and failures.hopeless.all():
        return Status.CALLS_FAILED
    if rule.any_diverged and rule.diverged.all():
        return Status.DIVERGED
    if rule.within_tol > 1 and nfev >= max(TOL_CALLS, TOL_HOLDS * last_beyond_tol):
        return Status.TOL_MET
    return None
