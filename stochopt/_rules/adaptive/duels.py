"""The rule for duels, which show differences and never a level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import Array, finite_mean
from ..._options.earlier import Earlier
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Assessment, Measured, Probes
from ..rounds import TALLY, factor_for_losses
from .fit import Fit
from .pairs import Pairs
from .rule import ModelRule

AGAINST_CENTRE = 3  # one probe in so many plays x itself, as mirrored ones show no curvature


class DuelRule(ModelRule):
    """A duel is a pair with no even part. The level is 0 at the last iterate."""

    cached = (*ModelRule.cached, "results")
    growing = (*ModelRule.growing, "results")

    def __init__(self, settings: Settings, region: Region) -> None:
        self.results = np.empty(0)  # of the latest probes against x, as they saw it
        super().__init__(settings, region)
        self.latest = np.zeros((1, 1))

    def store_earlier(self, earlier: Earlier) -> None:
        """Start where the later duels were played."""
        if len(earlier.x):
            points = earlier.x.reshape(-1, self.x.size)
            self.start_amid(points, points[len(points) // 2 :])
            values, variances = earlier.fun * [0.5, -0.5], earlier.stderr.repeat(2, axis=0) ** 2 / 2
            self.archive.add_pairs(points, values.reshape(-1, 1), 1, False, variances)

    def lay_out(self, region: Region, x: Array, offsets: Array, centres: int) -> Probes:
        index = self.drawn + np.arange(len(offsets))
        points, paired = super().lay_out(region, x, offsets, centres)
        turn = index + index // self.sizing.frame.dimension  # so that no variable is left out
        rows = np.flatnonzero(turn % AGAINST_CENTRE == 0)
        points[2 * rows + turn[rows] % 2] = region.settle(x)  # either side, lest one have an edge
        if centres and self.unchecked and not self.pace.settled:
            points[-1] = region.settle(self._chart.forward(self.previous))
        if self.settings.crn:  # against itself x would always draw, which says nothing of the noise
            is_telling = np.arange(len(points)) < paired
            points = points[is_telling | (points[0::2] != points[1::2]).any(1).repeat(2)]
        return points, paired

    def learn(self, measured: Measured) -> None:
        centre = self._chart.back(self._chart.region.settle(self._position))
        is_centre = (measured.points == centre).all(1).reshape(-1, 2)[: measured.paired // 2]
        values = measured.values[: measured.paired, 0].reshape(-1, 2)
        is_probe = is_centre[:, ::-1] & ~is_centre & ~np.isnan(values)
        self.results = np.r_[self.results, values[is_probe]][-2 * TALLY :]
        super().learn(measured)

    def _check_step(self, points: Array, values: Array) -> bool:
        """By the duel of x with the iterate before it."""
        apart = (points[0::2] != points[1::2]).any(1)
        self._forecast, self.level = np.zeros(1), np.zeros(1)
        if not apart.any():
            return False
        rise, height = 2 * finite_mean(values[0::2][apart]), self.latest
        taken_back = super()._check_step(points[0::2][apart][-1:], rise[None])
        self.latest = height if taken_back or np.isnan(rise).any() else height + rise
        return taken_back

    def screened(self) -> Array:
        return self.archive["fun"].copy()

    def saturation_factor(self) -> float:
        if not self.results.size or not (worst := np.abs(self.results).max()):
            return np.inf
        is_decided = np.abs(self.results) == worst
        return factor_for_losses(self.results == worst, is_decided.mean() / 2)

    def _pairs(self, fun: Array) -> Pairs:
        return super()._pairs(fun).without_levels()

    def _assess(self, fit: Fit) -> Assessment:
        return replace(super()._assess(fit), forecast=None)
