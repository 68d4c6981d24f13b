"""From SciPy's arguments to a finished run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from typing import Any

from scipy.optimize import OptimizeResult

from .._common import checks
from .._core.result import results
from .._core.run import Run
from .._evaluation.driver import Watcher, drive
from .._evaluation.evaluator import Evaluator
from .._evaluation.objective import Objective
from .._evaluation.progress import Progress
from .._evaluation.workers import open_workers, warn_of_copied_noise
from .._options.parse import parse_settings
from .._options.settings import Settings
from .._storage.checkpoint import Checkpoint, open_run
from .._storage.identity import identify
from .._storage.lock import locked
from .._storage.snapshot import ANY_FUN

Function = Callable[..., Any]


def solve(
    method: str, fun: Function, x0: Any, args: Any, jac: Any, options: dict[str, Any]
) -> OptimizeResult:
    """Minimize `fun` from its values, or find its root."""
    fun, jac = _unwrap(fun, jac)
    if jac is not None:
        checks.warn_unused("jac", f"{method} takes no gradients, but stochopt.robbins_monro does")
    settings = parse_settings(method, x0, options)
    part = 0 if jac is True else None
    objective = Objective(fun, args, settings, part=part)
    return results(_complete(settings, objective, objective))[0]


def solve_by_gradient(
    fun: Function, x0: Any, args: Any, jac: Any, options: dict[str, Any]
) -> OptimizeResult:
    """Minimize `fun` by finding the root of `jac`."""
    fun, jac = _unwrap(fun, jac)
    if jac is not True and not callable(jac):
        allowed = "a callable or True for robbins_monro (stochopt.spsa needs no gradient)"
        raise ValueError(checks.complaint("jac", jac, allowed))
    settings = parse_settings("robbins_monro", x0, options, "gradient")
    if jac is True:
        search = Objective(fun, args, settings, part=1)
    else:
        search = Objective(jac, args, settings, name="jac")
    final = Objective(fun, args, settings, part=0 if jac is True else None, final=True)
    run = _complete(settings, search, final)
    (result,) = results(run)
    result.njev = run.search_calls
    result.nfev -= 0 if jac is True else result.njev
    return result


def _complete(settings: Settings, search: Objective, final: Objective) -> Run:
    """Start or resume the run, and drive it to its end."""
    with (
        locked(settings.checkpoint) if settings.checkpoint else nullcontext(),
        ExitStack() as stack,
    ):
        fun = identify(search.fun, search.args) if settings.checkpoint else ANY_FUN
        run, workers = open_run(settings, fun), None
        watchers: list[Watcher] = []
        if run.done:
            return run
        if settings.workers != 1 or settings.timeout:
            if not search.takes_seed:
                warn_of_copied_noise(search.name)
            workers = stack.enter_context(open_workers(settings.workers, settings.timeout))
        if settings.checkpoint:
            checkpoint = Checkpoint(run, settings.checkpoint, fun)
            stack.enter_context(checkpoint.guard())
            watchers.append(checkpoint.update)
        if settings.disp:
            watchers.append(stack.enter_context(closing(Progress(run))).update)
        drive(run, Evaluator(run.settings, search, final, workers), watchers)
        if settings.checkpoint:
            checkpoint.note_changes(identify(search.fun, search.args))
    return run


def warn_of_hessians(hess: Any, hessp: Any) -> None:
    for name, value in (("hess", hess), ("hessp", hessp)):
        if value is not None:
            checks.warn_unused(name, "these methods take no Hessian")


def _unwrap(fun: Any, jac: Any) -> tuple[Function, Any]:
    """Undo SciPy's wrapper for jac=True, which hides the signature and repeats its last sample."""
    if type(fun).__name__ == "MemoizeJac":
        return fun.fun, True
    return fun, None if jac is False else jac
