"""Sharing the budget between searches, and letting fresh calls decide between their ends.

A *leg* is one local search. It ends in a *trial*: fresh calls at its last iterate and, if it seems
to have gone astray, at its incumbent and its *origin*, where it began.

Most runs have just one leg. Further ones serve `restarts`, a wider look, the way back to a better
point, or the values themselves after a descent in their logarithms. The last leg starts from the
best candidate, and gives the answer and its errors, unless `last_trial.py` overrules it.

A leg whose end will be just one of the candidates is a *heat*. A heat that follows another leg is a
*challenger*: until it has won, the answer is still an earlier end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.state import Stateful
from .._options.settings import Settings
from .._regions.region import Region
from .._rules.adaptive.control import SMALLEST_ROUND, State
from .._rules.adaptive.goals import Goal
from .._rules.adaptive.rule import AdaptiveRule
from .._rules.adaptive.tuning import TUNING
from .._rules.base import Assessment, Measured, Probes
from . import look, warm_start
from .candidates import Candidates, summarize
from .failures import ChanceFailures
from .incumbent import Incumbent, is_stranded_above
from .starts import restart_schedule, scattered, spread_starts
from .trial import FEWEST_CALLS, INCUMBENT, ITERATE, ORIGIN, Trial


@dataclass
class Search(Stateful):
    """All that a leg has learnt, so that it can be put aside."""

    goal: Goal
    state: State

    cached = ("goal", "state")


class Contest(AdaptiveRule):
    """The adaptive rule, in as many legs as the options and the problem call for."""

    saved = (
        *AdaptiveRule.saved,
        *("leg", "racer", "is_last_leg", "candidates", "trial", "waits"),
    )
    cached = (
        *AdaptiveRule.cached,
        *("incumbent", "first_level", "has_succeeded", "has_rare_costs", "best_leg", "crashes"),
    )
    has_rare_costs = False  # that count in the mean, where a trial by ranks would miss them

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        if settings.warm_start and len(settings.warm_start.x):
            warm_start.take_in(self, settings.warm_start)
        size, self.room, self._maxiter = self.x.size, math.inf, math.inf
        self._starts = spread_starts(settings, region)
        self._stages, self._ends = restart_schedule(settings.restarts)
        self.candidates, self.incumbent = Candidates(size), Incumbent(self.x, self.widths)
        self.leg, self.racer = 0, -1  # the legs that are over; the candidate that this one improves
        self.is_last_leg, self.first_level = False, np.nan
        self.has_succeeded = self.state.archive.rows > 0  # at any iterate
        self.best_leg = Search(*self.new_search(self.x))  # the best candidate's; at first empty
        self.trial, self.crashes = Trial(size, settings.outputs), ChanceFailures()

    def plan(self, room: int | None, maxiter: int | None) -> None:
        self.room, self._maxiter = room or math.inf, maxiter or math.inf
        if restarts := self.settings.restarts:
            rounds = math.ceil(1 / self._ends[0])  # that leave each start one
            if min(self.room / (2 * TUNING.early_pairs + 2), self._maxiter) < rounds:
                calls = self.settings.calls_for((2 * TUNING.early_pairs + 2) * rounds)
                raise ValueError(
                    f"The budget is too small for restarts={restarts}: a round for each start takes"
                    f" {rounds} iterations, or {calls} calls before the final ones. Lower restarts,"
                    " or raise maxfev or maxiter."
                )

    def replan(self, room: int, left: int) -> None:
        self.room, pace = room, self.state.pace
        pace.budget = pace.budget and max(pace.measured + left, 1)

    def ask(self, room: int) -> Probes:
        """A round of the present leg, a trial, or a search for any point where calls succeed."""
        spent = max(1 - room / self.room if self.room < math.inf else 0, self.nit / self._maxiter)
        if self.waits:
            self._begin_next_leg(spent)
        if self.state.is_survey and self._has_had_its_share():
            self._end_survey()
        if self._needs_sound_point():
            self.repeats, count = 1, min(room, self.settings.round_size or 2 * TUNING.centre_calls)
            return scattered(self.settings, self.region, self.x, max(count, 2), self.nit), 0
        if room > 2 * TUNING.centre_calls and self._is_leg_over(spent):
            if rivals := self._rivals(room):
                return self._open_trial(rivals, (1 + len(rivals)) * TUNING.centre_calls)
            return self._open_trial([], 2 if self.leg < len(self._ends) else TUNING.centre_calls)
        return self._ask_leg(room, spent)

    def _ask_leg(self, room: int, spent: float) -> Probes:
        """A round of the present search, within its share of the budget."""
        if self.leg < len(self._ends) and self.room < math.inf:
            share = math.ceil((self._ends[self.leg] - spent) * self.room)
            room = min(room, max(share, 2 * SMALLEST_ROUND))
        return super().ask(room)

    def tell(self, measured: Measured) -> bool:
        if self.waits:  # the last rounds of the leg may come in with the trial's calls
            self.trial.add(measured)
            return False
        is_sound = np.any(np.isfinite(measured.values), axis=1)
        is_at_x = np.all(measured.points == self.region.settle(self.x), axis=1)
        if self._needs_sound_point():
            self._take_scattered(measured, is_sound, is_at_x)
        else:
            self._take_round(measured, is_sound, is_at_x)
        return True

    def _take_scattered(self, measured: Measured, is_sound: Array, is_at_x: Array) -> None:
        """Begin at the best call that succeeded. x itself will do, if it failed only by chance."""
        self.nit += 1
        is_chosen = is_sound & is_at_x if (is_sound & is_at_x).any() else is_sound
        if is_chosen.any():
            best = self.goal.rank(measured.values[is_chosen])[0]
            self._begin(measured.points[is_chosen][best], None)

    def _take_round(self, measured: Measured, is_sound: Array, is_at_x: Array) -> None:
        """Let the leg learn from it, and follow the level at its iterates."""
        x, widths, losses = self.region.settle(self.x), self.widths, measured.values[:, 0]
        is_centre = np.arange(len(losses)) >= measured.paired
        # Values that come late may hold no call at x, which has moved on since.
        self.has_succeeded |= bool(is_sound[is_at_x].any() if is_at_x.any() else is_sound.any())
        self.crashes.note(is_sound[is_centre & is_at_x])
        self.failing_by_chance = self.crashes.excuse(is_sound[~is_centre])
        super().tell(measured)
        self.has_rare_costs = self.goal.event_variance > 0
        if self.settings.is_loss and self.settings.compares_levels:
            self.incumbent.follow(x, look.basin(self.settings, widths))
            self.incumbent.add(x, widths, losses[is_at_x & is_sound])
            if not is_at_x.any():
                self.incumbent.note(losses[is_centre])
            # One bad step would lift it in the first calls, or in a leg that goes on from another.
            is_from_start = self.leg <= self.settings.restarts
            if is_from_start and len(self.incumbent.values) >= TUNING.centre_calls:
                self.first_level = np.fmax(self.first_level, self.incumbent.first)
        if self.state.is_survey and np.mean(~is_sound) > max(
            TUNING.failing, self.failing_by_chance
        ):
            self._end_survey()  # with no calls at x, it could not take back a step into failure

    def expect_strays(self, miss: Array) -> bool:
        """Only a fit can use where calls landed. Trials and sweeps go by the points asked for."""
        is_fitting = self.has_model and not (self.waits or self._needs_sound_point())
        return is_fitting and super().expect_strays(miss)

    def _has_only_failed(self) -> bool:
        """At x, for two rounds. A duel does not show which side failed."""
        return not (self.has_succeeded or self.settings.pairwise) and self.state.pace.rounds > 1

    def _needs_sound_point(self) -> bool:
        """Where there are other starts, a leg that only fails just ends."""
        return self._has_only_failed() and not self._is_heat()

    def _is_leg_over(self, spent: float) -> bool:
        if self._has_only_failed() or self._have_logs_served():
            return True
        if self.leg < len(self._ends):
            return self.state.pace.budget > 0 and spent >= self._ends[self.leg]
        is_late, incumbent = spent > 1 - TUNING.last_leg, self.incumbent
        if (is_late or incumbent.has_stalled) and incumbent.looks_better(self.state.archive):
            return True
        if self._is_challenger():
            return is_late or self._has_had_its_share() or self._has_returned()
        return incumbent.has_converged and self._may_look(spent)

    def _may_look(self, spent: float) -> bool:
        """Whether the search may sit in a ripple, and there is enough left for a wider look."""
        is_fitting = self.has_model and self.opening.is_over and not self.goal.in_logs
        if self.leg or self.settings.restarts or self.settings.tol or not is_fitting:
            return False
        is_clear = self.incumbent.has_fallen(self.first_level, self.state.archive)
        calls = TUNING.look_share * (1 - spent) * self.room
        has_room = TUNING.enough_pairs < calls < math.inf and spent < 1 - 2 * TUNING.last_leg
        return is_clear and has_room and look.is_narrow(self.settings, self.widths)

    def _has_had_its_share(self) -> bool:
        """Of the calls that were left, as a survey or as the search that follows it."""
        return self.state.pace.left < (1 / 2 if self.state.is_survey else 1 - TUNING.look_share)

    def _have_logs_served(self) -> bool:
        """The mean of logarithms has another optimum, so half the calls are kept for the values."""
        if not (self.goal.in_logs and self.opening.is_over):
            return False
        archive = self.state.archive
        are_unfit = archive.errors > 0 or np.any(archive["fun"] <= 0)
        has_run_out = self.incumbent.has_stalled or self.state.pace.left < 1 / 2
        return bool(are_unfit or has_run_out)

    def _end_survey(self) -> None:
        self._begin(self.x, look.basin(self.settings, self.candidates.best_widths))

    def _has_returned(self) -> bool:
        """Whether a look is in the basin that it left. A survey starts there, and is given time."""
        basin = look.basin(self.settings, self.candidates.best_widths)
        is_early = self.state.is_survey and self.state.pace.rounds <= 2 * TUNING.still_rounds
        return not is_early and all(np.abs(self.x - self.candidates.best_x) <= basin)

    def _lead_for_look(self) -> float:
        """In standard errors. In the same basin, a lucky win would only drop a better model."""
        return TUNING.strong if self._has_returned() else TUNING.likely

    def _origin(self) -> Array:
        return self.candidates.best_x if self.leg else self.region.settle(self.region.start)

    def _rivals(self, room: int) -> list[Array]:
        """Those of x in the trial that ends a leg.

        Luck may have chosen the incumbent, and from leg to leg such choices would creep uphill. So
        the origin takes part too, unless the leg's end is yet to be set against other candidates.
        """
        incumbent = self.incumbent
        is_astray = incumbent.looks_better(self.state.archive)
        if self._is_heat() or room <= FEWEST_CALLS:
            return [incumbent.x] if is_astray else []
        # A fit of logarithms cannot vouch for a gain in the mean.
        is_unproven = self.goal.in_logs and incumbent.may_be_no_better(self.first_level)
        return [incumbent.x, self._origin()] if is_astray or is_unproven else []

    def _open_trial(self, rivals: list[Array], calls: int) -> Probes:
        """Of x and any rivals. No other round is asked for until all its `calls` are in."""
        self.waits, self.repeats = True, 1
        return self.trial.open([self.region.settle(self.x), *rivals], calls)

    def _begin_next_leg(self, spent: float) -> None:
        """Unless the trial is no reason to end this one yet."""
        trial, self.trial, self.waits = self.trial, Trial(self.x.size, self.settings.outputs), False
        self.incumbent.note(trial.values(ITERATE)[:, 0])
        if not trial.has_rivals and self.incumbent.looks_better(self.state.archive):
            return  # the last step has done harm, so x must face its rivals after all
        is_stranded = self._is_stranded(trial)
        is_beaten = is_stranded or trial.beats(INCUMBENT, ITERATE, self.incumbent.negligible)
        if trial.has_rivals and not (is_beaten or self._is_heat() or self._have_logs_served()):
            self.incumbent.remeasure(trial.values(INCUMBENT)[:, 0])  # it was a lucky draw
            return
        winner = INCUMBENT if is_beaten else ITERATE
        holds = trial.holds_against_origin(winner, must_beat=not is_stranded)
        self._note_end(trial, winner if holds else ORIGIN)
        may_look = not is_beaten and self._may_look(spent)
        self.leg += 1
        self._begin(*self._next_start(may_look))
        self.state.is_survey = may_look
        if self.is_last_leg and self.best_leg.state.archive.rows:
            self._resume_best_leg()

    def _is_stranded(self, trial: Trial) -> bool:
        """Above a plateau one lower value is enough, as fresh calls may well miss a rare win."""
        seen = np.r_[self.incumbent.values, trial.values(INCUMBENT)[:, 0]]
        return trial.has_rivals and is_stranded_above(seen, self.state.archive)

    def _note_end(self, trial: Trial, winner: int) -> None:
        """Enter it among the candidates, and put its search aside if it is the best."""
        x, in_restarts = trial.points[winner], self.leg < len(self._ends)
        fun, stderr = summarize(trial.values(winner), self.settings.is_loss, not in_restarts)
        is_look = self._is_challenger() and not in_restarts
        if is_look and not self.candidates.is_beaten(fun, stderr, self._lead_for_look()):
            return
        widths = self.widths if winner == ITERATE else self.incumbent.widths
        self.candidates.note(self.racer, x, widths, fun, stderr)
        if np.array_equal(x, self.candidates.best_x):
            is_dropped = winner != ITERATE or self.goal.in_logs  # it led astray, or is of no use
            self.best_leg = Search(*(self.new_search(x) if is_dropped else (self.goal, self.state)))

    def expect_errors(self, count: int) -> None:
        """In the search that is put aside too."""
        super().expect_errors(count)
        self.best_leg.state.archive.expect_errors(self.state.archive.errors)

    def _resume_best_leg(self) -> None:
        """A new model would spoil its end before it had learnt as much."""
        best, new = self.best_leg, Search(self.goal, self.state)
        best.state.drawn = new.state.drawn
        self.goal, self.state, self.best_leg = best.goal, best.state, new
        self.has_succeeded = True
        self._publish()

    def _next_start(self, may_look: bool) -> tuple[Array, Array | None]:
        """The point and its widths. It also sets `racer`."""
        candidates, self.racer = self.candidates, -1
        if self.leg <= self.settings.restarts:
            return self._starts[self.leg - 1], None
        if may_look:
            return candidates.best_x, look.survey_widths(self.settings, candidates.best_widths)
        self.is_last_leg = self.leg >= len(self._ends)
        self.racer = candidates.best(None if self.is_last_leg else self._stages[self.leg])
        return candidates["x"][self.racer].copy(), candidates["widths"][self.racer].copy()

    def _begin(self, x: Array, widths: Array | None) -> None:
        self.begin(x, widths, self.state.drawn)
        self.incumbent, self.within_tol = Incumbent(self.x, self.widths), 0
        self.has_succeeded = False

    def _is_heat(self) -> bool:
        """A stage of `restarts`, or a wider look."""
        return self.leg < len(self._ends) or self._is_challenger()

    def _is_challenger(self) -> bool:
        return bool(self.leg) and not self.is_last_leg

    def judge_tol(self, errors: Array) -> None:
        """Only the last leg of `restarts` may end the run."""
        if self.leg >= len(self._ends):
            super().judge_tol(errors)

    def assess_fit(self, goal: Goal, fit: Any) -> Assessment:
        """A fit of logarithms says nothing of the optimum of the mean."""
        if goal.in_logs:
            return Assessment.unknown(self.x, reason="the run ended on its way down many decades")
        return super().assess_fit(goal, fit)

    def answer(self) -> Array:
        """The best end so far, if the run is cut short before its last leg."""
        return self.candidates.best_x if self._is_challenger() else super().answer()

    def assess(self) -> Assessment:
        if self._is_challenger():
            return Assessment.unknown(self.x, reason="the run ended before its last search")
        return super().assess()

    def other_ends(self, x: Array) -> dict[str, Array]:
        """`x`, `fun` and `stderr` of the candidates that differ from the answer `x`, best first."""
        rows = self.candidates.besides(x, self.widths)
        return {
            name: self.candidates[name][rows[rows != self.racer]] for name in ("x", "fun", "stderr")
        }

    def recover(self, steps: bool = False) -> None:
        super().recover(steps)
        self.has_succeeded = self.state.archive.rows > 0

    def take_over(self, other: Contest) -> None:
        """From one that was made for other outputs, and has seen only failures."""
        self.begin(other.x, other.widths if other.opening.is_over else None, other.state.drawn)
        self.nit, self.room, self._maxiter = other.nit, other.room, other._maxiter
        self.state.pace.rounds, self.state.pace.budget = other.nit, other.state.pace.budget
