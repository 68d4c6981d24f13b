"""What goes into the fit of one block of outputs."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array
from .reported import pool
from .rows import Rows
from .terms import Terms

FEW_REPEATS = 8  # until there are so many, the noise is at least what they show
RESOLUTION = 1e-10  # of a squared change: the least variance, which keeps the fit well posed
ROUNDING = 1e-15  # of a value


class Sample:
    """A block's values on the rows, with the scales that the latest pairs set."""

    def __init__(
        self, rows: Rows, parts: Array, fitted: Array, weights: Array, units: Array, latest: Array
    ) -> None:
        self.rows, self.units, self.weights = rows, units, weights
        parts, self.fitted = parts / units[:, None], fitted / units[:, None]
        present, odd = rows.calls > 0, np.arange(2 * rows.pairs) < rows.pairs
        self._is_odd = odd
        self.latest = present & np.tile(latest, 2)
        shared = self.latest & rows.shared  # these may be far less noisy than the other rows
        self.sharpest = shared if shared.any() else self.latest
        self.pure_noise = present & (rows.width == 0) & odd
        newest_at_centre = -1 - np.argmin(rows.misfit[0, rows.pairs :][::-1])
        self.base = self.level = parts[:, newest_at_centre]
        self.values = parts - np.outer(self.base, ~odd)
        self.reported, self.typical_report, self.is_skewed = np.zeros(len(odd)), 0.0, False

    def set_scales(self, least: float) -> None:
        """`least` is a variance that the noise is known to have."""
        rows, latest = self.rows, np.logical_or(*np.split(self.latest, 2))
        squares = (self.values**2).reshape(len(self.values), 2, -1)
        rounding = np.mean((ROUNDING * self.base) ** 2) + TINY
        repeated = (self.values**2 * rows.calls)[:, self.pure_noise]
        if not (repeated.size or rows.calls[rows.pairs :].any()):  # no duel of x with itself
            differences = (self.values**2 * rows.calls)[:, : rows.pairs]
            repeated = differences if (differences == 0).any() else repeated
        self.is_discrete = least > 0 or 0.2 * repeated.size < (repeated == 0).sum() < repeated.size
        # Discrete outcomes can agree for a whole round, which is no sign that the noise is gone.
        jumps = np.maximum(repeated.sum(1) / max(repeated.shape[1], 1) * self.is_discrete, least)
        self.swings = np.maximum(squares[..., latest].mean(2).sum(1), jumps) + rounding
        self.swing = float(self.swings.mean())
        has_levels = rows.calls[rows.pairs :].any()  # duels show the rise in their differences
        self.rise = squares[:, int(has_levels), latest].mean()
        self.rise += 1e-4 * self.swing  # a plane has none
        own_swing = np.tile(squares.sum(1).mean(0), 2)
        floor, steps = RESOLUTION * np.maximum(own_swing, self.swing) + rounding, jumps.mean() / 4
        self.floor = floor + steps * ~rows.shared / np.maximum(rows.calls, 1)
        self.least_noise = float(floor.min() + steps)
        self.repeatability = max(float(repeated.mean()), least) if repeated.size else self.swing

    def take_reports(self, variances: Array, terms: Terms) -> None:
        """Those that the calls give for themselves, with a row for each output."""
        reported = np.mean(variances / self.units[:, None] ** 2, axis=0)
        residuals = self.values + np.outer(self.base, ~self._is_odd) - self.fitted
        self.reported, self.is_skewed = pool(
            reported, self.rows, residuals, terms.degree_of_term < 2
        )
        central = self.rows.reach <= np.quantile(self.rows.reach, 0.1)
        self.typical_report = (
            float(1 / np.mean(1 / (self.reported[central] + TINY))) * self.reported.any()
        )
        if self.typical_report and self.pure_noise.sum() < FEW_REPEATS:
            self.repeatability = float(self.reported[central].mean())
