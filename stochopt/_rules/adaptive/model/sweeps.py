"""Models for many variables: running means over the latest rounds, in place of a fit."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...._common.arrays import TINY, Array, finite_mean, norm
from ...._common.state import Stateful
from ..tuning import TUNING
from .diagonal import Diagonal
from .noise import repeat_variances
from .pairs import Pairs


def blend(mean: Any, new: Any, weight: float) -> Any:
    """A running mean that starts from NaN and passes over a failed measurement."""
    return np.where(
        np.isfinite(new), np.where(np.isnan(mean), new, mean + weight * (new - mean)), mean
    )[()]


class SweepModel(Stateful):
    """`size` is the number of fitted terms."""

    size, level = 0, np.full(1, np.nan)  # the outputs at the latest centre

    @abstractmethod
    def update(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> None:
        """Learn from the last `fresh` of these pairs."""

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""

    def forget(self) -> None:
        """Running means do so by themselves."""


class LineModel(SweepModel):
    """One output as a parabola along each probe. Rises and slopes are for a probe length."""

    saved = (
        *("rounds", "noise", "rise", "heading_rise", "slope_power", "slope_noise"),
        *("shortfall", "checks", "diagonal"),
    )
    moves: Array  # (probes, dimension): of the last round, as z
    slopes: Array  # (probes,): along them

    def __init__(self, dimension: int, period: int) -> None:
        self.rounds, self.diagonal = 0, Diagonal(dimension, period)
        self.noise = np.nan  # the variance of a measurement
        self.rise = self.heading_rise = np.nan  # of a probe above its centre; along the last step
        self.slope_power = self.slope_noise = np.nan  # the mean square of a slope, and of its error
        # Four times the rise of half a probe, less a whole one's; and the samples of that.
        self.shortfall, self.checks = np.nan, 0.0

    def update(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> None:
        """Two parallel pairs in a row are a whole and a half probe along the heading."""
        self.rounds += 1
        new, slow = pairs[-fresh:], max(TUNING.slow_weight, 1 / self.rounds)
        self.noise = blend(
            self.noise,
            finite_mean(repeat_variances(*new.repeats))[0],
            max(slow, TUNING.fast_weight / 2),
        )
        centres, probes = pairs[~pairs.is_probe & (pairs.calls[1] > 0)], new[new.is_probe]
        self.level = centres.parts[1, -1] if centres.calls.size else np.full(1, np.nan)
        plus, minus = frame.coordinates(probes.points - x)
        moves, shifts = (plus - minus) / 2, (plus + minus) / 2
        rises = probes.parts[1, :, 0] - _own_levels(
            shifts, frame.coordinates(centres.points[0] - x), centres.parts[1, :, 0]
        )
        # A pair that was clipped, rounded or late has measured the slope away from x.
        slopes = probes.parts[0, :, 0] - 2 * np.fmax(self.rise, 0) * np.sum(moves * shifts, axis=1)
        units, along = moves / norm(moves), np.zeros(len(moves), bool)
        for whole in np.flatnonzero(np.sum(units[:-1] * units[1:], axis=1) > 0.5**0.5):
            half = whole + 1
            along[[whole, half]], self.checks = True, min(self.checks + 1, 1 / TUNING.slow_weight)
            self.heading_rise = blend(self.heading_rise, rises[whole], TUNING.fast_weight)
            self.slope_noise = blend(
                self.slope_noise, (slopes[whole] - 2 * slopes[half]) ** 2 / 5, slow
            )
            self.shortfall = blend(self.shortfall, 4 * rises[half] - rises[whole], 1 / self.checks)
        self.moves, self.slopes, rises = moves[~along], slopes[~along], rises[~along]
        self.rise = blend(self.rise, finite_mean(rises), TUNING.fast_weight)
        weight = min(max(slow, len(rises) / frame.dimension), 1)
        self.slope_power = blend(self.slope_power, finite_mean(self.slopes**2), weight)
        self.diagonal.add(self.moves, rises)

    def resize(self, factor: float) -> None:
        """A rise grows with the square of the width, and a slope with the width."""
        square = factor**2
        self.rise, self.heading_rise = self.rise * square, self.heading_rise * square
        self.shortfall *= min(square, 1) ** 2
        self.checks /= max(square, 1 / square) ** 2
        self.slope_power += (square - 1) * np.fmax(self.slope_power - self.slope_noise, 0)
        self.diagonal.rescale(square)


def _own_levels(middles: Array, centres: Array, levels: Array) -> Array:
    """For each pair, the level of the centre that it was laid around. NaN if that is still out."""
    if not len(centres):
        return np.full(len(middles), np.nan)
    same = np.array([np.mean(np.abs(middles - centre) < 1e-9, axis=1) for centre in centres[::-1]])
    is_known = same.max(0) >= same.max(initial=0) / 2  # clipping and rounding move some variables
    return np.where(is_known, levels[::-1][same.argmax(0)], np.nan)


class DiagonalJacobian(SweepModel):
    """Each output as a line in its own variable. Arrays have shape (outputs,)."""

    saved = ("response", "variation", "noise")

    def __init__(self, dimension: int) -> None:
        # The means of an output's change times its variable's move, and times itself.
        self.response = self.variation = self.noise = np.full(dimension, np.nan)

    def update(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> None:
        """It also sets `level`, `gain`, and the `signal` to noise of a typical output."""
        new, weight = pairs[-fresh:], TUNING.slow_weight * 2
        probes, centres, noise = (
            new[new.is_probe],
            new[~new.is_probe],
            finite_mean(repeat_variances(*new.repeats)),
        )
        changes, moves = (
            probes.parts[0],
            ((probes.points[0] - probes.points[1]) / 2)[:, frame.reach > 0],
        )
        self.response = blend(self.response, finite_mean(changes * moves), weight)
        self.variation = blend(self.variation, finite_mean(changes**2), weight)
        self.noise = blend(self.noise, noise, weight)
        self.signal = float(np.sqrt(np.median(finite_mean(changes**2) / (noise + TINY))))
        self.level = finite_mean(centres.parts[1])
        # The least-squares gain: noise and coupling between the outputs only make it smaller.
        self.gain = self.response / (self.variation + TINY)
