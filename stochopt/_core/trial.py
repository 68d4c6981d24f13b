"""Fresh calls at a few points, which no choice among earlier calls has biased."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.state import Stateful
from .._rules.adaptive.tuning import TUNING
from .._rules.base import Measured, Probes

ITERATE, INCUMBENT, ORIGIN = range(3)  # the order of the points; a trial may lack the later ones
FEWEST_CALLS = 3 * TUNING.centre_calls  # for a trial of all three


class Trial(Stateful):
    """`calls` has a row for each call so far: the index of its point, and then its outputs."""

    saved = growing = ("points", "calls")

    def __init__(self, size: int, outputs: int) -> None:
        self.points, self.calls = np.empty((0, size)), np.empty((0, 1 + outputs))

    @property
    def has_rivals(self) -> bool:
        """Whether any point but the iterate takes part."""
        return len(self.points) > INCUMBENT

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

    def beats(self, point: int, other: int, handicap: float, needed: float = TUNING.likely) -> bool:
        """Whether a point's losses plus `handicap` lie below the other's, by `needed` errors.

        It goes by ranks, so no wild value can sway it, and a failed call ranks last. Ranks speak
        for the means only if the two distributions do not cross, as those of a high and a low price
        do. So the other must not be clearly ahead at any level.
        """
        own, others = (np.nan_to_num(self.values(k)[:, 0], nan=np.inf) for k in (point, other))
        return rank_lead(own, others, handicap) > needed and (
            _best_lead(others, own) < TUNING.likely
        )

    def winner(self, handicap: float, must_beat_origin: bool) -> int:
        """The iterate, unless a rival with a `handicap` is likely to be better.

        If it `must_beat_origin`, the winner also needs a lead of a standard error over that.
        """
        best = INCUMBENT if self.beats(INCUMBENT, ITERATE, handicap) else ITERATE
        return best if self.holds_against_origin(best, handicap, must_beat_origin) else ORIGIN

    def holds_against_origin(self, point: int, handicap: float = 0, must_beat: bool = True) -> bool:
        """Always, if the origin takes no part."""
        needed = -1 if must_beat else TUNING.likely
        return len(self.points) <= ORIGIN or not self.beats(ORIGIN, point, handicap, needed)


def rank_lead(low: Array, high: Array, handicap: float = 0.0) -> float:
    """Mann and Whitney's statistic for `low` plus `handicap`, in standard errors. Ties stay."""
    wins = np.where(low[:, None] + handicap < high, 1, -1)[low[:, None] != high].sum()
    ties = np.unique(pooled := np.r_[low, high], return_counts=True)[1]
    variance = (pooled.size**3 - np.sum(ties**3)) / max(3 * pooled.size * (pooled.size - 1), 1)
    return float(wins / np.sqrt(max(low.size * high.size * variance, 1)))


def _best_lead(low: Array, high: Array) -> float:
    """The same for the share of values up to a level, at the level that favours `low` most."""
    return max((rank_lead(1 * (low > level), 1 * (high > level)) for level in low), default=0)
