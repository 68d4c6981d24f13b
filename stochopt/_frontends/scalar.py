"""The conventions of `scipy.optimize.minimize_scalar`: numbers for arrays, and no start."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.arrays import Array
from .solve import Function, solve

DEFAULT_BRACKET = (0, 1)  # SciPy's


class _OnArray:
    """A class, so that a pool can pickle it. `__wrapped__` keeps `fun`'s signature in sight."""

    def __init__(self, fun: Function) -> None:
        self.__wrapped__ = fun

    def __call__(self, x: Array, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(x[0] if x.ndim == 1 else x.ravel(), *args, **keywords)


def solve_scalar(method: str, fun: Function, args: Any, options: dict[str, Any]) -> OptimizeResult:
    """Start in the middle of the bracket, or else of the bounds."""
    bracket, bounds = options.pop("bracket", None), options.get("bounds")
    if bounds is not None:
        options["bounds"] = [bounds]
    if bracket is None:
        ends = np.array(DEFAULT_BRACKET if bounds is None else bounds, float)
        bracket = ends[np.isfinite(ends)] if np.isfinite(ends).any() else DEFAULT_BRACKET
    points = checks.reals("bracket", bracket, "two or three numbers")
    if bounds is None and options.keys().isdisjoint({"a", "c", "x_scale"}) and np.ptp(points):
        options["x_scale"] = np.ptp(points) / 2
    result = solve(
        method, _OnArray(checks.function("fun", fun)), np.median(points), args, None, options
    )
    result.x, result.x_stderr = result.x[0], result.x_stderr[0]
    return result
