"""A round: measure, check the last step, fit, step, and reshape the probes."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._common.arrays import TINY, Array, finite_mean, odd_and_even
from ..._options.settings import Settings
from ..._probes.directions import make_directions
from ..._regions.region import Region
from ..base import Measured, Probes
from ..rounds import NARROWING, RoundRule, widest_safe_factor
from . import noise, width
from .accuracy import standard_errors
from .frame import Frame
from .goals import Bowl, make_goal
from .model import Fit, Model
from .pace import Pace
from .pairs import Pairs
from .rows import View
from .second_look import better_neighbour, better_probe
from .shape import Shaper
from .step import TrustRegion
from .terms import Terms

CLEARLY = 3.0  # standard deviations
MODEL_DOUBT = 100.0  # a fitted noise so far above the measured one comes from wild probes
STALLED = 0.15  # probe lengths; after a step this short, a probe may well be the better point
TRAVELLING, TRAVEL_GROWTH = 0.55, 1.3  # probes keep up with steps this long, by at most this factor
TRAVEL_MISFIT = 0.1  # of the swing, up to which they do
# Sweeps of unequal length tell a slope from a cubic. With common random numbers, short ones
# may be no noisier than long ones, and only trying them can show it.
LENGTHS, SHARED_LENGTHS = np.array([1, 0.6, 0.9, 0.45]), np.array([1, 0.15, 0.3, 0.15])
VARIED_FROM = 800  # measurements; until about then the noise matters more than the bias
SHARED_FROM = 400  # the same with common random numbers
PATIENCE = 200  # measurements, in which a shape as large as the noise would show
STUDIES = 6
TRIAL_DIRECTIONS = 8  # that stand for all, when a width or a probe is judged by the model


class Fitted(RoundRule):
    judges_accuracy = True
    saved = (*RoundRule.saved, "errors")
    cached = (
        *RoundRule.cached,
        *("level", "units", "scatter", "roughness", "sighted", "unchecked", "wary"),
        *("frame", "model", "trust", "pace"),
    )

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self._is_loss, size = settings.measure == "value", settings.x0.size
        self._shaper = Shaper(settings, region.tangent(settings.scale))
        self.frame = self._shaper.first_frame()
        dimension = self.frame.dimension
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, dimension
        )
        self._terms = Terms(size, dimension, settings.method == "fdsa", root=not self._is_loss)
        self._goal = make_goal(settings, region)
        self._outputs = self._goal.outputs
        self.model = Model(self._terms, self._outputs.size)
        self.trust, self.pace = TrustRegion(), Pace(settings, dimension)
        self.level, self.units = np.full((2, self._outputs.size), np.nan)  # at `previous`
        self.scatter = np.zeros(self._outputs.size)  # the latest noise measured at the centre
        self.errors = np.full(size, np.nan)
        self.roughness = 0.0
        self.sighted = False  # whether the probes have ever seen a shape
        self.unchecked = False  # whether x has not been measured since it moved
        self.wary = False  # whether a step has ever ended where the calls fail
        self.widths = self.frame.reach / dimension**0.5
        if settings.warm_start:
            self.store_earlier(settings.warm_start)
            self.recover(steps=True)

    def recover(self, steps: bool = False) -> None:
        self.previous = self.x
        widths = np.where(self.widths > 0, self.widths, self.settings.scale)
        self.frame = Frame(self.region.tangent(widths), widths * self.frame.dimension**0.5)
        self.pace.measured = int(2 * self.archive["calls"].sum() / self.settings.replications)
        self._study_archive(steps)

    def _study_archive(self, steps: bool) -> None:
        """Learn from measurements that came all at once, as the rounds would have."""
        for _ in range(STUDIES if self.archive.rows > 1 else 0):
            view = View(self.x, self.frame, self._terms, self.region.box)
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                fits = self.model.fit(self._pairs(), view, min(self.archive.rows, 32), 3)
                bowl = self._goal.bowl(fits, view)
                if steps:
                    target = self.trust.step(bowl, view, self.region, False)
                    self.previous = self.x = self.region.project(target, self.x, 1)
                self._shaper.whiten(self.frame, bowl, self.archive.rows)

    def _pairs(self) -> Pairs:
        return Pairs.of(self.archive, self._outputs, self.settings.replications)

    def ask(self, room: int) -> Probes:
        self.repeats = repeats = self.pace.repeats(room)
        pairs, centres = self.share_round(*self.pace.round(repeats), room // repeats)
        lengths = self._lengths()
        sweeps = (self.drawn + np.arange(pairs)) // self.frame.dimension
        offsets = self._offsets(pairs) * lengths[sweeps % len(lengths), None]
        return self.lay_out(offsets, centres)

    def _lengths(self) -> Array:
        """Of successive sweeps. They start equal, as the curvature must be learnt first."""
        if self.settings.crn:
            return SHARED_LENGTHS ** min(1, self.pace.measured / SHARED_FROM) ** 2
        return LENGTHS ** (self.roughness * min(1, self.pace.measured / VARIED_FROM) ** 2)

    def _offsets(self, count: int) -> Array:
        directions = self._directions.take(self.drawn, count)
        return directions @ self.frame.shape.T / self.frame.dimension**0.5

    def tell(self, measured: Measured) -> bool:
        self.nit += 1
        values, self._ending = measured.values, measured.last
        self._probes, probes = (
            measured.points[: measured.paired],
            values[: measured.paired, self._outputs],
        )
        centre = self._record(measured)
        self._forecast = finite_mean(self.latest)
        with np.errstate(all="ignore"):  # a fit that overflows is caught whole, below
            taken_back = centre is not None and self._check_step()
            widest = widest_safe_factor(probes)
            if self.pace.fresh == 0 or widest < 1 or np.isnan(self.level).all():
                self._resize(min(widest, 1.0))
            elif not np.nanvar(values, axis=0).any():  # a plateau, perhaps with an edge further out
                self._resize(min(widest, width.WIDER))
            elif taken_back or self._ending or self.pace.fit_is_due():
                self._try_update(probes, taken_back, widest)
        self.widths = self.frame.reach / self.frame.dimension**0.5
        self.mark_diverged(np.abs(self.x).max() > self.runaway)
        return True

    def _record(self, measured: Measured) -> Array | None:
        """Store the pairs, and give the latest point that was measured twice, if any."""
        calls = np.broadcast_to(measured.calls, len(measured.values) // 2)
        self.pace.count(int(2 * calls.sum()) // self.settings.replications, self.store(measured))
        points, values = measured.points[measured.paired :], measured.values[measured.paired :]
        if not len(points):
            return None
        self.latest = values[(points == points[-1]).all(1)]
        differences = np.nan_to_num(odd_and_even(self.latest[:, self._outputs])[0])
        self.scatter = np.maximum(np.abs(differences).max(0), 0.8 * self.scatter)
        return points[-1]

    def _check_step(self) -> bool:
        """Take the last step back if it failed or made things clearly worse."""
        level, unchecked = finite_mean(self.latest)[self._outputs], self.unchecked
        self.unchecked, failed = False, bool(np.isnan(level).any())
        if unchecked:
            units = np.minimum(self.units, MODEL_DOUBT * self.scatter + TINY)
            worse = self._goal.worsening(self.level, level, self.x - self.previous, units)
            if failed or worse > CLEARLY * (1 + 2 / self.nit):  # the noise is less sure early on
                self.x, self.wary = self.previous, self.wary or failed
                self._forecast[self._outputs] = self.level
                self.trust.reject()
                return True
            self.trust.accept()
        if not failed or np.isnan(self.level).all():
            self.previous, self.level = self.x, np.nan_to_num(level, nan=np.inf)
        return False

    def _try_update(self, probes: Array, taken_back: bool, widest: float) -> None:
        view = View(self.x, self.frame, self._terms, self.region.box)
        pairs = self.pace.start_fit()
        try:
            fits = self.model.fit(self._pairs(), view, pairs)
            bowl, cliff = self._goal.bowl(fits, view), width.has_cliff(fits)
            self._step(fits, bowl, view, cliff, taken_back)
            self.errors = standard_errors(self._goal, fits, view, self.region, self.x)
            self.judge_tol()
            factor = self._choose_factor(fits, bowl, view, taken_back)
            self._shaper.whiten(self.frame, bowl, pairs - 1)
            self._resize(min(factor, widest), cliff)
        except np.linalg.LinAlgError:
            self.model.forget()
            self.errors = np.full(self.x.size, np.nan)
            self._resize(NARROWING)

    def _step(self, fits: list[Fit], bowl: Bowl, view: View, cliff: bool, taken_back: bool) -> None:
        self.units, level = self._goal.units(fits), np.array([fit.level for fit in fits])
        if taken_back and self._is_loss:  # the old level may have been a lucky draw
            self.level = np.maximum(self.level, level)
        if width.is_groping(fits, bowl):
            self.trust.grope()
        target = self.trust.step(bowl, view, self.region, cliff)
        if (
            self.trust.length < STALLED
            and len(self._probes)
            and not taken_back
            and not self._ending
        ):
            probes = self._probes[: 2 * TRIAL_DIRECTIONS]
            target = better_probe(self._goal, fits, view, self.region, probes, target)
        if self._is_loss and self.region.lattice:
            target = better_neighbour(fits[0], view, self.region, target)
        self.pace.note_step(self.trust.length)
        # Where calls can fail, the run must not end on a long step that was never checked.
        if not (self._ending and self.wary):
            self.previous, self.x = self.x, self.region.project(target, self.x, self.nit)
            self.unchecked = True
        terms = view.terms_at(view.locate(self.x)[:, None])[:, 0]
        self._forecast[self._outputs] = [f.base + f.posterior.coefficients @ terms for f in fits]

    def _choose_factor(self, fits: list[Fit], bowl: Bowl, view: View, taken_back: bool) -> float:
        if self._is_loss:
            self.roughness = width.roughness(fits[0], view)
            offsets = self._offsets(min(self.frame.dimension, TRIAL_DIRECTIONS))
            factor = width.factor_for_loss(
                fits[0], bowl, view, self.region, offsets, bool(self.settings.crn)
            )
        else:
            factor = width.factor_for_root(bowl)
        factor = min(factor, width.factor_for_misfit(fits))
        if self._shaper.held_by_lattice(self.frame) and width.is_lopsided(bowl):
            factor = max(factor, 1.0)  # only the other variables would narrow, and to nothing
        moved = float(np.linalg.norm(view.locate(self.x)))
        fits_well = all(f.strengths[noise.MISFIT].sum() < TRAVEL_MISFIT * f.swing for f in fits)
        if moved > TRAVELLING and fits_well and not taken_back:
            factor = max(factor, min(moved, TRAVEL_GROWTH))
        if self._should_stay_near(bowl) and moved < self.trust.radius:
            factor = min(factor, self._shaper.headroom(self.frame, self.x))
        return factor

    def _should_stay_near(self, bowl: Bowl) -> bool:
        """Only probes that have had time to see something, and have not, may widen without end."""
        self.sighted = self.sighted or width.has_sighted(bowl)
        waiting = self._is_loss and self.pace.measured < PATIENCE
        return self.sighted or waiting or self.region.constrained or bowl.contrast.mean() > 1

    def level_at_x(self) -> Array:
        return self._forecast

    def x_stderr(self) -> Array:
        return self.errors

    def _resize(self, factor: float, cliff: bool = False) -> None:
        self.model.resize(self._shaper.resize(self.frame, factor, self.x, cliff))
