"""Where further searches start, and how much of the budget each gets."""

from __future__ import annotations

import math

import numpy as np

from .._common.arrays import Array
from .._common.streams import Stream, generator
from .._options.settings import Settings
from .._regions.region import Region
from .._rules.adaptive.control import Chart
from .._rules.adaptive.tuning import TUNING


def spread_starts(settings: Settings, region: Region) -> Array:
    """A row for each restart: a Latin hypercube over the bounds, or around x0 if there are none."""
    if not (count := settings.restarts):
        return np.empty((0, settings.x0.size))
    chart = Chart(settings, region, may_warp=settings.is_loss)
    box, centre, reach = (
        chart.settings.box,
        chart.region.start,
        TUNING.widest * chart.settings.scale,
    )
    low = np.where(box.ranged, box.low, np.maximum(centre - reach, box.low))
    high = np.where(box.ranged, box.high, np.minimum(centre + reach, box.high))
    rng = generator(settings.seed, Stream.STARTS)
    cells = rng.random((count, centre.size)).argsort(0) + rng.random((count, centre.size))
    return region.nearest(chart.back(low + cells / count * (high - low)), region.start)


def restart_schedule(restarts: int) -> tuple[Array, Array]:
    """Successive halving: for each leg but the last, its stage and the budget's share at its end.

    Each stage has the same budget, and so has the last leg.
    """
    racers = [restarts + 1]
    while racers[-1] > 1:
        racers.append(math.ceil(racers[-1] / TUNING.culling))
    counts = np.array(racers[:-1], int)
    return np.arange(len(counts)).repeat(counts), np.cumsum(1 / counts.repeat(counts)) / len(racers)


def scattered(settings: Settings, region: Region, x: Array, count: int, turn: int) -> Array:
    """For a start where calls fail: `x` twice, and points from near it to well beyond its scale."""
    rng, count = generator(settings.seed, Stream.SCATTER, turn), count // 2 * 2
    offsets = TUNING.widest ** rng.uniform(-1, 1, (count, 1)) * rng.normal(size=(count, x.size))
    offsets[:2] = 0
    return region.settle(region.nearest(x + settings.scale * offsets, x))
