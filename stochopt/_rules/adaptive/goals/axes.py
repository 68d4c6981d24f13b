"""The opening for a loss: a parabola along one variable at a time.

Probes that move all variables at once cannot tell whose width is wrong, and a fit cannot follow
values that span decades. Three points on a line can do both, and x may move after each pair.
"""

import numpy as np

from ...._common.arrays import TINY, Array, finite_mean, finite_median, logarithm, odd_and_even
from ...base import Measured, Probes
from ..control import State
from ..tuning import TUNING
from .base import Goal, Opening

TESTING, SCALING, DESCENDING = "testing", "scaling", "descending"
REPEATED = [0, -2, 1, -1]  # of the testing probes, whose last pair repeats the first


class AxisSearch(Opening):
    """It tests whether mixed probes serve. If not, it finds each scale, and then descends.

    A *height* is a value of the loss, or its logarithm if the first values spanned decades.
    """

    growing = ("queue", "sweep_heights", "repeats")

    def __init__(self, goal: Goal, state: State) -> None:
        super().__init__(goal, state)
        self.phase, self.queue = TESTING, goal.region.movable  # the variables still to be visited
        self.trend = np.zeros(state.x.size)  # how often each width has grown, or shrunk if negative
        # For each variable: the running mean of its rise, and the size of its latest slope.
        self.rises, self.slopes = np.full((2, state.x.size), np.nan)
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
        x, settings = state.x, self._settings
        if self.phase == TESTING:
            # A start of 0 says nothing of the units, and here too wide a guess is soon found out.
            self.reach = self.reach * (
                1 if x.any() else settings.scale / self._goal.chart.first_scale
            )
            moves = np.kron(np.sign(self._goal.draw_offsets(state, 2)) * self.reach, [[1], [-1]])
            probes = settings.box.clip(x + np.r_[moves / 2, moves, moves[:2] / 2])
            return np.r_[probes, np.tile(x, (TUNING.centre_calls, 1))], len(probes)
        axes = self.queue[: pairs if self.phase == SCALING or settings.round_size else 1]
        moves = (axes[:, None] == np.arange(x.size)) * self.reach
        probes = settings.box.clip(x + np.stack([moves, -moves], 1))
        other = (probes[:, ::-1] + x) / 2  # at a bound, both probes go to the one side
        probes = np.where(np.abs(probes - x) < np.abs(other - x) / 2, other, probes)
        is_due = self.phase == SCALING or self.unchecked >= TUNING.unchecked_moves
        return np.r_[probes.reshape(-1, x.size), np.tile(x, (2 * is_due, 1))], 2 * len(axes)

    def tell(self, measured: Measured, state: State) -> None:
        """First the calls at x, and then the probes."""
        values, paired = measured.values[:, 0], measured.paired
        if self.phase == TESTING:
            self.in_logs = bool(np.fmax.reduce(values) > TUNING.vague * np.fmin.reduce(values) > 0)
        heights = logarithm(values) if self.in_logs else values
        holds = len(heights) == paired or self._check_height(heights[paired:], state)
        if holds and self.phase == TESTING:
            self._test_mixing(values[:paired], values[paired:], heights[:paired], state)
        elif holds:
            visit = self._rescale if self.phase == SCALING else self._descend
            visit(*self._parabolas(measured.points[:paired] - state.x, heights[:paired]), state)
        if not len(self.queue):
            self._end_sweep(state)
        self.level = np.array([np.exp(self.height) if self.in_logs else self.height])

    def _parabolas(self, offsets: Array, heights: Array) -> tuple[Array, Array, Array]:
        """The variables that were probed, each with its slope and its rise over its reach."""
        axes, self.queue = np.split(self.queue, [len(heights) // 2])
        moves = offsets.sum(1).reshape(-1, 2) / self.reach[axes, None]
        secants = (changes := heights.reshape(-1, 2) - self.height) / moves
        rises = np.diff(secants)[:, 0] / np.diff(moves)[:, 0]
        # If one probe fails and the other is lower, x lies on an edge that no width avoids.
        is_lower = np.fmin.reduce(changes, 1) < -TUNING.clear * self.deviation
        is_used = ~(is_lower & np.isnan(secants).any(1) & (self.phase == SCALING))
        return axes[is_used], (secants[:, 0] - rises * moves[:, 0])[is_used], rises[is_used]

    def _check_height(self, heights: Array, state: State) -> bool:
        """By calls at x. False if they fail, or if the moves since the last ones are taken back."""
        trust, self.height, self.unchecked = state.trust, float(finite_mean(heights)), 0
        self.repeats = np.r_[self.repeats, _variances(heights)][-TUNING.few_repeats :]
        harm = (self.height - trust.level[0]) / self.deviation
        if taken_back := trust.review(state.x, np.array([self.height]), harm, state.pace.caution):
            trust.level = trust.level + np.nan_to_num(self.deviation)  # it may have been lucky
            state.x, self.height, self.queue = trust.origin, trust.level[0], self.queue[1:]
        # Where calls often fail by chance, a probe that fails says nothing of its width.
        self.is_finished = bool(np.isnan(self.deviation)) or (
            self.phase == TESTING and np.isnan(heights).mean() > TUNING.failing
        )
        return not (taken_back or self.is_finished)

    def _test_mixing(self, probes: Array, centres: Array, heights: Array, state: State) -> None:
        """At half the distance, a quadratic has half the slope and a quarter of the rise."""
        if not self.repeats.any():  # the start may be the one point that is free of noise
            self.repeats = np.nan_to_num(_variances(heights[REPEATED]))
        half, whole = np.split(np.transpose(odd_and_even(probes[:-2] - finite_mean(centres))), 2)
        noise = np.sqrt(finite_mean(_variances(np.r_[centres, probes[REPEATED]])))
        self.phase, misfit = SCALING, whole - half * [2, 2**2]
        # A rise's misfit is twice as noisy as a slope's. Noise alone gives about half of the bound.
        self.is_curved = not (
            np.linalg.norm(misfit) < TUNING.curved_share * np.linalg.norm(whole)
            or np.linalg.norm(misfit / [1, 2]) < 2 * TUNING.clear * noise
        )
        # A width can be far too great only if each variable's share of the signal is strong.
        signal = np.abs(heights - self.height).max() / self.deviation / len(self.queue) ** 0.5
        # It would leave no probe lower than x, unless the others make the values fall by decades.
        is_spoilt = self.is_curved and (
            self.in_logs or not np.any(heights < self.height - TUNING.clear * self.deviation)
        )
        # Steps or a yes or no, which no parabola describes. Counts may tie once by chance.
        if np.isin(probes, centres).mean() > TUNING.discrete_ties:
            self.is_finished, self.reach = True, state.frame.reach
        elif signal < (TUNING.strong if is_spoilt else TUNING.sharpest):
            self._end_sweep(state)

    def _rescale(self, axes: Array, slopes: Array, rises: Array, state: State) -> None:
        """A width either grows while it shows nothing, or shrinks while both probes rise far."""
        noise, factor, box = TUNING.clear * self.deviation, TUNING.scale_factor, self._settings.box
        usual = np.sqrt(TUNING.vague * finite_median(self.repeats))  # no wild call blinds a probe
        is_blind = np.hypot(slopes, rises) < np.fmin(noise, TUNING.clear * usual or np.inf)
        is_wide = ~(rises < np.maximum(TUNING.strong * self.deviation, np.abs(slopes)))
        turn = (1.0 * is_blind - is_wide) * ((1.0 * is_blind - is_wide) * self.trend[axes] >= 0)
        self.trend[axes] = trend = self.trend[axes] + turn
        # Wide calls may be meaningless, so the search goes only a third as far that way.
        is_spent = np.abs(trend) * (1 + 2 * (turn > 0)) > TUNING.scale_steps
        is_spent |= (turn > 0) & (self.reach[axes] * factor > (box.high - box.low)[axes] / 2)
        goes_on = (turn != 0) & ~is_spent
        self.queue = np.r_[self.queue, axes[goes_on]]
        # A width ends one factor back. The fit's many calls see what single ones could not. It also
        # mends a width that is a little too great, and meanwhile sees past any ripples.
        back = np.sign(trend) * np.where(trend > 0, ~is_spent, not self.in_logs) * ~goes_on
        self.reach[axes] *= factor ** (turn - is_spent * np.where(is_blind, trend, turn) - back)

    def _descend(self, axes: Array, slopes: Array, rises: Array, state: State) -> None:
        """To the bottom of each parabola, but no further than a probe.

        As the budget runs out, the steps shrink to the share of the slopes that is no noise.
        """
        x, reach = state.x.copy(), self.reach[axes]
        mean = finite_mean(np.array([self.rises[axes], rises]))
        self.slopes[axes] = np.abs(slopes)
        # Noise adds half a call's variance to a squared slope, and misled steps add as much.
        noise_share = np.fmin(self.deviation**2 / finite_mean(self.slopes**2), 1)
        gain = min(1, 2 * state.pace.left + 1 - noise_share) / len(axes) ** 0.5
        stiffness = np.maximum(np.hypot(2 * mean, slopes), TUNING.clear * self.deviation)
        x[axes] -= gain * reach * np.nan_to_num(slopes / stiffness)
        steps = ((x := self._settings.box.clip(x)) - state.x)[axes] / reach
        self.height += np.nansum(steps * (slopes + mean * steps))
        state.x, state.trust.unchecked, self.unchecked = x, True, self.unchecked + len(axes)
        # Only a symmetric valley has its bottom where a far wider parabola puts it.
        most = np.fmax(TUNING.strong * self.deviation, TUNING.clear * finite_median(self.slopes))
        factors = np.clip(np.nan_to_num(rises / most, nan=2**2), 1, TUNING.scale_factor**2) ** -0.5
        self.reach[axes], self.rises[axes] = reach * factors, mean * factors**2

    def _end_sweep(self, state: State) -> None:
        """Descend while a fit could not yet know the Hessian, or the values fall by decades."""
        self.phase, self.queue = DESCENDING, self._goal.region.movable
        self.sweep_heights = heights = np.r_[self.sweep_heights, self.height]
        move, sweeps, pace = state.x - self.sweep_start, len(heights) - 1, state.pace
        fall = (heights[0] - heights[-1]) / self.deviation
        # Noise can fool the test of mixing, so the sweeps must bear it out with a clear fall each.
        pays = pace.measured < len(self.queue) ** 2 and fall >= TUNING.clear * sweeps
        # With less than two sweeps of its own, a fit would only spoil what has been gained.
        is_late = sweeps and pace.left * pace.budget / 2 < 2 * len(self.queue)
        plunges = self.in_logs and (not sweeps or heights[-1] < heights[-2] - 0.5)
        self.is_finished = not (self.is_curved and (pays or is_late or plunges))
        self.has_gained = fall > TUNING.strong
        self._goal.in_logs = self.in_logs and sweeps > 0  # a fit of the values would choke
        if not self.is_finished:
            push = TUNING.momentum * min(1, 2 * pace.left) * move
            self.sweep_start, state.x = state.x, self._settings.box.clip(state.x + push)
            self.unchecked = TUNING.unchecked_moves * (sweeps > 0)


def _variances(repeats: Array) -> Array:
    """Of one call, by each two calls in a row at one point."""
    return 2 * odd_and_even(repeats)[0] ** 2
