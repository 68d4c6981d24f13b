"""How well the polynomial fits over the probes, and what more probes would add."""

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from . import noise
from .fit import Fit


def power(fit: Fit) -> Array:
    """For each degree from 0, about the mean square of those terms over the probes."""
    terms = fit.view.terms
    squares = terms.sum_by_group((fit.coefficients**2).sum(0)) / terms.sizes
    return np.bincount(terms.degrees, squares)


def roughness(fit: Fit) -> float:
    """For one output: from 0 for a quadratic to 1 for clear terms of higher degree."""
    powers = power(fit)[2:]
    higher = powers[1:].sum() + fit.blocks[0].strengths[noise.MISFIT][1:].sum()
    return float(min(1, higher / (TUNING.rough_share * powers[0] + TINY)))


def misfit_share(fit: Fit) -> float:
    """Of the variation over the probes, what the terms leave out. The worst output counts."""
    return max(b.strengths[noise.MISFIT].sum() / b.sample.variation for b in fit.blocks)


def bend(fit: Fit) -> float:
    """What a line misses of the outputs over the probes, as a share of its own power."""
    powers = power(fit)
    return float(powers[2:].sum() / powers[1] + misfit_share(fit))


def unfitted_curvature(fit: Fit) -> float:
    """For one output, the spectral radius of a random matrix like the Hessian's unfitted part."""
    misfit = 0 if fit.view.terms.complete else fit.blocks[0].strengths[noise.MISFIT][0]
    return 2 * float(np.sqrt(2 * fit.view.frame.dimension * misfit))  # Wigner's 2 sigma root n


def growth(fit: Fit) -> float:
    """For one output, in standard errors: how surely the rise grows with the width.

    It is negative where the function levels off, as the probes then are too wide.
    """
    view, axes, (block,) = fit.view, np.eye(fit.view.frame.dimension), fit.blocks
    excess = (view.rise_terms(axes) - TUNING.least_growth * view.rise_terms(axes / 2)).mean(1)
    # The model may have dropped |z|^4 for want of data. Here it is put back, with no prior.
    quartic, posterior = np.argmax(view.terms.degree_of_term == 4), block.posterior
    column = fit.rows.terms[quartic] / np.sqrt(block.used_variance)
    explained = posterior.whitened @ column
    information = max(column @ column - explained @ explained, 1e-12 * column @ column)
    effect = excess[quartic] - explained @ posterior.root @ excess
    score = column @ (block.residuals[0] / np.sqrt(block.used_variance))
    mean = fit.coefficients[0] @ excess + effect * score / information
    return float(mean / np.sqrt(fit.stderr(excess[:, None])[0, 0] ** 2 + effect**2 / information))


def variance_removed(fit: Fit, points: Array, axes: Array, is_shared: bool) -> Array:
    """For one output: by how much more pairs would lower the variance of its slopes.

    `points` alternate plus, minus, and `is_shared` says if each pair has common random numbers.
    The result has shape (columns of `axes`, pairs).
    """
    view, (block,), each = fit.view, fit.blocks, np.ones(len(points) // 2, int)
    calls, shared = np.outer([2, 2 - is_shared], each), np.outer([is_shared, 0], each) > 0
    rows = view.rows(np.stack([points[0::2], points[1::2]]), calls, shared)
    loading = noise.loadings(rows, block.parts(rows), block.level, block.sample.typical_report)
    variance = noise.variances(block.strengths, loading, rows, block.sample.least_noise)
    variance += noise.systematic_misfit(block.strengths, rows, fit.rows.pairs)
    variance /= max(TUNING.lookahead * fit.rows.pairs / view.frame.dimension, 1)
    # A row teaches as much as it covaries with the slope, over its own uncertainty.
    unknown = block.posterior.root @ rows.terms
    covariance = (block.posterior.root[:, view.terms.slopes] @ axes).T @ unknown
    removed = covariance**2 / ((unknown**2).sum(0) + variance)
    return removed[:, : rows.pairs] + removed[:, rows.pairs :]


def has_ties(fit: Fit) -> bool:
    """Whether, with no noise, many of the latest probes gave the value at x, as on a staircase."""
    odd, even = fit.pairs[fit.pairs.is_probe].parts[:, -TUNING.early_pairs :]
    at_x = fit.pairs[~fit.pairs.is_probe].parts[1, -1:]
    is_exact = len(odd) > 1 and not any(block.sample.repeatability for block in fit.blocks)
    ties = (np.r_[even + odd, even - odd][:, None] == at_x).all(2).sum()
    return bool(is_exact and ties >= len(odd) / 2)
