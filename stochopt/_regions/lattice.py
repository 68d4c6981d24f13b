"""Variables that take whole numbers only."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, identity

from .._common import checks
from .._common.arrays import Array
from .box import Box
from .constraints import Linear
from .feasible import Feasible

CUTS = 30  # tangents of curved constraints, before the search for a whole point gives up
DIGITS = 13
DETERMINED = 1e-9  # of a variable's freedom; with less left, the others have fixed it


def parse_integrality(value: Any, size: int) -> Array | None:
    """Which variables are whole, or None if none is."""
    if value is None:
        return None
    flags = checks.per_variable(
        "integrality", np.squeeze(checks.listed(value)), size, "True or False"
    )
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(checks.complaint("integrality", value, "True or False for each variable"))
    return np.broadcast_to(flags > 0, size) if flags.any() else None


class Lattice:
    def __init__(self, whole: Array, box: Box) -> None:
        self.whole, self._box = whole, box

    def round(self, x: Array) -> Array:
        return np.where(self.whole, np.rint(x) + 0.0, x)  # the sum turns -0.0 into 0.0

    def pairs(self, x: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Plus probes, minus probes and their offsets. Where a variable moves, they differ by at
        least 1; at exactly 1 this is the discrete SPSA of Wang and Spall."""
        sign, span = np.sign(offsets), np.maximum(np.rint(2 * np.abs(offsets)), 1)
        upper = np.where(sign > 0, np.floor(x + (span + 1) / 2), np.ceil(x + (span - 1) / 2))
        upper = np.clip(upper, self._box.low + 1, self._box.high + span - 1)
        middle = np.where(self.whole & (sign != 0), upper - span / 2, self.round(x))
        offsets = np.where(self.whole, sign * span / 2, offsets)
        return middle + offsets, middle - offsets, offsets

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
                target = target + knock_on * (np.rint(x[index]) - target[index])
                metric = metric - np.outer(knock_on, metric[index])
                target[index], metric[index] = np.rint(x[index]), 0
                moved = feasible.nearest_along(target, metric)
                if moved is None or abs(moved[index] - target[index]) > 1e-6:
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
        pinned = Box(*np.where(self.whole, point, [self._box.low, self._box.high]))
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
        """The nearest by the sum of distances, each of which is a variable of its own."""
        size, eye, free = x.size, identity(x.size), np.full(x.size, np.inf)
        if not np.isfinite(rows.matrix).all():
            return None
        rows = self._conditioned(rows)
        matrix = bmat([[eye, eye], [-eye, eye], [rows.matrix, None]]).toarray()
        found = milp(
            np.r_[np.zeros(size), scale.min() / scale],
            integrality=np.r_[self.whole, np.zeros(size)],
            bounds=Bounds(np.r_[self._box.low, np.zeros(size)], np.r_[self._box.high, free]),
            constraints=LinearConstraint(
                matrix, np.r_[x, -x, rows.low], np.r_[free, free, rows.high]
            ),
            options={"node_limit": 10_000},
        )
        return None if found.x is None else self._box.clip(self.round(found.x[:size]))
