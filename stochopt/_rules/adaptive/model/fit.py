"""What the polynomial model says of all outputs, in the frame's coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._common.arrays import Array
from . import noise
from .pairs import Pairs
from .regression import Posterior, regress
from .rows import Rows, View
from .sample import Sample


@dataclass(frozen=True)
class Block:
    """The fit of one output, or of many that share their variances, in the units of `sample`."""

    sample: Sample
    posterior: Posterior
    strengths: Array  # (components,): of the variance
    variance: Array  # (rows,): by those components
    used_variance: Array  # (rows,): in the regression, which mutes outliers and allows for bias
    prior: Array  # (terms,): the variance of each coefficient

    @property
    def level(self) -> Array:
        """The outputs at x."""
        return self.sample.base + self.posterior.coefficients[:, 0]

    @property
    def noise(self) -> float:
        """The variance of one measurement at x."""
        return noise.at_centre(self.strengths, self.sample.typical_report) + self.sample.least_noise

    @cached_property
    def residuals(self) -> Array:
        """Shape (outputs, rows), with 0 for a row that does not exist."""
        rows = self.sample.rows
        return (self.sample.values - self.posterior.coefficients @ rows.terms) * (rows.calls > 0)

    def parts(self, rows: Rows) -> Array:
        """The fitted values on any rows, with shape (outputs, rows)."""
        parts = self.posterior.coefficients @ rows.terms
        parts[:, rows.pairs :] += self.sample.base[:, None]
        return parts


@dataclass(frozen=True)
class Fit:
    """The first axis of each array is the output, which has its own units again.

    An argument `terms` has shape (terms, quantities), and stands for linear functions of the
    coefficients, such as the values or the slopes at some points.
    """

    blocks: list[Block]
    view: View
    rows: Rows  # of the pairs near x
    pairs: Pairs  # all of them

    @cached_property
    def coefficients(self) -> Array:
        """Shape (outputs, terms). The constant term is not the `level`."""
        own = [b.posterior.coefficients * b.sample.units[:, None] for b in self.blocks]
        return np.concatenate(own)

    @cached_property
    def level(self) -> Array:
        """The mean of each output at x."""
        return np.concatenate([block.level * block.sample.units for block in self.blocks])

    @cached_property
    def noise(self) -> Array:
        """The variance of one measurement at x."""
        return np.concatenate([block.noise * block.sample.units**2 for block in self.blocks])

    @cached_property
    def variation(self) -> Array:
        """The mean squared change from x to the latest probes, noise included."""
        return np.concatenate([b.sample.variations * b.sample.units**2 for b in self.blocks])

    @property
    def slopes(self) -> Array:
        """At x, for a probe length. Shape (outputs, dimension)."""
        return self.coefficients[:, self.view.terms.slopes]

    def hessian(self, weights: Array) -> Array:
        """Of the weighted sum of the outputs, at x."""
        return self.view.terms.hessian(weights @ self.coefficients, self.view.frame.axes)

    def only(self, output: int) -> Fit:
        """The fit of one output that is a block of its own."""
        return replace(self, blocks=[self.blocks[output]])

    def with_priors(self, factors: Array) -> Fit:
        """The same data and noise, with each term's prior variance times its factor."""
        blocks = [
            replace(
                b,
                prior=(prior := b.prior * factors),
                posterior=regress(self.rows.terms, b.sample.values, b.used_variance, prior),
            )
            for b in self.blocks
        ]
        return replace(self, blocks=blocks)

    def stderr(self, terms: Array) -> Array:
        """Shape (outputs, quantities)."""
        own = [b.sample.units[:, None] * b.posterior.stderr(terms) for b in self.blocks]
        return np.concatenate(own)

    def t_value(self, terms: Array) -> Array:
        """Each quantity over its standard error."""
        return self.coefficients @ terms / self.stderr(terms)

    def slope_terms(self, axes: Array) -> Array:
        """The terms that give the slope at x along each column of `axes`."""
        terms = np.zeros((self.coefficients.shape[1], axes.shape[1]))
        terms[self.view.terms.slopes] = axes
        return terms

    def point_terms(self, points: Array) -> Array:
        """The terms that give the values at rows of variables, but for a constant."""
        return self.view.terms_at(self.view.locate(points).T)

    def predict(self, points: Array, degree: float = np.inf) -> Array:
        """Shape (points, outputs), by the terms up to this degree."""
        terms = self.point_terms(points) * (self.view.terms.degree_of_term <= degree)[:, None]
        return self.level + (self.coefficients[:, 1:] @ terms[1:]).T
