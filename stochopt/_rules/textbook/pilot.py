"""A few measurements around the start, from which a missing `a` or `c` is set."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import BLOCK, TINY, Array, finite_mean, norm, odd_and_even
from ..._common.moments import Moments
from ..._common.state import Stateful
from ..._common.streams import Stream, generator
from ..._options.settings import Settings
from ..._probes.perturbations import fair_signs
from ..._regions.region import Region
from ..base import Probes

SMALLEST = 4  # measurements: one pair, and the start twice
BUDGET_SHARE = 0.15
MOST_ROUNDS, MOST_PAIRS = 4, 6
RISE_IN_SIGMAS = 4  # c is where the curvature lifts the probes this far above the noise
# The rest are lengths in scales. At a saddle the curvature shows no limit, so these must give one.
WIDTH_RANGE = (1e-3, 2.0)  # of a probe; the floor serves noiseless functions
FIRST_STEP = 2.5
FAINT = 1.5  # standard deviations; probes that see less may pass that length
SCALED_STEP = 0.25  # of the scale: smaller, as this step does not shrink near the root
SURELY_FALLING = 2.5  # standard errors; short of them a root is taken to rise, as in the papers
NARROWING = 0.2  # after a round in which most probes failed


class Pilot(Stateful):
    """Rounds of simultaneous pairs and calls at the start. Each round corrects the width."""

    saved = ("rounds", "pairs", "finished", "width", "widest", "step_size")

    def __init__(self, settings: Settings, region: Region, width: float | Array | None) -> None:
        self._settings, self._region, self._x0 = settings, region, region.start
        self._tunes_width = width is None and settings.measure == "value"
        self._scale = settings.first_scale
        self._moved = region.movable.size if settings.method == "spsa" else 1  # in one probe
        first = min(0.5, WIDTH_RANGE[1] / self._moved**0.5) * self._scale
        self.width = np.zeros_like(self._x0) + (first if width is None else width)
        self.widest = np.zeros_like(self.width) + self._widest_in_reach()  # until probes fail
        self.width = np.maximum(np.minimum(self.width, self.widest), settings.least_width)
        self.step_size = self.width**2  # stands if no round succeeds
        self.rounds, self.pairs, self.finished = 1, 1, 0
        # Whether the next round may be out already. It is not saved, so a resumed run assumes it.
        self._may_be_asked = True

    def _widest_in_reach(self) -> Array | float:
        """Near a bound the probes stand clear of it, and must still keep to `max_step`."""
        if (most := self._settings.max_step) is None:
            return np.inf
        box = self._region.box
        clear = np.minimum(self._x0 - box.low, box.high - self._x0)
        return np.maximum(np.minimum(most, (most + clear) / 2), self._settings.least_width)

    def plan(self, room: int) -> None:
        share = _affordable_pairs(room)
        self.pairs = max(1, min(MOST_PAIRS, share // 2, 8 * BLOCK // self._settings.x0.size))
        self.rounds = min(MOST_ROUNDS, share // self.pairs)

    def shorten(self, room: int) -> None:
        """Drop the rounds that this smaller budget cannot spare, but none that was asked for."""
        begun = self.finished + self._may_be_asked
        self.rounds = min(self.rounds, max(_affordable_pairs(room) // self.pairs, begun))

    def needs(self) -> int:
        return (SMALLEST + 2 * self._settings.pairwise) * self.pairs * (self.rounds - self.finished)

    def ask(self) -> Probes:
        self._may_be_asked = True
        rng = generator(self._settings.seed, Stream.PILOT, self.finished)
        signs = fair_signs(rng, (self.pairs, *self._x0.shape))
        # Clipped probes would pass the slope off as curvature, so the pilot stands clear of bounds.
        middle = self._region.nearest(self._region.box.inset(self._x0, self.width), self._x0)
        probes, _ = self._region.pairs(middle, self.width * signs)
        centre = np.broadcast_to(self._region.settle(middle), probes.shape)
        if not self._settings.pairwise:
            return np.concatenate([probes, centre]), len(probes)
        against_centre = np.array(centre)  # only these show the rise
        against_centre[0::2] = probes[0::2]
        return np.concatenate([probes, centre, against_centre]), len(probes)

    def tell(self, points: Array, values: Array) -> None:
        self.finished, self._may_be_asked = self.finished + 1, False
        probes, centre, *against_centre = np.split(values, 2 + self._settings.pairwise)
        odd, even = odd_and_even(probes)
        if against_centre:
            even, centre = 2 * against_centre[0][0::2] - odd, centre * 2**0.5
        with np.errstate(all="ignore"):  # failed calls and flat functions are sorted out below
            if self._settings.measure == "value":
                step_size, factor = self._judge_loss(odd, even, Moments.of(centre))
            else:
                step_size, factor = (
                    self._judge_root(odd, odd_and_even(points[: len(probes)])[0]),
                    np.ones(1),
                )
        usable = np.isfinite(step_size) & (step_size != 0)
        self.step_size = np.where(usable, step_size, self.step_size)
        factor = np.where(np.isfinite(factor), factor, 1.0)
        if self._tunes_width or self._settings.measure != "value":
            failing = np.isnan(odd[..., :1]).mean(0) > 0.5
            self.widest = np.where(failing, NARROWING * self.width, self.widest)
            self.width = np.minimum(self.width * factor, self.widest)

    def _judge_loss(self, odd: Array, even: Array, centre: Moments) -> tuple[Array, Array]:
        """The first step size, and the factor by which the probes should widen."""
        noise, rise = np.sqrt(centre.variance), np.abs(finite_mean(even) - centre.mean)
        curvature = 2 * (rise + noise / self.pairs**0.5)  # the Hessian's trace, on the high side
        if self._settings.method == "fdsa":
            # A full gradient is limited by the largest eigenvalue only. The scatter between
            # directions measures the Hessian off its diagonal.
            scatter = np.nan_to_num(np.sqrt(2 * Moments.of(even).variance))
            curvature = np.minimum(curvature, curvature / self._x0.shape[-1] ** 0.5 + scatter)
        reach = (self.width / self._scale).max(-1, keepdims=True) * self._moved**0.5
        slope = np.sqrt(finite_mean(odd**2))
        step_size = self.width**2 / np.maximum(curvature, slope * reach / FIRST_STEP)
        factor = np.clip(np.sqrt(RISE_IN_SIGMAS * noise / rise), 0.1, 3)
        faint = np.hypot(slope, rise) < FAINT * noise
        widest = np.where(
            faint, WIDTH_RANGE[1] * self._moved**0.5, np.maximum(WIDTH_RANGE[1], reach)
        )
        factor = np.clip(factor, WIDTH_RANGE[0] / reach, widest / reach)
        least = (self._settings.least_width / self.width).max(-1, keepdims=True)
        return step_size, np.maximum(factor, least)

    def _judge_root(self, odd: Array, offsets: Array) -> Array:
        """The gain that best undoes a probe's offset, given the change in the residual."""
        moved = np.sqrt(finite_mean(norm(offsets) ** 2))
        changed = np.sqrt(finite_mean(norm(odd) ** 2))
        along = Moments.of((odd * offsets).sum(-1, keepdims=True))
        cosine = along.mean / (moved * changed)
        falling = along.mean < -SURELY_FALLING * np.nan_to_num(along.stderr)
        falling &= self._settings.measure == "residual"
        if self._settings.scaled:  # the estimate has a length of about 2, whatever the residual
            size = SCALED_STEP / 2 * norm(self._settings.scale)
        else:
            size = np.maximum(np.abs(cosine), 0.1) * moved / np.maximum(changed, TINY)
        return np.where(falling, -size, size)


def _affordable_pairs(room: int) -> int:
    """In all rounds together, for a search of `room` measurements."""
    return max(1, int(BUDGET_SHARE * room) // SMALLEST)
