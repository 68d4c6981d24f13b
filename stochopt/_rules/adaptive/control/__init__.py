"""Where to call next: how far to step, how wide to probe, and how many calls make a round.

Nothing here knows the kind of job.
"""

from .chart import Chart
from .pace import SMALLEST_ROUND, Pace
from .state import State
from .trust import QuadraticModel, TrustRegion
from .width import ProbeReport, whitening

__all__ = [
    "SMALLEST_ROUND",
    "Chart",
    "Pace",
    "ProbeReport",
    "QuadraticModel",
    "State",
    "TrustRegion",
    "whitening",
]
