"""The checked options of a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._common.arrays import Array, Gain
from .._probes.perturbations import Perturbation
from .._regions.box import Box
from .._regions.constraints import Constraints
from .._regions.region import Region
from .._regions.schedules import Radius, Truncation
from .earlier import Earlier
from .layout import Layout
from .outputs import Outputs

METHODS = ("spsa", "fdsa", "robbins_monro", "least_squares")
# What is measured during the search: a value to lower, residuals to zero, or a loss's gradient.
Measure = Literal["value", "residual", "gradient"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword options with their defaults. None leaves the choice to the run."""

    rule: str = "auto"
    maximize: bool = False
    pairwise: bool = False
    maxiter: int | None = None
    maxfev: int | None = None
    maxtime: float | None = None
    final_calls: int | None = None
    rng: int | None = None
    crn: bool | str = False
    replications: int = 1
    integrality: None = None  # it is parsed into `granularity`
    granularity: Array | None = None
    max_step: Array | None = None
    restarts: int = 0
    x_scale: float | Array | None = None
    perturbation: Perturbation | None = None
    bound_schedule: Radius | Truncation | None = None
    a: Gain | None = None
    A: float | None = None
    alpha: float | None = None
    c: Gain | None = None
    gamma: float | None = None
    average: bool = False
    scaled: bool | float = False
    vectorized: bool | str = False
    workers: int | Callable[..., Any] = 1
    batch_size: int | None = None
    on_error: str = "raise"
    timeout: float | None = None
    warm_start: Earlier | None = None
    history: bool = False
    disp: bool = False
    checkpoint: Path | None = None


DEFAULTS = {field.name: field.default for field in fields(Options)}


FOR_SQUARES = {"weighting": "none", "nan_policy": None}  # the options of least squares alone


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """A problem and its options, with `rule` resolved and the unused options dropped."""

    method: str
    measure: Measure
    x0: Array
    layout: Layout
    box: Box
    constraints: Constraints
    outcome_limits: Array | None  # rows of lb, ub and confidence
    row: Outputs
    seed: int
    weighting: str = "none"  # of least squares, like `nan_policy`
    nan_policy: str | None = None
    has_model: bool | None = None  # set for a stored run, which keeps the kind of rule that it had
    tol: float | None = None
    callback: Callable[..., Any] | None = None

    @property
    def outputs(self) -> int:
        """The length of one measurement, as the rule sees it."""
        return self.row.values if self.outcome_limits is None else self.row.measured

    @property
    def fun_size(self) -> int:
        """The numbers in a result's `fun`: one for each residual, or else the one loss."""
        return self.row.values if self.measure == "residual" else 1

    @property
    def is_loss(self) -> bool:
        return self.measure == "value"

    @property
    def compares_levels(self) -> bool:
        """Whether the run may jump to other points, to compare their values with the iterate's."""
        return self.start_is_mark and self.max_step is None

    @property
    def start_is_mark(self) -> bool:
        """Whether the first round's values are a mark that the answer's should not pass."""
        is_limited = self.outcome_limits is not None
        is_weighted = self.weighting != "none"
        return not (self.measure == "gradient" or self.pairwise or is_limited or is_weighted)

    @property
    def seeks_root(self) -> bool:
        return self.measure == "residual" and self.method != "least_squares"

    @property
    def call_size(self) -> int:
        """The numbers in the point of a call. A duel's two lie side by side."""
        return self.x0.size * (1 + self.pairwise)

    @cached_property
    def shares_seeds(self) -> bool:
        """Between the two calls of a pair. The sides of a duel are in one call already."""
        return bool(self.crn) and not self.pairwise

    @property
    def needs_model(self) -> bool:
        return self.pairwise or self.method == "least_squares" or self.outcome_limits is not None

    def measurements_in(self, calls: int) -> int:
        """Each takes `replications` calls, and a duel stands for two."""
        return calls // self.replications * (1 + self.pairwise)

    def calls_for(self, measurements: int) -> int:
        return measurements // (1 + self.pairwise) * self.replications

    @property
    def sign(self) -> int:
        """The factor between the user's values and those that the search lowers."""
        return -1 if self.maximize else 1

    @cached_property
    def scale(self) -> Array:
        if self.x_scale is None:
            return self._coarsened(self.box.guess_scale(self.x0))
        return np.broadcast_to(self.x_scale, self.x0.shape)

    @cached_property
    def first_scale(self) -> Array:
        """How far to probe before anything is known."""
        if self.x_scale is None:
            return self._coarsened(self.box.guess_first_scale(self.x0))
        return self.scale

    def _coarsened(self, guess: Array) -> Array:
        """A guess takes a variable's unit to be about 1, unless a coarser grid shows otherwise."""
        if (steps := self.granularity) is None:
            return guess
        return np.where(steps > 1, np.maximum(guess, steps / 2), guess)

    @property
    def least_width(self) -> Array | float:
        """A variable on a grid shows no curvature to probes that move it by less than a step."""
        return 0.0 if self.granularity is None else self.granularity

    @property
    def most_width(self) -> Array | float:
        """Wider probes would only be cut back to `max_step`."""
        return np.inf if self.max_step is None else self.max_step

    def make_region(self, runs: tuple[int, ...]) -> Region:
        limits = self.box, self.constraints, self.granularity, self.bound_schedule
        return Region(self.x0, runs, self.scale, *limits)

    @cached_property
    def calls_at_once(self) -> int | None:
        """How many take no longer than one. None if that may be a whole round, of any size."""
        if self.vectorized or callable(self.workers):
            return self.batch_size
        if self.workers > 0:
            return self.workers
        from joblib import cpu_count  # slow to import

        return int(cpu_count())  # as for the workers themselves, it heeds a container's share

    @property
    def round_size(self) -> int | None:
        """`batch_size` in measurements."""
        return self.batch_size and max(1, self.measurements_in(self.batch_size))
