"""How wide to probe: wide enough to beat the noise, and narrow enough for the model to hold."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array
from ..._regions.region import Region
from ..rounds import CLEARLY, NARROWER, NARROWING, SHARPEST, WIDER
from . import noise
from .fit import Fit
from .goals.base import QuadraticModel

LOOKAHEAD = 0.5  # each width is judged as if it added this share to the data
BOLDNESS = 0.1  # the power by which wide probes are favoured, as they also teach the curvature
QUADRATIC = 5e-3  # higher terms below this share of the squared curvature leave a function so
FAINT, STRONG = 0.3, 2.0  # signal to noise; a chance of winning saturates between the two
BLIND_SWING = 3.0  # times the noise: with less, a round cannot tell its probes apart
LEAST_GROWTH = 2.5  # of the rise, as a probe doubles; a quadratic has 4
MISJUDGED = 8.0  # a ratio of variances, beyond what a few repeated calls often show by chance
TRAVELLING = 0.55  # probe lengths; the probes keep up with longer steps
SMALL_MISFIT = 0.1  # of the swing, up to which they do; below its square they may grow apace
LEVERAGE, BENT = 0.4, 0.02  # from which the slopes matter; the power of bends over the slopes'
ROOT_SIGNAL = 4.0  # over the noise or its error: enough to know a slope, and more only adds bias


def roughness(fit: Fit) -> float:
    """From 0 for a quadratic to 1 for a function with clear terms of higher degree."""
    higher = _power(fit, 3, 6) + fit.blocks[0].strengths[noise.MISFIT][1:].sum()
    return float(min(1, higher / (QUADRATIC * _power(fit, 2, 2) + TINY)))


def _power(fit: Fit, lowest: int, highest: int) -> float:
    """About the mean square, over the probes, of the fit's terms of these degrees."""
    terms = fit.view.terms
    squares = terms.sum_by_group(fit.coefficients[0] ** 2) / terms.sizes
    return float(squares[(lowest <= terms.degrees) & (terms.degrees <= highest)].sum())


def growth(fit: Fit) -> float:
    """In standard errors, how surely the rise grows with the width, and does not level off."""
    axes = np.eye(fit.view.frame.dimension)
    excess = fit.view.rise_terms(axes) - LEAST_GROWTH * fit.view.rise_terms(axes / 2)
    excess, (block,) = excess.mean(1), fit.blocks
    # The model may have dropped |z|^4 for want of data. Here it is put back, with no prior.
    quartic, posterior = fit.view.terms.radial(4), block.posterior
    column = fit.rows.terms[quartic] / np.sqrt(block.used_variance)
    explained = posterior.whitened @ column
    information = max(column @ column - explained @ explained, 1e-12 * column @ column)
    effect = excess[quartic] - explained @ posterior.root @ excess
    residuals = (block.values[0] - fit.coefficients[0] @ fit.rows.terms) / np.sqrt(
        block.used_variance
    )
    mean = fit.coefficients[0] @ excess + effect * (column @ residuals) / information
    return float(mean / np.sqrt(fit.spread(excess[:, None])[0, 0] ** 2 + effect**2 / information))


def factor_for_misfit(fit: Fit) -> float:
    """The most. A fit that sees far more noise than repeated calls do is too wide."""
    excess = max(b.noise / b.repeatability if b.repeatability else 0 for b in fit.blocks)
    return max((MISJUDGED / excess) ** 0.25, NARROWING) if excess > MISJUDGED else np.inf


def misfit_share(fit: Fit) -> float:
    return max(b.strengths[noise.MISFIT].sum() / b.swing.mean() for b in fit.blocks)


def factor_for_travel(fit: Fit, moved: float) -> float:
    """The least factor, after a step of so many probe lengths."""
    return min(moved, WIDER) if moved > TRAVELLING and misfit_share(fit) < SMALL_MISFIT else 0.0


