"""The best point that a search has measured well."""

from __future__ import annotations

import numpy as np

from .._common.arrays import TINY, Array
from .._common.state import Stateful
from .._rules.adaptive.tuning import TUNING
from .._rules.archive import Archive
from .tails import tail_excess


class Incumbent(Stateful):
    """It goes by the ranks of the latest calls at the iterates, so no wild value can sway it."""

    saved = ("x", "widths", "values", "latest", "first", "mark", "stalled", "anchor", "still")
    growing = ("values", "latest")

    def __init__(self, x: Array, widths: Array) -> None:
        self.x, self.widths = x, widths
        self.values = self.latest = np.empty(0)  # the last calls up to x; and up to the iterate
        self.first = np.nan  # the median of the first calls
        self.mark = np.nan  # the level when it last fell by more than the noise
        self.stalled = 0  # rounds since then
        self.anchor, self.still = x, 0  # the iterate when it last moved on, and the rounds since

    @property
    def noise(self) -> float:
        """The median difference between two calls at a point."""
        differences = np.abs(np.diff(self.latest)[::2])
        return float(np.median(differences)) if len(differences) else np.inf

    @property
    def negligible(self) -> float:
        """A lead too small to act on, beside the fall so far."""
        return float(TUNING.negligible * abs(self.first - self.mark))

    @property
    def has_stalled(self) -> bool:
        """Whether no better point has come for long."""
        return self.stalled > TUNING.stalled_rounds

    @property
    def has_converged(self) -> bool:
        """Whether the level and the iterate both stand still, or x only wanders on a plateau."""
        wanders = self.has_stalled and self.noise <= self.negligible  # noise could hide a fall
        return wanders or min(self.stalled, self.still) >= TUNING.still_rounds

    def follow(self, x: Array, basin: Array) -> None:
        """Note a round's iterate. `basin` is the distance within which points are alike."""
        self.still += 1
        if np.mean(((x - self.anchor) / (basin + TINY)) ** 2) > TUNING.settled_step**2:
            self.anchor, self.still = x, 0

    def note(self, values: Array) -> None:
        """Take calls at a recent iterate, but not as a claim that it is the best."""
        self.latest = np.r_[self.latest, values[~np.isnan(values)]][-TUNING.centre_calls :]

    def add(self, x: Array, widths: Array, values: Array) -> None:
        """Take a round's good calls at the iterate `x`."""
        if not len(values):
            return
        self.note(values)
        level = float(np.median(self.latest))
        if len(self.values) < TUNING.centre_calls:
            self.values, self.first, self.mark = self.latest, level, level
        self.stalled += 1
        if self.mark - level > max(TUNING.likely * self.noise, self.negligible):
            self.mark, self.stalled = level, 0
        # By the highest, as `lead` is. Calls from a step that was taken back would spoil that.
        if self.latest.max() < self.values.max() and np.median(values) <= np.median(self.values):
            self.x, self.widths, self.values = x, widths, self.latest

    def lead(self) -> float:
        """By how much each of its calls beats each of the latest, beyond what is negligible."""
        if len(self.values) < TUNING.centre_calls:
            return 0.0
        return float(self.latest.min() - self.values.max() - self.negligible)

    def looks_better(self, archive: Archive) -> bool:
        """Than the search that has this `archive`. Ranks cannot tell where rare costs decide."""
        if self.has_stalled and is_stranded_above(self.values, archive):
            return True
        lead = self.lead()
        return lead > 0 and lead > tail_excess(*archive.losses, self.latest.max())

    def has_fallen(self, level: float, archive: Archive) -> bool:
        """Far below this level. A few wins in a row pass for that, so most calls must agree."""
        is_below = archive.losses[1][-TUNING.enough_pairs :] < level
        most_agree = is_below.sum() > TUNING.bulk_share * is_below.size
        return bool(most_agree and level - self.mark > TUNING.strong * self.noise)

    def may_be_no_better(self, level: float) -> bool:
        """Unless the calls at the latest iterates lie below this level, by their own upper tail.

        The level may have been lifted by just such a tail.
        """
        return not (len(self.latest) and 2 * self.latest.max() - np.median(self.latest) < level)

    def remeasure(self, values: Array) -> None:
        """Fresh calls at it replace the lucky ones."""
        self.values = values[~np.isnan(values)]


def is_stranded_above(values: Array, archive: Archive) -> bool:
    """Whether all calls have long been equal, as lost games are, and one of `values` is lower."""
    latest = archive.losses[1][-TUNING.enough_pairs :]
    is_plateau = len(latest) == TUNING.enough_pairs and np.ptp(latest) == 0
    return bool(is_plateau and np.any(values < latest[0, 0]))
