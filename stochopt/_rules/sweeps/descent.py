"""Newton steps along each probe's own direction, in widths that level the Hessian's diagonal."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array, finite_mean, norm, odd_and_even
from ..._options.settings import Settings
from ..._regions.region import Region
from ..adaptive.width import BLIND_SWING, FAINT
from ..base import Measured, Probes
from ..rounds import CLEARLY, NARROWER, SHARPEST, WIDER, WIDEST, widest_safe_factor
from ..trust import TrustRegion
from .base import SweepRule, blend
from .diagonal import Diagonal

MOST_PAIRS, MOST_NUMBERS = 40, 2**22  # in a round
FAST, SLOW = 0.3, 0.05  # weights of the newest round in the running means
DECAY = 0.7  # the gain falls as this power of the sweeps spent among the noise
MOST_TRUST = 4.0  # probe lengths along each direction
BENT = 0.2  # of the rise: by so much may half a probe's differ from a quadratic's


def _parallel_to_next(moves: Array) -> Array:
    """The pairs along a heading. Late values come in any company, so their place does not tell."""
    units = moves / norm(moves)
    return np.flatnonzero(np.sum(units[:-1] * units[1:], axis=1) > 0.8)


class SweptDescent(SweepRule):
    saved = (*SweepRule.saved, "settled")
    cached = (
        *(*SweepRule.cached, "heading", "level", "trust", "diagonal", "shortfall", "checks"),
        *("rise", "heading_rise", "noise", "slope_noise", "slope_power"),
    )

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.heading = self.offsets(1)[0] / self.widths  # the last step, in widths
        self.level, self.trust = np.inf, TrustRegion(most=MOST_TRUST * MOST_PAIRS**0.5)
        self.settled = self.archive.rows / self.size  # sweeps spent among the noise
        self.diagonal = Diagonal(self.size, self.period)
        self.rise = self.heading_rise = np.nan  # of the probes, above the centre
        self.noise = self.slope_noise = self.slope_power = np.nan  # mean squares
        self.shortfall, self.checks = np.nan, 0.0  # of the rise from a quadratic's, and its samples

    def propose(self, room: int) -> Probes:
        """Two pairs along the heading give its curvature, and show if the probes are too wide."""
        wanted = min(MOST_PAIRS, max(2, MOST_NUMBERS // self.x.size))
        pairs, centres = self.share_round(wanted + 2, 1, room)
        along = np.outer([1, 0.5] if pairs > 2 else [], self.widths * self.heading)
        offsets = np.concatenate([along, self.offsets(pairs - len(along))])
        probes = self.lay_out(self.region, self.x, offsets, centres)
        self.drawn -= len(along)
        return probes

    def learn(self, measured: Measured) -> None:
        self.store(measured)
        probes, centre = np.split(self.screen(measured.values), [measured.paired])
        if len(centre):
            self.latest = centre
            weight = max(SLOW, 1 / self.nit, FAST * (self.settled < 1))  # it may change on the way
            self.noise = blend(self.noise, 2 * finite_mean(odd_and_even(centre)[0] ** 2)[0], weight)
        elif np.isnan(self.latest).all():
            return
        level = float(finite_mean(self.latest)[0])
        if np.isnan(level) or level > self.level + (CLEARLY + 1) * self.noise**0.5:
            self.x, self.trust.predicted = self.previous, 0.0
            self.trust.reject()
            self.level += np.nan_to_num(self.noise**0.5)  # it may have been a lucky draw
        elif len(probes):
            is_current = (measured.points[-1] == self.region.settle(self.x)).all()
            self.trust.accept(self.level - level, self.noise**0.5 if is_current else np.inf)
            self.level = level
            points = measured.points[: measured.paired]
            moves, shifts = odd_and_even((points - self.x) / self.widths)
            odd, even = odd_and_even(probes[:, 0])
            levels = self._own_levels(points)
            even = even - (level if is_current and np.isnan(levels).all() else levels)
            # A pair that was clipped, rounded or late has measured the slope away from x.
            odd = odd - 2 * np.fmax(self.rise, 0) * np.sum(moves * shifts, axis=1) / self.size
            self._step(*self._digest(moves, odd, even))
        self._resize(
            min(self._wanted_factor(), widest_safe_factor(probes), self.saturation_factor())
        )

    def _own_levels(self, points: Array) -> Array:
        """For pairs that came late, the value at their own centre. NaN if that is still out."""
        x, fun = self.archive["x"][-8 * MOST_PAIRS :], self.screened()[-8 * MOST_PAIRS :, :, 0]
        is_centre, some = (x[:, 0] == x[:, 1]).all(1), slice(None, None, 1 + self.x.size // 4096)
        if not is_centre.any():
            return np.full(len(points) // 2, np.nan)
        middles = odd_and_even(points[:, some])[1][:, None]
        apart = np.abs(middles - x[is_centre, 0][::-1, some]) / self.widths[some]
        nearest = apart.sum(2).argmin(1)
        is_own = np.median(apart[np.arange(len(apart)), nearest], axis=1) < 1e-9  # but for clipping
        return np.where(is_own, finite_mean(fun[is_centre].T)[::-1][nearest], np.nan)

    def _digest(self, moves: Array, odd: Array, even: Array) -> tuple[Array, Array]:
        """Update the running means, and give the new directions with their slopes."""
        weight, along = max(SLOW, 1 / self.nit), np.zeros(len(moves), bool)
        for full in _parallel_to_next(moves):
            along[full : full + 2], self.checks = True, min(self.checks + 1, 1 / SLOW)
            self.heading_rise = blend(self.heading_rise, even[full], FAST)
            self.slope_noise = blend(
                self.slope_noise, (odd[full] - 2 * odd[full + 1]) ** 2 / 5, weight
            )
            self.shortfall = blend(self.shortfall, 4 * even[full + 1] - even[full], 1 / self.checks)
        moves, odd, even = moves[~along], odd[~along], even[~along]
        self.rise = blend(self.rise, finite_mean(even), FAST)
        self.slope_power = blend(
            self.slope_power, finite_mean(odd**2), max(weight, len(odd) / self.size)
        )
        self.diagonal.add(moves[:, self.region.movable], even / self._unit)
        return moves, np.nan_to_num(odd)

    @property
    def _unit(self) -> float:
        """The typical squared width, in scales."""
        return float(np.exp(2 * np.log(self.widths / self.settings.scale).mean()))

    def _step(self, moves: Array, slopes: Array) -> None:
        noise = self.slope_noise if self.settings.crn else self.noise / 2
        sweep_share = len(slopes) / self.size
        if self.slope_power < 2 * noise:
            self.settled += 2 * sweep_share
        elif self.slope_power > 4 * noise:
            self.settled *= 1 - sweep_share
        curvature = 2 * (np.fmax(abs(self.rise), self.heading_rise) + self.noise**0.5) + TINY
        amounts = -slopes / curvature / (1 + self.settled) ** DECAY
        trust, length = self.trust, float(np.linalg.norm(amounts))
        amounts /= max(1, length / trust.radius)
        trust.cut_short, trust.length = length > trust.radius, min(length, trust.radius)
        signal = max(0, 1 - noise / self.slope_power)
        trust.predicted = float(-signal * amounts @ slopes - curvature * amounts @ amounts / 2)
        self.move_to(self.x + amounts @ moves * self.widths)
        step = (self.x - self.previous) / self.widths
        if (length := np.sqrt(np.sum(step**2) / self.size)) > 0:
            self.heading = step / length

    def _wanted_factor(self) -> float:
        deviation, rise = self.noise**0.5, abs(self.rise)
        error = 4 * deviation / max(self.checks, 1) ** 0.5
        allowed = BENT * np.fmax(np.fmax(rise, abs(self.heading_rise)), self.slope_power**0.5)
        if abs(self.shortfall) > allowed + 2 * error:
            return NARROWER
        # Without noise, the probes are about as long as the step along each of them.
        wanted = max(SHARPEST * deviation, self.slope_power**0.5)
        factor = np.clip(np.nan_to_num((wanted / rise) ** 0.25, nan=1.0), NARROWER, WIDER**2)
        if rise**2 + self.slope_power <= BLIND_SWING / 2 * self.noise:
            return WIDER if rise <= FAINT * deviation else 1.0
        factor = min(factor, max(1, np.nan_to_num(allowed / (abs(self.shortfall) + error)) ** 0.5))
        if (
            self.slope_power < 4 * self.rise * rise
            and BENT * rise < 2 * deviation
            and self.checks > 4
        ):
            factor = WIDER  # in a bowl too faint for any check to tell
        if self.slope_power < rise**2:
            factor = min(factor, max(1, WIDEST / self._unit**0.5))
        return float(factor)

    def _resize(self, factor: float) -> None:
        before = self._unit
        if (rises := self.diagonal.take()) is not None:
            shape = np.ones(self.x.size)
            shape[self.region.movable] = rises**-0.5
            self.widen(shape)
            self.settled, before = 0.0, self._unit
        self.widen(factor)
        square = self._unit / before
        self.rise, self.heading_rise = self.rise * square, self.heading_rise * square
        self.shortfall, self.checks = (
            self.shortfall * min(square, 1) ** 2,
            self.checks / max(square, 1 / square) ** 2,
        )
        self.slope_power += (square - 1) * np.fmax(self.slope_power - self.slope_noise, 0)
