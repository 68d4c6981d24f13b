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
    A probe either `is_swept`, or lies along the heading, which is the direction of the last step.
    """

    passing = ("moves", "slopes", "is_swept", "misfit", "level")

    def __init__(self, dimension: int, period: int) -> None:
        self.rounds, self.diagonal = 0, Diagonal(dimension, period)
        self.noise = np.nan  # the variance of a measurement at x
        self.rise = self.heading_rise = np.nan  # above the centre: of a swept probe, and the other
        self.slope_power = self.slope_noise = np.nan  # the mean square of a slope, and of its error

    def fit(self, pairs: Pairs, x: Array, frame: Any, fresh: int) -> "LineModel":
        """Measure the slope and the rise along each new probe, and update the running means."""
        self.rounds += 1
        new, weight = pairs[-fresh:], max(TUNING.running_weight, 1 / self.rounds)
        self.noise = blend(self.noise, finite_mean(new.repeats)[0], weight)
        centres, probes = pairs[~pairs.is_probe & (pairs.calls[1] > 0)], new[new.is_probe]
        self.level = finite_mean(centres.parts[1, -1:])
        plus, minus = frame.coordinates(probes.points - x)
        moves, shifts = (plus - minus) / 2, (plus + minus) / 2
        rises = probes.parts[1, :, 0] - _centre_levels(
            shifts, frame.coordinates(centres.points[0] - x), centres.parts[1, :, 0]
        )
        # A pair that was clipped, rounded or late has measured the slope away from x.
        slopes = probes.parts[0, :, 0] - 2 * np.fmax(self.rise, 0) * np.sum(moves * shifts, axis=1)
        # Two parallel pairs in a row are a whole and a half probe along the heading.
        units = moves / norm(moves)
        wholes = np.flatnonzero(np.sum(units[:-1] * units[1:], axis=1) > 0.5**0.5)
        self._take_misfit(
            slopes[wholes] - 2 * slopes[wholes + 1], rises[wholes] - 4 * rises[wholes + 1], weight
        )
        kept = np.setdiff1d(np.arange(len(moves)), wholes + 1)
        self.is_swept = ~np.isin(kept, wholes)
        self._take_probes(moves[kept], slopes[kept], rises[kept], frame)
        return self

    def _take_misfit(self, of_slopes: Array, of_rises: Array, weight: float) -> None:
        """By what whole probes have beyond twice the slope and four times the rise of half ones.

        That is noise, which may grow with the values, and higher terms. With noise alone, the two
        have 5/2 and 13 times the variance of a measurement, and `misfit` estimates that variance.
        """
        self.slope_noise = blend(self.slope_noise, finite_mean(of_slopes**2) / 5, weight)
        self.misfit = finite_mean(of_slopes**2 / 5 + of_rises**2 / 26)

    def _take_probes(self, moves: Array, slopes: Array, rises: Array, frame: Any) -> None:
        """Each array has a row for each pair."""
        # A late pair may be far wider than a probe now is, and is scaled down to one.
        excess, swept = np.maximum(norm(moves)[:, 0], 1), self.is_swept
        self.moves, self.slopes, rises = moves / excess[:, None], slopes / excess, rises / excess**2
        weight = swept.sum() / (swept.sum() + TUNING.swept_pairs / 2)
        self.rise = blend(self.rise, finite_mean(rises[swept]), weight)
        self.slope_power = blend(self.slope_power, finite_mean(self.slopes[swept] ** 2), weight)
        self.heading_rise = blend(self.heading_rise, finite_mean(rises[~swept]), 1)
        self.diagonal.add(
            self.moves[swept], rises[swept] / geometric_mean(frame.reach[frame.reach > 0]) ** 2
        )

    def resize(self, factor: float) -> None:
        """A rise grows with the square of the width."""
        self.rise, self.heading_rise = self.rise * factor**2, self.heading_rise * factor**2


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
        new, weight = pairs[-fresh:], TUNING.running_weight
        probes, noise = new[new.is_probe], finite_mean(new.repeats)
        changes, moves = probes.parts[0], np.subtract(*probes.points)[:, frame.reach > 0] / 2
        self.response = blend(self.response, finite_mean(changes * moves), weight)
        self.variation = blend(self.variation, finite_mean(changes**2), weight)
        self.noise = blend(self.noise, noise, weight)
        self.signal = float(np.sqrt(np.median(finite_mean(changes**2) / (noise + TINY)))) + TINY
        self.level = finite_mean(new.parts[1, ~new.is_probe])
        return self
