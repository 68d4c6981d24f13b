"""Keeping a run to `maxtime`, by fitting its budget of calls to the clock."""

from __future__ import annotations

import math

from .batch import WAITING
from .budget import fit_to_time
from .clock import SLACK, Clock
from .run import Run
from .status import Status


def keep_time(run: Run) -> None:
    """Fit the budget to the time that is left. A call that is being made must be handed out."""
    if not (clock := run.clock):
        return
    clock.note(made := run.calls_made)
    if not (run.searching or _has_ended_early(run, clock)):
        return
    run.updating = True
    _replan(run, in_time := made + clock.calls_left())
    if not run.searching and run.may_search():
        run.begin_search()
    if run.searching and (run.is_spent() or _must_cut_round_short(run, clock)):
        _replan(run, min(made + run.budget.final_calls, in_time))
        run.end_search(Status.BUDGET_SPENT)
        run.note_if_done()
    run.updating = False


def _has_ended_early(run: Run, clock: Clock) -> bool:
    """Whether the search has just timed out, though its last calls were fast enough for more."""
    has_just_ended = not (run.outcome.taken or run.record.rounds)
    was_timed_out = run.status == Status.BUDGET_SPENT and run.is_short_of_time
    has_time = clock.calls_left(-SLACK) > run.budget.final_calls
    return has_just_ended and was_timed_out and has_time


def _must_cut_round_short(run: Run, clock: Clock) -> bool:
    """Whether one more of the calls that wait would leave no time for the final ones."""
    is_late = clock.calls_left(SLACK) < run.budget.final_calls + 1
    return is_late and run.record.count(WAITING) > 0


def _replan(run: Run, calls: float) -> None:
    """For a time that holds so many `calls` in all, the past ones included."""
    before, run.budget = run.budget, fit_to_time(run.ceiling, run.settings, calls)
    if run.budget != before and (search_calls := run.budget.search_calls) < math.inf:
        room = run.settings.measurements_in(int(search_calls))
        run.rule.replan(max(room, 1), max(run.room(), 0))
