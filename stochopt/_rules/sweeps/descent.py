"""Newton steps along each probe's own direction, with one curvature for all of them."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array, finite_mean, odd_and_even
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Measured, Probes
from ..rounds import widest_safe_factor
from .base import SweepRule, blend

MOST_PAIRS, MOST_NUMBERS = 24, 2**22  # in a round
CHECKS = 2  # pairs along the last step: they give its curvature, and the noise of a difference
FAST, SLOW = 0.3, 0.05  # weights of the newest round in the running means
CONTRAST = 30.0  # the probes widen until they rise this far above the noise
WIDEST_SEEING = 1.0  # scales, once they rise at all
DECAY = 0.7  # the gain falls as this power of the sweeps spent among the noise
CLEARLY = 4.0  # standard deviations
MOST_TRUST = 4.0  # probe lengths along each direction


class SweptDescent(SweepRule):
    cached = (
        *(*SweepRule.cached, "heading", "level", "trust", "lingered"),
        *("bend", "heading_bend", "noise", "slope_noise", "slope_power"),
    )

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.heading = self.offsets(1)[0] / self.width  # the last step, as long as a unit probe
        self.level, self.trust, self.lingered = np.inf, 1.0, 0.0
        self.bend = self.heading_bend = np.nan  # how far the probes rise above the centre
        self.noise = self.slope_noise = self.slope_power = np.nan  # mean squares

    def ask(self, room: int) -> Probes:
        wanted = min(MOST_PAIRS, max(2, MOST_NUMBERS // self.x.size))
        pairs, centres = self.share_round(wanted + CHECKS, 1, room)
        self._checks = CHECKS if pairs > CHECKS else 0
        along = np.tile(self.width * self.heading, (self._checks, 1))
        points, self._paired = self.lay_out(
            np.concatenate([along, self.offsets(pairs - self._checks)]), centres
        )
        self.drawn -= self._checks
        return points, self._paired

    def tell(self, measured: Measured) -> bool:
        points, values, self._paired, *_ = measured
        self.store(measured)
        self._checks = CHECKS if self._paired > 2 * CHECKS else 0
        self._offsets = odd_and_even(points[2 * self._checks : self._paired])[0]
        self.nit += 1
        probes, self.latest = values[: self._paired], values[self._paired :]
        level = float(finite_mean(self.latest)[0])
        with np.errstate(all="ignore"):  # failed calls leave NaN, which the running means pass over
            self.noise = blend(
                self.noise, 2 * finite_mean(odd_and_even(self.latest)[0] ** 2)[0], FAST
            )
            if np.isnan(level) or level > self.level + CLEARLY * self.noise**0.5:
                self.x, self.trust = self.previous, self.trust / 2
                self.level += np.nan_to_num(self.noise**0.5)  # it may have been a lucky draw
            else:
                self.level, self.trust = level, min(1.2 * self.trust, MOST_TRUST)
                self._step(self._learn(*odd_and_even(probes[:, 0] - level)))
            self._resize(min(self._wanted_factor(), widest_safe_factor(probes)))
        return True

    def _learn(self, odd: Array, even: Array) -> Array:
        """Update the running means, and give the slopes along the new directions."""
        slopes, weight = odd[self._checks :], max(SLOW, 1 / self.nit)
        self.bend = blend(self.bend, finite_mean(even[self._checks :]), FAST)
        self.slope_power = blend(self.slope_power, finite_mean(slopes**2), weight)
        if self._checks:
            self.heading_bend = blend(self.heading_bend, finite_mean(even[:CHECKS]), FAST)
            self.slope_noise = blend(self.slope_noise, (odd[0] - odd[1]) ** 2 / 2, weight)
        return np.nan_to_num(slopes)

    def _step(self, slopes: Array) -> None:
        noise = self.noise / 2 if np.isnan(self.slope_noise) else self.slope_noise
        sweep_share = len(slopes) / self.size
        if self.slope_power < 2 * noise:
            self.lingered += 2 * sweep_share
        elif self.slope_power > 4 * noise:
            self.lingered *= 1 - sweep_share
        curvature = 2 * (np.fmax(abs(self.bend), self.heading_bend) + self.noise**0.5) + TINY
        amounts = -slopes / curvature / (1 + self.lingered) ** DECAY
        amounts /= max(1, np.sqrt(np.mean(amounts**2)) / self.trust)
        self.move_to(self.x + amounts @ self._offsets)
        step = self.x - self.previous
        if (length := np.sqrt(np.sum((step / self.settings.scale) ** 2) / self.size)) > 0:
            self.heading = step / length

    def _wanted_factor(self) -> float:
        """Without noise, the probes are about as long as the step along each of them."""
        wanted = max(CONTRAST * self.noise**0.5, self.slope_power**0.5)
        factor = np.nan_to_num((wanted / abs(self.bend)) ** 0.25, nan=1.0)
        if abs(self.bend) > 3 * self.noise**0.5 and self.slope_power < self.bend**2:
            factor = min(factor, max(1, WIDEST_SEEING / self.width))
        return float(np.clip(factor, 0.7, 1.4))

    def _resize(self, factor: float) -> None:
        square = self.widen(factor) ** 2
        self.bend, self.heading_bend = self.bend * square, self.heading_bend * square
        self.slope_power = self.slope_power + (square - 1) * np.fmax(
            self.slope_power - self.slope_noise, 0
        )
