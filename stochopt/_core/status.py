"""The ways in which a run ends."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    BUDGET_SPENT = 0
    TOL_MET = 1
    DIVERGED = 2
    CALLS_FAILED = 3
    NO_SOLUTION = 4
    CALLBACK = 99


COMPLETED = (Status.BUDGET_SPENT, Status.TOL_MET)
FAILURES = (Status.DIVERGED, Status.CALLS_FAILED, Status.NO_SOLUTION)
