"""What goes into the fit of one block of outputs."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from .noise import repeat_variances
from .pairs import Pairs
from .reported import pool
from .rows import Rows

RESOLUTION = 1e-10  # of a squared change: the least variance, which keeps the fit well posed
ROUNDING = 1e-15  # of a value


class Sample:
    """A block's values on the rows, each output in its own unit, and the scales of those values.

    `pairs` hold only the block's outputs. `latest` marks the pairs that set the scales, and
    `least` is a variance that the noise is known to have.
    """

    fitted: Array  # (outputs, rows): the parts as the last pass saw them
    weights: Array  # (rows,): below 1 for outliers

    def __init__(self, rows: Rows, pairs: Pairs, units: Array, latest: Array, least: float) -> None:
        self.rows, self.units = rows, units
        pairs = replace(pairs, parts=pairs.parts / units)
        self.latest = (rows.calls > 0) & np.tile(latest, 2)
        shared = self.latest & rows.shared  # these may be far less noisy than the other rows
        self.sharpest = shared if shared.any() else self.latest
        newest_at_centre = -1 - np.argmin(rows.misfit[0, rows.pairs :][::-1])
        self.base = self.level = pairs.parts[1, newest_at_centre]
        self.values = by_output(pairs.parts - self.base * [[[0]], [[1]]])
        self.reported, self.typical_report, self.is_skewed = np.zeros(2 * rows.pairs), 0.0, False
        self.repeats = len(repeated := repeat_variances(*pairs.repeats))
        self.is_repeat = (rows.squared_width == 0) & (np.arange(2 * rows.pairs) < rows.pairs)
        has_levels = rows.calls[rows.pairs :].any()
        if not (self.repeats or has_levels) and (pairs.parts[0] == 0).any():
            repeated = pairs.parts[0] ** 2 * pairs.calls[0, :, None]  # draws show a yes or no
        self._set_scales(repeated, latest, int(has_levels), least)

    def _set_scales(self, repeated: Array, latest: Array, rising: int, least: float) -> None:
        """`rising` is the part that shows the curvature: the even one, if there is one."""
        rows, squares = self.rows, (self.values**2).reshape(len(self.values), 2, -1)
        rounding = np.mean((ROUNDING * self.base) ** 2) + TINY
        ties = (repeated == 0).sum()
        # Calls may also tie because noise is absent from most. Then other values are all different.
        others = repeated[repeated > 0]
        has_duplicates = len(np.unique(others)) <= len(others) / 2
        (odd, even), at_x = np.split(self.values, 2, axis=1), self.is_repeat[: rows.pairs]
        has_duplicates |= np.isin(even[(odd == 0) & ~at_x], even[:, at_x]).sum() > ties / 2
        is_tied = TUNING.discrete_ties * repeated.size < ties < repeated.size
        self.is_discrete = least > 0 or bool(is_tied and has_duplicates)
        self.is_sporadic = np.bool_(is_tied and not self.is_discrete)
        # Discrete outcomes can agree for a whole round, which is no sign that the noise is gone.
        jumps = np.maximum(repeated.sum(0) / max(len(repeated), 1) * self.is_discrete, least)
        self.variations = np.maximum(squares[..., latest].mean(2).sum(1), jumps) + rounding
        self.variation = float(self.variations.mean())
        # The mean squared rise, of which a plane has none.
        self.rise = squares[:, rising, latest].mean() + TUNING.dormant * self.variation
        own_variation = np.tile(squares.sum(1).mean(0), 2)
        floor = RESOLUTION * np.maximum(own_variation, self.variation) + rounding
        steps = TUNING.discrete_floor * jumps.mean()
        self.floor = floor + steps * ~rows.shared / np.maximum(rows.calls, 1)
        self.least_noise = float(floor.min() + steps)
        self.repeatability = max(float(repeated.mean()), least) if repeated.size else self.variation

    def take_reports(self, variances: Array, is_linear: Array) -> None:
        """Those that the calls give, (outputs, rows). `is_linear` picks level and slopes."""
        rows, reported = self.rows, np.mean(variances / self.units[:, None] ** 2, axis=0)
        residuals = self.values + self.base[:, None] - self.fitted  # right for the even rows
        self.reported, self.is_skewed = pool(reported, rows, residuals, is_linear)
        nearest = np.quantile(rows.squared_distance, TUNING.best_share)
        central = self.reported[rows.squared_distance <= nearest]
        self.typical_report = float(1 / np.mean(1 / (central + TINY))) * self.reported.any()
        if self.typical_report and self.repeats < TUNING.few_repeats:
            self.repeatability = float(central.mean())


def by_output(parts: Array) -> Array:
    """From shape (odd and even, pairs, outputs) to (outputs, rows)."""
    return np.ascontiguousarray(parts.reshape(-1, parts.shape[-1]).T)
