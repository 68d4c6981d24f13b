"""The design matrix: the polynomial's terms, and their values on pairs of points."""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...._common.arrays import Array, norm
from ..tuning import TUNING
from .frame import Frame

DIFFERENCE_STEP = 5e-7  # in probe lengths; it leaves a slope nine digits
SQUARE, ONE = -2, -1  # the indices of the factors |z|^2 and 1


class Group(NamedTuple):
    """Terms of one degree that share a prior variance. At a probe, their squares sum to about 1.

    Each term is its weight times a product of *factors*. By their indices, those are the frame's
    coordinates z, the user's variables, z along the directions of travel, |z|^2 and 1.
    """

    degree: int
    factors: Array  # (factors of a term, terms)
    weights: Array  # (terms,)


class Terms:
    """The constant, the slopes, |z|^2, then the other groups of degree 2 and up.

    `order` is the degree of the Taylor polynomial that the fit is for: 1 for a Jacobian, 2 for a
    Hessian. The terms above it only take up what would bias that. They are `complete` unless some
    of the Hessian is left out.
    """

    def __init__(self, variables: int, dimension: int, coordinatewise: bool, order: int) -> None:
        # With this many rows of the Hessian, the terms are about as many at any dimension.
        rank = max(1, round(TUNING.whole_hessian * (TUNING.whole_hessian / dimension) ** 3))
        self.order, self.complete = order, order == 1 or rank >= dimension
        groups = [_radial(0, dimension), _radial(1, dimension)]
        for degree, most in enumerate(TUNING.largest_groups[order - 1], start=2):
            if degree % 2 == 0 or dimension <= most:
                groups.append(_radial(degree, dimension))
            if 1 < dimension <= most:
                groups.append(_separable(degree, variables, dimension, coordinatewise))
            if self.complete and 1 < math.comb(dimension + degree - 1, degree) <= most:
                groups.append(
                    _monomials([*combinations_with_replacement(range(dimension), degree)])
                )
        self.groups = groups + ([] if self.complete else _hessian_rows(variables, dimension, rank))
        self.sizes = np.array([len(group.weights) for group in self.groups])
        self.degrees = np.array([group.degree for group in self.groups])
        self.degree_of_term = self.degrees.repeat(self.sizes)
        self.slopes = slice(1, 1 + dimension)

    def sum_by_group(self, per_term: Array) -> Array:
        """From shape (terms,) to (groups,)."""
        return np.add.reduceat(per_term, self.sizes.cumsum() - self.sizes)


