"""The archive's pairs, split into odd and even parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array
from ..archive import Archive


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

    @classmethod
    def of(cls, archive: Archive, outputs: Array, replications: int) -> Pairs:
        points, values = archive["x"].swapaxes(0, 1), archive["fun"].swapaxes(0, 1)[..., outputs]
        failed, shared = np.isnan(values).any(-1, keepdims=True), archive["shared"]
        points, (plus, minus) = (np.where(failed, a[::-1], a) for a in (points, values))
        whole = ~np.any(failed, axis=(0, 2))
        calls = np.stack([2 * whole, 1 + (whole & ~shared)]) * archive["calls"] / replications
        parts = np.stack([plus - minus, plus + minus]) / 2
        return cls(points, parts, calls, np.stack([shared, np.zeros_like(shared)]))
