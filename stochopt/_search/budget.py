"""Sharing out the fits that `max_fits` and `max_time` allow."""

from __future__ import annotations

import math
from itertools import count

from .._core.clock import SLACK, Clock
from .log import Log

FINAL_SHARE, FEWEST_FINAL = 0.05, 3
ALL_SPLITS_SHARE = 0.25  # the final fits may take so much, if they can then use each split once
SPSA_SHARE = 0.5
FEWEST_FOR_SPSA = 50  # with fewer it gives no error bars, and the race makes better use of them


class Budget:
    """Every count is of fits since the search first began, and follows the pace of the clock."""

    def __init__(self, max_fits: int, clock: Clock | None, n_splits: int, log: Log) -> None:
        """`n_splits` is 0 where each split is a fresh one."""
        self._max_fits, self._clock, self._n_splits, self._log = max_fits, clock, n_splits, log
        self._concluded = log.concluded

    def start_pace(self) -> None:
        """The time so far stays spent, but says nothing of how long a fit takes."""
        if self._clock:
            self._clock.count_from(self._log.finished)

    def keep_time(self) -> None:
        if self._clock:
            self._clock.note(self._log.finished)

    def _total(self, slack: float = 0.0) -> int:
        """`max_fits`, or the fewer that the time holds if it may overrun by the share `slack`."""
        in_time = self._clock.calls_left(slack) if self._clock else math.inf
        return int(min(self._max_fits, self._log.finished + max(in_time, 0)))

    @property
    def is_short_of_time(self) -> bool:
        return self._total() < self._max_fits

    @property
    def utmost(self) -> int:
        """The final fits may run a little late, as the answer's can be slower than the others."""
        return self._total(SLACK)

    @property
    def final(self) -> int:
        """The fresh fits at the answer."""
        return self._final_of(self._total(), self._concluded)

    def _final_of(self, total: int, concluded: int = 0) -> int:
        # A search that goes on from call to call pays only for its new fits.
        final = max(FEWEST_FINAL, round(FINAL_SHARE * (total - concluded)))
        if self._n_splits and self._n_splits <= max(final, ALL_SPLITS_SHARE * total):
            return self._n_splits
        return final

    @property
    def before_final(self) -> int:
        return self._total() - self.final

    @property
    def left(self) -> int:
        """For the race and SPSA together."""
        return self.before_final - self._log.finished

    @property
    def for_spsa(self) -> int:
        return _share_of_spsa(self.before_final)

    def smallest_with_spsa(self) -> int:
        """The least `max_fits` of which SPSA gets a share."""
        return next(n for n in count(FEWEST_FOR_SPSA) if _share_of_spsa(n - self._final_of(n)))


def _share_of_spsa(fits: int) -> int:
    share = int(SPSA_SHARE * fits)
    return share if share >= FEWEST_FOR_SPSA else 0
