"""From a run's state to `OptimizeResult`."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .run import Run
from .status import Status
from .verdict import message, statuses

FAILURES = (Status.DIVERGED, Status.CALLS_FAILED)


def results(run: Run) -> list[OptimizeResult]:
    """One result for each of the runs in lockstep."""
    x, status = run.rule.answer(), statuses(run)
    unpack = run.settings.layout.unpack
    fun, fun_stderr = run.settings.sign * run.final.mean, run.final.stderr
    x_stderr, improving = run.rule.x_stderr(), run.trend.improving()
    found = []
    for index in np.ndindex(run.runs):
        own = Status(int(status[index]))
        result = OptimizeResult(
            x=unpack(x[index]),
            x_stderr=unpack(x_stderr[index] + (np.nan if own in FAILURES else 0)),
            fun=run.for_user(fun[index]),
            fun_stderr=run.for_user(fun_stderr[index]),
            success=run.done and own in (Status.BUDGET_SPENT, Status.TOL_MET),
            status=int(own),
            message=message(run, own, index, bool(improving[index])),
            maxcv=run.region.violation(x[index]),
            nit=run.rule.nit,
            nfev=run.nfev,
            nfail=int(run.failures.count[index]),
            final_calls=int(run.final.count[(*index, 0)]),
            rule=run.settings.rule,
            **run.rule.extras(index),
        )
        if run.history:
            result.history = path = run.history.of_run(index)
            if run.settings.measure != "residual":
                path["fun"] = path["fun"][:, 0]
        found.append(result)
    return found
