"""Pairs of points as rows of a regression: all the odd parts, then all the even parts."""

from dataclasses import dataclass

import numpy as np

from ...._common.arrays import Array
from ..tuning import TUNING
from .frame import Frame
from .terms import Terms

DIFFERENCE_STEP = 5e-7  # in probe lengths; it leaves a slope nine digits


@dataclass(frozen=True)
class Rows:
    """The design of a regression. Each pair gives two rows, and lengths are in probe lengths."""

    terms: Array  # (terms, rows)
    misfit: Array  # (misfit degrees, rows): the variance of a unit random polynomial
    calls: Array  # (rows,): the measurements averaged in each; 0 for a row that does not exist
    shared: Array  # (rows,): whether common random numbers cancel in it
    squared_width: Array  # (rows,): the square of half the distance between the pair's points
    squared_distance: Array  # (rows,): of the pair's points from x, as their mean

    @property
    def pairs(self) -> int:
        """Their number, which is also the index of the first even row."""
        return len(self.calls) // 2


@dataclass(frozen=True)
class View:
    """The space as seen from `x` through the frame. Each `z` has a column for each point."""

    x: Array
    frame: Frame
    terms: Terms

    def locate(self, points: Array) -> Array:
        """The coordinates z of points, both along the last axis."""
        return self.frame.coordinates(points - self.x)

    def terms_at(self, z: Array) -> Array:
        """Shape (terms, points). A fit's coefficients times these give its values."""
        return self.terms.at(z, self.frame.axes)

    def slopes_at(self, z: Array, directions: Array) -> Array:
        """The terms that give the slope along each column of `directions`."""
        step = DIFFERENCE_STEP * directions
        return (self.terms_at(z + step) - self.terms_at(z - step)) / (2 * DIFFERENCE_STEP)

    def rise_terms(self, z: Array) -> Array:
        """The terms that give the rise: the mean of the values at z and -z, less that at x."""
        degrees = self.terms.degree_of_term[:, None]
        return self.terms_at(z) * ((degrees > 0) & (degrees % 2 == 0))

    def rows(self, points: Array, calls: Array, shared: Array) -> Rows:
        """The design for pairs, whose arrays are as in `Pairs`."""
        plus, minus = z = self.locate(points)
        terms = self.terms_at(np.ascontiguousarray(z.reshape(-1, z.shape[-1]).T))
        odd, even = terms[:, : len(plus)], terms[:, len(plus) :]
        odd -= even  # in place, as this is the largest array of the run
        odd /= 2
        even += odd
        width, away = (((plus - minus) / 2) ** 2).sum(1), (((plus + minus) / 2) ** 2).sum(1)
        # A random polynomial of degree d has covariance (u . v)^d between points u and v.
        degrees = np.array(TUNING.misfit_degrees)[:, None]
        same, across = (away + width) ** degrees, (away - width) ** degrees
        misfit = np.concatenate([same - across, same + across], axis=1) / 2
        lengths = np.tile([width, width + away], 2)
        return Rows(terms, misfit, calls.ravel(), shared.ravel(), *lengths)
