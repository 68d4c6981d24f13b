"""Reshaping the frame after each fit, within what the problem allows."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from ..._common.state import Stateful
from ..rounds import CLEARLY, FIRST_WIDTHS, WIDEST, WIDTH_RANGE
from . import width
from .chart import Chart
from .frame import Frame
from .goals.base import QuadraticModel

WHITENING = 0.2  # for each sweep of directions
BLIND_SHARE = 0.2  # of the range; a faint peak is lost between wider probes
PATIENCE = 200  # measurements, in which a shape as large as the noise would show


class Sizing(Stateful):
    """Points are in the chart's coordinates."""

    saved = ("frame", "has_signal")

    def __init__(self, chart: Chart) -> None:
        self._settings, self._region = chart.settings, chart.region
        self._coordinatewise = chart.settings.method == "fdsa"
        basis = chart.region.tangent(chart.first_scale)
        size = basis.shape[1] ** 0.5
        length = max(min(FIRST_WIDTHS[1] * size, 1), FIRST_WIDTHS[0] * size)
        self.frame = Frame(basis, chart.first_scale * length)
        # A variable's reach over its typical move in a probe.
        self._dilution = 1.0 if self._coordinatewise else self.frame.dimension**0.5
        self.has_signal = False  # whether the probes have ever seen a shape

    @property
    def widths(self) -> Array:
        return self.frame.reach / self.frame.dimension**0.5

    def start_from(self, widths: Array) -> None:
        widths = np.where(widths > 0, widths, self._settings.scale)
        self.frame = Frame(self._region.tangent(widths), widths * self.frame.dimension**0.5)

    def whiten(self, model: QuadraticModel, pairs: int) -> None:
        """Narrow where it is steep and widen where it is flat. A rate of 1/2 would level it."""
        curvature, axes = model.secant_curvature, model.axes
        if self._coordinatewise:
            curvature, axes = axes**2 @ curvature, np.eye(self.frame.dimension)
        rate = WHITENING * min(1, pairs / self.frame.dimension)
        self.frame.stretch(axes, np.exp(-rate * (np.log(curvature) - np.log(curvature).mean())))

    def least_factor(self, model: QuadraticModel) -> float:
        """Where whole variables cannot narrow any more, the others must not narrow to nothing."""
        reach, signal = self.frame.reach, model.signal_to_noise
        held = ((reach > 0) & (reach < 2 * self._dilution * self._settings.least_width)).any()
        return float(held and signal.min() < signal.mean() / 50)

    def most_factor(self, model: QuadraticModel, x: Array, measured: int) -> float:
        """Only probes that have had time to see something, and have not, may widen without end."""
        settings, box = self._settings, self._settings.box
        self.has_signal |= bool(model.t_value > 1.5 * CLEARLY)  # for good, so beyond all chance
        if not self.has_signal and not width.sees_shape(model) and box.ranged[box.free].all():
            return self._headroom(BLIND_SHARE * (box.high - box.low))
        is_early = settings.measure == "value" and measured < PATIENCE
        if not (
            self.has_signal
            or width.sees_shape(model)
            or is_early
            or settings.constraints
            or settings.outcome_limits is not None
            or model.signal_to_noise.mean() > 1
        ):
            return np.inf
        # A long way shows the scale to be larger.
        return self._headroom(WIDEST * np.maximum(settings.scale, np.abs(x - settings.x0) / 3))

    def _headroom(self, most: Array) -> float:
        moves = self.widths > 0
        return max(1.0, float(np.exp(np.log(most[moves] / self.widths[moves]).mean())))

    def resize(self, factor: float, x: Array) -> float:
        """Apply `factor` as far as the limits allow, and give the mean factor that came of it."""
        frame, settings, (finest, widest) = self.frame, self._settings, WIDTH_RANGE
        frame.stretch(np.eye(frame.dimension), np.full(frame.dimension, factor))
        span = np.where(settings.box.free, settings.box.high - settings.box.low, np.inf)
        most = np.minimum(self._dilution * span / 2, widest * settings.scale)
        least = (
            finest * (np.abs(x) + finest * settings.scale) + self._dilution * settings.least_width
        )
        return factor * frame.confine(least, np.maximum(most, least))
