"""Signs that the model does not tell the whole truth, from evidence that it cannot fake."""

import numpy as np
from scipy.special import chdtrc, kolmogorov

from ...._common.arrays import TINY, Array, finite_median, norm
from ..model import Fit
from ..tuning import TUNING

PROFILE = 2 * 0.5 ** np.arange(7, -0.5, -0.5)  # in probe lengths: where a profile is looked at


def well(fit: Fit) -> tuple[float, float]:
    """The evidence that x lies in a well of the first output, and the most that its radius may be.

    With radius s, the values rise with the distance r as 1 - exp(-r^2 / s^2). Probes far beyond it
    see only a plateau, which a polynomial through faint data cannot tell from a wide bowl.
    """
    rows, sample = fit.rows, fit.blocks[0].sample
    weights = sample.weights * rows.calls * rows.is_even
    curves = np.r_[sample.values[:1], -np.expm1(-rows.squared_distance / np.c_[PROFILE] ** 2)]
    curves = (curves - np.c_[curves @ weights] / (weights.sum() + TINY)) * np.sqrt(weights)
    curves /= norm(curves) + TINY
    t_values = np.maximum(curves[1:] @ curves[0], 0) * np.sqrt(rows.pairs)
    return float(t_values.max()), float(PROFILE[t_values**2 >= t_values.max() ** 2 - 1].max())


def blur(fit: Fit) -> Array:
    """For each variable, the variance of an offset that may be anything within half a probe.

    It is 0 unless the probes reach the rim of a well. The rim then hides which side is the steeper,
    and they find the middle of the well, which need not be its bottom.
    """
    evidence, radius = well(fit)
    return (evidence > TUNING.clear and radius < PROFILE[-1]) * (
        np.median(fit.rows.squared_width) * fit.view.frame.reach**2 / 12
    )


def growth_exponent(fit: Fit) -> tuple[float, float]:
    """The power of the distance by which the first output rises around x, and its error.

    It is 1 at a kink. Pairs that are too far for the fit count too, as they show it best. The
    error is infinite unless they rise clear of the noise, which would pass for a power near 0.
    """
    points, values = fit.pairs.unpaired()
    rises, distances = values - fit.level[0], np.linalg.norm(z := fit.view.locate(points), axis=1)
    is_outer = (distances > 2) & (distances < TUNING.outer_distance)
    used = is_outer & (rises > 0) & (finite_median(rises[is_outer]) > 2 * fit.noise[0] ** 0.5)
    logs = np.log(np.c_[distances[used], rises[used]])
    if len(logs) < 2 * (TUNING.early_pairs + z.shape[1]) or np.ptp(logs[:, 0]) < np.log(2):
        return 2.0, np.inf
    # One side may be far steeper, and hold the far calls, so the direction is regressed out.
    sides = np.c_[np.ones(len(logs)), z[used] / distances[used, None]]
    far, high = (logs - sides @ np.linalg.lstsq(sides, logs, rcond=None)[0]).T
    exponent = far @ high / (far @ far)
    return float(exponent), float(np.linalg.norm(far * (high - exponent * far)) / (far @ far))


def is_kinked(fit: Fit, evidence: float = 1.0) -> bool:
    """Whether the rise around x is more a cone's than a parabola's, by so many standard errors."""
    exponent, error = growth_exponent(fit)
    return exponent + evidence * error < TUNING.kinked


def improvement(simple: Fit, rich: Fit) -> float:
    """In standard errors, by how much more than chance the richer fit lowers the residuals."""
    (before, few), (after, many) = (
        (np.sum(b.residuals**2 / b.posterior.variance), b.posterior.determined.sum())
        for b in (simple.blocks[0], rich.blocks[0])
    )
    return float((before - after - (many - few)) / np.sqrt(2 * max(many - few, 1)))


def wandering(shifts: Array) -> Array:
    """For each row of summands in the order of time: how far their sum strays, if beyond chance.

    Without drift, that sum is a Brownian bridge, whose maximum has Kolmogorov's distribution.
    """
    excursion = np.abs(np.cumsum(shifts - shifts.mean(1, keepdims=True), axis=1)).max(1, initial=0)
    chance = kolmogorov(excursion / (np.linalg.norm(shifts, axis=1) + TINY))
    return np.where(chance * len(shifts) < TUNING.false_alarm, excursion, 0)


def level_drifts(fit: Fit) -> bool:
    """By the repeated calls next to x, and only by more than the model may be wrong there."""
    near = fit.rows.is_even & (fit.rows.squared_width == 0) & (fit.rows.squared_distance < 0.5**2)
    return bool(near.any()) and any(
        wandering(block.residuals[:, near]).max() / near.sum() > TUNING.least_drift * deviation
        for block in fit.blocks
        if (deviation := block.sample.repeatability**0.5)
    )


def has_rare_costs(fit: Fit) -> bool:
    """Whether a few values of the first output, nearly all on one side, are most of the noise."""
    block, rows = fit.blocks[0], fit.rows
    residuals = block.residuals[0, rows.pairs :] / (1 + rows.squared_distance[rows.pairs :])
    residuals -= np.median(residuals)  # the level follows the mean, which such values lift
    largest = residuals[
        np.argsort(-np.abs(residuals))[: max(2, int(TUNING.best_share * rows.pairs))]
    ]
    is_one_sided = abs(largest @ np.abs(largest)) > (1 - TUNING.best_share) * largest @ largest
    return bool(
        block.sample.repeatability
        and is_one_sided
        and largest @ largest > TUNING.bulk_share * residuals @ residuals
    )


def sees_nothing(fit: Fit, t_value: float) -> bool:
    """Whether chance explains the slopes, any well, and the `t_value` of the goal's own signal.

    Robust weights favour the fit that they came from, so the threshold allows for that.
    """
    slopes = (fit.slopes / fit.scatter(fit.slope_terms(np.eye(fit.view.frame.dimension)))).ravel()
    return bool(
        max(abs(t_value), well(fit)[0]) < TUNING.clear * fit.blocks[0].understatement
        and chdtrc(len(slopes), slopes @ slopes) > chdtrc(1, TUNING.clear**2)
    )
