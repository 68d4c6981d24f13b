"""The sizes and the combinations of options that a run can serve."""

from __future__ import annotations

import numpy as np

from .._common import checks
from .._regions.schedules import Truncation
from .settings import Settings

MOST_ADAPTIVE = 10**7  # variables; its rounds hold several copies of x
MOST_FITTED = 512  # variables; a fit costs their cube
MOST_NUMBERS = 4 * 10**8  # in the points of one round, which then take 3.2 GB
FEWEST_ROUNDS = 3


def check_support(settings: Settings) -> None:
    _check_combination(settings)
    _check_restarts(settings)
    _check_max_step(settings)
    _check_variables(settings)
    _check_rounds(settings)


def _check_combination(settings: Settings) -> None:
    is_limited = settings.outcome_limits is not None
    if settings.measure != "value" and (is_limited or settings.pairwise):
        name = "An OutcomeConstraint" if is_limited else "pairwise=True"
        raise ValueError(f"{name} does not go with {settings.method}. Use spsa or fdsa.")
    if is_limited and settings.pairwise:
        raise ValueError(
            "An OutcomeConstraint does not go with pairwise=True, as a duel measures no level."
            " Leave one of them out."
        )
    if settings.rule == "textbook" and (is_limited or settings.method == "least_squares"):
        name = "An OutcomeConstraint" if is_limited else "least_squares"
        raise ValueError(
            f"{name} needs the adaptive rule. Leave out rule, the gains, average and scaled."
        )


def _check_restarts(settings: Settings) -> None:
    obstacles = {
        "the textbook rule": settings.rule == "textbook",
        "a root or a gradient": settings.method == "robbins_monro",
        "pairwise=True": settings.pairwise,
        "an OutcomeConstraint": settings.outcome_limits is not None,
        "bound_schedule": settings.bound_schedule is not None,
    }
    for name in (name for name, is_given in obstacles.items() if is_given and settings.restarts):
        raise ValueError(
            f"restarts={settings.restarts} does not go with {name}. It is for losses and least"
            " squares under the adaptive rule. Leave one of them out."
        )


def _check_max_step(settings: Settings) -> None:
    jumps = {
        f"restarts={settings.restarts}, which jump to other starts": settings.restarts,
        "a Truncation, which jumps to its reset": isinstance(settings.bound_schedule, Truncation),
        "final_calls and pairwise=True, as those duels jump back to x0": (
            settings.pairwise and settings.final_calls
        ),
    }
    for name in (name for name, does in jumps.items() if does and settings.max_step is not None):
        raise ValueError(f"max_step does not go with {name}. Leave one of them out.")


def _check_variables(settings: Settings) -> None:
    if settings.rule == "textbook":
        return
    if (size := settings.x0.size) > MOST_ADAPTIVE:
        raise ValueError(
            f"x0 has {size:,} variables, and the adaptive rule's limit is {MOST_ADAPTIVE:,}."
            ' Pass rule="textbook".'
        )
    if settings.needs_model and (free := settings.box.free.sum()) > MOST_FITTED:
        remedy = 'Pass rule="textbook".' if settings.pairwise else "Fix some by equal bounds."
        raise ValueError(
            f"x0 has {free:,} free variables, and the adaptive rule's limit is {MOST_FITTED} for"
            f" least squares, duels and an OutcomeConstraint. {remedy}"
        )


def _check_rounds(settings: Settings) -> None:
    size, batch, maxfev = settings.x0.size, settings.batch_size or 0, settings.maxfev or np.inf
    for name, count, calls in ("batch_size", batch, 1), ("replications", settings.replications, 2):
        if count * calls * size > MOST_NUMBERS:
            raise ValueError(
                f"With {name}={count:,} and {size:,} variables, the points of a round pass"
                f" the limit of {MOST_NUMBERS:,} numbers. Lower {name}."
            )
    if maxfev < batch * min(FEWEST_ROUNDS, settings.maxiter or np.inf):
        checks.warn(
            f"batch_size={batch} leaves fewer than {FEWEST_ROUNDS} steps in maxfev={maxfev}, as x"
            " moves once a batch. Lower batch_size, or raise maxfev."
        )
