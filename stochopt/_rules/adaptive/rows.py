"""Pairs of points as rows of a regression: all the odd parts, then all the even parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array
from .frame import Frame
from .terms import Terms

MISFIT_DEGREES = np.array([2, 3, 4, 6])  # of the neglected terms, which count as noise


@dataclass(frozen=True)
class Rows:
    terms: Array  # (terms, rows)
    misfit: Array  # (degrees, rows): the variance of a unit polynomial of each degree
    calls: Array  # measurements averaged in the row; 0 for a row that does not exist
    shared: Array  # whether common random numbers cancel in the row
    width: Array  # the pair's squared half-length
    reach: Array  # the mean squared distance of its points from x

    @property
    def pairs(self) -> int:
        return len(self.calls) // 2


@dataclass(frozen=True)
class View:
    """The space as seen from `x` through the frame."""

    x: Array
    frame: Frame
    terms: Terms

    def locate(self, points: Array) -> Array:
        return (points - self.x) @ self.frame.inverse.T

    def terms_at(self, z: Array) -> Array:
        return self.terms.at(z, self.frame.axes)

    def slopes_at(self, z: Array, directions: Array) -> Array:
        """Those that give the slope along each column, by differences that are all but exact."""
        step = 1e-4 * directions
        return (self.terms_at(z + step) - self.terms_at(z - step)) / 2e-4

    def rise_terms(self, z: Array) -> Array:
        """Those that give the mean of the probes at z and -z, less the value at x."""
        degrees = self.terms.degree_of_term[:, None]
        return self.terms_at(z) * ((degrees > 0) & (degrees % 2 == 0))

    def rows(self, points: Array, calls: Array, shared: Array) -> Rows:
        """Each argument has two rows: plus and minus for `points`, else odd and even."""
        plus, minus = z = self.locate(points)
        terms = self.terms_at(np.ascontiguousarray(z.reshape(-1, z.shape[-1]).T))
        odd, even = np.split(terms, 2, axis=1)
        odd -= even  # in place, as this is the largest array of the run
        odd /= 2
        even += odd
        width, away = ((plus - minus) ** 2).sum(1) / 4, ((plus + minus) ** 2).sum(1) / 4
        # A random polynomial of degree d has covariance (u . v)^d between points u and v.
        same, across = ((away + sign * width) ** MISFIT_DEGREES[:, None] for sign in (1, -1))
        misfit = np.concatenate([same - across, same + across], axis=1) / 2
        return Rows(
            terms, misfit, calls.ravel(), shared.ravel(), *np.tile([width, width + away], 2)
        )
