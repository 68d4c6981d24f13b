"""Robbins-Monro with a learnt gain for each variable. Equation i must belong to variable i."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array, finite_mean, odd_and_even
from ..._options.settings import Settings
from ..._regions.region import Region
from ..adaptive.width import ROOT_SIGNAL
from ..averaging import TailAverage
from ..base import Measured, Probes
from ..rounds import NARROWER, WIDER, widest_safe_factor
from .base import SweepRule
from .descent import DECAY, MOST_TRUST

PAIRS, CENTRES = 2, 4  # in a round
MEMORY = 0.9  # of the running sums behind the gains


class SweptRoot(SweepRule):
    saved = (*SweepRule.saved, "reversals", "average")
    cached = (*SweepRule.cached, "response", "power", "residual")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        # Running sums of a residual's change times its variable's move, and times itself.
        self.response, self.power, self.residual = np.zeros((3, self.x.size))
        self.reversals, self.average = 0, TailAverage(self.x.shape)

    def propose(self, room: int) -> Probes:
        pairs, centres = self.share_round(PAIRS, CENTRES, room)
        return self.lay_out(self.region, self.x, self.offsets(pairs), centres)

    def learn(self, measured: Measured) -> None:
        self.store(measured)
        probes, centre = np.split(measured.values, [measured.paired])
        changes = np.nan_to_num(odd_and_even(probes)[0])
        offsets = odd_and_even(measured.points[: measured.paired])[0]
        self.response = MEMORY * self.response + (changes * offsets).sum(0)
        self.power = MEMORY * self.power + (changes**2).sum(0)
        if not len(centre):
            return
        self.latest, residual, moved = centre, finite_mean(centre), 0.0
        if np.isnan(residual).any():
            self.x = self.previous
        else:
            moved = self._step(residual)
        noise = 2 * finite_mean(odd_and_even(centre)[0] ** 2)
        signal = np.sqrt(np.median(finite_mean(changes**2) / (noise + TINY)))
        factor = np.fmax(ROOT_SIGNAL / signal, moved) ** 0.25
        self.widen(min(np.clip(factor, NARROWER, WIDER), widest_safe_factor(probes)))
        self.average.add(self.x)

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
        self.reversals += int(step @ last < 0)  # Kesten's rule
        length = float(np.sqrt(np.mean((step * self.settings.scale / self.widths) ** 2)))
        step = step / max((1 + self.reversals) ** DECAY, length / MOST_TRUST)
        self.residual = residual
        self.move_to(self.x - step * self.settings.scale)
        return min(length, MOST_TRUST)

    def answer(self) -> Array:
        if (
            self.reversals < self.nit / 4 or not self.average.count
        ):  # still under way: an average would lag
            return super().answer()
        return self.region.settle(self.region.nearest(self.average.mean(), self.x))
