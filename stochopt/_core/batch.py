"""A round of calls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array
from .._common.streams import call_seed

# What a round is for. A spare one was overtaken by the end of its phase, and is only counted.
# A control measures the start again, to tell a worse answer from a level that has drifted.
SEARCH, FINAL, SPARE, CONTROL = range(4)
# How far a call has come. A closed one was used, or dropped before anyone saw it.
WAITING, HANDED_OUT, TOLD, CLOSED = range(4)


@dataclass(slots=True)
class Calls:
    """Points with shape (calls, *runs, variables), in the order in which to measure them."""

    points: Array
    start: int  # the id of the first call; the others follow
    seed: int  # of the run
    paired: int = 0  # so many of the first measurements are pairs of probes
    times: int = 1  # calls for each measurement, as `repeat_points` lays them out
    crn: bool = False  # whether the two calls of such a pair share their random numbers
    purpose: int = SEARCH
    error: str = ""  # set by the evaluator: the last exception that it skipped
    ledger: Ledger | None = None  # a round that is told whole never needs one

    @property
    def shared(self) -> int:
        return self.paired * self.times if self.crn else 0

    @property
    def has_strayed(self) -> bool:
        """Whether any call was made at another point than was asked for."""
        return self.ledger is not None and self.ledger.asked is not None

    @property
    def asked(self) -> Array:
        asked = self.ledger.asked if self.ledger else None
        return self.points if asked is None else asked

    def relocate(self, rows: Array, points: Array) -> None:
        """Note where these calls of an itemized round were really made."""
        if self.ledger and not np.array_equal(self.points[rows], points):
            self.ledger.asked, self.points = self.asked, np.array(self.points)
            self.points[rows] = points

    def seed_of(self, index: int) -> int:
        if self.ledger:
            return int(self.ledger.seeds[index])
        return self.unshared_seed_of(index - index % 2 if index < self.shared else index)

    def unshared_seed_of(self, index: int) -> int:
        return call_seed(self.seed, self.start + index)

    def seeds(self) -> Array:
        if self.ledger:
            return self.ledger.seeds
        index = np.arange(len(self.points), dtype=np.int64)
        return call_seed(self.seed, self.start + index - index % 2 * (index < self.shared))

    def itemized(self, outputs: int) -> Ledger:
        if self.ledger is None:
            count = len(self.points)
            self.ledger = Ledger(
                self.seeds(), np.full(count, WAITING), np.full((count, outputs), np.nan)
            )
        return self.ledger


@dataclass(slots=True)
class Ledger:
    """A row for each call of a round."""

    seeds: Array
    stage: Array
    values: Array  # with the user's sign
    asked: Array | None = None  # the points, once any of `Calls.points` has been told otherwise
