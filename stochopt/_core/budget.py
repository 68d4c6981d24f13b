"""How the calls are shared between the search and the final value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._options.settings import Settings

CALLS_PER_VARIABLE, DEFAULT_RANGE = 200, (1000, 100_000)
DEFAULT_STEPS = 10  # the default budget holds at least so many, however costly they are
FEW_CALLS = 40  # with fewer, the default rule spares just the two that a standard error takes
FINAL_SHARE, FINAL_RANGE = 0.02, (4, 50)  # past 50 calls the standard error falls too slowly


@dataclass(frozen=True)
class Budget:
    search_calls: float  # infinite when only `maxiter` or `maxtime` limits the run
    maxiter: float
    final_calls: int


def plan_budget(settings: Settings, first_step: int) -> Budget:
    """`first_step` is the fewest calls that complete one iteration."""
    maxfev, final = settings.maxfev, settings.final_calls
    if settings.pairwise and settings.max_step is not None:
        final = 0  # they are duels with the start, which may be out of reach
    least = first_step + (final or 0)
    # The textbook's gains need a number of calls, so a time alone cannot stand in for it.
    is_open_ended = settings.maxtime and settings.rule == "adaptive"
    if maxfev is None and settings.maxiter is None and not is_open_ended:
        usual = _clip(CALLS_PER_VARIABLE * settings.x0.size, DEFAULT_RANGE) * settings.replications
        maxfev = max(usual, DEFAULT_STEPS * first_step) + (final or 0)
    if maxfev is not None and maxfev < least:
        raise ValueError(
            f"maxfev={maxfev} is too small for one step with these options: the minimum is {least}."
        )
    calls, maxiter = maxfev or math.inf, settings.maxiter or math.inf
    if final is None:
        final = int(min(_final_share(settings, calls, maxiter * first_step), calls - least))
    return Budget(calls - final, maxiter, final)


def fit_to_time(ceiling: Budget, settings: Settings, calls: float) -> Budget:
    """The budget of a run whose time holds so many `calls` in all, within the `ceiling`."""
    final = ceiling.final_calls
    if settings.final_calls is None:
        final = min(final, _final_share(settings, calls))
    at_once = settings.calls_at_once or 1  # a few final calls take as long as a full set of workers
    search_calls = np.floor(calls) - math.ceil(final / at_once) * at_once
    if search_calls >= ceiling.search_calls:
        return ceiling
    return Budget(max(int(search_calls), 0), ceiling.maxiter, final)


def _final_share(settings: Settings, calls: float, by_maxiter: float = math.inf) -> int:
    if settings.rule == "adaptive" and calls < FEW_CALLS:
        return 2
    return _clip(FINAL_SHARE * min(calls, by_maxiter), FINAL_RANGE)


def _clip(number: float, limits: tuple[int, int]) -> int:
    return int(min(max(number, limits[0]), limits[1]))
