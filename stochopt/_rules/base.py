"""What the core asks of a step rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._common.arrays import HUGE, Array, finite_mean
from .._common.checks import warn_unused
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
    variances: Array | None = None  # of one call in each measurement, if any call gave its error


@dataclass(frozen=True)
class Assessment:
    """What a rule can say of its answer."""

    errors: Array  # of x; NaN where it cannot tell
    words: frozenset[str] = frozenset()  # of the diagnosis
    reason: str = ""  # for a NaN that no word explains
    # For each output: its mean at x, the error of that, and the deviation of a measurement.
    forecast: Array | None = None
    jacobian: Array | None = None  # of residuals

    @classmethod
    def unknown(cls, x: Array, *words: str, reason: str = "") -> "Assessment":
        """With no error for any variable."""
        return cls(np.full(x.shape, np.nan), frozenset(words), reason)

    def adding(self, **words: Any) -> "Assessment":
        """With each further word whose value is true."""
        return replace(self, words=self.words | {word for word, holds in words.items() if holds})


def accuracy(errors: Array, variables: int) -> float:
    """How near all of x is to the solution, at 95% by Bonferroni's bound. NaN if unknown."""
    return float(ndtri(1 - 0.025 / variables) * errors.max())


RUNAWAY = 1e15  # times the size of the start: float64 can no longer tell a probe from x


class Rule(Stateful, ABC):
    """A rule proposes measurements and moves `x`. One measurement may average several calls."""

    judges_accuracy = False
    waits = True  # for whole rounds, one at a time; else it takes any pairs that are complete
    leg = 0  # how often the search has begun anew from another point
    repeats = 1  # how many times over the last `ask` wants each measurement
    saved: tuple[str, ...] = ("x", "nit", "diverged", "any_diverged", "within_tol", "latest")
    growing: tuple[str, ...] = ("latest",)

    def __init__(self, settings: Settings, region: Region) -> None:
        self.settings, self.region = settings, region
        self.x, self.nit = region.start, 0
        # The last measurements at or around the iterate.
        self.latest = np.full((1, *self.x.shape[:-1], settings.outputs), np.nan)
        self.diverged = np.zeros(self.x.shape[:-1], bool)
        self.any_diverged = False  # far cheaper to ask at every step than the array
        self.within_tol = 0  # checks in a row at which x was known to within `tol`
        self.runaway = min(
            RUNAWAY * float(np.r_[1, abs(settings.x0), settings.scale].max()), HUGE / 2
        )

    def plan(self, room: int | None, maxiter: int | None) -> None:
        """Learn the budget, in measurements and iterations, once at the start."""

    def replan(self, room: int, left: int) -> None:
        """Under `maxtime`: the measurements that the search now seems to have in all, and left."""

    @abstractmethod
    def needs(self) -> int:
        """The fewest measurements with which the next iteration can be completed."""

    @abstractmethod
    def ask(self, room: int) -> Probes:
        """At most `room` measurements, `repeats` included."""

    @abstractmethod
    def tell(self, measured: Measured) -> bool:
        """True if x was updated."""

    def move_to(self, x: Array) -> None:
        """Go on from `x`, as `max_step` has cut the last move short."""
        self.x = x

    def expect_strays(self, miss: Array) -> bool:
        """The next calls typically `miss` the points that were asked for by so much a variable.

        True if `tell` is to get the points where they landed, and False for those asked for.
        """
        return False

    def forecast_at(self, points: Array) -> Array | None:
        """The mean outputs, (points, outputs), by the model of `assess`. None if it has none."""
        return None

    def recover(self) -> None:
        """Work the `cached` state out anew from the `saved` one."""

    def expect_errors(self, count: int) -> None:
        """From now on, calls may give the standard errors of their values."""
        warn_unused("stderr", "only the adaptive rule's model weighs the calls")

    def level_at_x(self) -> Array:
        """With no model, the mean around the iterate before the last step must stand for it."""
        return finite_mean(self.latest)

    def mark_diverged(self, runs: Array) -> None:
        """`runs` is True for each run in lockstep whose x has run away."""
        self.diverged = np.asarray(self.diverged | runs)
        self.any_diverged = bool(self.diverged.any())

    def overshoots(self) -> Array:
        """Whether nearly every step landed where the calls fail, as in an overflow."""
        return np.zeros_like(self.diverged)

    def answer(self) -> Array:
        """The best guess at the solution, as `fun` may see it."""
        return self.region.settle(self.x)

    @abstractmethod
    def assess(self) -> Assessment:
        """It changes no state."""

    def judge_tol(self, errors: Array) -> None:
        """Count the checks in a row at which these standard errors of x met `tol`."""
        self.within_tol = (
            self.within_tol + 1
            if accuracy(errors, self.region.movable.size) <= (self.settings.tol or 0)
            else 0
        )

    def extras(self, run: tuple[int, ...]) -> dict[str, Any]:
        """Fields that this rule adds to the result of one run."""
        return {}
