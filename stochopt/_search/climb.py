"""SPSA along the scales from the leader of the race, which gives the answer its error bars."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .._core.diagnosis import UNSUPPORTED
from .._frontends.optimizer import Optimizer
from .fits import Fitter
from .race import Race
from .space import Candidate, Scale, Space
from .splits import Split

FIRST_SCALE = 0.1  # of a scale's length
FEWEST_FITS = 50  # with fewer, SPSA can give no error bars, and the race makes better use of them


def share_of_spsa(spaces: list[Space], fits: int) -> int:
    return fits // 2 if fits >= 2 * FEWEST_FITS and any(own.scales for own in spaces) else 0


def climb(
    start: Candidate, fitter: Fitter, splits: Iterator[Split], fits: int, rng: np.random.Generator
) -> OptimizeResult:
    """Each call is a duel of two candidates on a split of its own, whose luck then cancels."""
    scales = start.space.scales
    optimizer = Optimizer(start.positions, maxfev=fits // 2, rng=rng, **_options(scales))
    while not optimizer.done:
        duels = zip(optimizer.ask().points, splits, strict=False)
        sides = [(replace(start, positions=x).params, split) for own, split in duels for x in own]
        scores = fitter.score(sides, "search")
        optimizer.tell(scores[0::2] - scores[1::2])
    return _in_own_units(optimizer.result(), scales)


def stay(leader: Candidate, race: Race) -> OptimizeResult:
    """The result where the race has the last word."""
    scales, duels = leader.space.scales, race.duels(leader)
    message = "The race settled the parameters."
    diagnosis: tuple[str, ...] = ()
    if race.is_level:
        message, diagnosis = "All candidates tied. Widen the distributions.", ("no_signal",)
    elif scales:
        message += " For error bars, give max_fits of 110 or more."
        diagnosis = ("not_judged",)
    result = OptimizeResult(
        x=dict(leader.positions),
        x_stderr=dict.fromkeys(scales, np.nan),
        success=UNSUPPORTED.isdisjoint(diagnosis),
        status=0,
        message=message,
        diagnosis=diagnosis,
        nit=0,
        nfev=len(duels["x"]),
        measurements=duels,
    )
    return _in_own_units(result, scales)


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
    for table in result.keys() & {"history", "measurements"} if scales else ():
        result[table]["x"] = _values(result[table]["x"], scales)
    result.scales = scales
    return result


def _values(positions: Array, scales: dict[str, Scale]) -> Array:
    columns = zip(scales.values(), np.moveaxis(positions, -1, 0), strict=True)
    return np.stack([np.vectorize(s.value, otypes=[float])(own) for s, own in columns], -1)
