"""The trial that has the final word, where ripples or a wild noise may have fooled the fit."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, finite_median
from .._rules.adaptive.tuning import TUNING
from .._rules.archive import Archive
from .._rules.base import Assessment
from .tails import has_wild_tail, tail_excess
from .trial import ITERATE, Trial

FEWEST_CALLS = 3 * TUNING.centre_calls  # for its three points


def affordable_calls(room: float) -> int:
    """Out of the `room` of the whole search. 0 if they would be too few to decide anything."""
    calls = min(TUNING.best_share * room, 3 * TUNING.enough_pairs)
    return int(calls) if calls >= FEWEST_CALLS else 0


def winner(
    trial: Trial, found: Assessment, archive: Archive, first_level: float, is_first_leg: bool
) -> int:
    """The index of the answer among the trial's points. `found` is the fit's view of the iterate.

    The leg's start wins a tie under a wild noise, or if a later leg has earned no errors.
    """
    level = finite_median(trial.values(ITERATE)[:, 0])
    handicap = TUNING.negligible * abs(first_level - level)
    has_errors, is_wild = np.isfinite(found.errors).any(), has_wild_tail(*archive.losses)
    # Ranks miss rare costs, which the model has allowed for. A rival may well have more than usual.
    if not is_wild:
        handicap += TUNING.likely * tail_excess(*archive.losses, level)
    return trial.winner(handicap, is_wild if is_first_leg else not has_errors)


def assess_rival(x: Array, start: Array, archive: Archive) -> Assessment:
    """Of an earlier point that has beaten the iterate. The fit says nothing of it."""
    if np.array_equal(x, start):
        return Assessment.unknown(x, "no_gain").adding(rare_events=has_wild_tail(*archive.losses))
    return Assessment.unknown(x, reason="an earlier point measured lower than the model's solution")
