"""The polynomial terms of the local model, in groups that each share one prior variance."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from itertools import combinations_with_replacement

import numpy as np

from ...._common.arrays import Array
from ..tuning import TUNING


class Group(ABC):
    """`size` terms of one `degree`, scaled so that their squares sum to about 1 at a probe."""

    degree: int
    size: int

    @abstractmethod
    def at(self, z: Array, w: Array) -> Array:
        """Shape (terms, points), for columns `z` in the frame and the same as `w` by variable."""

    @abstractmethod
    def quadratic_form(self, coefficients: Array, axes: Array) -> Array:
        """For degree 2, the matrix M with z M z as the group's value. `axes` takes z to w."""


class Radial(Group):
    """A power of |z|, times z if the degree is odd. The odd ones are what biases a gradient."""

    def __init__(self, degree: int, dimension: int) -> None:
        self.degree, self.size = degree, dimension if degree % 2 else 1

    def at(self, z: Array, w: Array) -> Array:
        """|z|^d, or z |z|^(d - 1)."""
        power = np.einsum("ij,ij->j", z, z)[None] ** (self.degree // 2)
        return power * z if self.degree % 2 else power

    def quadratic_form(self, coefficients: Array, axes: Array) -> Array:
        """A multiple of the identity."""
        return coefficients * np.eye(axes.shape[1])


class Separable(Group):
    """A power of each of the user's variables, since many objectives are nearly sums over them."""

    def __init__(self, degree: int, variables: int, dimension: int, coordinatewise: bool) -> None:
        self.degree, self.size = degree, variables
        on_sphere = math.prod((2 * k + 1) / (dimension + 2 * k) for k in range(degree))
        self._weight = 1.0 if coordinatewise else (dimension * on_sphere) ** -0.5

    def at(self, z: Array, w: Array) -> Array:
        """w_i^d for each variable i."""
        power = self._weight * w
        for _ in range(self.degree - 1):  # far faster than **
            power *= w
        return power

    def quadratic_form(self, coefficients: Array, axes: Array) -> Array:
        """A matrix that is diagonal in the variables."""
        return (axes.T * coefficients) @ axes * self._weight


class Monomials(Group):
    """All products of the degree, weighted so that the prior favours no direction."""

    def __init__(self, degree: int, dimension: int) -> None:
        products = list(combinations_with_replacement(range(dimension), degree))
        repeats = [math.prod(map(math.factorial, Counter(each).values())) for each in products]
        self.degree, self.size = degree, len(products)
        self._factors = np.transpose(products)
        self._weights = np.sqrt(math.factorial(degree) / np.array(repeats))

    def at(self, z: Array, w: Array) -> Array:
        """Each product, times the root of its multinomial coefficient."""
        block = self._weights[:, None] * z[self._factors[0]]
        for factor in self._factors[1:]:
            block *= z[factor]
        return block

    def quadratic_form(self, coefficients: Array, axes: Array) -> Array:
        """An upper triangular matrix."""
        form = np.zeros((axes.shape[1],) * 2)
        form[tuple(self._factors)] = coefficients * self._weights
        return form


class HessianRows(Group):
    """The Hessian's rows along the directions in which x has moved most: `within` them, or across.

    They explain how the gradient changed along the way, which keeps old measurements useful.
    """

    def __init__(self, dimension: int, rank: int, within: bool) -> None:
        first, second = np.triu_indices(dimension)
        chosen = (first < rank) & ((second < rank) == within)
        self._first, self._second = first[chosen], second[chosen]
        weights = np.where(self._first == self._second, 1, 2**0.5)
        self._weights = weights * (dimension / rank) ** (0.5 + within / 2)
        self.degree, self.size, self.directions = 2, len(weights), np.eye(dimension)

    def at(self, z: Array, w: Array) -> Array:
        """Products of two coordinates, along the rows of `directions`."""
        along = self.directions @ z
        return self._weights[:, None] * along[self._first] * along[self._second]

    def quadratic_form(self, coefficients: Array, axes: Array) -> Array:
        """A matrix of low rank."""
        form = np.zeros_like(self.directions)
        form[self._first, self._second] = coefficients * self._weights
        return self.directions.T @ form @ self.directions


class Terms:
    """The constant, the slopes, then the groups of degree 2 and up.

    `order` is the degree of the Taylor polynomial that the fit is for: 1 for a Jacobian, 2 for a
    Hessian. The terms above it only take up what would bias that.
    """

    def __init__(self, variables: int, dimension: int, coordinatewise: bool, order: int) -> None:
        # With this many rows of the Hessian, the terms are about as many at any dimension.
        rank = max(1, round(TUNING.whole_hessian * (TUNING.whole_hessian / dimension) ** 3))
        self.order, self.complete = order, order == 1 or rank >= dimension
        self.groups: list[Group] = [Radial(0, dimension), Radial(1, dimension)]
        for degree, most in enumerate(TUNING.largest_groups[order - 1], start=2):
            if degree % 2 == 0 or dimension <= most:
                self.groups.append(Radial(degree, dimension))
            if 1 < dimension <= most:
                self.groups.append(Separable(degree, variables, dimension, coordinatewise))
            if self.complete and 1 < math.comb(dimension + degree - 1, degree) <= most:
                self.groups.append(Monomials(degree, dimension))
        self._rows = [HessianRows(dimension, rank, w) for w in (True, False) if not self.complete]
        self.groups += self._rows
        self.sizes = np.array([group.size for group in self.groups])
        self.degrees = np.array([group.degree for group in self.groups])
        self.degree_of_term = self.degrees.repeat(self.sizes)
        self.slopes = slice(1, 1 + dimension)

    def follow(self, centres: Array) -> None:
        """Point the Hessian's rows along those of `centres`, where the pairs were measured."""
        if self._rows:
            capped = centres / np.sqrt(1 + (centres**2).sum(1, keepdims=True))
            directions = np.linalg.eigh(capped.T @ capped)[1].T[::-1]
            for rows in self._rows:
                rows.directions = np.ascontiguousarray(directions)

    def at(self, z: Array, axes: Array) -> Array:
        """Shape (terms, points), for the columns of `z`. `axes` is the frame's."""
        w = axes @ z
        return np.concatenate([group.at(z, w) for group in self.groups])

    def sum_by_group(self, per_term: Array) -> Array:
        """From shape (terms,) to (groups,)."""
        return np.add.reduceat(per_term, self.sizes.cumsum() - self.sizes)

    def hessian(self, coefficients: Array, axes: Array) -> Array:
        """At z = 0, of the polynomial with these coefficients, one for each term."""
        pieces = zip(self.groups, np.split(coefficients, self.sizes.cumsum()[:-1]), strict=True)
        form = np.sum([g.quadratic_form(own, axes) for g, own in pieces if g.degree == 2], axis=0)
        return form + form.T
