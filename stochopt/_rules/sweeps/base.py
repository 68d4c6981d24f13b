"""Probes along the movable variables, each with a width of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import Array
from ..._options.settings import Settings
from ..._probes.directions import make_directions
from ..._regions.region import Region
from ..base import Assessment
from ..rounds import FIRST_WIDTHS, WIDTH_RANGE, RoundRule


class SweepRule(RoundRule):
    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.size = region.movable.size
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, self.size, large=True
        )
        self.period = getattr(self._directions, "period", self.size)  # the pairs in a sweep
        self._dilution = self.size**0.5 if settings.method == "fdsa" else 1
        self.widths = FIRST_WIDTHS[0] * settings.first_scale / self._dilution
        self.widen(1.0)
        if settings.warm_start:
            self.store_earlier(settings.warm_start)
            self.previous = self.x

    def recover(self) -> None:
        self.previous = self.x

    def assess(self) -> Assessment:
        found = self.unjudged(
            "with so many variables, or so few calls for each, no model is fitted"
        )
        return replace(found, words=frozenset(["rare_events"] * self.ignores_events()))

    def offsets(self, count: int) -> Array:
        offsets = np.zeros((count, self.x.size))
        if count:
            offsets[:, self.region.movable] = self._directions.take(self.drawn, count)
        return offsets * self.widths

    def widen(self, factor: float | Array) -> None:
        """As far as the limits allow. A probe that is clipped at a bound gives a biased slope."""
        (finest, widest), box, scale = WIDTH_RANGE, self.settings.box, self.settings.scale
        span = np.where(box.free, box.high - box.low, np.inf)
        clear = np.minimum(self.x - box.low, box.high - self.x)
        most = np.minimum(np.maximum(clear, np.minimum(span / 10, scale)), widest * scale)
        least = (
            finest * (np.abs(self.x) + finest * scale) + self.settings.least_width / self._dilution
        )
        self.widths = np.maximum(np.minimum(self.widths * factor, most / self._dilution), least)

    def move_to(self, target: Array) -> None:
        if np.isfinite(target).all():
            self.previous, self.x = self.x, self.region.project(target, self.x, self.nit)


def blend(mean: float, new: Array | float, weight: float) -> float:
    """A running mean that starts from NaN and passes over a failed measurement."""
    value = float(new)
    if not np.isfinite(value):
        return mean
    return value if np.isnan(mean) else mean + weight * (value - mean)
