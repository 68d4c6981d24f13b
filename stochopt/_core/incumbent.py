"""The best point that a search has measured well."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.state import Stateful
from .._rules.adaptive.tuning import TUNING


class Incumbent(Stateful):
    """It goes by the ranks of the latest calls at the iterates, so no wild value can sway it."""

    saved = ("x", "widths", "values", "latest", "first", "mark", "stalled")
    growing = ("values", "latest")

    def __init__(self, x: Array, widths: Array) -> None:
        self.x, self.widths = x, widths
        self.values = self.latest = np.empty(0)  # the last calls up to x; and up to the iterate
        self.first = np.nan  # the median of the first calls
        self.mark = np.nan  # the level when it last fell by more than the noise
        self.stalled = 0  # rounds since then

    @property
    def noise(self) -> float:
        """The median difference between two calls at a point."""
        differences = np.abs(np.diff(self.latest)[::2])
        return float(np.median(differences)) if len(differences) else np.inf

    @property
    def has_stalled(self) -> bool:
        """Whether no better point has come for long."""
        return self.stalled > TUNING.stalled_rounds

    def add(self, x: Array, widths: Array, values: Array) -> None:
        """Take a round's good calls at the iterate `x`."""
        if not len(values):
            return
        self.latest = np.r_[self.latest, values][-TUNING.centre_calls :]
        level = np.median(self.latest)
        if len(self.values) < TUNING.centre_calls:
            self.values, self.first, self.mark = self.latest, level, level
        self.stalled += 1
        least_fall = max(TUNING.likely * self.noise, TUNING.negligible * (self.first - level))
        if self.mark - level > least_fall:
            self.mark, self.stalled = level, 0
        best = np.median(self.values)
        if level < best and np.median(values) <= best:
            self.x, self.widths, self.values = x, widths, self.latest

    def lead(self) -> float:
        """By how much each of its calls beats each of the latest, beyond what is negligible."""
        if len(self.values) < TUNING.centre_calls:
            return 0.0
        margin = TUNING.negligible * abs(self.first - self.values.max())
        return float(self.latest.min() - self.values.max() - margin)

    def may_be_no_better(self) -> bool:
        """Whether any of the latest calls is as high as the first ones were."""
        return bool(np.any(self.latest >= self.first))

    def wins(self, own: Array, other: Array) -> bool:
        """Whether it leads in fresh calls at it and at the iterate. They replace the lucky ones."""
        self.values, self.latest = own[~np.isnan(own)], np.nan_to_num(other, nan=np.inf)
        return self.lead() > 0


def rank_evidence(low: Array, high: Array) -> float:
    """In standard errors, how surely the first values lie below the others (Mann and Whitney)."""
    variance = (len(low) + len(high) + 1) / (12 * len(low) * len(high))
    return float((np.mean(low[:, None] < high) - 0.5) / variance**0.5)
