"""All limits of a problem behind the few questions that a step rule asks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common.arrays import TINY, Array
from .._common.state import Stateful
from . import polytope
from .box import Box
from .constraints import Constraints
from .feasible import Feasible
from .lattice import Lattice
from .schedules import Radius, Truncation, make_schedule

TOUCHING = 1e-8  # of the scale: a constraint this near to x is active
RETRIES = 5  # guesses at a feasible start, should the constraints have no slope at x0


class Region(Stateful):
    """Methods act on the last axis. Where a search fails, the feasible `origin` stands in."""

    saved = ("schedule",)

    def __init__(
        self,
        x0: Array,
        runs: tuple[int, ...],
        scale: Array,
        box: Box,
        constraints: Constraints,
        steps: Array | None,
        schedule: Radius | Truncation | None,
        lattice: type[Lattice] = Lattice,
    ) -> None:
        self.box, self.constrained = box, bool(constraints)
        self.lattice = None if steps is None else lattice(steps, box)
        self._iterates = Feasible(box, constraints, scale)
        self._probes = Feasible(box, constraints.for_probes(), scale)
        self._confines_probes = bool(self._probes.constraints)
        # With every variable fixed there is no search, but a rule must still be set up.
        self.movable = np.flatnonzero(box.free) if box.free.any() else np.arange(1)
        self._anchor = self._feasible_start(x0)
        self.start = np.broadcast_to(self._anchor, (*runs, x0.size))
        self.schedule = make_schedule(schedule, self.start)

    def _feasible_start(self, x0: Array) -> Array:
        feasible, rng = self._iterates, np.random.default_rng(0)
        for retry in range(RETRIES if feasible.constraints.curved else 1):
            guess = self.box.clip(x0 + feasible.scale * rng.normal(size=x0.size)) if retry else None
            x = feasible.nearest(x0, feasible.scale, guess)
            if x is not None and self.lattice:
                x = self.lattice.settle(feasible, x)
            if x is not None:
                return x
        raise ValueError(
            "No feasible point was found: the constraints seem to leave an empty set, together with"
            " any bounds, integrality and granularity. At x0 they are violated by"
            f" {self.violation(x0):.3g}. Check them; if they are nonlinear, give a feasible x0."
        )

    def _onto(self, feasible: Feasible, target: Array, scale: Array, origin: Array) -> Array:
        x = feasible.nearest(target, scale)
        x = feasible.nearest(target, scale, guess=origin) if x is None else x
        return origin if x is None else x

    def _whole(self, feasible: Feasible, x: Array) -> Array:
        point = self.lattice.settle(feasible, x) if self.lattice else x
        return self._anchor if point is None else point

    @property
    def pinned(self) -> bool:
        """Whether the bounds and the linear equalities leave one point only."""
        rows, free = self._iterates.constraints.linear, self.box.free
        equalities = rows.matrix[rows.low == rows.high]
        if len(equalities) < free.sum():
            return False
        return not free.any() or not polytope.tangent(self.box, rows, self._iterates.scale).size

    def allows(self, x: Array) -> bool:
        return self._iterates.contains(x)

    def neighbours(self, x: Array) -> list[Array]:
        """The allowed points that differ from `x` by one step of the grid, in one variable."""
        return list(filter(self.allows, self.lattice.neighbours(x))) if self.lattice else []

    def violation(self, x: Array) -> float:
        return self._iterates.constraints.violation(x)

    def nearest(self, x: Array, origin: Array, gain: Any = None) -> Array:
        """The nearest point within the bounds and constraints.

        A step that weighs the variables by `gain` must be projected with the same weights, or it
        would come to rest at the wrong point of a constraint.
        """
        if not self.constrained:
            return self.box.clip(x)
        scale = self._iterates.scale if gain is None else np.sqrt(np.abs(gain)) + TINY
        return _each(partial(self._onto, self._iterates), x, scale, origin)

    def nearest_along(self, target: Array, metric: Array, origin: Array) -> Array:
        """The allowed point `target + metric @ w` with the shortest w."""
        x = self._iterates.nearest_along(target, metric)
        return self.nearest(target if x is None else x, origin)

    def whole_along(self, target: Array, metric: Array, origin: Array) -> Array:
        """The same, or nearly, among the points that are whole where they must be."""
        x = self.lattice.nearest_along(self._iterates, target, metric) if self.lattice else None
        return origin if x is None else x

    def active_normals(self, x: Array) -> Array | None:
        """A row for each inequality that `x` lies on, or None if a curved constraint holds it."""
        rows = self._iterates.linearized(x)
        gaps = np.minimum(rows.values(x) - rows.low, rows.high - rows.values(x))
        active = gaps <= TOUCHING * np.abs(rows.matrix) @ self._iterates.scale
        if active[len(self._iterates.constraints.linear.low) :].any():
            return None
        touching = self.box.free & ((x == self.box.low) | (x == self.box.high))
        return np.r_[np.eye(x.size)[touching], rows.matrix[active & (rows.low < rows.high)]]

    def tangent(self, scale: Array) -> Array:
        """Orthonormal columns that span the allowed moves, in units of `scale`."""
        basis = polytope.tangent(self.box, self._iterates.constraints.linear, scale)
        return basis if basis.size else np.eye(scale.size, 1)

    def project(self, target: Array, origin: Array, n: int, gain: Any = None) -> Array:
        """Where the n-th step lands when it aims for `target`."""
        if self.schedule is None:
            return self.nearest(target, origin, gain)
        return self.schedule.project(target, n, partial(self.nearest, origin=origin, gain=gain))

    def settle(self, x: Array) -> Array:
        """An iterate as the objective and the user may see it."""
        if self.lattice is None:
            return x
        if not self.constrained:
            return self.lattice.round(x)
        return _each(partial(self._whole, self._iterates), x)

    def pairs(self, x: Array, offsets: Array) -> tuple[Array, Array]:
        """Probes x + offset, x - offset, ... moved to where calls are allowed, and the offsets."""
        points = np.empty((2 * len(offsets), *x.shape))
        if self.lattice:
            points[0::2], points[1::2], offsets = self.lattice.pairs(x, offsets)
        elif len(offsets) == 1:  # spares NumPy's broadcasting, which is slow on small arrays
            offset = offsets[0]
            np.add(x, offset, points[0])
            np.subtract(x, offset, points[1])
        else:
            points[0::2], points[1::2] = x + offsets, x - offsets
        if self._confines_probes:
            return _each(self._allowed_probe, points, x), offsets
        return self.box.clip(points), offsets

    def within(self, points: Array, origin: Array, most: Array) -> Array:
        """Each point, or an allowed one near it, at most `most` from the allowed `origin`."""
        near = Box(*(self._end_of_reach(origin, sign * most) for sign in (-1, 1)))
        if not self.constrained:
            return np.clip(points, near.low, near.high)
        return _each(self._allowed_within, points, origin, near.low, near.high)

    def _end_of_reach(self, origin: Array, move: Array) -> Array:
        end = origin + move
        end = np.where(np.abs(end - origin) > np.abs(move), np.nextafter(end, origin), end)
        end = self.box.clip(end)
        return self.lattice.round(end) if self.lattice else end

    def _allowed_within(self, point: Array, origin: Array, low: Array, high: Array) -> Array:
        """A point that kept to all constraints still does, and any other to those on probes."""
        near = Box(low, high)
        if np.array_equal(near.clip(point), point):
            return point
        limits = self._iterates if self.allows(point) else self._probes
        feasible = Feasible(near, limits.constraints, limits.scale)
        x: Array | None = self._onto(feasible, point, feasible.scale, origin)
        if self.lattice and x is not None:
            x = Lattice(self.lattice.steps, near).settle(feasible, x)
        return origin if x is None else x

    def _allowed_probe(self, point: Array, origin: Array) -> Array:
        return self._whole(
            self._probes, self._onto(self._probes, point, self._probes.scale, origin)
        )


def _each(find: Callable[..., Array], points: Array, *others: Array) -> Array:
    """Apply a function of single points along the last axis."""
    rows = (
        np.broadcast_to(a, points.shape).reshape(-1, points.shape[-1]) for a in (points, *others)
    )
    return np.reshape(list(map(find, *rows)), points.shape)
