"""Errors for the answer of the textbook rule, from one fit to its measurements."""

from dataclasses import replace

from ..._common.arrays import Array, reach_of
from ..._options.settings import Settings
from ..._regions.region import Region
from ..adaptive.goals import make_goal
from ..archive import Archive
from ..base import Assessment


def assess_in_hindsight(
    settings: Settings, region: Region, archive: Archive, x: Array
) -> Assessment:
    """The frame is as wide as the measurements lie around `x`."""
    # A given scale keeps the goal in the user's variables.
    goal = make_goal(replace(settings, has_model=True, x_scale=settings.scale), region)
    # Iterates without probes only jitter in the end. The slope shows best in how they got there.
    points = archive["x"][0 if goal.needs_level else archive.rows // 2 :]
    frame = goal.make_frame(reach_of(points, x, settings.scale))
    fit = goal.model.fit_at_once(goal.pairs(archive, archive["fun"]), x, frame)
    return goal.assess(fit, x, has_signal=False)
