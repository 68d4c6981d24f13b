"""What the core asks of a step rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._common.arrays import HUGE, Array, finite_mean
from .._common.state import Stateful
from .._options.settings import Settings
from .._regions.region import Region

# Points with shape (measurements, *runs, variables), and how many of the first ones are pairs
# that alternate plus, minus.
Probes = tuple[Array, int]


class Measured(NamedTuple):
    """Points as in `Probes`, and values with shape (measurements, *runs, outputs)."""

    points: Array
    values: Array  # NaN for a failure
    paired: int
    calls: Array | int  # averaged in each measurement of a pair
    last: bool  # whether the search ends with these


RUNAWAY = 1e15  # times the size of the start: float64 can no longer tell a probe from x


class Rule(Stateful, ABC):
    """A rule proposes measurements and moves `x`. One measurement may average several calls."""

    judges_accuracy = False
    waits = True  # for whole rounds, one at a time; else it takes any pairs that are complete
    repeats = 1  # how many times over the last `ask` wants each measurement
    saved: tuple[str, ...] = ("x", "nit", "diverged", "any_diverged", "within_tol", "latest")
    growing: tuple[str, ...] = ("latest",)

    def __init__(self, settings: Settings, region: Region) -> None:
        self.settings, self.region = settings, region
        self.x = region.start
        self.nit = 0
        # The last measurements at or around the iterate.
        self.latest = np.full((1, *self.x.shape[:-1], settings.outputs), np.nan)
        self.diverged = np.zeros(self.x.shape[:-1], bool)
        self.any_diverged = False  # far cheaper to ask at every step than the array
        self.within_tol = 0  # checks in a row at which x was known to within `tol`
        size = max(1.0, np.abs(settings.x0).max(), settings.scale.max())
        self.runaway = min(RUNAWAY * float(size), HUGE / 10)

    def plan(self, room: int | None, maxiter: int | None) -> None:
        """Learn the budget, in measurements and iterations, once at the start."""

    @abstractmethod
    def needs(self) -> int:
        """The fewest measurements with which the next iteration can be completed."""

    @abstractmethod
    def ask(self, room: int) -> Probes:
        """At most `room` measurements, `repeats` included."""

    @abstractmethod
    def tell(self, measured: Measured) -> bool:
        """True if x was updated."""

    def recover(self) -> None:
        """Work the `cached` state out anew from the `saved` one."""

    def level_at_x(self) -> Array:
        """With no model, the mean around the iterate before the last step must stand for it."""
        return finite_mean(self.latest)

    def mark_diverged(self, runs: Array) -> None:
        self.diverged = np.asarray(self.diverged | runs)
        self.any_diverged = bool(self.diverged.any())

    def overshoots(self) -> Array:
        """Whether nearly every step landed where the calls fail, as in an overflow."""
        return np.zeros_like(self.diverged)

    def answer(self) -> Array:
        return self.region.settle(self.x)

    def x_stderr(self) -> Array:
        return np.full(self.x.shape, np.nan)

    def accuracy(self) -> float:
        """How near all of x is to the solution, at 95% by Bonferroni's bound. NaN if unknown."""
        return float(ndtri(1 - 0.025 / self.region.movable.size) * self.x_stderr().max())

    def judge_tol(self) -> None:
        if self.settings.tol:
            self.within_tol = self.within_tol + 1 if self.accuracy() <= self.settings.tol else 0

    def extras(self, run: tuple[int, ...]) -> dict[str, Any]:
        """Fields that this rule adds to the result of one run."""
        return {}
