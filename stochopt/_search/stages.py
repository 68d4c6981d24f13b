"""The course of a search: the race, then SPSA from its leader, then the final fits."""

from __future__ import annotations

from dataclasses import replace

from .._common.arrays import Array
from .._frontends.optimizer import Optimizer
from .budget import FEWEST_FOR_SPSA, Budget
from .climb import extended, start_spsa
from .fits import Fitter
from .log import Fit, Log, Round
from .race import Race, widest_heat
from .space import Candidate, Space
from .splits import Splits


class Stages:
    """Each stage goes by the log alone, so a new search and a resumed one take the same path."""

    def __init__(
        self, spaces: list[Space], splits: Splits, log: Log, budget: Budget, fitter: Fitter
    ) -> None:
        self._spaces, self._splits, self._log = spaces, splits, log
        self._budget, self._fitter = budget, fitter
        self.race = Race(spaces, log.rng)
        self.flat: list[str] = []  # the scales along which SPSA can have found no optimum

    def run(self) -> None:
        self._take_up()
        if not self._log.optimizer:
            self._run_race()
        if self._log.optimizer:
            self._run_spsa(self._log.optimizer)
        if not self._log.ends_with("final"):
            self._run_final()

    def _take_up(self) -> None:
        """Finish the round that was interrupted, and show the race its earlier heats."""
        if self._log.ends_with("race"):
            self._finish_heat()
        elif self._log.ends_with("search") and self._log.optimizer:
            self._finish_duels(self._log.optimizer)
        elif self._log.ends_with("final"):
            self._finish_final()
        for own in self._log.rounds:
            if own.stage == "race":
                self._note_heat(own)

    def _run_race(self) -> None:
        while True:
            self._budget.keep_time()
            left = self._budget.left
            own_left = left - self._for_spsa()
            if own_left < 2 and self._is_time_for_spsa():
                self._log.optimizer = start_spsa(self.race.leader(), left // 2, self._log.rng)
                return
            # What SPSA cannot use, as when the leader has no scales, falls back to the race.
            if not self._run_heat(own_left if own_left >= 2 else left):
                return

    def _for_spsa(self) -> int:
        return self._budget.for_spsa if any(own.scales for own in self._spaces) else 0

    def _for_race(self) -> int:
        return self._budget.before_final - self._for_spsa()

    def _is_time_for_spsa(self) -> bool:
        return self._budget.left >= FEWEST_FOR_SPSA and bool(self.race.leader().space.scales)

    def _run_heat(self, left: int) -> bool:
        """Run one of at most `left` fits, and say whether any was made.

        However short the time, the first heat has one fit, as there must be an answer.
        """
        field = self.race.next_field(self._for_race(), left if self._log.rounds else max(left, 1))
        if not field:
            return False
        heat = Round("race", [Fit(candidate, self._log.next_turn) for candidate in field])
        self._fitter.plan(heat)
        if has_run := bool(self._finish_heat().size):
            self._note_heat(heat)
        return has_run

    def _finish_heat(self) -> Array:
        before = self._fits_before_round()

        def may_start(index: int) -> bool:
            # The first heat is planned before the pace is known, and must leave time for others.
            is_wanted = index < widest_heat(self._spaces, self._for_race())
            return before + index == 0 or (is_wanted and before + index < self._budget.before_final)

        return self._fitter.finish(may_start)

    def _note_heat(self, heat: Round) -> None:
        split = self._splits.number(heat.fits[0].turn)
        self.race.note([fit.candidate for fit in heat.fits], split, self._fitter.scores(heat))

    def _run_spsa(self, optimizer: Optimizer) -> None:
        start = self._start_of_spsa()
        self.flat = self.race.without_effect(start.space)  # now, as it takes some of the time
        while (duels := self._budget.left // 2) > 0:
            self._log.optimizer = optimizer = extended(optimizer, duels)
            if optimizer.done:
                return
            # The two sides of a duel share a split, whose luck then cancels.
            pairs = enumerate(optimizer.ask().points, self._log.next_turn)
            fits = [Fit(replace(start, positions=x), turn) for turn, pair in pairs for x in pair]
            self._fitter.plan(Round("search", fits))
            self._finish_duels(optimizer)

    def _start_of_spsa(self) -> Candidate:
        """A candidate with the space and the choices of SPSA's start. Its positions may differ."""
        probes = (own.fits[0].candidate for own in self._log.rounds if own.stage == "search")
        return next(probes, None) or self.race.leader()

    def _finish_duels(self, optimizer: Optimizer) -> None:
        before = self._fits_before_round()

        def may_start(index: int) -> bool:
            is_second_side = index % 2 == 1  # of a duel that has begun
            return is_second_side or before + index + 2 <= self._budget.before_final

        scores = self._fitter.finish(may_start)
        if scores.size:  # any duels that were cut off stay open, for a later call to play
            optimizer.tell(scores[0::2] - scores[1::2], optimizer.ask().ids[: scores.size // 2])

    def _run_final(self) -> None:
        if self._log.optimizer:
            answer = replace(self._start_of_spsa(), positions=self._log.optimizer.result().x)
        else:
            answer = self.race.leader()
        turns = range(self._log.next_turn, self._log.next_turn + self._budget.final)
        self._fitter.plan(Round("final", [Fit(answer, turn) for turn in turns]))
        self._finish_final()

    def _finish_final(self) -> None:
        before = self._fits_before_round()
        self._fitter.finish(lambda index: index == 0 or before + index < self._budget.utmost)

    def _fits_before_round(self) -> int:
        return self._log.finished - sum(bool(fit.outcome) for fit in self._log.rounds[-1].fits)
