"""Whether a run succeeded, and what to tell its user."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from .._common.arrays import Array, norm
from .._common.moments import Moments
from .run import Run
from .status import Status

FALSE_ALARM = 2e-4  # the chance of calling an unchanged value "clearly worse"
EXPLOSION = 1e4  # times the first measurements: worse whatever the noise
UNSOLVED = 0.01  # of the first residual; without noise, any residual at all is clear
ROUNDING = 1e-9  # relative differences that a noiseless function may show by chance


def statuses(run: Run) -> Array:
    status = np.full(run.runs, run.status)
    if not run.searching and run.status != Status.CALLBACK:
        status[(_clearly_worse(run) | run.rule.overshoots()) & (run.rule.nit > 0)] = Status.DIVERGED
        status[run.failures.overwhelming(run.nfev)] = Status.CALLS_FAILED
        status[run.rule.diverged] = Status.DIVERGED
    return status


def _clearly_worse(run: Run) -> Array:
    """Compare the end with the first batch, which lay at or around the start."""
    measure, first = run.settings.measure, run.first
    fresh = run.final_taken > 1 and measure != "gradient"
    last = run.final if fresh else Moments.of(run.rule.latest)
    before, after = (m.mean if measure == "value" else norm(m.mean) for m in (first, last))
    size = norm(first.mean) + norm(np.sqrt(first.squares))
    exploded = (after - before > EXPLOSION * size) & (size > 0)
    if measure == "gradient":  # a gradient may well grow on the way down
        return exploded[..., 0]
    freedom = np.maximum(first.count + last.count - 2, 1)
    weight = 1 / np.maximum(first.count, 1) + 1 / np.maximum(last.count, 1)
    stderr = norm(np.sqrt((first.squares + last.squares) / freedom * weight))
    margin = stdtrit(freedom[..., :1], 1 - FALSE_ALARM) * stderr + ROUNDING * size
    return (exploded | (after - before > margin) & (last.count[..., :1] > 1))[..., 0]


def message(run: Run, status: Status, index: tuple[int, ...], improving: bool) -> str:
    resumed = f" The run was resumed from {run.resumed_from}." if run.resumed_from else ""
    return _outcome(run, status, index, improving) + resumed


def _outcome(run: Run, status: Status, index: tuple[int, ...], improving: bool) -> str:
    if not run.done:
        return "The run is not finished."
    if status == Status.CALLBACK:
        return "`callback` raised `StopIteration`."
    if status == Status.DIVERGED:
        return _divergence(run, index)
    if status == Status.CALLS_FAILED:
        return _failed_calls(run, index)
    if status == Status.TOL_MET:
        return f"All of x is known to within tol={run.settings.tol:g}, at 95%."
    if run.region.pinned:
        return "There was no search, as the limits leave no variable free to move."
    more = " The run was still improving, so more budget would help." if improving else ""
    return f"The budget is spent{_short_of_tol(run)}.{_no_root(run, index)}{more}"


def _no_root(run: Run, index: tuple[int, ...]) -> str:
    if run.settings.measure != "residual":
        return ""
    residual, freedom = np.abs(run.final.mean[index]), np.maximum(run.final.count[index] - 1, 1)
    clear = residual > stdtrit(freedom, 1 - FALSE_ALARM) * run.final.stderr[index]
    large = residual > UNSOLVED * norm(run.first.mean[index])
    if not (clear & large & run.region.box.free).any():
        return ""
    return " The residual is clearly not zero: there may be no root nearby, or within the limits."


def _short_of_tol(run: Run) -> str:
    if not run.settings.tol:
        return ""
    accuracy = run.rule.accuracy()
    reached = "cannot be judged yet" if np.isnan(accuracy) else f"reached is {accuracy:.2g}"
    return f" before tol={run.settings.tol:g} was confirmed: the accuracy {reached}"


def _divergence(run: Run, index: tuple[int, ...]) -> str:
    cause = "it ended clearly worse than it started"
    if run.rule.diverged[index] or run.rule.overshoots()[index]:
        cause = "x ran away" if run.rule.diverged[index] else "its steps land where the calls fail"
    if run.settings.rule == "textbook":
        remedy = "Lower `a`, limit x with `bounds` or `bound_schedule`, or give no gains."
        if run.settings.measure == "residual":
            remedy += " If fun decreases through its root, negate it."
    else:
        remedy = "Check that a solution exists, and give `bounds` or `x_scale`."
    return f"The run diverged: {cause}. {remedy}"


def _failed_calls(run: Run, index: tuple[int, ...]) -> str:
    text = (
        f"Too many calls failed: {run.failures.count[index]} of {run.nfev} gave NaN or infinity,"
        " or were skipped. Check fun at x0, and use `bounds` to keep x where it is defined."
    )
    error = run.failures.last_error
    return f"{text} The last exception was {error}" if error else text
