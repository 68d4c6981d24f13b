"""The trust region: how far a step may go, and when it is taken back."""

from dataclasses import dataclass

import numpy as np

from ...._common.arrays import Array
from ...._common.state import Cached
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


class TrustRegion(Cached):
    """Lengths are in probe lengths. Its `radius` never passes the `largest`.

    - `origin` is the last iterate that proved no worse than the one before it, and `level` has the
      outputs there, or NaN until they are measured. A change in each is judged in its `units`.
    - The last step made this `move`, had this `length`, and was `cut_short` if the radius limited
      it. Its `predicted` fall is in those units, and 0 if there is none. It is `unchecked` until x
      is measured again.
    - `steps_fail` says whether a step has ever ended where the calls fail.
    """

    def __init__(self, x: Array, outputs: int, radius: float, largest: float) -> None:
        self.origin, self.move, self.radius, self.largest = x, 0 * x, radius, largest
        self.level = self.units = np.full(outputs, np.nan)
        self.length = self.predicted = 0.0
        self.cut_short = self.unchecked = self.steps_fail = False

    def review(self, x: Array, level: Array, harm: float, caution: float) -> bool:
        """Judge the last step by the `level` that was measured at its end, `x`.

        `harm` is how much worse that is than the origin's, in deviations. True if the step is
        taken back, because its calls failed or it clearly did harm, by the pace's `caution`.
        """
        is_new, self.unchecked, failed = self.unchecked, False, bool(np.isnan(level).any())
        taken_back = is_new and (failed or harm > TUNING.clear * caution)
        # One deviation is added to the real and the predicted fall. One that it hides passes.
        ratio = (1 - harm) / (self.predicted + 1) if self.predicted > TUNING.likely else 1.0
        if taken_back or (is_new and ratio < TUNING.poor_ratio):
            self.radius = max(min(self.radius / 2, self.length), TUNING.least_radius)
        elif is_new and ratio > TUNING.good_ratio and self.cut_short:
            self.radius = min(2 * self.radius, self.largest)
        self.steps_fail |= is_new and failed
        if not (taken_back or failed):
            self.origin, self.level = x, level
        return taken_back

    def resize(self, factor: float, signal: float) -> None:
        """Follow the frame when it grows by `factor`. Narrower probes do not shorten the steps.

        That takes a strong `signal`: noise makes the widths swing, which would ratchet it up.
        """
        self.radius = min(
            self.radius / (min(factor, 1) if signal > TUNING.strong else 1), self.largest
        )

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
        target = region.whole_along(bottom, metric, x) if whole and region.lattice else target
        self.length = float(np.linalg.norm(frame.coordinates(target - x)))
        return target