def factor_for_ties(fit: Fit, probes: Array) -> float:
    """The least factor. With no noise, equal values show probes finer than a staircase's steps."""
    is_tied = len(probes) > 2 and len(np.unique(probes, axis=0)) < 0.8 * len(probes)
    return WIDER**2 if is_tied and not any(b.repeatability for b in fit.blocks) else 0.0


def sees_shape(model: QuadraticModel) -> bool:
    return bool(model.t_value > CLEARLY * (1 if model.signal_to_noise.mean() > FAINT else 1.5))


def factor_for_loss(
    fit: Fit, model: QuadraticModel, region: Region, offsets: Array, crn: bool
) -> float:
    """Blind probes widen. Those that see a shape need evidence that it grows with them."""
    signal, grows = float(model.signal_to_noise.mean()), growth(fit)
    if signal > SHARPEST:
        return max((SHARPEST / signal) ** 0.25, NARROWING)
    if sees_shape(model) and grows < -1:
        return NARROWER
    if signal < STRONG and fit.swing[0] < BLIND_SWING * fit.noise[0]:
        return WIDER if grows > 2 or not sees_shape(model) else 1.0
    is_exact = grows > 2 and roughness(fit) < 1 and misfit_share(fit) < SMALL_MISFIT**2
    most = WIDER**2 if is_exact else WIDER if grows > 0 else 1.0
    return min(_most_informative(fit, model, region, offsets, crn), most)


def _most_informative(
    fit: Fit, model: QuadraticModel, region: Region, offsets: Array, crn: bool
) -> float:
    """The factor on `offsets` with which more pairs would lower the expected loss the most."""
    factors, view, block = (
        np.array([NARROWER**2, NARROWER, 1, WIDER, WIDER**2]),
        fit.view,
        fit.blocks[0],
    )
    points, _ = region.pairs(view.x, np.concatenate([factor * offsets for factor in factors]))
    each = np.ones(len(points) // 2, int)
    calls, shared = np.outer([2, 1 if crn else 2], each), np.outer([crn, 0], each) > 0
    rows = view.rows(np.stack([points[0::2], points[1::2]]), calls, shared)
    exposure = noise.exposures(rows, block.parts(rows), block.level, block.reported)
    repeats = max(LOOKAHEAD * fit.rows.pairs / view.frame.dimension, 1)
    variance = noise.variances(block.strengths, exposure, rows, block.floor)
    variance = (variance + noise.lasting_misfit(block.strengths, rows, fit.rows.pairs)) / repeats
    # A row teaches as much as it covaries with the gradient, over its own uncertainty.
    unknown = block.posterior.root @ rows.terms
    covariance = (block.posterior.root[:, view.terms.slopes] @ model.axes).T @ unknown
    gain = (covariance**2 / model.curvature[:, None]).sum(0) / ((unknown**2).sum(0) + variance)
    gain = gain.reshape(2, len(factors), -1).sum((0, 2))
    return float(factors[np.argmax(gain * factors ** (0 if crn else BOLDNESS))])


def factor_for_root(model: QuadraticModel) -> float:
    """A residual that levels off may never stand out from the noise, though its slope is known."""
    signal = np.exp(np.log(model.signal_to_noise + TINY).mean())
    known = (
        model.t_value / 2
        if model.t_value > 2 * ROOT_SIGNAL
        else signal
        if model.t_value < ROOT_SIGNAL
        else max(signal, ROOT_SIGNAL)
    )
    return float(np.clip((known / ROOT_SIGNAL) ** -0.5, NARROWER**2, WIDER))


def factor_for_bends(fit: Fit) -> float:
    """Residuals that last call for exact slopes, from probes as wide as a line holds."""
    terms = fit.view.terms
    powers = terms.sum_by_group((fit.coefficients**2).sum(0)) / terms.sizes
    bent = powers[terms.degrees > 1].sum() / powers[1] + misfit_share(fit)
    return float(np.clip((BENT / bent) ** 0.25, NARROWER, WIDER))
