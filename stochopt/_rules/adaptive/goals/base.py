"""What the loop asks of a goal."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...._common.arrays import Array
from ...._common.state import Cached, Stateful
from ...._probes.directions import make_directions
from ...archive import Archive
from ...base import Assessment, Measured, Probes
from ..control import Chart, ProbeReport, State
from ..model import Pairs
from ..tuning import TUNING


class Advice(NamedTuple):
    """What a goal makes of a fit. Arrays of outputs have one entry for each that is fitted."""

    target: Array  # the next iterate
    units: Array  # for each output, the deviation by which to judge that step
    report: ProbeReport  # on the width of the probes
    stretch: tuple[Any, Any]  # of their shape: the arguments of the frame's `stretch`
    forecast: Array | None = None  # of the outputs at the target
    probe_share: float = 1.0  # of the next calls; the others go to x itself


class Opening(Cached):
    """A quick method that comes before the fit, for as long as single calls can be trusted.

    It `is_awaited` while a round is out, and `is_finished` when it asks to hand over each
    variable's `reach`, and x with the outputs at this `level`. It says whether x `has_gained`
    clearly. This one is over from the start.
    """

    def __init__(self, goal: "Goal", state: State) -> None:
        self._goal, self._settings = goal, goal.settings
        self.reach, self.level = state.frame.reach.copy(), np.full(goal.outputs.size, np.nan)
        self.is_awaited = self.is_finished = self.has_gained = False
        # It needs a box, and rounds and directions of its own choosing.
        is_ruled_out = goal.region.lattice or any(
            getattr(goal.settings, name)
            for name in ("constraints", "bound_schedule", "perturbation", "maxiter")
        )
        # The budget must hold several rounds, and several calls for each variable.
        each = max(goal.settings.round_size or 0, 2 * TUNING.early_pairs + 2)
        self._least_room = TUNING.opening_rounds * (each + state.frame.dimension / 2)
        self.is_over = type(self) is Opening or bool(is_ruled_out)

    def next_round(self, state: State, room: int) -> Probes | None:
        """None if it must end: for lack of room, or since it cannot wait for its last round."""
        size = self._settings.round_size
        if self.is_awaited or not (state.pace.rounds or room >= self._least_room):
            return None
        points, paired = self.ask(state, min(size or 2 * TUNING.swept_pairs, room) // 2 - 1 or 1)
        points = np.r_[points, np.tile(state.x, (max((size or 0) - len(points), 0) // 2 * 2, 1))]
        self.is_awaited = True
        return (points, paired) if 0 < len(points) <= min(room, size or room) else None

    def ask(self, state: State, pairs: int) -> Probes:
        """A round with at most so many pairs of probes."""
        raise NotImplementedError

    def tell(self, measured: Measured, state: State) -> None:
        """It may move `state.x`, and sets `level`, `reach` and `is_finished`."""


class Goal(Stateful, ABC):
    """`settings`, `region` and all points are in the coordinates of `chart`.

    `outputs` are the components of a measurement that its `model` fits.
    """

    cached: tuple[str, ...] = ("start", "model", "event_variance", "in_logs")
    model: Any
    opening: type[Opening] = Opening
    is_fitted = True  # by a polynomial, which also gives errors
    needs_level = False  # whether a lone pair of calls tells more at x than on two probes
    radii = (TUNING.first_radius, TUNING.largest_radius)
    fewest_rounds, least_pairs = TUNING.fewest_rounds, 0  # in a search; of probes in a round
    in_logs = False  # whether it works on the logarithm of a loss, on the way down many decades
    event_variance = 0.0  # of a loss, from rare costs that count; `usable_values` keeps it

    def __init__(self, chart: Chart, outputs: Array, dimension: int) -> None:
        self.chart, self.settings, self.region = chart, (settings := chart.settings), chart.region
        self.outputs, self.start = outputs, chart.region.start
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, dimension, not self.is_fitted
        )

    @abstractmethod
    def make_frame(self, reach: Array) -> Any:
        """With this reach of each variable."""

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

    def make_archive(self) -> Archive:
        """An empty one."""
        return Archive.for_fit(self.start.size, self.settings.outputs, self.settings.row.errors)

    def usable_values(self, archive: Archive) -> Array:
        """The archive's values, with NaN for those that are to be ignored."""
        return archive["fun"]

    def as_measured(self, fitted: Array, others: Array | float = np.nan) -> Array:
        """Whole measurements, from values of the fitted outputs and with `others` for the rest."""
        measured = np.full((*fitted.shape[:-1], self.settings.outputs), others)
        measured[..., self.outputs] = np.exp(fitted) if self.in_logs else fitted
        return measured

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """The archive with these `values`, or its `last` pairs, as the model takes them."""
        x, _, calls, shared, variance = (column[-last:] for column in archive.columns().values())
        variance = variance[..., self.outputs] if archive.errors > 1 else variance
        values, times = values[-last:, :, self.outputs], self.settings.replications
        return Pairs.of(
            self.chart.forward(x),
            values,
            calls / times,
            shared,
            variance / times,
            least_noise=(self.event_variance,) if self.event_variance else (),
        )

    def fit(self, state: State, values: Array, fresh: int) -> Any:
        """The posterior, from the archive's usable `values`, of which `fresh` pairs are new."""
        return self.model.fit(self.pairs(state.archive, values), state.x, state.frame, fresh)

    def next_offsets(self, state: State, count: int) -> Array:
        """The moves, (count, variables), of the next full probes. They are not used up."""
        directions = self._directions.take(state.drawn, max(count, 1))[:count]
        return state.frame.offsets(directions) / state.frame.dimension**0.5

    def draw_offsets(self, state: State, count: int) -> Array:
        """The moves of a round's probes."""
        offsets, state.drawn = self.next_offsets(state, count), state.drawn + count
        return offsets

    def lay_out(self, state: State, pairs: int, at_x: int) -> Probes:
        """A round of so many pairs of probes, and so many measurements at x."""
        offsets = self.draw_offsets(state, pairs)
        probes = self.region.pairs(state.x, offsets)[0] if pairs else offsets
        return np.r_[probes, np.tile(self.region.settle(state.x), (at_x, 1))], len(probes)

    def values_at_centre(self, measured: Measured, state: State) -> Array:
        """The round's measurements of its latest centre, if it has any."""
        points, values = measured.points[measured.paired :], measured.values[measured.paired :]
        return values[(points == points[-1:]).all(1)]

    def level_to_beat(self, measured: Array, fitted: Array) -> Array:
        """In place of one that is missing, or that a step failed to beat, as it may be lucky."""
        return measured

    def answer(self, state: State, rounds: int) -> Array:
        """The best guess at the solution, after so many rounds."""
        return state.x
