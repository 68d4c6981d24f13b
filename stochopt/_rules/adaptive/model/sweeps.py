"""Models for many variables: running means over the latest rounds, in place of a fit.

Each is its own posterior, and learns from the last `fresh` of the pairs that `fit` is given.
"""

from typing import Any

import numpy as np

from ...._common.arrays import TINY, Array, finite_mean, geometric_mean, norm
from ...._common.state import Cached
from ..tuning import TUNING
from .pairs import Pairs


def blend(mean: Any, new: Any, weight: float) -> Any:
    """A running mean that starts from NaN and passes over a failed measurement."""
    return np.where(
        np.isfinite(new), np.where(np.isnan(mean), new, mean + weight * (new - mean)), mean
    )[()]


class SweepModel(Cached):
    """`size` is the number of fitted terms, and `level` has the outputs at the latest centre."""

    size, level = 0, np.full(1, np.nan)

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""

    def forget(self) -> None:
        """There is nothing to drop, as running means forget by themselves."""


class LineModel(SweepModel):
    """One output as a parabola along each probe. Rises and slopes are for a probe length.

    `moves`, (probes, dimension), are those of the last round as z, and `slopes` are along them.
    """

    passing = ("moves", "slopes", "level")

    def __init__(self, dimension: int, period: int) -> None:
        self.rounds, self.diagonal = 0, Diagonal(dimension, period)
        self.noise = np.nan  # the variance of a measurement
        self.rise = self.heading_rise = np.nan  # of a probe above its centre; along the last step
        self.slope_power = self.slope_noise = np.nan  # the mean square of a slope, and of its error
        # Four times the rise of half a probe, less a whole one's; and the samples of that.
        self.shortfall, self.checks = np.nan, 0.0

    def fit(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> "LineModel":
        """Measure the slope and the rise along each new probe, and update the running means."""
        self.rounds += 1
        new, slow = pairs[-fresh:], max(TUNING.slow_weight, 1 / self.rounds)
        self.noise = blend(
            self.noise, finite_mean(new.repeats)[0], max(slow, TUNING.fast_weight / 2)
        )
        centres, probes = pairs[~pairs.is_probe & (pairs.calls[1] > 0)], new[new.is_probe]
        self.level = finite_mean(centres.parts[1, -1:])
        plus, minus = frame.coordinates(probes.points - x)
        moves, shifts = (plus - minus) / 2, (plus + minus) / 2
        rises = probes.parts[1, :, 0] - _centre_levels(
            shifts, frame.coordinates(centres.points[0] - x), centres.parts[1, :, 0]
        )
        # A pair that was clipped, rounded or late has measured the slope away from x.
        slopes = probes.parts[0, :, 0] - 2 * np.fmax(self.rise, 0) * np.sum(moves * shifts, axis=1)
        self._take_probes(moves, slopes, rises, frame, slow)
        return self

    def _take_probes(
        self, moves: Array, slopes: Array, rises: Array, frame: Any, slow: float
    ) -> None:
        """Each array has a row for each pair. `slow` is the least weight in a running mean."""
        # A late pair may be far wider than a probe now is, and is scaled down to one.
        units, excess = moves / norm(moves), np.maximum(norm(moves)[:, 0], 1)
        # Two parallel pairs in a row are a whole and a half probe along the heading.
        for k in (wholes := np.flatnonzero(np.sum(units[:-1] * units[1:], axis=1) > 0.5**0.5)):
            self.checks = min(self.checks + 1, 1 / TUNING.slow_weight)
            self.heading_rise = blend(
                self.heading_rise, rises[k] / excess[k] ** 2, TUNING.fast_weight
            )
            # The whole slope less twice the half one is noise, of 1 + 2^2 times the variance.
            self.slope_noise = blend(
                self.slope_noise, (slopes[k] - 2 * slopes[k + 1]) ** 2 / 5, slow
            )
            self.shortfall = blend(self.shortfall, 4 * rises[k + 1] - rises[k], 1 / self.checks)
        # The other pairs belong to the sweep.
        self.moves, self.slopes, rises = (
            np.delete(scaled, np.r_[wholes, wholes + 1], axis=0)
            for scaled in (moves / excess[:, None], slopes / excess, rises / excess**2)
        )
        self.rise = blend(self.rise, finite_mean(rises), TUNING.fast_weight)
        self.slope_power = blend(
            self.slope_power,
            finite_mean(self.slopes**2),
            np.clip(len(rises) / frame.dimension, slow, 1),
        )
        self.diagonal.add(self.moves, rises / geometric_mean(frame.reach[frame.reach > 0]) ** 2)

    def resize(self, factor: float) -> None:
        """A rise grows with the square of the width, and a slope with the width."""
        self.rise, self.heading_rise = self.rise * factor**2, self.heading_rise * factor**2
        self.shortfall *= min(factor**2, 1) ** 2
        self.checks /= max(factor**2, factor**-2) ** 2
        self.slope_power += (factor**2 - 1) * np.fmax(self.slope_power - self.slope_noise, 0)


def _centre_levels(midpoints: Array, centres: Array, levels: Array) -> Array:
    """For each pair, the level of the centre that it was laid around, or NaN if that is not told.

    `midpoints` of the pairs and `centres` are rows of z. Clipping and rounding move some of a
    pair's variables, so the centre with the most that match counts, and the latest of equals.
    """
    matches = np.mean(abs(midpoints[:, None] - centres[::-1]) < 1e-9, axis=2)
    # A last column stands for no centre. It wins where none matches half as well as the best.
    best = np.c_[matches, np.full(len(matches), matches.max(initial=0) / 2)].argmax(1)
    return np.r_[levels[::-1], np.nan][best]


class Diagonal(Cached):
    """The Hessian's diagonal, by regressing the probes' rise on each variable's squared move.

    Two sweeps give two estimates. What they agree on is signal, and the rest is noise.
    """

    def __init__(self, size: int, period: int) -> None:
        # For each sweep, the sums of each regressor and of a 1: times 1, the rise and itself.
        self.period, self.pairs, self.sums = period, 0, np.zeros((3, 2, size + 1))

    def add(self, moves: Array, rises: Array) -> None:
        """`moves`, (probes, variables), are in the frame's coordinates."""
        lengths, sweep = norm(moves) ** 2, (self.pairs + np.arange(len(moves))) // self.period
        used = np.isfinite(rises := rises / lengths[:, 0]) & (sweep == [[0], [1]])
        terms = np.c_[np.nan_to_num(moves**2 / lengths - 1 / moves.shape[1]), np.ones(len(moves))]
        self.sums = np.add(
            self.sums, [used @ terms, np.where(used, rises, 0) @ terms, used @ terms**2]
        )
        self.pairs += len(moves)

    def take(self) -> Array:
        """Each variable's rise over the mean, on the high side; 1 unless two sweeps agree.

        Once two sweeps are complete, it also clears the sums for the next two.
        """
        if self.pairs < 2 * self.period:
            return np.ones(1)
        (plain, products, squares), (count, total, _) = np.split(self.sums, [-1], axis=2)
        self.sums, self.pairs = np.zeros_like(self.sums), 0
        slopes = (products - plain * total / count) / (squares + TINY)
        one, other = slopes - slopes.mean(1, keepdims=True)
        signal, noise = np.mean(one * other), np.var((one - other) / 2)
        if not signal > TUNING.clear * (signal + 2 * noise) / len(one) ** 0.5:
            return np.ones(1)
        shrunk = np.mean(total / count) + (share := signal / (signal + noise)) * (one + other) / 2
        rises = np.maximum(shrunk, 0) + np.sqrt(share * noise)
        return np.maximum(rises / rises.mean(), 1 / TUNING.sharpest)


class DiagonalJacobian(SweepModel):
    """Each output as a line in its own variable. Arrays have shape (outputs,)."""

    def __init__(self, dimension: int) -> None:
        # The means of an output's change times its variable's move, and times itself.
        self.response = self.variation = self.noise = np.full(dimension, np.nan)

    def fit(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> "DiagonalJacobian":
        """It also sets `signal`, the signal to noise of a typical output."""
        new, weight = pairs[-fresh:], TUNING.slow_weight * 2
        probes, noise = new[new.is_probe], finite_mean(new.repeats)
        changes, moves = probes.parts[0], np.subtract(*probes.points)[:, frame.reach > 0] / 2
        self.response = blend(self.response, finite_mean(changes * moves), weight)
        self.variation = blend(self.variation, finite_mean(changes**2), weight)
        self.noise = blend(self.noise, noise, weight)
        self.signal = float(np.sqrt(np.median(finite_mean(changes**2) / (noise + TINY)))) + TINY
        self.level = finite_mean(new.parts[1, ~new.is_probe])
        return self
