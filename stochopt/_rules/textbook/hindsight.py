"""Errors for the answer of the textbook rule, from one fit to its measurements."""

from ..._common.arrays import Array, reach_of
from ..._options.settings import Settings
from ..._regions.region import Region
from ..adaptive.control import Chart
from ..adaptive.goals import fitted_kind
from ..archive import Archive
from ..base import Assessment


def assess_in_hindsight(
    settings: Settings, region: Region, archive: Archive, x: Array
) -> Assessment:
    """The frame is as wide as the measurements lie around `x`."""
    kind, outputs = fitted_kind(settings, region)
    goal = kind(Chart(settings, region, may_warp=False), outputs)
    # Iterates without probes only jitter in the end. The slope shows best in how they got there.
    points = archive["x"][0 if goal.needs_level else archive.rows // 2 :]
    frame = goal.make_frame(reach_of(points, x, settings.scale))
    fit = goal.model.fit_at_once(goal.pairs(archive, archive["fun"]), x, frame)
    return goal.assess(fit, x, has_signal=False)
