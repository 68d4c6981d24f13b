"""The equations that define a solution, and how each row of a fit moves it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._common.arrays import TINY, Array, norm
from ..model import Block, Fit
from ..model.outliers import understatement
from ..tuning import TUNING


@dataclass(frozen=True)
class Equations:
    """The solution lies at the z, in the frame's coordinates, where `value + jacobian @ z` is 0.

    Errors in the fit move the value by `level_weights @ levels + slope_weights @ slopes`.
    """

    value: Array  # (equations,)
    level_weights: Array  # (equations, outputs)
    slope_weights: Array  # (outputs,)
    jacobian: Array  # (equations, dimension)
    axes: Array  # (dimension, dimension): its right singular vectors, as columns
    strength: Array  # (dimension,): its singular values, or eigenvalues if it is symmetric
    strength_error: Array  # (dimension,): their standard errors
    is_gradient: bool = True  # of some merit, so that the Jacobian is symmetric
    lacking: float = 0.0  # how much lower any strength may be, for want of data


class Influence:
    """The first-order effect of the data on the answer. Each variance has shape (variables,).

    `solve`, (variables, equations), takes an error in the equations to one in each variable.
    """

    def __init__(self, fit: Fit, equations: Equations, solve: Array) -> None:
        self._fit, self._solve = fit, solve[:, : fit.view.frame.dimension]  # for the slopes
        self._linear = slice(1 + fit.view.frame.dimension)  # the terms of the level and the slopes
        self._by_level, self._by_slope = solve @ equations.level_weights, equations.slope_weights
        self._gains = [self._gains_of(block) for block in fit.blocks]
        self._splits = np.cumsum([len(block.sample.units) for block in fit.blocks])[:-1]

    def answer_of(self, fit: Fit) -> Array:
        """Where another fit to the same rows puts the answer, less a constant."""
        levels = fit.coefficients[:, 0]
        return -self._by_level @ levels - self._solve @ (self._by_slope @ fit.slopes)

    def _gains_of(self, block: Block) -> Array:
        """From each row's value to the level and each slope."""
        posterior = block.posterior
        return posterior.root[:, self._linear].T @ posterior.whitened / np.sqrt(block.used_variance)

    def _weights(self) -> Iterator[tuple[Array, Array]]:
        """Each block's share of the weights on the levels and on the slopes, in its own units."""
        shares = np.split(self._by_level, self._splits, 1), np.split(self._by_slope, self._splits)
        for block, by_level, by_slope in zip(self._fit.blocks, *shares, strict=True):
            yield by_level * block.sample.units, by_slope * block.sample.units

    def _shifts(self, residuals: list[Array]) -> Array:
        """Shape (variables, rows), from an array (outputs, rows) for each block."""
        parts = zip(residuals, self._weights(), self._gains, strict=True)
        shifts = [
            by_level @ own * gains[0] + self._solve @ gains[1:] * (by_slope @ own)
            for own, (by_level, by_slope), gains in parts
        ]
        return np.sum(shifts, axis=0)

    def _variance(self, gains: list[Array], squares: list[Array] | None = None) -> Array:
        """From independent errors: one for each output and column of the `gains` of its block."""
        total = np.zeros(len(self._solve))
        for k, (by_level, by_slope) in enumerate(self._weights()):
            own = squares[k] if squares else np.ones((len(by_slope), 1))
            level, slopes = gains[k][0], self._solve @ gains[k][1:]
            total += (by_level**2 @ own * level**2 + by_slope**2 @ own * slopes**2).sum(1)
            total += 2 * ((by_level * by_slope) @ own * level * slopes).sum(1)
        return np.maximum(total, 0)

    @cached_property
    def _residuals(self) -> list[Array]:
        present = self._fit.rows.calls > 0
        return [
            b.residuals
            / np.sqrt(1 - b.posterior.leverage)
            * understatement(b.sample.weights[present])
            for b in self._fit.blocks
        ]

    @cached_property
    def shifts(self) -> Array:
        """Shape (variables, rows): the move that is due to each row's residual."""
        return self._shifts(self._residuals)

    def by_noise(self) -> Array:
        """The larger of the sandwich estimate (HC2) and the noise model's.

        The latter takes the correlation between the outputs from the former.
        """
        sandwich = (self.shifts**2).sum(1)
        apart = self._variance(self._gains, [own**2 for own in self._residuals])
        return np.maximum(sandwich, self.by_noise_model() * (sandwich + TINY) / (apart + TINY))

    def by_noise_model(self) -> Array:
        """As if the outputs were independent."""
        present, pieces = self._fit.rows.calls > 0, zip(self._fit.blocks, self._gains, strict=True)
        return self._variance(
            [g * np.sqrt(b.variance * b.sample.weights) * present for b, g in pieces]
        )

    def by_prior(self) -> Array:
        """From the terms that the data cannot settle, such as cubic ones, at half their prior."""
        roots = ((b.posterior.root, b.prior) for b in self._fit.blocks)
        return self._variance([r[:, self._linear].T @ r / np.sqrt(own) / 2 for r, own in roots])

    def by_muting(self) -> Array:
        """The squared move if outliers counted in full, as far as they all lie on one side."""
        muted = []
        for block in self._fit.blocks:
            excess = block.residuals * np.maximum(1 / block.sample.weights - 2, 0)
            even = (excess * block.sample.weights / np.sqrt(block.variance))[
                :, self._fit.rows.pairs :
            ]
            one_sided = np.abs(even.sum(1)) / (np.abs(even).sum(1) + TINY)
            muted.append(excess * one_sided[:, None])
        shifts = self._shifts(muted)
        return shifts.sum(1) ** 2 + (shifts**2).sum(1)

    def by_unseen_jump(self) -> Array:
        """From one more jump of the noise, as large as the widest gap between residuals."""
        rows, roots = self._fit.rows, []
        is_used = np.r_[self._by_level.any(), np.full(self._solve.shape[1], self._by_slope.any())]
        for block, gains in zip(self._fit.blocks, self._gains, strict=True):
            variance = block.variance[rows.pairs :]  # the misfit of far pairs is no jump
            even = block.residuals[:, rows.pairs :][
                :, variance <= TUNING.clear * np.median(variance)
            ]
            jump = np.sqrt(np.mean(np.diff(np.sort(even), axis=1).max(1) ** 2))
            shares = norm(gains[is_used].T)[:, 0] ** 2
            chances = shares / (shares.sum() + TINY)
            roots.append(jump * gains * np.sqrt(chances) / np.maximum(rows.calls / 2, 1))
        return self._variance(roots)
