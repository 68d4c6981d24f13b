"""A Gaussian process that pools the fits of all candidates on all splits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from .._common.arrays import Array
from .space import Candidate, Coordinates

CLOSE = 0.25  # the quantile of the shortfalls beyond which only their logarithm counts
UNTRIED = 0.2  # the quantile of the merits that is expected far from all fits
# Medians of the log-normal priors, and their spread. A length is that of a lone parameter.
LENGTH, VARIANCES, SPREAD = 0.35, (0.5, 0.08, 0.05), 0.6
SPLIT_VARIANCE = 0.2
STEPS = 12  # of the search for the likeliest lengths and variances, which need not be exact


class Surface:
    """A fit's merit is the sum of four parts, of which only the first lasts.

    They are a smooth function of the candidate, another such function for each split, as similar
    candidates share their luck, a level for each split, and noise.
    """

    def __init__(
        self, coordinates: Coordinates, tried: Sequence[Candidate], splits: Array, scores: Array
    ) -> None:
        self._coordinates, self._tried = coordinates, coordinates.of(tried)
        self._squares = coordinates.squared_distances(self._tried, self._tried)
        self._same_split = splits[:, None] == splits
        self.shortfalls = _shortfalls(scores, self._same_split)
        self._merits = _merits(self.shortfalls)
        self._prior = np.log(np.r_[LENGTH * coordinates.neighbours**0.5, VARIANCES])
        bounds = self._prior[:, None] + 4 * SPREAD * np.array([-1, 1])
        likeliest = minimize(
            self._surprise, self._prior, jac=True, bounds=bounds, options={"maxiter": STEPS}
        )
        logs, self.evidence = likeliest.x, -float(likeliest.fun)  # a log, up to a constant
        self._weights, (self._variance, *passing) = np.exp(-2 * logs[:-3]), np.exp(logs[-3:])
        self.noise = float(sum(passing))  # the variance of one fit on a fresh split
        self._factor = cho_factor(self._covariance(logs)[0])

    def mean(self, candidates: Sequence[Candidate]) -> Array:
        across = self._lasting(self._coordinates.of(candidates), self._tried)
        return across @ cho_solve(self._factor, self._merits)

    def covariance(self, candidates: Sequence[Candidate]) -> Array:
        across = self._lasting(points := self._coordinates.of(candidates), self._tried)
        return self._lasting(points, points) - across @ cho_solve(self._factor, across.T)

    def _lasting(self, some: Array, others: Array) -> Array:
        squares = self._coordinates.squared_distances(some, others)
        return self._variance * _matern(squares @ self._weights)[0]

    def _covariance(self, logs: Array) -> tuple[Array, Array]:
        """That of the merits, and its derivatives by the `logs` of the lengths and variances."""
        scaled, (lasting, luck, noise) = self._squares * np.exp(-2 * logs[:-3]), np.exp(logs[-3:])
        alike, slope = _matern(scaled.sum(-1))
        parts = [lasting * alike, luck * self._same_split * alike, noise * np.eye(len(alike))]
        by_lengths = -2 * ((lasting + luck * self._same_split) * slope)[..., None] * scaled
        return sum(parts) + SPLIT_VARIANCE * self._same_split, np.dstack([by_lengths, *parts])

    def _surprise(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior, and its gradient."""
        covariance, derivatives = self._covariance(logs)
        inverse = cho_solve(factor := cho_factor(covariance), np.eye(len(covariance)))
        solved, off = inverse @ self._merits, (logs - self._prior) / SPREAD
        value = (self._merits @ solved + off @ off) / 2 + np.log(np.diag(factor[0])).sum()
        gradient = np.tensordot(inverse - np.outer(solved, solved), derivatives) / 2
        return value, gradient + off / SPREAD


def _shortfalls(scores: Array, same_split: Array) -> Array:
    """Behind the best fit on each one's split. NaN for a failure."""
    works = np.isfinite(scores)
    return np.where(same_split & works, scores, -np.inf).max(1) - np.where(works, scores, np.nan)


def _merits(shortfalls: Array) -> Array:
    """Good candidates differ by little and bad ones by much, which a logarithm evens out."""
    works, behind = ~np.isnan(shortfalls), shortfalls[shortfalls > 0]
    close = np.quantile(behind, CLOSE) if behind.size else 1
    merits = -np.log1p(np.where(works, shortfalls, 0) / close)
    merits[~works] = min(merits.min(), -1)  # a failure counts as the worst fit
    return merits - np.quantile(merits, UNTRIED)


def _matern(squares: Array) -> tuple[Array, Array]:
    """The correlation of order 5/2, and its derivative by the squared distance."""
    decay = np.exp(-(distance := np.sqrt(5 * squares)))
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay
