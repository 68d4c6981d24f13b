"""From a run's state to `OptimizeResult`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .batch import TOLD
from .failures import failed
from .run import Run
from .status import Status
from .verdict import message, statuses

FAILURES = (Status.DIVERGED, Status.CALLS_FAILED)


def results(run: Run) -> list[OptimizeResult]:
    """One result for each of the runs in lockstep."""
    (x, x_stderr), status = run.answer(), statuses(run)
    unused = run.record.select(TOLD)  # these await the rest of their pair or round
    unpack = run.settings.layout.unpack
    fun, fun_stderr = run.settings.sign * run.final.mean, run.final.stderr
    improving = run.trend.improving()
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
            nfev=run.nfev + len(unused["id"]),
            nfail=int(run.failures.count[index] + failed(unused["fun"]).sum()),
            final_calls=int(run.final.count[(*index, 0)]),
            rule=run.settings.rule,
            **run.rule.extras(index),
        )
        if run.history and run.record.log:
            result.history = _of_run(
                run.history.columns(), index, run.settings.measure != "residual"
            )
            log = {
                name: np.concatenate([rows, unused[name]])
                for name, rows in run.record.log.columns().items()
            }
            result.measurements = _of_run(log, index, run.settings.measure == "value")
        found.append(result)
    return found


def _of_run(table: dict[str, Array], index: tuple[int, ...], is_loss: bool) -> dict[str, Array]:
    own_rows: tuple[Any, ...] = (slice(None), *index)
    own = {name: np.array(rows[own_rows[: rows.ndim]]) for name, rows in table.items()}
    return own | {"fun": own["fun"][:, 0]} if is_loss else own
