"""What the polynomial model says of all outputs, in the frame's coordinates."""

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from . import noise
from .design import Rows, View
from .pairs import Pairs
from .regression import Posterior
from .sample import Sample


class Block:
    """The fit of one output, or of many that share their variances, in the units of `sample`.

    `variance`, (rows,), is by the components of the noise with these `strengths`. The posterior's
    own is larger, as it mutes outliers and allows for bias.
    """

    def __init__(
        self, sample: Sample, posterior: Posterior, strengths: Array, variance: Array
    ) -> None:
        self.sample, self.posterior = sample, posterior
        self.strengths, self.variance = strengths, variance
        self.level = sample.base + posterior.coefficients[:, 0]  # the outputs at x
        self.residuals = (  # (outputs, rows), with 0 for a row that does not exist
            sample.values - posterior.coefficients @ sample.rows.terms
        ) * (sample.rows.calls > 0)
        self.noise = (  # the variance of one measurement at x
            strengths[noise.CONSTANT]
            + strengths[noise.REPORTED] * sample.typical_report
            + sample.least_noise
        )

    @property
    def understatement(self) -> float:
        """Huber's factor on the errors of a fit that takes its weights for given."""
        weights = self.sample.weights[self.sample.rows.calls > 0]
        slope = weights * (2 * weights / weights.max() - 1)  # of the weighted residual
        return float(weights.mean() / max(slope.mean(), weights.mean() / 2))

    def parts(self, rows: Rows) -> Array:
        """The fitted values on any rows, with shape (outputs, rows)."""
        return self.posterior.coefficients @ rows.terms + self.sample.base[:, None] * rows.is_even


class Fit:
    """The first axis of each array is the output, which has its own units again.

    `rows` are those of the pairs near x, and `pairs` are all. An argument `terms` has shape (terms,
    quantities), and stands for linear functions of the coefficients, such as values or slopes.
    """

    def __init__(self, blocks: list[Block], view: View, pairs: Pairs) -> None:
        self.blocks, self.view, self.rows, self.pairs = blocks, view, blocks[0].sample.rows, pairs
        self.coefficients = np.concatenate(  # (outputs, terms); the constant is not the `level`
            [b.posterior.coefficients * b.sample.units[:, None] for b in blocks]
        )
        self.slopes = self.coefficients[:, view.terms.slopes]  # at x, for a probe length
        # At x: the mean of each output, and the variance of one measurement.
        self.level = np.concatenate([b.level * b.sample.units for b in blocks])
        self.noise = np.concatenate([b.noise * b.sample.units**2 for b in blocks])
        # The mean squared change from x to the latest probes, noise included.
        self.variation = np.concatenate([b.sample.variations * b.sample.units**2 for b in blocks])

    def hessian(self, weights: Array) -> Array:
        """Of the weighted sum of the outputs, at x."""
        return self.view.hessian(weights @ self.coefficients)

    def only(self, output: int) -> "Fit":
        """The fit of one output that is a block of its own."""
        return Fit([self.blocks[output]], self.view, self.pairs)

    def with_priors(self, factors: Array) -> "Fit":
        """The same data and noise, with each term's prior variance times its factor."""
        return Fit(
            [
                Block(b.sample, b.posterior.with_prior(factors), b.strengths, b.variance)
                for b in self.blocks
            ],
            self.view,
            self.pairs,
        )

    def with_floor(self, degree: int, least: float) -> "Fit":
        """With no prior variance below `least` for the first output's terms of this degree."""
        is_raised, prior = self.view.terms.degree_of_term == degree, self.blocks[0].posterior.prior
        first = self.only(0).with_priors(np.maximum(least * is_raised / prior, 1))
        return Fit(first.blocks + self.blocks[1:], self.view, self.pairs)

    def stderr(self, terms: Array) -> Array:
        """Shape (outputs, quantities)."""
        return np.vstack(
            [
                np.outer(b.sample.units, np.linalg.norm(b.posterior.deviations(terms), axis=0))
                for b in self.blocks
            ]
        )

    def scatter(self, terms: Array) -> Array:
        """The error by noise alone, without doubt about higher terms, and with Huber's factor."""
        return np.vstack(
            [
                np.outer(b.sample.units * b.understatement, b.posterior.scatter(terms))
                for b in self.blocks
            ]
        )

    def t_value(self, terms: Array) -> Array:
        """Each quantity over its standard error."""
        return self.coefficients @ terms / self.stderr(terms)

    def slope_terms(self, axes: Array) -> Array:
        """The terms that give the slope at x along each column of `axes`."""
        return np.eye(self.coefficients.shape[1], len(axes), -1) @ axes

    def point_terms(self, points: Array) -> Array:
        """The terms that give the values at rows of variables, but for a constant."""
        return self.view.terms_at(self.view.locate(points).T)

    def predict(self, points: Array, degree: float = np.inf) -> Array:
        """Shape (points, outputs), by the terms up to this degree."""
        terms = self.point_terms(points) * (self.view.terms.degree_of_term <= degree)[:, None]
        return self.level + (self.coefficients[:, 1:] @ terms[1:]).T

    def powers(self) -> Array:
        """For each degree from 0, about the mean square of those terms over the probes."""
        terms, squares = self.view.terms, (self.coefficients**2).sum(0)
        return np.bincount(terms.degrees, terms.sum_by_group(squares) / terms.sizes)

    def roughness(self) -> float:
        """For one output: from 0 for a quadratic to 1 for clear terms of higher degree."""
        powers, misfits = self.powers()[2:], self.blocks[0].strengths[noise.MISFIT]
        higher = powers[1:].sum() + misfits[1:].sum()
        return float(min(1, higher / (TUNING.rough_share * powers[0] + TINY)))

    def bend(self) -> float:
        """What a line misses of the outputs over the probes, as a share of its own power."""
        powers = self.powers()
        unfitted = max(b.strengths[noise.MISFIT].sum() / b.sample.variation for b in self.blocks)
        return float(powers[2:].sum() / powers[1] + unfitted)

    def unfitted_curvature(self) -> float:
        """For one output: the spectral radius of a random matrix like the unfitted Hessian."""
        misfit = 0 if self.view.terms.complete else self.blocks[0].strengths[noise.MISFIT][0]
        return 2 * float(np.sqrt(2 * self.view.frame.dimension * misfit))  # Wigner's 2 sigma root n

    def variance_removed(self, points: Array, axes: Array, is_shared: bool) -> Array:
        """For one output: by how much more pairs would lower the variance of its slopes.

        `points` alternate plus, minus, and `is_shared` says if each pair has common random numbers.
        The result has shape (columns of `axes`, pairs).
        """
        view, (block,), each = self.view, self.blocks, np.ones(len(points) // 2, int)
        calls, shared = np.outer([2, 2 - is_shared], each), np.outer([is_shared, 0], each) > 0
        rows = Rows(view, np.stack([points[0::2], points[1::2]]), calls, shared)
        loading = noise.loadings(rows, block.parts(rows), block.level, block.sample.typical_report)
        _, variance = noise.variances(
            block.strengths, loading, rows, block.sample.least_noise, self.rows.pairs
        )
        variance /= max(TUNING.lookahead * self.rows.pairs / view.frame.dimension, 1)
        # A row teaches as much as it covaries with the slope, over its own uncertainty.
        unknown = block.posterior.deviations(rows.terms)
        covariance = (block.posterior.root[:, view.terms.slopes] @ axes).T @ unknown
        return np.add(*np.split(covariance**2 / ((unknown**2).sum(0) + variance), 2, axis=1))
