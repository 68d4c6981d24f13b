"""A round: measure, check the last step, fit, step, and reshape the probes."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._common.arrays import Array, finite_mean
from ..._common.threads import one_thread
from ..._options.settings import Settings
from ..._probes.directions import make_directions
from ..._regions.region import Region
from ..base import Assessment, Measured, Probes, accuracy
from ..rounds import CLEARLY, NARROWING, WIDER, RoundRule, widest_safe_factor
from ..trust import MOST_RADIUS, TrustRegion
from . import step, width
from .accuracy import assess, least_errors
from .chart import Chart
from .fit import Fit
from .goals.base import QuadraticModel
from .goals.choose import make_goal
from .goals.squares import LeastSquares
from .model import Model
from .pace import SETTLED, Pace
from .pairs import Pairs
from .rows import View
from .sizing import Sizing
from .terms import Terms

# Sweeps of unequal length tell a slope from a cubic. With common random numbers, short ones
# may be no noisier than long ones, and only trying them can show it.
LENGTHS, SHARED_LENGTHS = np.array([1, 0.6, 0.9, 0.45]), np.array([1, 0.15, 0.3, 0.15])
VARIED_FROM = 800  # measurements; until about then the noise matters more than the bias
TRIAL_DIRECTIONS = 8  # that stand for all, when a width or a probe is judged by the model
SURE_PAIRS = 30  # with fewer, the noise is too uncertain for evidence to be final


class ModelRule(RoundRule):
    judges_accuracy = has_model = True
    cached = (
        *(*RoundRule.cached, "sizing", "model", "trust", "pace"),
        *("level", "units", "roughness", "has_left", "unchecked", "steps_fail", "probe_share"),
    )

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self._is_loss, self._chart = settings.measure == "value", Chart(settings, region)
        self.sizing, self._goal = Sizing(self._chart), make_goal(settings, region)
        size, dimension, outputs = self.x.size, self.sizing.frame.dimension, self._goal.outputs.size
        self._directions = make_directions(
            settings.method, settings.perturbation, settings.seed, dimension
        )
        self._terms = Terms(size, dimension, settings.method == "fdsa", root=not self._is_loss)
        self.model, self.trust = Model(self._terms, outputs), TrustRegion()
        if not self._is_loss:  # a residual that is taken for linear limits its own step
            self.trust.radius = MOST_RADIUS
        self.pace = Pace(settings, dimension, self._terms.sizes.sum())
        self.level, self.units = np.full((2, outputs), np.nan)  # at `previous`
        self.roughness, self.probe_share = 0.0, 1.0
        self._passed: Assessment | None = None  # the one that met `tol`, until x moves on
        self.has_left = not self._is_loss  # whether a better point than the start is certain
        self.unchecked = False  # whether x has not been measured since it moved
        self.steps_fail = False  # whether a step has ever ended where the calls fail
        self._note_widths()
        if settings.warm_start:
            self.store_earlier(settings.warm_start)
            self.recover(steps=True)

    @property
    def _position(self) -> Array:
        return self._chart.forward(self.x)

    def recover(self, steps: bool = False) -> None:
        """Learn from measurements that came all at once, as the rounds would have."""
        self.previous = self.x
        self.sizing.start_from(self.widths / self._chart.stretch(self.x))
        self.pace.measured = int(2 * self.archive["calls"].sum() / self.settings.replications)
        if self.archive.rows < 2:
            return
        with one_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(4):
                fit = self._fit(min(self.archive.rows, 2 * SURE_PAIRS), passes=3)
                model = self._goal.quadratic(fit)
                if steps:
                    self._move_to(self._step(fit, model))
                self.sizing.whiten(model, self.archive.rows)
        self.previous, self.unchecked = self.x, False

    def propose(self, room: int) -> Probes:
        self.repeats = self.pace.repeats(room)
        pairs, centres = self.pace.round(self.repeats, self.probe_share)
        if self.archive.errors and self.probe_share == 1:  # the noise needs no repeated calls
            pairs, centres = pairs + centres - 1, 1
        pairs, centres = self.share_round(pairs, centres, room // self.repeats)
        lengths, chart = self._lengths(), self._chart
        sweeps = (self.drawn + np.arange(pairs)) // self.sizing.frame.dimension
        offsets = self._offsets(max(pairs, 1))[:pairs] * lengths[sweeps % len(lengths), None]
        points, paired = self.lay_out(chart.region, self._position, offsets, centres)
        return chart.back(points), paired

    def _lengths(self) -> Array:
        """Of successive sweeps. They start equal, as the curvature must be learnt first."""
        if self.settings.shares_seeds:
            return SHARED_LENGTHS ** min(1, 2 * self.pace.measured / VARIED_FROM) ** 2
        return LENGTHS ** (self.roughness * min(1, self.pace.measured / VARIED_FROM) ** 2)

    def _offsets(self, count: int) -> Array:
        frame = self.sizing.frame
        return self._directions.take(self.drawn, count) @ frame.shape.T / frame.dimension**0.5

    def learn(self, measured: Measured) -> None:
        self._passed = None
        calls = np.broadcast_to(measured.calls, len(measured.values) // 2)
        self.pace.count(int(2 * calls.sum()) // self.settings.replications, self.store(measured))
        probes, centres = np.split(values := self.screen(measured.values), [measured.paired])
        taken_back = self._check_step(measured.points[measured.paired :], centres)
        widest = widest_safe_factor(probes[:, self._goal.outputs])
        if self.pace.fresh == 0 or widest < 1:
            self._resize(min(widest, 1.0))
        elif len(probes) and _are_equal(values):  # a plateau may have an edge
            self._resize(min(widest, WIDER))
        elif taken_back or measured.last or self.pace.fit_is_due():
            try:
                self._update(measured, taken_back, widest)
            except np.linalg.LinAlgError:
                self.model.forget()
                self._resize(NARROWING)

    def _check_step(self, points: Array, values: Array) -> bool:
        """By the latest calls at a centre: take the last step back if it failed or did harm."""
        if len(points):
            self.latest = values[(points == points[-1]).all(1)]
        self._forecast = finite_mean(self.latest)
        if not len(points):
            return False
        level = self._forecast[self._goal.outputs]
        unchecked, self.unchecked, failed = self.unchecked, False, bool(np.isnan(level).any())
        if unchecked:
            # The noise is less sure early on.
            if failed or self._worsening(level) > CLEARLY * (1 + 2 / self.nit):
                self.x, self.steps_fail = self.previous, self.steps_fail or failed
                self._forecast[self._goal.outputs] = self.level
                self.trust.reject()
                return True
            deviation = self.units[0] if self._is_telling(points[-1]) else np.inf
            self.trust.accept(self.level[0] - level[0], deviation)
        if not failed:
            self.previous, self.level = self.x, level
        return False

    def _worsening(self, level: Array) -> float:
        return float(self._goal.worsening(self.level, level, self.x - self.previous, self.units))

    def _is_telling(self, point: Array) -> bool:
        """Whether the fall at this point can be held against the one that was predicted."""
        return self._is_loss and np.allclose(point, self.x, rtol=1e-12, atol=0)

    def _fit(self, fresh: int, passes: int = 0, model: Model | None = None) -> Fit:
        view = View(self._position, self.sizing.frame, self._terms)
        pairs = self._pairs(self.screened()[..., self._goal.outputs])
        return (model or self.model).fit(pairs, view, fresh, passes, self._least_noise())

    def _pairs(self, fun: Array) -> Pairs:
        archive, times = self.archive, self.settings.replications
        variance = archive["variance"] / times
        variance = variance[..., self._goal.outputs] if archive.errors > 1 else variance
        x = self._chart.forward(archive["x"])
        return Pairs.of(x, fun, archive["calls"] / times, archive["shared"], variance)

    def _least_noise(self) -> Array | None:
        return None

    def expect_errors(self, count: int) -> None:
        self.archive.expect_errors(count)

    def _update(self, measured: Measured, taken_back: bool, widest: float) -> None:
        fit = self._fit(fresh := self.pace.start_fit())
        model, self.units = self._goal.quadratic(fit), self._goal.units(fit)
        probes = measured.points[: 0 if taken_back or measured.last else measured.paired]
        target = self._target(fit, model, probes)
        # Where calls can fail, the run must not end on a long step that was never checked.
        if not (measured.last and self.steps_fail):
            self._move_to(target)
        self._expect(fit, taken_back)
        if self.settings.tol:
            self._check_tol(fit)
        factor = self._choose_factor(fit, model, measured.values[: measured.paired], taken_back)
        self.sizing.whiten(model, fresh - 1)
        self._resize(min(factor, widest, self.saturation_factor()))

    def _expect(self, fit: Fit, taken_back: bool) -> None:
        if np.isnan(self.level).any() or (taken_back and self._is_loss):
            self.level = np.fmax(self.level, fit.level)  # the old level may have been a lucky draw
        # A step may end beyond the probes, where the higher terms mean nothing.
        self._forecast[self._goal.outputs] = fit.predict(self._position[None], 1 + self._is_loss)[0]

    def _target(self, fit: Fit, model: QuadraticModel, probes: Array) -> Array:
        region = self._chart.region
        if not self.has_left:
            share = step.share_of_chance(region.start, model, fit)
            self.has_left = not share and fit.rows.pairs > SURE_PAIRS
            model = step.towards(region.start, share, model, fit.view)
        target = self._step(fit, model)
        if self.trust.length < SETTLED and len(probes):
            probes = self._chart.forward(probes[: 2 * TRIAL_DIRECTIONS])
            target = step.better_probe(self._goal, fit, region, probes, target)
        if self._is_loss and region.lattice:
            target = step.better_neighbour(fit, region, target)
        self.pace.note_step(self.trust.length)
        self.probe_share = self._goal.probe_share(fit) if self.pace.settled > 2 else 1.0
        return target

    def _step(self, fit: Fit, model: QuadraticModel) -> Array:
        model = self._goal.for_step(fit, model)
        return step.newton_step(self.trust, model, fit.view, self._chart.region)

    def _move_to(self, target: Array) -> None:
        x = self.region.project(self._chart.back(target), self.x, max(self.nit, 1))
        self.previous, self.x, self.unchecked = self.x, x, True

    def _choose_factor(
        self, fit: Fit, model: QuadraticModel, probes: Array, taken_back: bool
    ) -> float:
        if self._is_loss:
            self.roughness = max(width.roughness(fit), float(model.signal_to_noise.mean() < 1))
            offsets = self._offsets(min(self.sizing.frame.dimension, TRIAL_DIRECTIONS))
            factor = width.factor_for_loss(
                fit, model, self._chart.region, offsets, self.settings.shares_seeds
            )
        else:
            factor = width.factor_for_root(model)
        if isinstance(self._goal, LeastSquares):
            self.roughness = float(self._goal.leverage(fit) > width.LEVERAGE)
            factor = max(factor, self.roughness * width.factor_for_bends(fit))
        factor = min(factor, width.factor_for_misfit(fit))
        moved = 0 if taken_back else float(np.linalg.norm(fit.view.locate(self._position)))
        least = self.sizing.least_factor(model)
        factor = max(
            factor, least, width.factor_for_travel(fit, moved), width.factor_for_ties(fit, probes)
        )
        most = self.sizing.most_factor(model, self._position, self.pace.measured)
        if most == np.inf and factor > 1:  # long blind, so the scale is far off
            factor = max(factor, WIDER**2)
        return min(factor, most) if moved < self.trust.radius else factor

    def _resize(self, factor: float) -> None:
        self.model.resize(self.sizing.resize(factor, self._position))
        self._note_widths()

    def _note_widths(self) -> None:
        self.widths = self.sizing.widths * self._chart.stretch(self.x)

    def level_at_x(self) -> Array:
        return self._forecast

    def _check_tol(self, fit: Fit) -> None:
        normals, stretch = self.region.active_normals(self.x), self._chart.stretch(self.x)
        errors = least_errors(self._goal, fit) * stretch * (normals is None or not len(normals))
        if accuracy(errors, self.region.movable.size) <= (self.settings.tol or 0):
            self._passed = self._assess(fit)
            errors = self._passed.errors
        self.judge_tol(errors)

    def assess(self) -> Assessment:
        if self._passed and self.within_tol > 1:
            return self._passed
        if self.archive.rows > 1:
            model = copy.deepcopy(self.model)
            with one_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                return self._assess(self._fit(min(self.pace.fresh, self.archive.rows), 2, model))
        return self.unjudged("too few calls lie near x")

    def _held(self) -> Array:
        return np.empty(0)

    def _assess(self, fit: Fit) -> Assessment:
        region, has_signal = self._chart.region, self.sizing.has_signal
        found = assess(self._goal, fit, region, self._position, has_signal, self._held())
        if self.ignores_events():  # whether their rate depends on x would take far more calls
            return Assessment(np.full(self.x.size, np.nan), frozenset(["rare_events"]))
        return replace(found, errors=found.errors * self._chart.stretch(self.x))


def _are_equal(values: Array) -> bool:
    return bool((np.fmax.reduce(values) == np.fmin.reduce(values)).all())
