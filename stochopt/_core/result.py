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
from .verdict import Verdict


def results(run: Run) -> list[OptimizeResult]:
    """One result for each of the runs in lockstep."""
    verdict, unused = Verdict(run), run.record.select(TOLD)  # these await their pair or round
    return [_result(run, verdict, unused, index) for index in np.ndindex(run.runs)]


def _result(
    run: Run, verdict: Verdict, unused: dict[str, Array], index: tuple[int, ...]
) -> OptimizeResult:
    settings, outcome, status = run.settings, verdict.outcome, int(verdict.statuses[index])
    result = OptimizeResult(
        x=settings.layout.unpack(outcome.x[index]),
        x_stderr=settings.layout.unpack(verdict.x_stderr(index)),
        fun=run.for_user(settings.sign * outcome.final.mean[index]),
        fun_stderr=run.for_user(outcome.final.stderr[index]),
        success=run.done and status in (Status.BUDGET_SPENT, Status.TOL_MET),
        status=status,
        message=verdict.message(index),
        diagnosis=verdict.diagnosis(index),
        maxcv=run.region.violation(outcome.x[index]),
        nit=run.rule.nit,
        nfev=run.nfev + len(unused["id"]),
        nfail=int(run.failures.count[index] + failed(unused["fun"]).sum()),
        final_calls=int(outcome.final.count[(*index, 0)]),
        rule=settings.rule,
        **run.rule.extras(index),
    )
    if run.history and run.record.log:
        result.history = _of_run(run.history.columns(), index, settings.measure != "residual")
        log = {k: np.concatenate([rows, unused[k]]) for k, rows in run.record.log.columns().items()}
        result.measurements = _of_run(log, index, run.is_loss)
    return result


def _of_run(table: dict[str, Array], index: tuple[int, ...], is_loss: bool) -> dict[str, Array]:
    own_rows: tuple[Any, ...] = (slice(None), *index)
    own = {name: np.array(rows[own_rows[: rows.ndim]]) for name, rows in table.items()}
    return own | {"fun": own["fun"][:, 0]} if is_loss else own
