"""Fresh calls at a few points, which no choice among earlier calls has biased."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.state import Stateful
from .._rules.adaptive.tuning import TUNING
from .._rules.base import Measured, Probes

ITERATE, INCUMBENT, ORIGIN = range(3)  # the order of the points; a trial may lack the later ones


class Trial(Stateful):
    """`calls` has a row for each call so far: the index of its point, and then its outputs."""

    saved = growing = ("points", "calls")

    def __init__(self, size: int, outputs: int) -> None:
        self.points, self.calls = np.empty((0, size)), np.empty((0, 1 + outputs))

    def open(self, points: list[Array], calls: int) -> Probes:
        """So many calls in all. The points take turns, two calls each, to even out a drift."""
        self.points = np.array(points)
        return self.points[np.arange(calls) // 2 % len(points)], 0

    def add(self, measured: Measured) -> None:
        """Other calls may come in with its own, and are passed over."""
        call, point = np.nonzero((measured.points[:, None] == self.points).all(2))
        self.calls = np.r_[self.calls, np.c_[point, measured.values[call]]]

    def values(self, point: int) -> Array:
        """Shape (calls, outputs)."""
        return self.calls[self.calls[:, 0] == point, 1:]

    def lead(self, point: int, other: int, handicap: float = 0.0) -> float:
        """In standard errors, how surely a point's losses plus `handicap` lie below the other's.

        It goes by ranks (Mann and Whitney), so no wild value can sway it. A failed call ranks last.
        """
        low, high = (np.nan_to_num(self.values(k)[:, :1], nan=np.inf) for k in (point, other))
        wins = np.sum(low + handicap < high.T) - np.sum(low > high.T)
        ties = np.unique(pooled := np.r_[low, high], return_counts=True)[1]
        variance = (pooled.size**3 - np.sum(ties**3)) / max(3 * pooled.size * (pooled.size - 1), 1)
        return float(wins / np.sqrt(max(low.size * high.size * variance, 1)))

    def winner(self, handicap: float, must_beat_origin: bool) -> int:
        """The iterate, unless a rival with a `handicap` is likely to be better.

        If it `must_beat_origin`, the winner also needs a lead of a standard error over that.
        """
        best = INCUMBENT if self.lead(INCUMBENT, ITERATE, handicap) > TUNING.likely else ITERATE
        needed = -1 if must_beat_origin else TUNING.likely
        return ORIGIN if self.lead(ORIGIN, best, handicap) > needed else best
