"""The recursion x <- project(x - a_k g_k)."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..._common.arrays import HUGE, Array, finite_mean
from ..._common.threads import quiet_algebra
from ..._options.settings import Settings
from ..._regions.region import Region
from ..archive import Archive
from ..averaging import TailAverage
from ..base import Assessment, Measured, Probes, Rule
from .estimators import make_estimator
from .gains import Gains
from .hindsight import assess_in_hindsight
from .pilot import Pilot

MOST_VARIABLES = 32  # for which an averaged run gets errors, from the adaptive rule's fit
FIRST_CHECK, CHECK_GROWTH = 20, 1.2  # iterations at which `tol` is judged; each check is a fit
STALLS = 6  # iterations in a row with a failed probe, which random failures seldom give
RETREAT_SHARE = 0.4  # of the iterations; at a half, every step is taken back


class Textbook(Rule):
    saved = (
        *(*Rule.saved, "previous", "retreats", "stalls", "next_check"),
        *("gains", "estimator", "pilot", "average", "archive"),
    )

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.gains, self.estimator = Gains(settings), make_estimator(settings, region)
        self.average = TailAverage(self.x.shape) if settings.average else None
        self.judges_accuracy = (
            settings.average
            and self.x.ndim == 1
            and self.x.size <= MOST_VARIABLES
            and not settings.pairwise
        )
        self.archive = (
            Archive.for_fit(self.x.size, settings.outputs) if self.judges_accuracy else None
        )
        self.next_check = FIRST_CHECK
        self.previous = self.x  # the last iterate around which a call succeeded
        self.retreats = np.zeros(self.x.shape[:-1], int)
        self.stalls = np.zeros((2, *self.x.shape[:-1]), int)  # the last, and how many in a row
        self._lacks_c = settings.c is None and settings.measure == "value"
        self.pilot: Pilot | None = None
        if settings.a is None or self._lacks_c:
            width = None if settings.c is None else self.gains.probe_width(1)
            self.pilot = Pilot(settings, region, width)

    def plan(self, room: int | None, maxiter: int | None) -> None:
        limits = [] if maxiter is None else [maxiter]
        if self.pilot:
            self.pilot.plan(room or self.estimator.cost * min(limits))
            if room is not None and self.needs() > room:
                self.pilot.plan(0)
        if room is not None:
            limits.append((room - self.needs()) // self.estimator.cost + 1)
        self.gains.plan(min(limits))

    def replan(self, room: int, left: int) -> None:
        """The gains keep their plan, but the pilot must leave time for the iterations."""
        if self.pilot:
            self.pilot.shorten(room)

    def needs(self) -> int:
        return self.estimator.needs() + (self.pilot.needs() if self.pilot else 0)

    def ask(self, room: int) -> Probes:
        if self.pilot and self.pilot.needs():
            return self.pilot.ask()
        return self.estimator.ask(self.x, self.gains.probe_width(self.nit + 1), self.nit)

    def tell(self, measured: Measured) -> bool:
        self.latest = values = measured.values
        if self.archive:
            self._store(self.archive, measured)
        if self.pilot and self.pilot.needs():
            self._calibrate(self.pilot, measured)
            return False
        gain = self.gains.step_size(self.nit + 1)
        step = self.estimator.tell(values, gain)
        if step is None:
            return False
        if (most := self.settings.max_step) is not None:  # each variable is cut on its own
            step = np.clip(step, -most, most)
        self.nit += 1
        target = self.x - step
        if np.vdot(target, target) < self.runaway**2 and not self.any_diverged:
            self.previous, self.x = self.x, self.region.project(target, self.x, self.nit, gain)
        else:
            self._step_with_care(step, gain, measured.points)
        if self.average:
            self.average.add(self.x)
            if self.settings.tol and self.nit >= self.next_check:
                self.next_check = int(CHECK_GROWTH * self.nit)
                self.judge_tol(self.assess().errors)
        return True

    def _store(self, archive: Archive, measured: Measured) -> None:
        points, values, calls = measured.points, measured.values, self.settings.replications
        if self.settings.measure == "value":
            shared = (np.arange(0, len(values), 2) < measured.paired) & self.settings.shares_seeds
            archive.add_pairs(points, values, calls, shared)
        else:  # each iterate follows from the noise before it, which a pair would take for a slope
            archive.add_singles(points, values, calls)

    def _calibrate(self, pilot: Pilot, measured: Measured) -> None:
        pilot.tell(measured.points, measured.values)
        if self.settings.a is None:
            self.gains.start_with(pilot.step_size)
        if self._lacks_c:
            self.gains.c = pilot.width

    def _step_with_care(self, step: Array, gain: Any, points: Array) -> None:
        """Skip what failed, take back a step into failure, and hold diverged runs in place."""
        lost = np.isnan(self.latest).all(axis=(0, -1)) & np.isnan(step).any(-1)
        target = self.x - np.clip(np.nan_to_num(step), -HUGE, HUGE)
        target = np.where(lost[..., None], self.previous, target)
        target = self._off_the_edge(target, np.isnan(step) & ~lost[..., None], points)
        moved = self.region.project(target, self.x, self.nit, gain)
        self.retreats = np.asarray(self.retreats + lost)
        self.mark_diverged(np.abs(moved).max(-1) > self.runaway)
        self.previous = np.where(lost[..., None], self.previous, self.x)
        self.x = np.where(self.diverged[..., None], self.x, moved)

    def _off_the_edge(self, target: Array, unknown: Array, points: Array) -> Array:
        """Where one probe always fails there is never a step, so move to those that do not."""
        stalled, (last, count) = unknown.any(-1), self.stalls
        count = np.where(stalled, 1 + count * (last == self.nit - 1), 0)
        self.stalls = np.array([np.where(stalled, self.nit, last), count])
        survivors = finite_mean(np.where(np.isnan(self.latest[..., :1]), np.nan, points))
        return np.where(
            unknown & (count >= STALLS)[..., None] & ~np.isnan(survivors), survivors, target
        )

    def overshoots(self) -> Array:
        return np.asarray(self.retreats > max(RETREAT_SHARE * self.nit, 2))

    def answer(self) -> Array:
        if self.average and self.nit:
            return self.region.settle(self._mean_iterate(self.average))
        return super().answer()

    def assess(self) -> Assessment:
        if not (self.archive and self.average):
            return Assessment.unknown(
                self.x,
                reason="the textbook rule gives one only with average=True,"
                f" up to {MOST_VARIABLES} variables, and not for duels or in lockstep",
            )
        if self.nit and self.archive.rows > 1 and not self.any_diverged:
            with quiet_algebra(), suppress(np.linalg.LinAlgError):
                x = self._mean_iterate(self.average)
                return assess_in_hindsight(self.settings, self.region, self.archive, x)
        return Assessment.unknown(self.x, reason="too few calls lie near x")

    def _mean_iterate(self, average: TailAverage) -> Array:
        return self.region.nearest(average.mean(), self.x)

    def extras(self, run: tuple[int, ...]) -> dict[str, Any]:
        return {"gains": self.gains.as_options(run)}
