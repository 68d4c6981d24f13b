"""All that the rule carries from one round to the next, but for what the goal has learnt."""

from dataclasses import dataclass

from ...._common.arrays import Array
from ...._common.state import Stateful
from ...archive import Archive
from ..model import DiagonalFrame, Frame
from .pace import Pace
from .trust import TrustRegion


@dataclass
class State(Stateful):
    """Points are in the chart's coordinates, except in the archive, which has the user's."""

    x: Array  # the iterate
    frame: Frame | DiagonalFrame
    trust: TrustRegion
    pace: Pace
    archive: Archive
    drawn: int = 0  # directions used so far
    has_signal: bool = False  # whether the probes have ever shown a shape beyond all chance
    is_survey: bool = False  # whether it seeks the trend, and takes all finer detail for noise

    saved, cached = ("drawn", "archive", "is_survey"), ("x", "frame", "trust", "pace", "has_signal")

    @property
    def widths(self) -> Array:
        """How far a typical probe moves each variable."""
        return self.frame.reach / self.frame.dimension**0.5
