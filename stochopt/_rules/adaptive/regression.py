"""Bayesian ridge regression, with what it takes to learn its variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ..._common.arrays import Array

RIDGE = 1e-13  # relative, to keep the factorization alive when the data are all but noiseless
FASTEST_CHANGE = 7.0  # of a variance, in one pass


@dataclass(frozen=True)
class Posterior:
    coefficients: Array  # a row for each column of values
    root: Array  # the covariance of a row is root.T @ root
    whitened: Array  # a row's coefficients are root.T @ whitened @ its values over their deviations
    leverage: Array
    determined: Array  # for each term, from 0 where the prior decides to 1 where the data do

    def spread(self, terms: Array) -> Array:
        """The standard error of the model's value for each column of `terms`."""
        used = terms.any(1)
        if np.mean(used) > 0.25:  # picking so many columns takes longer than using them all
            return np.linalg.norm(self.root @ terms, axis=0)
        return np.linalg.norm(self.root[:, used] @ terms[used], axis=0)


def regress(terms: Array, values: Array, variance: Array, prior: Array) -> Posterior:
    """`terms` and `values` have a column for each row. `prior` is each coefficient's variance."""
    size, weight = np.sqrt(prior), variance**-0.5
    design = terms * size[:, None]
    design *= weight
    precision = blas.dsyrk(1.0, design.T, trans=1, lower=1)
    diagonal = np.diag_indices(len(prior))
    precision[diagonal] = precision[diagonal] * (1 + RIDGE) + 1
    factor, failed = lapack.dpotrf(precision, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are singular")
    root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    whitened = blas.dtrmm(1.0, root, design.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    coefficients = (values * weight) @ whitened.T @ root * size
    if not np.isfinite(coefficients).all():
        raise np.linalg.LinAlgError("the fit overflowed")
    return Posterior(
        coefficients=coefficients,
        root=root * size,
        whitened=whitened,
        leverage=np.minimum(np.einsum("ij,ij->j", whitened, whitened), 1 - 1e-9),
        determined=1 - np.einsum("ij,ij->j", root, root),
    )


def evidence_ratio(seen: Array, expected: Array, inertia: float) -> Array:
    """The factor by which a variance should change: MacKay's fixed point, damped."""
    return np.clip((seen + inertia) / (expected + inertia), 1 / FASTEST_CHANGE, FASTEST_CHANGE)
