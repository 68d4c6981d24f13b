"""What the model says of all outputs, in the frame's coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array
from . import noise
from .pairs import Pairs
from .regression import Posterior, regress
from .rows import Rows, View


@dataclass(frozen=True)
class Block:
    """The fit of one output, or of many that share their variances, each in a unit of its own."""

    posterior: Posterior
    units: Array
    base: Array  # subtracted from the values before the fit
    strengths: Array  # of the sources of noise
    floor: float  # under every variance
    swing: Array  # the mean squared change over the latest probes
    repeatability: float  # the variance between calls at one point, which owes nothing to the model
    reported: float  # the variance that a typical call near x gives for itself, or 0
    values: Array  # (outputs, rows), less the base
    variance: Array  # of each row, by the noise model
    weights: Array  # of each row, below 1 for outliers
    used_variance: Array  # of each row, in the regression
    prior: Array  # the variance of each coefficient

    @property
    def level(self) -> Array:
        return self.base + self.posterior.coefficients[:, 0]

    @property
    def noise(self) -> float:
        """The variance of one measurement at x."""
        return noise.at_centre(self.strengths, self.level, self.reported) + self.floor

    def residuals(self, rows: Rows) -> Array:
        """Shape (outputs, rows), with 0 for a row that does not exist."""
        return (self.values - self.posterior.coefficients @ rows.terms) * (rows.calls > 0)

    def parts(self, rows: Rows) -> Array:
        return self.posterior.coefficients @ rows.terms + np.outer(
            self.base, np.repeat([0, 1], rows.pairs)
        )


@dataclass(frozen=True)
class Fit:
    """The first axis of each array is the output. `terms` have a column for each point."""

    blocks: list[Block]
    view: View
    rows: Rows  # of the pairs near x
    pairs: Pairs  # all of them

    @cached_property
    def coefficients(self) -> Array:
        return np.concatenate([b.posterior.coefficients * b.units[:, None] for b in self.blocks])

    @cached_property
    def level(self) -> Array:
        return np.concatenate([block.level * block.units for block in self.blocks])

    @cached_property
    def noise(self) -> Array:
        return np.concatenate([block.noise * block.units**2 for block in self.blocks])

    @cached_property
    def swing(self) -> Array:
        return np.concatenate([block.swing * block.units**2 for block in self.blocks])

    def only(self, block: int) -> Fit:
        return replace(self, blocks=[self.blocks[block]])

    def jacobian(self, x: Array) -> Array:
        """By the variables, and 0 in the directions in which x cannot move."""
        view = self.view
        terms = view.slopes_at(view.locate(x)[:, None], np.eye(view.frame.dimension))
        return self.coefficients @ terms @ view.frame.inverse

    def with_priors(self, factors: Array) -> Fit:
        """The same data and noise, with each term's prior variance times its factor."""
        blocks = [
            replace(
                b,
                prior=(prior := b.prior * factors),
                posterior=regress(self.rows.terms, b.values, b.used_variance, prior),
            )
            for b in self.blocks
        ]
        return replace(self, blocks=blocks)

    def spread(self, terms: Array) -> Array:
        return np.concatenate([np.outer(b.units, b.posterior.spread(terms)) for b in self.blocks])

    def t_value(self, terms: Array) -> Array:
        return self.coefficients @ terms / self.spread(terms)

    def slope_terms(self, axes: Array) -> Array:
        """Those that give the slope at x along each column of `axes`."""
        terms = np.zeros((self.coefficients.shape[1], axes.shape[1]))
        terms[self.view.terms.slopes] = axes
        return terms

    def predict(self, points: Array, degree: float = np.inf) -> Array:
        """Shape (points, outputs), by the terms up to this degree."""
        terms = self.view.terms_at(self.view.locate(points).T)
        terms *= (self.view.terms.degree_of_term <= degree)[:, None]
        return self.level + (self.coefficients[:, 1:] @ terms[1:]).T
