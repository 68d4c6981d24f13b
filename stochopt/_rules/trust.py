"""How far a step may go."""

from __future__ import annotations

from .._common.state import Stateful

FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 1.5, 0.1, 6.0  # in probe lengths
GAMMA_INC = 1.7  # the growth of the radius after a good step that it cut short
ETA1, ETA2 = 0.2, 0.5  # a poor and a good ratio of the fall that came to the one predicted


class TrustRegion(Stateful):
    saved = ("radius", "length", "cut_short", "predicted")

    def __init__(self, most: float = MOST_RADIUS) -> None:
        self._most, self.radius = most, FIRST_RADIUS
        self.length, self.cut_short, self.predicted = 0.0, False, 0.0  # of the last step

    def accept(self, fall: float, deviation: float) -> None:
        """The ratio test, with the noise added above and below. A fall that it hides passes."""
        is_visible = self.predicted > 2 * deviation
        ratio = (fall + deviation) / (self.predicted + deviation) if is_visible else 1.0
        if ratio < ETA1:
            self.reject()
        elif ratio > ETA2 and self.cut_short:
            self.radius = min(self.radius * GAMMA_INC, self._most)

    def reject(self) -> None:
        self.radius = max(min(self.radius / 2, self.length), LEAST_RADIUS)
