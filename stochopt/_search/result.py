"""`result_`: the answer with its errors and its diagnosis, in the parameters' own units."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array
from .._core.diagnosis import MEANINGS, UNSUPPORTED
from .._core.status import Status
from .budget import Budget
from .log import Log
from .race import Race
from .space import Candidate, Scale
from .stages import Stages

FAILED = "SPSA failed, so the answer is in doubt. Look for failed fits in cv_results_."
# The solvers' remedies name options that a search does not have, and a `fun` that it hides.
SEARCH_MEANINGS = MEANINGS | {
    "no_signal": "No change of the score stood out from the noise near the answer, as on a plateau."
    " Give more fits, or other distributions.",
    "flat": "Some parameter has no effect that the search can see, so it has no x_stderr. Leave it"
    " out of param_distributions, or give more fits.",
    "not_smooth": "The score has a kink or a step near the answer, so x_stderr is widened or"
    " withheld.",
    "rare_events": "A few extreme scores weigh much in the mean. Look for them in cv_results_.",
    "drift": "The scores changed in the course of the search, so earlier fits may mislead.",
}


def make_result(log: Log, stages: Stages, budget: Budget, max_time: float | None) -> OptimizeResult:
    """That of SPSA if it ran, or else that of the race. `add_score` completes it."""
    answer = log.rounds[-1].fits[0].candidate
    if log.optimizer:
        result, remarks = _of_spsa(log.optimizer.result(), stages.flat)
    else:
        result, remarks = _of_race(answer, stages.race, budget)
    if budget.is_short_of_time:
        remarks.append(f"The time of max_time={max_time:g} s is spent.")
    result.update(
        x=dict(answer.positions),
        success=not result.status and UNSUPPORTED.isdisjoint(result.diagnosis),
        message=" ".join(remarks),
    )
    return _in_own_units(result, answer.space.scales)


def add_score(result: OptimizeResult, scores: Array) -> None:
    """From the final fits, with `error_score` for those that failed."""
    with np.errstate(invalid="ignore"):  # error_score may be infinite
        spread = scores.std(ddof=1) if scores.size > 1 else np.nan
    stderr = float(spread / scores.size**0.5)
    result.update(fun=float(scores.mean()), fun_stderr=stderr, final_calls=scores.size)
    if not np.isfinite(result.fun):
        result.update(success=False, message=f"{result.message} A final fit has no finite score.")


def _of_spsa(result: OptimizeResult, flat: list[str]) -> tuple[OptimizeResult, list[str]]:
    """Its own message would speak of options that a search does not have."""
    # A few dozen duels can show a curvature by chance. The race has seen the whole of each scale.
    result.x_stderr |= dict.fromkeys(flat, np.nan)
    if flat:
        result.diagnosis = tuple(word for word in MEANINGS if word in {*result.diagnosis, "flat"})
    reason = "SPSA's fits do not pin the answer down"
    meanings = [SEARCH_MEANINGS[word].format(reason=reason) for word in result.diagnosis]
    ending = "SPSA settled the parameters." if result.status == Status.BUDGET_SPENT else FAILED
    return result, [ending, *meanings]


def _of_race(answer: Candidate, race: Race, budget: Budget) -> tuple[OptimizeResult, list[str]]:
    remarks = ["The race settled the parameters."]
    diagnosis: tuple[str, ...] = ()
    if race.is_level and not budget.is_short_of_time:
        remarks, diagnosis = ["All candidates tied. Widen the distributions."], ("no_signal",)
    elif answer.space.scales:
        diagnosis = ("not_judged",)
        remarks.append(_how_to_get_error_bars(budget))
    duels = race.duels(answer)
    result = OptimizeResult(
        x_stderr=dict.fromkeys(answer.positions, np.nan),
        status=0,
        diagnosis=diagnosis,
        nit=0,
        nfev=len(duels["x"]),
        measurements=duels,
    )
    return result, remarks


def _how_to_get_error_bars(budget: Budget) -> str:
    if budget.is_short_of_time:
        return "For error bars, give more time."
    if budget.for_spsa:
        return "For error bars, give more fits: too few were left for SPSA."
    return f"For error bars, give max_fits of {budget.smallest_with_spsa()} or more."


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
