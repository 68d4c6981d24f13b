"""What the rules without gains share: rounds of mirrored probes and calls at the centre."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from .._common.arrays import Array, norm
from .._options.earlier import Earlier
from .._options.settings import Settings
from .._regions.region import Region
from .archive import Archive
from .base import Measured, Probes, Rule

SMALLEST_ROUND = 4  # measurements: a pair of probes, and the centre twice
MOSTLY_FAILED, NARROWING = 0.6, 0.3  # probes narrow by this factor when such a share of them fail
BEST_SHARE = 0.1  # of earlier measurements: enough that luck does not choose the start
OFTEN_FAILED = 0.3  # and stop widening at this share


class RoundRule(Rule):
    waits = False
    saved = (*Rule.saved, "drawn", "widths", "archive")
    cached: ClassVar[tuple[str, ...]] = ("previous",)

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.previous = self.x  # the last iterate that proved no worse than the one before
        self.drawn = 0  # directions used so far
        self.widths = np.zeros(self.x.size)  # how far a typical probe moves each variable
        self.archive = Archive(self.x.size, settings.outputs)

    def needs(self) -> int:
        return SMALLEST_ROUND

    def store(self, measured: Measured) -> int:
        """Say how many pairs were of use."""
        points, values, paired, calls, _ = measured
        shared = (np.arange(0, len(values), 2) < paired) & bool(self.settings.crn)
        return self.archive.add_pairs(points, values, calls, shared)

    def store_earlier(self, earlier: Earlier) -> None:
        """Start amid the best of them. If not all fit in, those that are nearest are kept."""
        (points, values, seeds), scale = earlier, self.settings.scale
        if not len(points):
            return
        heights = values[:, 0] if self.settings.measure == "value" else norm(values)[:, 0]
        best = points[np.argsort(heights, kind="stable")[: 1 + int(BEST_SHARE * len(points))]]
        self.x = x = self.region.project(np.median(best, axis=0), self.x, 1)
        spread = np.quantile(np.abs(points - x), 0.7, axis=0)  # the deviation, if they are normal
        self.widths = np.where(spread > 0, spread, self.widths)
        shared = (seeds[1:] == seeds[:-1]) & (points[1:] != points[:-1]).any(1)
        first = np.flatnonzero(shared & ~np.r_[False, shared[:-1]] & ~np.r_[shared[1:], False])
        alone = np.setdiff1d(np.arange(len(points)), [first, first + 1])
        alone = alone[np.argsort(-norm((points[alone] - x) / scale)[:, 0], kind="stable")]
        both = np.ravel([first, first + 1], "F")
        self.archive.add_singles(points[alone], values[alone], 1)
        self.archive.add_pairs(points[both], values[both], 1, True)

    def share_round(self, pairs: int, centres: int, room: int) -> tuple[int, int]:
        """Fit pairs of probes and pairs of calls at the centre to `batch_size` and the budget."""
        wanted = pairs + centres
        if size := self.settings.round_size:
            total = max(size, SMALLEST_ROUND) // 2
        else:  # leave no scrap that is too small for another round
            total = wanted if room - 2 * wanted >= SMALLEST_ROUND else room // 2
        total = min(total, room // 2)
        centres = max(1, centres * total // wanted)
        return total - centres, centres

    def lay_out(self, offsets: Array, centres: int) -> Probes:
        self.drawn += len(offsets)
        probes, _ = self.region.pairs(self.x, offsets)
        centre = np.tile(self.region.settle(self.x), (2 * centres, 1))
        return np.concatenate([probes, centre]), len(probes)


def widest_safe_factor(probes: Array) -> float:
    """The most by which the probes may widen, given those that failed."""
    failed = np.isnan(probes).any(-1).sum() / max(len(probes), 1)
    return NARROWING if failed > MOSTLY_FAILED else 1.0 if failed > OFTEN_FAILED else np.inf
