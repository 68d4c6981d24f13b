"""The minimum of a loss that shows only in differences, as a game between two settings does."""

import numpy as np

from ...._common.arrays import Array, finite_mean
from ...archive import Archive
from ...base import Measured, Probes
from ..control import State
from ..model import Pairs
from ..tuning import TUNING
from .base import Opening
from .loss import Loss, excess_share


class Duels(Loss):
    """A duel is a pair with no even part. The level is the sum of the steps' own duels."""

    cached, growing = (*Loss.cached, "results"), ("results",)
    opening, fewest_rounds = Opening, TUNING.fewest_rounds  # as no call shows a level
    results = np.empty(0)  # of the latest probes against x, as they saw it

    def lay_out(self, state: State, pairs: int, at_x: int) -> Probes:
        """Mirrored probes show no curvature, so some play x itself.

        Until the steps settle, x also plays the iterate before it, which checks the last step.
        """
        points, paired = super().lay_out(state, pairs, at_x // 2 * 2)  # a duel has two sides
        index = state.drawn - paired // 2 + np.arange(paired // 2)
        turn = index + index // state.frame.dimension  # so that no variable is left out
        rows = np.flatnonzero(turn % TUNING.against_centre == 0)
        points[2 * rows + turn[rows] % 2] = self.region.settle(state.x)  # a side may have an edge
        if len(points) > paired and state.trust.unchecked and not state.pace.settled:
            points[-1] = self.region.settle(state.trust.origin)
        if self.settings.crn:  # against itself x would always draw, which says nothing of the noise
            is_probe = np.arange(len(points)) < paired
            points = points[is_probe | (points[0::2] != points[1::2]).any(1).repeat(2)]
        return points, paired

    def values_at_centre(self, measured: Measured, state: State) -> Array:
        """The level of the iterate before x, plus the result of their duel; no row without one.

        It also adds the duels of probes against x to `results`.
        """
        sides, values = measured.points.reshape(-1, 2, state.x.size), measured.values.reshape(-1, 2)
        is_probe = np.arange(len(values)) < measured.paired // 2
        is_centre = np.all(np.abs(sides - self.region.settle(state.x)) <= 1e-12 * np.abs(sides), 2)
        is_against = is_centre[:, ::-1] & ~is_centre & ~np.isnan(values) & is_probe[:, None]
        self.results = np.r_[self.results, values[is_against]][-2 * TUNING.enough_pairs :]
        rises = 2 * values[~is_probe & (sides[:, 0] != sides[:, 1]).any(1), :1]
        return (np.nan_to_num(state.trust.level) + finite_mean(rises))[None][: len(rises)]

    def usable_values(self, archive: Archive) -> Array:
        """All of them. None is screened as rare, since a difference may be huge on either side."""
        return archive["fun"]

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """Only their odd parts, as a duel shows a difference and no level."""
        return super().pairs(archive, values, last).without_levels()

    def level_to_beat(self, measured: Array, fitted: Array) -> Array:
        """Each step plays a duel of its own, so no luck carries over."""
        return np.nan_to_num(measured)

    def saturation(self, state: State) -> float:
        """Against itself, x would lose half of the games that are decided."""
        worst = np.abs(self.results).max(initial=0) or np.nan
        share_at_x = np.sum(np.abs(self.results) == worst) / max(2 * len(self.results), 1)
        return excess_share(self.results == worst, share_at_x)
