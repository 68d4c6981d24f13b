"""Bayesian ridge regression, with what it takes to learn its variances (MacKay, 1992)."""

import numpy as np
from scipy.linalg import blas, lapack

from ...._common.arrays import Array
from ..tuning import TUNING

RIDGE = 1e-13  # relative, to keep the factorization alive when the data are all but noiseless


class Posterior:
    """The normal distribution of the coefficients that fit `values`, (outputs, rows), by `terms`.

    `terms` has shape (terms, rows). `variance` is that of each row's error, and `prior` that of
    each coefficient around 0. The outputs share the covariance.

    - `coefficients`, (outputs, terms), are the means, and `root.T @ root` is the covariance.
    - `leverage`, (rows,), is the share of its own value in a row's fitted one.
    - `determined`, (terms,), runs from 0 where the prior decides to 1 where the data do.
    """

    def __init__(self, terms: Array, values: Array, variance: Array, prior: Array) -> None:
        self.variance, self.prior = variance, prior
        size, weight = np.sqrt(prior), variance**-0.5
        design = terms * size[:, None]
        design *= weight
        precision = blas.dsyrk(1.0, design.T, trans=1, lower=1)
        np.fill_diagonal(precision, precision.diagonal() * (1 + RIDGE) + 1)
        factor, failed = lapack.dpotrf(precision, lower=1, overwrite_a=1)
        root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._whitened = blas.dtrmm(
            1.0, root, design.T, side=1, lower=1, trans_a=1, overwrite_b=1
        ).T
        self.coefficients = (values * weight) @ self._whitened.T @ root * size
        if failed or not np.isfinite(self.coefficients).all():
            raise np.linalg.LinAlgError("the normal equations are singular, or they overflowed")
        self.root, self.determined = root * size, 1 - np.einsum("ij,ij->j", root, root)
        self.leverage = np.minimum(np.einsum("ij,ij->j", self._whitened, self._whitened), 1 - 1e-9)

    def gains(self, count: int) -> Array:
        """Shape (count, rows): from each row's value to each of the first coefficients."""
        return self.root[:, :count].T @ self._whitened / np.sqrt(self.variance)

    def deviations(self, terms: Array) -> Array:
        """`root @ terms`. A column's length is the standard error of the model's value for it."""
        return blas.dtrmm(1.0, self.root, terms, lower=1)  # triangular, so in half the time

    def scatter(self, terms: Array) -> Array:
        """The part of that error that is due to noise. The rest is doubt that the prior leaves."""
        doubt = 1 / self.prior @ (self.root.T @ (deviations := self.deviations(terms))) ** 2
        return np.sqrt(np.abs((deviations**2).sum(0) - doubt))


def evidence_ratio(seen: Array, expected: Array, inertia: float) -> Array:
    """The factor by which a variance should change: MacKay's fixed point, damped.

    `seen` is the sum of squares that it accounts for, in its own unit, and `expected` the degrees
    of freedom. With fewer of those than `inertia`, it hardly moves.
    """
    ratio = (seen + inertia) / (expected + inertia)
    return np.minimum(np.maximum(ratio, 1 / TUNING.fastest_change), TUNING.fastest_change)
