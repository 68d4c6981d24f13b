"""Sharing the budget between searches, and letting fresh calls decide between their ends.

A *leg* is one local search. It ends in a *trial*: fresh calls at its last iterate, and at its
incumbent if that looks better. Most runs have just one leg. Further ones serve `restarts`, a wider
look when polishing is of no more use, or the way back to a better point. The last leg starts from
the best candidate, and gives the answer and its errors.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.streams import Stream, generator
from .._options.settings import Settings
from .._regions.region import Region
from .._rules.adaptive.control import SMALLEST_ROUND
from .._rules.adaptive.model import has_wild_tail, tail_excess
from .._rules.adaptive.rule import AdaptiveRule, Search
from .._rules.adaptive.tuning import TUNING
from .._rules.base import Assessment, Measured, Probes
from .candidates import Candidates, summarize
from .incumbent import Incumbent, rank_evidence
from .starts import restart_schedule, scattered, spread_starts


class Contest(AdaptiveRule):
    """The adaptive rule, in as many legs as the options and the problem call for."""

    saved = (
        *AdaptiveRule.saved,
        *("leg", "racer", "is_last_leg", "candidates"),
        *("trial", "trial_calls", "waits"),
    )
    cached = (*AdaptiveRule.cached, "incumbent", "first_level", "has_succeeded", "best_leg")
    growing = (*AdaptiveRule.growing, "trial", "trial_calls")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        size, self.room, self._maxiter = self.x.size, math.inf, math.inf
        self._starts = spread_starts(settings, region)
        self._stages, self._ends = restart_schedule(settings.restarts)
        self.candidates, self.incumbent = Candidates(size), Incumbent(self.x, self.widths)
        self.leg, self.racer = 0, -1  # the legs that are over; the candidate that this one improves
        self.is_last_leg, self.first_level = False, np.nan
        self.has_succeeded = self.state.archive.rows > 0  # at any iterate
        self.best_leg = self._new_search(self.x)  # the best candidate's search; at first empty
        # The points on trial; and for each call so far, the index of its point and its values.
        self.trial, self.trial_calls = np.empty((0, size)), np.empty((0, 1 + settings.outputs))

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
        if self._needs_sound_point():
            self.repeats, count = 1, min(room, self.settings.round_size or 2 * TUNING.centre_calls)
            return scattered(self.settings, self.region, self.x, max(count, 2), self.nit), 0
        if room > 2 * TUNING.centre_calls and self._is_leg_over(spent):
            if self._is_lost():
                return self._open_trial([self.incumbent.x], TUNING.centre_calls)
            return self._open_trial([], 2 if self.leg < len(self._ends) else TUNING.centre_calls)
        if self._must_prove_progress(spent) and room >= 2 * TUNING.enough_pairs:
            start = self.region.settle(self.region.start)
            if room >= 2 * (TUNING.enough_pairs + SMALLEST_ROUND):
                room -= 2 * TUNING.enough_pairs  # which are kept for that trial
            elif not np.any(np.abs(self.x - start) > TUNING.strong * self.assess().errors):
                return self._open_trial([start], room // 2)
        if self.leg < len(self._ends) and self.room < math.inf:
            share = math.ceil((self._ends[self.leg] - spent) * self.room)
            room = min(room, max(share, 2 * SMALLEST_ROUND))
        return super().ask(room)

    def tell(self, measured: Measured) -> bool:
        points, values, x = measured.points, measured.values, self.region.settle(self.x)
        if self.waits:  # the last rounds of the leg may come in with the trial's calls
            call, point = np.nonzero((points[:, None] == self.trial).all(2))
            self.trial_calls = np.r_[self.trial_calls, np.c_[point, values[call]]]
            return False
        is_sound, is_at_x = np.any(np.isfinite(values), axis=1), np.all(points == x, axis=1)
        if self._needs_sound_point():
            self.nit += 1
            if is_sound.any():  # x itself will do, if it failed only by chance
                is_sound &= is_at_x | ~(is_sound & is_at_x).any()
                self._begin(points[is_sound][self.goal.rank(values[is_sound])[0]], None)
            return True
        # Values that come late may hold no call at x, which has moved on since.
        self.has_succeeded |= bool(is_sound[is_at_x].any() if is_at_x.any() else is_sound.any())
        widths = self.widths
        super().tell(measured)
        if self.settings.is_loss and self.settings.compares_levels:
            self.incumbent.add(x, widths, values[is_at_x & is_sound, 0])
            self.first_level = np.fmax(self.first_level, self.incumbent.first)
        return True

    def expect_strays(self, miss: Array) -> bool:
        """Only a fit can use where calls landed. Trials and sweeps go by the points asked for."""
        is_fitting = self.has_model and not (self.waits or self._needs_sound_point())
        return is_fitting and super().expect_strays(miss)

    def _has_only_failed(self) -> bool:
        """At x, for two rounds. A duel does not show which side failed."""
        return not (self.has_succeeded or self.settings.pairwise) and self.state.pace.rounds > 1

    def _needs_sound_point(self) -> bool:
        """Where there are other starts, a leg that only fails just ends."""
        return self._has_only_failed() and not (self._is_racing() or self.leg < len(self._ends))

    def _must_prove_progress(self, spent: float) -> bool:
        """Noise with a wild tail can fool the fit, so x may have to beat the start in the end."""
        is_affordable = TUNING.best_share * self.room > 2 * TUNING.enough_pairs
        if self.leg or not (is_affordable and spent > 0.5 and self.incumbent.may_be_no_better()):
            return False
        return not self.goal.least_noise and has_wild_tail(*self._losses())

    def _losses(self) -> tuple[Array, Array]:
        """The archive's points and first outputs."""
        return self.state.archive["x"], self.state.archive["fun"][..., 0]

    def _falls_back_to_start(self) -> bool:
        """Whether the search has ended with that trial, and x has not won it."""
        at_x, at_start = self._trial_values()
        return len(at_x) >= TUNING.enough_pairs and rank_evidence(at_x[:, 0], at_start[:, 0]) < 1

    def _is_leg_over(self, spent: float) -> bool:
        if self._has_only_failed():
            return True
        if self.leg < len(self._ends):
            return self.state.pace.budget > 0 and spent >= self._ends[self.leg]
        is_late, has_stalled = spent > 1 - TUNING.last_leg, self.incumbent.has_stalled
        if (is_late or has_stalled) and self._is_lost():
            return True
        if self._is_racing():
            return is_late or has_stalled
        return has_stalled and self._may_look(spent)

    def _may_look(self, spent: float) -> bool:
        """Whether a wider look is the best use of the budget, and there is enough left for one."""
        if self.is_last_leg or self.leg < len(self._ends) or self.settings.tol:
            return False
        has_room = self.room < math.inf and spent < 1 - 2 * TUNING.last_leg
        return has_room and (self._is_racing() or self._is_exact())

    def _is_lost(self) -> bool:
        """Whether the incumbent looks better. Ranks cannot tell where rare costs make the mean."""
        lead = self.incumbent.lead()
        return lead > 0 and lead > tail_excess(*self._losses(), self.incumbent.latest.max())

    def _is_exact(self) -> bool:
        """Whether the probes are narrow, and the noise is nothing beside the fall so far."""
        moves, incumbent = self.widths > 0, self.incumbent
        is_narrow = np.log(self.widths[moves] / self.settings.scale[moves]).mean() < -1
        fall = self.first_level - np.median(incumbent.values)
        return bool(is_narrow and self.has_model and fall > TUNING.exact_fall * incumbent.noise)

    def _open_trial(self, rivals: list[Array], calls: int) -> Probes:
        """So many `calls` at x and at any rival. No other round is asked for until all are in."""
        self.trial = np.array([self.region.settle(self.x), *rivals])
        self.waits, self.repeats = True, 1
        return self.trial.repeat(calls, axis=0), 0

    def _trial_values(self) -> list[Array]:
        """Those at x and those at its rival, each with shape (calls, outputs)."""
        return [self.trial_calls[self.trial_calls[:, 0] == k, 1:] for k in (0, 1)]

    def _begin_next_leg(self, spent: float) -> None:
        """Unless the trial has only shown that the incumbent was a lucky draw."""
        at_x, at_incumbent = self._trial_values()
        points, self.waits, self.trial_calls = self.trial, False, self.trial_calls[:0]
        leg, is_look = Search(self.goal, self.model, self.state), self.leg >= len(self._ends)
        if len(points) > 1 and self.incumbent.wins(at_incumbent[:, 0], at_x[:, 0]):
            end = points[1], self.incumbent.widths, *summarize(at_incumbent, True, is_look)
            leg = self._new_search(points[1])  # its model has led it astray
        elif len(points) > 1 and is_look and not self._is_racing():
            return
        else:
            end = points[0], self.widths, *summarize(at_x, self.settings.is_loss, is_look)
        may_look = self._may_look(spent) and not self.candidates.holds(end[0], self.settings.scale)
        self.candidates.note(self.racer, *end)
        if np.array_equal(end[0], self.candidates.best_x):
            self.best_leg = leg
        self.leg += 1
        self._begin(*self._next_start(may_look))
        if self.is_last_leg and self.best_leg.state.archive.rows:
            self._resume_best_leg()

    def expect_errors(self, count: int) -> None:
        """In the search that is put aside too."""
        super().expect_errors(count)
        self.best_leg.state.archive.expect_errors(self.state.archive.errors)

    def _resume_best_leg(self) -> None:
        """A new model would spoil its end before it had learnt as much."""
        best, new = self.best_leg, Search(self.goal, self.model, self.state)
        best.state.drawn = new.state.drawn
        self.goal, self.model, self.state, self.best_leg = best.goal, best.model, best.state, new
        self.has_succeeded = True
        self._publish()

    def _next_start(self, may_look: bool) -> tuple[Array, Array | None]:
        """The point and its widths. It also sets `racer`."""
        candidates, scale, self.racer = self.candidates, self.settings.scale, -1
        if self.leg <= self.settings.restarts:
            return self._starts[self.leg - 1], None
        if may_look:
            rng, best = generator(self.settings.seed, Stream.LOOKS, self.leg), candidates.best_x
            x = best + TUNING.look_offset * scale * rng.normal(size=best.size)
            return self.region.nearest(x, best), scale
        self.is_last_leg = self.leg >= len(self._ends)
        self.racer = candidates.best(None if self.is_last_leg else self._stages[self.leg])
        return candidates["x"][self.racer].copy(), candidates["widths"][self.racer].copy()

    def _begin(self, x: Array, widths: Array | None) -> None:
        self.begin(x, widths, self.state.drawn)
        self.incumbent, self.within_tol = Incumbent(self.x, self.widths), 0
        self.has_succeeded = False

    def _is_racing(self) -> bool:
        """Whether an earlier end may be better than x."""
        return bool(self.leg) and not self.is_last_leg

    def judge_tol(self, errors: Array) -> None:
        """Only the last leg of `restarts` may end the run."""
        if self.leg >= len(self._ends):
            super().judge_tol(errors)

    def answer(self) -> Array:
        """The best end so far, if the run is cut short before its last leg."""
        if self._falls_back_to_start():
            return self.trial[1]
        return self.candidates.best_x if self._is_racing() else super().answer()

    def assess(self) -> Assessment:
        if self._falls_back_to_start():
            return Assessment(np.full(self.x.size, np.nan), frozenset(["no_signal", "rare_events"]))
        if self._is_racing():
            return self.unjudged("the run ended before its last search")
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

    def take_over(self, other: Any) -> None:
        super().take_over(other)
        self.room, self._maxiter = other.room, other._maxiter
        self.state.pace.rounds, self.state.pace.budget = other.nit, other.state.pace.budget
