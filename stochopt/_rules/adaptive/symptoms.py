"""Signs that the model does not tell the whole truth, from evidence that it cannot fake."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, kolmogorov

from ..._common.arrays import TINY, Array
from .fit import Fit
from .goals.base import QuadraticModel

FALSE_ALARM = 1e-3  # of each test, on a function that deserves none
CENTRAL, OUTER = 0.4, (2.0, 30.0)  # probe lengths: next to x, and where the rise is judged
HEAVY_SHARE = 0.7  # of the squared residuals, in the largest twelfth of them


def _distances(fit: Fit) -> Array:
    """The root mean square distance of each pair from x."""
    return np.sqrt(fit.rows.reach[: fit.rows.pairs])


def growth_exponent(fit: Fit) -> tuple[float, float]:
    """The power of the distance by which the values rise beyond the probes, and its error.

    It is 1 at a kink. Pairs that are too far for the fit count too, as they show it best.
    """
    z, values = fit.view.locate(fit.pairs.points), fit.pairs.parts[1, :, 0] - fit.level[0]
    distances = np.sqrt((z**2).sum(-1).mean(0))
    used = (OUTER[0] < distances) & (distances < OUTER[1]) & (values > 0) & (fit.pairs.calls[1] > 0)
    logs, rises = np.log(distances[used]), np.log(values[used])
    if len(logs) < 5 or np.ptp(logs) < np.log(2):
        return 2.0, np.inf
    logs, rises = logs - logs.mean(), rises - rises.mean()
    exponent = logs @ rises / (logs @ logs)
    return float(exponent), float(np.linalg.norm(logs * (rises - exponent * logs)) / (logs @ logs))


def improvement(simple: Fit, rich: Fit) -> float:
    """In standard errors, by how much more than chance the richer fit lowers the residuals."""
    (before, few), (after, many) = (
        (np.sum(b.residuals(simple.rows) ** 2 / b.used_variance), b.posterior.determined.sum())
        for b in (simple.blocks[0], rich.blocks[0])
    )
    return float((before - after - (many - few)) / np.sqrt(2 * max(many - few, 1)))


def wandering(shifts: Array) -> Array:
    """For each row of parts in the order of time: how far their sum strays, if beyond chance."""
    excursion = np.abs(np.cumsum(shifts - shifts.mean(1, keepdims=True), axis=1)).max(1, initial=0)
    chance = kolmogorov(excursion / (np.linalg.norm(shifts, axis=1) + TINY))
    return np.where(chance * len(shifts) < FALSE_ALARM, excursion, 0)


def level_drifts(fit: Fit) -> bool:
    """By the calls at or next to x, and only by more than the model may be wrong there."""
    rows = fit.rows
    near = (rows.width[: rows.pairs] == 0) & (_distances(fit) < CENTRAL)
    for block in fit.blocks if near.any() else ():
        residuals = block.residuals(rows)[:, rows.pairs :][:, near]
        if (
            block.repeatability
            and (wandering(residuals) > 0.1 * near.sum() * block.repeatability**0.5 / 4).any()
        ):
            return True
    return False


def has_rare_costs(fit: Fit) -> bool:
    """Whether a few values, all on one side, make up most of the noise."""
    block, rows = fit.blocks[0], fit.rows
    residuals = (block.residuals(rows)[0] / np.sqrt(block.variance))[rows.pairs :]
    largest = residuals[np.argsort(-np.abs(residuals))[: max(3, rows.pairs // 12)]]
    is_one_sided = abs(largest.sum()) > 0.9 * np.abs(largest).sum()
    return bool(is_one_sided and largest @ largest > HEAVY_SHARE * residuals @ residuals)


def sees_nothing(fit: Fit, model: QuadraticModel) -> bool:
    slopes = fit.t_value(fit.slope_terms(model.axes)).ravel()
    chances = chdtrc(len(slopes), slopes @ slopes), chdtrc(1, model.t_value**2)
    return bool(min(chances) > 10 * FALSE_ALARM)
