"""Pairs of measurements, split into odd and even parts."""

from dataclasses import dataclass, replace

import numpy as np

from ...._common.arrays import Array
from ..tuning import TUNING


@dataclass(frozen=True)
class Pairs:
    """The odd part of a pair is half its difference, and the even part its mean.

    For mirrored probes they show the slope and the curvature. The odd part of two calls at one
    point is pure noise. The survivor of a broken pair stands for both, and has no odd part.
    """

    points: Array  # (plus and minus, pairs, variables)
    parts: Array  # (odd and even, pairs, outputs)
    calls: Array  # (odd and even, pairs): the measurements averaged in each; 0 for no part
    shared: Array  # (odd and even, pairs): whether common random numbers cancel in it
    reported: Array  # as `parts`: the variance that a call gave for itself; often for no output
    least_noise: tuple[float, ...] = ()  # for each output, a variance that it is known to have

    @classmethod
    def of(
        cls,
        x: Array,
        fun: Array,
        calls: Array,
        shared: Array,
        variance: Array,
        least_noise: tuple[float, ...] = (),
    ) -> "Pairs":
        """From the columns of an `Archive`, which have the pairs on their first axis."""
        points, values, variance = (a.swapaxes(0, 1) for a in (x, fun, variance))
        failed = np.any(np.isnan(values), axis=-1)[..., None]
        if variance.size:  # A far noisier call would drown its partner, so it is left out.
            is_noisy = (variance > TUNING.vague * variance[::-1]) & (variance[::-1] > 0)
            failed |= (is_noisy & ~failed[::-1]).all(-1, keepdims=True) & ~shared[:, None]
        points, (plus, minus), variance = (
            np.where(failed, a[::-1], a) for a in (points, values, variance)
        )
        survivors = 2 - np.sum(failed, axis=(0, 2))
        return cls(
            points=points,
            parts=np.stack([plus - minus, plus + minus]) / 2,
            calls=calls * np.stack([2 * (survivors == 2), np.minimum(survivors, 2 - shared)]),
            shared=np.stack([shared, np.zeros_like(shared)]),
            reported=(variance + variance[::-1]) / 2,
            least_noise=least_noise,
        )

    @property
    def is_probe(self) -> Array:
        """For each pair, whether its two points differ."""
        return (self.points[0] != self.points[1]).any(1)

    @property
    def repeats(self) -> Array:
        """Shape (repeats, outputs): the variance of a measurement, by each point measured twice.

        Their mean is the one estimate of the noise that owes nothing to a model.
        """
        is_repeat = ~self.is_probe & (self.calls[0] > 0)
        return self.parts[0, is_repeat] ** 2 * self.calls[0, is_repeat, None]

    def unpaired(self) -> tuple[Array, Array]:
        """The points whose level is known, as rows, and the first output at each."""
        odd, even = (known := self[self.calls[1] > 0]).parts[..., 0]
        return np.concatenate(known.points), np.r_[even + odd, even - odd]

    def without_levels(self) -> "Pairs":
        """With no even parts, for data that show only differences."""
        return replace(self, calls=self.calls * [[1], [0]])

    def __getitem__(self, which: Array | slice) -> "Pairs":
        return Pairs(
            points=self.points[:, which],
            parts=self.parts[:, which],
            calls=self.calls[:, which],
            shared=self.shared[:, which],
            reported=self.reported[:, which],
            least_noise=self.least_noise,
        )
