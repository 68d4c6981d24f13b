"""From a run's state to `OptimizeResult`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .batch import TOLD
from .contest import Contest
from .failures import failed
from .run import Run
from .squares import least_squares_fields
from .verdict import Verdict
from .views import for_user


def results(run: Run) -> list[OptimizeResult]:
    """One result for each of the runs in lockstep."""
    verdict, unused = Verdict(run), run.record.select(TOLD)  # these await their pair or round
    return [_result(run, verdict, unused, index) for index in np.ndindex(run.runs)]


def _result(
    run: Run, verdict: Verdict, unused: dict[str, Array], index: tuple[int, ...]
) -> OptimizeResult:
    settings, outcome, status = run.settings, verdict.outcome, verdict.status(index)
    result = OptimizeResult(
        x=settings.layout.unpack(outcome.x[index]),
        x_stderr=settings.layout.unpack(verdict.x_stderr(index)),
        fun=for_user(settings.sign * outcome.final.mean[index], settings),
        fun_stderr=for_user(outcome.final.stderr[index], settings),
        success=verdict.success(index),
        status=status,
        message=verdict.message(index),
        diagnosis=verdict.diagnosis(index),
        maxcv=run.region.violation(outcome.x[index]),
        nit=run.rule.nit,
        nfev=run.nfev + len(unused["id"]),
        nfail=int(run.failures.count[index] + failed(unused["fun"], settings).sum()),
        final_calls=int(outcome.final.count[(*index, 0)]),
        rule=settings.rule,
        **run.rule.extras(index),
    )
    if outcome.outcomes:
        result.outcomes = outcome.outcomes.mean[index]
        result.outcomes_stderr = outcome.outcomes.stderr[index]
        if (limits := settings.outcome_limits) is not None:
            result.outcome_limits = np.broadcast_to(limits[:2], (2, result.outcomes.size)).copy()
    if isinstance(rule := run.rule, Contest) and outcome.jacobian is not None:
        archive = rule.state.archive
        result.update(
            least_squares_fields(result.fun, outcome.jacobian, outcome.x, archive, settings)
        )
    if isinstance(rule, Contest) and settings.restarts:
        result.candidates = _candidates(result, outcome.x, rule, settings.sign)
    if run.history and run.record.log:
        result.history = _of_run(run.history.columns(), index, settings.measure != "residual")
        log = {k: np.concatenate([rows, unused[k]]) for k, rows in run.record.log.columns().items()}
        result.measurements = _of_run(log | settings.row.split(log["fun"]), index, settings.is_loss)
        if settings.layout.names:
            result.measurements["names"] = settings.layout.labels()
        if settings.pairwise:
            result.measurements["x"] = result.measurements["x"].reshape(-1, 2, settings.x0.size)
    return result


def _candidates(result: OptimizeResult, x: Array, rule: Contest, sign: int) -> dict[str, Array]:
    """The answer, and then the other ends. A cost's error takes the residuals for independent."""
    fun, stderr, others = result.fun, result.fun_stderr, rule.other_ends(x)
    if "cost" in result:  # unweighted, since each end would have weights of its own
        fun, stderr = fun @ fun / 2, np.linalg.norm(fun * stderr)
    return {
        "x": np.r_[x[None], others["x"]],
        "fun": np.r_[fun, sign * others["fun"]],
        "fun_stderr": np.r_[stderr, others["stderr"]],
    }


def _of_run(table: dict[str, Array], index: tuple[int, ...], is_loss: bool) -> dict[str, Array]:
    own_rows: tuple[Any, ...] = (slice(None), *index)
    own = {name: np.array(rows[own_rows[: rows.ndim]]) for name, rows in table.items()}
    return own | {name: own[name][:, 0] for name in own.keys() & {"fun", "stderr"} if is_loss}
