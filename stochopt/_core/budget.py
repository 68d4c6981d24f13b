"""How the calls are shared between the search and the final value."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._options.settings import Settings

CALLS_PER_VARIABLE, DEFAULT_RANGE = 200, (1000, 100_000)
DEFAULT_STEPS = 10  # the default budget holds at least so many, however costly they are
FEW_CALLS = 40  # with fewer, the default rule spares just the two that a standard error takes
FINAL_SHARE, FINAL_RANGE = 0.02, (4, 50)  # past 50 calls the standard error falls too slowly


@dataclass(frozen=True)
class Budget:
    search_calls: float  # infinite when only `maxiter` limits the run
    maxiter: float
    final_calls: int


def plan_budget(settings: Settings, first_step: int) -> Budget:
    """`first_step` is the fewest calls that complete one iteration."""
    maxfev, final = settings.maxfev, settings.final_calls
    least = first_step + (final or 0)
    if maxfev is None and settings.maxiter is None:
        usual = _clip(CALLS_PER_VARIABLE * settings.x0.size, DEFAULT_RANGE) * settings.replications
        maxfev = max(usual, DEFAULT_STEPS * first_step) + (final or 0)
    if maxfev is not None and maxfev < least:
        raise ValueError(
            f"maxfev={maxfev} is too small for one step with these options: the minimum is {least}."
        )
    calls, maxiter = maxfev or math.inf, settings.maxiter or math.inf
    if final is None:
        share = _clip(FINAL_SHARE * min(calls, maxiter * first_step), FINAL_RANGE)
        if settings.rule == "adaptive" and calls < FEW_CALLS:
            share = 2
        final = int(min(share, calls - least))
    return Budget(calls - final, maxiter, final)


def _clip(number: float, limits: tuple[int, int]) -> int:
    return int(min(max(number, limits[0]), limits[1]))
