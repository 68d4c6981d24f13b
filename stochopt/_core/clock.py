"""How many more calls the time of `maxtime` holds."""

from __future__ import annotations

import math
from time import monotonic
from typing import NamedTuple

# The pace is taken over the last quarter to half of the run: long enough to average over uneven
# calls, and short enough to follow calls that get slower as x moves.
WINDOW = 0.25
SLACK = 0.05  # of `maxtime`: by so much a search may end early or late, and keep to its plan
SHORTEST_CALL = 1e-7  # seconds, for a clock too coarse to see any pass


class Mark(NamedTuple):
    seconds: float  # since the start
    calls: int  # that the run had made by then


class Clock:
    """It goes by the time that passes, so the rule's own work and any workers are allowed for."""

    def __init__(self, maxtime: float) -> None:
        self._maxtime, self._start = maxtime, monotonic()
        # The pace is that from `_older` to `_latest`. `_newer` is the next to become `_older`.
        self._older = self._newer = self._latest = self._first = Mark(0.0, 0)

    def _mark(self, calls: int) -> Mark:
        return Mark(monotonic() - self._start, calls)

    def count_from(self, calls: int) -> None:
        """Leave the calls so far out of the pace. Their time stays spent."""
        self._older = self._newer = self._latest = self._first = self._mark(calls)

    def note(self, calls: int) -> None:
        """The run has now made so many."""
        self._latest = now = self._mark(calls)
        # The window moves on once `_newer` is old enough, both in seconds and in calls.
        spans = zip(now, self._newer, self._first, strict=True)
        if all(end - middle > WINDOW * (end - start) for end, middle, start in spans):
            self._older, self._newer = self._newer, now

    @property
    def knows_pace(self) -> bool:
        return self._latest.calls > self._older.calls

    def calls_left(self, slack: float = 0.0) -> float:
        """Until `maxtime`, or that share of it later. Negative beyond it; infinite with no pace."""
        seconds = self._maxtime * (1 + slack) - self._latest.seconds
        if not self.knows_pace:
            return math.inf if seconds > 0 else 0.0
        start, end = self._older, self._latest
        each = (end.seconds - start.seconds) / (end.calls - start.calls)
        return seconds / max(each, SHORTEST_CALL)
