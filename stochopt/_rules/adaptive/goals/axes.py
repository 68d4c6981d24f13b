"""The opening for a loss: a parabola along one variable at a time.

Probes that move all variables at once cannot tell whose width is wrong, and a fit cannot follow
values that span decades. Three points on a line can do both, and x may move after each pair.
"""

import numpy as np

from ...._common.arrays import TINY, Array, finite_mean, finite_median, odd_and_even
from ...base import Measured, Probes
from ..model import repeat_variances
from ..state import State
from ..tuning import TUNING
from .base import Goal, Opening

TESTING, SCALING, DESCENDING = "testing", "scaling", "descending"


class AxisSearch(Opening):
    """It tests whether mixed probes serve. If not, it finds each scale, and then descends.

    A *height* is a value of the loss, or its logarithm if the first values spanned decades.
    """

    saved = (
        *(*Opening.saved, "phase", "queue", "trend", "rises", "slopes", "is_curved", "in_logs"),
        *("height", "sweep_start", "sweep_heights", "unchecked", "repeats"),
    )
    growing = ("queue", "sweep_heights", "repeats")

    def __init__(self, goal: Goal, state: State) -> None:
        super().__init__(goal, state)
        self.phase, self.queue = TESTING, goal.region.movable  # the variables still to be visited
        self.trend = np.zeros(state.x.size)  # how often each width has grown, or shrunk if negative
        self.rises = np.full(state.x.size, np.nan)  # the running mean of each variable's
        self.slopes = np.full(state.x.size, np.nan)  # the size of each variable's latest
        self.is_curved = self.in_logs = False  # more than a quadratic; over decades
        self.height, self.unchecked = np.nan, 0  # at x; and the moves since x was measured
        self.sweep_start, self.sweep_heights = state.x, np.empty(0)  # x at the last; at each
        self.repeats = np.empty(0)  # the variances of the heights that the latest repeats showed

    @property
    def deviation(self) -> float:
        """Of a measured height."""
        return float(np.sqrt(finite_mean(self.repeats)) + 1e-14 * abs(self.height) + TINY)

    def ask(self, state: State, pairs: int) -> Probes:
        """At most so many pairs of probes, and x twice when its height is due."""
        x, box = state.x, self.goal.settings.box
        if self.phase == TESTING:
            # A start of 0 says nothing of the units, and here too wide a guess is soon found out.
            self.reach = (
                self.reach
                if x.any()
                else self.reach * self.goal.settings.scale / self.goal.chart.first_scale
            )
            moves = np.sign(self.goal.draw_offsets(state, 2)) * self.reach
            probes = box.clip(x + np.kron([[1], [0.5]], np.kron(moves, [[1], [-1]])))
            return np.r_[probes, np.tile(x, (TUNING.centre_calls, 1))], len(probes)
        axes = self.queue[: pairs if self.phase == SCALING or self.goal.settings.round_size else 1]
        moves = (axes[:, None] == np.arange(x.size)) * self.reach
        probes = box.clip(x + np.stack([moves, -moves], 1))
        other = (probes[:, ::-1] + x) / 2  # at a bound, both probes go to the one side
        probes = np.where(np.abs(probes - x) < np.abs(other - x) / 2, other, probes)
        is_due = self.phase == SCALING or self.unchecked >= TUNING.unchecked_moves
        return np.r_[probes.reshape(-1, x.size), np.tile(x, (2 * is_due, 1))], 2 * len(axes)

    def tell(self, measured: Measured, state: State) -> None:
        """Each pair and the height at x give a slope and a rise, for the variable's reach."""
        values, paired = measured.values[:, 0], measured.paired
        if self.phase == TESTING:
            self.in_logs = bool(np.fmax.reduce(values) > TUNING.vague * np.fmin.reduce(values) > 0)
        heights = np.log(np.where(values > 0, values, np.nan)) if self.in_logs else values
        holds = len(heights) == paired or self._check_height(heights[paired:], state)
        if holds and self.phase == TESTING:
            self._test_mixing(values[:paired], values[paired:], heights[:paired], state)
        elif holds:
            axes, self.queue = np.split(self.queue, [paired // 2])
            moves = (measured.points[:paired] - state.x).sum(1).reshape(-1, 2)
            moves = moves / self.reach[axes, None]
            secants = (heights[:paired].reshape(-1, 2) - self.height) / moves
            # If one probe fails and the other is lower, x lies on an edge that no width avoids.
            is_lower = np.fmin.reduce(secants * moves, 1) < -TUNING.clear * self.deviation
            stays = is_lower & np.isnan(secants).any(1) & (self.phase == SCALING)
            axes, moves, secants = axes[~stays], moves[~stays], secants[~stays]
            rises = np.diff(secants)[:, 0] / np.diff(moves)[:, 0]
            visit = self._rescale if self.phase == SCALING else self._descend
            visit(axes, secants[:, 0] - rises * moves[:, 0], rises, state)
        if not len(self.queue):
            self._end_sweep(state)
        self.level = np.array([np.exp(self.height) if self.in_logs else self.height])

    def _check_height(self, heights: Array, state: State) -> bool:
        """By calls at x. False if they fail, or if the moves since the last ones are taken back."""
        trust, self.height, self.unchecked = state.trust, float(finite_mean(heights)), 0
        repeats = repeat_variances(odd_and_even(heights)[0])
        self.repeats = np.r_[self.repeats, repeats][-TUNING.few_repeats :]
        harm = (self.height - trust.level[0]) / self.deviation
        if taken_back := trust.review(state.x, np.array([self.height]), harm, state.pace.rounds):
            trust.level = trust.level + np.nan_to_num(self.deviation)  # it may have been lucky
            state.x, self.height = trust.origin, trust.level[0]
            self.queue = self.queue[1:]
        self.is_finished = bool(np.isnan(self.deviation))
        return not (taken_back or self.is_finished)

    def _test_mixing(self, probes: Array, centres: Array, heights: Array, state: State) -> None:
        """At half the distance, a quadratic has half the slope and a quarter of the rise."""
        whole, half = np.split(np.transpose(odd_and_even(probes - finite_mean(centres))), 2)
        noise = np.sqrt(finite_mean(repeat_variances(odd_and_even(centres)[0])))
        allowed = max(TUNING.curved_share * np.linalg.norm(whole), TUNING.strong * noise)
        self.is_curved = not np.linalg.norm(whole - half * [2, 2**2]) < allowed
        # A width can be far too great only if each variable's share of the signal is strong.
        signal = np.abs(heights - self.height).max() / self.deviation / len(self.queue) ** 0.5
        self.phase = SCALING
        # Steps or a yes or no, which no parabola describes. Counts may tie once by chance.
        if np.isin(probes, centres).mean() > TUNING.discrete_ties:
            self.is_finished, self.reach = True, state.frame.reach
        elif signal < (TUNING.strong if self.is_curved else TUNING.sharpest):
            self._end_sweep(state)

    def _rescale(self, axes: Array, slopes: Array, rises: Array, state: State) -> None:
        """A width changes until the bottom of its parabola is about a probe away, or it turns."""
        noise, factor = TUNING.clear * self.deviation, TUNING.scale_factor
        usual = np.sqrt(TUNING.vague * finite_median(self.repeats))  # no wild call blinds a probe
        is_blind = np.hypot(slopes, rises) < np.fmin(noise, TUNING.clear * usual or np.inf)
        is_narrow = is_blind | (np.abs(slopes) > 2 * factor * (np.abs(rises) + noise))
        is_wide = ~(rises < np.maximum(TUNING.strong * self.deviation, np.abs(slopes)))
        trend = 1.0 * is_narrow - is_wide
        trend *= trend * self.trend[axes] >= 0
        self.trend[axes] += trend
        self.reach[axes] *= factor**trend
        span = (self.goal.settings.box.high - self.goal.settings.box.low)[axes]
        # Wide calls may be meaningless, so the search goes only a third as far that way.
        is_spent = np.abs(self.trend[axes]) * (1 + 2 * (trend > 0)) > TUNING.scale_steps
        is_spent |= (trend > 0) & (self.reach[axes] > span / 2)
        self.reach[axes] /= factor ** (is_spent * np.where(is_blind, self.trend[axes], trend))
        goes_on = (trend != 0) & ~is_spent
        self.queue = np.r_[self.queue, axes[goes_on]]
        # The fit mends a width that is a little too great, and meanwhile sees past any ripples.
        self.reach[axes] *= factor ** (~goes_on & (self.trend[axes] < 0) & (not self.in_logs))

    def _descend(self, axes: Array, slopes: Array, rises: Array, state: State) -> None:
        """To the bottom of each parabola, but no further than a probe, and less so in the end."""
        noise, reach = TUNING.clear * self.deviation, self.reach[axes]
        self.rises[axes] = mean = finite_mean(np.array([self.rises[axes], rises]))
        gain = min(1, 2 * state.pace.left + TUNING.last_gain) / len(axes) ** 0.5
        x = state.x.copy()
        x[axes] -= (
            gain * reach * np.nan_to_num(slopes / np.maximum(np.hypot(2 * mean, slopes), noise))
        )
        x = self.goal.settings.box.clip(x)
        steps = (x - state.x)[axes] / reach
        self.height += np.nansum(steps * (slopes + mean * steps))
        state.x, state.trust.unchecked, self.unchecked = x, True, self.unchecked + len(axes)
        # Only a symmetric valley has its bottom where a far wider parabola puts it.
        self.slopes[axes] = np.abs(slopes)
        excess = rises / np.fmax(
            TUNING.strong * self.deviation, TUNING.clear * finite_median(self.slopes)
        )
        factors = np.clip(np.nan_to_num(excess, nan=2**2), 1, TUNING.scale_factor**2) ** -0.5
        self.reach[axes], self.rises[axes] = reach * factors, mean * factors**2

    def _end_sweep(self, state: State) -> None:
        """Descend while a fit could not yet know the Hessian, or the values fall by decades."""
        self.phase, self.queue = DESCENDING, self.goal.region.movable
        self.sweep_heights = heights = np.r_[self.sweep_heights, self.height]
        move, is_first = state.x - self.sweep_start, len(heights) == 1
        length = np.sqrt(np.mean((move[self.queue] / self.reach[self.queue]) ** 2))
        advances = length > TUNING.least_sweep and heights[-1] < heights[0] - self.deviation
        pays = state.pace.measured < len(self.queue) ** 2 and (is_first or advances)
        # With less than two sweeps of its own, a fit would only spoil what has been gained.
        pairs_left = state.pace.left * state.pace.budget / 2
        pays |= not is_first and pairs_left < 2 * len(self.queue)
        plunges = self.in_logs and (is_first or heights[-1] < heights[-2] - 0.5)
        self.is_finished = not (self.is_curved and (pays or plunges))
        self.has_gained = heights[-1] < heights[0] - TUNING.strong * self.deviation
        self.spoils_archive = self.in_logs and not is_first
        if not self.is_finished:
            push = TUNING.momentum * min(1, 2 * state.pace.left) * move
            self.sweep_start, state.x = state.x, self.goal.settings.box.clip(state.x + push)
            self.unchecked = TUNING.unchecked_moves * (not is_first)
