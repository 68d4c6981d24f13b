"""How each row moves the answer, which lets the residuals speak and not the noise model."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array, norm
from .fit import Block, Fit
from .goals import Equations
from .outliers import understatement


class Influence:
    """`solve` takes an error in the equations' value to an error in each variable."""

    def __init__(self, fit: Fit, equations: Equations, solve: Array) -> None:
        self._fit, self._terms = fit, equations.terms
        # For each block: shape (variables, outputs, terms), from each picked term of each output.
        self._maps = solve @ equations.mixing
        maps = self._maps.reshape(len(solve), len(fit.level), -1)
        ends = np.cumsum([len(block.units) for block in fit.blocks])[:-1]
        self._blocks = [
            (block, own * block.units[:, None], self._gains(block))
            for block, own in zip(fit.blocks, np.split(maps, ends, axis=1), strict=True)
        ]

    def value_of(self, fit: Fit) -> Array:
        """Where another fit to the same rows puts the answer, less a constant."""
        return -self._maps @ (fit.coefficients @ self._terms).ravel()

    def _gains(self, block: Block) -> Array:
        """From each row's value to each picked term."""
        posterior = block.posterior
        return (posterior.root @ self._terms).T @ posterior.whitened / np.sqrt(block.used_variance)

    def _shifts(self, residuals: list[Array]) -> Array:
        """Shape (variables, rows)."""
        return np.sum(
            [
                maps.reshape(len(maps), -1) @ (own[:, None] * gains).reshape(-1, gains.shape[1])
                for own, (_, maps, gains) in zip(residuals, self._blocks, strict=True)
            ],
            axis=0,
        )

    def of_residuals(self) -> Array:
        """Their squares sum to the sandwich estimate of the variance."""
        rows = self._fit.rows
        return self._shifts(
            [
                b.residuals(rows)
                / np.sqrt(1 - b.posterior.leverage)
                * understatement(b.weights[rows.calls > 0])
                for b in self._fit.blocks
            ]
        )

    def _variance(self, roots: list[Array]) -> Array:
        """From a root of the picked terms' covariance, the same for each output of a block."""
        return np.sum(
            [
                ((maps @ np.transpose(np.linalg.qr(root.T, mode="r"))) ** 2).sum((1, 2))
                for root, (_, maps, _) in zip(roots, self._blocks, strict=True)
            ],
            axis=0,
        )

    def by_noise_model(self) -> Array:
        return self._variance(
            [
                gains * np.sqrt(b.variance * b.weights) * (self._fit.rows.calls > 0)
                for b, _, gains in self._blocks
            ]
        )

    def by_prior(self) -> Array:
        """The variance from terms that the data cannot settle, such as the cubic ones."""
        roots = (block.posterior.root for block in self._fit.blocks)
        return self._variance(
            [
                (root @ self._terms).T @ root / np.sqrt(b.prior)
                for root, b in zip(roots, self._fit.blocks, strict=True)
            ]
        )

    def by_muting(self) -> Array:
        """The squared move if outliers counted in full, as far as they all lie on one side."""
        rows, muted = self._fit.rows, []
        for block in self._fit.blocks:
            excess = block.residuals(rows) * np.maximum(1 / block.weights - 2, 0)
            even = (excess * block.weights / np.sqrt(block.variance))[:, rows.pairs :]
            muted.append(
                excess
                * np.abs(even.sum(1, keepdims=True))
                / (np.abs(even).sum(1, keepdims=True) + TINY)
            )
        shifts = self._shifts(muted)
        return shifts.sum(1) ** 2 + (shifts**2).sum(1)

    def by_unseen_jump(self) -> Array:
        """The variance from one more jump of the noise. A streak without one proves nothing."""
        rows, roots = self._fit.rows, []
        for block, _, gains in self._blocks:
            variance = block.variance[rows.pairs :]  # the misfit of far pairs is no jump
            even = block.residuals(rows)[:, rows.pairs :][:, variance <= 3 * np.median(variance)]
            jump = np.sqrt(np.mean(np.diff(np.sort(even), axis=1).max(1) ** 2))
            shares = norm(gains.T)[:, 0] ** 2
            roots.append(
                jump
                * gains
                * np.sqrt(shares / (shares.sum() + TINY))
                / np.maximum(rows.calls / 2, 1)
            )
        return self._variance(roots)
