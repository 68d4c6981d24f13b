"""One run, or several in lockstep, as a state that asks for calls and is told their values."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import BLOCK, HUGE, Array, finite_mean, norm
from .._common.checks import warn_unused
from .._common.moments import Moments
from .._common.repeats import average_repeats, repeat_points
from .._common.state import Stateful
from .._options.settings import Settings
from .._rules.choose import make_rule
from .batch import Calls
from .budget import plan_budget
from .callback import wrap_callback
from .failures import Failures
from .history import History
from .status import Status
from .trend import Trend

CANNOT_JUDGE = (
    "only the adaptive rule and the textbook rule with average=True can judge their accuracy,"
    " and only with few enough variables"
)
TOL_CHECKS = 2  # in a row, so that one lucky estimate of the noise cannot end a run


class Run(Stateful):
    """The search, followed by the fresh calls at its answer. `runs` is the lockstep shape."""

    saved = (
        *("nfev", "search_calls", "searching", "done", "status", "final_taken"),
        *("rule", "region", "failures", "first", "trend", "final", "history"),
    )

    def __init__(self, settings: Settings, runs: tuple[int, ...] = ()) -> None:
        self.settings, self.runs = settings, runs
        self.region = settings.make_region(runs)
        self._pinned = self.region.pinned
        self.rule = make_rule(settings, self.region)
        if settings.tol and not self.rule.judges_accuracy:
            warn_unused("tol", CANNOT_JUDGE)
            self.settings = replace(settings, tol=None)
        self.budget = plan_budget(settings, self.rule.needs() * settings.replications)
        self.nfev = self.search_calls = 0
        self.rule.plan(
            None if math.isinf(self.budget.search_calls) else self._room(), settings.maxiter
        )
        self.failures = Failures(runs)
        self.first = Moments((*runs, settings.outputs))
        self.trend = Trend(shape := self.region.start.shape)
        self.history = History(shape, self.final_shape) if settings.history else None
        self._callback = settings.callback and wrap_callback(settings.callback)
        self._pending: Calls | None = None
        self.updating = False  # while it is True, the state is not fit to be saved
        self.resumed_from = ""
        self._begin_search()
        if self._pinned:
            self._end_search(Status.BUDGET_SPENT)

    @property
    def final_shape(self) -> tuple[int, ...]:
        return (*self.runs, self.settings.outputs if self.settings.measure == "residual" else 1)

    def _begin_search(self) -> None:
        self.searching, self.done, self.status = True, False, int(Status.BUDGET_SPENT)
        self.final, self.final_taken = Moments(self.final_shape), 0

    def resume(self, source: str) -> None:
        """Go on from restored state, under a budget that may be another."""
        self.resumed_from = source
        stopped_short = self.status in (Status.BUDGET_SPENT, Status.CALLBACK, Status.CALLS_FAILED)
        if not self.searching and stopped_short and not self._spent():
            self.failures.give_another_chance(self.nfev)
            self._begin_search()
        left = self.budget.search_calls + self.budget.final_calls - self.nfev
        final_calls = int(min(self.budget.final_calls, self.final_taken + max(left, 0)))
        self.budget = replace(self.budget, final_calls=final_calls)
        if self._spent() or not self.searching:
            self._end_search(Status(self.status))

    def _spent(self) -> bool:
        if self.rule.nit >= self.budget.maxiter or self.rule.needs() > self._room():
            return True
        return self._pinned

    def _room(self) -> int:
        """The measurements that the search may still take."""
        calls = self.budget.search_calls - self.nfev
        return sys.maxsize if calls == math.inf else int(calls) // self.settings.replications

    @property
    def asked(self) -> bool:
        return self._pending is not None

    def ask(self) -> Calls:
        if self._pending is None:
            self._pending = self._search_calls() if self.searching else self._final_calls()
        return self._pending

    def _search_calls(self) -> Calls:
        points, self._paired = self.rule.ask(self._room())
        settings, times = self.settings, self.settings.replications
        if times > 1:
            points = repeat_points(points, self._paired, times)
        return Calls(points, self.nfev, self._paired * times if settings.crn else 0, settings.seed)

    def _final_calls(self) -> Calls:
        x = self.rule.answer()
        most = self.settings.batch_size or max(1, BLOCK // x.shape[-1])
        count = min(most, self.budget.final_calls - self.final_taken)
        return Calls(np.broadcast_to(x, (count, *x.shape)), self.nfev, 0, self.settings.seed, True)

    def tell(self, values: Array) -> None:
        """Take the values of the calls last asked for, with shape (calls, *runs, outputs)."""
        calls = self.ask()
        self.updating, self._pending = True, None
        stepped = self._update(calls, values)
        self.updating = False
        if stepped and self._callback and self._callback(self.progress()):
            self._end_search(Status.CALLBACK)

    def _update(self, calls: Calls, values: Array) -> bool:
        self.nfev += len(values)
        if self.settings.maximize:
            values = -values
        clean = np.vdot(values, values) < HUGE * HUGE
        if not clean:
            values = self.failures.screen(values, self.nfev, calls.error)
        if not self.searching:
            self.final.add(values)
            self.final_taken += len(values)
            self.done = self.final_taken >= self.budget.final_calls
            return False
        stepped = self._advance(values)
        if not clean and self.failures.hopeless.all():
            self._end_search(Status.CALLS_FAILED)
        elif self.rule.any_diverged and self.rule.diverged.all():
            self._end_search(Status.DIVERGED)
        elif self.rule.within_tol >= TOL_CHECKS:
            self._end_search(Status.TOL_MET)
        elif self._spent():
            self._end_search(Status.BUDGET_SPENT)
        return stepped

    def _advance(self, values: Array) -> bool:
        is_first = self.search_calls == 0
        self.search_calls += len(values)
        if (times := self.settings.replications) > 1:
            values = average_repeats(values, self._paired, times, bool(self.settings.crn))
        if is_first:
            self.first.add(values)
        stepped = self.rule.tell(values)
        if stepped and self.rule.nit % self.trend.stride == 0:
            self.trend.add(self.nfev, self.height(), self.rule.x)
        if stepped and self.history:
            self.history.add(
                self.region.settle(self.rule.x), self.settings.sign * self.level(), self.nfev
            )
        return stepped

    def _end_search(self, status: Status) -> None:
        self.searching, self.status = False, int(status)
        self.done = status == Status.CALLS_FAILED or self.final_taken >= self.budget.final_calls

    def level(self) -> Array:
        """The objective at the iterate, as far as the search's own calls tell."""
        if self.settings.measure == "gradient":
            return np.full(self.final_shape, np.nan)
        return self.rule.level_at_x()

    def height(self) -> Array:
        """What the search is lowering: the loss near the iterate, or the residual's length."""
        near = finite_mean(self.rule.recent())
        return (near if self.settings.measure == "value" else norm(near))[..., 0]

    def for_user(self, value: Array) -> float | Array:
        """A loss as a float, residuals as an array."""
        return value.copy() if self.settings.measure == "residual" else float(value[0])

    def progress(self) -> OptimizeResult:
        x, fun = (
            self.settings.layout.unpack(self.region.settle(self.rule.x)),
            self.for_user(self.settings.sign * self.level()),
        )
        return OptimizeResult(x=x, fun=fun, nit=self.rule.nit, nfev=self.nfev)
