"""What the loop asks of a goal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._common.arrays import Array
from ...._common.state import Stateful
from ...._options.earlier import Earlier
from ...._probes.directions import make_directions
from ...archive import Archive
from ...base import Assessment, Measured, Probes
from .. import warm_start
from ..control.chart import Chart
from ..control.width import ProbeReport
from ..model.pairs import Pairs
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


class Goal(Stateful, ABC):
    """`settings`, `region` and all points are in the coordinates of `chart`."""

    is_fitted = True  # by a polynomial, which also gives errors
    needs_level = False  # whether a lone pair of calls tells more at x than on two probes
    radii = (TUNING.first_radius, TUNING.largest_radius)
    least_pairs: int  # of probes in a round

    def __init__(self, chart: Chart, outputs: Array, dimension: int) -> None:
        self.chart, self.settings, self.region = chart, chart.settings, chart.region
        self.outputs = outputs  # which components of a measurement are fitted
        settings = self.settings
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, dimension, not self.is_fitted
        )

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

    def make_archive(self) -> Archive:
        """An empty one."""
        settings = self.settings
        return Archive.for_fit(settings.x0.size, settings.outputs, settings.row.errors)

    def take_in(self, earlier: Earlier, archive: Archive, widths: Array) -> tuple[Array, Array]:
        """Store the calls of a warm start. Give x amid the best and the widths, as the user's."""
        best = self.rank(earlier.fun)[: 1 + int(TUNING.best_share * len(earlier.x))]
        x = self.chart.allowed(np.median(earlier.x[best], axis=0))
        widths = warm_start.spread_around(x, earlier.x, widths)
        warm_start.store(archive, earlier, x, widths)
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
        return Pairs.of(self.chart.forward(x), values, calls / times, shared, variance / times)

    def next_offsets(self, state: State, count: int) -> Array:
        """The moves, (count, variables), of the next full probes. They are not used up."""
        directions = self._directions.take(state.drawn, max(count, 1))[:count]
        return state.frame.offsets(directions) / state.frame.dimension**0.5

    def draw_offsets(self, state: State, count: int) -> Array:
        """The moves of a round's probes."""
        offsets = self.next_offsets(state, count)
        state.drawn += count
        return offsets

    def lay_out(self, state: State, pairs: int, centres: int) -> Probes:
        """A round of so many pairs of probes and pairs of calls at x."""
        if not pairs + centres - 1 and not self.needs_level:
            pairs, centres = 1, 0
        offsets = self.draw_offsets(state, pairs)
        probes = self.region.pairs(state.x, offsets)[0] if pairs else offsets
        centre = np.tile(self.region.settle(state.x), (2 * centres, 1))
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
