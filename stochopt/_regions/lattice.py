"""Variables that take only the multiples of a step, such as whole numbers."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, identity

from .._common.arrays import Array
from .box import Box
from .constraints import Linear
from .feasible import Feasible

CUTS = 30  # tangents of curved constraints, before the search for a whole point gives up
DIGITS = 13
ROUNDING = 1e-9  # of a step: a value that misses the grid by less was meant to be on it
LARGEST_DENOMINATOR = 10**15  # float64 holds it exactly
DETERMINED = 1e-9  # of a variable's freedom; with less left, the others have fixed it


def in_steps(x: Array, unit: Array) -> Array:
    """`x / unit`, made whole where it is but for rounding. Whole units have none to allow for."""
    with np.errstate(invalid="ignore", over="ignore"):  # for a missing bound
        count, nearest = x / unit, np.rint(x / unit)
        is_near = np.abs(count - nearest) <= ROUNDING + 4 * np.spacing(np.abs(count))
    return np.where(is_near & (unit % 1 != 0), nearest, count)


def _as_fraction(unit: float) -> tuple[float, float]:
    """With 0.1 as 1 / 10, three steps are the 0.3 that people write, not 0.30000000000000004."""
    fraction = Fraction(unit).limit_denominator(LARGEST_DENOMINATOR)
    return fraction.as_integer_ratio() if float(fraction) == unit else (unit, 1)


class Lattice:
    """`steps` is 0 for a continuous variable. A point is *whole* if it lies on the grid."""

    def __init__(self, steps: Array, box: Box) -> None:
        self.steps, self.whole = steps, steps > 0
        self._unit = unit = np.where(self.whole, steps, 1.0)
        units, which = np.unique(unit, return_inverse=True)
        self._fraction = np.array([_as_fraction(own) for own in units.tolist()], float)[which].T
        self._first, self._last = (
            np.ceil(in_steps(box.low, unit)),
            np.floor(in_steps(box.high, unit)),
        )
        # The bounds, moved inwards to the grid. One that is on it but for rounding is never passed.
        ends = box.clip(self._times(np.array([self._first, self._last])))
        self.box = Box(*np.where(self.whole, ends, [box.low, box.high]))

    @property
    def is_empty(self) -> Array:
        """For each variable, whether its bounds hold no point of the grid."""
        return self.whole & (self._first > self._last)

    def _times(self, count: Array) -> Array:
        return count * self._fraction[0] / self._fraction[1] + 0.0  # the sum turns -0.0 into 0.0

    def _at(self, count: Array) -> Array:
        """The values that lie so many steps from 0."""
        x = np.where(count == self._first, self.box.low, self._times(count))
        return np.where(count == self._last, self.box.high, x)

    def round(self, x: Array) -> Array:
        return np.where(self.whole, self._at(np.rint(x / self._unit)), x)

    def neighbours(self, x: Array) -> Array:
        """The points one step up in a variable, and then those one step down."""
        moves = np.diag(self.steps)[self.whole]
        points = np.r_[x + moves, x - moves]
        return np.where(np.r_[moves, moves] > 0, self.round(points), points)

    def pairs(self, x: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Plus probes, minus probes and their offsets. Where a variable moves, they differ by at
        least a step; at exactly one this is the discrete SPSA of Wang and Spall."""
        sign, span = np.sign(offsets), np.maximum(np.rint(2 * np.abs(offsets) / self._unit), 1)
        count = in_steps(x, self._unit)
        upper = np.where(
            sign > 0, np.floor(count + (span + 1) / 2), np.ceil(count + (span - 1) / 2)
        )
        upper = np.clip(upper, self._first + 1, self._last + span - 1)
        middle, half = np.where(sign != 0, upper - span / 2, np.rint(count)), sign * span / 2
        return (
            np.where(self.whole, self._at(middle + half), x + offsets),
            np.where(self.whole, self._at(middle - half), x - offsets),
            np.where(self.whole, half * self._unit, offsets),
        )

    def nearest_along(self, feasible: Feasible, target: Array, metric: Array) -> Array | None:
        """Babai's rounding: fix the best known variable, let the others make up for it, repeat."""
        pending, freedom = self.whole.copy(), (metric**2).sum(1)
        x = feasible.nearest_along(target, metric)
        while x is not None and pending.any():
            left = (metric**2).sum(1)
            index = np.argmin(np.where(pending, left, np.inf))
            pending[index] = False
            if left[index] > DETERMINED * freedom[index]:
                knock_on = metric @ metric[index] / left[index]
                fixed = self.round(x)[index]
                target = target + knock_on * (fixed - target[index])
                metric = metric - np.outer(knock_on, metric[index])
                target[index], metric[index] = fixed, 0
                moved = feasible.nearest_along(target, metric)
                if moved is None or abs(moved[index] - target[index]) > 1e-6 * self._unit[index]:
                    break
                x = moved
        return x if x is None else self.settle(feasible, x)

    def settle(self, feasible: Feasible, x: Array) -> Array | None:
        """A whole and feasible point near `x`. Where rounding gives none, it takes a search."""
        point: Array | None = self.round(x)
        rows = feasible.constraints.linear
        for cut in range(CUTS):
            if point is None or feasible.contains(point):
                return point
            if (adjusted := self._adjust_others(feasible, point)) is not None:
                return adjusted
            if cut and feasible.constraints.curved:
                rows += feasible.linearized(point)
            point = self._search(rows, x, feasible.scale)
        return None

    def _adjust_others(self, feasible: Feasible, point: Array) -> Array | None:
        if self.whole.all():
            return None
        pinned = Box(*np.where(self.whole, point, [self.box.low, self.box.high]))
        return Feasible(pinned, feasible.constraints, feasible.scale).nearest(point, feasible.scale)

    def _conditioned(self, rows: Linear) -> Linear:
        """With entries of at most 1, as the integer program's tolerances are absolute."""
        size = np.abs(rows.matrix).max(1, initial=0)
        size[size == 0] = 1
        # Rounding leaves no trace of the units, which could break a tie another way.
        matrix, low, high = (
            np.ldexp(fraction.round(DIGITS), exponent)
            for fraction, exponent in map(
                np.frexp, (rows.matrix.T / size, rows.low / size, rows.high / size)
            )
        )
        return Linear(matrix.T, low, high, rows.keep)

    def _search(self, rows: Linear, x: Array, scale: Array) -> Array | None:
        """The nearest by the sum of distances, each of which is a variable of its own.

        The program counts in steps.
        """
        size, eye, free = x.size, identity(x.size), np.full(x.size, np.inf)
        if not np.isfinite(rows.matrix).all():
            return None
        x, scale = in_steps(x, self._unit), scale / self._unit
        rows = self._conditioned(replace(rows, matrix=rows.matrix * self._unit))
        low, high = np.where(self.whole, [self._first, self._last], [self.box.low, self.box.high])
        matrix = bmat([[eye, eye], [-eye, eye], [rows.matrix, None]]).toarray()
        found = milp(
            np.r_[np.zeros(size), scale.min() / scale],
            integrality=np.r_[self.whole, np.zeros(size)],
            bounds=Bounds(np.r_[low, np.zeros(size)], np.r_[high, free]),
            constraints=LinearConstraint(
                matrix, np.r_[x, -x, rows.low], np.r_[free, free, rows.high]
            ),
            options={"node_limit": 10_000},
        )
        return None if found.x is None else self.box.clip(self.round(found.x[:size] * self._unit))
