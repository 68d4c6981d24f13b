"""One run, or several in lockstep, as a state that asks for calls and is told their values."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np

from .._common.arrays import HUGE, Array
from .._common.checks import warn_unused
from .._common.moments import Moments
from .._common.state import Stateful
from .._common.table import Table
from .._options.outputs import Outputs
from .._options.settings import Settings
from .._rules.base import Assessment
from .batch import CONTROL, FINAL, HANDED_OUT, SEARCH, SPARE, TOLD, WAITING, Calls
from .budget import plan_budget
from .callback import wrap_callback
from .clock import Clock
from .failures import Failures, failed, patience
from .final_calls import next_final_round
from .outcome import Outcome, height
from .record import Delivery, Record
from .rules import make_rule, successor
from .status import Status
from .stopping import reason_to_stop_early
from .strays import carried_to_answer, located
from .tether import answer_within, stay, tell_within
from .translation import as_measured, negated, next_search_round
from .trend import Trend
from .views import fun_at_iterate, intermediate_result, latest_height

CANNOT_JUDGE = (
    "only the adaptive rule and the textbook rule with average=True can judge their accuracy,"
    " and only with few enough variables; for duels, only the first can"
)


class Run(Stateful):
    """The search, followed by the fresh calls at its answer.

    A driver repeats `ask` (or `hand_out`) and `tell` until `done`. While `searching`, the rule
    chooses the points; afterwards `outcome` holds the answer and gathers the final calls. `runs` is
    the shape of the runs that go in lockstep, and () for a single one.

    This class holds the state, keeps to the budget and moves between those phases. `translation`
    stands between the calls and the rule, `stopping` says when a search ends early, `timing` keeps
    it to the clock, `final_calls` plans the calls after it, and `views` shows it to the user.
    """

    saved = (
        *("nfev", "search_calls", "searching", "done", "status", "last_beyond_tol", "warm_start"),
        *("rule", "region", "failures", "first", "trend", "outcome", "history", "record"),
    )

    def __init__(self, settings: Settings, runs: tuple[int, ...] = ()) -> None:
        self.settings, self.runs = settings, runs
        self.clock = Clock(settings.maxtime) if settings.maxtime else None
        self.region = settings.make_region(runs)
        self._pinned = self.region.pinned
        self.rule = make_rule(settings, self.region)
        if settings.max_step is not None:  # a warm start would begin with a jump
            stay(self.rule, self.region.start)
        if settings.tol and not self.rule.judges_accuracy:
            warn_unused("tol", CANNOT_JUDGE)
            self.settings = replace(settings, tol=None)
        # The ceiling is what maxfev and maxiter allow. `timing` may lower the budget below it.
        self.budget = self.ceiling = plan_budget(settings, settings.calls_for(self.rule.needs()))
        self.nfev = self.search_calls = self.last_beyond_tol = 0
        self.record = Record(settings, runs)
        self.rule.plan(
            None if math.isinf(self.budget.search_calls) else self.room(), settings.maxiter
        )
        self.failures = Failures(runs, patience(settings))
        self.first = Moments((*runs, settings.row.values))
        self.trend = Trend(shape := self.region.start.shape, settings.scale)
        path = {"x": np.empty((0, *shape)), "fun": np.empty((0, *self.final_shape))}
        self.history = Table(None, **path, nfev=np.empty(0, int)) if settings.history else None
        self._callback = settings.callback and wrap_callback(settings.callback)
        self.updating = False  # while it is True, the state is not fit to be saved
        self.resumed_from = ""
        self.warm_start = settings.warm_start.digest() if settings.warm_start else ""
        self.begin_search()
        if self._pinned:
            self.end_search(Status.BUDGET_SPENT)

    @property
    def final_shape(self) -> tuple[int, ...]:
        return (*self.runs, self.settings.fun_size)

    def begin_search(self) -> None:
        self.searching, self.done, self.status = True, False, int(Status.BUDGET_SPENT)
        self.outcome = self._new_outcome()

    def _new_outcome(self) -> Outcome:
        return Outcome(self.region.start.shape, self.final_shape, self.settings)

    def end_search(self, status: Status) -> None:
        """Fix the answer, so that the final calls can begin."""
        self.searching, self.status = False, int(status)
        self.outcome.fix(*self._judged_answer())
        if not self.runs and self.settings.compares_levels:
            at_start = height(self.first, self.settings.is_loss)
            self.outcome.suspect = bool(latest_height(self.rule, self.settings) > at_start)
        self._retire_open_calls()

    def _retire_open_calls(self) -> None:
        """The phase that asked for them is over, so their values will only be counted."""
        self.record.retire()
        self._take_in(self.record.take_ready(self.rule.waits))

    def resume(self, source: str) -> None:
        """Go on from restored state, under a budget that may be another."""
        self.resumed_from, budget = source, self.budget
        limit = budget.search_calls + (0 if self.searching else budget.final_calls)
        if self.nfev + self.record.unused > limit or (self.searching and self._reached_maxiter()):
            self._retire_open_calls()
        stopped_short = self.status in (Status.BUDGET_SPENT, Status.CALLBACK, Status.CALLS_FAILED)
        if not self.searching and stopped_short and self.may_search():
            self._retire_open_calls()
            self.failures.give_another_chance(self.nfev)
            self.begin_search()
        left = budget.search_calls + budget.final_calls - self.nfev
        final_calls = int(min(budget.final_calls, self.outcome.taken + max(left, 0)))
        self.budget = replace(budget, final_calls=final_calls)
        if self.searching and self.is_spent():
            self.end_search(Status(self.status))
        self.note_if_done()
        if self.clock:
            self.clock.count_from(self.calls_made)

    @property
    def calls_made(self) -> int:
        """With those that are out, or that wait for the rest of their round."""
        return self.nfev + (self.record.count(HANDED_OUT, TOLD) if self.record.rounds else 0)

    @property
    def is_short_of_time(self) -> bool:
        """Whether it is `maxtime` that limits the search."""
        return self.budget.search_calls < self.ceiling.search_calls and not self._reached_maxiter()

    def _reached_maxiter(self) -> bool:
        return self.rule.nit >= self.budget.maxiter

    def may_search(self) -> bool:
        """Whether there is a variable to move, and budget for one more iteration."""
        return not (self._reached_maxiter() or self.rule.needs() > self.room() or self._pinned)

    def is_spent(self) -> bool:
        """Whether the search can ask for no more calls, and has none to wait for."""
        return not self.may_search() and (self._reached_maxiter() or not self._awaits(SEARCH))

    def _awaits(self, purpose: int) -> bool:
        return any(calls.purpose == purpose for calls in self.record.rounds)

    def room(self) -> int:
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
        """Whether a new round can be planned before the open ones are told."""
        if self.searching:
            ahead = self.rule.nit + self.record.count(WAITING, HANDED_OUT) // self._last_size()
            return (
                self.may_search()
                and ahead < self.budget.maxiter
                and not (self.rule.waits and self._awaits(SEARCH))
            )
        overlaps = not self.outcome.suspect and not self._awaits(SPARE)
        return self._final_left() > 0 and (overlaps or not self.record.rounds)

    def _last_size(self) -> int:
        return len(self.record.rounds[-1].points) if self.record.rounds else 1

    def _final_left(self) -> int:
        """The final calls that have not been asked for yet."""
        return self.budget.final_calls - self.outcome.taken - self.record.unused

    def _open_round(self) -> Calls:
        self.updating = True
        if self.searching:
            leg = self.rule.leg
            calls = next_search_round(self.rule, self.room(), self.record.issued, self.settings)
            if self.rule.leg != leg:  # a jump to another point is no trend
                self.trend = Trend(self.region.start.shape, self.settings.scale)
        else:
            calls = self._final_round()
        self.record.open(calls)
        self.updating = False
        return calls

    def _final_round(self) -> Calls:
        return next_final_round(
            self.outcome,
            self.settings,
            start=self.region.start,
            first_round=self.first,
            planned=self.budget.final_calls,
            left=self._final_left(),
            first_id=self.record.issued,
        )

    def tell(
        self, values: Array, row: Outputs, ids: Array | None = None, points: Array | None = None
    ) -> None:
        """Take shape (calls, *runs, outputs): for these ids, or for the whole of the only round.

        With `ids`, `points` may say where the calls were really made.
        """
        self.updating = True
        if row is not self.settings.row:
            self._adopt(row)
        if ids is None:
            stepped = self._take_in([(self.record.rounds.pop(), values, None)])
        else:
            self.record.mark(ids, TOLD, values, points)
            stepped = self._take_in(self.record.take_ready(self.rule.waits))
        self.updating = False
        if stepped and self._callback:
            so_far = intermediate_result(self.rule, self.region, self.settings, self.nfev)
            if self._callback(so_far):
                self.end_search(Status.CALLBACK)

    def _adopt(self, row: Outputs) -> None:
        """The first good call shows what a call yields, and any later one may add its errors."""
        before, self.settings = self.settings, replace(self.settings, row=row)
        if row[:2] != before.row[:2]:
            self.first = Moments((*self.runs, row.values))
            self.outcome.reshape(self.final_shape, self.settings)
            if self.history:
                self.history.widen("fun", self.final_shape[-1])
        if self.settings.outputs != before.outputs:
            self.rule = successor(self.rule, self.settings)
        if row.errors > before.row.errors:
            self.rule.expect_errors(row.errors)
        if row.width != before.row.width:
            self.record.widen(row.width)

    def _take_in(self, deliveries: list[Delivery]) -> bool:
        """Pass told calls on to the rule or the outcome. True if the rule took a step."""
        for_rule = []
        for calls, values, rows in deliveries:
            values = self._count(calls, values, rows)
            if calls.purpose == FINAL and calls.has_strayed:
                values = carried_to_answer(calls, values, self.rule, self.outcome)
            if calls.purpose == SEARCH:
                for_rule.append((calls, values, rows))
            elif calls.purpose != SPARE:
                self.outcome.add(self.settings.row.split(values), calls.purpose == CONTROL)
        stepped = bool(for_rule) and self._advance(for_rule)
        if for_rule:
            self._end_search_if_due()
        if not self.searching:
            self.note_if_done()
        if self.done and self.status == Status.TOL_MET and self.outcome.contradicts_model():
            self._doubt_tol()
        return stepped

    def _doubt_tol(self) -> None:
        """The final calls contradict the model that met `tol`, so search on if there is budget."""
        self.rule.within_tol, self.status = 0, int(Status.BUDGET_SPENT)
        if self.may_search():
            self.begin_search()

    def note_if_done(self) -> None:
        finished = self.status == Status.CALLS_FAILED or self._final_left() <= 0
        self.done = not self.searching and not self.record.rounds and finished

    def _count(self, calls: Calls, values: Array, rows: Array | None) -> Array:
        """Log and count the calls. Return their values to be lowered, with NaN for a failure."""
        self.record.keep(calls, values, rows)
        own = values if rows is None else values[rows]
        self.nfev += len(own)
        self.search_calls += len(own) * (calls.purpose == SEARCH)
        if not np.vdot(own, own) < HUGE * HUGE:
            self.failures.count_in(failed(own, self.settings), self.nfev, calls.error)
            values = np.where(failed(values, self.settings)[..., None], np.nan, values)
        if self.settings.maximize:
            values = negated(values, self.settings.row)
        return values

    def _advance(self, deliveries: list[Delivery]) -> bool:
        """Tell the rule, and note any step that it takes. True if it took one."""
        rule, settings = self.rule, self.settings
        last = not rule.waits and (rule.nit + 1 >= self.budget.maxiter or self.is_spent())
        if deliveries[0][2] is not None:  # a round that is told whole cannot have strayed
            deliveries = located(deliveries, rule)
        measured = as_measured(deliveries, last, settings)
        if rule.nit == 0 and not self.first.count.any():
            self.first.add(measured.values[..., : settings.row.values])
        most = settings.max_step
        stepped = rule.tell(measured) if most is None else tell_within(rule, measured, most)
        if stepped and rule.nit % self.trend.stride == 0:
            self.trend.add(self.nfev, latest_height(rule, settings), rule.x)
        if stepped and self.history:
            x, fun = self.region.settle(rule.x), fun_at_iterate(rule, settings)
            self.history.add(x=x[None], fun=fun[None], nfev=[self.nfev])
        return stepped

    def _end_search_if_due(self) -> None:
        status = reason_to_stop_early(self.rule, self.failures, self.nfev, self.last_beyond_tol)
        if status is not None:
            self.end_search(status)
            return
        if not self.rule.within_tol:
            self.last_beyond_tol = self.nfev
        if self.is_spent():
            self.end_search(Status.BUDGET_SPENT)

    def answer(self) -> Outcome:
        """The outcome of the search, or what it would be if the search ended now."""
        if not self.searching:
            return self.outcome
        outcome = self._new_outcome()
        outcome.fix(*self._judged_answer())
        return outcome

    def _judged_answer(self) -> tuple[Array, Assessment]:
        rule, most = self.rule, self.settings.max_step
        return (rule.answer(), rule.assess()) if most is None else answer_within(rule, most)
