"""SPSA along the scales, from the winner of the race."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .._frontends.optimizer import Optimizer
from .fits import Fitter
from .space import Candidate, Scale
from .splits import Split

FIRST_SCALE = 0.15  # of a scale's length


def climb(
    start: Candidate, fitter: Fitter, splits: Iterator[Split], fits: int, rng: np.random.Generator
) -> OptimizeResult:
    """Each call is a duel of two candidates on a split of its own, whose luck then cancels."""
    if not (scales := start.space.scales):
        message = "The race settled all parameters, as none of them has a scale."
        return OptimizeResult(
            x={}, x_stderr={}, success=True, status=0, message=message, diagnosis=(), nit=0, nfev=0
        )
    optimizer = Optimizer(start.positions, maxfev=fits // 2, rng=rng, **_options(scales))
    while not optimizer.done:
        duels = zip(optimizer.ask().points, splits, strict=False)
        sides = [(replace(start, positions=x).params, split) for own, split in duels for x in own]
        scores = fitter.score(sides, "search")
        optimizer.tell(scores[0::2] - scores[1::2])
    return _in_own_units(optimizer.result(), scales)


def _options(scales: dict[str, Scale]) -> dict[str, Any]:
    return {
        "bounds": {name: (0, scale.end) for name, scale in scales.items()},
        "x_scale": {name: FIRST_SCALE * scale.end for name, scale in scales.items()},
        "integrality": {name: scale.is_whole for name, scale in scales.items()},
        "maximize": True,
        "pairwise": True,
        "crn": True,
        "final_calls": 0,
        "history": True,
    }


def _in_own_units(result: OptimizeResult, scales: dict[str, Scale]) -> OptimizeResult:
    for name, scale in scales.items():
        ends = scale.between(result.x[name] + result.x_stderr[name] * np.array([-1, 1]))
        result.x[name], result.x_stderr[name] = scale.value(result.x[name]), float(np.ptp(ends) / 2)
    for table in result.history, result.measurements:
        table["x"] = _values(table["x"], scales)
    result.scales = scales
    return result


def _values(positions: Array, scales: dict[str, Scale]) -> Array:
    columns = zip(scales.values(), np.moveaxis(positions, -1, 0), strict=True)
    return np.stack([np.vectorize(s.value, otypes=[float])(own) for s, own in columns], -1)
