"""Bounds on each variable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import TINY, Array

NO_BOUND = 1e15  # people write 1e20 and the like for "none"


@dataclass(frozen=True)
class Box:
    low: Array
    high: Array

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @cached_property
    def free(self) -> Array:
        """Which variables are not fixed by equal bounds."""
        return self.high - self.low > TINY

    @cached_property
    def ranged(self) -> Array:
        """Which variables are free between two bounds."""
        return self.free & (self.low > -NO_BOUND) & (self.high < NO_BOUND)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high) if self.bounded else x

    def snap(self, x: Array, slack: Array) -> Array:
        """Clip, and put on a bound what misses it by no more than `slack`."""
        return np.where(
            x - self.low <= slack, self.low, np.where(self.high - x <= slack, self.high, x)
        )

    def inset(self, x: Array, margin: Array) -> Array:
        """The nearest point that is `margin` inside the bounds, or midway where none is."""
        margin = np.minimum(margin, (self.high - self.low) / 2)
        return np.clip(x, self.low + margin, self.high - margin)

    def guess_scale(self, x0: Array) -> Array:
        """How far each variable may have to move: a fifth of its range, or half of its size."""
        ranged = self.ranged
        scale = 0.5 * np.maximum(1, np.abs(x0))
        scale[ranged] = 0.2 * (self.high[ranged] - self.low[ranged])
        return scale

    def guess_first_scale(self, x0: Array) -> Array:
        """Generous bounds say little of how far to probe, where x0 is far smaller than they are."""
        largest = np.abs(x0).max()  # if all are small, the unit may be too
        unit = np.clip(largest**0.5, 0.3, 1) if largest else 1
        size, scale = 0.5 * np.maximum(unit, np.abs(x0)), self.guess_scale(x0)
        if x0.min() < 0 < x0.max():  # as with angles or weights, like sizes differ by mere chance
            typical = np.median(size)
            size = np.where(np.abs(np.log(size / typical)) < np.log(3), typical, size)
            scale = np.where(self.ranged, scale, size)
        return np.clip(size, scale / 10, scale)
