"""Where the calls after the search are made, and how many at a time.

They measure the answer afresh, since the search's own values there are biased by having chosen it.
If the search ended on higher values than it began with (`Outcome.suspect`), only half of them are
made at first. Should those be clearly worse than the first round, the rest measure the start again,
which tells a bad answer from an objective whose level has drifted.
"""

from __future__ import annotations

import numpy as np

from .._common.arrays import BLOCK, Array
from .._common.moments import Moments
from .._options.settings import Settings
from .batch import CONTROL, FINAL, Calls
from .duels import against
from .outcome import Outcome, is_clearly_worse


def next_final_round(
    outcome: Outcome,
    settings: Settings,
    *,
    start: Array,
    first_round: Moments,
    planned: int,
    left: int,
    first_id: int,
) -> Calls:
    """The next round, of at most the `left` calls that remain of the `planned` ones.

    `first_round` holds the values that the search began with, at or around the point `start`.
    """
    x, purpose, count = outcome.x, FINAL, left
    if outcome.suspect and outcome.taken < (half := planned // 2) and half > 1:
        count = half - outcome.taken
    elif outcome.suspect and is_clearly_worse(first_round, outcome.final, settings.is_loss):
        x, purpose = start, CONTROL
    count = min(count, settings.batch_size or max(1, BLOCK // x.shape[-1]))
    x = against(x, start) if settings.pairwise else x
    return Calls(np.broadcast_to(x, (count, *x.shape)), first_id, settings.seed, purpose=purpose)
