"""A log scale for variables whose bounds span decades."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array
from ...._options.settings import Settings
from ...._regions.box import Box
from ...._regions.region import Region
from ..tuning import TUNING


class Chart:
    """The coordinates in which the rule works, with the `settings` and the `region` in them.

    Unless it `may_warp`, or where no variable qualifies, they are the user's own.
    """

    def __init__(self, settings: Settings, region: Region, may_warp: bool) -> None:
        box, x0 = settings.box, settings.x0
        self._box, self.settings, self.region = box, settings, region
        # Both bounds must be far from x0. A tiny lower one alone only keeps x positive.
        spans = (box.low > 0) & (x0 >= TUNING.decade * box.low) & (box.high >= TUNING.decade * x0)
        # These options speak of the user's own variables.
        is_tied = settings.constraints or settings.bound_schedule or settings.x_scale is not None
        has_steps = np.greater(settings.least_width, 0) | np.isfinite(settings.most_width)
        self._logs = spans & ~has_steps & (may_warp and not is_tied)
        self.first_scale, self._linear = settings.first_scale, not self._logs.any()
        if not self._linear:
            inner = Box(self.forward(box.low), self.forward(box.high))
            scale = np.where(self._logs, inner.guess_scale(np.zeros(x0.size)), settings.scale)
            self.settings = replace(settings, x0=self.forward(x0), box=inner, x_scale=scale)
            self.first_scale = np.where(self._logs, scale, self.first_scale)
            self.region = self.settings.make_region(())

    def forward(self, x: Array) -> Array:
        """From the user's variables, along the last axis."""
        return x if self._linear else np.where(self._logs, np.log(np.maximum(x, TINY)), x)

    def back(self, u: Array) -> Array:
        """To the user's variables. A point on a bound lands exactly on it."""
        if self._linear:
            return u
        box, inner = self._box, self.settings.box
        x = box.clip(np.where(self._logs, np.exp(np.minimum(u, -np.log(TINY))), u))
        return np.where(u <= inner.low, box.low, np.where(u >= inner.high, box.high, x))

    def stretch(self, x: Array) -> Array:
        """At the user's `x`, how far each variable moves for a unit move in the chart."""
        return np.where(self._logs, x, 1.0)
