"""What goes into the fit of one block of outputs: the values, their scales and their weights."""

import numpy as np
from scipy.special import expit, logit

from ...._common.arrays import TINY, Array, finite_median, one_sidedness
from ..tuning import TUNING
from .design import Rows
from .pairs import Pairs

RESOLUTION = 1e-10  # of a squared change: the least variance, which keeps the fit well posed
ROUNDING = 1e-15  # of a value


class Sample:
    """The `values` of some `outputs`, (outputs, rows), less a `base` and in their own `units`.

    `latest` marks the pairs that set the scales. `fitted` are the parts as the last pass saw them,
    and `weights`, (rows,), are below 1 for its outliers.
    """

    reported: Array | float = 0.0  # (rows,): the variance that each row's calls give
    is_skewed, typical_report = False, 0.0  # the noise; the variance that a call at x gives

    def __init__(
        self, rows: Rows, pairs: Pairs, outputs: Array, latest: Array, fitted: Array, weights: Array
    ) -> None:
        parts, fitted = (a.reshape(len(weights), -1).T for a in (pairs.parts[..., outputs], fitted))
        self.units = _relative_units(rows, parts, fitted) if len(outputs) > 1 else np.ones(1)
        parts, self.fitted = (
            np.ascontiguousarray(a / self.units[:, None]) for a in (parts, fitted)
        )
        self.rows, self.weights, self.latest = rows, weights, (rows.calls > 0) & np.tile(latest, 2)
        newest_at_centre = -1 - np.argmin(rows.misfit[0, rows.pairs :][::-1])
        self.base = self.level = parts[:, newest_at_centre]
        self.values = parts - self.base[:, None] * rows.is_even
        self.even_residuals = (parts - self.fitted)[:, rows.is_even]  # by the last pass
        self.is_repeat = (rows.squared_width == 0) & ~rows.is_even
        self.repeats = len(repeated := pairs.repeats[:, outputs] / self.units**2)
        least = pairs.least_noise[outputs[0]] if pairs.least_noise else 0.0
        self._explain_ties(repeated, least)
        self._set_scales(repeated, latest, int(pairs.calls[1].any()), least)
        if outputs[0] < pairs.reported.shape[-1]:
            self._take_reports(np.mean(pairs.reported[1][:, outputs] / self.units**2, axis=1))

    def typical(self, variances: Array) -> float:
        """Their median on the latest rows, or on the shared ones, which may be far less noisy."""
        shared = self.latest & self.rows.shared
        return float(np.median(variances[shared if shared.any() else self.latest]))

    def reweigh(self, residual: Array, leverage: Array, variance: Array) -> None:
        """Set the weights for the next fit. Each `residual` is in deviations, by its `variance`.

        They are Student's, unless the noise is sporadic. Nothing is muted if the outliers lie on
        one side, as rare costs do. They are part of the mean that is to be minimized.
        """
        # How far a fit that was made without the row would miss it, and the variance of that.
        miss, spread = residual / (1 - leverage), 1 + leverage / ((1 - leverage) * self.weights)
        surprise, freedom, rows = miss**2 / spread, TUNING.tail_freedom, self.rows
        muted = (np.maximum(1 - _student_weights(surprise, freedom), 0) * residual)[
            rows.is_even & ((rows.squared_width == 0) | (not self.is_sporadic))
        ]
        two_sided = np.exp(-max(one_sidedness(muted) ** 2 - TUNING.likely**2, 0))
        weights = (
            1 / (1 + two_sided * self._strikes(miss, spread, variance))
            if self.is_sporadic
            else _student_weights(surprise, freedom / (two_sided + 1e-13))
        )
        # What a discrete outcome rarely does, and what shared numbers leave, is the signal itself.
        self.weights = np.where(rows.shared | self.is_discrete | self.is_skewed, 1, weights)

    def _strikes(self, miss: Array, spread: Array, variance: Array) -> Array:
        """For each row, the square that sporadic noise has probably added, over its `variance`.

        The repeats that did not tie show how often it strikes, and how hard. Student's weights lack
        that knowledge, so they would take small strikes for misfit, and the probes would stay wide.
        """
        rows, sizes = self.rows, np.mean(self.values[:, : self.rows.pairs] ** 2, axis=0)
        is_repeat, freedom = (self.is_repeat & (rows.calls > 0))[: rows.pairs], TUNING.tail_freedom
        if_struck = spread + np.median(sizes[is_repeat & (sizes > 0)]) / variance
        # The log of Cauchy's density for a struck row, over Student's for one that was spared.
        evidence = (rows.calls > 0) * (
            (freedom + 1) / 2 * np.log1p(miss**2 / (freedom * spread))
            - np.log1p(miss**2 / if_struck)
            - np.log(if_struck / spread) / 2
        )
        # Bayes' rule. A strike on either call moves both parts of its pair.
        chance = expit(logit(np.mean(sizes[is_repeat] > 0)) + np.add(*np.split(evidence, 2)))
        chance, is_repeat = np.tile([np.where(is_repeat, sizes > 0, chance), is_repeat], 2)
        return chance * (miss**2 + if_struck * is_repeat)

    def _explain_ties(self, repeated: Array, least: float) -> None:
        """Repeats tie if outcomes are discrete, or if noise is absent from most calls.

        In the latter case, the other values are all different, and ties go on after the first of
        them. If they stop, only the start was free of noise. Those that all lie on one side, as
        lost sales do, are outcomes too: they move the mean.
        """
        ties, others, differs = (repeated == 0).sum(), repeated[repeated > 0], repeated.sum(1) > 0
        (odd, even), at_x = np.split(self.values, 2, axis=1), self.is_repeat[: self.rows.pairs]
        has_duplicates = (
            len(np.unique(others)) <= len(others) / 2
            or np.isin(even[(odd == 0) & ~at_x], even[:, at_x]).sum() > ties / 2
        )
        # A strike moves both parts of its pair alike. Beside a larger misfit its side is unknown.
        sides = np.sign(self.even_residuals[at_x & (np.abs(self.even_residuals) < 2 * np.abs(odd))])
        is_tied = TUNING.discrete_ties * repeated.size < ties < repeated.size
        self.is_discrete = bool(
            least > 0 or (is_tied and (has_duplicates or one_sidedness(sides) > TUNING.likely))
        )
        self.is_sporadic = bool(
            is_tied
            and not self.is_discrete
            and np.mean(~differs[differs.argmax() :]) > TUNING.discrete_ties
        )

    def _set_scales(self, repeated: Array, latest: Array, rising: int, least: float) -> None:
        """`rising` is the part that shows the curvature: the even one, if there is one.

        `least` is a variance that the noise is known to have.
        """
        rows, squares = self.rows, (self.values**2).reshape(len(self.values), 2, -1)
        rounding = np.mean((ROUNDING * self.base) ** 2) + TINY
        # Discrete outcomes can agree for a whole round, which is no sign that the noise is gone.
        jumps = np.maximum(repeated.sum(0) / max(len(repeated), 1) * self.is_discrete, least)
        self.variations = np.maximum(squares[..., latest].mean(2).sum(1), jumps) + rounding
        self.variation = float(self.variations.mean())
        # The mean squared rise, of which a plane has none.
        self.rise = squares[:, rising, latest].mean() + TUNING.dormant * self.variation
        floor = RESOLUTION * np.tile(np.maximum(squares.sum(1).mean(0), self.variation), 2)
        steps = TUNING.discrete_floor * jumps.mean()
        self.floor = floor + rounding + steps * ~rows.shared / np.maximum(rows.calls, 1)
        self.least_noise = float(floor.min() + rounding + steps)
        self.repeatability = max(float(repeated.mean()), least) if repeated.size else self.variation
        # Probes that run up a wall swamp the noise that a fit learns. A typical repeat does not.
        self.most_noise = (
            TUNING.vague * np.median(repeated) + least + rounding
            if repeated.size and not self.is_discrete
            else np.inf
        )
        # Between outcomes, or by rare costs that make up nearly all of the noise.
        self.has_jumps = self.is_discrete or (
            self.repeatability > TUNING.vague * finite_median(repeated)
        )

    def _take_reports(self, given: Array) -> None:
        """The variances that the calls give for each pair. They are estimates themselves.

        Where a low value comes with a low error, as in a mean of skewed draws, weights of its own
        would bias the fit. A smooth function of x then stands in, as it does for 0 or none.
        """
        rows, given = self.rows, np.where(known := np.isfinite(given), given, np.nan)
        if not (given > 0).any():
            return
        smooth = _smooth_logs(given, rows)
        own = np.log(np.where(given > 0, given, np.exp(smooth))) - smooth
        skew = one_sidedness(
            (own - own[known].mean()) * np.sign(self.even_residuals.sum(0)) * known
        )
        say = np.interp(skew, (TUNING.likely, TUNING.clear), (1, 0))
        self.reported, self.is_skewed = np.tile(np.exp(smooth + say * own), 2), skew > TUNING.clear
        central = self.reported[
            rows.squared_distance <= np.quantile(rows.squared_distance, TUNING.best_share)
        ]
        self.typical_report = float(1 / np.mean(1 / (central + TINY)))
        if self.repeats < TUNING.few_repeats:
            self.repeatability = float(central.mean())


