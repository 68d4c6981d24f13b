"""The trial that has the final word, where ripples, a plateau or a wild noise may fool the fit."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .._common.arrays import Array, finite_median
from .._common.threads import quiet_algebra
from .._rules.adaptive.control import SMALLEST_ROUND
from .._rules.adaptive.tuning import TUNING
from .._rules.archive import Archive
from .._rules.base import Assessment, Probes
from .contest import Contest
from .tails import has_wild_tail, tail_excess
from .trial import FEWEST_CALLS, ITERATE, ORIGIN, Trial


class CheckedContest(Contest):
    """A contest whose last calls set x against the incumbent and the origin, if x is in doubt."""

    def _ask_leg(self, room: int, spent: float) -> Probes:
        """It keeps calls back for the trial, and opens that once no others are left."""
        kept = self._calls_for_last_trial(spent)
        if room >= kept + 2 * SMALLEST_ROUND:
            return super()._ask_leg(room - kept, spent)
        if kept and (self.leg or (room >= kept and not self._errors_prove_gain())):
            return self._open_trial([self.incumbent.x, self._origin()], room)
        return super()._ask_leg(room, spent)

    def answer(self) -> Array:
        """The winner of the trial, if there has been one."""
        rival = self._rival_that_won()
        return super().answer() if rival is None else rival

    def assess(self) -> Assessment:
        """The fit's errors say nothing of an earlier point that has beaten x."""
        found = super().assess()
        if (rival := self._rival_that_won(found)) is None:
            return found
        if not np.array_equal(rival, self.region.settle(self.region.start)):
            reason = "an earlier point measured lower than the model's solution"
            return Assessment.unknown(rival, reason=reason)
        word = "no_signal" if "no_signal" in found.words else "no_gain"
        is_wild = has_wild_tail(*self.state.archive.losses)
        return Assessment.unknown(rival, word).adding(rare_events=is_wild)

    def _calls_for_last_trial(self, spent: float) -> int:
        """0 unless the calls at the latest iterates leave the leg's gain in doubt."""
        if (
            spent < 0.5
            or self._is_challenger()
            or self.has_rare_costs
            or np.isnan(self.first_level)
        ):
            return 0
        if self.leg > len(self._ends):  # so few calls have been enough to choose its start
            return FEWEST_CALLS * self.incumbent.may_be_no_better(self.candidates["fun"].min())
        is_due = not self.leg and self.incumbent.may_be_no_better(self.first_level)
        return affordable_calls(self.room) * is_due

    def _errors_prove_gain(self) -> bool:
        """The 0 of a variable that a limit holds is no proof: it rests on a far weaker test."""
        way, errors = np.abs(self.x - self._origin()), super().assess().errors
        return bool(np.any((way > TUNING.strong * errors) & (errors > 0)))

    def _rival_that_won(self, found: Assessment | None = None) -> Array | None:
        """None if x stands. `found` is the fit's assessment, if it is at hand."""
        if len(self.trial.points) <= ORIGIN or not len(self.trial.calls):
            return None
        is_vouched = self._fit_vouches_for_x((found or super().assess()).errors)
        best = winner(self.trial, self.state.archive, self.first_level, is_vouched)
        return None if best == ITERATE else self.trial.points[best]

    def _fit_vouches_for_x(self, errors: Array) -> bool:
        """If it neither pins x down nor shows a gain, x may only have drifted along a plateau.

        The same data chose x, which flatters the gain. But a stricter test would leave many a real
        gain to a trial that is too short to see it.
        """
        if has_wild_tail(*self.state.archive.losses):
            return False
        return bool(np.isfinite(errors).all() or self._fitted_gain() > TUNING.likely)

    def _fitted_gain(self) -> float:
        """The fall from the origin to x, in standard errors.

        With no fit, or too few calls for one, x stands unless an earlier leg has gone astray.
        """
        with quiet_algebra(), suppress(np.linalg.LinAlgError):
            if self.has_model and self.state.archive.rows > TUNING.enough_pairs:
                goal, fit = self._last_fit()
                terms = fit.point_terms(goal.chart.forward(np.array([self._origin(), self.x])))
                return float(fit.t_value(terms[:, :1] - terms[:, 1:])[0, 0])
        return 0.0 if self.leg else math.inf


def affordable_calls(room: float) -> int:
    """Out of the `room` of the whole search. 0 if they would be too few to decide anything."""
    calls = min(TUNING.best_share * room, 3 * TUNING.enough_pairs)
    return int(calls) if calls >= FEWEST_CALLS else 0


def winner(trial: Trial, archive: Archive, first_level: float, is_vouched: bool) -> int:
    """The index of the answer among the trial's points.

    A tie goes to the iterate if the fit has vouched for it, and else to the origin.
    """
    level = finite_median(trial.values(ITERATE)[:, 0])
    # A negligible lead is not worth the loss of the errors, if the fit is to be believed.
    handicap = TUNING.negligible * abs(first_level - level) * is_vouched
    # Ranks miss rare costs, which the model has allowed for. A rival may well have more than usual.
    if not has_wild_tail(*archive.losses):
        handicap += TUNING.likely * tail_excess(*archive.losses, level)
    return trial.winner(handicap, must_beat_origin=not is_vouched)
