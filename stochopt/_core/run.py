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
from .._common.repeats import repeat_points
from .._common.state import Stateful
from .._common.table import Table
from .._options.outputs import Outputs
from .._options.settings import Settings
from .._rules.choose import make_rule
from .batch import CONTROL, FINAL, HANDED_OUT, SEARCH, SPARE, TOLD, WAITING, Calls
from .budget import plan_budget
from .callback import wrap_callback
from .duels import against, as_duels
from .failures import Failures, failed
from .outcome import Outcome, height, is_clearly_worse
from .record import Delivery, Record, gather
from .status import Status
from .trend import Trend

CANNOT_JUDGE = (
    "only the adaptive rule and the textbook rule with average=True can judge their accuracy,"
    " and only with few enough variables; for duels, only the first can"
)
TOL_CALLS = 150  # fewer could miss an event that comes once in 50 calls
TOL_HOLDS = 1.25  # times the calls by which tol was first met, so that fresh ones must confirm it


class Run(Stateful):
    """The search, followed by the fresh calls at its answer. `runs` is the lockstep shape."""

    saved = (
        *("nfev", "search_calls", "searching", "done", "status", "last_beyond_tol", "warm_start"),
        *("rule", "region", "failures", "first", "trend", "outcome", "history", "record"),
    )

    def __init__(self, settings: Settings, runs: tuple[int, ...] = ()) -> None:
        self.settings, self.runs = settings, runs
        self.region = settings.make_region(runs)
        self._pinned = self.region.pinned
        self.rule = make_rule(settings, self.region)
        if settings.tol and not self.rule.judges_accuracy:
            warn_unused("tol", CANNOT_JUDGE)
            self.settings = replace(settings, tol=None)
        self.budget = plan_budget(settings, settings.calls_for(self.rule.needs()))
        self.nfev = self.search_calls = self.last_beyond_tol = 0
        self.record = Record(settings, runs)
        self.rule.plan(
            None if math.isinf(self.budget.search_calls) else self._room(), settings.maxiter
        )
        self.failures = Failures(runs)
        self.first = Moments((*runs, settings.row.values))
        self.trend = Trend(shape := self.region.start.shape)
        path = {"x": np.empty((0, *shape)), "fun": np.empty((0, *self.final_shape))}
        self.history = Table(None, **path, nfev=np.empty(0, int)) if settings.history else None
        self._callback = settings.callback and wrap_callback(settings.callback)
        self.updating = False  # while it is True, the state is not fit to be saved
        self.resumed_from = ""
        self.warm_start = settings.warm_start.digest() if settings.warm_start else ""
        self._begin_search()
        if self._pinned:
            self._end_search(Status.BUDGET_SPENT)

    @property
    def is_loss(self) -> bool:
        return self.settings.measure == "value"

    @property
    def compares_levels(self) -> bool:
        """Whether the first round's values are a mark that the answer's should not pass."""
        settings = self.settings
        is_limited = settings.outcome_limits is not None
        return not (settings.measure == "gradient" or settings.pairwise or is_limited)

    @property
    def final_shape(self) -> tuple[int, ...]:
        return (*self.runs, self.settings.row.values if self.settings.measure == "residual" else 1)

    def _begin_search(self) -> None:
        self.searching, self.done, self.status = True, False, int(Status.BUDGET_SPENT)
        self.outcome = self._new_outcome()

    def _new_outcome(self) -> Outcome:
        return Outcome(self.region.start.shape, self.final_shape, self.settings)

    def _end_search(self, status: Status) -> None:
        self.searching, self.status = False, int(status)
        self.outcome.fix(self.rule.answer(), self.rule.assess())
        if not self.runs and self.compares_levels:
            self.outcome.suspect = bool(self.height() > height(self.first, self.is_loss))
        self._retire_open_calls()

    def _retire_open_calls(self) -> None:
        self.record.retire()
        self._update(self.record.take_ready(self.rule.waits))

    def resume(self, source: str) -> None:
        """Go on from restored state, under a budget that may be another."""
        self.resumed_from, budget = source, self.budget
        limit = budget.search_calls + (0 if self.searching else budget.final_calls)
        if self.nfev + self.record.unused > limit or (self.searching and self._iterated()):
            self._retire_open_calls()
        stopped_short = self.status in (Status.BUDGET_SPENT, Status.CALLBACK, Status.CALLS_FAILED)
        if not self.searching and stopped_short and self._may_search():
            self._retire_open_calls()
            self.failures.give_another_chance(self.nfev)
            self._begin_search()
        left = budget.search_calls + budget.final_calls - self.nfev
        final_calls = int(min(budget.final_calls, self.outcome.taken + max(left, 0)))
        self.budget = replace(budget, final_calls=final_calls)
        if self.searching and self._spent():
            self._end_search(Status(self.status))
        self._note_if_done()

    def _iterated(self) -> bool:
        return self.rule.nit >= self.budget.maxiter

    def _may_search(self) -> bool:
        return not (self._iterated() or self.rule.needs() > self._room() or self._pinned)

    def _spent(self) -> bool:
        return not self._may_search() and (self._iterated() or not self._awaits(SEARCH))

    def _awaits(self, purpose: int) -> bool:
        return any(calls.purpose == purpose for calls in self.record.rounds)

    def _room(self) -> int:
        """The measurements that the search may still ask for."""
        if (calls := self.budget.search_calls) == math.inf:
            return sys.maxsize
        return self.settings.measurements_in(int(calls) - self.nfev - self.record.unused)

    def ask(self) -> Calls:
        """The oldest round that lacks a value, or else a new one."""
        for calls in self.record.rounds:
            if calls.ledger is None or (calls.ledger.stage < TOLD).any():
                return calls
        return self._open_round()

    def hand_out(self, count: int | None) -> dict[str, Array]:
        """Up to `count` calls that nobody has yet. With None, all that lack a value."""
        record = self.record
        if count is None:
            self.ask()
        while count and record.count(WAITING) < count and self._may_open_another():
            self._open_round()
        chosen = record.select(WAITING) if count else record.select(WAITING, HANDED_OUT)
        record.mark(chosen["id"][:count], HANDED_OUT)
        return {name: column[:count] for name, column in chosen.items()}

    def _may_open_another(self) -> bool:
        if self.searching:
            ahead = self.rule.nit + self.record.count(WAITING, HANDED_OUT) // self._last_size()
            return (
                self._may_search()
                and ahead < self.budget.maxiter
                and not (self.rule.waits and self._awaits(SEARCH))
            )
        overlaps = not self.outcome.suspect and not self._awaits(SPARE)
        return self._final_left() > 0 and (overlaps or not self.record.rounds)

    def _last_size(self) -> int:
        return len(self.record.rounds[-1].points) if self.record.rounds else 1

    def _final_left(self) -> int:
        return self.budget.final_calls - self.outcome.taken - self.record.unused

    def _open_round(self) -> Calls:
        self.updating = True
        calls = self.record.open(self._search_calls() if self.searching else self._final_calls())
        self.updating = False
        return calls

    def _search_calls(self) -> Calls:
        points, paired = self.rule.ask(self._room())
        settings = self.settings
        if settings.pairwise:
            points, paired = as_duels(points), paired // 2
        if (times := settings.replications * self.rule.repeats) > 1:
            points = repeat_points(points, paired, times)
        return Calls(
            points, self.record.issued, settings.seed, paired, times, settings.shares_seeds
        )

    def _final_calls(self) -> Calls:
        outcome, count = self.outcome, self._final_left()
        x, purpose = outcome.x, FINAL
        if outcome.suspect and outcome.taken < (half := self.budget.final_calls // 2) and half > 1:
            count = half - outcome.taken
        elif outcome.suspect and is_clearly_worse(self.first, outcome.final, self.is_loss):
            x, purpose = self.region.start, CONTROL
        count = min(count, self.settings.batch_size or max(1, BLOCK // x.shape[-1]))
        x = against(x, self.region.start) if self.settings.pairwise else x
        points = np.broadcast_to(x, (count, *x.shape))
        return Calls(points, self.record.issued, self.settings.seed, purpose=purpose)

    def tell(self, values: Array, row: Outputs, ids: Array | None = None) -> None:
        """Take shape (calls, *runs, outputs): for these ids, or for the whole of the only round."""
        self.updating = True
        if row is not self.settings.row:
            self._adopt(row)
        if ids is None:
            stepped = self._update([(self.record.rounds.pop(), values, None)])
        else:
            self.record.mark(ids, TOLD, values)
            stepped = self._update(self.record.take_ready(self.rule.waits))
        self.updating = False
        if stepped and self._callback and self._callback(self.progress()):
            self._end_search(Status.CALLBACK)

    def _adopt(self, row: Outputs) -> None:
        """The first good call shows what a call yields, and any later one may add its errors."""
        before, self.settings = self.settings, replace(self.settings, row=row)
        if row[:2] != before.row[:2]:
            self.first = Moments((*self.runs, row.values))
            self.outcome.reshape(self.final_shape, self.settings)
            if self.history:
                self.history.widen("fun", self.final_shape[-1])
        if self.settings.outputs != before.outputs:
            rule, self.rule = self.rule, make_rule(self.settings, self.region)
            self.rule.take_over(rule)
        if row.errors > before.row.errors:
            self.rule.expect_errors(row.errors)
        if row.width != before.row.width:
            self.record.widen(row.width)

    def _update(self, deliveries: list[Delivery]) -> bool:
        for_rule = []
        for calls, values, rows in deliveries:
            values = self._count(calls, values, rows)
            if calls.purpose == SEARCH:
                for_rule.append((calls, values, rows))
            elif calls.purpose != SPARE:
                self.outcome.add(self.settings.row.split(values), calls.purpose == CONTROL)
        stepped = bool(for_rule) and self._advance(for_rule)
        if for_rule and (status := self._reason_to_stop()) is not None:
            self._end_search(status)
        if not self.searching:
            self._note_if_done()
        if self.done and self.status == Status.TOL_MET and self.outcome.contradicts_model():
            self._doubt_tol()
        return stepped

    def _doubt_tol(self) -> None:
        self.rule.within_tol, self.status = 0, int(Status.BUDGET_SPENT)
        if self._may_search():
            self._begin_search()

    def _note_if_done(self) -> None:
        finished = self.status == Status.CALLS_FAILED or self._final_left() <= 0
        self.done = not self.searching and not self.record.rounds and finished

    def _count(self, calls: Calls, values: Array, rows: Array | None) -> Array:
        """The values as the search needs them: to be lowered, and with NaN for a failure."""
        self.record.keep(calls, values, rows)
        own = values if rows is None else values[rows]
        self.nfev += len(own)
        self.search_calls += len(own) * (calls.purpose == SEARCH)
        if not np.vdot(own, own) < HUGE * HUGE:
            measured = self.settings.row.measured
            self.failures.count_in(own[..., :measured], self.nfev, calls.error)
            values = np.where(failed(values[..., :measured])[..., None], np.nan, values)
        if self.settings.maximize:
            values = values * np.where(
                np.arange(values.shape[-1]) < self.settings.row.values, -1, 1
            )
        return values

    def _advance(self, deliveries: list[Delivery]) -> bool:
        rule, budget = self.rule, self.budget
        last = not rule.waits and (rule.nit + 1 >= budget.maxiter or self._spent())
        measured, row = gather(deliveries, last, self.settings.pairwise), self.settings.row
        if row.outcomes or row.errors:
            values, errors = measured.values, measured.values[..., row.measured :]
            variances = errors**2 / (1 + self.settings.pairwise) if row.errors else None
            measured = measured._replace(
                values=values[..., : self.settings.outputs], variances=variances
            )
        if rule.nit == 0 and not self.first.count.any():
            self.first.add(measured.values[..., : row.values])
        stepped = rule.tell(measured)
        if stepped and rule.nit % self.trend.stride == 0:
            self.trend.add(self.nfev, self.height(), rule.x)
        if stepped and self.history:
            x, fun = self.region.settle(rule.x), self.settings.sign * self.level()
            self.history.add(x=x[None], fun=fun[None], nfev=[self.nfev])
        return stepped

    def _reason_to_stop(self) -> Status | None:
        if self.failures.any_hopeless and self.failures.hopeless.all():
            return Status.CALLS_FAILED
        if self.rule.any_diverged and self.rule.diverged.all():
            return Status.DIVERGED
        if not self.rule.within_tol:
            self.last_beyond_tol = self.nfev
        elif self.rule.within_tol > 1 and self.nfev >= max(
            TOL_CALLS, TOL_HOLDS * self.last_beyond_tol
        ):
            return Status.TOL_MET
        return Status.BUDGET_SPENT if self._spent() else None

    def answer(self) -> Outcome:
        """During the search, as it stands."""
        if not self.searching:
            return self.outcome
        outcome = self._new_outcome()
        outcome.fix(self.rule.answer(), self.rule.assess())
        return outcome

    def level(self) -> Array:
        """The objective at the iterate, as far as the search's own calls tell."""
        if self.settings.measure == "gradient" or self.settings.pairwise:
            return np.full(self.final_shape, np.nan)
        return self.rule.level_at_x()[..., : self.final_shape[-1]]

    def height(self) -> Array:
        """What the search is lowering: the loss near the iterate, or the residual's length."""
        near = finite_mean(self.rule.latest)
        return (near if self.settings.measure == "value" else norm(near))[..., 0]

    def for_user(self, value: Array) -> float | Array:
        """A loss as a float, residuals as an array."""
        return value.copy() if self.settings.measure == "residual" else float(value[0])

    def progress(self) -> OptimizeResult:
        x, fun = (
            self.settings.layout.unpack(self.region.settle(self.rule.x)),
            self.for_user(self.settings.sign * self.level()),
        )
        is_squares = self.settings.method == "least_squares"
        cost = {"cost": float(np.vdot(fun, fun) / 2)} if is_squares else {}
        return OptimizeResult(x=x, fun=fun, nit=self.rule.nit, nfev=self.nfev, **cost)
