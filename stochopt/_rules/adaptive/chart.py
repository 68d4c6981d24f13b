"""A log scale for variables whose bounds span decades."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import TINY, Array
from ..._options.settings import Settings
from ..._regions.box import Box
from ..._regions.region import Region

# Each bound must be this many times from x0. A tiny lower one alone only keeps x positive.
DECADE = 9.0


class Chart:
    """The coordinates in which the model is fitted, with the `settings` and `region` in them."""

    def __init__(self, settings: Settings, region: Region) -> None:
        box, x0 = settings.box, settings.x0
        self._box, self.settings, self.region = box, settings, region
        self._logs = (box.low > 0) & (x0 >= DECADE * box.low) & (box.high >= DECADE * x0)
        self._logs &= settings.measure == "value" and settings.x_scale is None
        self._logs &= not (settings.constraints or settings.bound_schedule)
        self._logs &= settings.integrality is None or ~settings.integrality
        self.first_scale = settings.first_scale
        self._linear = not self._logs.any()
        if not self._linear:
            inner = Box(self.forward(box.low), self.forward(box.high))
            span = np.where(np.isfinite(inner.high), inner.high - inner.low, 0)
            scale = np.where(self._logs, np.maximum(span / 5, 0.5), settings.scale)
            self.settings = replace(settings, x0=self.forward(x0), box=inner, x_scale=scale)
            self.first_scale = np.where(self._logs, scale, self.first_scale)
            self.region = self.settings.make_region(())

    def forward(self, x: Array) -> Array:
        return x if self._linear else np.where(self._logs, np.log(np.maximum(x, TINY)), x)

    def back(self, u: Array) -> Array:
        if self._linear:
            return u
        box, inner = self._box, self.settings.box
        x = box.clip(np.where(self._logs, np.exp(np.minimum(u, -np.log(TINY))), u))
        return np.where(u <= inner.low, box.low, np.where(u >= inner.high, box.high, x))

    def stretch(self, x: Array) -> Array:
        """How far each variable moves for a unit move in the chart."""
        return np.where(self._logs, x, 1.0)