def _radial(degree: int, dimension: int) -> Group:
    """A power of |z|, times z if the degree is odd. The odd ones are what biases a gradient."""
    products = [[SQUARE] * (degree // 2) + [i] for i in (range(dimension) if degree % 2 else [ONE])]
    return Group(degree, np.transpose(products), np.ones(len(products)))


def _monomials(products: list[tuple[int, ...]], scale: float = 1.0) -> Group:
    """With the root of its multinomial coefficient on each, the prior favours no direction."""
    degree = len(products[0])
    repeats = np.array([math.prod(math.factorial(p.count(i)) for i in set(p)) for p in products])
    return Group(degree, np.transpose(products), scale * np.sqrt(math.factorial(degree) / repeats))


def _separable(degree: int, variables: int, dimension: int, coordinatewise: bool) -> Group:
    """A power of each of the user's variables, since many objectives are nearly sums over them."""
    on_sphere = math.prod((2 * k + 1) / (dimension + 2 * k) for k in range(degree))
    powers = [(dimension + i,) * degree for i in range(variables)]
    return _monomials(powers, 1.0 if coordinatewise else (dimension * on_sphere) ** -0.5)


def _hessian_rows(variables: int, dimension: int, rank: int) -> list[Group]:
    """The Hessian within the first `rank` directions of travel, and across them and the others.

    They explain how the gradient changed along the way, which keeps old measurements useful. A
    priori, an entry across is as large as any of a rotated Hessian's, and one within is larger.
    """
    first, others = np.split(dimension + variables + np.arange(dimension), [rank])
    return [
        _monomials([*combinations_with_replacement(first, 2)], (dimension / rank) ** 0.5),
        _monomials([(i, j) for i in first for j in others]),
    ]


class View:
    """The space as seen from `x` through the frame. Each `z` has a column for each point.

    The rows of `visited`, where the pairs were measured, give the directions of travel.
    """

    def __init__(self, x: Array, frame: Frame, terms: Terms, visited: Array) -> None:
        self.x, self.frame, self.terms = x, frame, terms
        self._forms = (  # from z to the other linear factors
            frame.axes if terms.complete else np.r_[frame.axes, _principal_directions(visited)]
        )

    def locate(self, points: Array) -> Array:
        """The coordinates z of points, both along the last axis."""
        return self.frame.coordinates(points - self.x)

    def terms_at(self, z: Array) -> Array:
        """Shape (terms, points). A fit's coefficients times these give its values."""
        table = np.vstack([z, self._forms @ z, np.einsum("ij,ij->j", z, z), np.ones(z.shape[1])])
        return np.concatenate(
            [
                math.prod((table[factor] for factor in group.factors), start=group.weights[:, None])
                for group in self.terms.groups
            ]
        )

    def slopes_at(self, z: Array, directions: Array) -> Array:
        """The terms that give the slope along each column of `directions`."""
        step = DIFFERENCE_STEP * directions
        return (self.terms_at(z + step) - self.terms_at(z - step)) / (2 * DIFFERENCE_STEP)

    def rise_terms(self, z: Array) -> Array:
        """The terms that give the rise: the mean of the values at z and -z, less that at x."""
        degrees = self.terms.degree_of_term[:, None]
        return self.terms_at(z) * ((degrees > 0) & (degrees % 2 == 0))

    def secant_terms(self) -> Array:
        """For the slopes over a probe length, which stay finite where the true ones vanish."""
        return self.terms_at(np.eye(self.frame.dimension)) * np.c_[self.terms.degree_of_term % 2]

    def hessian(self, coefficients: Array) -> Array:
        """At z = 0, of the polynomial with these coefficients, one for each term."""
        forms = np.r_[np.eye(self.frame.dimension), self._forms]
        pieces = zip(
            self.terms.groups, np.split(coefficients, self.terms.sizes.cumsum()), strict=False
        )
        half = coefficients[self.terms.slopes.stop] * np.eye(self.frame.dimension) + sum(
            forms[group.factors[0]].T * own * group.weights @ forms[group.factors[1]]
            for group, own in pieces
            if group.degree == 2 and SQUARE not in group.factors
        )
        return half + half.T


def _principal_directions(z: Array) -> Array:
    """Rows, from the most travelled. The latest points count most, however near they are."""
    # x itself, up to rounding, has no direction.
    ways = np.linspace(0, 1, len(z) + 1)[1:, None] ** 2 * z / (norm(z) + 5e-7)
    return np.linalg.eigh(ways.T @ ways)[1].T[::-1]


class Rows:
    """The design for pairs, whose arrays are as in `Pairs`: all odd parts, then all even parts.

    Lengths are in probe lengths. Each array has an entry for each row on its last axis.

    - `terms` has the terms on its first axis, and `linear_terms` the constant and the slopes.
    - `misfit` is the variance of a unit random polynomial of each of `TUNING.misfit_degrees`.
    - `calls` are the measurements averaged in each row, and 0 for one that does not exist.
    - `shared` says whether common random numbers cancel in it.
    - `squared_width` is of half the distance between the pair's points, and `squared_distance` the
      mean over both of that from x.
    """

    def __init__(self, view: View, points: Array, calls: Array, shared: Array) -> None:
        self.pairs, self.calls, self.shared = calls.shape[1], calls.ravel(), shared.ravel()
        self.is_even = np.arange(2 * self.pairs) >= self.pairs
        plus, minus = z = view.locate(points)
        self.terms = view.terms_at(np.ascontiguousarray(z.reshape(-1, z.shape[-1]).T))
        odd, even = np.split(self.terms, 2, axis=1)
        odd -= even  # in place, as this is the largest array of the run
        odd /= 2
        even += odd
        self.linear_terms = self.terms[: view.terms.slopes.stop]
        width, away = (((plus - minus) / 2) ** 2).sum(1), (((plus + minus) / 2) ** 2).sum(1)
        self.squared_width, self.squared_distance = np.tile([width, width + away], 2)
        # A random polynomial of degree d has covariance (u . v)^d between points u and v.
        same, across = np.array([[away + width], [away - width]]) ** np.c_[[*TUNING.misfit_degrees]]
        self.misfit = np.concatenate([same - across, same + across], axis=1) / 2
