"""The equations that define a solution, and how each row of a fit moves it."""

from typing import NamedTuple

import numpy as np

from ...._common.arrays import TINY, Array
from ..model.fit import Block, Fit
from ..tuning import TUNING


class Equations(NamedTuple):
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
    `shifts`, (variables, rows), is the move that is due to each row's residual. Private arrays have
    the fit's blocks on their first axis, and are in their units.
    """

    def __init__(self, fit: Fit, equations: Equations, solve: Array) -> None:
        self._fit, self._solve = fit, solve[:, : fit.view.frame.dimension]  # for the slopes
        units = np.array([block.sample.units for block in fit.blocks])[:, None]
        # From each output's level to each variable, and from its slopes to the equations.
        self._by_level = units * np.split(solve @ equations.level_weights, len(units), axis=1)
        self._by_slope = units * equations.slope_weights.reshape(units.shape)
        # From each row's value to the level and to each slope.
        self._gains = np.array(
            [
                self._linear(b) @ b.posterior.whitened / np.sqrt(b.posterior.variance)
                for b in fit.blocks
            ]
        )
        self._residuals = np.array(
            [b.residuals / np.sqrt(1 - b.posterior.leverage) * b.understatement for b in fit.blocks]
        )
        self.shifts = self._shifts(self._residuals, self._gains)

    def _linear(self, block: Block) -> Array:
        """The root of the posterior covariance, for the level and the slopes."""
        return block.posterior.root[:, : self._fit.view.terms.slopes.stop].T

    def _shifts(self, values: Array, gains: Array) -> Array:
        """Shape (variables, rows), from `values`, (blocks, outputs, rows)."""
        by_slopes = self._solve @ gains[:, 1:] * (self._by_slope @ values)
        return (self._by_level @ values * gains[:, :1] + by_slopes).sum(0)

    def _variance(self, gains: Array, squares: Array | float = 1.0) -> Array:
        """From independent errors with these `squares`: one for each output and column of gains."""
        by_level, by_slope = self._by_level, self._by_slope
        level, slopes = gains[:, :1], self._solve @ gains[:, 1:]
        squares = squares * np.ones_like(by_slope.swapaxes(1, 2))
        own = by_level**2 @ squares * level**2 + by_slope**2 @ squares * slopes**2
        mixed = 2 * (by_level * by_slope) @ squares * level * slopes
        return np.maximum((own + mixed).sum((0, 2)), 0)

    def by_noise(self) -> Array:
        """The larger of the sandwich estimate (HC2) and the noise model's.

        The latter takes the correlation between the outputs from the former.
        """
        sandwich, apart = (self.shifts**2).sum(1), self._variance(self._gains, self._residuals**2)
        return np.maximum(sandwich, self.by_noise_model() * (sandwich + TINY) / (apart + TINY))

    def by_noise_model(self) -> Array:
        """As if the outputs were independent."""
        variances = np.array([[b.variance * b.sample.weights] for b in self._fit.blocks])
        return self._variance(self._gains, variances * (self._fit.rows.calls > 0))

    def by_prior(self) -> Array:
        """From the terms that the data cannot settle, such as cubic ones, at half their prior."""
        roots = [
            self._linear(b) @ b.posterior.root / np.sqrt(b.posterior.prior)
            for b in self._fit.blocks
        ]
        return self._variance(np.array(roots) / 2)

    def by_muting(self) -> Array:
        """The squared move if outliers counted in full, as far as they all lie on one side."""
        shifts = self._shifts(np.array([_muted(block) for block in self._fit.blocks]), self._gains)
        return shifts.sum(1) ** 2 + (shifts**2).sum(1)

    def by_unseen_jump(self) -> Array:
        """From one more jump of the noise, as large as the widest gap between residuals."""
        is_used = np.r_[self._by_level.any(), np.full(self._solve.shape[1], self._by_slope.any())]
        shares = (self._gains[:, is_used] ** 2).sum(1, keepdims=True)
        chances = shares / (shares.sum(2, keepdims=True) + TINY)
        jumps = np.array([[[_widest_gap(block)]] for block in self._fit.blocks])
        return self._variance(
            self._gains * jumps / np.maximum(self._fit.rows.calls / 2, 1), chances
        )


def _muted(block: Block) -> Array:
    """Shape (outputs, rows): what the fit ignores of its outliers, times their one-sidedness."""
    excess = block.residuals * np.maximum(1 / block.sample.weights - 2, 0)
    even = (excess * block.sample.weights / np.sqrt(block.variance))[:, block.sample.rows.is_even]
    return excess * (np.abs(even.sum(1)) / (np.abs(even).sum(1) + TINY))[:, None]


def _widest_gap(block: Block) -> float:
    """Between the residuals of the even parts. The misfit of far pairs is no jump."""
    is_even = block.sample.rows.is_even
    is_near = is_even & (block.variance <= TUNING.clear * np.median(block.variance[is_even]))
    return float(np.sqrt(np.mean(np.diff(np.sort(block.residuals[:, is_near])).max(1) ** 2)))
