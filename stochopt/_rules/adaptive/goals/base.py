"""What the loop asks of a goal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._common.arrays import Array
from ...._common.state import Stateful
from ...._options.earlier import Earlier
from ...._probes.directions import make_directions
from ...archive import Archive
from ...base import Assessment, Measured, Probes
from .. import warm_start
from ..control import Chart, ProbeReport, TrustRegion
from ..model import Pairs
from ..state import State
from ..tuning import TUNING


@dataclass(frozen=True)
class Advice:
    """What a goal makes of a fit. Arrays of outputs have one entry for each that is fitted."""

    target: Array  # the next iterate
    units: Array  # for each output, the deviation by which to judge that step
    report: ProbeReport  # on the width of the probes
    stretch: tuple[Any, Any]  # of their shape: the arguments of the frame's `stretch`
    forecast: Array | None = None  # of the outputs at the target
    probe_share: float = 1.0  # of the next calls; the others go to x itself


class Opening(Stateful):
    """A quick method that comes before the fit, for as long as single calls can be trusted.

    This one is over from the start.
    """

    saved: tuple[str, ...] = (
        "is_over",
        "is_awaited",
        "has_gained",
        "spoils_archive",
        "reach",
        "level",
    )
    is_awaited = is_finished = False  # whether a round is out; whether it asks to hand over
    has_gained = spoils_archive = False  # whether x is clearly better; whether a fit would choke

    def __init__(self, goal: "Goal", state: State) -> None:
        settings = goal.settings
        self.goal, self.reach = goal, state.frame.reach.copy()  # of each variable
        self.level = np.full(goal.outputs.size, np.nan)  # the outputs at x
        # It needs a box, and rounds and directions of its own choosing.
        self.is_over = type(self) is Opening or any(
            (
                settings.constraints,
                goal.region.lattice,
                settings.bound_schedule,
                settings.perturbation,
                settings.maxiter,
            )
        )

    def next_round(self, state: State, room: int) -> Probes | None:
        """None if it must end: for lack of room, or since it cannot wait for its last round."""
        size = self.goal.settings.round_size
        if self.is_awaited or not (state.pace.rounds or self.affords(state, room)):
            return None
        points, paired = self.ask(state, min(size or 2 * TUNING.swept_pairs, room) // 2 - 1 or 1)
        points = np.r_[points, np.tile(state.x, (max((size or 0) - len(points), 0) // 2 * 2, 1))]
        self.is_awaited = True
        return (points, paired) if 0 < len(points) <= min(room, size or room) else None

    def affords(self, state: State, room: int) -> bool:
        """Whether the budget holds several rounds, and several calls for each variable."""
        each = max(self.goal.settings.round_size or 0, 2 * TUNING.early_pairs + 2)
        return room >= TUNING.opening_rounds * (each + state.frame.dimension / 2)

    def ask(self, state: State, pairs: int) -> Probes:
        """A round with at most so many pairs of probes."""
        raise NotImplementedError

    def tell(self, measured: Measured, state: State) -> None:
        """It may move `state.x`, and sets `level`, `reach` and `is_finished`."""
        raise NotImplementedError


class Goal(Stateful, ABC):
    """`settings`, `region` and all points are in the coordinates of `chart`."""

    cached: tuple[str, ...] = ("start",)
    is_fitted = True  # by a polynomial, which also gives errors
    needs_level = False  # whether a lone pair of calls tells more at x than on two probes
    radii = (TUNING.first_radius, TUNING.largest_radius)
    least_noise: tuple[float, ...] = ()  # as in `Pairs`, by the values that `usable_values` saw
    least_pairs: int  # of probes in a round

    def __init__(self, chart: Chart, outputs: Array, dimension: int) -> None:
        self.chart, self.settings, self.region = chart, chart.settings, chart.region
        self.start = chart.region.start  # of the search
        self.outputs = outputs  # which components of a measurement are fitted
        settings = self.settings
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, dimension, not self.is_fitted
        )

    @property
    def fewest_rounds(self) -> int:
        """More for a plain loss, where a single call can check a step."""
        is_plain = self.is_fitted and not (self.needs_level or self.settings.needs_model)
        return TUNING.loss_rounds if is_plain else TUNING.fewest_rounds

    @abstractmethod
    def make_frame(self, reach: Array) -> Any:
        """With this reach of each variable."""

    @abstractmethod
    def make_model(self, frame: Any) -> Any:
        """One that has seen no data. `fit` gets it back."""

    @abstractmethod
    def fit(self, model: Any, state: State, values: Array, fresh: int) -> Any:
        """The posterior, from the archive's usable `values`, of which `fresh` pairs are new."""

    @abstractmethod
    def advise(self, fit: Any, state: State, probes: Array, fresh: int) -> Advice:
        """`probes` are the round's, if the step may go to one of them."""

    @abstractmethod
    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The merit: how much worse the outputs are `after` a move, in standard deviations."""

    @abstractmethod
    def assess(self, fit: Any, x: Array, has_signal: bool) -> Assessment:
        """How sure it is that `x` is the solution."""

    @abstractmethod
    def rank(self, values: Array) -> Array:
        """The order of measurements, (calls, outputs), from the best."""

    def make_trust(self, x: Array) -> TrustRegion:
        """For a first step from `x`."""
        unknown = np.full(self.outputs.size, np.nan)
        return TrustRegion(x, unknown, unknown, *self.radii)

    def make_opening(self, state: State) -> Opening:
        """By default there is none."""
        return Opening(self, state)

    def make_archive(self, errors: int = 0) -> Archive:
        """An empty one."""
        settings = self.settings
        return Archive.for_fit(settings.x0.size, settings.outputs, errors or settings.row.errors)

    def take_in(self, earlier: Earlier, state: State, widths: Array) -> tuple[Array, Array]:
        """Store the calls of a warm start. Give x amid the best and the widths, as the user's."""
        best = self.rank(earlier.fun)[: 1 + int(TUNING.best_share * len(earlier.x))]
        x = self.chart.allowed(np.median(earlier.x[best], axis=0))
        widths = warm_start.spread_around(x, earlier.x, widths)
        warm_start.store(state.archive, earlier, x, widths)
        return x, widths

    def usable_values(self, archive: Archive) -> Array:
        """A copy of the archive's values, with NaN for those that are to be ignored."""
        return archive["fun"].copy()

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """The archive, or its `last` pairs, as the model takes them."""
        times = self.settings.replications
        x, calls, shared, variance = (
            archive[n][-last:] for n in ("x", "calls", "shared", "variance")
        )
        variance = variance[..., self.outputs] if archive.errors > 1 else variance
        values = values[-last:, :, self.outputs]
        pairs = Pairs.of(self.chart.forward(x), values, calls / times, shared, variance / times)
        return replace(pairs, least_noise=self.least_noise)

    def next_offsets(self, state: State, count: int) -> Array:
        """The moves, (count, variables), of the next full probes. They are not used up."""
        directions = self._directions.take(state.drawn, max(count, 1))[:count]
        return state.frame.offsets(directions) / state.frame.dimension**0.5

    def draw_offsets(self, state: State, count: int) -> Array:
        """The moves of a round's probes."""
        offsets = self.next_offsets(state, count)
        state.drawn += count
        return offsets

    def lay_out(self, state: State, pairs: int, at_x: int) -> Probes:
        """A round of so many pairs of probes, and so many measurements at x."""
        offsets = self.draw_offsets(state, pairs)
        probes = self.region.pairs(state.x, offsets)[0] if pairs else offsets
        centre = np.tile(self.region.settle(state.x), (at_x, 1))
        return np.concatenate([probes, centre]), len(probes)

    def values_at_centre(self, measured: Measured, state: State) -> Array:
        """The round's measurements of its latest centre, if it has any."""
        points, values = measured.points[measured.paired :], measured.values[measured.paired :]
        return values[(points == points[-1:]).all(1)]

    def level_to_beat(self, measured: Array, fit: Any) -> Array:
        """For one that is missing, or that a step failed to beat, as it may be a lucky draw."""
        return np.where(np.isnan(measured), fit.level, measured)

    def least_errors(self, fit: Any, x: Array) -> Array:
        """A quick floor under the errors of `assess`."""
        return np.zeros(x.size)

    def better_answer(self, state: State, rounds: int) -> Array | None:
        """A point that is likely to be nearer to the solution than x."""
        return None
