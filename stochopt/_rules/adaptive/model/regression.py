"""Bayesian ridge regression, with what it takes to learn its variances (MacKay, 1992)."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ...._common.arrays import Array
from ..tuning import TUNING

RIDGE = 1e-13  # relative, to keep the factorization alive when the data are all but noiseless


class Posterior:
    """The normal distribution of the coefficients that fit `values`, (outputs, rows), by `terms`.

    `terms` has shape (terms, rows). `variance` is that of each row's error, and `prior` that of
    each coefficient around 0. The outputs share the covariance. Only `with_prior` gives a `gram`.

    - `coefficients`, (outputs, terms), are the means, and `root.T @ root` is the covariance.
    - `determined`, (terms,), runs from 0 where the prior decides to 1 where the data do.
    """

    def __init__(
        self, terms: Array, values: Array, variance: Array, prior: Array, gram: Array | None = None
    ) -> None:
        self._terms, self._values, self.variance, self.prior = terms, values, variance, prior
        # Relative weights keep the Gram matrix finite at any scale, and free of the prior.
        weight, size = np.sqrt(variance.min() / variance), np.sqrt(prior) / np.sqrt(variance.min())
        self._gram = blas.dsyrk(1.0, (terms * weight).T, trans=1, lower=1) if gram is None else gram
        precision = self._gram * size * size[:, None]
        np.fill_diagonal(precision, precision.diagonal() * (1 + RIDGE) + 1)
        factor, failed = lapack.dpotrf(precision, lower=1, overwrite_a=1)
        root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self.root, self.determined = root * np.sqrt(prior), 1 - np.einsum("ij,ij->j", root, root)
        self.coefficients = values / variance @ terms.T @ self.root.T @ self.root
        if failed or not np.isfinite(self.coefficients).all():
            raise np.linalg.LinAlgError("the normal equations are singular, or they overflowed")

    def with_prior(self, factors: Array) -> "Posterior":
        """Of the same data, with each prior variance times its factor."""
        return (
            self
            if (factors == 1).all()
            else Posterior(
                self._terms, self._values, self.variance, self.prior * factors, self._gram
            )
        )

    @cached_property  # it takes as long as the rest, and not every fit needs it
    def leverage(self) -> Array:
        """Shape (rows,): the share of its own value in a row's fitted one."""
        deviations = self.deviations(self._terms)
        return np.minimum(np.einsum("ij,ij->j", deviations, deviations) / self.variance, 1 - 1e-9)

    def gains(self, count: int) -> Array:
        """Shape (count, rows): from each row's value to each of the first coefficients."""
        return self.root[:, :count].T @ self.root @ self._terms / self.variance

    def deviations(self, terms: Array) -> Array:
        """`root @ terms`. A column's length is the standard error of the model's value for it."""
        # The root is triangular, which halves the time, and BLAS reads by columns.
        return blas.dtrmm(1.0, self.root, terms.T, side=1, lower=1, trans_a=1).T

    def scatter(self, terms: Array) -> Array:
        """The part of that error that is due to noise. The rest is doubt that the prior leaves."""
        doubt = 1 / self.prior @ (self.root.T @ (deviations := self.deviations(terms))) ** 2
        return np.sqrt(np.abs((deviations**2).sum(0) - doubt))


def evidence_ratio(seen: Array, expected: Array, inertia: float) -> Array:
    """The factor by which a variance should change: MacKay's fixed point, damped.

    `seen` is the sum of squares that it accounts for, in its own unit, and `expected` the degrees
    of freedom. With fewer of those than `inertia`, it hardly moves.
    """
    return np.clip(
        (seen + inertia) / (expected + inertia), 1 / TUNING.fastest_change, TUNING.fastest_change
    )
