"""How each row moves the answer, which lets the residuals speak and not the noise model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._common.arrays import TINY, Array, norm
from .fit import Block, Fit
from .goals.base import Equations
from .outliers import understatement


class Influence:
    """`solve` takes an error in the equations' value to an error in each variable."""

    def __init__(self, fit: Fit, equations: Equations, solve: Array) -> None:
        self._fit, self._solve = fit, solve[:, : fit.view.frame.dimension]  # for the slopes
        self._picked = slice(1 + fit.view.frame.dimension)  # the terms of the level and the slopes
        self._mixing, self._pull = solve @ equations.mixing, equations.pull
        self._blocks = [(block, self._gains(block)) for block in fit.blocks]
        self._splits = np.cumsum([len(block.units) for block in fit.blocks])[:-1]

    def value_of(self, fit: Fit) -> Array:
        """Where another fit to the same rows puts the answer, less a constant."""
        picked = fit.coefficients[:, self._picked]
        return -self._mixing @ picked[:, 0] - self._solve @ (self._pull @ picked[:, 1:])

    def _gains(self, block: Block) -> Array:
        """From each row's value to each picked term."""
        posterior = block.posterior
        return posterior.root[:, self._picked].T @ posterior.whitened / np.sqrt(block.used_variance)

    def _maps(self) -> Iterator[tuple[Array, Array]]:
        """Each block's share of the mixing and the pull, in its own units."""
        shares = np.split(self._mixing, self._splits, 1), np.split(self._pull, self._splits)
        for block, mixing, pull in zip(self._fit.blocks, *shares, strict=True):
            yield mixing * block.units, pull * block.units

    def _shifts(self, residuals: list[Array]) -> Array:
        """Shape (variables, rows)."""
        parts = zip(residuals, self._maps(), self._blocks, strict=True)
        shifts = [
            mixing @ own * gains[0] + self._solve @ gains[1:] * (pull @ own)
            for own, (mixing, pull), (_, gains) in parts
        ]
        return np.sum(shifts, axis=0)

    def _variance(self, gains: list[Array], squares: list[Array] | None = None) -> Array:
        """From independent errors: one for each output and column of the `gains` of its block."""
        total = np.zeros(len(self._solve))
        for k, (mixing, pull) in enumerate(self._maps()):
            own = squares[k] if squares else np.ones((len(pull), 1))
            level, slopes = gains[k][0], self._solve @ gains[k][1:]
            total += (mixing**2 @ own * level**2 + pull**2 @ own * slopes**2).sum(1)
            total += 2 * ((mixing * pull) @ own * level * slopes).sum(1)
        return np.maximum(total, 0)

    @cached_property
    def _residuals(self) -> list[Array]:
        rows = self._fit.rows
        return [
            b.residuals(rows)
            / np.sqrt(1 - b.posterior.leverage)
            * understatement(b.weights[rows.calls > 0])
            for b in self._fit.blocks
        ]

    def of_residuals(self) -> Array:
        """Their squares sum to the sandwich estimate of the variance."""
        return self._shifts(self._residuals)

    def correlation(self) -> Array:
        """The factor by which that between the outputs changes the variance."""
        apart = self._variance([g for _, g in self._blocks], [own**2 for own in self._residuals])
        return ((self.of_residuals() ** 2).sum(1) + TINY) / (apart + TINY)

    def by_noise_model(self) -> Array:
        present = self._fit.rows.calls > 0
        return self._variance(
            [g * np.sqrt(b.variance * b.weights) * present for b, g in self._blocks]
        )

    def by_prior(self) -> Array:
        """The variance from terms that the data cannot settle, such as the cubic ones."""
        roots = ((b.posterior.root, b.prior) for b in self._fit.blocks)
        return self._variance([r[:, self._picked].T @ r / np.sqrt(prior) for r, prior in roots])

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
        is_used = np.r_[self._mixing.any(), np.full(self._solve.shape[1], self._pull.any())]
        for block, gains in self._blocks:
            variance = block.variance[rows.pairs :]  # the misfit of far pairs is no jump
            even = block.residuals(rows)[:, rows.pairs :][:, variance <= 3 * np.median(variance)]
            jump = np.sqrt(np.mean(np.diff(np.sort(even), axis=1).max(1) ** 2))
            shares = norm(gains[is_used].T)[:, 0] ** 2
            roots.append(
                jump
                * gains
                * np.sqrt(shares / (shares.sum() + TINY))
                / np.maximum(rows.calls / 2, 1)
            )
        return self._variance(roots)
