"""The trust region: how far a step may go, and when it is taken back."""

from dataclasses import dataclass

import numpy as np

from ...._common.arrays import Array
from ...._common.state import Stateful
from ...._regions.region import Region
from ..model import Frame
from ..tuning import TUNING


@dataclass(frozen=True)
class QuadraticModel:
    """A convex quadratic around x in the frame's coordinates, whose minimum is the next iterate."""

    gradient: Array  # (dimension,)
    axes: Array  # (dimension, dimension): the Hessian's eigenvectors, as columns
    curvature: Array  # (dimension,): its eigenvalues, all positive

    @property
    def hessian(self) -> Array:
        """Shape (dimension, dimension)."""
        return (self.axes * self.curvature) @ self.axes.T

    def fall(self, z: Array) -> float:
        """By how much the quadratic is lower at `z` than at x."""
        return float(-self.gradient @ z - self.curvature @ (z @ self.axes) ** 2 / 2)


@dataclass
class TrustRegion(Stateful):
    """Lengths are in probe lengths."""

    origin: Array  # the last iterate that proved no worse than the one before it
    level: Array  # the outputs there; NaN until they are measured
    units: Array  # for each output, the deviation by which a change in it is judged
    radius: float
    largest: float  # radius
    length: float = 0.0  # of the last step
    cut_short: bool = False  # whether the radius limited it
    predicted: float = 0.0  # its fall, in deviations; 0 if the goal predicts none
    unchecked: bool = False  # whether x has not been measured since it moved
    steps_fail: bool = False  # whether a step has ever ended where the calls fail

    saved = (
        *("origin", "level", "units", "radius"),
        *("length", "cut_short", "predicted", "unchecked", "steps_fail"),
    )

    def review(self, x: Array, level: Array, harm: float, rounds: int) -> bool:
        """Judge the last step by the `level` that was measured at its end, `x`.

        `harm` is how much worse that is than the origin's, in deviations. True if the step is
        taken back, because its calls failed or it clearly did harm.
        """
        unchecked, self.unchecked, failed = self.unchecked, False, bool(np.isnan(level).any())
        # The noise is less sure in the first rounds.
        if unchecked and (failed or harm > TUNING.clear * (1 + 2 / rounds)):
            self.steps_fail |= failed
            self._shrink()
            return True
        if unchecked:
            self._apply_ratio_test(-harm)
        if not failed:
            self.origin, self.level = x, level
        return False

    def _apply_ratio_test(self, fall: float) -> None:
        """One deviation is added to the real and the predicted fall. One that it hides passes."""
        ratio = (fall + 1) / (self.predicted + 1) if self.predicted > TUNING.likely else 1.0
        if ratio < TUNING.poor_ratio:
            self._shrink()
        elif ratio > TUNING.good_ratio and self.cut_short:
            self.radius = min(self.radius * TUNING.radius_growth, self.largest)

    def _shrink(self) -> None:
        self.radius = max(min(self.radius / 2, self.length), TUNING.least_radius)

    def shorten(self, z: Array) -> Array:
        """A step whose direction is settled, cut to the radius."""
        length = float(np.linalg.norm(z))
        self.cut_short, self.length = length > self.radius, min(length, self.radius)
        return z / max(1, length / self.radius)

    def minimize(
        self, model: QuadraticModel, x: Array, frame: Frame, region: Region, whole: bool = True
    ) -> Array:
        """The lowest allowed point within the radius, which is `whole` where it must be.

        Levenberg's method adds curvature until the minimum is near enough.
        """
        axes, slopes = frame.shape @ model.axes, model.gradient @ model.axes
        curvature, self.cut_short = model.curvature, False
        for _ in range(2 * TUNING.passes_at_once):  # a handful is usual
            bottom, metric = x - axes @ (slopes / curvature), axes / np.sqrt(curvature)
            if not np.isfinite(bottom).all():
                raise np.linalg.LinAlgError("the step overflowed")
            target = region.nearest_along(bottom, metric, x)
            squares = (frame.coordinates(target - x) @ model.axes) ** 2
            if (length := float(np.sqrt(squares.sum()))) <= self.radius * (1 + TUNING.least_radius):
                break
            # Newton's method on 1 / length, after More and Sorensen.
            extra = length**2 / (squares / curvature).sum() * (length / self.radius - 1)
            curvature, self.cut_short = curvature + extra, True
        if whole and region.lattice:
            target = region.whole_along(bottom, metric, x)
        self.length = float(np.linalg.norm(frame.coordinates(target - x)))
        return target
