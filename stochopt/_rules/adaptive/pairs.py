"""The archive's pairs, split into odd and even parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Array

LOPSIDED = 200.0  # a ratio of variances that two samples of like noise do not show


@dataclass(frozen=True)
class Pairs:
    """The first axis of each array is plus and minus, or odd and even part.

    The odd part of two calls at one point is pure noise. The survivor of a broken pair stands for
    both, and has no odd part.
    """

    points: Array
    parts: Array
    calls: Array  # the measurements averaged in each part; 0 for no part
    shared: Array  # whether shared random numbers cancel in the part
    reported: Array  # the mean variance that its calls give, for each value; often for none

    @classmethod
    def of(
        cls, x: Array, fun: Array, calls: Array, shared: Array, variance: Array | None = None
    ) -> Pairs:
        """From the columns of an `Archive`."""
        points, values = x.swapaxes(0, 1), fun.swapaxes(0, 1)
        variance = values[..., :0] if variance is None else variance.swapaxes(0, 1)
        failed = np.any(np.isnan(values), axis=-1)[..., None]
        if variance.size:  # it would drown its partner
            is_noisy = (variance > LOPSIDED * variance[::-1]) & (variance[::-1] > 0) & ~failed[::-1]
            failed |= is_noisy.all(-1, keepdims=True) & ~shared[:, None]
        points, (plus, minus), variance = (
            np.where(failed, a[::-1], a) for a in (points, values, variance)
        )
        survivors = 2 - np.sum(failed, axis=(0, 2))
        calls = calls * np.stack([2 * (survivors == 2), np.minimum(survivors, 2 - shared)])
        parts, reported = (
            np.stack([plus - minus, plus + minus]) / 2,
            (variance + variance[::-1]) / 2,
        )
        return cls(points, parts, calls, np.stack([shared, np.zeros_like(shared)]), reported)

    def without_levels(self) -> Pairs:
        """As duels have it."""
        return replace(self, calls=self.calls * [[1], [0]])

    def __getitem__(self, which: Array) -> Pairs:
        return Pairs(*(array[:, which] for array in vars(self).values()))
