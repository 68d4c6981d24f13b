"""Probes of one width along the movable variables."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..._common.arrays import Array
from ..._options.settings import Settings
from ..._probes.directions import make_directions
from ..._regions.region import Region
from ..rounds import RoundRule

FIRST_WIDTH = 0.2  # scales, for each variable
FINEST, WIDEST = 1e-12, 1e8


class SweepRule(RoundRule):
    waits = True
    cached: ClassVar[tuple[str, ...]] = (*RoundRule.cached, "width")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.size = region.movable.size
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, self.size
        )
        self.width = FIRST_WIDTH / (self.size**0.5 if settings.method == "fdsa" else 1)
        if settings.warm_start:
            self.store_earlier(settings.warm_start)
            self.recover()

    def recover(self) -> None:
        self.previous, self.width = (
            self.x,
            float((self.widths / self.settings.scale).max()) or self.width,
        )

    def offsets(self, count: int) -> Array:
        offsets = np.zeros((count, self.x.size))
        offsets[:, self.region.movable] = self._directions.take(self.drawn, count)
        return offsets * (self.width * self.settings.scale)

    def widen(self, factor: float) -> float:
        """Apply as much of `factor` as the limits allow, and give that."""
        before, self.width = self.width, float(np.clip(self.width * factor, FINEST, WIDEST))
        self.widths = self.width * self.settings.scale
        return self.width / before

    def move_to(self, target: Array) -> None:
        if np.isfinite(target).all():
            self.previous, self.x = self.x, self.region.project(target, self.x, self.nit)
            self.mark_diverged(np.abs(self.x).max() > self.runaway)


def blend(mean: float, new: Array | float, weight: float) -> float:
    """A running mean that starts from NaN and passes over a failed measurement."""
    value = float(new)
    if not np.isfinite(value):
        return mean
    return value if np.isnan(mean) else mean + weight * (value - mean)