def _student_weights(surprise: Array, freedom: float) -> Array:
    return np.maximum((freedom + 1) / (freedom + surprise), TINY)


def _smooth_logs(variances: Array, rows: Rows) -> Array:
    """For each pair, by a regression on its position and its distance, with no bias in the mean."""
    design = np.r_[rows.linear_terms, np.log1p(rows.squared_distance[None])].T[rows.is_even]
    logs, known = np.log(variances[variances > 0]), design[variances > 0]
    gram = known.T @ known + np.diag(np.arange(design.shape[1]) > 0)
    smooth = np.clip(design @ np.linalg.solve(gram, logs @ known), logs.min(), logs.max())
    return smooth + np.log(np.nanmean(variances / np.exp(smooth)))


def _relative_units(rows: Rows, parts: Array, fitted: Array) -> Array:
    """Each output's scatter, over their geometric mean. Arrays have shape (outputs, rows)."""
    odd = ~rows.is_even & (rows.calls > 0)
    scatter = (parts - fitted * (rows.squared_width > 0))[:, odd]
    # Further away, misfit takes over. An output without scatter gets a share of its variation.
    nearness = rows.calls[odd] / (1 + rows.squared_distance[odd] ** 2) ** 2
    squares = (scatter**2 + TUNING.dormant**2 * parts[:, odd] ** 2) @ nearness + (
        ROUNDING * np.abs(parts).max(1)
    ) ** 2
    logs = np.log(np.where(squares > 0, squares, squares.max() + TINY)) / 2
    return np.exp(logs - logs.mean())
