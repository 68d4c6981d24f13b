"""SciPy's forms of constraint, as linear rows and curved functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from .._common import checks
from .._common.arrays import Array
from .outcomes import OutcomeConstraint, merge_limits

MOST_CURVED = 10**4  # variables; the projection holds square matrices
FORMS = (
    "a LinearConstraint, a NonlinearConstraint, an OutcomeConstraint, a dict with 'type' and"
    " 'fun', or a list of them"
)


@dataclass(frozen=True)
class Linear:
    """low <= matrix @ x <= high."""

    matrix: Array
    low: Array
    high: Array
    keep: Array  # whether probes must satisfy the row too

    def values(self, x: Array) -> Array:
        return x @ self.matrix.T

    def rows(self, which: Array) -> Linear:
        return Linear(*(part[which] for part in vars(self).values()))

    def inset(self, margin: Array) -> Linear:
        """With the kept inequalities tightened by the effect of this margin in each variable."""
        change = np.minimum(self.keep * (np.abs(self.matrix) @ margin), (self.high - self.low) / 2)
        return replace(self, low=self.low + change, high=self.high - change)

    def __add__(self, other: Linear) -> Linear:
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Linear(*map(np.concatenate, parts))


@dataclass(frozen=True)
class Curved:
    """low <= fun(x) <= high."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    low: Array
    high: Array
    keep: Array

    def values(self, x: Array) -> Array:
        return np.asarray(self.fun(x.copy(), *self.args), float).reshape(self.low.shape)

    def kept(self) -> Curved:
        low, high = np.where(self.keep, self.low, -np.inf), np.where(self.keep, self.high, np.inf)
        return replace(self, low=low, high=high)

    def tangents(self, x: Array, ahead: Array, behind: Array) -> Linear:
        """The constraint made linear at `x`. Without a `jac`, differences reach the other two."""
        if self.jac:
            matrix = _dense(self.jac(x.copy(), *self.args)).reshape(-1, x.size)
        else:
            matrix = np.zeros((self.low.size, x.size))
            for i in np.flatnonzero(ahead > behind):
                own = np.arange(x.size) == i
                high, low = (self.values(np.where(own, end, x)) for end in (ahead, behind))
                matrix[:, i] = (high - low) / (ahead[i] - behind[i])
        offset = matrix @ x - self.values(x)
        return Linear(matrix, self.low + offset, self.high + offset, self.keep)


@dataclass(frozen=True)
class Constraints:
    linear: Linear
    curved: tuple[Curved, ...] = ()

    def __bool__(self) -> bool:
        return bool(len(self.linear.low) or self.curved)

    @property
    def parts(self) -> tuple[Linear | Curved, ...]:
        return self.linear, *self.curved

    def for_probes(self) -> Constraints:
        """The linear equalities, and all that is marked `keep_feasible`."""
        linear = self.linear.rows(self.linear.keep | (self.linear.low == self.linear.high))
        return Constraints(linear, tuple(each.kept() for each in self.curved if each.keep.any()))

    def keeps(self, x: Array) -> bool:
        """Whether the inequalities marked `keep_feasible` hold exactly."""
        marked = (part for part in self.parts if part.keep.any())
        return not any(excess(p, x)[p.keep & (p.low < p.high)].any() for p in marked)

    def violation(self, x: Array) -> float:
        """The largest, in each constraint's own units. Infinite where one cannot be computed."""
        return max(float(excess(part, x).max(initial=0)) for part in self.parts)


def excess(part: Linear | Curved, x: Array) -> Array:
    values = part.values(x)
    finite = np.where(np.isfinite(values), values, 0)
    return np.where(finite == values, np.abs(finite - np.clip(finite, part.low, part.high)), np.inf)


def sort_constraints(given: Any) -> tuple[list[Any], Array | None]:
    """Those on x, and the limits on the outcomes."""
    given = () if given is None else checks.listed(given)
    each = given if isinstance(given, list | tuple | set | np.ndarray) else [given]
    noisy = [own for own in each if isinstance(own, OutcomeConstraint)]
    on_x = [own for own in each if not isinstance(own, OutcomeConstraint)]
    return on_x, merge_limits(noisy) if noisy else None


def parse_constraints(given: list[Any], x0: Array) -> Constraints:
    nothing = np.empty(0)
    linear, curved = Linear(np.empty((0, x0.size)), nothing, nothing, nothing > 0), []
    for each in given:
        if isinstance(each, LinearConstraint | Bounds):
            linear += _parse_linear(each, x0.size)
        elif isinstance(each, NonlinearConstraint):
            curved.append(_parse_curved(each, (), x0))
        elif isinstance(each, Mapping) and {"type", "fun"} <= each.keys():
            kind = checks.choice("constraints' type", str(each["type"]).lower(), ("eq", "ineq"))
            modern = NonlinearConstraint(each["fun"], 0, 0 if kind == "eq" else np.inf)
            modern.jac, modern.keep_feasible = each.get("jac"), each.get("keep_feasible", False)
            curved.append(_parse_curved(modern, tuple(each.get("args", ())), x0))
        else:
            raise TypeError(checks.complaint("constraints", each, FORMS))
    return Constraints(linear, tuple(curved))


def _parse_linear(given: Any, size: int) -> Linear:
    matrix = np.eye(size) if isinstance(given, Bounds) else _dense(given.A)
    if matrix.shape[1] != size or not np.isfinite(matrix).all():
        allowed = f"finite, with a column for each of the {size} variables"
        raise ValueError(checks.complaint("constraints' matrix", matrix, allowed))
    return Linear(matrix, *_parse_limits(given, len(matrix)))


def _parse_curved(given: Any, args: tuple[Any, ...], x0: Array) -> Curved:
    if x0.size > MOST_CURVED:
        raise ValueError(
            f"Nonlinear constraints take at most {MOST_CURVED:,} variables, and x0 has {x0.size:,}."
        )
    fun = checks.function("constraints' fun", given.fun)
    first, again = (
        checks.reals("What constraints' fun returns", fun(x0.copy(), *args), "real numbers")
        for _ in range(2)
    )
    if not np.allclose(first, again, rtol=1e-12, atol=0, equal_nan=True):
        raise ValueError(
            f"constraints must be free of noise, but one gave {first} and then {again} at x0."
            " Return a noisy one from fun as an outcome, and limit it by an OutcomeConstraint."
        )
    jac = given.jac if callable(given.jac) else None
    return Curved(fun, jac, args, *_parse_limits(given, first.size))


def _parse_limits(given: Any, rows: int) -> tuple[Array, Array, Array]:
    allowed = f"lb <= ub, with one of each or {rows}"
    complaint = checks.complaint("constraints' limits", (given.lb, given.ub), allowed)
    try:
        low, high, keep = (
            np.broadcast_to(np.array(part, float), rows)
            for part in (given.lb, given.ub, given.keep_feasible)
        )
    except ValueError:
        raise ValueError(complaint) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{complaint} They leave no feasible point.")
    return low, high, keep > 0


def _dense(matrix: Any) -> Array:
    return np.array(matrix.toarray() if issparse(matrix) else matrix, float, ndmin=2)
