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


def bend(fit: Fit) -> float:
    """What a line misses of the outputs over the probes, as a share of its own power."""
    powers = power(fit)
    unfitted = max(b.strengths[noise.MISFIT].sum() / b.sample.variation for b in fit.blocks)
    return float(powers[2:].sum() / powers[1] + unfitted)


def unfitted_curvature(fit: Fit) -> float:
    """For one output, the spectral radius of a random matrix like the Hessian's unfitted part."""
    misfit = 0 if fit.view.terms.complete else fit.blocks[0].strengths[noise.MISFIT][0]
    return 2 * float(np.sqrt(2 * fit.view.frame.dimension * misfit))  # Wigner's 2 sigma root n


def with_spread(fit: Fit, spread: float) -> Fit:
    """For one output: the fit with a prior that lets the curvatures spread by so many means.

    Few data always favour equal curvatures, so a prior that is learnt from them hides a valley.
    """
    terms, prior = fit.view.terms, fit.blocks[0].prior
    mean = fit.coefficients[0, terms.slopes.stop]  # of |z|^2
    least = (spread * mean) ** 2 / (fit.view.frame.dimension + 1) * (terms.degree_of_term == 2)
    return fit.with_priors(np.maximum(least / prior, 1))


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
