"""A fit in one go, to measurements that some other run has taken."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from .fit import Fit
from .frame import Frame
from .model import Model
from .pairs import Pairs
from .rows import View
from .terms import Terms

PASSES = 8  # as the variances are not learnt over many rounds


def refit(pairs: Pairs, x: Array, frame: Frame, coordinatewise: bool, root: bool) -> Fit:
    terms = Terms(x.size, frame.dimension, coordinatewise, root)
    model = Model(terms, pairs.parts.shape[-1])
    return model.fit(pairs, View(x, frame, terms), pairs.calls.shape[1] // 2, PASSES)


def probe_lengths(points: Array, x: Array, fallback: Array) -> Array:
    """For each variable, the reach of a frame in which these points are about a probe from x."""
    spread = np.sqrt(np.mean((points.reshape(-1, x.size) - x) ** 2, axis=0))
    return np.where(spread > 0, spread * np.count_nonzero(spread) ** 0.5, fallback)
