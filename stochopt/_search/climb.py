"""SPSA along the scales, from the winner of the race."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .._common.moments import Moments
from .._core.batch import FINAL, SEARCH
from .._core.result import results
from .._core.run import Run
from .._options.parse import parse_settings
from .fits import Fitter
from .space import Candidate, Scale
from .splits import Split

FIRST_SCALE = 0.25  # of a scale's length


def climb(
    start: Candidate, fitter: Fitter, splits: Iterator[Split], options: dict[str, Any]
) -> OptimizeResult:
    """A run with these further options. Points with the same seed get the same split."""
    if not (scales := start.space.scales):
        return _score_only(start.params, fitter, splits, options["final_calls"])
    run = Run(parse_settings("spsa", start.positions, options | _options(scales)))
    unpack, row = run.settings.layout.unpack, run.settings.row
    while not run.done:
        calls = run.ask()
        split_of = {seed: next(splits) for seed in dict.fromkeys(calls.seeds())}
        params = [replace(start, positions=unpack(x)).params for x in calls.points]
        pairs = list(zip(params, map(split_of.__getitem__, calls.seeds()), strict=True))
        stage = {SEARCH: "search", FINAL: "final"}.get(calls.purpose, "control")
        run.tell(fitter.score(pairs, stage)[:, None], row, calls.start + np.arange(len(pairs)))
    return _in_own_units(results(run)[0], scales)


def _options(scales: dict[str, Scale]) -> dict[str, Any]:
    return {
        "bounds": {name: (0, scale.end) for name, scale in scales.items()},
        "x_scale": {name: FIRST_SCALE * scale.end for name, scale in scales.items()},
        "integrality": {name: scale.is_whole for name, scale in scales.items()},
        "maximize": True,
        "crn": True,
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
    columns = zip(scales.values(), positions.T, strict=True)
    return np.array([[scale.value(at) for at in own] for scale, own in columns], float).T


def _score_only(
    params: dict[str, Any], fitter: Fitter, splits: Iterator[Split], fits: int
) -> OptimizeResult:
    scores = Moments.of(fitter.score([(params, next(splits)) for _ in range(fits)], "final"))
    return OptimizeResult(
        x={},
        x_stderr={},
        fun=float(scores.mean),
        fun_stderr=float(scores.stderr),
        success=bool(scores.count),
        status=0 if scores.count else 3,
        message="The race settled all parameters, as none of them has a scale.",
        diagnosis=(),
        nit=0,
        nfev=fits,
    )
