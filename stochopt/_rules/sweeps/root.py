"""Robbins-Monro with a learnt gain for each variable. Equation i must belong to variable i."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array, finite_mean, odd_and_even
from ..._options.settings import Settings
from ..._regions.region import Region
from ..averaging import TailAverage
from ..base import Measured, Probes
from ..rounds import widest_safe_factor
from .base import SweepRule

PAIRS, CENTRES = 2, 4  # in a round
MEMORY = 0.9  # of the running sums behind the gains
CONTRAST = 4.0  # the probes' signal over the noise
DECAY = 0.7  # the gain falls as this power of the steps spent among the noise
LONGEST_STEP = 4.0  # probe lengths


class SweptRoot(SweepRule):
    saved = (*SweepRule.saved, "lingered", "average")
    cached = (*SweepRule.cached, "response", "power", "residual")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        # Running sums of a residual's change times its variable's move, and times itself.
        self.response, self.power, self.residual = np.zeros((3, self.x.size))
        self.lingered, self.average = 0, TailAverage(self.x.shape)

    def ask(self, room: int) -> Probes:
        pairs, centres = self.share_round(PAIRS, CENTRES, room)
        points, self._paired = self.lay_out(self.offsets(pairs), centres)
        return points, self._paired

    def tell(self, measured: Measured) -> bool:
        points, values, self._paired, *_ = measured
        self.store(measured)
        self._offsets = odd_and_even(points[: self._paired])[0]
        self.nit += 1
        probes, self.latest = values[: self._paired], values[self._paired :]
        changes, residual = np.nan_to_num(odd_and_even(probes)[0]), finite_mean(self.latest)
        self.response = MEMORY * self.response + (changes * self._offsets).sum(0)
        self.power = MEMORY * self.power + (changes**2).sum(0)
        with np.errstate(all="ignore"):  # no noise, or no signal
            moved = 0.0 if np.isnan(residual).any() else self._step(residual)
            noise = 2 * finite_mean(odd_and_even(self.latest)[0] ** 2)
            contrast = np.sqrt(np.median((changes**2).mean(0) / (noise + TINY)))
            factor = np.fmax(CONTRAST / contrast, moved) ** 0.25
        if np.isnan(residual).any():
            self.x = self.previous
        self.widen(min(np.clip(factor, 0.7, 1.4), widest_safe_factor(probes)))
        self.average.add(self.x)
        return True

    def _step(self, residual: Array) -> float:
        """Move, and give the step's length in probe lengths."""
        # The least-squares gain: noise and coupling between the equations only make it smaller.
        gain = self.response / (self.power + TINY)
        if self.settings.measure == "gradient":
            gain = np.abs(gain)
        step, last = (
            gain * residual / self.settings.scale,
            gain * self.residual / self.settings.scale,
        )
        self.lingered += int(step @ last < 0)  # Kesten's rule
        length = float(np.sqrt(np.mean(step**2))) / self.width
        step = step / max((1 + self.lingered) ** DECAY, length / LONGEST_STEP)
        self.residual = residual
        self.move_to(self.x - step * self.settings.scale)
        return min(length, LONGEST_STEP)

    def answer(self) -> Array:
        if self.lingered < self.nit / 4 or not self.nit:  # still under way: an average would lag
            return super().answer()
        return self.region.settle(self.region.nearest(self.average.mean(), self.x))
