"""The Hessian's diagonal, from how the probes' rise varies with each variable's move."""

import numpy as np

from ...._common.arrays import TINY, Array
from ...._common.state import Stateful
from ..tuning import TUNING


class Diagonal(Stateful):
    """Two sweeps give two estimates. What they agree on is signal, and the rest is noise."""

    saved = ("sums", "totals", "pairs")

    def __init__(self, size: int, period: int) -> None:
        self._period, self.pairs = period, 0
        # For each sweep: of each squared move times 1, the rise and itself; of 1 and the rise.
        self.sums, self.totals = np.zeros((3, 2, size)), np.zeros((2, 2, 1))

    def add(self, moves: Array, rises: Array) -> None:
        """`moves`, (probes, variables), are in the frame's coordinates."""
        half = (self.pairs + np.arange(len(moves))) // self._period % 2 == [[0], [1]]
        lengths = np.sum(moves**2, axis=1, keepdims=True)
        known = np.isfinite(rises := rises / lengths[:, 0])
        squares = np.nan_to_num(moves**2 / lengths - 1 / moves.shape[1])
        weights = np.array([half & known, half * np.where(known, rises, 0)])
        self.sums = self.sums + np.array([*(weights @ squares), weights[0] @ squares**2])
        self.totals = self.totals + weights.sum(2, keepdims=True)
        self.pairs += len(moves)

    def rescale(self, factor: float) -> None:
        """Follow the frame, when all rises grow by `factor`."""
        self.sums[1] *= factor
        self.totals[1] *= factor

    def take(self) -> Array | None:
        """Each variable's rise over the mean, on the high side, if two sweeps tell them apart."""
        if self.pairs < 2 * self._period:
            return None
        (plain, products, squares), means = self.sums, self.totals[1] / self.totals[0]
        (one, other), mean = (products - plain * means) / (squares + TINY), means.mean()
        self.sums, self.totals = np.zeros_like(self.sums), np.zeros_like(self.totals)
        self.pairs -= 2 * self._period
        one, other = one - one.mean(), other - other.mean()
        signal, noise = np.mean(one * other), np.var((one - other) / 2)
        if not signal > TUNING.clear * (signal + 2 * noise) / len(one) ** 0.5:
            return None
        share = signal / (signal + noise)
        rises = np.maximum(mean + share * (one + other) / 2, 0) + np.sqrt(share * noise)
        return np.maximum(rises / rises.mean(), 1 / TUNING.sharpest)
